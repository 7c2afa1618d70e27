"""The passes over broken lines, against NumPy's interpolation."""

import numpy as np
import pytest

from itrstat._hats import segment_sums, sum_of_lines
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
    expected = hats.swapaxes(1, 2) * weights @ hats / weights.sum()
    np.testing.assert_allclose(axes.gram(weights).products, expected, atol=1e-12)


def test_the_lines_are_the_hats_times_their_heights(case):
    axes, hats, values = case
    heights = np.random.default_rng(1).normal(size=(2, hats.shape[2], values.shape[1]))
    np.testing.assert_allclose(axes.on_rows(np.arange(2), heights), (hats @ heights).sum(axis=0), atol=1e-9)


def test_changing_a_columns_sign_mirrors_its_knots():
    columns = np.random.default_rng(0).lognormal(size=(1, 777))
    np.testing.assert_allclose(pooled_knots(-columns), -pooled_knots(columns)[:, ::-1])


def test_an_axis_that_names_no_column_is_refused():
    columns, picks, factors = np.zeros((2, 5)), np.array([[0, 1, 2]], dtype=np.intp), np.ones((1, 3))
    with pytest.raises(ValueError, match="no column"):
        segment_sums(columns, picks, factors, 0.0, 4, np.zeros((5, 1)))
    with pytest.raises(ValueError, match="no column"):
        sum_of_lines(columns, picks, factors, 0.0, np.zeros((1, 4, 1)))
