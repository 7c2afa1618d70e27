"""The pieces that a report is made of. A table gives differences as a journal does; a prediction is a benefit."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from itrstat._analysis.analysis import Analysis
from itrstat._base.display import as_heading, decimals_for, interval_text
from itrstat._base.options import LEVEL
from itrstat._input.labels import Labels
from itrstat._report.page.form import Form
from itrstat._report.plots.effects import EffectScale
from itrstat._report.plots.marks import Figure, Plot
from itrstat._report.wording import Opening, Table, Wording

# A phone shows a picture about 340 pixels wide, and at this width in inches, type of 10 points is then 11 pixels high.
INCHES, HEIGHT = 4.4, 2.3
LONGEST_NAME = 18  # letters in a line of a name beside a plot


class Picture(NamedTuple):
    title: str
    figure: Figure
    note: str = ""
    narrow: Figure | None = None  # for a phone, where the other is too wide

    @classmethod
    def of(cls, title: str, *plots: Plot, note: str = "", height: float | None = HEIGHT) -> "Picture":
        """The plots stand above each other, at one width. With no `height`, each keeps its own."""
        sized = [plot._replace(width=INCHES, height=height or plot.height) for plot in plots]
        return cls(title, Figure.in_rows(sized, 1), note)


class Heading(NamedTuple):
    text: str


class Caution(NamedTuple):
    text: str


Item = str | Heading | Caution | Table | Picture | Form


class Page(NamedTuple):
    opening: Opening
    grade: str  # as a sentence
    pictures: Sequence[Picture]  # under the opening
    sections: Sequence[tuple[str, Sequence[Item]]]  # any that is empty is left out
    labels: Labels

    @property
    def items(self) -> list[Item]:
        return [self.opening.results, *(item for _, own in self.sections for item in own)]

    def tables(self) -> dict[str, pd.DataFrame]:
        return {one.name: one.reworded(self.labels.for_readers).cells for one in self.items if isinstance(one, Table)}


def titled(title: str, one: Analysis) -> str:
    """With the two arms, where they are among several."""
    if one.among_all_arms()[0] is one:
        return title
    words = Wording(one)
    return f"{title}: {words.arm(1)} against {words.arm(0)}"


def benefit_scale(one: Analysis) -> EffectScale:
    words = Wording(one)
    return EffectScale(words.units.with_unit(words.units.benefit), LEVEL, words.units.to_benefit)


def scaled(table: pd.DataFrame, factor: float) -> pd.DataFrame:
    """A table of estimates, times a factor that may be negative."""
    low, high = np.sort(factor * table[["conf_low", "conf_high"]].to_numpy(float), axis=1).T
    return table.assign(estimate=factor * table["estimate"], conf_low=low, conf_high=high)


def estimate_cells(table: pd.DataFrame) -> list[str]:
    """With the decimals that suit its usual interval."""
    bounds = table[["estimate", "conf_low", "conf_high"]].to_numpy(float)
    halves = [half for half in np.diff(bounds[:, 1:])[:, 0] / 2 if 0 < half < np.inf]
    decimals = decimals_for(float(np.median(halves)) if halves else 0.0)
    return [interval_text(estimate, low, high, decimals) for estimate, low, high in bounds]


def sentence(words: str) -> str:
    return as_heading(words).rstrip(".") + "."
