"""The best small tree.

With B_ik patient i's predicted benefit from arm k, and w_i their share of the patients, it maximises

    the sum over leaves of max_k {sum over the leaf of w_i B_ik}  -  penalty * splits

That is policy learning over trees (Zhou, Athey and Wager 2023), with the `Targets` in place of doubly robust
scores, which are far noisier. A split that changes nobody's arm gains nothing, so the penalty leaves it out.
"""

from typing import NamedTuple

import numpy as np

from itrstat._base.progress import tick
from itrstat._base.types import Array
from itrstat._estimators.cards.cuts import Binned
from itrstat._numerics.pooling import POOL
from itrstat._numerics.threads import some_rows
from itrstat._numerics.tolerances import TINY
from itrstat._trees import best_branches

# Depth 3 runs the search of depth 2 on each side of every cut, so it keeps to these many columns and rows.
DEEP_COLUMNS, DEEP_ROWS = 8, 10_000


class Split(NamedTuple):
    """Rows above the column's cut, counted among its cuts, go `above`. None is a leaf."""

    column: int
    cut: int
    below: "Split | None" = None
    above: "Split | None" = None


class Found(NamedTuple):
    worth: float
    tree: Split | None


def best_tree(binned: Binned, gains: Array, depth: int, penalty: float) -> Split | None:
    """`gains` is [row, arm but the control], and holds w_i B_ik."""
    values = np.column_stack([np.ones(len(gains)), gains])
    found = best_shallow_tree(binned, values, min(depth, 2), penalty).tree
    return found if depth < 3 else best_deep_tree(binned, values, penalty, columns_in(found))


def best_shallow_tree(binned: Binned, values: Array, depth: int, penalty: float) -> Found:
    """Of depth 1 or 2, exact over the cuts."""
    leaf = Found(values[:, 1:].sum(axis=0).max(initial=0), None)
    return best_of(
        leaf, *best_branches(binned.bins, binned.sizes, values, POOL, penalty if depth > 1 else np.inf), penalty
    )


def least_squares_leaves(binned: Binned, centred: Array, weights: Array, least: float, penalty: float) -> Array:
    """Each row's leaf, counted from 0, in the tree of depth 2 that best fits some centred [row, column] values."""
    values = weights[:, None] * np.column_stack([np.ones(len(weights)), centred])
    tree = best_of(
        Found(0.0, None), *best_branches(binned.bins, binned.sizes, values, least, penalty, True), penalty
    ).tree
    return np.unique(leaf_codes(tree, binned), return_inverse=True)[1]


def leaf_codes(tree: Split | None, binned: Binned) -> Array:
    """Each row's answers, as the digits of a binary number."""
    if tree is None:
        return np.zeros(binned.bins.shape[1], dtype=np.intp)
    is_above = binned.bins[tree.column] > tree.cut
    return is_above + 2 * np.where(is_above, leaf_codes(tree.above, binned), leaf_codes(tree.below, binned))


def best_of(leaf: Found, worths: Array, seconds: Array, penalty: float) -> Found:
    """A single leaf, or the best first split with its `best_branches`."""
    totals = worths.sum(axis=2) - penalty
    if totals.max(initial=-np.inf) <= leaf.worth:
        return leaf
    column, cut = map(int, np.unravel_index(totals.argmax(), totals.shape))
    sides = [None if second[0] < 0 else Split(*second) for second in seconds[column, cut].tolist()]
    return Found(totals.max(), Split(column, cut, *sides))


def best_deep_tree(binned: Binned, values: Array, penalty: float, needed: set[int]) -> Split | None:
    """Of depth 3, among the `needed` columns and those along which the gains vary most."""
    counts = np.maximum(binned.sums(values[:, 0]), TINY)
    centred = values[:, 1:] - values[:, 1:].mean(axis=0)
    spread = np.sum([(binned.sums(own) ** 2 / counts).sum(axis=(1, 2)) for own in centred.T], axis=0)
    spread[list(needed)] = np.inf
    kept, rows = np.sort(np.argsort(-spread, kind="stable")[:DEEP_COLUMNS]), some_rows(len(values), DEEP_ROWS)
    binned = Binned([binned.cuts[j] for j in kept], binned.bins[kept]).take(rows)
    values, penalty = np.ascontiguousarray(values[rows]), penalty * binned.bins.shape[1] / len(values)
    best = best_shallow_tree(binned, values, 2, penalty)
    for column, cuts in enumerate(binned.cuts):
        tick()
        for cut in range(len(cuts)):
            is_above = binned.bins[column] > cut
            if POOL <= is_above.sum() <= len(values) - POOL:
                below, above = (
                    best_shallow_tree(binned.take(side), values[side], 2, penalty) for side in (~is_above, is_above)
                )
                if (worth := below.worth + above.worth - penalty) > best.worth:
                    best = Found(worth, Split(column, cut, below.tree, above.tree))
    return renumbered(best.tree, kept)


def columns_in(tree: Split | None) -> set[int]:
    return set() if tree is None else {tree.column} | columns_in(tree.below) | columns_in(tree.above)


def renumbered(tree: Split | None, columns: Array) -> Split | None:
    if tree is None:
        return None
    return Split(int(columns[tree.column]), tree.cut, renumbered(tree.below, columns), renumbered(tree.above, columns))
