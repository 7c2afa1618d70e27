"""Take the arms' mean outcome m(X) out of the outcome, for the equation of a shared index."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from itrstat._base.errors import NoCovariateError
from itrstat._base.types import Array
from itrstat._estimators.index.direction import NO_COVARIATE
from itrstat._estimators.model import Model
from itrstat._estimators.shared.loss import ArmsLoss, Patients, by_precision
from itrstat._terms.patterns import contrasts_of
from itrstat._working.fitted import WorkingFit
from itrstat._working.outliers import robust_residuals, without_outliers
from itrstat._working.ridge import RidgeFit, fit_ridge
from itrstat._working.study import Study

NEARLY_STRAIGHT = 0.9  # a squared correlation. What so straight a curve adds to the covariates lies in a few rows.


class Cleared(NamedTuple):
    loss: ArmsLoss
    y: Array  # with any heavy tails winsorised
    ridge: RidgeFit  # beyond any named baseline


def patients_of(given: Study, anchor: int | None, order: Array) -> Patients:
    """A covariate that one arm lacks still tells the others apart, so the arms are checked together."""
    pooled = without_outliers(replace(given, a=np.zeros(given.n)), anchor)
    study = with_baseline_columns(replace(pooled, a=given.a)).take(order)
    whitening, z = study.whitened(study.x)
    if not z.size:
        raise NoCovariateError(NO_COVARIATE)
    return Patients(study, whitening, z)


def with_baseline_columns(study: Study) -> Study:
    """A linear baseline's terms join the ridge's free ones, so that it serves every arm alike."""
    model = study.baseline
    new = [j for j, name in enumerate(model.names) if name not in study.covariate_names]
    if model.kind != "linear" or not new:
        return study
    return replace(study, covariates=np.hstack([study.covariates, model.columns[:, new]]))


def cleared(patients: Patients, order: Array, model: Model, named: WorkingFit | None) -> Cleared:
    """By the automatic baseline's ridge, beside the model's curves along its nearest index.

    Where those are clear, free columns leave room for their error and the index's. Otherwise they are taken out as they
    are, since free columns would fit noise, and bend m to their own advantage.
    """
    study, arm, nearest, weights = patients.study, patients.arm, model.nearest, model.weights[order]
    start = np.zeros(study.n) if named is None else named.fitted[order]
    t, each = nearest.score(study.x), np.arange(study.n)
    curves = np.array([spline.value_and_slope(t) for spline in nearest.splines])
    (own, slopes), columns = curves[arm, :, each].T, [arm[:, None] == np.arange(1, len(curves))]
    own = own - curves[:, 0].mean(axis=1)[arm]
    if model.is_clear:
        # Each column is a contrast of the arms, or together they would stand in for a term of m.
        columns += [contrasts_of(model.effect.shares)[arm] * t[:, None], patients.z * slopes[:, None], own]
        widest = curves[curves[:, 0].std(axis=1).argmax(), 0]
        if np.corrcoef(t, widest)[0, 1] ** 2 < NEARLY_STRAIGHT:  # the arms' mean follows that curve too
            study = replace(study, covariates=np.column_stack([study.covariates, t, widest]))

    def ridge_of(y: Array) -> RidgeFit:
        return fit_ridge(study, y - start - (0 if model.is_clear else own), np.column_stack(columns).astype(float))

    observed, ridge = model.study.y[order], ridge_of(study.y)
    noise = ridge.noise + (observed - study.y)
    robust = robust_residuals(noise, np.ones(study.n), study)
    y = observed if robust is noise else observed + (robust - noise)
    ridge = ridge if np.array_equal(y, study.y) else ridge_of(y)
    return Cleared(ArmsLoss(patients, by_precision(patients, weights, ridge.noise), y - start - ridge.fitted), y, ridge)
