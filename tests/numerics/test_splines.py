"""The compiled splines against scipy and plain NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize
from scipy.interpolate import BSpline, PPoly

from itrstat import _search, _splines
from itrstat._numerics.spline import interpolated, value_and_slope
from itrstat._working.features import spline_shapes

rng = np.random.default_rng(0)


def test_the_spline_is_scipys_inside_and_a_line_outside():
    t, coefficients = np.linspace(-4, 5, 200), rng.normal(size=9)
    spline, inside = BSpline(np.arange(-3, 10) / 2 - 1, coefficients, 3), np.clip(t, -1, 2)
    value, slope = value_and_slope(t, -1, 2, coefficients)
    np.testing.assert_allclose(value, spline(inside) + (t - inside) * spline(inside, 1), atol=1e-12)
    np.testing.assert_allclose(slope, spline(inside, 1), atol=1e-12)
    basis = _splines.basis(t, -1, 2, 6)
    np.testing.assert_allclose(basis @ coefficients, value, atol=1e-12)
    gram, right = _splines.normal_equations(t, -1, 2, 6, t**2, t)
    np.testing.assert_allclose(np.vstack([gram, right]), np.vstack([basis.T * t**2 @ basis, t @ basis]), atol=1e-9)


@pytest.mark.parametrize("p", [3, 41], ids=["own sums", "BLAS"])
def test_descent_finds_what_a_general_optimiser_does(p):
    x, weights, second = rng.normal(size=(300, p)), rng.random(300), np.diff(np.eye(9), 2, axis=0)
    products = weights * (np.cos(x[:, :3] @ [1, 0.5, -0.5]) + 0.2 * rng.normal(size=300))

    def loss(direction):
        basis = _splines.basis(x @ (direction / np.linalg.norm(direction)), -2, 2, 6)
        return -products @ basis @ np.linalg.solve(basis.T * weights @ basis + second.T @ second, products @ basis)

    start = np.r_[0.8, 0.6, np.zeros(p - 2)]
    direction, _, gain, converged = _search.Descent(x, weights, products).run(start, -2, 2, 6, 1.0, 50, 1e-8)
    best = optimize.minimize(loss, start).x
    assert converged
    assert gain == pytest.approx(-loss(direction))
    np.testing.assert_allclose(direction, best / np.linalg.norm(best), atol=1e-5)


def test_descent_in_blocks_over_copies_of_the_rows_is_that_over_the_rows():
    x, weights, start = rng.normal(size=(500, 4)), rng.random(500), np.array([0.8, 0.6, 0, 0])
    products = weights * (np.cos(x @ [1, 0.5, -0.5, 0]) + 0.2 * rng.normal(size=500))
    few = _search.Descent(x, weights, products).run(start, -2, 2, 6, 1.0, 3, 1e-8)
    many = _search.Descent(np.tile(x, (120, 1)), np.tile(weights, 120) / 120, np.tile(products, 120) / 120)
    np.testing.assert_allclose(np.hstack(many.run(start, -2, 2, 6, 1.0, 3, 1e-8)), np.hstack(few), atol=1e-9)


@pytest.mark.parametrize("p", [3, 12])
def test_a_rough_descent_ends_where_the_exact_one_does(p):
    x, weights, start = rng.normal(size=(901, p)), rng.random(901), np.r_[0.8, 0.6, np.zeros(p - 2)]
    products = weights * (np.cos(x[:, :3] @ [1, 0.5, -0.5]) + 0.2 * rng.normal(size=901))
    exact, _, gain, _ = _search.Descent(x, weights, products).run(start, -2, 2, 6, 1.0, 50, 1e-8)
    rough = _search.rough_descent(np.ascontiguousarray(x.T), weights, products, start, 1, 2, 6, 1.0, 50, 1e-7)
    np.testing.assert_allclose(rough[0], exact, atol=1e-5)
    assert rough[1] == pytest.approx(gain)


def test_the_penalised_fits_are_those_of_the_whole_matrices():
    basis, second = _splines.basis(rng.normal(size=200), -2, 2, 16), np.diff(np.eye(19), 2, axis=0)
    gram, noise, right = basis.T @ basis, basis.T * rng.random(200) @ basis, rng.normal(size=200) @ basis
    penalties = np.array([0.01, 1, 1e4])
    for penalty, *found in zip(penalties, *_splines.penalised_fits(gram, right, noise, penalties), strict=True):
        inverse = np.linalg.inv(gram + penalty * second.T @ second)
        fit = inverse @ right
        np.testing.assert_allclose(np.hstack(found), [*fit, fit @ (gram @ fit - 2 * right), np.trace(inverse @ noise)])
    assert np.isnan(_splines.penalised_fits(-gram, right, noise, penalties[:1])[1]).all()


def test_the_baselines_shapes_are_smooth_and_its_products_limited():
    design = np.zeros((2001, 7))
    design[:, 0], design[:, 1] = np.linspace(-5, 5, 2001), 2
    _splines.fill_curved(design, np.array([0]), 2, np.array([-2.0]), np.array([2.0]), spline_shapes())
    _splines.fill_products(design, np.array([0, 1]), 6, 4.0)
    bend = np.abs(np.diff(design[:, 2:6], 2, axis=0))
    assert bend.max() < 1e-3
    assert bend[:590].max() < 1e-12 < bend[1000].max()
    np.testing.assert_allclose(design[:, 6], 2 * np.clip(design[:, 0], -4, 4))


@given(st.lists(st.floats(), min_size=2, max_size=40))
def test_no_input_reads_out_of_bounds(numbers):
    t = np.array(numbers)
    x = np.column_stack([t, t[::-1]])
    assert _splines.basis(t, -1, 1, 4).shape == (len(t), 7)
    assert _search.Descent(x, t, t).run([0.6, 0.8], -1, 1, 4, 1.0, 5, 1e-3)[0].shape == (2,)
    with np.errstate(all="ignore"):
        assert _search.rough_descent(x.T.copy(), t, t, [0.6, 0.8], 1, 2, 4, 1.0, 5, 1e-3)[0].shape == (2,)
        assert _search.Screen(x.T, np.eye(2), t, t, 4.4, 1.0).gains(np.float32([[1, 1]]), 1e-6).shape == (1, 2)


def test_the_screens_gains_are_those_of_a_histogram():
    x, given = rng.normal(size=(6, 4500)), np.float32(rng.normal(size=(5, 6)) * (rng.random((5, 6)) < 0.8))
    weights, products, given[1] = rng.random(4500), np.sin(2 * x.sum(axis=0) / 6**0.5) + x[0] ** 2 - 1, 0
    scaled = given.copy()
    gains = _search.Screen(x, np.cov(x), weights, products, 4.0, 3.0).gains(scaled, 1e-6)
    assert np.isneginf(gains[1]).all()
    for k in (0, 2, 3, 4):
        np.testing.assert_allclose(scaled[k], given[k] / (given[k] @ x).std(ddof=1), rtol=1e-5)
        for found, bins in zip(gains[k], (16, 8), strict=True):
            sums = [np.histogram((scaled[k] @ x).clip(-2, 2), bins, (-2, 2), weights=w)[0] for w in (products, weights)]
            assert found == pytest.approx((sums[0] ** 2 / (sums[1] + 3)).sum(), rel=0.1)  # some rows change bins


def test_sums_over_the_basis_match_the_basis_matrix():
    t, x, weights = 2 * rng.normal(size=700), rng.normal(size=(700, 5)), rng.normal(size=700)
    basis = _splines.basis(t, -1, 2, 6)
    np.testing.assert_allclose(_splines.basis_products(t, -1, 2, 6, x, weights), basis.T * weights @ x, atol=1e-10)
    coefficients, form, out = rng.normal(size=(9, 5)), rng.normal(size=(9, 9)), np.empty((700, 5))
    forms = _splines.clear_of_basis(t, -1, 2, x, weights, coefficients, form, out)
    np.testing.assert_allclose(out, weights[:, None] * x - basis @ coefficients, atol=1e-10)
    np.testing.assert_allclose(forms, np.einsum("ij,jk,ik->i", basis, form, basis), atol=1e-9)


def test_a_sum_of_cubics_is_scipys_inside_and_a_line_outside():
    x, cubics = 2 * rng.normal(size=(600, 3)), rng.normal(size=(2, 4, 4))
    sources, low, high = np.array([2, 0]), np.array([-1.0, -2.0]), np.array([2.0, 1.0])
    expected = np.zeros(600)
    for j, source in enumerate(sources):
        pieces, position = PPoly(cubics[j].T[::-1], np.arange(5)), 4 * (x[:, source] - low[j]) / (high[j] - low[j])
        inside = np.clip(position, 0, 4)
        expected += pieces(inside) + (position - inside) * pieces(inside, 1)
    np.testing.assert_allclose(_splines.sum_of_cubics(x, sources, low, high, cubics), expected, atol=1e-10)


@pytest.mark.parametrize("points", [2, 3, 16, 101])
def test_interpolation_is_numpys(points):
    grid, values = np.sort(rng.normal(size=points)), rng.normal(size=(points, 2))
    t = np.r_[2 * rng.normal(size=40_000), grid, -np.inf, np.inf, np.nan]
    expected = np.column_stack([np.interp(t, grid, column) for column in values.T])
    np.testing.assert_allclose(interpolated(t, grid, values), expected, atol=1e-10)
    np.testing.assert_allclose(interpolated(t, grid, values[:, 1]), expected[:, 1], atol=1e-10)
