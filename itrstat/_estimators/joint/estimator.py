"""The default estimator for several arms: a sum of terms, on the scale that has the most evidence."""

from dataclasses import dataclass, replace

import numpy as np

from itrstat._base.caching import cached_property
from itrstat._base.errors import NoCovariateError, Note
from itrstat._base.types import Array
from itrstat._estimators.efficient.posterior import BETWEEN_FAMILIES
from itrstat._estimators.efficient.scales import LEAST_PROGNOSIS
from itrstat._estimators.index.direction import NO_COVARIATE
from itrstat._estimators.joint.arm_curves import ArmCurves
from itrstat._estimators.joint.finder import CLEAR, Finder
from itrstat._estimators.joint.loss import Patients, balancing_weights
from itrstat._estimators.joint.scales import Clearing, Weighed, weigh_scales
from itrstat._estimators.joint.sums import Sum
from itrstat._numerics.tolerances import ROUNDING
from itrstat._working.baseline import fit_named_baseline
from itrstat._working.links import link_of
from itrstat._working.outliers import report_outliers, without_outliers
from itrstat._working.prognosis import GRID_POINTS, ArmsPrognosis, fit_arms_prognosis, relative_variance
from itrstat._working.study import Settings, Study

DRAWS = 100  # from the posterior, whose squared errors are then smoothed over the patients


