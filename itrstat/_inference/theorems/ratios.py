"""Intervals in the index's units. Whatever is measured in them is a ratio to the anchor's loading."""

from typing import Any

import numpy as np

from itrstat._base.types import Array
from itrstat._estimators.index.estimate import IndexEstimate
from itrstat._inference.wald import (
    Columns,
    critical_value,
    effective_dof,
    errors_of,
    p_values,
    ratio_bounds,
)

UNBOUNDED = "The anchor's part in the index cannot be told from 0, so intervals in the index's units are unbounded."


def widening(estimate: IndexEstimate) -> float:
    return estimate.equation.widening(estimate.study)


def fieller_bounds(
    estimate: IndexEstimate, direction: Array, moved: Array, middle: Array, influence: Array, critical: Any
) -> tuple[Array, Array]:
    """Bounds for statistics with this `influence`, whose scale is set by a `direction` with the influence `moved`."""
    anchor = estimate.whitening.forward[estimate.anchor]
    units, relative = (estimate.study.by_unit(part) for part in (influence, moved @ anchor / (anchor @ direction)))
    variance = np.einsum("ij,ij->j", units, units)
    return ratio_bounds(middle, variance, relative @ units, float(relative @ relative), critical * widening(estimate))


def coefficient_columns(estimate: IndexEstimate, direction: Array, moved: Array, level: float) -> tuple[Columns, Array]:
    """The table of a direction's coefficients, and their covariance."""
    study, anchor, forward = estimate.study, estimate.anchor, estimate.whitening.forward
    coef, influence = estimate.coef_and_influence(direction, moved)
    covariance, dof = study.covariance(influence), effective_dof(study, influence)
    critical = critical_value(level, dof)
    error, (low, high) = errors_of(covariance), fieller_bounds(estimate, direction, moved, coef, influence, critical)
    # A ratio is zero when its numerator is, and that test agrees with the interval.
    own_error = errors_of(forward @ study.covariance(moved) @ forward.T) * widening(estimate)
    p_value = np.where(np.isinf(low), 1.0, p_values(forward @ direction, own_error, dof))
    low[anchor], high[anchor], p_value[anchor] = 1.0, 1.0, np.nan
    left_out = ~estimate.whitening.varied
    coef[left_out], error[left_out], p_value[left_out] = 0.0, np.inf, 1.0
    low[left_out], high[left_out] = -np.inf, np.inf
    columns = {"estimate": coef, "std_error": error, "conf_low": low, "conf_high": high, "p_value": p_value}
    return {"term": list(study.names), **columns}, covariance
