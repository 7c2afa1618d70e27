"""The compiled sums against a plain O(n^2) twin."""

import os
import threading
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from itrstat import _kernels
from itrstat._numerics.smoothing import Smoother, kernel_sums, widths_to_hold

HEIGHTS = {1: 3 / 4, 2: 15 / 16, 3: 35 / 32}
INDICES = {
    "normal": lambda rng, n: rng.normal(size=n),
    "ties": lambda rng, n: rng.normal(size=n).round(1),
    "few values": lambda rng, n: rng.integers(0, 3, n) * 0.7,
    "gaps": lambda rng, n: rng.normal(size=n) * 0.3 + 50 * rng.integers(0, 4, n),
    "heavy tails": lambda rng, n: rng.standard_cauchy(n),
    "far shifted": lambda rng, n: rng.normal(size=n) + 1e6,
}
powers, degrees = st.integers(1, 3), st.integers(0, 2)


@st.composite
def problems(draw):
    rng, n = np.random.default_rng(draw(st.integers(0, 2**32))), draw(st.integers(1, 120))
    t = np.sort(INDICES[draw(st.sampled_from(list(INDICES)))](rng, n))
    values = rng.standard_t(3, size=(n, draw(st.sampled_from([1, 2, 3, 8, 11]))))
    points = draw(st.sampled_from([t, np.sort(rng.choice(t, 30) + rng.normal(size=30)), rng.permutation(t)]))
    weights = rng.uniform(0.5, 2, n) * (rng.random(n) < draw(st.sampled_from([0.6, 1])))
    return t, values, weights, points, draw(st.sampled_from([0.03, 0.33, 1.1, 25.0]))


def twin_kernel(t, point, width, power):
    u = (t - point) / width
    return u, np.where(np.abs(t - point) < width, HEIGHTS[power] * (1 - u**2) ** power, 0)


def twin_fit(t, weights, products, points, widths, power, degree, leave_out):
    """A term with a pivot under 1e-6 is left out."""
    fits = np.full((len(points), products.shape[1]), np.nan)
    for i, (point, width) in enumerate(zip(points, widths, strict=True)):
        u, kernel = twin_kernel(t, point, width, power)
        inside = np.abs(t - point) < width
        mass, spread = weights[inside].sum(), np.abs(u[inside]).max(initial=0) or np.inf
        if leave_out:
            kernel[i] = 0
        for size in range(1, degree + 2):
            basis = np.vander(u * inside / spread, size, increasing=True)
            factor = np.linalg.qr(np.vstack([basis * np.sqrt(kernel * weights)[:, None], np.zeros((3, size))]), "r")
            if factor[-1, -1] ** 2 <= 1e-6 * mass:
                break
            fits[i] = np.linalg.solve(factor, np.linalg.solve(factor.T, basis.T * kernel @ products))[0]
    return fits


@given(problems(), powers, st.integers(0, 4))
def test_sums_equal_the_twin(problem, power, order):
    t, values, _, points, width = problem
    twins = [twin_kernel(t, point, width, power) for point in points]
    expected = [[kernel * (u * (kernel > 0)) ** k @ values for k in range(order + 1)] for u, kernel in twins]
    np.testing.assert_allclose(kernel_sums(t, values, points, width, power, order), expected, rtol=1e-9, atol=1e-9)


@given(problems(), powers, degrees, st.booleans(), st.booleans())
def test_local_fits_equal_the_twin(problem, power, degree, leave_out, widen):
    t, values, weights, points, width = problem
    points, products = t if leave_out else points, values * weights[:, None]
    least = widths_to_hold(t, 7, points) * widen
    expected = twin_fit(t, weights, products, points, np.maximum(width, least), power, degree, leave_out)
    found = _kernels.local_fit(t, weights, products, points, width, least, power, degree, leave_out)
    scale = np.nanmax(np.abs(np.r_[values, expected]))
    np.testing.assert_allclose(found / scale, expected / scale, rtol=0, atol=1e-9)


@given(problems(), powers, degrees)
def test_cross_validation_equals_the_twin(problem, power, degree):
    t, values, weights, _, _ = problem
    products, widths, least = values[:, :1] * weights[:, None], np.array([0.11, 0.9, 7.0]), widths_to_hold(t, 9, t)
    expected, stretch, trials = [], np.linspace(1, 3, len(t)), [(width, degree) for width in widths]
    for width in widths:
        fits = twin_fit(t, weights, products, t, np.maximum(width * stretch, least), power, degree, True)
        expected.append(np.mean((products[:, 0] - np.where(weights > 0, weights * fits[:, 0], 0)) ** 2))
    found = _kernels.leave_one_out_cv(
        t, weights, products[:, 0], products[:, 0], weights, trials, stretch, least, power
    )
    np.testing.assert_allclose(found, np.nan_to_num(expected, nan=np.inf), rtol=1e-9)


