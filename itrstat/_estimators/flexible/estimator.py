"""Cross-fit the index, a ridge and boosted trees, and blend them by their out-of-fold R-loss."""

from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import optimize

from itrstat._base.caching import cached_property
from itrstat._base.errors import InputError, NoCovariateError
from itrstat._base.types import Array
from itrstat._estimators.efficient.estimator import estimate_efficient
from itrstat._estimators.estimate import Estimate, Posterior, Problem
from itrstat._estimators.flexible.blend import Blend
from itrstat._estimators.flexible.models import blend_folds, flexible_baseline
from itrstat._estimators.index.estimate import Shrinkage
from itrstat._numerics.pooling import pooled_range
from itrstat._numerics.rows import weighted_gram
from itrstat._numerics.threads import in_threads
from itrstat._numerics.tolerances import ROUNDING, SINGULAR, TINY
from itrstat._numerics.trees import weighted_sum
from itrstat._working.boosting import Boosted, Booster
from itrstat._working.fitted import WorkingFit
from itrstat._working.moments import r_loss_terms
from itrstat._working.outliers import CLIPPED_AT, clipped_standard, report_outliers, robust_residuals, without_outliers
from itrstat._working.study import Study

PARTS = ("index", "ridge", "trees")
# The index already shrinks itself, so it is the first guess; a weight of 1 for another part is three standard
# deviations away. The parts `modest` and `acic` of the benchmarks check both sides of that.
PRIOR_WEIGHTS, PRIOR_SD = np.array([1.0, 0.0, 0.0]), 0.3
# As shares of the total weight: from no shrinkage to all, in half decades.
RIDGE_PENALTIES = np.geomspace(1e-3, 1e2, 11)


@dataclass(frozen=True, eq=False, kw_only=True)
class FlexibleEstimate(Estimate):
    blend: Blend
    default: Estimate  # the default method's, which is one of the blend's parts
    kind: ClassVar[str] = "blend"

    def effect(self, x: Array) -> Array:
        return self.blend.effect_of(x)

    @cached_property
    def fitted(self) -> Array:
        return self.effect(self.study.x)

    @cached_property
    def posterior(self) -> Posterior | None:
        """The default's. Whatever the trees and the ridge add to its mean counts as error."""
        return None if self.default.weigh is None else self.default.weigh(self.default, self.fitted)

    def describe(self) -> list[str]:
        propensity, baseline = self.study.propensity, self.study.baseline
        return [
            f"Method flexible; propensity {'boosted' if propensity.is_default else propensity.label}; "
            f"untreated mean {'boosted' if baseline.kind == 'auto' else baseline.label}."
        ]


class Loss(NamedTuple):
    """The R-loss of an effect g, which is sum(weights * (g - products / weights)^2), about the level."""

    level: float
    weights: Array
    products: Array

    @classmethod
    def of(cls, study: Study, pi: Array, mu: Array, guess: Array) -> "Loss":
        """Robinson's (1988) residual Y - E(Y | X) is Y - mu - pi g, with `guess` at the right level for g."""
        centred, outcome = study.a - pi, study.y - mu - study.a * guess
        shift = study.mean(centred * outcome) / study.mean(centred * study.a)
        weights, products = r_loss_terms(study, pi, outcome - study.a * shift + centred * (guess + shift))
        level = products.sum() / weights.sum()
        return cls(level, weights, products - weights * level)

    def boost(self, booster: Booster, *, is_rough: bool = False) -> Boosted:
        return booster.fit(self.products / self.weights, self.weights, is_rough=is_rough)


def estimate_flexible(problem: Problem) -> FlexibleEstimate:
    given, settings, pi = problem.study, problem.settings, problem.propensity.fitted
    if named := [name for name in ("anchor", "bandwidth", "start") if getattr(settings, name) is not None]:
        raise InputError(f'{named[0]}= belongs to a single index. Leave it out, or use method="efficient".')
    study, folds = without_outliers(given, None), blend_folds(given, settings)
    booster = Booster(study.x, folds)
    study, baseline, guess = clear_outcome(replace(problem, study=study), given.y, booster, folds)
    loss = Loss.of(study, pi, baseline.fitted, guess)

    default, index_out = cross_fit_index(replace(problem, study=study, named_baseline=baseline), folds)
    slopes, ridge_out = cross_fit_ridge(clipped_standard(study, study.x), loss, folds)
    boosted = loss.boost(booster)
    weights = blend_weights(study, loss, np.column_stack([index_out, ridge_out, boosted.out_of_fold]))
    of_index, of_ridge, of_trees = weights

    index, by_risk = default.index, default.by_risk
    whitening, trees = study.whitened(study.x)[0], boosted.trees() if of_trees else []
    blend = Blend(
        **vars(weighted_sum(trees, of_trees / max(len(trees), 1))),
        level=0.0,
        coef=index.loadings,
        centre=index.whitening.centre,
        grid=index.curve.grid,
        curve=(of_index if by_risk is None else 0.0) * index.curve.values,
        by_risk=None if by_risk is None else by_risk.times(of_index),
        slopes=of_ridge * slopes / whitening.scale,
        low=whitening.centre - CLIPPED_AT * whitening.scale,
        high=whitening.centre + CLIPPED_AT * whitening.scale,
        reach=np.inf,
    )
    level = loss.level - loss.weights @ blend.unbounded(study.x) / loss.weights.sum()
    shares = ", ".join(f"{weight:.2f} of the {part}" for weight, part in zip(weights, PARTS, strict=True))
    remarks = (f"The effect blends {shares}.", *report_outliers(given, study, problem.notes))
    blend = replace(blend, level=level, reach=pooled_range(given.observed))
    return FlexibleEstimate(
        study=given,
        settings=settings,
        propensity=problem.propensity,
        baseline=baseline,
        notes=tuple(problem.notes),
        remarks=remarks,
        blend=blend,
        default=default,
    )


