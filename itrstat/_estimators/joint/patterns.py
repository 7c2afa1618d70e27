"""Ways in which the arms may differ along one index.

A pattern is a matrix L with a row for each arm. Arm k's deviation is sum_j L_kj b_j(X), for independent curves b_j
with one prior. Its columns are contrasts: they average to zero under the arms' shares, and are orthogonal under them.
Each is scaled so that the difference between two arms has at most the variance of one b_j.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from itrstat._base.types import Array

# Prior probabilities. One arm may stand apart, the arms may all move in proportion as doses do, or each may have a
# curve of its own. They are equal for want of a reason; the part `arms_tuning` of the benchmarks checks them.
ONE_ARM, IN_PROPORTION, FREE = 1 / 3, 1 / 3, 1 / 3
LEAST_HUB = 0.5  # of the mean arm's size: a smaller hub's noise would enter every comparison


class Pattern(NamedTuple):
    columns: Array
    log_prior: float
    arm: int | None = None  # that stands apart, if one does


def contrasts_of(shares: Array, without: Array | None = None) -> Array:
    """[arm, contrast]: all contrasts, with unit variance under the shares; or those orthogonal to some columns."""
    root = np.sqrt(shares)[:, None]
    taken = root if without is None else np.hstack([root, root * without])
    return linalg.null_space(taken.T) / root


def one_arm(shares: Array, arm: int) -> Pattern:
    return Pattern((np.eye(len(shares))[arm] - shares[arm])[:, None], np.log(ONE_ARM / len(shares)), arm)


def free(shares: Array) -> Pattern:
    """Independent curves, less their mean over the arms."""
    root = np.sqrt(shares)[:, None]
    vectors, sizes, _ = np.linalg.svd(root * (np.eye(len(shares)) - shares), full_matrices=False)
    return Pattern(vectors[:, :-1] * sizes[:-1] / root / np.sqrt(2), np.log(FREE))


def leading_contrast(scores: Array, contrasts: Array) -> tuple[Array, float]:
    """The unit combination of `contrasts` with the largest chi-square, and the log of what choosing it is charged.

    `scores` is [feature, contrast], with unit variance under the null. By Laplace's rule, fitting a direction among J
    contrasts costs (J - 1) / 2 log(1 + chi-square / J).
    """
    _, sizes, turn = np.linalg.svd(scores, full_matrices=False)
    count = contrasts.shape[1]
    return contrasts @ turn[0], (count - 1) / 2 * np.log1p(sizes[0] ** 2 / count)


def in_proportion(contrast: Array, log_charge: float) -> Pattern:
    return Pattern(contrast[:, None] / np.ptp(contrast), np.log(IN_PROPORTION) - log_charge)


def hub_of(deviations: Array, counts: Array) -> int:
    """The arm from which the others differ least variably, so that each difference is the likeliest to be simple."""
    apart = [(deviations - own[:, None]).std(axis=0).sum() for own in deviations.T]
    return int(np.argmin(np.where(counts >= LEAST_HUB * counts.mean(), apart, np.inf)))
