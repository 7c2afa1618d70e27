"""What both methods share in finding the direction: the first guess, and the form of the answer."""

from dataclasses import dataclass, replace
from typing import ClassVar, Protocol

import numpy as np
from scipy import linalg

from itrstat._base.errors import NoCovariateError, Note
from itrstat._base.types import Array
from itrstat._estimators.estimate import Problem
from itrstat._estimators.search import FIRST_SUBSAMPLE, GROWTH, NEARLY_ALL, ROWS_PER_COVARIATE, Effort, search
from itrstat._numerics.rows import along, transformed
from itrstat._numerics.spline import Spline, choose_spline
from itrstat._numerics.tolerances import ROUNDING, SINGULAR, SLIGHT
from itrstat._numerics.whitening import Whitening, tangent_basis, unit
from itrstat._working.features import EffectTerms
from itrstat._working.fitted import WorkingFit
from itrstat._working.moments import Linearisation, Moments, r_loss_terms
from itrstat._working.outliers import one_arm_note
from itrstat._working.ridge import fit_ridge
from itrstat._working.study import Study

LEAST_OF_AN_ARM = 50  # rows in a subsample: a few for each of the spline's parameters
GUESS_TOLERANCE = 1e-3  # of a Newton step; the equation refines it
PROBING_ROWS = 20  # for each covariate, which nearly always show that it varies
NAMED_SHARE = 0.1  # of the largest part in a constant combination, for a covariate to be named
NO_COVARIATE = "No covariate varies within both arms, so no effect can be related to them. Use others."


class Root(Protocol):
    """The solution of an estimating equation for the unit direction."""

    remedy: ClassVar[str]  # where it was not solved

    @property
    def direction(self) -> Array: ...

    @property
    def converged(self) -> bool: ...

    def widening(self, study: Study) -> float:
        """What multiplies the critical value of an interval in the reported index's units."""

    def doubt(self, study: Study, influence: Array) -> str | None:
        """Why the data do not determine the direction, if they do not."""


class Equation(Root, Protocol):
    """Such an equation for two arms."""

    moments: Moments

    def linearise(self) -> tuple[Linearisation, Array]:
        """The equation's terms, and its Jacobian in the direction."""

    def resolve(self, moments: Moments) -> "Equation":
        """Solve again from here, with other moments."""


def direction_influence(equation: Equation, propensity: WorkingFit, baseline: WorkingFit) -> Array:
    """Theorem 1: -J^-1 times each row's term, to which fitting gamma and alpha have added theirs."""
    terms, jacobian = equation.linearise()
    total = terms.influence(propensity, baseline, in_place=True)
    return transformed(total, -tangent_inverse(jacobian, equation.direction).T, out=total)


def tangent_inverse(jacobian: Array, direction: Array) -> Array:
    """Invert within the sphere's tangent plane. A singular part gives huge errors, never zero ones."""
    plane = tangent_basis(direction)
    left, values, right = np.linalg.svd(plane.T @ jacobian @ plane)
    floor = SINGULAR * values.max(initial=0.0) or 1.0
    return plane @ (right.T / np.maximum(values, floor)) @ left.T @ plane.T


@dataclass(frozen=True, eq=False)
class Guess:
    direction: Array
    spline: Spline
    least_penalty: float  # for later splines, as a share of the total weight; 0 if the evidence is decisive

    def terms(self, z: Array) -> EffectTerms:
        t = along(z, self.direction)
        curve, slope = self.spline.value_and_slope(t)
        return EffectTerms(t, curve, slope, z, self.spline.low, self.spline.high)


def shared_coordinates(study: Study, notes: list[Note]) -> tuple[Whitening, Array]:
    """Whitened covariates, less any combination that is constant in one arm.

    The data say nothing of the effect along it, and the equation would send its coefficient to infinity.
    """
    whitening, z = study.whitened(study.x)
    if not z.size:
        raise NoCovariateError(NO_COVARIATE)
    lacking = []
    for arm in (study.a > 0, study.a == 0):
        rows = np.flatnonzero(arm)
        for some in (rows[: PROBING_ROWS * z.shape[1]], rows):  # what varies in a few rows varies in them all
            centred = z[some] - z[some].mean(axis=0)
            values, vectors = np.linalg.eigh(centred.T @ centred / len(rows))
            if values[0] >= ROUNDING:
                break
        lacking.append(vectors[:, values < ROUNDING])
    if not (lost := np.hstack(lacking)).size:
        return whitening, z
    pull = np.abs(whitening.forward @ lost).max(axis=1) * whitening.scale
    notes.append(one_arm_note(np.array(study.names)[pull > NAMED_SHARE * pull.max()]))
    kept = linalg.null_space(lost.T, rcond=SLIGHT)
    if not kept.size:
        raise NoCovariateError(NO_COVARIATE)
    return replace(whitening, forward=whitening.forward @ kept, backward=kept.T @ whitening.backward), z @ kept


def first_guess(problem: Problem, whitening: Whitening, z: Array, effort: Effort) -> Guess:
    """Search on a subsample, and on larger ones for as long as the evidence is not decisive.

    The outcome is first cleared of whatever the covariates predict beyond the named
    baseline, so a poor baseline does not hide the direction.
    """
    study, settings, pi = problem.study, problem.settings, problem.propensity.fitted
    offset = problem.offset
    random, size = settings.random("search"), max(FIRST_SUBSAMPLE, ROWS_PER_COVARIATE * z.shape[1])
    while True:
        whole = study.n <= NEARLY_ALL * size
        rows = slice(None) if whole else stratified_sample(study.a, size, random)
        part = study if isinstance(rows, slice) else study.take(rows)
        flat_fit = fit_ridge(part, part.y - offset[rows])
        weights, products = r_loss_terms(part, pi[rows], flat_fit.noise)
        if settings.start is None:
            direction, decisive = search(z[rows], whitening, weights, products, effort, random)
        else:
            direction, decisive = unit(whitening.backward @ np.array(settings.start)), True
        if decisive or whole:
            spline = choose_spline(z[rows] @ direction, weights, products, z.shape[1])
            direction, spline, _ = spline.descend(z[rows], direction, weights, products, GUESS_TOLERANCE)
            # On weak evidence, a direction and a curve would otherwise talk each other into fitting noise.
            return Guess(direction, spline, 0.0 if decisive else spline.penalty / weights.sum())
        size *= GROWTH


def stratified_sample(a: Array, size: int, random: np.random.Generator) -> Array:
    """Rows drawn in proportion from both arms, with enough from a rare one to fit a curve."""
    arms = [np.flatnonzero(a == arm) for arm in (0, 1)]
    counts = [min(len(arm), max(LEAST_OF_AN_ARM, size * len(arm) // len(a))) for arm in arms]
    return np.sort(np.concatenate([random.choice(r, k, replace=False) for r, k in zip(arms, counts, strict=True)]))
