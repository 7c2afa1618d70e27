"""Turn censored times into an outcome with the right mean, which every estimator can then take as it is.

With G(s) the probability of being uncensored at s, and m(s) the mean outcome of those free of the event at s,

    Y* = [the outcome if it is known, else m(U)] / G(U-)  -  the sum over s < U of m(s) d(1 / G(s))

is unbiased if either G or m is right (Rubin and van der Laan 2007). Both are fitted within each arm.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from itrstat._base.types import Array
from itrstat._numerics.threads import stack_blocks
from itrstat._numerics.tolerances import EXACT, TINY
from itrstat._numerics.whitening import sorted_quantiles
from itrstat._working.features import ridge_features
from itrstat._working.hazards import baseline_hazard, fit_hazard
from itrstat._working.outliers import clipped_standard
from itrstat._working.study import FollowUp, Study

MOST_CELLS = 200  # of time, each with 0.5% of the events and losses. Without covariates, each time is its own cell.
LEAST_UNCENSORED = 0.02  # a floor on a fitted G. It leaves Y* unbiased if m is right.
MOST_HAZARD = 600  # cumulative; exp(-600) is still above the least float64
FeaturesOf = Callable[[Array | slice], Array]


class TimeCells(NamedTuple):
    """Time up to the horizon, cut into cells that each end on an event or a loss."""

    cells: int
    cell: Array  # in which each row ends; `cells` if it reaches the horizon
    happened: Array  # whether it ends in an event
    worth: Array  # the mean outcome of an event in each cell
    best: float  # the outcome of a patient who reaches the horizon

    @classmethod
    def of(cls, follow_up: FollowUp, weights: Array, grouped: bool) -> "TimeCells":
        time, reached = follow_up.time, follow_up.reached
        happened, edges = ~follow_up.lost & ~reached, np.unique(time[~reached])
        if len(edges) > MOST_CELLS and grouped:
            edges = np.unique(sorted_quantiles(np.sort(time[~reached]), np.linspace(0, 1, MOST_CELLS + 1)[1:]))
        count, cell = len(edges), np.where(reached, len(edges), np.searchsorted(edges, time))
        totals = np.bincount(cell[happened], (weights * follow_up.observed)[happened], count)
        worth = totals / np.maximum(np.bincount(cell[happened], weights[happened], count), TINY)
        return cls(count, cell, happened, worth, follow_up.horizon if follow_up.target == "mean" else 1.0)


def with_unbiased_outcome(study: Study) -> Study:
    if (follow_up := study.follow_up) is None:
        return study
    study = replace(study, y=follow_up.observed)
    y, (survival, censoring) = study.y.copy(), hazard_features(study)
    for rows in (np.flatnonzero(study.a == arm) for arm in np.unique(study.a[follow_up.lost])):
        y[rows] = unbiased_outcome(
            follow_up.take(rows), study.weights[rows], of_rows(survival, rows), of_rows(censoring, rows)
        )
    return replace(study, y=y)


def of_rows(columns: FeaturesOf, rows: Array) -> FeaturesOf:
    return lambda part: columns(rows[part])


def hazard_features(study: Study) -> tuple[FeaturesOf, FeaturesOf]:
    """The survival model has the baseline's covariates, and the censoring model those of both working models."""
    if study.baseline.kind != "linear":
        flexible = ridge_features(study)
        return (lambda rows: flexible(rows)[:, 1:],) * 2  # type: ignore[return-value]
    further = study.propensity.columns[:, : len(study.propensity.names)]
    survival, both = study.baseline.columns, np.hstack([study.baseline.columns, further])
    return clipped_standard(study, survival).__getitem__, clipped_standard(study, both).__getitem__


def unbiased_outcome(follow_up: FollowUp, weights: Array, survival: FeaturesOf, censoring: FeaturesOf) -> Array:
    """Y* for the rows of one arm, by the formula at the top.

    With S(j) the probability of lasting through cell j, and worth_k the mean outcome of an event in cell k,

        m(j) = best - sum over k > j of {S(k - 1) - S(k)} (best - worth_k) / S(j)

    where `best` is the outcome of a patient who reaches the horizon.
    """
    known, lost, is_plain = follow_up.observed, follow_up.lost, not censoring(slice(1)).size
    cells, cell, happened, worth, best = TimeCells.of(follow_up, weights, grouped=not is_plain)
    lasting = fit_hazard(survival, cell, happened, weights, cells)
    staying = fit_hazard(censoring, cell - happened, lost, weights, cells)  # in a cell, events come before losses

    def tables(rows: slice) -> tuple[Array, Array, Array]:
        """[row, cell]: m at the cell's end, and 1 / G and the sum at its start."""
        free = np.exp(-np.minimum(np.outer(lasting.risk[rows], np.r_[0, lasting.cumulative]), MOST_HAZARD))
        shortfall = np.cumsum((-np.diff(free) * (best - worth))[:, ::-1], axis=1)[:, ::-1]
        mean = best - np.c_[shortfall[:, 1:], np.zeros(len(free))] / free[:, 1:]
        most = -np.log(EXACT if is_plain else LEAST_UNCENSORED)
        inverse = np.exp(np.minimum(np.outer(staying.risk[rows], np.r_[0, staying.cumulative]), most))
        return mean, inverse, np.c_[np.zeros(len(free)), np.cumsum(mean * np.diff(inverse), axis=1)]

    def outcome(rows: slice) -> Array:
        (mean, inverse, total), own = tables(slice(1) if is_plain else rows), cell[rows]
        row = 0 if is_plain else np.arange(len(own))
        return (
            np.where(lost[rows], mean[row, np.minimum(own, cells - 1)], known[rows]) * inverse[row, own]
            - total[row, own]
        )

    return outcome(slice(None)) if is_plain else stack_blocks(outcome, len(known))


def complete_case_weights(follow_up: FollowUp, weights: Array, arm: Array) -> Array:
    """For one arm's rows whose outcome is known, w / G(U-) by Kaplan and Meier's G; for other rows, 0."""
    own, found = follow_up.take(arm), np.zeros(len(weights))
    cells, cell, happened, _, _ = TimeCells.of(own, weights[arm], grouped=False)
    staying = baseline_hazard(np.ones(len(cell)), cell - happened, own.lost, weights[arm], cells)
    found[arm] = ~own.lost * weights[arm] * np.exp(np.r_[0, staying][cell])
    return found
