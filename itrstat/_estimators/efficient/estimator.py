"""The paper's model by the efficient equation. On weak evidence, it is the one index nearest to a sum of terms."""

from dataclasses import replace
from functools import partial

import numpy as np

from itrstat._base.types import Array
from itrstat._estimators.efficient.inactive import shrink_inactive
from itrstat._estimators.efficient.solving import Solved, solve
from itrstat._estimators.efficient.tails import held_at_ends
from itrstat._estimators.estimate import Problem, itself
from itrstat._estimators.index.curve import Curve, fit_curve
from itrstat._estimators.index.direction import first_guess, shared_coordinates
from itrstat._estimators.index.estimate import IndexEstimate, Shrinkage
from itrstat._estimators.index.finish import Choice, Solution, finish
from itrstat._estimators.model import Model
from itrstat._estimators.search import USUAL, clear_chi_square
from itrstat._numerics.rows import along
from itrstat._numerics.tolerances import ROUNDING
from itrstat._numerics.whitening import unit
from itrstat._working.outliers import report_outliers, without_outliers
from itrstat._working.recoding import Recoding
from itrstat._working.study import Study


def estimate_efficient(problem: Problem, model: Model | None = None) -> IndexEstimate:
    """`model` is the sum of terms, if that has been fitted and clearly follows one index."""
    settings, recoding = problem.settings, Recoding.of(problem.study, problem.settings)
    given = recoding.study
    robust = replace(problem, study=without_outliers(given, settings.anchor), settings=recoding.settings)
    whitening, z = shared_coordinates(robust.study, problem.notes)
    solved = solve(robust, given.y, z, first_guess(robust, whitening, z, USUAL))
    solution = Solution(replace(problem, study=given), whitening, z, solved.equation, solved.baseline, robust.study.x)
    if settings.shrink and solved.equation.variation(given) < clear_chi_square(z.shape[1]):
        model = model or weak_model(problem, z @ solved.equation.direction)
        choice = shrunk(solution, solved, model, recoding.of_slopes(model.nearest.loadings))
    else:
        choice = searched(solution, solved)
    remarks = report_outliers(given, solved.study, problem.notes)
    choice = replace(choice, remarks=remarks, effect_limit=given.outcome.effect_limit)
    x = problem.study.x if robust.study.x is given.x else robust.study.x
    index = finish(
        replace(solution, problem=problem, whitening=recoding.undone(whitening), x=x), choice, solution.influence
    )
    return index if model is None else replace(index, find_model=partial(itself, model))


def weak_model(problem: Problem, t: Array) -> Model:
    """On the scale of differences, unless the user asked for one index of the ratio. `t` is the searched index."""
    scale = "relative" if problem.settings.scale == "relative" else "absolute"
    return replace(problem, settings=replace(problem.settings, scale=scale)).fit_model(partial(known, t)).on_all_rows()


def known(t: Array, z: Array, weights: Array, gradient: Array, is_first: bool) -> Array | None:
    """In place of another search, the index that has been found already."""
    if not is_first or len(t) != z.shape[1]:
        return None
    return np.linalg.lstsq(z @ z.T, z @ t, rcond=ROUNDING)[0]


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


def shrunk(solution: Solution, solved: Solved, model: Model, loadings: Array) -> Choice:
    """The index and curve nearest to the posterior mean."""
    problem, study = solution.problem, solved.study
    direction, effect = unit(solution.whitening.backward @ loadings), np.diff(model.on_all_rows().means)[:, 0]

    def draw(t: Array, width: float | None) -> Curve:
        # The posterior mean is smoothed as an outcome would be. The intervals rest on the outcome itself.
        moments = replace(solved.moments, h1=solved.moments.scale * effect, h2=solved.moments.scale)
        curve = fit_curve(t, moments, problem.settings.kernel, width, effect, treated=study.a > 0)
        values = np.clip(curve.values, effect.min(), effect.max())
        curve = replace(curve, moments=solved.moments, drawn=values, is_shrunk=True)
        return within_range(curve, values, problem.study)

    turn = 1.0 if direction @ solved.equation.direction >= 0 else -1.0
    return Choice(turn * direction, draw, model.effect.effect.terms[0].probability, Shrinkage.WEAK)
