"""The paper's intervals, for an index that was not shrunk."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from scipy import special

from itrstat._base.types import Array
from itrstat._estimators.index.estimate import IndexEstimate
from itrstat._estimators.index.uncertainty import local_error
from itrstat._numerics.pooling import pool_starts, pooled_means
from itrstat._numerics.threads import some_rows
from itrstat._rule.bands import Bands, Interval
from itrstat._rule.fields import Sizes, checked_fields
from itrstat._rule.index_curve import IndexCurve

BAND_STRIDE = 8  # intervals are kept at every eighth point of the curve's grid
# The typical patient is a mean of three pools of rows: a twentieth of a large study, so as to be local.
TYPICAL_POOLS, MOST_POOLS = 3, 60
POOL_ROWS = 700  # of a pool, which make the mean of three precise


@dataclass(frozen=True, eq=False, kw_only=True)
class IndexBands(Bands):
    """Enough of the joint error of the curve and the index to give any patient an interval."""

    kind: ClassVar[str] = "index"
    trusts_index: ClassVar[bool] = True
    sizes: ClassVar[Sizes] = {
        **dict.fromkeys(("bias", "variance", "dof", "slope"), ("coarse",)),
        "typical": ("coarse", "p"), "cross": ("coarse", "p"), "covariance": ("p", "p"), "limit": (), "holds": (),
    }  # fmt: skip

    grid: Array  # every BAND_STRIDE-th point of the effect's
    bias: Array
    variance: Array  # for the typical patient with that index
    dof: Array
    slope: Array  # per standard deviation of the index
    typical: Array  # [point, covariate]: that patient's centred covariates
    cross: Array  # [point, covariate]: the covariance of the curve with the loadings
    covariance: Array  # of the loadings
    limit: float  # that no interval passes, as for a risk difference; 0 if there is none
    holds: float = 1.0  # 1 if it is widened where needed to hold the estimate, as it was not before format version 3

    @classmethod
    def of(cls, estimate: IndexEstimate, effect: IndexCurve) -> Self:
        study, whitening, points = estimate.study, estimate.whitening, estimate.curve.grid[::BAND_STRIDE]
        loadings, parts = study.by_unit(estimate.direction_influence) @ whitening.forward.T, []
        for block in estimate.curve.point_blocks(len(points)):
            error = local_error(estimate, points[block])
            units = study.by_unit(error.influence)
            parts.append((error.bias, (units**2).sum(axis=0), error.dof, error.slope, units.T @ loadings))
        limit = estimate.effect_limit if np.isfinite(estimate.effect_limit) else 0.0
        bias, variance, dof, slope, cross = (np.concatenate(part) for part in zip(*parts, strict=True))
        return cls(
            grid=effect.grid[::BAND_STRIDE],
            bias=bias,
            variance=variance,
            dof=dof,
            slope=slope,
            typical=pooled_typical(estimate, points),
            cross=cross,
            covariance=loadings.T @ loadings,
            limit=limit,
        )

    @classmethod
    def from_plain(cls, given: Mapping[str, Any], effect: Any, columns: int) -> Self:
        if getattr(effect, "line", None) is None:
            raise ValueError("its intervals are not those of its effect")
        grid = effect.line.grid[::BAND_STRIDE]
        return cls(grid=grid, **checked_fields(cls.sizes, given, {"p": columns, "coarse": max(2, len(grid))}))

    def of_patients(self, effect: Any, x: Array, middle: Array, level: float) -> Interval:
        return self.interval(middle, effect.line.centred_index(x), x - effect.line.centre, level)

    def of_typical(self, middle: Array, axes: list[Array], level: float) -> Interval:
        return self.interval(middle, axes[0], None, level)

    def critical_values(self, level: float) -> Array:
        return special.stdtrit(self.dof, (1 + level) / 2)

    def interval(self, effect: Array, index: Array, x: Array | None, level: float) -> Interval:
        """For patients x, or for the typical patient with each index. Both are centred.

        An error in the loadings moves a patient along the curve by the lever u = Q'(t) {x - E(x | t)}, so

            variance = var(curve) + 2 u' cov(loadings, curve) + u' var(loadings) u
        """
        position = np.interp(index, self.grid, np.arange(len(self.grid)))
        lower = np.minimum(position.astype(np.intp), len(self.grid) - 2)

        def read(values: Array) -> Array:
            return (values[lower].T + (position - lower) * (values[lower + 1] - values[lower]).T).T

        variance = read(self.variance)
        if x is not None:
            lever = (x - read(self.typical)) * read(self.slope)[:, None]
            variance = variance + ((2 * read(self.cross) + lever @ self.covariance) * lever).sum(axis=1)
        error, middle = np.sqrt(np.maximum(variance, 0)), effect - read(self.bias)
        reach = read(self.critical_values(level)) * error
        low, high = np.clip([middle - reach, middle + reach], -(self.limit or np.inf), self.limit or np.inf)
        if self.holds:
            low, high = np.minimum(low, effect), np.maximum(high, effect)
        return Interval(error, low, high)


def pooled_typical(estimate: IndexEstimate, points: Array) -> Array:
    """The typical patient with each index, centred: a plain mean of neighbours, moved along the direction to there.

    A local line would pass through an outlying patient, and windows that differ by one row would give that row away.
    """
    smoother, backward = estimate.curve.smoother, estimate.whitening.backward
    starts = pool_starts(len(smoother.t), MOST_POOLS)
    pools = [rows[some_rows(len(rows), POOL_ROWS)] for rows in np.split(smoother.order, starts[1:])]
    by_pool = np.array([pooled_means(estimate.z[rows] @ backward) for rows in pools])
    own = np.searchsorted(starts, np.searchsorted(smoother.sorted, points), side="right") - 1
    firsts = np.clip(own - TYPICAL_POOLS // 2, 0, max(len(pools) - TYPICAL_POOLS, 0))
    means = np.array([by_pool[first : first + TYPICAL_POOLS].mean(axis=0) for first in firsts])
    return means + np.outer(points - means @ estimate.loadings, estimate.direction @ backward)
