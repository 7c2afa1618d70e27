"""Differences and ratios of two arms' mean outcomes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from itrstat._base.types import Array
from itrstat._inference.wald import Columns, critical_value, errors_of, p_values
from itrstat._working.study import Study


class PairedMeans(NamedTuple):
    """The mean outcomes without and with a treatment, in some populations, and their [row, population] influences."""

    untreated: Array
    treated: Array
    untreated_influence: Array
    treated_influence: Array

    def difference(self) -> tuple[Array, Array]:
        return self.treated - self.untreated, self.treated_influence - self.untreated_influence

    def has_ratio(self, scale: str) -> Array:
        """Whether both means are above 0, and for odds below 1."""
        means = np.array([self.untreated, self.treated])
        return (means.min(axis=0) > 0) & (means.max(axis=0) < (1 if scale == "odds" else np.inf))

    def log_ratio(self, scale: str) -> tuple[Array, Array]:
        """h(treated) - h(untreated), where h is log or logit, and its influence by the delta method.

        h' is 1 / m, or 1 / {m (1 - m)}. Where there is no ratio, the logarithm is NaN and its influence 0.
        """
        exists = self.has_ratio(scale)
        means = np.where(exists, [self.untreated, self.treated], 0.5)
        rest = 1 - means if scale == "odds" else 1.0
        (low, high), (at_low, at_high) = np.log(means / rest), np.where(exists, 1 / (means * rest), 0.0)
        return np.where(
            exists, high - low, np.nan
        ), self.treated_influence * at_high - self.untreated_influence * at_low


def is_probability(study: Study) -> bool:
    return study.outcome.is_probability


def ratio_columns(names: Sequence[Any], logs: Array, covariance: Array, level: float, dof: Any) -> Columns:
    """Ratios, with the interval and the test of their logarithms. One that does not exist has the interval 0 to inf."""
    error, ratio = errors_of(covariance), np.exp(logs)
    reach = critical_value(level, dof) * error
    with np.errstate(over="ignore"):
        low, high = np.exp(logs - reach), np.exp(logs + reach)
    return {
        "term": list(names),
        "estimate": ratio,
        "std_error": ratio * error,
        "conf_low": np.where(np.isnan(logs), 0.0, low),
        "conf_high": np.where(np.isnan(logs), np.inf, high),
        "p_value": p_values(np.nan_to_num(logs), error, dof),
    }
