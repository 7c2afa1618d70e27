"""The paper's equation for an index that several arms share, and each pair's curve along it.

    sum w Q_A'(t) {X - E(X | t)} {Y - m(X) - Q_A(t)} = 0

The curves Q_k average to zero over the arms, and w balances the arms. So this is the sum, over all pairs of arms, of
the equation for two. The paper's own equation has no slope as a weight; for it, each arm's mean slope stands in.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from itrstat._base.caching import cached_property
from itrstat._base.errors import EstimationError, Note
from itrstat._base.types import Array
from itrstat._estimators.efficient.equation import DOUBTFUL_ANGLE, MAX_LEVERAGE
from itrstat._estimators.efficient.solving import efficient_moments, robust_ridge
from itrstat._estimators.estimate import Problem
from itrstat._estimators.index.curve import fit_curve
from itrstat._estimators.index.direction import Guess, tangent_inverse
from itrstat._estimators.index.estimate import IndexEstimate, Shrinkage
from itrstat._estimators.index.finish import judge_direction, read_anchor
from itrstat._estimators.model import Model
from itrstat._estimators.search import RICH, SMOOTH, noise_chi_square
from itrstat._estimators.shared.clearing import Cleared, cleared, patients_of
from itrstat._estimators.shared.curves import LONGEST_STEP, SOLVED, STEPS, CurveFit
from itrstat._estimators.shared.loss import ArmsLoss, Patients
from itrstat._numerics.spline import choose_spline
from itrstat._numerics.whitening import unit
from itrstat._working.fitted import Sensitivity, WorkingFit
from itrstat._working.moments import Moments, r_loss_terms
from itrstat._working.ridge import fit_ridge
from itrstat._working.study import Study

# What each arm beyond two adds to the chi-square that a search of noise finds: a line's, twice over.
NOISE_PER_ARM = 2.0


@dataclass(frozen=True, eq=False)
class SharedEquation:
    """Its rows are in the order of their arms."""

    fit: CurveFit
    converged: bool
    baseline: WorkingFit
    is_papers: bool
    remedy: ClassVar[str] = "Try fewer covariates, or leave shared_index out."

    @classmethod
    def solve(cls, loss: ArmsLoss, start: Array, baseline: WorkingFit, is_papers: bool) -> "SharedEquation":
        found = cls(*CurveFit.along(loss, start).with_likeliest_prior().descended(), baseline, is_papers)
        return found.papers_root() if is_papers and len(start) > 1 else found

    def papers_root(self) -> "SharedEquation":
        """By Newton's method, from the default's solution."""
        found = self
        for _ in range(STEPS):
            fit = found.fit
            step = found.inverse @ ((fit.loss.weights * fit.residual) @ found.instruments)
            if np.sum(step * (fit.information(fit.efficient_instruments) @ step)) < SOLVED * fit.noise:
                return replace(found, converged=True)
            turned = unit(fit.direction + step / max(1.0, np.linalg.norm(step) / LONGEST_STEP))
            found = replace(found, fit=replace(fit, direction=turned))
        return replace(self, converged=False)

    @property
    def direction(self) -> Array:
        return self.fit.direction

    @cached_property
    def instruments(self) -> Array:
        if not self.is_papers:
            return self.fit.efficient_instruments
        loss = self.fit.loss
        return self.fit.instruments(replace(loss, left=self.fit.own[1]).levels[loss.patients.arm])

    @cached_property
    def jacobian(self) -> Array:
        return -self.fit.information(self.instruments)

    @cached_property
    def inverse(self) -> Array:
        return -tangent_inverse(self.jacobian, self.direction)

    @cached_property
    def terms(self) -> tuple[Array, Array]:
        """Each row's own, corrected for its leverage, and what fitting m adds.

        Fitting the propensities could only take from the variance, and is not counted.
        """
        fit, weights = self.fit, self.fit.loss.weights
        along = (fit.efficient_instruments @ self.inverse * self.instruments).sum(axis=1)
        leverage = np.clip(weights * (along + fit.curve_leverage()), 0, MAX_LEVERAGE)
        own = self.instruments * (weights * fit.residual / np.sqrt(1 - leverage))[:, None]
        return own, self.baseline.influence(Sensitivity(self.instruments, -weights))

    @cached_property
    def influence(self) -> Array:
        return np.add(*self.terms) @ self.inverse.T

    def variation(self, study: Study) -> float:
        """The chi-square for the curves against flat ones, unadjusted for the search. See `EfficientEquation`."""
        fit = self.fit
        curves = fit.loss.weights * fit.own[0]
        variance = max(fit.loss.patients.study.covariance(curves * fit.residual), np.sum((curves * fit.residual) ** 2))
        return float((curves @ fit.loss.residual) ** 2 / variance) if variance > 0 else 0.0

    @property
    def from_further_arms(self) -> float:
        """What their curves add to the chi-square of a search of noise."""
        return NOISE_PER_ARM * (len(self.fit.coefficients) - 2)

    def noise_variation(self, segments: int) -> float:
        return noise_chi_square(segments, len(self.direction)) + self.from_further_arms

    def widening(self, study: Study) -> float:
        """That of `EfficientEquation`, over the share of the Jacobian that is not the further curves' own noise."""
        if len(self.direction) == 1:
            return 1.0
        noise = self.noise_variation(SMOOTH)
        variation = max(self.variation(study), noise)
        return (1 + (noise / variation) ** 2) / (1 - self.from_further_arms / variation)

    def doubt(self, study: Study, influence: Array) -> str | None:
        if self.variation(study) < self.noise_variation(RICH if self.fit.is_wiggly else SMOOTH):
            return "too many other directions fit about as well"
        angle = np.sqrt(np.trace(study.covariance(influence)))
        if angle > DOUBTFUL_ANGLE:
            trend = '. The paper\'s equation needs curves with an overall trend, and method="efficient" does not'
            return f"its standard error is {np.degrees(np.arctan(angle)):.0f} degrees{trend if self.is_papers else ''}"
        return None


