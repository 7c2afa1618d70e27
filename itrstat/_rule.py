"""A treatment rule: what a fit and a saved file have in common."""

import os
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from itrstat._core.portable import Bands, Shape
from itrstat._display import number, percent, wrap
from itrstat._errors import ExtrapolationWarning, Note
from itrstat._input.encoding import Encoding
from itrstat._input.options import as_flag, as_level, as_share
from itrstat._input.treatment import Arms
from itrstat._saving import Saved, write_rule
from itrstat._summary import Summary
from itrstat._types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FAR_OUTSIDE = 0.25  # of the range of the fitted scores


class Rule:
    """A learned treatment rule, as `itrstat.load` returns it. It holds no patient's data."""

    _encoding: Encoding
    _arms: Arms
    _outcome: str
    _shape: Shape
    _bands: Bands
    _summary: Summary

    def __init__(self, saved: Saved) -> None:
        self._encoding, self._arms, self._outcome, self._shape, self._bands, self._summary = saved

    @property
    def coef(self) -> pd.Series:
        """The index in the covariates' own units, with the anchor's coefficient 1."""
        return pd.Series(self._shape.coef.copy(), index=list(self._encoding.names), name="coef")

    def predict(self, new: Any, *, interval: bool = False, level: float = 0.95) -> Any:
        """Estimate each row's effect: treated minus untreated, in the outcome's units.

        Beyond the scores seen in the fit, the effect is held at the nearest end of the curve.

        Parameters
        ----------
        new : table or array
            A table's columns are matched by name. A missing value gives a missing effect.
        interval : bool
            Also give an interval for the mean effect in patients like this one. It includes
            the error in the index, and is centred on the estimate less its smoothing bias.
        level : float
            The interval's level.

        Returns
        -------
        Series or array
            A Series on the caller's index for a table, and an array for an array. With
            ``interval``, a DataFrame of ``estimate, std_error, conf_low, conf_high``.
        """
        interval, level = as_flag(interval, "interval"), as_level(level)
        x, centred, index = self._locate(new)
        effect = self._shape.effect_at(centred)
        if not interval:
            return effect if index is None else pd.Series(effect, index=index, name="effect")
        known, columns = ~np.isnan(centred), np.full((3, len(effect)), np.nan)
        columns[:, known] = self._bands.interval(self._shape, centred[known], x[known], level)
        names = ("estimate", "std_error", "conf_low", "conf_high")
        return pd.DataFrame(dict(zip(names, (effect, *columns), strict=True)), index=index)

    def recommend(self, new: Any, *, budget: float = 1.0) -> Any:
        """Choose each row's treatment.

        Parameters
        ----------
        new : table or array
            As for `predict`. A missing value gives a missing recommendation.
        budget : float
            Treat at most this share of patients like those in the fit, choosing those who gain
            most. It sets a threshold, so one patient's answer never depends on the others.

        Returns
        -------
        Series or array
            The user's own treatment labels.
        """
        _, centred, index = self._locate(new)
        labels = self._choose(self._shape.effect_at(centred), budget)
        return labels if index is None else pd.Series(labels, index=index, name=self._arms.name)

    def summary(self) -> Summary:
        """State the rule in words, with a verdict on it, the index, roots, value and warnings.

        On a fit, the first call reruns the analysis on five folds, and the result is kept.
        """
        return self._summary

    def tidy(self) -> pd.DataFrame:
        """Return the index with its standard errors and 95% intervals, one row for each covariate."""
        return self._summary.index.copy()

    def plot(self, *, ax: "Axes | None" = None, level: float = 0.95) -> "Axes":
        """Draw the curve with its band, the roots, the treated regions and the spread of the score.

        The band is pointwise, for the typical patient with each score.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from itrstat._report.plots import rule_plot

        ax = rule_plot(self._shape, self._bands, self._arms, self._outcome, as_level(level), ax)
        ax.set_title(self._plot_caution, loc="left", fontsize="small", color="firebrick")
        return ax

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the rule as versioned JSON, for `itrstat.load`. A failed write leaves an old file whole."""
        write_rule(path, self._encoding, self._contents)

    @property
    def _determined(self) -> bool:
        return self._summary.direction_determined

    @property
    def _plot_caution(self) -> str:
        return (
            ""
            if self._determined
            else "The score is not determined: this curve may be noise, even where its band is narrow."
        )

    def _contents(self) -> Saved:
        return Saved(self._encoding, self._arms, self._outcome, self._shape, self._bands, self._summary)

    def _locate(self, new: Any) -> tuple[Array, Array, pd.Index | None]:
        x, index = self._encoding.encode(new)
        shape = self._shape
        centred, (first, last) = shape.centred_scores(x), shape.grid[[0, -1]]
        if far := int((np.abs(centred - (first + last) / 2) > (0.5 + FAR_OUTSIDE) * (last - first)).sum()):
            message = (
                f"{far:,} of {len(x):,} rows have scores far outside the fitted range, "
                f"{self._score_text(first + shape.offset)} to "
                f"{self._score_text(last + shape.offset)}. They get the effect at the nearest end of the curve, which "
                "the data cannot vouch for. Check their values and units."
            )
            Note(ExtrapolationWarning, message).warn()
        return x, centred, index

    def _treats(self, effect: Array, budget: float) -> Array:
        return self._shape.benefit(effect) > self._shape.threshold(as_share(budget, "budget"))

    def _choose(self, effect: Array, budget: float) -> Array:
        return self._arms.labels(self._treats(effect, budget), np.isnan(effect))

    def _score_text(self, score: float) -> str:
        return number(score, np.ptp(self._shape.grid) / 4)

    def _in_words(self) -> str:
        shape, arms, show = self._shape, self._arms, self._score_text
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

    def __repr__(self) -> str:
        terms = " ".join(f"{'-' if c < 0 else '+'} {number(abs(c))} {name}" for name, c in self.coef.items())
        return "\n".join([wrap(self._in_words()), wrap(f"Score = {terms.removeprefix('+ ')}", "  ")])
