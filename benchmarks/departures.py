"""Measure why we depart from the paper as printed: python benchmarks/departures.py"""

import warnings

import numpy as np
from scipy import optimize

import itrstat
from itrstat import inference
from itrstat._api.fit import analysis_of
from itrstat._base.types import Array
from itrstat._estimators.index.curve import fit_curve
from itrstat._numerics.smoothing import Smoother
from itrstat.simulate import design

BETA = np.array([1.0, 1.0, -1.0, 1.0])


def equation(free: Array, x: Array, h1: Array, h2: Array, degree: int = 1) -> Array:
    """The paper's equation for beta, with E(X | t) by a local polynomial of the given degree."""
    t, ones = x @ np.r_[1, free], np.ones(len(x))
    smoother, width = Smoother(t, "epanechnikov"), 7.25 * t.std() * len(t) ** (-1 / 3)
    pseudo = h1 + (1 - h2) * np.nan_to_num(smoother.fit(h2, h1, width, 0))
    return pseudo @ (x[:, 1:] - smoother.fit(ones, x[:, 1:], width, degree)) / len(t)


def moments(number: int, n: int, seed: int) -> tuple[Array, Array, Array]:
    """X, H1 and H2 with the true working models, which is the equation's best case."""
    population = design(number)
    x, a, y = population.sample(n, seed=seed)
    return x, (4 * a - 2) * (y - population.baseline(x)), 2 * a  # type: ignore[operator]


def size_at_wrong_directions() -> None:
    for number in (1, 3):
        data, wrong = moments(number, 30_000, 0), np.random.default_rng(0).normal(size=(10, 3))
        sizes = [np.abs(equation(free, *data)).max() for free in wrong]
        print(f"Simulation {number}: at 10 wrong directions, the equation is {min(sizes):.2f} to {max(sizes):.2f}")


def roots_found() -> None:
    for degree in (0, 1):
        solved = [optimize.root(equation, BETA[1:], (*moments(1, 500, seed), degree)) for seed in range(100)]
        near = sum(np.abs(s.fun).max() < 1e-4 and np.abs(s.x - BETA[1:]).max() < 0.5 for s in solved)
        print(f"E(X | t) of degree {degree}: a root within 0.5 of beta in {near} of 100 draws of Simulation 1")


def cross_validation_with_a_wrong_baseline() -> None:
    """The baseline is the treated mean, so the rows that CV(h) listens to show no effect at all."""
    population, errors = design(1), []
    for seed in range(100):
        x, a, y = population.sample(seed=seed)
        wrong = population.baseline(x) + population.effect(x)  # type: ignore[operator]
        fit = itrstat.fit_arrays(x @ BETA, a, y, method="paper", propensity=0.5, baseline=wrong)
        curve = analysis_of(fit).contrasts[0].index_estimate("The curve").curve
        robust = fit_curve(curve.smoother.t, curve.moments, "epanechnikov", None, np.zeros(len(y)))
        errors.append([np.mean((fitted.fitted - population.effect(x)) ** 2) for fitted in (curve, robust)])
    print("The curve's MSE with the paper's CV(h), and with ours:", np.mean(errors, axis=0).round(2))


def variance_without_beta() -> None:
    rows = []
    for seed in range(200):
        fit = itrstat.fit_arrays(*design(3).sample(seed=seed), anchor="x1", **design(3).cases["I"])
        found = inference.curve(fit, at=3)
        rows.append([found.table["estimate"][0], np.sqrt(found.terms["leading_variance"][0])])
    estimates, errors = np.transpose(rows)
    print(f"Simulation 3, Q at t = 3: sd {estimates.std():.2f}, Lemma 3's mean standard error {errors.mean():.2f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", itrstat.ItrstatWarning)
    size_at_wrong_directions()
    roots_found()
    cross_validation_with_a_wrong_baseline()
    variance_without_beta()
