"""The default estimator: the searched index on clear evidence, and on weaker evidence what that supports."""

from dataclasses import replace

import numpy as np

from itrstat._base.types import Array
from itrstat._estimators.efficient.evidence import Evidence
from itrstat._estimators.efficient.inactive import shrink_inactive
from itrstat._estimators.efficient.projection import nearest_direction
from itrstat._estimators.efficient.solving import Solved, solve
from itrstat._estimators.efficient.tails import held_at_ends
from itrstat._estimators.estimate import Problem
from itrstat._estimators.index.curve import Curve, fit_curve
from itrstat._estimators.index.direction import first_guess, shared_coordinates
from itrstat._estimators.index.estimate import IndexEstimate, Shrinkage
from itrstat._estimators.index.finish import Choice, Solution, finish
from itrstat._estimators.index.search import USUAL, clear_chi_square
from itrstat._working.moments import Moments, r_loss_terms
from itrstat._working.outliers import report_outliers, without_outliers
from itrstat._working.ridge import RidgeFit, fit_ridge
from itrstat._working.study import Study

SEARCH_WINS = 0.9  # a posterior probability, past which the average is all but the searched index itself


def estimate_efficient(problem: Problem) -> IndexEstimate:
    given, settings = problem.study, problem.settings
    robust = replace(problem, study=without_outliers(given, settings.anchor))
    whitening, z = shared_coordinates(robust.study, problem.notes)
    guess = first_guess(robust, whitening, z, USUAL)
    solved = solve(robust, given.y, z, guess)
    solution = Solution(problem, whitening, z, solved.equation, solved.baseline, robust.study.x)
    choice = searched(solution, solved)
    if settings.shrink and solved.equation.variation(given) < clear_chi_square(z.shape[1]):
        flat_fit = guess.flat_fit if solved.study.y is robust.study.y else None
        choice = shrunk(solution, solved, choice, flat_fit or fit_ridge(solved.study, solved.study.y - problem.offset))
    remarks = report_outliers(given, solved.study, problem.notes)
    return finish(solution, replace(choice, remarks=remarks, effect_limit=given.interval_limit))


def within_range(curve: Curve, values: Array, study: Study) -> Curve:
    reach = np.ptp(study.observed)
    return curve.redrawn(np.clip(values, -reach, reach))


def searched(solution: Solution, solved: Solved) -> Choice:
    settings, equation = solution.problem.settings, solved.equation
    direction, freedom = shrink_inactive(equation, solution.whitening, solution.covariance, settings.anchor)
    working = equation.spline.value_and_slope(solution.z @ direction)[0]

    def draw(t: Array, width: float | None) -> Curve:
        curve = fit_curve(t, solved.moments, settings.kernel, width, working)
        return within_range(curve, held_at_ends(curve, settings), solution.problem.study)

    return Choice(direction, draw, freedom, Shrinkage.INACTIVE if freedom < 1 else Shrinkage.NONE)


def shrunk(solution: Solution, solved: Solved, unshrunk: Choice, flat_fit: RidgeFit) -> Choice:
    """The index and curve nearest to the posterior mean, unless the evidence is for the searched index after all."""
    problem, study, z, whitening = solution.problem, solved.study, solution.z, solution.whitening
    settings, pi = problem.settings, problem.propensity.fitted
    used = 1 + round(unshrunk.freedom * (z.shape[1] - 1))
    posterior = Evidence(study, *r_loss_terms(study, pi, flat_fit.noise)).posterior(z @ unshrunk.direction, used)
    if posterior.probabilities["searched"] + posterior.probabilities["searched_sharp"] > SEARCH_WINS:
        return unshrunk
    scale = study.weights * pi * (1 - pi)
    level = Moments.of(study, pi, problem.offset + flat_fit.fitted, scale).average_effect()
    starts = np.vstack([unshrunk.direction, posterior.leading @ whitening.backward.T])
    direction = nearest_direction(z, whitening, study.weights, posterior.effect, starts, settings.anchor)
    effect = level + posterior.effect

    def draw(t: Array, width: float | None) -> Curve:
        # The posterior mean is smoothed as an outcome would be. The intervals rest on the outcome itself.
        moments = replace(solved.moments, h1=solved.moments.scale * effect, h2=solved.moments.scale)
        curve = fit_curve(t, moments, settings.kernel, width, effect, treated=study.a > 0)
        values = np.clip(curve.values, effect.min(), effect.max())
        curve = replace(curve, moments=solved.moments, drawn=values, is_shrunk=True)
        return within_range(curve, values, problem.study)

    turn = 1.0 if direction @ solved.equation.direction >= 0 else -1.0
    return Choice(turn * direction, draw, 1 - posterior.probabilities["flat"], Shrinkage.WEAK)
