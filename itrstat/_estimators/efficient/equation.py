"""The default equation for the direction: sum of w r Q'(t) {X - E(X | t)} = 0.

Here t = beta'X and r = H1 - H2 Q(t). It is the equation of Ghosh, Ma, Zhu and Wang (2021, Steps 3 and 4) with the
curve's slope as a weight, which makes it the efficient one for a single index (Ichimura 1993). Q and E(X | t) are
penalised splines. The weight w is set in `solving`, and the moments carry it.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from itrstat._base.caching import cached_property
from itrstat._base.types import Array
from itrstat._estimators.index.direction import Guess, tangent_inverse
from itrstat._estimators.search import RICH, SMOOTH, clear_chi_square, noise_chi_square
from itrstat._numerics.rows import LONG_BLOCK, along, design_effects, paired_dots, transformed, weighted_gram
from itrstat._numerics.spline import SEGMENTS, Spline, basis_sums, choose_spline, roughness
from itrstat._numerics.threads import stack_blocks, sum_blocks
from itrstat._splines import basis_products, clear_of_basis
from itrstat._working.moments import Linearisation, Moments
from itrstat._working.study import Study

WEAK_PASSES = 2  # one from the search's curve and one from its own; more would let it chase noise
TOLERANCE = 1e-4  # of a Newton step, which leaves an error of about its square
MAX_LEVERAGE = 0.75  # so that the correction at most doubles a residual
# The rest decide when the fit warns. The part `moderate` of the benchmarks checks them.
# A spline's penalty, as a share of the total weight, below which it is as free as the search's rich or smooth one.
WIGGLY, STIFF = 0.05, 1.0
DOUBTFUL_ANGLE = 0.5  # radians of standard error; two of them span nearly 60 degrees
CURVE_PARAMETERS = 4  # that a usual curve spends, beside the direction's p
NEGLIGIBLE_SPENDING = 0.1  # parameters for each treated row, up to which their residuals are taken as they are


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
            t = along(z, direction)
            used = moments.with_working_curve(spline.value_and_slope(t)[0]) if weak else moments
            spline = choose_spline(t, used.h2, used.h1, len(direction), guess.least_penalty)
            direction, spline, converged = spline.descend(z, direction, used.h2, used.h1, TOLERANCE)
        return cls(z, used, direction, spline, converged, guess.least_penalty)

    def resolve(self, moments: Moments) -> "EfficientEquation":
        return self.solve(self.z, moments, Guess(self.direction, self.spline, self.least_penalty))

    @cached_property
    def index(self) -> Array:
        return along(self.z, self.direction)

    @cached_property
    def curve(self) -> Array:
        """Q and Q' at each row."""
        return self.spline.value_and_slope(self.index)

    def linearise(self) -> tuple[Linearisation, Array]:
        """The two parts of the direction's sandwich J^-1 (sum of terms^2) J^-T, as in Theorem 1.

        With B the spline's basis at each row, D = z Q'(t), W = diag(w H2) and P the spline's penalty:

            instrument  U = D - B (B'WB + P)^-1 B'WD,  which estimates Q'(t) {z - E(z | t)}
            Jacobian    J = -D'WU
            leverage    h_i = W_i {B_i' (B'WB + P)^-1 B_i + U_i' (-J)^-1 U_i}
            terms       U_i w_i r_i / sqrt(1 - h_i)

        U is orthogonal to any change of the curve, so estimating Q adds no term. Dividing by sqrt(1 - h) is
        the HC2 correction (MacKinnon and White 1985).
        """
        z, weights, spline = self.z, self.moments.h2, self.spline
        t, (curve, slope), low, high = self.index, self.curve, spline.low, spline.high
        sloped, residual = weights * slope, self.moments.residual(curve)
        shared = sum_blocks(  # B'WD
            lambda rows: basis_products(t[rows], low, high, SEGMENTS, z[rows], sloped[rows]), len(t), LONG_BLOCK
        )
        curve_inverse = np.linalg.inv(basis_sums(t, low, high, weights, weights)[0] + spline.penalty * roughness())
        centring = curve_inverse @ shared  # the spline coefficients of Q'(t) E(z | t)
        jacobian = shared.T @ centring - weighted_gram(z, sloped * slope)
        direction_inverse, instrument = -tangent_inverse(jacobian, self.direction), np.empty(z.shape)

        def corrected_residual(rows: slice) -> Array:
            own = instrument[rows]
            influence_on_fit = clear_of_basis(t[rows], low, high, z[rows], slope[rows], centring, curve_inverse, own)
            influence_on_fit += paired_dots(transformed(own, direction_inverse), own)
            return residual[rows] / np.sqrt(1 - np.clip(weights[rows] * influence_on_fit, 0, MAX_LEVERAGE))

        corrected = stack_blocks(corrected_residual, len(t))
        return self.moments.linearise(instrument, curve, corrected), jacobian

    @cached_property
    def variation_terms(self) -> tuple[Array, Array]:
        moments, curve = self.moments, self.curve[0]
        centred = curve - moments.h2 @ curve / moments.h2.sum()
        return centred, centred * moments.residual(curve)

    def variation(self, study: Study) -> float:
        """The chi-square for the fitted curve against a flat one, unadjusted for the search.

        With c the curve less its weighted mean, it is (sum c w H1)^2 / var(sum c w r). A search can fit the shocks
        of a few clusters, which hides them from r. So that variance is at least what the design effect gives.
        """
        (centred, terms), moments = self.variation_terms, self.moments
        size, variance = centred @ moments.h1, float(study.covariance(terms))
        if study.clusters is not None:
            flat = moments.residual(moments.average_effect())
            variance = max(
                variance, terms @ terms * design_effects(study.clusters, moments.scale, flat, centred[:, None])[0]
            )
        return size**2 / variance if variance > 0 else np.inf if size else 0.0

    @property
    def noise_variation(self) -> float:
        """The variation that a search of noise could give a curve as free as this one."""
        p, stiffness = len(self.direction), self.spline.penalty / self.moments.h2.sum()
        return clear_chi_square(p) if stiffness < WIGGLY else noise_chi_square(RICH if stiffness < STIFF else SMOOTH, p)

    def widening(self, study: Study) -> float:
        """1 + (what a search of noise finds / what this one found)^2, and at most 2.

        The search steepens the curve, so the anchor looks larger than it is. The form was chosen by
        simulation, on the part `moderate` of the benchmarks.
        """
        if len(self.direction) == 1:
            return 1.0
        noise = min(self.noise_variation, noise_chi_square(RICH, len(self.direction)))
        return 1 + (noise / max(self.variation(study), noise)) ** 2

    def doubt(self, study: Study, influence: Array) -> str | None:
        """Why the direction is not determined, if it is not.

        A fit that spends a share s of the treated rows leaves their residuals too small, so the chi-square is
        discounted by (1 - s)^2. The direction is a unit vector, so the root of its covariance's trace is an angle.
        """
        p = len(self.direction)
        spent = (p + CURVE_PARAMETERS) / study.a.sum()
        trust = max(1 - spent, 0) ** 2 if spent > NEGLIGIBLE_SPENDING else 1.0
        if not trust or trust * self.variation(study) < self.noise_variation:
            return "too many other directions fit about as well"
        angle = np.sqrt(np.trace(study.covariance(influence)))
        if angle > DOUBTFUL_ANGLE:
            return f"its standard error is {np.degrees(np.arctan(angle)):.0f} degrees"
        return None
