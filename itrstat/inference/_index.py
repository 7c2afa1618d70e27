"""Theorem 1."""

from functools import partial
from typing import Any

import numpy as np

from itrstat._core.estimate import Estimate
from itrstat._core.threads import serial_blas
from itrstat._core.working import ParametricFit, Sensitivity, WorkingFit
from itrstat._fit import Fit
from itrstat._input.options import as_level
from itrstat._types import Array
from itrstat.inference._bootstrap import bootstrapped
from itrstat.inference._result import Result, errors_of, estimate_of, index_caveats, p_values, wald_tests

SHRUNK = (
    "Covariates that seem to play no part are shrunk towards 0. "
    "The index's intervals are centred on estimate - bias, the unshrunk fit."
)


@serial_blas()
def index(fit: Fit, *, level: float = 0.95, bootstrap: int = 0, n_jobs: int | None = None) -> Result:
    """Theorem 1: the index's coefficients beta, with their covariance.

    Parameters
    ----------
    fit : Fit
    level : float
    bootstrap : int
        If not 0, take errors and intervals from this many resamples of the rows (or clusters),
        each with a full refit.
    n_jobs : int, optional
        Workers for the bootstrap. The numbers do not depend on it.

    Returns
    -------
    Result
        One row for each covariate, in order. The anchor's is 1 with no error; its ``p_value``
        tests whether it plays a part. Where five or more covariates look idle, the estimates are
        shrunk, by ``bias``, and the intervals are not.
        ``terms`` holds ``B``, ``B_gamma``, ``B_alpha``, ``V1``,
        and V1's three parts for each row: ``phi_beta``, ``from_gamma`` and ``from_alpha``.
    """
    estimate, level = estimate_of(fit), as_level(level)
    study, anchor = estimate.study, estimate.anchor
    coef, influence = estimate.coef_and_influence(estimate.unshrunk, estimate.influence)
    notes = [f"The anchor is {study.names[anchor]}: its coefficient is fixed at 1.", *index_caveats(estimate)]
    table, covariance = wald_tests(study, study.names, coef, influence, level)
    if len(coef) == 1:
        del table["p_value"]
    else:
        own = study.covariance(estimate.influence @ estimate.whitening.forward[[anchor]].T)
        table["p_value"][anchor] = p_values(estimate.loadings[[anchor]], errors_of(own), study)[0]
    table["bias"] = np.zeros(len(coef))
    if estimate.freedom < 1:
        table |= {"estimate": estimate.coef, "bias": estimate.coef - coef}
        notes.append(SHRUNK)
    terms = partial(theorem_terms, estimate)
    result = Result("Index (Theorem 1)", table, notes, covariance=covariance, influence=influence, terms=terms)
    return bootstrapped(result, estimate, unshrunk_coef, level, bootstrap, n_jobs)


def unshrunk_coef(estimate: Estimate) -> Array:
    loadings = estimate.whitening.forward @ estimate.unshrunk
    return loadings / loadings[estimate.anchor]


def derivative_in_coefficients(fit: WorkingFit, sensitivity: Sensitivity) -> Array:
    """[statistic, coefficient], in the user's units. A model with no coefficients has no columns."""
    if not isinstance(fit, ParametricFit):
        return np.empty((sensitivity.matrix.shape[1], 0))
    return np.linalg.solve(fit.to_user.T, fit.derivative(sensitivity)).T


@serial_blas()
def theorem_terms(estimate: Estimate) -> dict[str, Any]:
    """The equation's parts in the paper's coordinates: the covariates other than the anchor."""
    study, direction = estimate.study, estimate.equation.direction
    terms, jacobian = estimate.equation.linearise()
    rest = np.delete(estimate.whitening.backward, estimate.anchor, axis=1)
    rest = rest - np.outer(direction, direction @ rest)
    anchor_loading = estimate.whitening.forward[estimate.anchor] @ direction
    parts = {
        "phi_beta": terms.own @ rest,
        "from_gamma": estimate.propensity.influence(terms.by_pi) @ rest,
        "from_alpha": estimate.baseline.influence(terms.by_mu) @ rest,
    }
    return parts | {
        "B": rest.T @ jacobian @ rest * anchor_loading / study.n,
        "B_gamma": rest.T @ derivative_in_coefficients(estimate.propensity, terms.by_pi) / study.n,
        "B_alpha": rest.T @ derivative_in_coefficients(estimate.baseline, terms.by_mu) / study.n,
        "V1": study.covariance(np.sum(list(parts.values()), axis=0)) / study.n,
    }
