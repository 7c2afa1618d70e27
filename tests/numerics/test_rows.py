"""The passes over a matrix's rows against plain NumPy, on both sides of each limit of width and length."""

import numpy as np
import pytest

from itrstat import _narrow
from itrstat._numerics import rows

SHAPES = [(1, 1), (3, 2), (63, 5), (65, 24), (130, 25), (2 * rows.LONG_BLOCK + 7, 7), (20_000, 26)]
shapes = pytest.mark.parametrize(("n", "p"), SHAPES)


def close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-9)


@shapes
def test_sums_of_products(n, p):
    random = np.random.default_rng(n)
    x, other = random.normal(size=(n, p)), np.asfortranarray(random.normal(size=(n, 3)))
    weights, centre = random.normal(size=n), random.normal(size=p)
    close(rows.cross_products(x, other, weights), x.T * weights @ other)
    close(rows.weighted_gram(x, None), x.T @ x)
    for by_row in (weights, weights**2):
        close(rows.weighted_gram(x, by_row, centre), (x - centre).T * by_row @ (x - centre))
    close(rows.paired_dots(x, x[::-1]), (x * x[::-1]).sum(axis=1))


@shapes
def test_a_transformation_into_a_new_matrix_another_or_itself(n, p):
    random = np.random.default_rng(n)
    x, matrix = random.normal(size=(n, p)), random.normal(size=(p, p))
    scale, centre, before = random.normal(size=n), random.normal(size=p), random.normal(size=(n, 1))
    close(rows.transformed(x, matrix.T, centre=centre, scale=scale), scale[:, None] * (x - centre) @ matrix.T)
    close(rows.transformed(x, matrix[:, :1], out=before.copy(), adds=True), before + x @ matrix[:, :1])
    expected = x @ matrix
    rows.transformed(x, matrix, out=x)
    close(x, expected)


def test_a_row_has_the_same_digits_in_any_batch():
    random = np.random.default_rng(0)
    x, matrix = random.normal(size=(200, 9)), random.normal(size=(9, 6))
    np.testing.assert_array_equal(rows.transformed(x[67:70], matrix), rows.transformed(x, matrix)[67:70])


@shapes
def test_ranges_and_gathering(n, p):
    random = np.random.default_rng(n)
    x, order = random.normal(size=(n, p)), random.permutation(n)
    close(rows.column_ranges(x), (x.min(axis=0), x.max(axis=0)))
    close(rows.gathered(x, order), x[order])
    close(rows.gathered(x, order < 2), x[order < 2])


def test_shapes_that_differ_are_refused():
    x = np.ones((4, 3))
    with pytest.raises(ValueError, match="differ in shape"):
        _narrow.products(x, x[:3], None, None)
    with pytest.raises(ValueError, match="differ in shape"):
        _narrow.transform(x, np.ones((2, 3)), None, None, x, False)
    with pytest.raises(ValueError, match="too wide"):
        _narrow.products(np.ones((4, 25)), x, None, None)