@given(problems(), st.integers(1, 30))
def test_the_reach_of_the_nearest_rows_equals_the_twin(problem, count):
    t, count = problem[0], min(count, len(problem[0]))
    points = np.r_[t, t[::-1] + 0.3, t - 5, t[-1] + 9]
    expected = np.sort(np.abs(t - points[:, None]), axis=1)[:, count - 1]
    np.testing.assert_array_equal(_kernels.reach_of_nearest(t, count, points), expected)


@pytest.mark.parametrize("degree", [0, 1, 2])
def test_equivalent_kernels_give_the_compiled_fits(degree):
    rng = np.random.default_rng(0)
    smoother, weights, products = Smoother(rng.normal(size=300), "quartic"), rng.random(300), rng.normal(size=300)
    points = np.linspace(-2, 2, 9)
    kernels, _ = smoother.equivalent_kernels(weights, points, np.full(9, 0.8))
    np.testing.assert_allclose(kernels[degree] @ products, smoother.fit(weights, products, 0.8, degree, points=points))


def test_transposed_line_is_the_smoothers_transpose():
    rng = np.random.default_rng(0)
    smoother, weights, (u, v) = (
        Smoother(rng.normal(size=200), "epanechnikov"),
        rng.random(200),
        rng.normal(size=(2, 200)),
    )
    assert u @ smoother.fit(weights, weights * v, 1.2, 1) == pytest.approx(
        smoother.transposed_line(weights, u, 1.2) @ v
    )


def test_a_long_shifted_index_stays_exact_in_linear_memory_on_any_number_of_threads(monkeypatch):
    rng = np.random.default_rng(0)
    t, values = np.sort(rng.normal(size=200_000)) + 1e6, rng.normal(size=(200_000, 8))
    tracemalloc.start()
    found = kernel_sums(t, values, t, 0.05, 1)
    assert tracemalloc.get_traced_memory()[1] < 2 * values.nbytes
    tracemalloc.stop()
    for i in rng.integers(len(t), size=10):
        np.testing.assert_allclose(found[i, 0], twin_kernel(t, t[i], 0.05, 1)[1] @ values, rtol=1e-9, atol=1e-9)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    np.testing.assert_array_equal(kernel_sums(t, values, t, 0.05, 1), found)


def test_the_gil_is_released():
    t, out = np.linspace(0, 1, 400_000), np.full((400_000, 5, 2), np.nan)
    worker = threading.Thread(target=_kernels.kernel_sums, args=(t, np.ones((len(t), 2)), t, 0.1, 3, out))
    seen_half_done = False
    worker.start()
    while worker.is_alive():
        seen_half_done |= bool(not np.isnan(out[0, 0, 0]) and np.isnan(out[-1, 0, 0]))
    assert seen_half_done


@given(st.lists(st.floats(), max_size=40), st.lists(st.floats(), max_size=20), powers, degrees)
def test_no_input_reads_out_of_bounds(index, points, power, degree):
    t, points = np.array(index, dtype=float), np.array(points, dtype=float)
    values = np.ones((len(t), 9))
    assert kernel_sums(t, values, points, 1.0, power, degree).shape == (len(points), degree + 1, 9)
    assert _kernels.local_fit(t, t, values, points, 1.0, points, power, degree, False).shape == (len(points), 9)


@pytest.mark.parametrize(("rows", "width", "power", "order"), [(2, 1, 1, 0), (3, 0, 1, 0), (3, 1, 4, 0), (3, 1, 1, 5)])
def test_bad_arguments_are_refused(rows, width, power, order):
    with pytest.raises(ValueError, match=r"must|need"):
        kernel_sums(np.arange(3.0), np.ones((rows, 1)), np.arange(3.0), width, power, order)


def test_the_checked_build_is_the_one_under_test_when_asked_for():
    assert ("bounds" in _kernels.__file__.split(os.sep)) == (os.environ.get("ITRSTAT_BOUNDS_CHECK") == "1")


@pytest.mark.parametrize("degree", [1, 2])
def test_rows_that_tie_but_for_rounding_get_their_mean_and_no_slope(degree):
    random = np.random.default_rng(0)
    values, y, ones = np.arange(3.0) - 0.7, random.normal(size=900), np.ones(900)
    t = np.repeat(values, 300) + 1e-15 * (1 + random.random(900) + (y > 0))
    smoother, means = Smoother(t, "epanechnikov"), y.reshape(3, -1).mean(axis=1)
    np.testing.assert_allclose(smoother.fit(ones, y, 0.5, degree, points=values), means)
    np.testing.assert_allclose(smoother.equivalent_kernels(ones, values, np.full(3, 0.5))[0][degree] @ y, means)
