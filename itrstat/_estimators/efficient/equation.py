"""The default equation for the direction: sum of w r Q'(t) {X - E(X | t)} = 0.

Q and E(X | t) are penalised splines. The weight w is pi (1 - pi) over an estimate of the
outcome's mean square about the working models, which is the efficient choice given them.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from itrstat._base.types import Array
from itrstat._estimators.index.direction import Guess, tangent_inverse
from itrstat._estimators.index.search import RICH, SMOOTH, chance_gain, clear_gain
from itrstat._numerics.spline import Spline, choose_spline, roughness
from itrstat._numerics.threads import stack_blocks, sum_blocks
from itrstat._working.moments import Linearisation, Moments
from itrstat._working.study import Study

WEAK_PASSES = 2
TOLERANCE = 1e-4  # of a Newton step, which leaves an error of about its square
MAX_LEVERAGE = 0.75
WIGGLY = 0.05  # a penalty, as a share of the total weight
DOUBTFUL_ANGLE = 0.5  # radians


@dataclass(eq=False)
class EfficientEquation:
    z: Array
    moments: Moments
    direction: Array
    spline: Spline
    converged: bool
    least_penalty: float
    remedy: ClassVar[str] = "Try fewer covariates."

    @classmethod
    def solve(cls, z: Array, moments: Moments, guess: Guess) -> "EfficientEquation":
        """Solve from a guess.

        On weak evidence the exact equation can be met by turning the index until a tail holds only
        untreated rows, where nothing holds the curve back. Q's own H2 term then uses the last
        curve, as Proposition 1 allows, which makes each pass a bounded least-squares problem.
        """
        direction, spline, weak = guess.direction, guess.spline, guess.least_penalty > 0
        for _ in range(WEAK_PASSES if weak else 1):
            t = z @ direction
            used = moments.with_working_curve(spline.value_and_slope(t)[0]) if weak else moments
            spline = choose_spline(t, used.weights, used.products, len(direction), guess.least_penalty)
            direction, spline, converged = spline.descend(z, direction, used.weights, used.products, TOLERANCE)
        return cls(z, used, direction, spline, converged, guess.least_penalty)

    def resolve(self, moments: Moments) -> "EfficientEquation":
        return self.solve(self.z, moments, Guess(self.direction, self.spline, self.least_penalty))

    def linearise(self) -> tuple[Linearisation, Array]:
        z, weights, spline = self.z, self.moments.weights, self.spline
        t, size = z @ self.direction, len(roughness())
        curve, slope = spline.value_and_slope(t)

        def columns(rows: slice) -> Array:
            return np.hstack([spline.basis(t[rows]), z[rows] * slope[rows, None]])

        def block_gram(rows: slice) -> Array:
            block = columns(rows)
            return block.T @ (block * weights[rows, None])

        gram = sum_blocks(block_gram, len(t))
        curve_inverse = np.linalg.inv(gram[:size, :size] + spline.penalty * roughness())
        centring = curve_inverse @ gram[:size, size:]
        jacobian = gram[size:, :size] @ centring - gram[size:, size:]
        direction_inverse = -tangent_inverse(jacobian, self.direction)

        def instrument_and_leverage(rows: slice) -> Array:
            block = columns(rows)
            basis = block[:, :size]
            instrument = block[:, size:] - basis @ centring
            spread = np.einsum("ij,ij->i", basis @ curve_inverse, basis)
            spread += np.einsum("ij,ij->i", instrument @ direction_inverse, instrument)
            return np.column_stack([instrument, weights[rows] * spread])

        both = stack_blocks(instrument_and_leverage, len(t))
        corrected = self.moments.residual(curve) / np.sqrt(1 - np.clip(both[:, -1], 0, MAX_LEVERAGE))
        return self.moments.linearise(both[:, :-1], curve, corrected), jacobian

    @cached_property
    def variation_terms(self) -> tuple[float, Array]:
        moments = self.moments
        curve = self.spline.value_and_slope(self.z @ self.direction)[0]
        shape = curve - moments.weights @ curve / moments.weights.sum()
        return shape @ moments.products, shape * moments.residual(curve)

    def variation(self, study: Study) -> float:
        """The chi-square for the fitted curve against a flat one, unadjusted for the search."""
        size, variance = self.variation_terms[0], float(study.covariance(self.variation_terms[1]))
        return size**2 / variance if variance > 0 else np.inf if size else 0.0

    @property
    def chance(self) -> float:
        """The variation that a search of noise could give a curve as free as this one."""
        p, stiffness = len(self.direction), self.spline.penalty / self.moments.weights.sum()
        return clear_gain(p) if stiffness < WIGGLY else chance_gain(RICH if stiffness < 1 else SMOOTH, p)

    def doubt(self, study: Study, influence: Array) -> str | None:
        p = len(self.direction)
        spent = (p + 4) / study.a.sum()  # with few treated rows, the fit leaves their residuals too small
        trust = max(1 - spent, 0) ** 2 if spent > 0.1 else 1.0
        if not trust or trust * self.variation(study) < self.chance:
            return "the fitted curve varies no more than a search over directions finds in pure noise"
        angle = np.sqrt(np.trace(study.covariance(influence)))
        if angle > DOUBTFUL_ANGLE:
            return f"its standard error is {np.degrees(np.arctan(angle)):.0f} degrees"
        return None
