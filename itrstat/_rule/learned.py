"""A treatment rule: what a fit and a saved file have in common."""

from typing import Any

import numpy as np
import pandas as pd

from itrstat._base.arguments import as_share
from itrstat._base.display import number, percent, wrap
from itrstat._base.errors import ExtrapolationWarning, Note
from itrstat._base.types import Array
from itrstat._input.encoding import Encoding
from itrstat._input.treatment import Arms
from itrstat._rule.bands import Bands
from itrstat._rule.shape import Shape

FAR_OUTSIDE = 0.25  # of the range of the fitted scores


class LearnedRule:
    """How to read a patient, and what to tell them. A subclass supplies the parts."""

    encoding: Encoding
    arms: Arms
    outcome: str
    shape: Shape
    bands: Bands
    determined: bool

    @property
    def coef(self) -> pd.Series:
        return pd.Series(self.shape.coef.copy(), index=list(self.encoding.names), name="coef")

    def predict(self, new: Any, interval: bool, level: float) -> Any:
        x, centred, index = self.locate(new)
        effect = self.shape.effect_at(centred)
        if not interval:
            return effect if index is None else pd.Series(effect, index=index, name="effect")
        known, columns = ~np.isnan(centred), np.full((3, len(effect)), np.nan)
        columns[:, known] = self.bands.interval(self.shape, centred[known], x[known], level)
        names = ("estimate", "std_error", "conf_low", "conf_high")
        return pd.DataFrame(dict(zip(names, (effect, *columns), strict=True)), index=index)

    def recommend(self, new: Any, budget: float = 1.0) -> Any:
        _, centred, index = self.locate(new)
        labels = self.choose(self.shape.effect_at(centred), budget)
        return labels if index is None else pd.Series(labels, index=index, name=self.arms.name)

    @property
    def plot_caution(self) -> str:
        return (
            ""
            if self.determined
            else "The score is not determined: this curve may be noise, even where its band is narrow."
        )

    def locate(self, new: Any) -> tuple[Array, Array, pd.Index | None]:
        x, index = self.encoding.encode(new)
        shape = self.shape
        centred, (first, last) = shape.centred_scores(x), shape.grid[[0, -1]]
        if far := int((np.abs(centred - (first + last) / 2) > (0.5 + FAR_OUTSIDE) * (last - first)).sum()):
            message = (
                f"{far:,} of {len(x):,} rows have scores far outside the fitted range, "
                f"{self.score_text(first + shape.offset)} to "
                f"{self.score_text(last + shape.offset)}. They get the effect at the nearest end of the curve, which "
                "the data cannot vouch for. Check their values and units."
            )
            Note(ExtrapolationWarning, message).warn()
        return x, centred, index

    def treats(self, effect: Array, budget: float) -> Array:
        return self.shape.benefit(effect) > self.shape.threshold(as_share(budget, "budget"))

    def choose(self, effect: Array, budget: float) -> Array:
        return self.arms.labels(self.treats(effect, budget), np.isnan(effect))

    def score_text(self, score: float) -> str:
        return number(score, np.ptp(self.shape.grid) / 4)

    def in_words(self) -> str:
        shape, arms, show = self.shape, self.arms, self.score_text
        ranges = shape.treated_ranges()
        if not ranges or ranges == [(-np.inf, np.inf)]:
            edge = "zero" if shape.cost == 0 else "the cost"
            arm = arms.treated if ranges else arms.untreated
            return (
                f"Rule: give everyone the same arm, {arms.name} = {arm!r}. The estimated effect never crosses {edge}."
            )
        phrases = [
            f"below {show(high)}" if low == -np.inf else f"above {show(low)}" if high == np.inf
            else f"between {show(low)} and {show(high)}"
            for low, high in ranges
        ]  # fmt: skip
        return (
            f"Rule: treat when the score is {' or '.join(phrases)}: {percent(shape.shares[0])} of these patients. "
            f"Treated means {arms.name} = {arms.treated!r}; the others get {arms.untreated!r}."
        )

    def describe(self) -> str:
        terms = " ".join(f"{'-' if c < 0 else '+'} {number(abs(c))} {name}" for name, c in self.coef.items())
        return "\n".join([wrap(self.in_words()), wrap(f"Score = {terms.removeprefix('+ ')}", "  ")])
