"""The compiled search for a tree, against trying every tree."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from itrstat._estimators.cards.cuts import Binned, round_cuts, roundest
from itrstat._estimators.cards.tree import best_tree, least_squares_leaves
from itrstat._numerics.pooling import POOL
from itrstat._trees import best_branches


def leaf(gains, rows):
    return gains[rows].sum(axis=0).max(initial=0) if rows.sum() >= POOL else -np.inf


def best_by_trying(binned, gains, rows, depth, penalty):
    found = [leaf(gains, rows)]
    for bins, cuts in zip(binned.bins, binned.cuts, strict=True) if depth else ():
        for cut in range(len(cuts)):
            sides = (
                best_by_trying(binned, gains, rows & side, depth - 1, penalty) for side in (bins <= cut, bins > cut)
            )
            found.append(sum(sides) - penalty)
    return max(found)


def worth(binned, gains, rows, tree, penalty):
    if tree is None:
        return leaf(gains, rows)
    above = binned.bins[tree.column] > tree.cut
    sides = ((~above, tree.below), (above, tree.above))
    return sum(worth(binned, gains, rows & side, branch, penalty) for side, branch in sides) - penalty


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(1, 3), st.sampled_from([1e-9, 0.5, 4.0]))
def test_no_tree_over_the_cuts_is_better(seed, depth, arms, penalty):
    rng = np.random.default_rng(seed)
    x, rows = rng.integers(0, [2, 3, 4], (120, 3)), np.ones(120, dtype=bool)
    binned, gains = Binned.of(x, [np.arange(1), np.arange(2), np.arange(3)]), rng.normal(size=(120, arms))
    found = worth(binned, gains, rows, best_tree(binned, gains, depth, penalty), penalty)
    assert found == pytest.approx(best_by_trying(binned, gains, rows, depth, penalty), abs=1e-9)


@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_no_regression_tree_over_the_cuts_fits_better(seed):
    rng = np.random.default_rng(seed)
    x, weights, y = rng.integers(0, [2, 3], (90, 2)), rng.uniform(0.5, 1.5, 90), rng.normal(size=(90, 2))
    binned, y = Binned.of(x, [np.arange(1), np.arange(2)]), y - np.average(y, 0, weights)

    def explained(leaves):
        totals = np.bincount(leaves, weights)
        if (totals[totals > 0] < 8).any():
            return -np.inf
        sums = np.array([np.bincount(leaves, weights * own)[totals > 0] for own in y.T])
        return (sums**2 / totals[totals > 0]).sum() - 1.5 * ((totals > 0).sum() - 1)

    answers = [np.zeros(90, bool), x[:, 0] > 0, x[:, 1] > 0, x[:, 1] > 1]
    best = max(explained(root + 2 * np.where(root, above, below)) for root, below, above in product(answers, repeat=3))
    assert explained(least_squares_leaves(binned, y, weights, 8, 1.5)) == pytest.approx(best)


def test_bins_beyond_their_sizes_are_refused():
    with pytest.raises(ValueError, match="do not match"):
        best_branches(np.full((1, 5), 3, np.uint8), np.array([3]), np.ones((5, 2)), 1, 0)


@pytest.mark.parametrize(
    ("low", "high", "cut"),
    [(57, 63, 60), (61, 68, 65), (61, 64, 62), (-0.3, 0.2, 0), (0.0021, 0.0029, 0.0025), (3, 4, 3)],
)
def test_a_cut_is_the_roundest_number_in_its_window(low, high, cut):
    assert roundest(low, high) == cut


@given(st.integers(0, 10**6), st.integers(20, 400), st.floats(-12, 12), st.integers(0, 3))
def test_each_cut_parts_the_patients_anew_and_leaves_a_pool(seed, n, power, decimals):
    column = np.random.default_rng(seed).lognormal(size=n).round(decimals) * 10**power
    below = np.searchsorted(np.sort(column), round_cuts(column), side="right")
    assert (np.diff(below) > 0).all()
    assert (np.minimum(below, n - below) >= POOL).all()
