"""What Propositions 2 and 3 share: a working model's coefficients with their sandwich covariance."""

from functools import partial

import numpy as np

from itrstat._core.estimate import Estimate
from itrstat._core.ridge import RidgeFit
from itrstat._core.working import ParametricFit, Sensitivity, linear_design
from itrstat._types import Array
from itrstat.inference._bootstrap import bootstrapped
from itrstat.inference._result import Result, wald_tests


def coefficients(estimate: Estimate, role: str) -> tuple[tuple[str, ...], Array, Array]:
    """Names, estimates and influence. The automatic baseline gives those of its best linear approximation."""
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


def working_model_result(
    estimate: Estimate, role: str, title: str, level: float, bootstrap: int, n_jobs: int | None
) -> Result:
    model = getattr(estimate.study, role)
    names, values, influence = coefficients(estimate, role)
    notes = (
        [] if names else [f"The {role} is {model.label}: it has no coefficients. Its values are in fit.intermediates."]
    )
    if model.kind == "auto":
        notes = ["The automatic baseline is not linear. These describe its best linear approximation."]
    terms = {"fitted": getattr(estimate, role).fitted.copy()}
    table, covariance = wald_tests(estimate.study, names, values, influence, level)
    result = Result(f"{title}: {model.label}", table, notes, covariance=covariance, influence=influence, terms=terms)
    return bootstrapped(result, estimate, partial(estimates_only, role), level, bootstrap, n_jobs)
