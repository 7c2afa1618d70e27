"""The passes over broken lines, against NumPy's interpolation."""

import numpy as np
import pytest

from itrstat._hats import Hats
from itrstat._terms.axes import Axes, pooled_knots


@pytest.fixture(params=[1, 3, 8])
def case(request):
    """A skewed column and a tied one, over several chunks of rows; each row's hats; and some values."""
    rng, n = np.random.default_rng(0), 1303
    columns = np.array([rng.lognormal(size=n), rng.poisson(2, n)], dtype=float)
    axes = Axes.of(columns, pooled_knots(columns), [0, 1])
    hats = np.zeros((2, n, axes.knots.shape[1]))
    for j, knots in enumerate(map(np.unique, axes.knots)):
        hats[j, :, : len(knots)] = np.column_stack([np.interp(columns[j], knots, peak) for peak in np.eye(len(knots))])
    return axes, hats, rng.normal(size=(n, request.param))


def test_the_sums_are_those_of_each_hat(case):
    axes, hats, values = case
    np.testing.assert_allclose(axes.sums(values), hats.swapaxes(1, 2) @ values, atol=1e-9)


def test_the_gram_matrix_is_that_of_the_hats(case):
    axes, hats, values = case
    weights = values[:, 0] ** 2
    expected, (means, squares, with_next) = hats.swapaxes(1, 2) * weights @ hats, axes.gram(weights).swapaxes(0, 1)
    np.testing.assert_allclose(means, weights @ hats, atol=1e-9)
    np.testing.assert_allclose(squares, np.diagonal(expected, 0, 1, 2), atol=1e-9)
    np.testing.assert_allclose(with_next[:, :-1], np.diagonal(expected, 1, 1, 2), atol=1e-9)


def test_the_lines_are_the_hats_times_their_heights(case):
    axes, hats, values = case
    heights = np.random.default_rng(1).normal(size=(2, hats.shape[2], values.shape[1]))
    np.testing.assert_allclose(axes.on_rows(np.arange(2), heights), (hats @ heights).sum(axis=0), atol=1e-9)


def test_changing_a_columns_sign_mirrors_its_knots():
    columns = np.random.default_rng(0).lognormal(size=(1, 777))
    np.testing.assert_allclose(pooled_knots(-columns), -pooled_knots(columns)[:, ::-1])


def test_a_later_block_of_rows_is_read_from_where_it_starts(case):
    axes, hats, values = case
    np.testing.assert_allclose(
        axes.hats.sums(values[700:], 700), hats[:, 700:].swapaxes(1, 2) @ values[700:], atol=1e-9
    )


def test_columns_rows_and_axes_that_do_not_exist_are_refused():
    columns, picks, factors = np.zeros((3, 5)), np.array([[0, 1, 2]], dtype=np.intp), np.ones((1, 3))
    with pytest.raises(ValueError, match="no column"):
        Hats(columns[:2], picks, factors, 0.0, 4)
    hats = Hats(columns, picks, factors, 0.0, 4)
    with pytest.raises(ValueError, match="no such rows"):
        hats.sums(np.zeros((5, 1)), 1)
    with pytest.raises(ValueError, match="no such axis"):
        hats.lines(picks[0, 1:2], np.zeros((1, 4, 1)), 0, 5)
