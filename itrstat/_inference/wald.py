"""Intervals and tests from an influence."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from itrstat._base.types import Array
from itrstat._working.study import Study

Columns = dict[str, Any]


def degrees_of_freedom(study: Study) -> float:
    return np.inf if study.clusters is None else study.units - 1


def critical_value(level: float, dof: Array | float) -> Any:
    return special.ndtri((1 + level) / 2) if np.isinf(dof).all() else special.stdtrit(dof, (1 + level) / 2)


def p_values(estimate: Array, error: Array, study: Study) -> Array:
    """Two-sided. An estimate that is zero by construction, with no error, gets 1."""
    z = np.divide(np.abs(estimate), error, out=np.where(estimate == 0, 0.0, np.inf), where=error > 0)
    return 2 * (special.ndtr(-z) if study.clusters is None else special.stdtr(degrees_of_freedom(study), -z))


def errors_of(covariance: Array) -> Array:
    return np.sqrt(np.maximum(np.diag(covariance), 0))


def wald_columns(
    names: Sequence[Any],
    estimate: Array,
    error: Array,
    critical: Any,
    middle: Array | None = None,
    **more: Any,
) -> Columns:
    """Intervals are centred on `middle`, where that differs from the estimate."""
    middle = estimate if middle is None else middle
    bounds = {"conf_low": middle - critical * error, "conf_high": middle + critical * error}
    return {"term": list(names), "estimate": estimate, "std_error": error, **bounds, **more}


def wald_tests(
    study: Study, names: Sequence[str], estimate: Array, influence: Array, level: float
) -> tuple[Columns, Array]:
    """Intervals and p-values from an influence, and the covariance behind them."""
    covariance = study.covariance(influence)
    error, critical = errors_of(covariance), critical_value(level, degrees_of_freedom(study))
    return wald_columns(names, estimate, error, critical, p_value=p_values(estimate, error, study)), covariance
