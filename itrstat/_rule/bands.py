"""The intervals of a single-index rule, reduced to what new patients need."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from itrstat._base.types import Array
from itrstat._estimators.index.estimate import IndexEstimate
from itrstat._estimators.index.uncertainty import local_error
from itrstat._numerics.pooling import POOL
from itrstat._numerics.threads import serial_blas
from itrstat._rule.fields import Sizes
from itrstat._rule.index_effect import IndexEffect

BAND_STRIDE = 8  # intervals are kept at every eighth point of the curve's grid
# The typical patient is a mean of a twentieth of the rows, so as to be local; of three pools or more, so as to give
# nobody away; and of no more than make it precise.
TYPICAL_PARTS, LEAST_TYPICAL, MOST_TYPICAL = 20, 3 * POOL, 2000


@dataclass(frozen=True, eq=False, kw_only=True)
class Bands:
    """Enough of the joint error of the curve and the index to give any patient an interval."""

    sizes: ClassVar[Sizes] = {
        **dict.fromkeys(("bias", "variance", "dof", "slope"), ("coarse",)),
        "typical": ("coarse", "p"), "cross": ("coarse", "p"), "covariance": ("p", "p"), "limit": (),
    }  # fmt: skip

    bias: Array
    variance: Array  # for the typical patient with that index
    dof: Array
    slope: Array  # per standard deviation of the index
    typical: Array  # [point, covariate]: that patient's centred covariates
    cross: Array  # [point, covariate]: the covariance of the curve with the loadings
    covariance: Array  # of the loadings
    limit: float  # that no interval passes, as for a risk difference; 0 if there is none

    @classmethod
    @serial_blas()
    def of(cls, estimate: IndexEstimate) -> "Bands":
        study, whitening, points = estimate.study, estimate.whitening, estimate.curve.grid[::BAND_STRIDE]
        loadings, parts = study.by_unit(estimate.direction_influence) @ whitening.forward.T, []
        for block in estimate.curve.point_blocks(len(points)):
            error = local_error(estimate, points[block])
            units = study.by_unit(error.influence)
            typical = pooled_typical(estimate, points[block]) @ whitening.backward
            parts.append((error.bias, (units**2).sum(axis=0), error.dof, error.slope, typical, units.T @ loadings))
        limit = estimate.effect_limit if np.isfinite(estimate.effect_limit) else 0.0
        bias, variance, dof, slope, typical, cross = (np.concatenate(part) for part in zip(*parts, strict=True))
        return cls(
            bias=bias,
            variance=variance,
            dof=dof,
            slope=slope,
            typical=typical,
            cross=cross,
            covariance=loadings.T @ loadings,
            limit=limit,
        )

    def interval(self, index: IndexEffect, centred: Array, x: Array | None, level: float) -> tuple[Array, Array, Array]:
        """The standard error and bounds for patients x, or for the typical patient with each index.

        An error in the loadings moves a patient along the curve by the lever u = Q'(t) {x - E(x | t)}, so

            variance = var(curve) + 2 u' cov(loadings, curve) + u' var(loadings) u
        """
        grid = index.grid[::BAND_STRIDE]
        position = np.interp(centred, grid, np.arange(len(grid)))
        lower = np.minimum(position.astype(np.intp), len(grid) - 2)

        def read(values: Array) -> Array:
            return (values[lower].T + (position - lower) * (values[lower + 1] - values[lower]).T).T

        variance = read(self.variance)
        if x is not None:
            lever = (x - index.centre - read(self.typical)) * read(self.slope)[:, None]
            variance = variance + ((2 * read(self.cross) + lever @ self.covariance) * lever).sum(axis=1)
        error, middle = np.sqrt(np.maximum(variance, 0)), index.effect_at(centred) - read(self.bias)
        reach = read(special.stdtrit(self.dof, (1 + level) / 2)) * error
        low, high = np.clip([middle - reach, middle + reach], -(self.limit or np.inf), self.limit or np.inf)
        return error, low, high


def pooled_typical(estimate: IndexEstimate, points: Array) -> Array:
    """The typical patient with each index: a plain mean of many neighbours, moved along the direction to that index.

    A local line would pass through an outlying patient, and so give them away.
    """
    smoother, direction = estimate.curve.smoother, estimate.direction
    size = min(len(smoother.t), max(LEAST_TYPICAL, min(len(smoother.t) // TYPICAL_PARTS, MOST_TYPICAL)))
    firsts = np.clip(np.searchsorted(smoother.sorted, points) - size // 2, 0, len(smoother.t) - size)
    means = np.array([estimate.z[smoother.order[first : first + size]].mean(axis=0) for first in firsts])
    return means + np.outer(points - means @ direction, direction)
