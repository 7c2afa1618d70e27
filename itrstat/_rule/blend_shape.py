"""The flexible effect, with what is needed to describe and to draw it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from itrstat._base.display import number
from itrstat._base.types import Array
from itrstat._estimators.flexible.blend import Blend
from itrstat._estimators.flexible.estimator import FlexibleEstimate
from itrstat._numerics.pooling import pooled_range
from itrstat._rule.shape import Shape, Sizes, policy

GROUP_ROWS, MOST_GROUPS = 10, 400
BINS = 8


@dataclass(frozen=True, eq=False, kw_only=True)
class BlendShape(Blend, Shape):
    kind: ClassVar[str] = "blend"
    sizes: ClassVar[Sizes] = Shape.sizes | {
        **dict.fromkeys(("coef", "centre", "slopes", "low", "high", "drivers", "usual"), ("p",)),
        **dict.fromkeys(("column", "below", "value"), ("nodes",)),
        "roots": ("trees",), "grid": ("points",), "curve": ("points",), "level": (), "reach": (), "ranked": ("groups",),
    }  # fmt: skip

    ranked: Array  # the mean effect in equal groups of patients, from the least to the most
    drivers: Array  # the share of the effect's variance that each covariate explains by itself
    usual: Array  # how far from the centre each covariate may lie without a warning

    @classmethod
    def of(cls, estimate: FlexibleEstimate) -> "BlendShape":
        study, effect, blend = estimate.study, estimate.fitted, estimate.blend
        order, count = np.argsort(effect, kind="stable"), min(MOST_GROUPS, study.n // GROUP_ROWS)
        group = np.minimum(
            (np.cumsum(study.weights[order]) - study.weights[order] / 2) / study.n * count, count - 1
        ).astype(int)
        sizes = np.bincount(group, study.weights[order])
        ranked = np.bincount(group, (study.weights * effect)[order])[sizes > 0] / sizes[sizes > 0]
        levels = np.interp(np.arange(4 * len(ranked)) / 4, np.arange(len(ranked)), ranked)
        return cls(
            **vars(blend),
            **policy(estimate, np.r_[levels, blend.reach]),
            ranked=ranked,
            drivers=np.array([explained_share(column, effect) for column in study.x.T]),
            usual=np.maximum(2 * (blend.high - blend.low), [2 * pooled_range(column) for column in study.x.T]),
        )

    def who_is_treated(self) -> str:
        return f"the predicted effect is {'above' if self.sign > 0 else 'below'} {number(self.sign * self.cost)}"

    def leading(self, names: Sequence[str], count: int) -> list[tuple[str, float]]:
        return [(names[j], self.drivers[j]) for j in np.argsort(-self.drivers)[:count] if self.drivers[j] >= 0.05]

    def formula(self, names: Sequence[str]) -> str:
        leading = ", ".join(name for name, _ in self.leading(names, 5))
        return "The effect is a blend of one score, a ridge and trees." + f" It varies most with {leading}." * bool(
            leading
        )

    def far_outside(self, x: Array) -> str:
        far = int((np.abs(x - self.centre) > self.usual).any(axis=1).sum())
        return bool(far) * (
            f"{far:,} of {len(x):,} rows have covariates far outside the fitted range. They get the effect at its "
            "nearest end, which the data cannot vouch for. Check their values and units."
        )


def explained_share(column: Array, effect: Array) -> float:
    cuts = np.unique(np.quantile(column, np.arange(1, BINS) / BINS))
    bins = np.searchsorted(cuts, column) + np.searchsorted(cuts, column, side="right")
    centred = effect - effect.mean()
    between = (np.bincount(bins, centred) ** 2 / np.maximum(np.bincount(bins), 1)).sum()
    return between / (centred @ centred) if np.ptp(effect) > 1e-12 * np.abs(effect).max() else 0.0
