"""The default estimator: the searched index on clear evidence, and on weaker evidence what that supports."""

from dataclasses import replace
from functools import partial

import numpy as np

from itrstat._base.types import Array
from itrstat._estimators.efficient.brief import estimate_briefly
from itrstat._estimators.efficient.evidence import averaged, normalised
from itrstat._estimators.efficient.inactive import shrink_inactive
from itrstat._estimators.efficient.posterior import posterior_of
from itrstat._estimators.efficient.projection import nearest_direction
from itrstat._estimators.efficient.r_loss import loss_around_constant
from itrstat._estimators.efficient.scales import Searched, Weighed, weigh_scales
from itrstat._estimators.efficient.solving import Solved, solve
from itrstat._estimators.efficient.tails import held_at_ends
from itrstat._estimators.estimate import Estimate, Problem
from itrstat._estimators.index.curve import Curve, fit_curve
from itrstat._estimators.index.direction import first_guess, shared_coordinates
from itrstat._estimators.index.estimate import Shrinkage
from itrstat._estimators.index.finish import Choice, Solution, finish
from itrstat._estimators.index.search import USUAL, clear_chi_square
from itrstat._numerics.rows import along
from itrstat._working.links import link_of
from itrstat._working.outliers import report_outliers, without_outliers
from itrstat._working.study import Study

SEARCH_WINS = 0.9  # a posterior probability, past which the average is all but the searched index itself
SEARCH_MATTERS = 0.1  # below this, the simple models make the rule, and a fold needs no search
# On clear evidence for an index, a number's prognosis is fitted only if the residuals follow the untreated mean by this
# many standard errors. Less could not overturn that index.
FOLLOWS_PROGNOSIS = 3.0


def estimate_efficient(problem: Problem) -> Estimate:
    given, settings = problem.study, problem.settings
    if settings.is_brief:
        return estimate_briefly(problem)
    robust = replace(problem, study=without_outliers(given, settings.anchor))
    whitening, z = shared_coordinates(robust.study, problem.notes)
    guess = first_guess(robust, whitening, z, USUAL)
    solved = solve(robust, given.y, z, guess)
    solution = Solution(problem, whitening, z, solved.equation, solved.baseline, robust.study.x)
    choice = searched(solution, solved)
    found = Searched(choice.direction, 1 + round(choice.freedom * (z.shape[1] - 1)))
    is_clear = solved.equation.variation(given) >= clear_chi_square(z.shape[1])
    weak = None
    if settings.shrink and not is_clear:
        loss = loss_around_constant(problem, solved.study, guess.flat_fit if solved.study.y is robust.study.y else None)
        weak = Weighed.of(loss, z, found)
        choice = shrunk(solution, solved, choice, weak)
    remarks = report_outliers(given, solved.study, problem.notes)
    index = finish(solution, replace(choice, remarks=remarks, effect_limit=given.interval_limit))
    if not settings.shrink:
        return index
    problem = replace(problem, study=solved.study)
    index = replace(index, weigh=partial(posterior_of, problem, found))
    is_as_given = solved.study.y is robust.study.y and settings.bandwidth is None and settings.start is None
    is_simple = weak is not None and searched_probability(weak) < SEARCH_MATTERS and is_as_given
    if settings.scale == "absolute":
        return replace(index, is_simple=is_simple)
    if link_of(given, settings.scale).ratio:
        return weigh_scales(problem, index, found, weak)
    if is_clear and not residuals_follow_prognosis(solved, z):
        return index
    # A number's effect seldom follows its prognosis. Where it does not in the whole study, no fold need look.
    return weigh_scales(problem, replace(index, is_simple=is_simple), found, weak)


def searched_probability(weighed: Weighed) -> float:
    probabilities = normalised(weighed.families.log_posteriors())
    return probabilities["searched"] + probabilities["searched_sharp"]


def residuals_follow_prognosis(solved: Solved, z: Array) -> bool:
    """A score test of the residual r against the part of the untreated mean that is not linear in the covariates."""
    moments, equation, mu = solved.moments, solved.equation, solved.prognosis
    curved = mu - solved.study.mean(mu) - along(z, (solved.study.weights * mu) @ z / solved.study.n)
    terms = curved * moments.residual(equation.curve[0])
    return bool(terms.sum() ** 2 > FOLLOWS_PROGNOSIS**2 * solved.study.covariance(terms))


def within_range(curve: Curve, values: Array, study: Study) -> Curve:
    reach = np.ptp(study.observed)
    return curve.redrawn(np.clip(values, -reach, reach))


def searched(solution: Solution, solved: Solved) -> Choice:
    settings, equation = solution.problem.settings, solved.equation
    direction, freedom = shrink_inactive(equation, solution.whitening, solution.covariance, settings.anchor)

    def draw(t: Array, width: float | None) -> Curve:
        working = equation.spline.value_and_slope(along(solution.z, direction))[0]
        curve = fit_curve(t, solved.moments, settings.kernel, width, working)
        return within_range(curve, held_at_ends(curve, settings), solution.problem.study)

    return Choice(direction, draw, freedom, Shrinkage.INACTIVE if freedom < 1 else Shrinkage.NONE)


def shrunk(solution: Solution, solved: Solved, unshrunk: Choice, weighed: Weighed) -> Choice:
    """The index and curve nearest to the posterior mean, unless the evidence is for the searched index after all."""
    problem, study, z, whitening = solution.problem, solved.study, solution.z, solution.whitening
    settings, evidence, families = problem.settings, weighed.evidence, weighed.families
    if searched_probability(weighed) > SEARCH_WINS:
        return unshrunk
    probabilities = normalised(families.log_posteriors())
    variation = evidence.centred(averaged(families.named, probabilities, study.n))
    starts = np.vstack([unshrunk.direction, families.leading @ whitening.backward.T])
    direction = nearest_direction(z, whitening, study.weights, variation, starts, settings.anchor)
    effect = evidence.level + variation

    def draw(t: Array, width: float | None) -> Curve:
        # The posterior mean is smoothed as an outcome would be. The intervals rest on the outcome itself.
        moments = replace(solved.moments, h1=solved.moments.scale * effect, h2=solved.moments.scale)
        curve = fit_curve(t, moments, settings.kernel, width, effect, treated=study.a > 0)
        values = np.clip(curve.values, effect.min(), effect.max())
        curve = replace(curve, moments=solved.moments, drawn=values, is_shrunk=True)
        return within_range(curve, values, problem.study)

    turn = 1.0 if direction @ solved.equation.direction >= 0 else -1.0
    return Choice(turn * direction, draw, 1 - probabilities["flat"], Shrinkage.WEAK)
