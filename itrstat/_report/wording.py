"""How one study's names and numbers are put to its readers."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._base.display import as_heading, decimals_for, fixed, in_a_row, interval_text, number, without_unit
from itrstat._base.options import LEVEL
from itrstat._inference.finding import Estimated
from itrstat._input.costs import columns_among
from itrstat._input.treatment import Labelled
from itrstat._working.outcomes import POINTS, Reading

ONE_OF_A_TERM = re.compile(r"(?:C\(([^(),]+)[^\[]*\))?\[[^\]]*\]")  # as in C(site)[T.b] and bs(age, df=4)[2]
MOST_NAMED = 3  # covariates, in a sentence on the first screen
MOST_FURTHER_DECIMALS = 2  # so that a bound which is not zero is not rounded to it


class Table(NamedTuple):
    """Of text, as it is printed. A row whose other cells are empty is the heading of those below it."""

    name: str  # under which a user gets it
    title: str
    cells: pd.DataFrame
    note: str = ""
    is_folded: bool = False  # it repeats a figure, so a page shows it only on request

    @classmethod
    def of(
        cls, name: str, title: str, headings: Sequence[str], rows: Iterable[Sequence[str]], note: str = ""
    ) -> "Table":
        return cls(name, title, pd.DataFrame(list(rows), columns=list(headings), dtype=object), note)

    def reworded(self, reword: Callable[[str], str]) -> "Table":
        cells = self.cells.map(reword).rename(columns=reword).astype(object)
        return self._replace(title=reword(self.title), cells=cells, note=reword(self.note))


class Answer(NamedTuple):
    question: str
    text: str


class Opening(NamedTuple):
    """What a summary and a report both start with."""

    title: str
    study: str
    headline: str
    qualifiers: Sequence[str]  # how sure it is, and then whatever undermines it
    results: Table
    answers: Sequence[Answer]

    @property
    def advice(self) -> str:
        return " ".join([self.headline, *self.qualifiers])


class Units(NamedTuple):
    """An outcome's figures as text. A *difference* is of the measure that readers see. A larger *gain* is better."""

    reading: Reading
    sign: float  # 1 if more of the outcome is better

    @property
    def is_rise_better(self) -> bool:
        return self.sign * self.reading.factor > 0

    @property
    def is_unit_in_measure(self) -> bool:
        """As in "rate of infections per year"; or there is none."""
        return self.reading.with_unit(self.reading.measure) == self.reading.measure

    @property
    def to_benefit(self) -> float:
        """What multiplies an effect, for more to be better."""
        return self.reading.times * self.sign

    @property
    def benefit(self) -> str:
        """As in "reduction in the risk of death"."""
        return self.reading.measure if self.reading.is_net else self.reading.change(self.sign)

    def with_unit(self, words: str) -> str:
        """For an axis or a column."""
        return as_heading(self.reading.with_unit(words))

    def decimals(self, row: Estimated) -> int:
        return decimals_for(self.reading.times * (row.conf_high - row.conf_low) / 2)

    def mean(self, value: float, decimals: int) -> str:
        if not np.isfinite(value):
            return "-"
        return fixed(self.reading.of_mean(value), decimals) + ("%" if self.reading.times > 1 else "")

    def mean_in_words(self, value: float, decimals: int) -> str:
        text = self.mean(value, decimals)
        return text if self.reading.times > 1 or self.is_unit_in_measure else self.amount(text)

    def mean_cell(self, row: Estimated, decimals: int) -> str:
        low, high = sorted(map(self.reading.of_mean, (row.conf_low, row.conf_high)))
        return interval_text(self.reading.of_mean(row.estimate), low, high, decimals)

    def difference_cell(self, row: Estimated, decimals: int) -> str:
        return interval_text(*times(row, self.reading.factor), decimals)

    def gain_cell(self, row: Estimated, decimals: int) -> str:
        return interval_text(*times(row, self.reading.times), decimals)

    def amount(self, text: str) -> str:
        """A figure with its unit."""
        unit = self.reading.unit
        return f"{text} {unit.removesuffix('s') if (text, unit) == ('1', POINTS) else unit}".strip()

    def with_interval(self, row: Estimated, factor: float | None = None, level: float = LEVEL) -> str:
        """Within a sentence. It is a gain, unless a `factor` says otherwise."""
        figures, decimals = times(row, factor or self.reading.times), self.decimals(row)
        for _ in range(MOST_FURTHER_DECIMALS):
            decimals += any(bound and not round(bound, decimals) for bound in figures[1:])
        estimate, low, high = (fixed(one, decimals) for one in figures)
        return f"{self.amount(estimate)} ({100 * level:g}% CI {low} to {high})"


def times(row: Estimated, factor: float) -> tuple[float, float, float]:
    """The estimate and its bounds, in order."""
    low, high = sorted((factor * row.conf_low, factor * row.conf_high))
    return factor * row.estimate, low, high


@dataclass(frozen=True)
class Wording:
    analysis: AnyAnalysis

    @property
    def reading(self) -> Reading:
        return self.analysis.prepared.reading

    @property
    def units(self) -> Units:
        return Units(self.reading, self.analysis.settings.sign)

    def column(self, name: str) -> str:
        """Within a sentence, where a unit has no place."""
        label = self.analysis.prepared.labels.of(name)
        return name if label == name else without_unit(label)

    def heading(self, name: str) -> str:
        """A column's label at the start of a line. Its bare name stays as it is."""
        label = self.analysis.prepared.labels.of(name)
        return name if label == name else as_heading(label)

    def term(self, name: str) -> str:
        return self.analysis.prepared.labels.of_term(
            name, {*self.analysis.encoding.uses, *self.analysis.prepared.adjusted}
        )

    def listed(self, names: Iterable[str]) -> str:
        """A model's columns, with each factor named once."""
        columns = self.analysis.prepared.adjusted
        whole = (name if name in columns else ONE_OF_A_TERM.sub(r"\1", name) for name in names)
        return in_a_row(list(map(self.term, dict.fromkeys(whole))) or ["no covariate"])

    @property
    def terms(self) -> list[str]:
        """Of the effect's columns, fit to stand in a sum."""
        return [f"({words})" if " = " in words else words for words in map(self.term, self.analysis.encoding.names)]

    @property
    def drivers(self) -> list[str]:
        """The covariates on which the predictions depend most."""
        each = (one.covariate for own in self.analysis.contrasts for one in own.drivers)
        return list(map(self.column, dict.fromkeys(each)))

    @property
    def arms(self) -> Labelled:
        return self.analysis.arms.named(self.column(self.analysis.arms.name))

    def arm(self, position: int) -> str:
        return self.arms.words(position)

    @property
    def every_arm(self) -> list[str]:
        return list(map(self.arm, range(len(self.arms.every))))

    def strategy(self, arm: int) -> str:
        """-1 is the rule."""
        return "the rule" if arm < 0 else f"{self.arm(arm)} for all"

    @property
    def costs(self) -> str:
        """As in "a cost of 1 percentage point"; or empty."""
        costs = self.analysis.settings.costs
        if columns := columns_among(self.analysis.cost_sources):
            return f"each patient's own cost ({', '.join(map(self.column, columns))})"
        each = [self.units.amount(number(self.reading.times * cost)) for cost in costs]
        if len(costs) > 1 and np.ptp(costs):
            return "a cost of " + in_a_row(
                [f"{own} for {self.arm(k)}" for k, own in enumerate(each, 1) if costs[k - 1]]
            )
        return f"a cost of {each[0]}" if costs.any() else ""