@dataclass(frozen=True, eq=False)
class JointFit:
    study: Study
    settings: Settings
    propensities: Array  # [row, arm]
    notes: list[Note]

    @cached_property
    def weights(self) -> Array:
        return balancing_weights(self.study, self.propensities)

    @cached_property
    def prognosis(self) -> ArmsPrognosis:
        return fit_arms_prognosis(self.study, self.weights, link_of(self.study, self.settings.scale))

    @cached_property
    def order(self) -> Array:
        """Of the rows, by arm."""
        return np.argsort(self.study.a, kind="stable")

    @cached_property
    def weighs_prognosis(self) -> bool:
        scale = self.settings.scale
        return scale == "relative" or (
            scale == "auto" and self.settings.averages and self.prognosis.evidence >= LEAST_PROGNOSIS
        )

    def standardised(self, score: Array) -> Array:
        return (score - self.prognosis.score.mean()) / (self.prognosis.score.std() or 1.0)

    def clearing(self) -> Clearing:
        # A covariate that one arm lacks still tells the others apart, so the arms are checked together.
        given, order = self.study, self.order
        pooled = without_outliers(replace(given, a=np.zeros(given.n)), self.settings.anchor)
        study = with_baseline_columns(replace(pooled, a=given.a)).take(order)
        whitening, z = study.whitened(study.x)
        if not z.size:
            raise NoCovariateError(NO_COVARIATE)
        weights, prognosis, risk, start = self.weights[order], None, np.zeros(given.n), np.zeros(given.n)
        if self.weighs_prognosis:
            prognosis = self.prognosis._replace(score=self.prognosis.score[order])
            risk = self.standardised(prognosis.score)
        if prognosis is not None and prognosis.prognosis.ratio:
            start = prognosis.on_rows(prognosis.prognosis.mean)
            weights = weights / relative_variance(prognosis.on_rows(prognosis.scale))
        if given.baseline.kind != "linear" and (named := fit_named_baseline(given, self.settings, self.notes)):
            start = named.fitted[order]
        return Clearing(Patients(study, whitening, z, risk), given.y[order], weights, start, prognosis)

    @cached_property
    def weighed(self) -> Weighed:
        return weigh_scales(self.clearing(), Finder(self.settings, alone=self.settings.shared_index is False))

    @property
    def patients(self) -> Patients:
        return self.weighed.clearing.patients

    @property
    def has_one_index(self) -> bool:
        """Whether there is clear evidence for one term that moves several arms, and none for another."""
        term, *others = self.weighed.found.terms
        return not others and term.direction is not None and term.arm is None and term.log_bayes_factor > CLEAR

    @property
    def remarks(self) -> tuple[str, ...]:
        return report_outliers(self.study.take(self.order), replace(self.patients.study, y=self.weighed.y), [])

    @cached_property
    def curves(self) -> ArmCurves:
        return self.curves_of(self.weighed.name, self.weighed.found)

    def constant_curves(self) -> ArmCurves:
        """The arms' weighted means, which is all that a fold can learn if no covariate varies."""
        study, (arm, p) = self.study, (self.study.a.astype(np.intp), self.study.x.shape[1])
        levels = np.bincount(arm, self.weights * study.y) / np.bincount(arm, self.weights)
        coefs, grids, curves = np.empty((0, p)), np.empty((0, 2)), np.empty((0, len(levels), 2))
        return ArmCurves(levels=levels - levels.mean(), centre=np.zeros(p), coefs=coefs, grids=grids, curves=curves)

    def curves_of(self, name: str, fitted: Sum) -> ArmCurves:
        whitening, terms = self.patients.whitening, [term for term in fitted.terms if term.direction is not None]
        coefs = np.reshape([whitening.forward @ term.direction for term in terms], (-1, len(whitening.centre)))
        found = ArmCurves(
            levels=fitted.levels,
            centre=whitening.centre,
            coefs=np.where(np.abs(coefs * whitening.scale) < ROUNDING, 0.0, coefs),
            grids=np.reshape([term.grid for term in terms], (-1, GRID_POINTS)),
            curves=np.reshape([term.curves for term in terms], (-1, len(fitted.levels), GRID_POINTS)),
        )
        by_risk = [term for term in fitted.terms if term.direction is None]
        if name == "absolute" and not by_risk:
            return found
        prognosis, scale, offsets = self.prognosis.prognosis, self.prognosis.scale, self.prognosis.offsets
        if name == "absolute":
            scale, offsets = np.ones_like(scale), np.zeros_like(offsets)
        for term in by_risk:
            at = self.standardised(prognosis.grid)
            offsets = offsets + scale * np.array([np.interp(at, term.grid, curve) for curve in term.curves])
        return replace(found, prognosis=prognosis, offsets=offsets, scale=scale)

    def squared_error(self, rows: Array, contrast: Array, fitted: Array) -> Array:
        """The posterior mean of (effect - fitted)^2 on some rows, for the effect that is a contrast of the arms.

        As in `efficient.posterior`, each term is taken to be there, and so is the likeliest one that was left out. The
        terms are drawn independently. Another scale's fit counts by its probability.
        """
        weighed, random, own = self.weighed, self.settings.random("posterior"), np.argsort(self.order)[rows]
        found, rest, scale = weighed.found, weighed.found.rest, weighed.clearing.scales[weighed.name]
        influence = (contrast / rest.totals)[self.patients.arm] * rest.weights * rest.residual
        s, level_variance = scale.multiplier[own], self.patients.study.covariance(influence)
        apart = contrast @ scale.offsets[:, own] + s * (contrast @ found.levels) - fitted
        draws = filter(None, [*(term.draws for term in found.terms), found.left_out])
        drawn = zip(*(one(DRAWS, random, own, contrast) for one in draws), strict=True)
        varying = sum((apart + s * sum(terms)) ** 2 for terms in drawn) / DRAWS
        for name, other in weighed.sums.items():
            if other is not found:
                effect = self.curves_of(name, other).deviations(self.study.x[rows]) @ contrast
                varying += weighed.probabilities[name] * (effect - fitted) ** 2
        return s**2 * level_variance + BETWEEN_FAMILIES * varying


def with_baseline_columns(study: Study) -> Study:
    """A linear baseline's terms join the ridge's free ones, so that it serves every arm alike."""
    model = study.baseline
    new = [j for j, name in enumerate(model.names) if name not in study.covariate_names]
    if model.kind != "linear" or not new:
        return study
    return replace(study, covariates=np.hstack([study.covariates, model.columns[:, new]]))
