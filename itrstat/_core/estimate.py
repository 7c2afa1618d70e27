"""Run the stages in order: working models, direction, curve."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from itrstat._core.baseline import fit_named_baseline
from itrstat._core.curve import Curve, fit_curve
from itrstat._core.direction import Equation, direction_influence, first_guess, shared_coordinates
from itrstat._core.efficient import EfficientEquation, solve_efficient
from itrstat._core.moments import Moments
from itrstat._core.paper import PaperEquation
from itrstat._core.propensity import fit_propensity
from itrstat._core.ridge import fit_ridge
from itrstat._core.shrinkage import shrink
from itrstat._core.study import Settings, Study
from itrstat._core.threads import serial_blas, stack_blocks
from itrstat._core.whitening import Whitening, unit
from itrstat._core.working import WorkingFit
from itrstat._errors import (
    ConvergenceWarning,
    DiscreteIndexWarning,
    EstimationError,
    IdentificationWarning,
    Note,
)
from itrstat._types import Array

ANCHOR_Z = 2.576  # dividing by a coefficient less sure than this makes the others meaningless
FEW_VALUES = 20


@dataclass(frozen=True, eq=False)
class Estimate:
    """A fit in whitened coordinates. The index t = z @ direction has mean 0 and variance 1."""

    study: Study
    settings: Settings
    whitening: Whitening
    z: Array
    propensity: WorkingFit
    baseline: WorkingFit
    equation: Equation
    direction: Array  # turned so that the anchor's coefficient is positive
    unshrunk: Array  # the equation's own direction, turned likewise
    freedom: float  # the share of the direction's degrees of freedom that shrinkage leaves
    influence: Array  # of the unshrunk direction
    anchor: int
    determined: bool
    curve: Curve
    notes: tuple[Note, ...]

    @cached_property
    def loadings(self) -> Array:
        """t = (x - centre) @ loadings."""
        loadings = self.whitening.forward @ self.direction
        return np.where(np.abs(loadings * self.whitening.scale) < 1e-12, 0.0, loadings)  # shrunk all the way

    @cached_property
    def coef(self) -> Array:
        return self.loadings / self.loadings[self.anchor]

    def to_score(self, t: Array) -> Array:
        return t / self.loadings[self.anchor] + self.whitening.centre @ self.coef

    def from_score(self, score: Array) -> Array:
        return (score - self.whitening.centre @ self.coef) * self.loadings[self.anchor]

    def effect(self, x: Array) -> Array:
        return np.interp((x - self.whitening.centre) @ self.loadings, self.curve.grid, self.curve.values)

    def coef_and_influence(self, direction: Array, influence: Array) -> tuple[Array, Array]:
        """Carry a direction and its influence to the covariates' units, with the anchor at 1."""
        forward = self.whitening.forward
        loadings = forward @ direction
        coef = loadings / loadings[self.anchor]
        derivative = (forward - np.outer(coef, forward[self.anchor])) / loadings[self.anchor]
        return coef, stack_blocks(lambda rows: influence[rows] @ derivative.T, len(influence))

    def refit(self, study: Study, **changes: object) -> "Estimate":
        """The same analysis on other rows. A given bandwidth keeps its width against the index's spread."""
        settings = replace(self.settings, **changes)  # type: ignore[arg-type]
        width = None if settings.bandwidth is None else self.curve.bandwidth
        return estimate(study, settings, strict=False, width=width)


def choose_anchor(loadings: Array, covariance: Array) -> int:
    """The first covariate, or the strongest where the first cannot be told from zero."""
    error = np.sqrt(np.maximum(np.diag(covariance), 0))
    z = np.abs(loadings) / np.maximum(error, 1e-12 * np.abs(loadings) + 1e-300)
    return 0 if z[0] > ANCHOR_Z else int(np.argmax(z))


