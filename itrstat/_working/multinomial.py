"""One logistic model of which of several arms a patient got."""

from functools import partial

import numpy as np
from scipy import linalg, special

from itrstat._base.types import Array
from itrstat._numerics.threads import stack_blocks, sum_blocks
from itrstat._working.fitted import linear_design
from itrstat._working.study import Study

MAX_STEPS, TOLERANCE = 25, 1e-8
MOST_LOG_ODDS = 30.0


def multinomial_chances(study: Study) -> Array:
    """[row, arm], by Newton's method. A trace of ridge keeps a level that lacks an arm from running off."""
    design, weights = linear_design(study, study.propensity.columns)[0], study.weights
    others, size = int(study.a.max()), design.shape[1]

    def chances(rows: slice, gamma: Array) -> Array:
        odds = np.clip(design[rows] @ gamma.T, -MOST_LOG_ODDS, MOST_LOG_ODDS)
        return special.softmax(np.column_stack([np.zeros(len(odds)), odds]), axis=1)

    def information_and_score(gamma: Array, rows: slice) -> Array:
        p, d, w = chances(rows, gamma)[:, 1:], design[rows], weights[rows, None]
        spread = (p[:, :, None] * d[:, None]).reshape(len(d), -1)
        information = linalg.block_diag(*np.split(spread.T @ (w * d), others)) - spread.T @ (w * spread)
        return np.vstack([information, (((study.a[rows, None] == 1 + np.arange(others)) - p).T @ (w * d)).ravel()])

    gamma, ridge = np.zeros((others, size)), 1e-9 * study.n
    for _ in range(MAX_STEPS):
        both = sum_blocks(partial(information_and_score, gamma), study.n)
        step = np.linalg.solve(both[:-1] + ridge * np.eye(gamma.size), both[-1] - ridge * gamma.ravel())
        gamma = gamma + step.reshape(others, size) / max(1.0, np.abs(step).max())
        if np.abs(step).max() < TOLERANCE:
            break
    return stack_blocks(lambda rows: chances(rows, gamma), study.n)
