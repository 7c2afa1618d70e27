"""A fit reduced to what new patients need. Nothing here grows with n or holds a patient's row."""

from dataclasses import dataclass

import numpy as np

from itrstat._base.types import Array
from itrstat._estimators.index.estimate import IndexEstimate
from itrstat._estimators.index.uncertainty import crossings

HISTOGRAM_BINS = 40


@dataclass(frozen=True, eq=False)
class Shape:
    """The curve on a grid of centred scores, (x - centre) @ coef, and what makes it a rule."""

    coef: Array
    centre: Array
    grid: Array
    effect: Array
    sign: float
    cost: float
    histogram: Array  # the share of patients in equal bins from the grid's first point to its last
    thresholds: Array  # of benefit, rising from 0
    shares: Array  # of patients whose benefit is above each threshold

    @classmethod
    def of(cls, estimate: IndexEstimate) -> "Shape":
        curve, settings, weights = estimate.curve, estimate.settings, estimate.study.weights
        levels = np.sort(settings.benefit(curve.values))
        # Thresholds lie between the grid's values, so that tied patients fall on one side.
        between = np.r_[(levels[1:] + levels[:-1]) / 2, levels[-1] + 0.01 * np.abs(levels).max()]
        thresholds = np.r_[0.0, np.maximum(between, 0.0)]
        passed = np.bincount(np.searchsorted(thresholds, settings.benefit(curve.fitted)), weights, len(thresholds) + 1)
        return cls(
            coef=estimate.coef,
            centre=estimate.whitening.centre,
            grid=curve.grid / estimate.loadings[estimate.anchor],
            effect=curve.values,
            sign=settings.sign,
            cost=settings.cost,
            histogram=np.histogram(curve.smoother.t, HISTOGRAM_BINS, weights=weights)[0] / len(weights),
            thresholds=thresholds,
            shares=np.cumsum(passed[:0:-1])[::-1] / passed.sum(),
        )

    @property
    def offset(self) -> float:
        """The score of the average patient."""
        return float(self.centre @ self.coef)

    def centred_scores(self, x: Array) -> Array:
        # Unlike a matrix product, this gives a row the same digits in any batch.
        return np.einsum("ij,j->i", np.ascontiguousarray(x - self.centre), self.coef)

    def effect_at(self, centred: Array) -> Array:
        return np.interp(centred, self.grid, self.effect)

    def benefit(self, effect: Array) -> Array:
        return self.sign * effect - self.cost

    def threshold(self, budget: float) -> float:
        """The least benefit to demand, so that at most `budget` of the fitted patients are treated."""
        return float(self.thresholds[np.argmax(self.shares <= budget + 1e-12)])

    def treated_ranges(self) -> list[tuple[float, float]]:
        """The ranges of the score in which the rule treats. The outermost are open-ended."""
        benefit = self.benefit(self.effect)
        edges = [-np.inf, *(crossings(self.grid, benefit)[0] + self.offset), np.inf]
        return [(edges[i], edges[i + 1]) for i in range(0 if benefit[0] > 0 else 1, len(edges) - 1, 2)]
