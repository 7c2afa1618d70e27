"""A working model's coefficients: their sandwich covariance, and the theorems' derivatives in them."""

from functools import partial

import numpy as np

from itrstat._analysis.analysis import Analysis
from itrstat._base.types import Array
from itrstat._estimators.estimate import Estimate
from itrstat._inference.finding import Finding
from itrstat._inference.wald import wald_tests
from itrstat._working.fitted import ParametricFit, Sensitivity, WorkingFit, linear_design
from itrstat._working.ridge import RidgeFit
from itrstat._working.study import ROLE_WORDS


def holder_of(estimate: Estimate, role: str) -> Estimate:
    """A sum of terms has no coefficients, so the automatic baseline is that of any fit on one index beside it."""
    is_summed = role == "baseline" and estimate.study.baseline.kind == "auto"
    return (estimate.index or estimate) if is_summed else estimate


def coefficients(estimate: Estimate, role: str) -> tuple[tuple[str, ...], Array, Array]:
    """Names, estimates and influence. The automatic baseline gives those of its best linear approximation."""
    estimate = holder_of(estimate, role)
    fit, study = getattr(estimate, role), estimate.study
    if isinstance(fit, ParametricFit):
        return fit.names, fit.coefficients, fit.parameter_influence()
    if not isinstance(fit, RidgeFit):
        return (), np.empty(0), np.empty((study.n, 0))
    design, to_user = linear_design(study, study.covariates)
    share = study.weights / study.n
    alpha = (share * fit.fitted) @ design  # the design is orthonormal
    influence = fit.influence(Sensitivity(design, share)) + design * (share * (fit.fitted - design @ alpha))[:, None]
    return ("Intercept", *study.covariate_names), to_user @ alpha, influence @ to_user.T


def estimates_only(role: str, estimate: Estimate) -> Array:
    return coefficients(estimate, role)[1]


def working_model_result(analysis: Analysis, role: str, title: str, level: float) -> Finding:
    estimate = analysis.estimate
    model = getattr(estimate.study, role)
    names, values, influence = coefficients(estimate, role)
    label = model.label
    if not names and model.kind not in ("known", "learner"):
        label = "boosted" if estimate.settings.method == "flexible" else "a sum of terms"
    notes = (
        []
        if names
        else [f"The {ROLE_WORDS[role]} is {label}: it has no coefficients. Its values are in fit.intermediates."]
    )
    if model.kind == "auto" and names:
        notes = ["The automatic untreated mean is not linear. These describe its best linear approximation."]
        if not estimate.is_one_curve:
            notes.append("It belongs to the fit on one index beside the rule, which the theorems describe.")
    if getattr(getattr(estimate, role), "has_offset", False):
        notes.append(
            "The evidence supported terms that are not linear. These are the coefficients of the linear part, given "
            'those. For a plain logistic regression, fit with propensity="logistic".'
        )
    terms = {"fitted": analysis.prepared.as_given(getattr(holder_of(estimate, role), role).fitted)}
    table, covariance = wald_tests(estimate.study, names, values, influence, level)
    return Finding(
        f"{title}: {label}", table, notes,
        covariance=covariance, influence=influence, terms=terms, statistic=partial(estimates_only, role),
    )  # fmt: skip


def derivative_in_coefficients(fit: WorkingFit, sensitivity: Sensitivity) -> Array:
    """[statistic, coefficient], in the user's units. A model with no coefficients has no columns."""
    if not isinstance(fit, ParametricFit):
        return np.empty((sensitivity.matrix.shape[1], 0))
    return np.linalg.solve(fit.to_user.T, fit.derivative(sensitivity)).T
