"""A penalised spline of the index, with its smoothness chosen by a sandwich-penalised loss."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from itrstat._base.errors import EstimationError
from itrstat._base.types import Array
from itrstat._numerics.rows import LONG_BLOCK
from itrstat._numerics.threads import each_block, some_rows, stack_blocks, sum_blocks
from itrstat._numerics.whitening import geometric, sorted_quantiles
from itrstat._search import Descent
from itrstat._splines import basis, evaluate, interpolate, normal_equations, penalised_fits

SEGMENTS = 16  # ample, since the penalty and not the knots sets the smoothness (Eilers and Marx 1996)
# The penalty runs from a row's weight to a straight line. With less, a tail that holds only
# untreated rows could carry the curve off, since they add to the products but not to the weights.
PENALTIES, STRAIGHT = 24, 1e3
# The optimism counts twice, as in Akaike's criterion, and more for each covariate that the index was bent on.
COST_PER_COVARIATE, MAX_COMPLEXITY_COST = 0.25, 8.0  # checked by tests/estimators/test_search.py
KNOT_SHARES = np.array([0.01, 0.99])  # beyond these quantiles the spline is straight, as too few rows could bend it
LEAST_KNOT_SPAN = 0.1  # standard deviations; less means that nearly all rows tie
QUANTILE_ROWS = 20_000  # which place a quantile to within 0.4% of the rows
PILOT_PENALTY = 10  # times the least: the residuals of so free a fit hold noise, and little of the curve
DESCENT_STEPS = 200  # a cap that only a flat loss reaches


@cache
def roughness() -> Array:
    second = np.diff(np.eye(SEGMENTS + 3), 2, axis=0)
    return second.T @ second


def value_and_slope(t: Array, low: float, high: float, coefficients: Array) -> Array:
    """Of a spline on equal segments, as two rows."""
    both = np.empty((2, len(t)))
    each_block(
        lambda rows: evaluate(t[rows], low, high, coefficients, both[0, rows], both[1, rows]), len(t), LONG_BLOCK
    )
    return both


def basis_sums(t: Array, low: float, high: float, weights: Array, products: Array) -> tuple[Array, Array]:
    """B' diag(weights) B and B' products, for the B-splines B at t."""

    if len(t) <= LONG_BLOCK:
        return normal_equations(t, low, high, SEGMENTS, weights, products)

    def block(rows: slice) -> Array:
        return np.vstack(normal_equations(t[rows], low, high, SEGMENTS, weights[rows], products[rows]))

    both = sum_blocks(block, len(t), LONG_BLOCK)
    return both[:-1], both[-1]


def interpolated(t: Array, grid: Array, values: Array) -> Array:
    """np.interp, which is quick only where t is sorted. `values` may have several columns."""
    grid, columns = np.ascontiguousarray(grid), np.ascontiguousarray(values.reshape(len(grid), -1))
    found = stack_blocks(lambda rows: interpolate(t[rows], grid, columns), len(t), LONG_BLOCK)
    return found.reshape(len(t), *values.shape[1:])


@dataclass(frozen=True, eq=False)
class Spline:
    low: float
    high: float
    penalty: float
    coefficients: Array

    def basis(self, t: Array) -> Array:
        return basis(t, self.low, self.high, SEGMENTS)

    def value_and_slope(self, t: Array) -> Array:
        return value_and_slope(t, self.low, self.high, self.coefficients)

    def descend(
        self, z: Array, start: Array, weights: Array, products: Array, tolerance: float
    ) -> tuple[Array, "Spline", bool]:
        """Solve for the direction and the spline together, and say whether that converged."""
        direction, coefficients, gain, converged = Descent(z, weights, products).run(
            start, self.low, self.high, SEGMENTS, self.penalty, DESCENT_STEPS, tolerance
        )
        if not np.isfinite(gain):
            raise EstimationError(NO_SPREAD)
        return direction, replace(self, coefficients=coefficients), converged


NO_SPREAD = (
    "The treated rows hardly differ in the index, so no curve can be fitted through them. "
    "Check that each covariate varies within both arms."
)


def choose_spline(t: Array, weights: Array, products: Array, p: int, least_penalty: float = 0.0) -> Spline:
    """The penalised spline that minimises its loss plus a multiple of its optimism.

    With B the B-splines, G = B' diag(weights) B, and D the second differences (Eilers and Marx 1996):

        c = (G + penalty D'D)^-1 B' products
        loss = c' G c - 2 c' B' products
        optimism = trace{(G + penalty D'D)^-1 B' diag(residual^2) B}

    That optimism is Takeuchi's, which allows any noise variance. Twice it would do for a fixed index. One fitted on
    `p` covariates has already bent towards the noise, so the multiple grows with p. `least_penalty` is a share of
    the total weight.
    """
    weighted = np.flatnonzero(weights > 0)
    ordered = np.sort(t[weighted[some_rows(len(weighted), QUANTILE_ROWS)]])
    low, high = sorted_quantiles(ordered, KNOT_SHARES)
    if high - low < LEAST_KNOT_SPAN:
        low, high = t.min(), t.max()
    gram, right = basis_sums(t, low, high, weights, products)
    penalties = weights.sum() * geometric(max(1 / len(t), least_penalty), STRAIGHT, PENALTIES)
    flexible = penalised_fits(gram, right, gram, PILOT_PENALTY * penalties[:1])[0][0]
    squares = (products - weights * value_and_slope(t, low, high, flexible)[0]) ** 2
    coefficients, loss, optimism = penalised_fits(gram, right, basis_sums(t, low, high, squares, squares)[0], penalties)
    criterion = loss + min(2 + COST_PER_COVARIATE * p, MAX_COMPLEXITY_COST) * optimism
    if np.isnan(criterion[best := criterion.argmin()]):
        raise EstimationError(NO_SPREAD)
    return Spline(low, high, penalties[best], coefficients[best])
