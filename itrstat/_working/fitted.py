"""Fitted working models, and how their errors pass into anything computed from them."""

from dataclasses import dataclass, field

import numpy as np

from itrstat._base.types import Array
from itrstat._numerics.rows import cross_products, transformed, weighted_gram
from itrstat._numerics.threads import each_block, stack_blocks
from itrstat._working.study import Study


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """The derivative of some statistics in each row's fitted value: matrix * scale[:, None]."""

    matrix: Array
    scale: Array

    def __getitem__(self, rows: slice | Array) -> Array:
        return self.matrix[rows] * self.scale[rows, None]


@dataclass(frozen=True, eq=False)
class WorkingFit:
    """Values that are known, or cross-fitted by a learner: they add nothing to an influence."""

    fitted: Array
    unclipped: Array | None = field(default=None, kw_only=True)  # of a propensity that the user clipped
    shrunk: Array | None = field(default=None, kw_only=True)  # of one whose linear terms were refitted: before that

    def influence(self, sensitivity: Sensitivity) -> Array:
        """What fitting this model adds to the influence of the statistics."""
        total = np.zeros(sensitivity.matrix.shape)
        self.add_influence(sensitivity, total)
        return total

    def add_influence(self, sensitivity: Sensitivity, total: Array) -> None:
        """The same in place, since first touching a large array costs more than most work on it."""

    def own_error(self) -> tuple[Array | float, Array | float]:
        """The variance of each row's fitted value, and the row's leverage on it."""
        return 0.0, 0.0


@dataclass(frozen=True, eq=False)
class ParametricFit(WorkingFit):
    """The root of sum(instrument * residual) = 0, in coordinates that are well scaled.

    Row i's influence on the parameters is bread @ instrument_i * residual_i, so their covariance is the sandwich
    bread (sum of instrument instrument' residual^2) bread' of Propositions 2 and 3 (Huber 1967).
    """

    names: tuple[str, ...]
    coefficients: Array  # in the user's units
    to_user: Array  # the derivative of those in the internal parameters
    gradient: Sensitivity  # of the fitted values in the internal parameters
    instrument: Array
    weights: Array
    residual: Array  # weighted
    bread: Array  # the inverse of minus the equation's Jacobian
    has_offset: bool = False  # of further terms, which its errors take as known

    def parameter_influence(self) -> Array:
        return self.instrument @ (self.to_user @ self.bread).T * self.residual[:, None]

    def own_error(self) -> tuple[Array, Array]:
        """For a fitted value's gradient g: the variance g' sandwich g, and the leverage w g' bread instrument."""
        covariance = self.bread @ weighted_gram(self.instrument, self.residual**2) @ self.bread.T

        def block(rows: slice) -> Array:
            gradient = self.gradient[rows]
            leverage = (gradient @ self.bread * self.instrument[rows]).sum(axis=1) * self.weights[rows]
            return np.column_stack([(gradient @ covariance * gradient).sum(axis=1), leverage])

        variance, leverage = stack_blocks(block, len(self.fitted)).T
        return variance, leverage

    def derivative(self, sensitivity: Sensitivity) -> Array:
        """The derivative of the statistics (columns) in the internal parameters (rows)."""
        return cross_products(self.gradient.matrix, sensitivity.matrix, self.gradient.scale * sensitivity.scale)

    def add_influence(self, sensitivity: Sensitivity, total: Array) -> None:
        """The delta method: the statistics' derivative in the parameters, times the parameters' influence."""
        carried = self.bread.T @ self.derivative(sensitivity)
        transformed(self.instrument, carried, scale=self.residual, out=total, adds=True)


def linear_design(study: Study, columns: Array) -> tuple[Array, Array]:
    """An intercept and whitened columns, and the map from their coefficients to the user's."""
    whitening, z = study.whitened(columns)
    design = np.empty((len(z), 1 + z.shape[1]))

    def fill(rows: slice) -> None:
        design[rows, 0], design[rows, 1:] = 1.0, z[rows]

    each_block(fill, len(z))
    to_user = np.zeros((1 + columns.shape[1], design.shape[1]))
    to_user[0] = [1.0, *(-whitening.centre @ whitening.forward)]
    to_user[1:, 1:] = whitening.forward
    return design, to_user
