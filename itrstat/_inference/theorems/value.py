"""Theorem 3."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from itrstat._analysis.analysis import Analysis
from itrstat._analysis.paper_scores import PaperScores
from itrstat._base.options import LEVEL
from itrstat._base.types import Array
from itrstat._estimators.estimate import Estimate
from itrstat._estimators.index.estimate import IndexEstimate
from itrstat._inference.finding import Finding, which_fit
from itrstat._inference.theorems.coefficients import derivative_in_coefficients
from itrstat._inference.wald import (
    critical_value,
    degrees_of_freedom,
    errors_of,
    value_limits,
    wald_columns,
    within_limits,
)
from itrstat._numerics.threads import serial_blas


def value(analysis: Analysis, *, level: float = LEVEL) -> Finding:
    """Theorem 3: the value's influence is U_beta phi_beta + U_alpha phi_alpha + U_gamma phi_gamma + v_Q + v_0.

    v_0 is each row's own doubly robust score less the value, and v_Q is what estimating the curve adds.
    """
    estimate = analysis.index_estimate("Theorem 3")
    study, rule = estimate.study, own_rule(estimate)
    scores = PaperScores(estimate, estimate.fitted)
    (found, direct), (through, by_direction) = scores.linearise(rule), estimate.through_curve(scores.by_effect(rule))
    influence = (direct + through).influence(estimate.propensity, estimate.baseline)
    influence = estimate.with_direction(influence, by_direction)
    covariance, bias = study.covariance(influence), optimism(estimate)
    critical = critical_value(level, degrees_of_freedom(study))
    table = wald_columns(
        ["value"],
        found,
        errors_of(covariance),
        critical,
        found - bias,
        bias=bias,
        share_treated=study.population.mean(rule),
    )
    table, notes = within_limits(table, *value_limits(study, estimate.settings.charges(study.costs)))
    notes += which_fit(analysis)
    if not estimate.determined:
        notes.append("The direction is not determined, so this flatters the rule. See held_out_value.")
    terms = partial(theorem_terms, estimate, analysis.as_given)
    return Finding(
        "Value (Theorem 3)",
        table,
        notes,
        covariance=covariance,
        influence=influence,
        terms=terms,
        statistic=corrected_value,
    )


def own_rule(estimate: IndexEstimate) -> Array:
    return (estimate.settings.benefit(estimate.fitted, estimate.study.costs) > 0).astype(float)[:, None]


def optimism(estimate: IndexEstimate) -> Array:
    """Half of what the value loses when each row is taken out of the curve and the direction."""
    curve, scores = estimate.curve, PaperScores(estimate, estimate.fitted)
    left_out = curve.left_out - estimate.freedom * curve.following * curve.slopes * np.einsum(
        "ij,ij->i", estimate.z, estimate.direction_influence[estimate.own_rows]
    )
    other = (estimate.settings.benefit(left_out, estimate.study.costs) > 0)[:, None]
    return estimate.study.population.mean(scores.rows(own_rule(estimate)) - scores.rows(other)) / 2


def corrected_value(refitted: Estimate) -> Array:
    estimate = refitted.index
    return estimate.study.population.mean(PaperScores(estimate, estimate.fitted).rows(own_rule(estimate))) - optimism(
        estimate
    )


@serial_blas()
def theorem_terms(estimate: IndexEstimate, as_given: Callable[[Array], Array]) -> dict[str, Any]:
    study, rule, scores = estimate.study, own_rule(estimate), PaperScores(estimate, estimate.fitted)
    direct, (through, by_direction) = scores.linearise(rule)[1], estimate.through_curve(scores.by_effect(rule))
    both = direct + through
    parts = {
        "from_alpha": estimate.baseline.influence(both.by_mu),
        "from_gamma": estimate.propensity.influence(both.by_pi),
        "v_Q": through.own,
        "v_0": direct.own,
    }
    parts = {"from_beta": estimate.direction_influence @ by_direction} | {
        name: estimate.with_direction(part, 0 * by_direction) for name, part in parts.items()
    }
    rest = np.delete(estimate.whitening.backward, estimate.anchor, axis=1)
    rest = rest - np.outer(estimate.direction, estimate.direction @ rest)
    return {name: len(part) * as_given(part[:, 0]) for name, part in parts.items()} | {
        "U_beta": by_direction[:, 0] @ rest * estimate.loadings[estimate.anchor],
        "U_alpha": derivative_in_coefficients(estimate.baseline, both.by_mu)[0],
        "U_gamma": derivative_in_coefficients(estimate.propensity, both.by_pi)[0],
        "sigma2": study.n * study.covariance(np.sum(list(parts.values()), axis=0)).item(),
        "variances": {name: study.n * study.covariance(part).item() for name, part in parts.items()},
    }
