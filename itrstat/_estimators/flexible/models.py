"""The flexible working models: boosted trees on top of a ridge, cross-fitted."""

import numpy as np
from scipy import special
from scipy.special import expit

from itrstat._base.errors import Note
from itrstat._base.types import Array
from itrstat._numerics.rows import weighted_gram
from itrstat._numerics.whitening import likeliest_penalty
from itrstat._working.boosting import Booster, import_lightgbm
from itrstat._working.fitted import WorkingFit
from itrstat._working.learners import FOLDS
from itrstat._working.outliers import clipped_standard
from itrstat._working.propensity import bounded, fit_propensity
from itrstat._working.ridge import fit_ridge
from itrstat._working.study import Settings, Study

LOGISTIC_PENALTIES = np.geomspace(1e-4, 1e2, 13)  # per unit of information: from no shrinkage to all, in half decades
NEWTON_STEPS = 6  # the trees mend what is left
INTERCEPT_PENALTY = 1e-8  # none, but for keeping the information invertible


def blend_folds(study: Study, settings: Settings) -> Array:
    return study.folds(FOLDS, settings.random("flexible"))


def fit_flexible_propensity(study: Study, settings: Settings, notes: list[Note]) -> WorkingFit:
    """A propensity that the user named is fitted as for any method, and so is one without covariates."""
    import_lightgbm()  # say what is missing before any work is done
    if not (study.propensity.is_default and study.covariate_names):
        return fit_propensity(study, settings, notes)
    folds = blend_folds(study, settings)
    logit = ridge_logit(study, folds)
    logit += Booster(study.covariates, folds).fit(study.a, study.weights, logit).out_of_fold
    return bounded(WorkingFit(expit(logit)), False, settings.clip, notes)


def ridge_logit(study: Study, folds: Array) -> Array:
    """Cross-fitted logistic regression, with the penalty that has the most evidence near a constant propensity."""
    design = np.column_stack([np.ones(study.n), clipped_standard(study, study.covariates)])
    share, logit = study.mean(study.a), np.empty(study.n)
    information = study.weights * share * (1 - share)
    columns, penalties = design[:, 1:], LOGISTIC_PENALTIES * information.sum()
    best = likeliest_penalty(
        study.weights * (study.a - share) @ columns, weighted_gram(columns, information), penalties
    )
    penalty = np.r_[INTERCEPT_PENALTY, np.full(columns.shape[1], best)]
    for held in (folds == fold for fold in np.unique(folds)):
        rows, a, weights = design[~held], study.a[~held], study.weights[~held]
        gamma = np.r_[special.logit(share), np.zeros(columns.shape[1])]
        for _ in range(NEWTON_STEPS):
            p = expit(rows @ gamma)
            step = np.linalg.solve(
                weighted_gram(rows, weights * p * (1 - p)) + np.diag(penalty),
                weights * (a - p) @ rows - penalty * gamma,
            )
            gamma += step / max(1.0, np.linalg.norm(step) / 2)
        logit[held] = design[held] @ gamma
    return logit


def flexible_baseline(study: Study, booster: Booster, effect: Array, *, is_rough: bool = False) -> Array:
    """The mean of the untreated outcome, learned from both arms once a guess at the `effect` is taken out."""
    ridge = fit_ridge(study, study.y - study.a * effect)
    return ridge.fitted + booster.fit(ridge.noise, study.weights, is_rough=is_rough).out_of_fold
