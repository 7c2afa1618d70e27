"""How an outcome follows a linear predictor: as a number, by its log odds, or by its log hazard.

With few events a log-likelihood is far from quadratic, and a score overstates the evidence. So the curvature of an
event's likelihood is the mean of its expected value and of what was observed. A subgroup with O events where E were
expected then has the chi-square 2 (O - E)^2 / (O + E), which is close to its deviance.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial

import numpy as np

from itrstat._base.types import Array
from itrstat._numerics.tolerances import ROUNDING, TINY
from itrstat._working.follow_up import TimeCells
from itrstat._working.hazards import MOST_EXPONENT, baseline_hazard

LEAST_NOISE = 1e-8  # of the outcome's variance, so that a perfect fit still has a likelihood
VARIANCE_POINTS = 50  # values of the risk score, between which the outcome's variance is interpolated


class Link(ABC):
    """The log-likelihood of some rows, under given weights. The outcome rises with the predictor."""

    start = 0.0  # a predictor that suits the average patient
    is_quadratic = False  # so that the predictor is on the outcome's own scale
    units = (0.0, 1.0)  # if so, the outcome's value at a predictor of 0, and its change for one of 1

    def __init__(self, weights: Array) -> None:
        self.weights = weights

    @abstractmethod
    def derivatives(self, linear: Array) -> tuple[Array, Array]:
        """Each row's gradient and curvature, before its weight and up to the dispersion."""

    def variance(self, gradient: Array, curvature: Array, spent: float) -> Array:
        """Of each row's gradient. `spent` is the share of the rows' degrees of freedom that the fit has taken."""
        return curvature

    def outcome_variance(self, linear: Array, score: Array) -> Array:
        """At each risk `score`, up to a factor. Between two limits, it is taken to be (high - mean) (mean - low)."""
        grid = np.linspace(score.min(), score.max(), VARIANCE_POINTS)
        low, *means, high = self.inverse(linear)(np.r_[-MOST_EXPONENT, grid, MOST_EXPONENT])
        return np.interp(score, grid, np.abs((high - np.array(means)) * (means - low)))

    def like(self, other: "Link") -> "Link":
        """Another link of this kind, with its predictor in this one's units."""
        return other

    def outcome_used(self, y: Array) -> Array:
        """The outcome `y`, with any changes that the likelihood has."""
        return y

    @abstractmethod
    def inverse(self, linear: Array) -> Callable[[Array], Array]:
        """The mean outcome at any value of the predictor, given the rows' fitted values of it."""


class Identity(Link):
    """Least squares on the standardised outcome."""

    is_quadratic = True

    def __init__(self, y: Array, weights: Array, units: tuple[float, float] | None = None) -> None:
        super().__init__(weights)
        self.given, self.units = y, units or (weights @ y / weights.sum(), y.std() or 1.0)
        self.y, self.ones = (y - self.units[0]) / self.units[1], np.ones(len(y))

    def like(self, other: Link) -> Link:
        return Identity(other.outcome_used(self.given), other.weights, self.units)

    def outcome_used(self, y: Array) -> Array:
        return self.given

    def derivatives(self, linear: Array) -> tuple[Array, Array]:
        return self.y - linear, self.ones

    def variance(self, gradient: Array, curvature: Array, spent: float) -> Array:
        return gradient**2 / (1 - spent) + LEAST_NOISE

    def inverse(self, linear: Array) -> Callable[[Array], Array]:
        return lambda at: self.units[0] + self.units[1] * at


def expit(linear: Array) -> Array:
    """SciPy's, at five times its speed."""
    return 1 / (1 + np.exp(np.minimum(-linear, MOST_EXPONENT)))


class Logit(Link):
    """The probability p of the higher of two outcomes is expit(linear). The gradient is Y - p."""

    def __init__(self, y: Array, weights: Array, low: float, high: float) -> None:
        super().__init__(weights)
        self.low, self.span, self.y = low, high - low, (y - low) / (high - low)
        self.start = float(np.log((weights @ self.y + 0.5) / (weights @ (1 - self.y) + 0.5)))

    def derivatives(self, linear: Array) -> tuple[Array, Array]:
        p = expit(linear)
        return self.y - p, (p * (1 - p) + (self.y - p) ** 2) / 2 + ROUNDING

    def inverse(self, linear: Array) -> Callable[[Array], Array]:
        return lambda at: self.low + self.span * expit(at)


class LogHazard(Link):
    """Cox's (1972) model up to the horizon, where the predictor is minus the log hazard.

    With Breslow's (1974) cumulative hazard as an offset it is Poisson's, so the gradient is expected less observed.
    """

    def __init__(self, time: TimeCells, weights: Array) -> None:
        super().__init__(weights)
        self.time, self.ended = time, np.bincount(time.cell, weights * time.happened, time.cells + 1)

    def derivatives(self, linear: Array) -> tuple[Array, Array]:
        cell, risk = self.time.cell, np.exp(np.clip(-linear, -MOST_EXPONENT, MOST_EXPONENT))
        exposure = np.cumsum(np.bincount(cell, self.weights * risk, len(self.ended))[::-1])[::-1]
        expected = risk * np.cumsum(self.ended / np.maximum(exposure, TINY))[cell]
        return expected - self.time.happened, (expected + self.time.happened) / 2 + ROUNDING

    def cumulative(self, linear: Array) -> Array:
        """The baseline hazard up to the end of each cell, given the rows' fitted predictors."""
        time, risk = self.time, np.exp(np.clip(-linear, -MOST_EXPONENT, MOST_EXPONENT))
        return baseline_hazard(risk, time.cell, time.happened, self.weights, time.cells)

    def inverse(self, linear: Array) -> Callable[[Array], Array]:
        return partial(means_under_hazard, self.cumulative(linear), self.time.worth, self.time.best)


def means_under_hazard(cumulative: Array, worth: Array, best: float, linear: Array) -> Array:
    """best - sum over cells k of {S(k - 1) - S(k)} (best - worth_k), for a cumulative baseline hazard."""
    return best + np.diff(np.exp(-np.outer(np.exp(-linear), np.r_[0, cumulative]))) @ (best - worth)
