"""Proportional hazards on a grid of times, with a free baseline hazard and a ridge on the coefficients."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from itrstat._base.types import Array
from itrstat._numerics.threads import some_rows, stack_blocks
from itrstat._numerics.tolerances import TINY
from itrstat._numerics.whitening import likeliest_penalty
from itrstat._working.fitted import weighted_gram

PENALTIES = np.geomspace(1e-4, 1e3, 15)  # per event: from no shrinkage to no covariates, in half decades
NEWTON_STEPS, TOLERANCE = 20, 1e-3  # the last step's sd in the log hazard, which is far below its standard error
# A step is bounded by the row whose linear predictor it moves most, since a rare level can diverge unseen in their sd.
# Newton's method for a logit cycles only with steps of over 4.
LONGEST_STEP = 3.0
FITTING_ROWS = 30_000  # for the coefficients; the baseline hazard uses every row
MOST_LOG_RISK = 4.0  # about the median: a hazard 55 times the usual one is an extrapolation
MOST_EXPONENT = 30  # keeps a wild Newton step from overflowing
NEARLY_ALL = 1 - 1e-15  # of those at risk, so that the last cell's hazard is finite


class Hazard(NamedTuple):
    """A row's probability of lasting through cell j is exp(-risk * cumulative[j])."""

    risk: Array
    cumulative: Array


def at_risk(last: Array, values: Array, cells: int) -> Array:
    """For each cell, the sum of `values` over the rows whose `last` cell at risk is that or a later one."""
    member = sparse.csr_array((np.ones(len(last)), (last + 1, np.arange(len(last)))), shape=(cells + 2, len(last)))
    return np.cumsum((member @ values)[:0:-1], axis=0)[:0:-1]


def fit_hazard(
    features: Callable[[Array | slice], Array], last: Array, ends: Array, weights: Array, cells: int
) -> Hazard:
    """Cox's model, or with no features Kaplan and Meier's curve. `ends` is whether a row ends in its `last` cell."""
    rows = some_rows(len(last), FITTING_ROWS)
    sample, log_risk = features(rows), np.zeros(len(last))
    if sample.shape[1] and ends[rows].any():
        beta = cox_coefficients(sample, last[rows], ends[rows], weights[rows], cells)
        log_risk = stack_blocks(lambda part: features(part) @ beta, len(last))
    risk = np.exp(np.clip(log_risk - np.median(log_risk), -MOST_LOG_RISK, MOST_LOG_RISK))
    return Hazard(risk, baseline_hazard(risk, last, ends, weights, cells))


def baseline_hazard(risk: Array, last: Array, ends: Array, weights: Array, cells: int) -> Array:
    """Cumulative. With d_j ending of n_j at risk in cell j, it rises by -log(1 - d_j / n_j) over their mean risk."""
    ended = np.bincount(last[ends], weights[ends], cells)
    present, exposure = np.maximum(at_risk(last, np.column_stack([weights, weights * risk]), cells).T, TINY)
    return np.cumsum(-np.log1p(-np.minimum(ended / present, NEARLY_ALL)) * present / exposure)


def partial_likelihood(
    x: Array, log_risk: Array, last: Array, ends: Array, weights: Array, cells: int
) -> tuple[Array, Array]:
    """The gradient and the information of Breslow's partial likelihood (Cox 1972; Breslow 1974).

    With L the cumulative baseline hazard, and xbar_j the risk-weighted mean of x among those at risk in cell j:

        gradient = sum w {ends - exp(log_risk) L} x
        information = sum w exp(log_risk) L x x' - sum_j d_j xbar_j xbar_j'
    """
    ended = np.bincount(last[ends], weights[ends], cells)
    risk = weights * np.exp(np.clip(log_risk, -MOST_EXPONENT, MOST_EXPONENT))
    exposure = np.maximum(at_risk(last, risk, cells), TINY)
    expected = risk * np.r_[0, np.cumsum(ended / exposure)][np.minimum(last + 1, cells)]
    means = at_risk(last, x * risk[:, None], cells) / exposure[:, None]
    return (weights * ends - expected) @ x, weighted_gram(x, expected) - weighted_gram(means, ended)


def cox_coefficients(x: Array, last: Array, ends: Array, weights: Array, cells: int) -> Array:
    """By Newton's method, under the penalty that has the most evidence near zero."""
    x, ended = x - x.mean(axis=0), np.bincount(last[ends], weights[ends], cells)

    beta = np.zeros(x.shape[1])
    gradient, information = partial_likelihood(x, x @ beta, last, ends, weights, cells)
    penalty = likeliest_penalty(gradient, information, PENALTIES * ended.sum())
    for _ in range(NEWTON_STEPS):
        step = np.linalg.solve(information + penalty * np.eye(len(beta)), gradient - penalty * beta)
        moves = x @ step
        beta += step / max(1.0, moves.std(), np.abs(moves).max() / LONGEST_STEP)
        if moves.std() < TOLERANCE:
            break
        gradient, information = partial_likelihood(x, x @ beta, last, ends, weights, cells)
    return beta
