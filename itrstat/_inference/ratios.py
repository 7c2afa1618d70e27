"""Differences and ratios of two arms' mean outcomes, and the ratios that rest on several endpoints."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from itrstat._base.types import Array
from itrstat._inference.wald import Columns, critical_value, errors_of, p_values
from itrstat._working.study import Study

STEP = 1e-6  # in a mean, for a central difference
LEAST_SURVIVAL = 1e-4  # that has a logarithm; the periods beyond it have next to no weight in a hazard ratio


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


# Each takes the [endpoint, population] means without and with the treatment, and gives a ratio's two sides.
def risks(untreated: Array, treated: Array) -> tuple[Array, Array]:
    """From the probability of being free of the event at the horizon."""
    return 1 - untreated[-1], 1 - treated[-1]


def average_hazards(untreated: Array, treated: Array) -> tuple[Array, Array]:
    """Of two patients, one in each arm, the chance that each has the first event (Kalbfleisch and Prentice 1981).

    For arm k that is the integral of S_0 S_1 dH_k, where H = -log S, up to the horizon. Within each period between the
    endpoints' times the hazards are taken to be proportional, so a constant hazard ratio is recovered exactly.
    """
    cumulative = -np.log(np.maximum([untreated, treated], LEAST_SURVIVAL))
    rises, both = np.diff(cumulative, axis=1, prepend=0), cumulative.sum(axis=0)
    first, second = (rises * np.exp(-both) * special.exprel(rises.sum(axis=0))).sum(axis=1)
    return first, second


def wins(untreated: Array, treated: Array) -> tuple[Array, Array]:
    """Of two patients, one in each arm, the chance that each has the higher level, with half of the ties.

    The endpoints are the probabilities of passing each level. The ratio is the win odds (Brunner, Vandemeulebroecke
    and Muetze 2021), which is that of Mann and Whitney's statistic.
    """
    at_level = -np.diff(untreated, axis=0, prepend=1, append=0)
    above = np.vstack([treated, np.zeros(treated.shape[1])])
    won = (at_level * (above - np.diff(treated, axis=0, prepend=1, append=0) / 2)).sum(axis=0)
    return 1 - won, won


SIDES: dict[str, Callable[[Array, Array], tuple[Array, Array]]] = {
    "risk": risks,
    "hazard": average_hazards,
    "win": wins,
}


def log_ratio_of(scale: str, endpoints: Sequence[PairedMeans]) -> tuple[Array, Array]:
    """On any scale, with its influence by the delta method. Where there is no ratio, it is NaN with no influence."""
    if scale not in SIDES:
        return endpoints[0].log_ratio(scale)
    means = np.array([[one.untreated for one in endpoints], [one.treated for one in endpoints]])
    sides = np.array(SIDES[scale](*means))
    influences = np.zeros((2, *endpoints[0].treated_influence.shape))
    for arm, k in np.ndindex(*means.shape[:2]):
        step = np.zeros(means.shape)
        step[arm, k] = STEP
        slopes = np.subtract(SIDES[scale](*(means + step)), SIDES[scale](*(means - step))) / (2 * STEP)
        influences += slopes[:, None] * (endpoints[k].treated_influence if arm else endpoints[k].untreated_influence)
    sides[sides < STEP] = 0.0  # as where an arm has no event
    return PairedMeans(*sides, *influences).log_ratio("ratio")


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
