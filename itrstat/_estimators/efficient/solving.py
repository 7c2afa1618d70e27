"""Fit the untreated mean and the rows' weights around a guess at the effect, and solve the equation."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from itrstat._base.types import Array
from itrstat._estimators.efficient.equation import EfficientEquation
from itrstat._estimators.estimate import Problem
from itrstat._estimators.index.direction import Guess
from itrstat._numerics.smoothing import RATE, Smoother, widths_to_hold
from itrstat._numerics.spline import interpolated
from itrstat._numerics.threads import some_rows
from itrstat._numerics.whitening import sorted_quantiles
from itrstat._working.features import EffectTerms
from itrstat._working.fitted import WorkingFit
from itrstat._working.moments import Moments
from itrstat._working.outliers import robust_residuals
from itrstat._working.ridge import RidgeFit, fit_ridge
from itrstat._working.study import Study

# An untreated mean that was fitted around a guess within 8 degrees of the solution has room for the difference.
MAX_ROUNDS, SETTLED_COSINE = 3, 0.99
# A pass that moves less than this share of the noise's variance is not worth a refit.
ROBUST_PASSES, NEGLIGIBLE = 3, 0.005
MOST_BEND = 8.0  # times what the straight line adds; checked by tests/working/test_outliers.py
# The variance is only a weight, so it is smoothed amply: at the usual rate n^(-1/5), on at least so many rows,
# which give it a relative error of about a fifth.
VARIANCE_WIDTH, VARIANCE_WINDOW_ROWS = 2.5, 40
VARIANCE_ROWS, VARIANCE_POINTS = 100_000, 257  # past so many rows, a sample and a grid give the same weights
VARIANCE_FLOOR = 0.25  # as a share of the mean, so that no row's weight passes five times the usual
LEAST_VARIANCE = 1e-150  # whose square is still above zero
MOST_LEVERAGE, MOST_ABSORBED = 0.25, 0.5  # so that neither correction more than doubles a variance


def local_mean_square(study: Study, t: Array, noise: Array) -> Array:
    """The noise's variance as a function of t: sum K w noise^2 / sum K w (Fan and Yao 1998).

    A row is left out, so its weight says nothing of its noise.
    """
    rows = some_rows(study.n, VARIANCE_ROWS)
    smoother, weights = Smoother(t[rows], "epanechnikov"), study.weights[rows]
    # With so many rows that a sample will do, one row's own part is nothing, and a grid is enough.
    grid = None if study.n <= VARIANCE_ROWS else sorted_quantiles(smoother.sorted, np.linspace(0, 1, VARIANCE_POINTS))
    least = widths_to_hold(smoother.sorted, VARIANCE_WINDOW_ROWS, smoother.sorted if grid is None else grid)
    width, squares = VARIANCE_WIDTH * len(weights) ** RATE, weights * noise[rows] ** 2
    local = smoother.fit(weights, squares, width, 0, points=grid, least_widths=least, leave_out=grid is None)
    local = np.maximum(np.where(np.isnan(local), squares.sum() / weights.sum(), local), LEAST_VARIANCE)
    return local if grid is None else interpolated(t, grid, local)


def efficient_moments(study: Study, pi: Array, baseline: WorkingFit, mean_square: Array) -> Moments:
    """Weight rows by their precision, given the mean square m of Y - mu - A Q in each.

    var(r | X) = m / {pi (1 - pi)} and E(H2 | X) = 1, so the efficient weight is (Chamberlain 1987)

        w = pi (1 - pi) / (m / mean(m) + VARIANCE_FLOOR)

    Fitting mu to a row with leverage h leaves about 1 - 2h of its residual's variance, which `inflation` puts back.
    """
    scale = study.weights * pi * (1 - pi) / (mean_square / study.mean(mean_square) + VARIANCE_FLOOR)
    variance, leverage = baseline.own_error()
    left = 1 - 2 * np.clip(leverage, 0, MOST_LEVERAGE)
    if study.clusters is not None:
        # Each arm's linear terms can absorb part of a shock that a whole cluster shares.
        absorbed = 2 * (study.x.shape[1] + 1) * (1 - study.units / study.n)
        left = left * (1 - min(absorbed / study.units, MOST_ABSORBED))
    return replace(Moments.of(study, pi, baseline.fitted, scale), inflation=left**-0.5, mu_variance=variance)


class Solved(NamedTuple):
    study: Study  # with its outcome winsorised
    equation: EfficientEquation
    baseline: WorkingFit
    moments: Moments  # for the curve


def robust_ridge(study: Study, observed: Array, offset: Array, terms: EffectTerms) -> tuple[Study, RidgeFit, Array]:
    """Fit the ridge and the noise's variance, and again on a winsorised outcome if the `observed` one has outliers."""
    for done in range(1, ROBUST_PASSES + 1):
        ridge = fit_ridge(study, study.y - offset, terms)
        mean_square = local_mean_square(study, terms.t, ridge.noise)
        if done == ROBUST_PASSES:
            break
        noise = ridge.noise + (observed - study.y)
        robust = robust_residuals(noise, np.sqrt(mean_square + VARIANCE_FLOOR * study.mean(mean_square)), study)
        y = observed if robust is noise else observed + (robust - noise)
        if y is study.y or (y - study.y) @ (y - study.y) < NEGLIGIBLE * (ridge.noise @ ridge.noise):
            break
        study = replace(study, y=y)
    return study, ridge, mean_square


def with_true_extremes(study: Study, observed: Array, z: Array, guess: Guess) -> Study:
    """Past its ends the guess is a line, so a true bend there looks like outliers. The curve needs them back."""
    moved, y = np.flatnonzero(observed != study.y), study.y.copy()
    terms = guess.terms(z[moved])
    straight = study.a[moved] * terms.slope * (terms.t - terms.t.clip(terms.low, terms.high))
    back = moved[np.abs(observed[moved] - y[moved]) < MOST_BEND * np.abs(straight)]
    y[back] = observed[back]
    return replace(study, y=y)


def solve(problem: Problem, observed: Array, z: Array, guess: Guess) -> Solved:
    """Solve, and again if the solution is far from the guess."""
    study, pi, named = problem.study, problem.propensity.fitted, problem.named_baseline
    for _ in range(MAX_ROUNDS):
        study, ridge, mean_square = robust_ridge(study, observed, problem.offset, guess.terms(z))
        # A named baseline stays as it is. What the ridge finds beyond it only sets the weights.
        baseline, misfit = (ridge, 0.0) if named is None else (named, ridge.fitted)
        moments = efficient_moments(study, pi, baseline, mean_square + misfit**2)
        equation = EfficientEquation.solve(z, moments, guess)
        if equation.direction @ guess.direction > SETTLED_COSINE:
            break
        guess = replace(guess, direction=equation.direction, spline=equation.spline)
    if study.y is not observed:
        restored = Moments.of(with_true_extremes(study, observed, z, guess), pi, baseline.fitted, moments.scale)
        moments = replace(restored, inflation=moments.inflation, mu_variance=moments.mu_variance)
    return Solved(study, equation, baseline, moments)
