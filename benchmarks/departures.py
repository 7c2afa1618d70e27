"""Measure why we depart from the paper as printed."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from results import Run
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


def findings() -> Iterator[tuple[str, float]]:
    for number in (1, 3):
        data, wrong = moments(number, 30_000, 0), np.random.default_rng(0).normal(size=(10, 3))
        sizes = [np.abs(equation(free, *data)).max() for free in wrong]
        yield from ((f"the equation in Simulation {number}, {end.__name__}", end(sizes)) for end in (min, max))
    for degree in (0, 1):
        solved = [optimize.root(equation, BETA[1:], (*moments(1, 500, seed), degree)) for seed in range(100)]
        near = [np.abs(one.fun).max() < 1e-4 and np.abs(one.x - BETA[1:]).max() < 0.5 for one in solved]
        yield f"roots near beta, degree {degree}", sum(near)
    yield from zip(("MSE by CV(h)", "MSE by our CV"), np.mean(list(map(curve_errors, range(100))), axis=0), strict=True)
    estimates, errors = np.transpose(list(map(curve_at_three, range(200))))
    yield from (("the curve's sd", estimates.std()), ("the lemma's error", errors.mean()))


def curve_errors(seed: int) -> list[float]:
    """The baseline is the treated mean, so the rows that CV(h) listens to show no effect at all."""
    x, a, y = (population := design(1)).sample(seed=seed)
    wrong = population.baseline(x) + population.effect(x)  # type: ignore[operator]
    fit = itrstat.fit_arrays(x @ BETA, a, y, method="paper", propensity=0.5, baseline=wrong)
    analysis = analysis_of(fit).contrasts[0]
    curve = analysis.index_estimate("The curve").curve
    robust = fit_curve(curve.smoother.t, curve.moments, "epanechnikov", None, np.zeros(len(y)))
    return [np.mean((analysis.as_given(one.fitted) - population.effect(x)) ** 2) for one in (curve, robust)]


def curve_at_three(seed: int) -> list[float]:
    fit = itrstat.fit_arrays(*design(3).sample(seed=seed), anchor="x1", **design(3).cases["I"])
    found = inference.curve(fit, at=3)
    return [found.table["estimate"][0], np.sqrt(found.terms["leading_variance"][0])]


def departures(run: Run) -> None:
    run.keep("departures", pd.DataFrame(findings(), columns=["finding", "value"]))


PARTS = {"departures": departures}
