"""The flexible effect as plain data."""

from dataclasses import dataclass

import numpy as np

from itrstat._base.types import Array
from itrstat._estimators.by_risk import ByRisk
from itrstat._numerics.trees import Trees
from itrstat._numerics.whitening import row_dots


@dataclass(frozen=True, eq=False, kw_only=True)
class Blend(Trees):
    """level + a curve of one index + a line in covariates held within bounds + the trees, held within +-reach.

    Where the default estimator's effect follows risk, that takes the place of the curve, and bounds the sum.
    """

    level: float
    coef: Array
    centre: Array
    grid: Array
    curve: Array
    slopes: Array
    low: Array
    high: Array
    reach: float
    by_risk: ByRisk | None = None

    def without_risk(self, x: Array) -> Array:
        index = row_dots(x - self.centre, self.coef)
        line = row_dots(np.clip(x, self.low, self.high) - self.centre, self.slopes)
        return self.level + np.interp(index, self.grid, self.curve) + line + self.sum_at(x)

    def unbounded(self, x: Array) -> Array:
        effect = self.without_risk(x)
        if (by_risk := self.by_risk) is not None:
            effect += by_risk.unbounded(by_risk.prognosis.at(x), by_risk.modifier(x))
        return effect

    def effect_of(self, x: Array) -> Array:
        effect = self.without_risk(x)
        if (by_risk := self.by_risk) is not None:
            score = by_risk.prognosis.at(x)
            effect = by_risk.prognosis.possible(score, effect + by_risk.unbounded(score, by_risk.modifier(x)))
        return np.clip(effect, -self.reach, self.reach)
