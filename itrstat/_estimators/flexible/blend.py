"""The flexible effect as plain data."""

from dataclasses import dataclass

import numpy as np

from itrstat._base.types import Array
from itrstat._estimators.by_risk import ByRisk
from itrstat._numerics.trees import Trees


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

    def unbounded(self, x: Array) -> Array:
        # Unlike a matrix product, einsum gives a row the same digits in any batch.
        index = np.einsum("ij,j->i", np.ascontiguousarray(x - self.centre), self.coef)
        line = np.einsum("ij,j->i", np.ascontiguousarray(np.clip(x, self.low, self.high) - self.centre), self.slopes)
        effect = self.level + np.interp(index, self.grid, self.curve) + line + self.sum_at(x)
        if self.by_risk is not None:
            effect += self.by_risk.unbounded(self.by_risk.prognosis.at(x), self.by_risk.modifier(x))
        return effect

    def effect_of(self, x: Array) -> Array:
        effect = self.unbounded(x)
        if self.by_risk is not None:
            effect = self.by_risk.prognosis.possible(self.by_risk.prognosis.at(x), effect)
        return np.clip(effect, -self.reach, self.reach)
