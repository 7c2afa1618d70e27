"""The flexible effect, with what is needed to describe and to draw it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from itrstat._base.types import Array
from itrstat._estimators.flexible.blend import Blend
from itrstat._estimators.flexible.estimator import FlexibleEstimate
from itrstat._numerics.tolerances import EXACT
from itrstat._rule.effect import Effect
from itrstat._rule.fields import Sizes, check_grid, checked_fields
from itrstat._rule.outcomes import by_risk_from_plain, by_risk_to_plain
from itrstat._rule.picture import Picture, ranked_picture
from itrstat._rule.spread import far_covariates, ranked_effects, usual_reach
from itrstat._working.outliers import CLIPPED_AT

BINS, LEAST_SHARE = 8, 0.05  # of a covariate, for the share of the variance that it explains; less is not named
BLEND_SIZES: Sizes = {
    **dict.fromkeys(("coef", "centre", "slopes", "low", "high"), ("p",)),
    **dict.fromkeys(("column", "below", "value"), ("nodes",)),
    "roots": ("trees",), "grid": ("points",), "curve": ("points",), "level": (), "reach": (),
}  # fmt: skip


@dataclass(frozen=True, eq=False, kw_only=True)
class BlendEffect(Blend, Effect):
    kind: ClassVar[str] = "blend"
    sizes: ClassVar[Sizes] = {**BLEND_SIZES, "drivers": ("p",), "usual": ("p",), "ranked": ("groups",)}

    ranked: Array  # the mean effect in equal groups of patients, from the least to the most
    drivers: Array  # the share of the effect's variance that each covariate explains by itself
    usual: Array  # how far from the centre each covariate may lie without a warning

    @classmethod
    def of(cls, estimate: FlexibleEstimate) -> Self:
        study, blend = estimate.study.everyone, estimate.blend
        effect = estimate.fitted if study is estimate.study else estimate.effect(study.x)
        return cls(
            **vars(blend),
            ranked=ranked_effects(study, effect),
            drivers=np.array([explained_share(column, effect) for column in study.x.T]),
            usual=usual_reach(estimate.study, (blend.high - blend.low) / (2 * CLIPPED_AT)),
        )

    def to_plain(self) -> dict[str, Any]:
        return super().to_plain() | ({} if self.by_risk is None else {"by_risk": by_risk_to_plain(self.by_risk)})

    @property
    def follows_risk(self) -> bool:
        return self.by_risk is not None

    @classmethod
    def from_plain(cls, given: Mapping[str, Any], columns: int) -> Self:
        return cls(**vars(blend_from_plain(given, columns)) | checked_fields(cls.sizes, given, {"p": columns}))

    @property
    def bound(self) -> float:
        return self.reach

    def leading(self, names: Sequence[str], count: int) -> list[tuple[str, float]]:
        return [
            (names[j], self.drivers[j]) for j in np.argsort(-self.drivers)[:count] if self.drivers[j] >= LEAST_SHARE
        ]

    def formula(self, names: Sequence[str]) -> str:
        leading = ", ".join(name for name, _ in self.leading(names, 5))
        what = f"The effect is a blend of {'a curve of risk' if self.follows_risk else 'one index'}, a ridge and trees."
        return f"{what} It varies most with {leading}." if leading else what

    def picture(self, names: Sequence[str]) -> Picture:
        return ranked_picture(self.ranked)

    def far_outside(self, x: Array) -> str:
        return far_covariates(x - self.centre, self.usual)


def blend_from_plain(given: Mapping[str, Any], columns: int) -> Blend:
    found = Blend(**checked_fields(BLEND_SIZES, given, {"p": columns}))
    check_grid(found.grid)
    if "by_risk" in given:
        found = replace(found, by_risk=by_risk_from_plain(given["by_risk"], columns))
    found.effect_of(np.zeros((1, columns)))  # which checks the trees
    return found


def explained_share(column: Array, effect: Array) -> float:
    """Pearson's correlation ratio: the variance of the effect's means in bins of the column, over the effect's own."""
    cuts = np.unique(np.quantile(column, np.arange(1, BINS) / BINS))
    bins = np.searchsorted(cuts, column) + np.searchsorted(cuts, column, side="right")
    centred = effect - effect.mean()
    between = (np.bincount(bins, centred) ** 2 / np.maximum(np.bincount(bins), 1)).sum()
    return between / (centred @ centred) if np.ptp(effect) > EXACT * np.abs(effect).max() else 0.0
