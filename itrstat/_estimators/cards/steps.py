"""An effect that moves in steps, as in a subgroup. One index cannot draw that corner, and a regression tree can."""

from itertools import combinations

import numpy as np

from itrstat._base.types import Array
from itrstat._estimators.cards.cuts import Binned
from itrstat._estimators.cards.tree import least_squares_leaves
from itrstat._numerics.pooling import POOL
from itrstat._numerics.tolerances import TINY

LEAST_LEAF = 0.05  # of the patients, so that a leaf's mean is near normal
MEAN_PRICE = 2  # of chi-square, for each mean that a split adds, as in Akaike's criterion


def weighed_steps(binned: Binned, scores: Array, predicted: Array, weights: Array) -> tuple[Array, float]:
    """A regression tree's means of the [row, arm] doubly robust scores, and its log odds against the `predicted`.

    Its log odds are (chi^2 - splits * price) / 2, where chi^2 is the fall in the scores' sum of squares over their
    variance. The price is what the best of all the cuts gains by chance. Each row of both has the mean 0.
    """
    n, means = len(scores), scores.shape[1] - 1
    price = 2 * np.log(binned.sizes.sum()) + MEAN_PRICE * means
    variance = max(weights**2 @ ((scores - predicted) ** 2).sum(axis=1) / n / means, TINY)
    leaf = least_squares_leaves(
        binned, scores - weights @ scores / n, weights, max(POOL, LEAST_LEAF * n), price * variance
    )
    if not (splits := leaf.max()):
        return predicted, -np.inf
    steps = pooled_leaves(leaf, scores, weights, np.log(n) * means * variance)
    fall, moves = weights @ ((scores - predicted) ** 2 - (scores - steps) ** 2).sum(axis=1), steps - predicted
    # The variance may be larger where the two differ, since a few heavy rows can make a leaf.
    there = ((weights * (moves * (scores - steps)).sum(axis=1)) ** 2).sum() / max(
        weights @ (moves**2).sum(axis=1), TINY
    )
    return steps, float(fall / max(variance, there) - splits * price) / 2


def pooled_leaves(leaf: Array, scores: Array, weights: Array, least: float) -> Array:
    """Each row's mean. Two leaves are one unless parting them explains the `least` sum of squares, by BIC."""
    while True:
        totals = np.bincount(leaf, weights)
        means = np.column_stack([np.bincount(leaf, weights * own) / totals for own in scores.T])
        apart = {
            (j, k): ((means[j] - means[k]) ** 2).sum() / (1 / totals[j] + 1 / totals[k])
            for j, k in combinations(range(len(totals)), 2)
        }
        if min(apart.values(), default=least) >= least:
            return means[leaf]
        kept, merged = min(apart, key=apart.__getitem__)
        leaf = np.unique(np.where(leaf == merged, kept, leaf), return_inverse=True)[1]