def few_values(study: Study, curve: Curve) -> int:
    """How many values the index takes, if they are few or come from discrete covariates alone; else 0."""
    levels = 1 + int((np.diff(curve.smoother.sorted) > 1e-9).sum())
    if levels <= min(FEW_VALUES, study.n // 2):
        return levels
    crowded = study.n >= 4 * levels
    return levels if crowded and all(len(np.unique(column)) <= FEW_VALUES for column in study.x.T) else 0


def judge_direction(study: Study, settings: Settings, equation: Equation, influence: Array, notes: list[Note]) -> bool:
    """Whether the direction was solved for and is determined. If not, note why."""
    if not equation.converged:
        message = "The equation for the direction was not solved, so the index is only the solver's last try."
        remedy = ' Use the default method="efficient".' if settings.method == "paper" else " Try fewer covariates."
        notes.append(Note(ConvergenceWarning, message + remedy))
    doubt = equation.doubt(study, influence) if len(equation.direction) > 1 else None
    if doubt:
        message = f"The data do not determine the direction: {doubt}. Do not interpret the coefficients."
        notes.append(Note(IdentificationWarning, message))
    return bool(equation.converged) and not doubt


@serial_blas()
def estimate(study: Study, settings: Settings, *, strict: bool = True, width: float | None = None) -> Estimate:
    notes: list[Note] = []
    if np.ptp(study.a) == 0:
        raise EstimationError("These rows hold one arm only. More data are needed.")
    propensity = fit_propensity(study, settings, notes, strict=strict)
    whitening, z = shared_coordinates(study, notes)
    if not z.size:
        raise EstimationError("No covariate varies within both arms, so no effect can be related to them. Use others.")
    named, pi = fit_named_baseline(study, settings, notes), propensity.fitted
    guess = first_guess(study, settings, whitening, z, pi, np.zeros(study.n) if named is None else named.fitted)

    equation: Equation
    if settings.method == "efficient":
        equation, baseline, moments = solve_efficient(study, z, pi, named, guess)
    else:
        baseline = named or fit_ridge(study, study.y, guess.terms(z))
        moments = Moments.of(study, pi, baseline.fitted, study.weights)
        if settings.start is None:
            starts = [guess.direction, unit(moments.residual(moments.average_effect()) @ z)]
        else:
            starts = [unit(whitening.backward @ np.array(settings.start))]
        equation = PaperEquation.solve(z, moments, settings.kernel, starts)

    unshrunk, influence = equation.direction, direction_influence(equation, propensity, baseline)
    determined = judge_direction(study, settings, equation, influence, notes)

    forward, covariance, anchor = whitening.forward, study.covariance(influence), settings.anchor
    direction, freedom, working = unshrunk, 1.0, None
    if isinstance(equation, EfficientEquation):
        direction, freedom = shrink(equation, whitening, covariance, anchor)
        working = equation.spline.value_and_slope(z @ direction)[0]
    loadings = forward @ direction
    if anchor is None:
        anchor = choose_anchor(loadings, forward @ covariance @ forward.T)
    if abs(loadings[anchor]) * whitening.scale[anchor] < 1e-12:
        raise EstimationError(f"The anchor {study.names[anchor]!r} plays no part in the index. Name another anchor.")
    if loadings[anchor] < 0:
        direction, unshrunk, influence = -direction, -unshrunk, np.negative(influence, out=influence)
    if width is None and settings.bandwidth is not None:
        width = settings.bandwidth * abs(loadings[anchor])
    curve = fit_curve(z @ direction, moments, settings.kernel, width, working)
    if not np.isfinite(curve.values).all():
        raise EstimationError("The curve is undefined where one row holds nearly all the weight. Check the weights.")
    if levels := few_values(study, curve):
        message = (
            f"The index takes only {levels:,} values. The rule is usable, but the intervals for the index, "
            "the curve and the roots assume a smooth curve of a continuous index, and do not hold."
        )
        notes.append(Note(DiscreteIndexWarning, message))
    return Estimate(
        study,
        settings,
        whitening,
        z,
        propensity,
        baseline,
        equation,
        direction,
        unshrunk,
        freedom,
        influence,
        anchor,
        determined,
        curve,
        tuple(notes),
    )
