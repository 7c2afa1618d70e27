"""Steps 3 and 4 as published: sum of {H1 + (1 - H2) Q(t)} {X - E(X | t)} = 0.

Q is the paper's local-constant ratio. E(X | t) is local-linear: with the local-constant
smoother of the proofs, the equation has no root at the paper's bandwidth.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import optimize, special

from itrstat._base.errors import EstimationError
from itrstat._base.types import Array
from itrstat._estimators.estimate import Problem
from itrstat._estimators.index.curve import fit_curve
from itrstat._estimators.index.direction import first_guess, shared_coordinates
from itrstat._estimators.index.estimate import IndexEstimate
from itrstat._estimators.index.finish import Choice, Solution, finish
from itrstat._estimators.search import THOROUGH
from itrstat._numerics.smoothing import KERNEL_HEIGHTS, Smoother
from itrstat._numerics.tolerances import SINGULAR, SLIGHT
from itrstat._numerics.whitening import tangent_basis, unit
from itrstat._working.fitted import Sensitivity
from itrstat._working.moments import Linearisation, Moments
from itrstat._working.parametric import central_differences
from itrstat._working.ridge import fit_ridge
from itrstat._working.study import Study

BANDWIDTH_CONSTANT = 7.25  # the paper's c, "between 7 and 7.5"; the whitened index has sigma = 1
JACOBIAN_STEP = 0.02  # wide enough to pass over the kinks that rows make on entering a window
SINGULAR_LEVEL = 0.01  # strict, because a singular Jacobian that passes gives confident nonsense
MOST_EVALUATIONS, SOLVED = 60, 1e-3  # of the solver, which needs under 20 near a root; standard errors from that root


@dataclass(frozen=True, eq=False)
class Pieces:
    """The equation's parts at one direction."""

    smoother: Smoother
    denominator: Array
    floored: Array
    curve: Array
    pseudo: Array  # weighted, like the moments
    centred: Array


