"""A penalised spline of the index, with its smoothness chosen by a sandwich-penalised loss."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.linalg import lapack

from itrstat._base.errors import EstimationError
from itrstat._base.types import Array
from itrstat._numerics.threads import some_rows
from itrstat._numerics.whitening import geometric, sorted_quantiles
from itrstat._search import Descent
from itrstat._splines import basis, evaluate, normal_equations

SEGMENTS = 16
# The penalty runs from a row's weight to a straight line. With less, a tail that holds only
# untreated rows could carry the curve off, since they add to the products but not to the weights.
PENALTIES, STRAIGHT = 24, 1e3
MAX_COMPLEXITY_COST = 8.0


@cache
def roughness() -> Array:
    second = np.diff(np.eye(SEGMENTS + 3), 2, axis=0)
    return second.T @ second


@dataclass(frozen=True, eq=False)
class Spline:
    low: float
    high: float
    penalty: float
    coefficients: Array

    def basis(self, t: Array) -> Array:
        return basis(t, self.low, self.high, SEGMENTS)

    def value_and_slope(self, t: Array) -> Array:
        return evaluate(t, self.low, self.high, self.coefficients)

    def descend(
        self, z: Array, start: Array, weights: Array, products: Array, tolerance: float
    ) -> tuple[Array, "Spline", bool]:
        """Solve for the direction and the spline together, and say whether that converged."""
        direction, coefficients, gain, converged = Descent(z, weights, products).run(
            start, self.low, self.high, SEGMENTS, self.penalty, 200, tolerance
        )
        if not np.isfinite(gain):
            raise EstimationError(NO_SPREAD)
        return direction, replace(self, coefficients=coefficients), converged


NO_SPREAD = (
    "The treated rows hardly differ in the index, so no curve can be fitted through them. "
    "Check that each covariate varies within both arms."
)


def choose_spline(t: Array, weights: Array, products: Array, p: int, least_penalty: float = 0.0) -> Spline:
    """Minimise the loss plus a multiple of its optimism, which allows any noise variance.

    Twice the optimism would do for a fixed index. One fitted on `p` covariates has already bent
    towards the noise, so the multiple grows with p. `least_penalty` is a share of the total weight.
    """
    weighted = t[weights > 0]
    ordered = np.sort(weighted[some_rows(len(weighted), 20_000)])
    low, high = sorted_quantiles(ordered, np.array([0.01, 0.99]))
    if high - low < 0.1:  # nearly all rows tie
        low, high = t.min(), t.max()
    gram, right = normal_equations(t, low, high, SEGMENTS, weights, products)
    total = weights.sum()
    # In these coordinates gram + total * roughness is the identity, and gram is diagonal.
    share, change, failure = lapack.dsygv(gram, gram + total * roughness())
    if failure:
        raise EstimationError(NO_SPREAD)
    share, projected = share.clip(0, 1), right @ change
    penalties = geometric(max(1 / len(t), least_penalty), STRAIGHT, PENALTIES)  # as shares of the total weight
    shrink = 1 / (share + np.outer(penalties, 1 - share))
    flexible = change @ (projected / (share + 10 * penalties[0] * (1 - share)))
    squares = (products - weights * evaluate(t, low, high, flexible)[0]) ** 2
    noise = normal_equations(t, low, high, SEGMENTS, squares, squares)[0]
    optimism = shrink @ (change * (noise @ change)).sum(axis=0)
    loss = (shrink**2 * share - 2 * shrink) @ projected**2
    best = np.argmin(loss + min(2 + p / 4, MAX_COMPLEXITY_COST) * optimism)
    return Spline(low, high, penalties[best] * total, change @ (shrink[best] * projected))
