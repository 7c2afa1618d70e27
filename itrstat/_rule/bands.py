"""The intervals of a single-index rule, reduced to what new patients need."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from itrstat._base.types import Array
from itrstat._estimators.index.estimate import IndexEstimate
from itrstat._estimators.index.uncertainty import local_error, point_blocks
from itrstat._numerics.threads import serial_blas
from itrstat._rule.shape import Shape

BAND_STRIDE = 8  # intervals are kept at every eighth point of the curve's grid


@dataclass(frozen=True, eq=False)
class Bands:
    """Enough of the joint error of the curve and the index to give any patient an interval."""

    bias: Array
    variance: Array  # for the typical patient with that score
    dof: Array
    slope: Array  # per standard deviation of the index
    typical: Array  # [point, covariate]: that patient's centred covariates
    cross: Array  # [point, covariate]: the covariance of the curve with the loadings
    covariance: Array  # of the loadings

    @classmethod
    @serial_blas()
    def of(cls, estimate: IndexEstimate) -> "Bands":
        study, whitening, points = estimate.study, estimate.whitening, estimate.curve.grid[::BAND_STRIDE]
        loadings, parts = study.by_unit(estimate.direction_influence) @ whitening.forward.T, []
        for block in point_blocks(estimate, len(points)):
            error = local_error(estimate, points[block])
            units = study.by_unit(error.influence)
            typical = error.typical @ whitening.backward
            parts.append((error.bias, (units**2).sum(axis=0), error.dof, error.slope, typical, units.T @ loadings))
        return cls(*(np.concatenate(part) for part in zip(*parts, strict=True)), loadings.T @ loadings)  # type: ignore[call-arg]

    def interval(self, shape: Shape, centred: Array, x: Array | None, level: float) -> tuple[Array, Array, Array]:
        """The standard error and bounds for patients x, or for the typical patient with each score."""
        grid = shape.grid[::BAND_STRIDE]
        position = np.interp(centred, grid, np.arange(len(grid)))
        lower = np.minimum(position.astype(np.intp), len(grid) - 2)

        def read(values: Array) -> Array:
            return (values[lower].T + (position - lower) * (values[lower + 1] - values[lower]).T).T

        variance = read(self.variance)
        if x is not None:
            lever = (x - shape.centre - read(self.typical)) * read(self.slope)[:, None]
            variance = variance + ((2 * read(self.cross) + lever @ self.covariance) * lever).sum(axis=1)
        error, middle = np.sqrt(np.maximum(variance, 0)), shape.effect_at(centred) - read(self.bias)
        reach = read(special.stdtrit(self.dof, (1 + level) / 2)) * error
        return error, middle - reach, middle + reach
