"""The flexible method: the one model, with cross-fitted boosted trees on top of its propensity and its effect."""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from itrstat._base.errors import InputError, Note
from itrstat._base.types import Array
from itrstat._estimators.default import as_estimate
from itrstat._estimators.estimate import Estimate, Problem
from itrstat._estimators.model import Model
from itrstat._numerics.tolerances import TINY
from itrstat._numerics.trees import Trees, weighted_sum
from itrstat._working.assignment import fit_assignment
from itrstat._working.boosting import Booster, import_lightgbm
from itrstat._working.fitted import WorkingFit
from itrstat._working.learners import FOLDS
from itrstat._working.outliers import robust_residuals
from itrstat._working.propensity import bounded, fit_propensity
from itrstat._working.study import Settings, Study

# Of the normal prior on the trees' weight, which is centred on 0. The parts `modest` and `acic` of the benchmarks check
# both sides of that.
PRIOR_SD = 0.3


def boosting_folds(study: Study, settings: Settings) -> Array:
    return study.folds(FOLDS, settings.random("flexible"))


def fit_flexible_propensity(study: Study, settings: Settings, notes: list[Note]) -> WorkingFit:
    """A propensity that the user named is fitted as for any method, and so is one without covariates."""
    import_lightgbm()  # say what is missing before any work is done
    if not (study.propensity.is_default and study.covariate_names):
        return fit_propensity(study, settings, notes)
    logit = np.diff(fit_assignment(study).log_odds)[:, 0]
    logit += Booster(study.covariates, boosting_folds(study, settings)).fit(study.a, study.weights, logit).out_of_fold
    return bounded(WorkingFit(expit(logit)), False, settings.clip, notes)


def estimate_flexible(problem: Problem) -> Estimate:
    return as_estimate(problem, with_trees(problem.fit_model()), has_index=False)


def with_trees(model: Model) -> Model:
    """Boost the residuals for what is left of the prognosis, and then for what is left of each contrast of the arms."""
    if named := [name for name in ("anchor", "bandwidth", "start") if getattr(model.settings, name) is not None]:
        raise InputError(f'{named[0]}= belongs to a single index. Leave it out, or use method="efficient".')
    model = model.on_all_rows()
    study, fit, weights = model.study, model.effect, model.weights
    folds = boosting_folds(study, model.settings)
    booster = Booster(study.x, folds)
    residual = model.residual - (model.means - model.on_link)[np.arange(study.n), fit.arm]
    residual = robust_residuals(residual, np.ones(study.n), study)
    of_prognosis = booster if study.covariates is study.x else Booster(study.covariates, folds)
    residual = residual - of_prognosis.fit(residual, weights).out_of_fold
    curvature = weights * fit.own_squares
    return replace(model, trees=[boosted(study, booster, curvature, weights * residual * own) for own in fit.own.T])


def boosted(study: Study, booster: Booster, curvature: Array, gradient: Array) -> Trees:
    """Trees for the R-loss (Nie and Wager 2021), times the posterior mean of their weight out of fold, if positive."""
    found = booster.fit(gradient / curvature, curvature)
    held = found.out_of_fold - curvature @ found.out_of_fold / curvature.sum()
    size = curvature @ held**2
    noise = study.covariance(held * gradient) / max(size, TINY)
    weight = max(held @ gradient, 0.0) / max(size + noise / PRIOR_SD**2, TINY)
    trees = found.trees() if weight else []
    return weighted_sum(trees, weight / max(len(trees), 1))
