"""One logistic model of which of several arms a patient got."""

from functools import partial

import numpy as np
from scipy import linalg

from itrstat._base.types import Array
from itrstat._numerics.rows import weighted_gram
from itrstat._numerics.threads import stack_blocks, sum_blocks
from itrstat._numerics.tolerances import ROUNDING
from itrstat._working.fitted import linear_design
from itrstat._working.study import Study

MAX_STEPS, TOLERANCE = 25, 1e-8  # Newton's method needs under ten, unless the arms are separated
MOST_LOG_ODDS = 30.0  # keeps a separated arm's propensity above zero


def multinomial_propensities(study: Study, start: Array | None = None) -> Array:
    """[row, arm], by Newton's method. A trace of ridge keeps a level that lacks an arm from running off.

    p_k = exp(X'gamma_k) / sum_l exp(X'gamma_l), with gamma_0 = 0
    gradient_k = sum w {1(A = k) - p_k} X        information_kl = sum w p_k {1(k = l) - p_l} X X'

    Whatever is not linear in the [row, arm] log odds that it is to `start` from stays as an offset.
    """
    design, weights = linear_design(study, study.propensity.columns)[0], study.weights
    others, size = int(study.a.max()), design.shape[1]
    offset = np.zeros((others, study.n)) if start is None else (start[:, 1:] - start[:, :1]).T
    offset = offset - (offset * weights) @ design / study.n @ design.T  # the design is orthonormal

    def propensities(rows: slice, gamma: Array) -> Array:
        odds = np.ones((1 + others, len(weights[rows])))
        np.exp((offset[:, rows] + gamma @ design[rows].T).clip(-MOST_LOG_ODDS, MOST_LOG_ODDS), out=odds[1:])
        return (odds / odds.sum(axis=0)).T

    def information_and_gradient(gamma: Array, rows: slice) -> Array:
        p, d, w = propensities(rows, gamma)[:, 1:], design[rows], weights[rows, None]
        if others == 1:
            information = weighted_gram(d, (w * p * (1 - p))[:, 0])
        else:
            spread = (p[:, :, None] * d[:, None]).reshape(len(d), -1)
            information = linalg.block_diag(*np.split(spread.T @ (w * d), others)) - spread.T @ (w * spread)
        return np.vstack([information, ((w * ((study.a[rows, None] == 1 + np.arange(others)) - p)).T @ d).ravel()])

    gamma, ridge = np.zeros((others, size)), ROUNDING * study.n
    for _ in range(MAX_STEPS):
        both = sum_blocks(partial(information_and_gradient, gamma), study.n)
        step = np.linalg.solve(both[:-1] + ridge * np.eye(gamma.size), both[-1] - ridge * gamma.ravel())
        gamma = gamma + step.reshape(others, size) / max(1.0, np.abs(step).max())
        if np.abs(step).max() < TOLERANCE:
            break
    return np.ascontiguousarray(stack_blocks(lambda rows: propensities(rows, gamma), study.n))
