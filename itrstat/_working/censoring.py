"""Turn censored times into an outcome with the right mean, which every estimator can then take as it is.

With G(s) the probability of being uncensored at s, and m(s) the mean outcome of those free of any event at s,

    Y* = [the outcome if it is known, else m(U)] / G(U-)  -  the sum over s < U of m(s) d(1 / G(s))

is unbiased if either G or m is right (Rubin and van der Laan 2007). Both are fitted within each arm.
"""

import numpy as np

from itrstat._base.types import Array
from itrstat._numerics.threads import stack_blocks
from itrstat._numerics.tolerances import EXACT
from itrstat._working.follow_up import FollowUp, TimeCells
from itrstat._working.hazards import baseline_hazard, fit_hazard
from itrstat._working.outcomes import FeaturesOf

LEAST_UNCENSORED = 0.02  # a floor on a fitted G. It leaves Y* unbiased if m is right.


def unbiased_outcome(follow_up: FollowUp, weights: Array, survival: FeaturesOf, censoring: FeaturesOf) -> Array:
    """Y* for the rows of one arm, by the formula at the top.

    With S(j) the probability of lasting through cell j, h_k the hazard of the event in cell k, and worth_k the mean
    outcome of an event there,

        m(j) = best - sum over k > j of S(k - 1) h_k (best - worth_k) / S(j)

    where `best` is the outcome of a patient who reaches the horizon, or has a competing event (Aalen and Johansen
    1978). In a cell the event comes first, then any competing one, and then the losses.
    """
    known, lost, is_plain = follow_up.observed, follow_up.lost, not censoring(slice(1)).size
    cells, cell, happened, competed, worth, best = TimeCells.of(follow_up, weights, grouped=not is_plain)
    lasting = fit_hazard(survival, cell, happened, weights, cells)
    spared = fit_hazard(survival, cell - happened, competed, weights, cells) if competed.any() else None
    staying = fit_hazard(censoring, cell - happened - competed, lost, weights, cells)

    def tables(rows: slice) -> tuple[Array, Array, Array]:
        """[row, cell]: m at the cell's end, and 1 / G and the sum at its start."""
        free = lasting.probabilities(rows)
        incidence = -np.diff(free)
        if spared is not None:
            of_competing = spared.probabilities(rows)
            free, incidence = free * of_competing, incidence * of_competing[:, :-1]
        shortfall = np.cumsum((incidence * (best - worth))[:, ::-1], axis=1)[:, ::-1]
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
    time = TimeCells.of(own, weights[arm], grouped=False)
    found[arm] = ~own.lost * weights[arm] / uncensored(time, weights[arm])[time.cell]
    return found


def uncensored(time: TimeCells, weights: Array) -> Array:
    """Kaplan and Meier's G at the start of each cell, and at the horizon."""
    ended = time.happened | time.competed
    lost = ~ended & (time.cell < time.cells)
    return np.exp(-np.r_[0, baseline_hazard(np.ones(len(lost)), time.cell - ended, lost, weights, time.cells)])