@dataclass(frozen=True, eq=False)
class SharedIndex:
    """The index that a model's arms share. Its rows are in the study's own order."""

    model: Model
    baseline: WorkingFit | None  # that the user named, unless it is linear
    is_rule_shrunk: bool  # whether the rule's index is the model's nearest, and not the equation's

    @cached_property
    def order(self) -> Array:
        """Of the rows, by arm."""
        return np.argsort(self.model.study.a, kind="stable")

    @cached_property
    def unsorted(self) -> Array:
        return np.argsort(self.order)

    @cached_property
    def patients(self) -> Patients:
        return patients_of(self.model.study, self.model.settings.anchor, self.order)

    @cached_property
    def cleared(self) -> Cleared:
        return cleared(self.patients, self.order, self.model, self.baseline)

    def whitened(self, loadings: Any) -> Array:
        return unit(self.patients.whitening.backward @ np.array(loadings))

    @cached_property
    def equation(self) -> SharedEquation:
        settings = self.model.settings
        start = self.whitened(self.model.nearest.loadings if settings.start is None else settings.start)
        return SharedEquation.solve(self.cleared.loss, start, self.cleared.ridge, settings.method == "paper")

    @cached_property
    def direction(self) -> Array:
        """The rule's, turned as the equation's is."""
        own, solved = self.whitened(self.model.nearest.loadings), self.equation.direction
        return own * (1.0 if own @ solved >= 0 else -1.0) if self.is_rule_shrunk else solved

    @cached_property
    def influence(self) -> Array:
        return self.equation.influence[self.unsorted]

    @cached_property
    def anchor(self) -> int:
        study, whitening = self.model.study, self.patients.whitening
        return read_anchor(study, self.model.settings, whitening, self.direction, study.covariance(self.influence))

    @cached_property
    def notes(self) -> list[Note]:
        """Why the direction is not to be trusted, if it is not."""
        notes: list[Note] = []
        judge_direction(self.model.study, self.equation, self.influence, notes)
        return notes

    @property
    def means(self) -> Array:
        """Each row's fitted outcome."""
        return self.model.study.y - self.equation.fit.residual[self.unsorted]

    @cached_property
    def variants(self) -> dict[str, tuple[Array, Array, bool]]:
        """Proposition 1: the direction, its influence and whether it converged, trusting one working model."""
        (loss, y, _), own, study = self.cleared, self.equation, self.patients.study
        balance = self.model.weights[self.order] / study.weights
        losses = {
            "propensity_only": (replace(loss, left=y - study.mean(y)), WorkingFit(np.zeros(study.n))),
            "baseline_only": (replace(loss, weights=loss.weights / balance), own.baseline),
        }
        solved = {
            name: SharedEquation.solve(changed, own.direction, baseline, own.is_papers)
            for name, (changed, baseline) in losses.items()
        }
        return {name: (one.direction, one.influence[self.unsorted], one.converged) for name, one in solved.items()}

    def along(self, problem: Problem, rows: Array, refit: Callable[[Study, int], IndexEstimate]) -> IndexEstimate:
        """Steps 5 and 6 for a pair of arms, which are those `rows`."""
        patients, study, settings, pi = self.patients, problem.study, problem.settings, problem.propensity.fitted
        whitening, z = patients.whitening, patients.z[self.unsorted[rows]]
        loading = whitening.forward[self.anchor] @ self.direction
        turn = 1.0 if loading > 0 else -1.0
        direction = turn * self.direction
        cleared = fit_ridge(study, study.y - problem.offset).noise
        guess = Guess(direction, choose_spline(z @ direction, *r_loss_terms(study, pi, cleared), 0), 0.0).terms(z)
        robust, ridge, mean_square = robust_ridge(study, study.y, problem.offset, guess)
        baseline, misfit = (ridge, 0.0) if problem.named_baseline is None else (problem.named_baseline, ridge.fitted)
        width = settings.width or (None if settings.bandwidth is None else settings.bandwidth * abs(loading))
        if settings.method == "paper":
            curve = fit_curve(
                guess.t, Moments.of(study, pi, baseline.fitted, study.weights), settings.kernel, width, None
            )
        else:
            moments = efficient_moments(robust, pi, baseline, mean_square + misfit**2)
            curve = fit_curve(guess.t, moments, settings.kernel, width, guess.curve)
        if not np.isfinite(curve.values).all():
            raise EstimationError(
                "The curve is undefined where one row holds nearly all the weight. Check the weights."
            )
        shrinkage = Shrinkage.INACTIVE if self.model.is_clear else Shrinkage.WEAK
        return IndexEstimate(
            study=study,
            settings=settings,
            propensity=problem.propensity,
            baseline=baseline,
            notes=tuple(self.notes),
            remarks=(),
            whitening=whitening,
            z=z,
            equation=self.equation,
            direction=direction,
            unshrunk=turn * self.equation.direction,
            freedom=1.0,
            shrinkage=shrinkage if self.is_rule_shrunk else Shrinkage.NONE,
            direction_influence=turn * self.influence,
            anchor=self.anchor,
            determined=not self.notes,
            curve=curve,
            effect_limit=study.outcome.effect_limit,
            is_winsorised=True,
            shared=Sharing(self, rows, refit),
        )


@dataclass(frozen=True, eq=False)
class Sharing:
    """How a pair's estimate stands to the index that it shares."""

    index: SharedIndex
    rows: Array  # of the pair, among all
    refit: Callable[[Study, int], IndexEstimate]  # the same pair's, given other rows of every arm and an anchor
