"""The flexible effect, with what is needed to describe and to draw it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from itrstat._base.display import number
from itrstat._base.types import Array
from itrstat._estimators.flexible.blend import Blend
from itrstat._estimators.flexible.estimator import FlexibleEstimate
from itrstat._numerics.pooling import pooled_range
from itrstat._numerics.tolerances import EXACT
from itrstat._rule.effect import Effect
from itrstat._rule.fields import Sizes, check_grid

GROUP_ROWS, MOST_GROUPS = 10, 400  # of the plotted effects, so that none is one patient's
LEVELS_PER_GROUP = 4  # of a budget's thresholds
BINS, LEAST_SHARE = 8, 0.05  # of a covariate, for the share of the variance that it explains; less is not named


@dataclass(frozen=True, eq=False, kw_only=True)
class BlendEffect(Blend, Effect):
    kind: ClassVar[str] = "blend"
    sizes: ClassVar[Sizes] = {
        **dict.fromkeys(("coef", "centre", "slopes", "low", "high", "drivers", "usual"), ("p",)),
        **dict.fromkeys(("column", "below", "value"), ("nodes",)),
        "roots": ("trees",), "grid": ("points",), "curve": ("points",), "level": (), "reach": (), "ranked": ("groups",),
    }  # fmt: skip

    ranked: Array  # the mean effect in equal groups of patients, from the least to the most
    drivers: Array  # the share of the effect's variance that each covariate explains by itself
    usual: Array  # how far from the centre each covariate may lie without a warning

    @classmethod
    def of(cls, estimate: FlexibleEstimate) -> Self:
        study, effect, blend = estimate.study, estimate.fitted, estimate.blend
        order, count = np.argsort(effect, kind="stable"), min(MOST_GROUPS, study.n // GROUP_ROWS)
        group = np.minimum(
            (np.cumsum(study.weights[order]) - study.weights[order] / 2) / study.n * count, count - 1
        ).astype(int)
        sizes = np.bincount(group, study.weights[order])
        ranked = np.bincount(group, (study.weights * effect)[order])[sizes > 0] / sizes[sizes > 0]
        return cls(
            **vars(blend),
            ranked=ranked,
            drivers=np.array([explained_share(column, effect) for column in study.x.T]),
            usual=np.maximum(2 * (blend.high - blend.low), [2 * pooled_range(column) for column in study.x.T]),
        )

    @classmethod
    def from_plain(cls, given: Mapping[str, Any], columns: int) -> Self:
        found = super().from_plain(given, columns)
        check_grid(found.grid)
        found.effect_of(np.zeros((1, columns)))  # which checks the trees
        return found

    def levels(self) -> Array:
        places = np.arange(LEVELS_PER_GROUP * len(self.ranked)) / LEVELS_PER_GROUP
        return np.r_[np.interp(places, np.arange(len(self.ranked)), self.ranked), self.reach]

    def who_benefits(self, sign: float, cost: float) -> str:
        return f"the predicted effect is {'above' if sign > 0 else 'below'} {number(sign * cost)}"

    def leading(self, names: Sequence[str], count: int) -> list[tuple[str, float]]:
        return [
            (names[j], self.drivers[j]) for j in np.argsort(-self.drivers)[:count] if self.drivers[j] >= LEAST_SHARE
        ]

    def formula(self, names: Sequence[str]) -> str:
        leading = ", ".join(name for name, _ in self.leading(names, 5))
        what = "The effect is a blend of one index, a ridge and trees."
        return f"{what} It varies most with {leading}." if leading else what

    def far_outside(self, x: Array) -> str:
        far = int((np.abs(x - self.centre) > self.usual).any(axis=1).sum())
        if not far:
            return ""
        return (
            f"{far:,} of {len(x):,} rows have covariates far outside the fitted range. They get the effect at its "
            "nearest end, which the data cannot vouch for. Check their values and units."
        )


def explained_share(column: Array, effect: Array) -> float:
    """Pearson's correlation ratio: the variance of the effect's means in bins of the column, over the effect's own."""
    cuts = np.unique(np.quantile(column, np.arange(1, BINS) / BINS))
    bins = np.searchsorted(cuts, column) + np.searchsorted(cuts, column, side="right")
    centred = effect - effect.mean()
    between = (np.bincount(bins, centred) ** 2 / np.maximum(np.bincount(bins), 1)).sum()
    return between / (centred @ centred) if np.ptp(effect) > EXACT * np.abs(effect).max() else 0.0
