"""Theorem 1."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from itrstat._analysis.analysis import Analysis
from itrstat._base.errors import listing
from itrstat._base.options import LEVEL
from itrstat._base.types import Array
from itrstat._estimators.estimate import Estimate
from itrstat._estimators.index.estimate import IndexEstimate, Shrinkage
from itrstat._inference.finding import Finding, index_caveats, which_fit
from itrstat._inference.theorems.coefficients import derivative_in_coefficients
from itrstat._inference.theorems.ratios import UNBOUNDED, coefficient_columns
from itrstat._numerics.threads import serial_blas


def index(analysis: Analysis, *, level: float = LEVEL) -> Finding:
    """Theorem 1: beta's covariance is B^-1 V1 B^-T / n.

    B is the equation's Jacobian, and V1 the variance of phi_beta + B_gamma phi_gamma + B_alpha phi_alpha, where the
    last two are the working models' influences.
    """
    estimate = analysis.index_estimate("Theorem 1", "Use inference.modifiers to learn which covariates matter")
    study, anchor = estimate.study, estimate.anchor
    coef, influence = estimate.coef_and_influence(estimate.unshrunk, estimate.direction_influence)
    notes = [
        *which_fit(analysis),
        f"The anchor is {study.names[anchor]}: its coefficient is fixed at 1, with no error and no test.",
        *index_caveats(estimate),
    ]
    table, covariance = coefficient_columns(estimate, estimate.unshrunk, estimate.direction_influence, level)
    if len(coef) == 1:
        del table["p_value"]
    if (is_left_out := ~estimate.whitening.varied).any():
        notes.append(
            f"The data say nothing of {listing(np.array(study.names)[is_left_out])}, which the index leaves out."
        )
    elif np.isinf(table["conf_low"]).any():
        notes.append(UNBOUNDED)
    table["bias"] = np.zeros(len(coef))
    if estimate.shrinkage is not Shrinkage.NONE:
        table |= {"estimate": estimate.coef, "bias": estimate.coef - coef}
        notes += estimate.shrinkage.in_words()
    terms = partial(theorem_terms if estimate.shared is None else shared_terms, estimate, analysis.as_given)
    return Finding(
        "Index (Theorem 1)",
        table,
        notes,
        covariance=covariance,
        influence=influence,
        terms=terms,
        statistic=unshrunk_coef,
    )


def unshrunk_coef(refitted: Estimate) -> Array:
    estimate = refitted.index
    loadings = estimate.whitening.forward @ estimate.unshrunk
    return loadings / loadings[estimate.anchor]


def papers_coordinates(estimate: IndexEstimate) -> tuple[Array, float]:
    """The covariates other than the anchor, at right angles to the direction; and the anchor's loading."""
    direction, rest = estimate.equation.direction, np.delete(estimate.whitening.backward, estimate.anchor, axis=1)
    return rest - np.outer(direction, direction @ rest), estimate.whitening.forward[estimate.anchor] @ direction


@serial_blas()
def shared_terms(estimate: IndexEstimate, as_given: Callable[[Array], Array]) -> dict[str, Any]:
    """The same parts for a shared index, on the rows of every arm. Its working models have no coefficients."""
    shared, study, (rest, anchor_loading) = estimate.shared.index, estimate.study.everyone, papers_coordinates(estimate)
    own, from_alpha = (part[shared.unsorted] @ rest for part in shared.equation.terms)
    parts = {"phi_beta": own, "from_gamma": np.zeros_like(own), "from_alpha": from_alpha}
    return {name: as_given(part) for name, part in parts.items()} | {
        "B": rest.T @ shared.equation.jacobian @ rest * anchor_loading / study.n,
        "B_gamma": np.empty((rest.shape[1], 0)),
        "B_alpha": np.empty((rest.shape[1], 0)),
        "V1": study.covariance(own + from_alpha) / study.n,
    }


@serial_blas()
def theorem_terms(estimate: IndexEstimate, as_given: Callable[[Array], Array]) -> dict[str, Any]:
    """The equation's parts in the paper's coordinates: the covariates other than the anchor."""
    study, (terms, jacobian) = estimate.study, estimate.equation.linearise()
    rest, anchor_loading = papers_coordinates(estimate)
    parts = {
        "phi_beta": terms.own @ rest,
        "from_gamma": estimate.propensity.influence(terms.by_pi) @ rest,
        "from_alpha": estimate.baseline.influence(terms.by_mu) @ rest,
    }
    return {name: as_given(part) for name, part in parts.items()} | {
        "B": rest.T @ jacobian @ rest * anchor_loading / study.n,
        "B_gamma": rest.T @ derivative_in_coefficients(estimate.propensity, terms.by_pi) / study.n,
        "B_alpha": rest.T @ derivative_in_coefficients(estimate.baseline, terms.by_mu) / study.n,
        "V1": study.covariance(np.sum(list(parts.values()), axis=0)) / study.n,
    }
