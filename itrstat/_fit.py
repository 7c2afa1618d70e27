"""A rule together with the data that it was learned from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from itrstat._core.estimate import Estimate
from itrstat._core.held_out import HeldOut
from itrstat._core.moments import Moments
from itrstat._core.portable import Bands, Shape
from itrstat._core.scores import Scores
from itrstat._display import wrap
from itrstat._errors import Note
from itrstat._input.prepare import Prepared
from itrstat._rule import Rule
from itrstat._summary import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Recipe:
    """How a fit was asked for, so that new data can be read in the same way."""

    formula: str | None
    treatment: str | None
    options: Mapping[str, Any]
    by_row: tuple[str, ...]  # the options that were arrays, which cannot carry over


class Fit(Rule):
    """A rule with its data, as `itrstat.fit` returns it. The functions of `itrstat.inference` take one."""

    def __init__(self, prepared: Prepared, estimate: Estimate, recipe: Recipe) -> None:
        self._prepared, self._estimate, self._recipe = prepared, estimate, recipe
        self._encoding, self._arms, self._outcome = prepared.encoding, prepared.arms, prepared.outcome
        self._kept: dict[str, Any] = {}

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._estimate.study.n

    @property
    def anchor(self) -> str:
        """The covariate whose coefficient is 1."""
        return self._encoding.names[self._estimate.anchor]

    @property
    def converged(self) -> bool:
        """Whether the equation for the direction was solved."""
        return bool(self._estimate.equation.converged)

    @property
    def bandwidth(self) -> float:
        """The curve's bandwidth, in the score's units."""
        return float(self._estimate.curve.bandwidth / self._estimate.loadings[self._estimate.anchor])

    @property
    def cv(self) -> pd.DataFrame:
        """The leave-one-out loss ``cv`` at each ``bandwidth`` tried."""
        curve = self._estimate.curve
        return pd.DataFrame({"bandwidth": curve.bandwidths * self.bandwidth / curve.bandwidth, "cv": curve.cv})

    @property
    def intermediates(self) -> pd.DataFrame:
        """For each row used: ``pi, mu, H1, H2``, the ``score``, the ``effect``, the ``residual``
        ``H1 - H2 effect``, whether the rule would ``treat``, and the doubly robust outcomes
        ``dr_untreated`` and ``dr_treated``, the latter with any cost charged.
        """
        estimate, prepared = self._estimate, self._prepared
        pi, mu, effect = estimate.propensity.fitted, estimate.baseline.fitted, estimate.curve.fitted
        moments = Moments.of(estimate.study, pi, mu, np.ones(self.nobs))
        untreated, treated = Scores(estimate, effect).arms()
        columns = {
            "pi": pi,
            "mu": mu,
            "H1": moments.products,
            "H2": moments.weights,
            "score": estimate.to_score(estimate.curve.smoother.t),
            "effect": effect,
            "residual": moments.residual(effect),
            "treat": estimate.settings.benefit(effect) > 0,
            "dr_untreated": untreated,
            "dr_treated": treated,
        }
        rows = np.flatnonzero(prepared.keep)
        return pd.DataFrame(columns, index=rows if prepared.index is None else prepared.index[rows])

    def tidy(self) -> pd.DataFrame:
        """Return the index with its standard errors and 95% intervals, one row for each covariate."""
        from itrstat.inference import index

        return index(self).table

    def plot_cv(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the leave-one-out loss against the bandwidth, marking the one in use."""
        from itrstat._report.plots import cv_plot

        return cv_plot(self.cv, self.bandwidth, ax)

    @property
    def _determined(self) -> bool:
        return self._estimate.determined

    @property
    def _notes(self) -> tuple[Note, ...]:
        return (*self._prepared.notes, *self._estimate.notes)

    @cached_property
    def _shape(self) -> Shape:  # type: ignore[override]
        return Shape.of(self._estimate)

    @cached_property
    def _bands(self) -> Bands:  # type: ignore[override]
        return Bands.of(self._estimate)

    @cached_property
    def _held_out(self) -> HeldOut:
        return HeldOut.of(self._estimate)

    @cached_property
    def _summary(self) -> Summary:  # type: ignore[override]
        from itrstat._report.verdict import summarise

        return summarise(self)

    def _keep(self, name: str, compute: Callable[[], Any]) -> Any:
        if name not in self._kept:
            self._kept[name] = compute()
        return self._kept[name]

    def __repr__(self) -> str:
        advice = "Call summary() to learn whether the rule is worth using."
        return "\n".join([super().__repr__(), *(wrap(str(note), "  ") for note in self._notes), advice])
