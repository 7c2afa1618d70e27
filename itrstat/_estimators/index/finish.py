"""From a solved equation to an estimate: judge the direction, choose the anchor, and fit the curve."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from itrstat._base.caching import cached_property
from itrstat._base.errors import ConvergenceWarning, DiscreteIndexWarning, EstimationError, IdentificationWarning, Note
from itrstat._base.types import Array
from itrstat._estimators.estimate import Problem
from itrstat._estimators.index.curve import Curve
from itrstat._estimators.index.direction import Equation, Root, direction_influence
from itrstat._estimators.index.estimate import IndexEstimate, Shrinkage
from itrstat._numerics.rows import along
from itrstat._numerics.tolerances import EXACT, ROUNDING, TINY
from itrstat._numerics.whitening import Whitening
from itrstat._working.fitted import WorkingFit
from itrstat._working.study import Settings, Study

ANCHOR_Z = 2.576  # the two-sided 1% point: dividing by a coefficient less sure than this makes the others meaningless
FEW_VALUES = 20  # with so few, a window holds a value or two, and the curve is a table of means
ROWS_PER_VALUE = 4  # with fewer, values are distinct mostly because the study is small


@dataclass(frozen=True, eq=False)
class Solution:
    """An equation for the direction, solved, with the baseline that it used."""

    problem: Problem
    whitening: Whitening
    z: Array
    equation: Equation
    baseline: WorkingFit
    x: Array  # that z was made from, which may be winsorised

    @cached_property
    def influence(self) -> Array:
        return direction_influence(self.equation, self.problem.propensity, self.baseline)

    @cached_property
    def covariance(self) -> Array:
        return self.problem.study.covariance(self.influence)


@dataclass(frozen=True, eq=False)
class Choice:
    """The rule that an estimator makes of a solution."""

    direction: Array  # the equation's own, or one shrunk from it
    fit_curve: Callable[[Array, float | None], Curve]  # given the index, and any bandwidth that the user gave
    freedom: float = 1.0  # the share of the direction's degrees of freedom that shrinkage leaves
    shrinkage: Shrinkage = Shrinkage.NONE
    remarks: tuple[str, ...] = ()
    effect_limit: float = np.inf  # that no interval may pass


def choose_anchor(loadings: Array, covariance: Array, scale: Array) -> int:
    """The first covariate, or the strongest where the first cannot be told from zero."""
    loadings = np.where(np.abs(loadings) * scale > ROUNDING, loadings, 0.0)  # one that was left out has only rounding
    error = np.sqrt(np.maximum(np.diag(covariance), 0))
    z = np.abs(loadings) / np.maximum(error, EXACT * np.abs(loadings) + TINY)
    return 0 if z[0] > ANCHOR_Z else int(np.argmax(z))


def read_anchor(study: Study, settings: Settings, whitening: Whitening, direction: Array, covariance: Array) -> int:
    """The user's, or one that is chosen."""
    anchor, forward = settings.anchor, whitening.forward
    if anchor is None:
        anchor = choose_anchor(forward @ direction, forward @ covariance @ forward.T, whitening.scale)
    if abs(forward[anchor] @ direction) * whitening.scale[anchor] < EXACT:
        raise EstimationError(f"The anchor {study.names[anchor]!r} plays no part in the index. Name another anchor.")
    return anchor


def few_values(study: Study, curve: Curve) -> int:
    """How many values the index takes, if they are few or come from discrete covariates alone; else 0."""
    levels = 1 + int((np.diff(curve.smoother.sorted) > ROUNDING).sum())
    if levels <= min(FEW_VALUES, study.n // 2):
        return levels
    crowded = study.n >= ROWS_PER_VALUE * levels
    return levels if crowded and all(len(np.unique(column)) <= FEW_VALUES for column in study.x.T) else 0


def judge_direction(study: Study, equation: Root, influence: Array, notes: list[Note]) -> bool:
    """Whether the direction was solved for and is determined. If not, note why."""
    if not equation.converged:
        message = "The equation for the direction was not solved, so the index is only the solver's last try."
        notes.append(Note(ConvergenceWarning, f"{message} {equation.remedy}"))
    doubt = equation.doubt(study, influence) if len(equation.direction) > 1 else None
    if doubt:
        message = f"The data do not determine the direction: {doubt}. Do not interpret the coefficients."
        notes.append(Note(IdentificationWarning, message))
    return bool(equation.converged) and not doubt


def finish(solution: Solution, choice: Choice, influence: Array) -> IndexEstimate:
    """`influence` is the solution's."""
    problem, whitening, z, equation = solution.problem, solution.whitening, solution.z, solution.equation
    study, settings, notes = problem.study, problem.settings, problem.notes
    unshrunk, forward = equation.direction, whitening.forward
    direction = choice.direction
    determined = judge_direction(study, equation, influence, notes)
    loadings, width = forward @ direction, settings.width
    anchor = read_anchor(study, settings, whitening, direction, study.covariance(influence))
    if loadings[anchor] < 0:
        direction, unshrunk, influence = -direction, -unshrunk, np.negative(influence, out=influence)
    if width is None and settings.bandwidth is not None:
        width = settings.bandwidth * abs(loadings[anchor])
    curve = choice.fit_curve(along(z, direction), width)
    if not np.isfinite(curve.values).all():
        raise EstimationError("The curve is undefined where one row holds nearly all the weight. Check the weights.")
    if levels := few_values(study, curve):
        message = (
            f"The index takes only {levels:,} values. The rule is usable, but the intervals for the index, "
            "the curve and the roots assume a smooth curve of a continuous index, and do not hold."
        )
        notes.append(Note(DiscreteIndexWarning, message))
    return IndexEstimate(
        study=study,
        settings=settings,
        propensity=problem.propensity,
        baseline=solution.baseline,
        notes=tuple(notes),
        remarks=choice.remarks,
        whitening=whitening,
        z=z,
        equation=equation,
        direction=direction,
        unshrunk=unshrunk,
        freedom=choice.freedom,
        shrinkage=choice.shrinkage,
        direction_influence=influence,
        anchor=anchor,
        determined=determined,
        curve=curve,
        effect_limit=choice.effect_limit,
        is_winsorised=solution.x is not study.x,
    )
