import numpy as np
import pytest

from itrstat._numerics.trees import Trees

TWO = {"roots": [0, 5], "column": [0, -1, 1, -1, -1, -1], "below": [1, 0, 3, 0, 0, 0], "value": [0.0, 1, 0.5, 2, 3, 10]}


def trees(**changes):
    return Trees(**{name: np.array(part) for name, part in (TWO | changes).items()})


@pytest.mark.parametrize("n", [0, 1, 256, 700])
def test_each_row_gets_the_sum_of_its_leaves(n):
    x = np.random.default_rng(0).normal(size=(n, 2)).round(1)
    np.testing.assert_array_equal(trees().sum_at(x), 10 + np.where(x[:, 0] <= 0, 1, np.where(x[:, 1] <= 0.5, 2, 3)))


@pytest.mark.parametrize(
    "change",
    [{"roots": [6]}, {"below": [1, 0, 2, 0, 0, 0]}, {"below": [5, 0, 3, 0, 0, 0]}, {"column": [2, -1, 1, -1, -1, -1]}],
)
def test_a_tree_that_leads_outside_or_in_a_circle_is_refused(change):
    with pytest.raises(ValueError, match="a tree has"):
        trees(**change).sum_at(np.zeros((1, 2)))