def clear_outcome(problem: Problem, observed: Array, booster: Booster, folds: Array) -> tuple[Study, WorkingFit, Array]:
    """The study with its outcome winsorised, the baseline, and the guess at the effect that it was fitted around."""
    study, pi, named = problem.study, problem.propensity.fitted, problem.named_baseline
    wide = booster if study.covariates is study.x else Booster(study.covariates, folds)
    guess = np.zeros(study.n)
    mu = flexible_baseline(study, wide, guess, is_rough=True) if named is None else named.fitted
    loss = Loss.of(study, pi, mu, guess)
    guess = loss.level + loss.boost(booster, is_rough=True).out_of_fold
    noise = observed - mu - study.a * guess - (pi * (loss.level - guess) if named is None else 0)
    if (robust := robust_residuals(noise, np.ones(study.n), study)) is not noise:
        study = replace(study, y=observed + (robust - noise))
    return study, named or WorkingFit(flexible_baseline(study, wide, guess)), guess


def cross_fit_index(problem: Problem, folds: Array) -> tuple[Estimate, Array]:
    """The default estimator on all rows, and out of fold. A clear direction is where the folds start."""
    study = replace(problem.study, is_cleared=problem.study.baseline.kind == "auto")
    whole, out = estimate_efficient(replace(problem, study=study, notes=[])), np.empty(study.n)
    start = None if whole.index.shrinkage is Shrinkage.WEAK else tuple(whole.index.loadings)
    settings = replace(whole.refit_settings(), start=start, is_brief=whole.is_simple)

    def without(held: Array) -> Array:
        pi, mu = (WorkingFit(values[~held]) for values in (problem.propensity.fitted, problem.offset))
        try:
            part = estimate_efficient(Problem(study.take(~held), settings, pi, mu, []))
        except NoCovariateError:
            return np.zeros(held.sum())
        return part.effect(study.x[held]) - part.study.mean(part.fitted)

    masks = [folds == fold for fold in np.unique(folds)]
    for held, effect in zip(masks, in_threads(without, masks, study.x.size), strict=True):
        out[held] = effect
    return whole, out


def cross_fit_ridge(columns: Array, loss: Loss, folds: Array) -> tuple[Array, Array]:
    """The slopes on all rows, and the fit out of fold, at the penalty that does best there."""

    def slopes(rows: Array | slice) -> Array:
        weights, centred = loss.weights[rows], columns[rows] - np.average(columns[rows], 0, loss.weights[rows])
        values, vectors = np.linalg.eigh(weighted_gram(centred, weights))
        return vectors @ (
            (loss.products[rows] @ centred @ vectors)[:, None] / (values[:, None] + RIDGE_PENALTIES * weights.sum())
        )

    out = np.empty((len(columns), len(RIDGE_PENALTIES)))
    for held in (folds == fold for fold in np.unique(folds)):
        out[held] = columns[held] @ slopes(~held)
    best = np.argmin(loss.weights @ out**2 - 2 * loss.products @ out)
    return slopes(slice(None))[:, best], out[:, best]


def blend_weights(study: Study, loss: Loss, parts: Array) -> Array:
    """Non-negative weights with the least out-of-fold loss (Breiman 1996), pulled towards the index alone.

    They minimise (b'Gb - 2 b's) / noise + |b - PRIOR_WEIGHTS|^2 / PRIOR_SD^2, for the parts' Gram matrix G and sums s.
    """
    parts = parts - loss.weights @ parts / loss.weights.sum()
    gram, right = weighted_gram(parts, loss.weights), loss.products @ parts
    left = loss.products - loss.weights * (parts @ np.linalg.lstsq(gram, right, rcond=SINGULAR)[0])
    pull = max(
        np.trace(study.covariance(parts * left[:, None])) / max(np.trace(gram), TINY) / PRIOR_SD**2,
        ROUNDING * np.trace(gram),
        TINY,
    )
    root = np.linalg.cholesky(gram / pull + np.eye(len(gram)))
    return optimize.nnls(root.T, np.linalg.solve(root, right / pull + PRIOR_WEIGHTS))[0]
