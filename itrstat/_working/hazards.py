"""Proportional hazards on a grid of times, with a free baseline hazard and a ridge on the coefficients."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse, special
from scipy.linalg import lapack

from itrstat._base.types import Array
from itrstat._numerics.rows import weighted_gram
from itrstat._numerics.threads import some_rows, stack_blocks
from itrstat._numerics.tolerances import ROUNDING, TINY

PENALTIES = np.geomspace(1e-4, 1e3, 15)  # per event: from no shrinkage to no covariates, in half decades
NEWTON_STEPS, TOLERANCE = 20, 1e-3  # the last step's sd in the log hazard, which is far below its standard error
# A step is bounded by the row whose linear predictor it moves most, since a rare level can diverge unseen in their sd.
# Newton's method for a logit cycles only with steps of over 4.
LONGEST_STEP = 3.0
FITTING_ROWS = 30_000  # for the coefficients; the baseline hazard uses every row
MOST_LOG_RISK = 4.0  # about the median: a hazard 55 times the usual one is an extrapolation
MOST_EXPONENT = 30  # keeps a wild Newton step from overflowing
MOST_HAZARD = 300  # cumulative; the product of two such probabilities is still above the least float64
BASELINE_STEPS = 3  # of Newton's, each of which about squares an error that starts at a few per cent
NEARLY_ALL = 1 - 1e-15  # of those at risk, so that the last cell's hazard is finite


class Hazard(NamedTuple):
    """A row's probability of lasting through cell j is exp(-risk * cumulative[j])."""

    risk: Array
    cumulative: Array

    def probabilities(self, rows: slice) -> Array:
        """[row, cell]: of lasting to the start of each cell, and to the end of the last."""
        return np.exp(-np.minimum(np.outer(self.risk[rows], np.r_[0, self.cumulative]), MOST_HAZARD))


def at_risk(last: Array, values: Array, cells: int) -> Array:
    """For each cell, the sum of `values` over the rows whose `last` cell at risk is that or a later one."""
    if values.ndim == 1:
        by_cell = np.bincount(last + 1, values, cells + 2)
    else:
        rows = np.arange(len(last) + 1)
        by_cell = sparse.csc_array((np.ones(len(last)), last + 1, rows), shape=(cells + 2, len(last))) @ values
    return np.cumsum(by_cell[:0:-1], axis=0)[:0:-1]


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
    """Cumulative. In each cell it rises by the h that makes the cell's likelihood greatest, for any ties:

        sum over those who end of w phi(risk h) = h (sum over those who last of w risk)

    where phi(u) = u / (exp(u) - 1) (Kalbfleisch and Prentice 1973). Newton's method starts from the answer for equal
    risks, which is Kaplan and Meier's.
    """
    cell, own, weight = last[ends], risk[ends], weights[ends]
    present, exposure = (np.maximum(at_risk(last, own, cells), TINY) for own in (weights, weights * risk))
    ended = np.minimum(np.bincount(cell, weight, cells) / present, NEARLY_ALL)
    rise, lasting = -np.log1p(-ended) * present / exposure, exposure - np.bincount(cell, weight * own, cells)
    is_open = (ended > 0) & (lasting > ROUNDING * exposure)
    for _ in range(BASELINE_STEPS):
        u = own * rise[cell]
        share = unexpected(u)
        excess = np.bincount(cell, weight * share, cells) - rise * lasting
        slope = np.bincount(cell, weight * share * (1 - share - u), cells) - rise * lasting  # in log h
        rise[is_open] *= 1 - excess[is_open] / slope[is_open]
    return np.cumsum(rise)


def unexpected(u: Array) -> Array:
    """u / (exp(u) - 1): what an ending adds to the score, where the row's hazard over its cell was u."""
    return 1 / special.exprel(np.minimum(u, MOST_EXPONENT))


def grouped_gradient(x: Array, log_risk: Array, last: Array, ends: Array, weights: Array, cells: int) -> Array:
    """Of the likelihood of times that are known only by cell (Prentice and Gloeckler 1978).

    It is sum w x {ends phi(risk h_last) - risk L}, for the baseline hazard L of the cells that a row lasts through.
    Without ties it is about Cox's. With them, Breslow's would shrink the coefficients.
    """
    risk = np.exp(np.clip(log_risk, -MOST_EXPONENT, MOST_EXPONENT))
    cumulative = np.r_[0, baseline_hazard(risk, last, ends, weights, cells)]
    lasted, at_end = (cumulative[np.minimum(through, cells)] for through in (last + 1 - ends, last + 1))
    return (weights * (ends * unexpected(risk * (at_end - lasted)) - risk * lasted)) @ x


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


def ridge_evidence(gradient: Array, information: Array, penalties: Array) -> Array:
    """The log evidence for each ridge penalty against zero coefficients, for a log-likelihood taken as quadratic.

    With its gradient s and information I at zero, and a prior N(0, 1 / penalty) on each coefficient,

        2 log evidence = s' (I + penalty)^-1 s - log det(1 + I / penalty)        (MacKay 1992)

    Reflections make I tridiagonal and turn s to the first axis (Golub and Van Loan 2013, section 8.3.1). Eliminating
    from the last axis then gives both terms from the pivots, in a quarter of the time that eigenvectors take.
    """
    size = len(gradient)
    bordered = np.zeros((size + 2, size + 2), order="F")  # with a spare axis, as LAPACK's wrappers need two
    bordered[1:-1, 0], bordered[1:-1, 1:-1] = gradient, information
    diagonal, beside = lapack.dsytrd(bordered, lower=True, lwork=32 * len(bordered), overwrite_a=True)[1:3]
    pivots = np.array([lapack.dpttrf(diagonal[:0:-1] + penalty, beside[:0:-1])[0] for penalty in penalties])
    return (beside[0] ** 2 / pivots[:, -1] - np.log(pivots / penalties[:, None]).sum(axis=1)) / 2


def cox_coefficients(x: Array, last: Array, ends: Array, weights: Array, cells: int) -> Array:
    """By Newton's method with Breslow's information, under the penalty that has the most evidence near zero."""
    x, beta = x - x.mean(axis=0), np.zeros(x.shape[1])

    def derivatives() -> tuple[Array, Array]:
        given = x, x @ beta, last, ends, weights, cells
        return grouped_gradient(*given), partial_likelihood(*given)[1]

    gradient, information = derivatives()
    penalties = PENALTIES * (weights @ ends)
    penalty = penalties[np.argmax(ridge_evidence(gradient, information, penalties))]
    for _ in range(NEWTON_STEPS):
        step = np.linalg.solve(information + penalty * np.eye(len(beta)), gradient - penalty * beta)
        moves = x @ step
        beta += step / max(1.0, moves.std(), np.abs(moves).max() / LONGEST_STEP)
        if moves.std() < TOLERANCE:
            break
        gradient, information = derivatives()
    return beta
