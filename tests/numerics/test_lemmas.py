"""Lemmas 1 and 2, by simulation."""

import numpy as np
import pytest
from scipy.stats import norm

from itrstat._numerics.smoothing import Smoother, kernel_sums


@pytest.mark.parametrize(
    ("power", "second_moment", "roughness"), [(1, 1 / 5, 3 / 5), (2, 1 / 7, 5 / 7), (3, 1 / 9, 350 / 429)]
)
def test_lemma_1_gives_a_kernel_sums_bias_and_variance(power, second_moment, roughness):
    # H = cos(t) + noise, so at 0: E(H | t) f = f(0), its second derivative is -2 f(0), and E(H^2 | t) = 2.
    density, zero, rng = norm.pdf(0), np.zeros(1), np.random.default_rng(0)
    t = norm.ppf((np.arange(100_000) + 0.5) / 100_000)
    mean = kernel_sums(t, np.cos(t)[:, None], zero, 0.2, power).item() / (len(t) * 0.2)
    assert mean - density == pytest.approx(-2 * density * 0.2**2 / 2 * second_moment, rel=0.03)
    draws = np.sort(rng.normal(size=(3000, 500)))
    sums = [kernel_sums(t, (np.cos(t) + rng.normal(size=500))[:, None], zero, 0.05, power).item() / 25 for t in draws]
    assert np.var(sums) == pytest.approx(2 * density * roughness / 25, rel=0.1)


def test_lemma_2_the_curve_converges_at_n_to_the_minus_two_fifths_with_a_wrong_baseline():
    rng, sizes, errors = np.random.default_rng(0), [500, 4000, 32_000], []
    points = np.linspace(-1, 1, 5)
    for n in sizes:
        squares = []
        for _ in range(60):
            t, a = rng.normal(size=n), rng.random(n) < 0.5
            h1, h2 = (4 * a - 2) * (1 + a * t**2 + rng.normal(size=n)), 2.0 * a
            squares.append((Smoother(t, "epanechnikov").fit(h2, h1, 2 * n**-0.2, 0, points=points) - points**2) ** 2)
        errors.append(np.sqrt(np.mean(squares)))
    assert np.polyfit(np.log(sizes), np.log(errors), 1)[0] == pytest.approx(-0.4, abs=0.05)