@dataclass(eq=False)
class PaperEquation:
    z: Array
    moments: Moments
    kernel: str
    direction: Array
    converged: bool = False
    remedy: ClassVar[str] = 'Use the default method="efficient".'

    @property
    def bandwidth(self) -> float:
        return BANDWIDTH_CONSTANT * len(self.z) ** (-1 / 3)

    def pieces(self, direction: Array, near: Smoother | None = None) -> Pieces:
        """Q(t) = sum K H1 / sum K H2 (Step 3), the pseudo-outcome H1 + (1 - H2) Q(t), and z - E(z | t)."""
        moments, smoother = self.moments, Smoother(self.z @ direction, self.kernel, near)
        numerator, denominator = smoother.sums(np.column_stack([moments.h1, moments.h2]), self.bandwidth).T
        # The ratio is undefined far from any treated row. Half a row's weight keeps it finite.
        floor = 0.5 * KERNEL_HEIGHTS[smoother.power] * moments.scale
        floored, denominator = denominator < floor, np.maximum(denominator, floor)
        curve = numerator / denominator
        mean = smoother.fit(moments.scale, self.z * moments.scale[:, None], self.bandwidth, 1)
        centred = self.z - np.where(np.isnan(mean), self.z, mean)
        pseudo = moments.residual(curve) + moments.scale * curve
        return Pieces(
            smoother=smoother, denominator=denominator, floored=floored, curve=curve, pseudo=pseudo, centred=centred
        )

    def value(self, direction: Array, near: Smoother | None = None) -> Array:
        pieces = self.pieces(direction, near)
        return pieces.pseudo @ pieces.centred

    def jacobian(self, direction: Array) -> Array:
        plane, near = tangent_basis(direction), Smoother(self.z @ direction, self.kernel)
        if not plane.size:
            return np.zeros((1, 1))
        origin = np.zeros(plane.shape[1])
        moved = central_differences(
            lambda step: self.value(unit(direction + plane @ step), near), origin, origin + JACOBIAN_STEP
        )
        return moved @ plane.T

    def solve_from(self, start: Array) -> tuple[float, Array]:
        """Return how far from a root the solver got, in standard errors, and where."""
        plane, pieces = tangent_basis(start), self.pieces(start)
        noise = np.sqrt(pieces.pseudo @ pieces.pseudo) or 1.0

        def turned(step: Array) -> Array:
            angle = np.sqrt(step @ step)
            return np.cos(angle) * start + np.sinc(angle / np.pi) * (plane @ step)

        def scaled(step: Array) -> Array:
            return self.value(turned(step), pieces.smoother) / noise

        solution = optimize.least_squares(scaled, np.zeros(plane.shape[1]), gtol=SINGULAR, max_nfev=MOST_EVALUATIONS)
        return float(np.linalg.norm(solution.fun)), turned(solution.x)

    @classmethod
    def solve(cls, z: Array, moments: Moments, kernel: str, starts: list[Array]) -> "PaperEquation":
        """Take the root reached from the first start that gives one, or else the nearest miss."""
        equation, misses = cls(z, moments, kernel, starts[0]), []
        if z.shape[1] == 1:
            return cls(z, moments, kernel, starts[0], True)
        for start in starts:
            distance, direction = equation.solve_from(start)
            if distance < SOLVED:
                return cls(z, moments, kernel, direction, True)
            if np.abs(direction - start).max() > SLIGHT:
                misses.append((distance, direction))
        if not misses:
            raise EstimationError(
                "The paper's equation has no root at the start, and the solver could not leave it. "
                'Use the default method="efficient".'
            )
        return cls(z, moments, kernel, min(misses, key=lambda miss: miss[0])[1])

    def resolve(self, moments: Moments) -> "PaperEquation":
        return self.solve(self.z, moments, self.kernel, [self.direction])

    def linearise(self) -> tuple[Linearisation, Array]:
        """Theorem 1's phi_beta, and exact derivatives for its B_gamma and B_alpha."""
        moments, pieces = self.moments, self.pieces(self.direction)
        smoother, centred = pieces.smoother, pieces.centred
        # How the equation moves with each row's H1 and H2, directly and through Q at its neighbours.
        through_curve = centred * ((moments.scale - moments.h2) / pieces.denominator)[:, None]
        by_h1 = smoother.sums(through_curve, self.bandwidth)
        by_h2 = -smoother.sums(through_curve * (pieces.curve * ~pieces.floored)[:, None], self.bandwidth)
        # Estimating E(X | t) takes the smooth part out of the pseudo-outcome.
        smooth = smoother.transposed_line(moments.scale, pieces.pseudo, self.bandwidth)
        own = centred * (pieces.pseudo - smooth)[:, None]
        own += by_h1 * moments.h1[:, None] + by_h2 * moments.h2[:, None]
        by_h1, by_h2 = by_h1 + centred, by_h2 - centred * pieces.curve[:, None]
        by_pi = by_h1 * moments.h1_by_pi[:, None] + by_h2 * moments.h2_by_pi[:, None]
        terms = Linearisation(own, Sensitivity(by_pi, np.ones(len(own))), Sensitivity(by_h1, moments.h1_by_mu))
        return terms, self.jacobian(self.direction)

    def widening(self, study: Study) -> float:
        return 1.0

    def doubt(self, study: Study, influence: Array) -> str | None:
        """Test the Jacobian -E[Q'(t) Cov(X | t)] against singular.

        Its noise is that of the pseudo-outcome's linear trend. The solver settles where that
        trend is steepest, so the critical value is a chi-square's on all p directions.
        """
        plane, pieces = tangent_basis(self.direction), self.pieces(self.direction)
        smallest = np.linalg.svd(plane.T @ self.jacobian(self.direction) @ plane, compute_uv=False).min()
        trend = (pieces.pseudo - self.moments.scale * pieces.pseudo.mean()) * pieces.smoother.t
        if smallest**2 > special.chdtri(len(plane), SINGULAR_LEVEL) * study.covariance(trend - trend.mean()):
            return None
        return (
            "the Jacobian of the paper's equation cannot be told from singular, as happens when the "
            'effect has no overall trend in the index. The default method="efficient" does not need a trend'
        )


def estimate_paper(problem: Problem) -> IndexEstimate:
    study, settings = problem.study, problem.settings
    whitening, z = shared_coordinates(study, problem.notes)
    guess = first_guess(problem, whitening, z, THOROUGH)
    baseline = problem.named_baseline or fit_ridge(study, study.y, guess.terms(z))
    moments = Moments.of(study, problem.propensity.fitted, baseline.fitted, study.weights)
    if settings.start is None:
        starts = [guess.direction, unit(moments.residual(moments.average_effect()) @ z)]
    else:
        starts = [unit(whitening.backward @ np.array(settings.start))]
    equation = PaperEquation.solve(z, moments, settings.kernel, starts)
    choice = Choice(equation.direction, lambda t, width: fit_curve(t, moments, settings.kernel, width, None))
    solution = Solution(problem, whitening, z, equation, baseline, study.x)
    return finish(solution, choice, solution.influence)
