"""The flexible effect as plain data."""

from dataclasses import dataclass

import numpy as np

from itrstat._base.types import Array
from itrstat._numerics.trees import Trees


@dataclass(frozen=True, eq=False, kw_only=True)
class Blend(Trees):
    """level + a curve of one index + a line in covariates held within bounds + the trees, held within +-reach."""

    level: float
    coef: Array
    centre: Array
    grid: Array
    curve: Array
    slopes: Array
    low: Array
    high: Array
    reach: float

    def effect_of(self, x: Array) -> Array:
        # Unlike a matrix product, einsum gives a row the same digits in any batch.
        index = np.einsum("ij,j->i", np.ascontiguousarray(x - self.centre), self.coef)
        line = np.einsum("ij,j->i", np.ascontiguousarray(np.clip(x, self.low, self.high) - self.centre), self.slopes)
        return np.clip(
            self.level + np.interp(index, self.grid, self.curve) + line + self.sum_at(x), -self.reach, self.reach
        )
