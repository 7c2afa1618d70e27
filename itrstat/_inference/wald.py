"""Intervals and tests from an influence."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from itrstat._base.errors import listing
from itrstat._base.types import Array
from itrstat._numerics.threads import sum_blocks
from itrstat._numerics.tolerances import ROUNDING, TINY
from itrstat._numerics.whitening import inverse_root
from itrstat._working.study import Study

Columns = dict[str, Any]
SCALING_ROWS, LEAST_SCALE = 1000, 1e-30  # which only set a scale on which fourth powers cannot overflow


def degrees_of_freedom(study: Study) -> float:
    return np.inf if study.clusters is None else study.units - 1


def critical_value(level: float, dof: Array | float) -> Any:
    return special.ndtri((1 + level) / 2) if np.isinf(dof).all() else special.stdtrit(dof, (1 + level) / 2)


def effective_dof(study: Study, influence: Array) -> Array:
    """Satterthwaite's (1946) degrees of freedom for each column's variance, which are few where a few rows decide it.

    For the units' influences u, they are 2 (sum u^2)^2 / sum u^4.
    """

    def powers(rows: slice) -> Array:
        squares = (units[rows] / scale) ** 2
        return np.array([squares.sum(axis=0), np.einsum("ij,ij->j", squares, squares)])

    units = study.by_unit(influence)
    scale = np.maximum(np.abs(units[:SCALING_ROWS]).max(axis=0), LEAST_SCALE)
    second, fourth = sum_blocks(powers, len(units))
    return np.clip(2 * second**2 / np.maximum(fourth, TINY), 2, max(2, study.units - 1))


def p_values(estimate: Array, error: Array, dof: Array | float) -> Array:
    """Two-sided. An estimate that is zero by construction, with no error, gets 1."""
    z = np.divide(np.abs(estimate), error, out=np.where(estimate == 0, 0.0, np.inf), where=error > 0)
    return 2 * upper_tail(z, dof)


def interaction_p_value(estimate: Array, covariance: Array, used: Array, dof: Array) -> float:
    """Welch's (1951) test of equal means, which allows for groups whose variance is poorly known.

    With k groups, precisions w, and u = sum{(1 - w / sum w)^2 / dof} / (k^2 - 1), Wald's statistic over
    (k - 1) {1 + 2 (k - 2) u} is F on k - 1 and 1 / (3u) degrees of freedom.
    """
    if (count := int(used.sum())) < 2:
        return 1.0
    contrasts = np.eye(len(used))[used][1:] - np.eye(len(used))[used][0]
    root = inverse_root(contrasts @ covariance @ contrasts.T)
    precision = 1 / np.maximum(np.diag(covariance)[used], TINY)
    unsure = ((1 - precision / precision.sum()) ** 2 / dof[used]).sum() / (count**2 - 1)
    statistic = ((contrasts @ estimate @ root) ** 2).sum() / (count - 1) / (1 + 2 * (count - 2) * unsure)
    return float(special.fdtrc(count - 1, min(1 / (3 * unsure), dof[used].max()), statistic))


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


def clipped_bounds(columns: Columns, limit: float) -> Columns:
    """The table, with no interval or band beyond what the outcome allows."""
    bounds = [name for name in ("conf_low", "conf_high", "band_low", "band_high") if name in columns]
    return columns | {name: np.clip(columns[name], -limit, limit) for name in bounds}


def within_limits(columns: Columns, low: Array | float, high: Array | float) -> tuple[Columns, list[str]]:
    """The table with no estimate beyond what the outcome allows, and a note if one was.

    A doubly robust mean can pass that where a few rows carry great weight. Such an estimate is moved to the limit with
    its interval, which would otherwise shrink to a point there.
    """
    estimate = np.clip(columns["estimate"], low, high)
    moved = estimate - columns["estimate"]
    bounds = {name: np.clip(columns[name] + moved, low, high) for name in ("conf_low", "conf_high")}
    is_held = np.abs(moved) > rounding_of(low, high)
    return columns | bounds | {"estimate": estimate}, on_holding(columns["term"], is_held)


def rounding_of(low: Array | float, high: Array | float) -> Array:
    """By how much an estimate may pass a limit unremarked."""
    return ROUNDING * np.where(np.isfinite(high - low), high - low, 0.0)


def on_holding(names: Sequence[Any], is_held: Array) -> list[str]:
    note = (
        f"An estimate for {listing(np.array(names)[is_held])} passed what the outcome allows, and is held at that "
        "limit. It rests on too few patients to be trusted."
    )
    return [note] if is_held.any() else []


def greatest_effect(study: Study) -> float:
    return float(np.ptp(study.outcome.limits)) if len(study.outcome.limits) else np.inf


def value_limits(study: Study, charges: Array) -> tuple[float, float]:
    """Of a mean outcome, less any of the [arm] or [row, arm] `charges`."""
    low, high = study.outcome.limits if len(study.outcome.limits) else (-np.inf, np.inf)
    most, least = charges.max(axis=-1), charges.min(axis=-1)
    if charges.ndim == 1:
        return low - most, high - least
    return low - most[0] - study.mean(most - most[0]), high - least[0] - study.mean(least - least[0])


def possible_means(study: Study, names: Sequence[Any], untreated: Array, treated: Array) -> tuple[Columns, list[str]]:
    """Two arms' mean outcomes within what the outcome allows, and a note if one was not."""
    low, high = value_limits(study, np.zeros(1))
    means = np.clip([untreated, treated], low, high)
    is_held = (np.abs(means - [untreated, treated]) > rounding_of(low, high)).any(axis=0)
    return {"untreated": means[0], "treated": means[1]}, on_holding(names, is_held)


def wald_tests(
    study: Study, names: Sequence[str], estimate: Array, influence: Array, level: float
) -> tuple[Columns, Array]:
    """Intervals and p-values from an influence, and the covariance behind them."""
    covariance = study.covariance(influence)
    error, critical = errors_of(covariance), critical_value(level, degrees_of_freedom(study))
    return wald_columns(
        names, estimate, error, critical, p_value=p_values(estimate, error, degrees_of_freedom(study))
    ), covariance


def wald_intervals(
    study: Study, names: Sequence[Any], estimate: Array, covariance: Array, level: float, **more: Any
) -> Columns:
    return wald_columns(
        names, estimate, errors_of(covariance), critical_value(level, degrees_of_freedom(study)), **more
    )


def ratio_bounds(middle: Array, variance: Array, shared: Array, relative: float, critical: Any) -> tuple[Array, Array]:
    """Fieller's (1954) interval for ratios with one denominator, which is the whole line if that could be zero.

    It holds each d = bound - middle with d^2 <= critical^2 (variance - 2 d shared + d^2 relative).
    `variance` is the delta method's, `relative` is the denominator's squared relative error, and
    `shared` is the covariance of each ratio with that error.
    """
    lead, lean = 1 - critical**2 * relative, critical**2 * shared
    reach = np.sqrt(np.maximum(lean**2 + lead * critical**2 * variance, 0))
    bounded, lead = np.broadcast_to(lead > 0, middle.shape), np.maximum(lead, TINY)
    with np.errstate(over="ignore"):
        return np.where(bounded, middle - (lean + reach) / lead, -np.inf), np.where(
            bounded, middle + (reach - lean) / lead, np.inf
        )


def upper_tail(z: Array | float, dof: Array | float) -> Any:
    return special.ndtr(-z) if np.isinf(dof).all() else special.stdtr(dof, -z)
