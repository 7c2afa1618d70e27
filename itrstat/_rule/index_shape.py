"""A single-index effect, reduced to what new patients need."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from itrstat._base.display import number
from itrstat._base.types import Array
from itrstat._estimators.index.curve import crossings
from itrstat._estimators.index.estimate import IndexEstimate
from itrstat._numerics.pooling import pooled_histogram
from itrstat._rule.shape import Shape, Sizes, policy

HISTOGRAM_BINS = 40
FAR_OUTSIDE = 0.25  # of the range of the fitted scores


@dataclass(frozen=True, eq=False, kw_only=True)
class IndexShape(Shape):
    """The curve on a grid of centred scores, (x - centre) @ coef."""

    kind: ClassVar[str] = "index"
    sizes: ClassVar[Sizes] = Shape.sizes | {
        "coef": ("p",), "centre": ("p",), "grid": ("points",), "effect": ("points",), "histogram": ("bins",),
    }  # fmt: skip

    coef: Array
    centre: Array
    grid: Array
    effect: Array
    histogram: Array  # the share of patients in equal bins from the grid's first point to its last

    @classmethod
    def of(cls, estimate: IndexEstimate) -> "IndexShape":
        curve, weights = estimate.curve, estimate.study.weights
        return cls(
            **policy(estimate, curve.values),
            coef=estimate.coef,
            centre=estimate.whitening.centre,
            grid=curve.grid / estimate.loadings[estimate.anchor],
            effect=curve.values,
            histogram=pooled_histogram(curve.smoother.t, weights, (curve.grid[0], curve.grid[-1]), HISTOGRAM_BINS),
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

    def effect_of(self, x: Array) -> Array:
        return self.effect_at(self.centred_scores(x))

    def treated_ranges(self) -> list[tuple[float, float]]:
        """The ranges of the score in which the rule treats. The outermost are open-ended."""
        benefit = self.benefit(self.effect)
        edges = [-np.inf, *(crossings(self.grid, benefit)[0] + self.offset), np.inf]
        return [(edges[i], edges[i + 1]) for i in range(0 if benefit[0] > 0 else 1, len(edges) - 1, 2)]

    @property
    def single_arm(self) -> bool | None:
        ranges = self.treated_ranges()
        return bool(ranges) if ranges in ([], [(-np.inf, np.inf)]) else None

    def score_text(self, score: float) -> str:
        return number(score, np.ptp(self.grid) / 4)

    def who_is_treated(self) -> str:
        show = self.score_text
        phrases = [
            f"below {show(high)}" if low == -np.inf else f"above {show(low)}" if high == np.inf
            else f"between {show(low)} and {show(high)}"
            for low, high in self.treated_ranges()
        ]  # fmt: skip
        return f"the score is {' or '.join(phrases)}"

    def formula(self, names: Sequence[str]) -> str:
        terms = [
            f"{'-' if c < 0 else '+'} {number(abs(c))} {name}" for name, c in zip(names, self.coef, strict=True) if c
        ]
        return f"Score = {' '.join(terms).removeprefix('+ ')}"

    def far_outside(self, x: Array) -> str:
        first, last = self.grid[[0, -1]]
        far = int((np.abs(self.centred_scores(x) - (first + last) / 2) > (0.5 + FAR_OUTSIDE) * (last - first)).sum())
        return bool(far) * (
            f"{far:,} of {len(x):,} rows have scores far outside the fitted range, "
            f"{self.score_text(first + self.offset)} to {self.score_text(last + self.offset)}. They get the effect at "
            "the nearest end of the curve, which the data cannot vouch for. Check their values and units."
        )
