"""The distribution of an outcome given a linear predictor, from which the trials of a plan are drawn.

A number's and a yes/no outcome's are here. Each of the others stands beside its outcome.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from itrstat._base.caching import cached_property
from itrstat._base.types import Array
from itrstat._working.links import expit

PREDICTORS = np.linspace(-12, 12, 961)  # between which a mean is interpolated, to a part in ten thousand
Drawn = tuple[Any, Array]  # an `Outcome`, and its `y`


class Law(ABC):
    """The mean outcome rises with the predictor, which is near 0 for a typical patient."""

    @abstractmethod
    def exact_mean(self, linear: Array) -> Array: ...

    @abstractmethod
    def draw(self, random: np.random.Generator, linear: Array, rows: Array) -> Drawn:
        """An outcome for each predictor. Each patient is like one of the `rows` that the law was fitted to."""

    @cached_property
    def means(self) -> Array:
        return self.exact_mean(PREDICTORS)

    def mean(self, linear: Array) -> Array:
        return np.interp(linear, PREDICTORS, self.means)

    def predictor(self, means: Array) -> Array:
        """That gives these means, or the nearest that the outcome can have."""
        return np.interp(means, self.means, PREDICTORS)


@dataclass(frozen=True, eq=False)
class Noise(Law):
    """Each patient has their own residual with a random sign (Wu 1986), so the variance may follow the covariates."""

    outcome: Any
    centre: float
    scale: float
    residuals: Array

    def exact_mean(self, linear: Array) -> Array:
        return self.centre + self.scale * linear

    def draw(self, random: np.random.Generator, linear: Array, rows: Array) -> Drawn:
        return self.outcome, self.exact_mean(linear) + random.choice([-1, 1], len(rows)) * self.residuals[rows]


@dataclass(frozen=True, eq=False)
class Bernoulli(Law):
    outcome: Any
    level: float = 0.0  # the log odds of the higher value, at a predictor of 0

    def exact_mean(self, linear: Array) -> Array:
        low, high = self.outcome.limits
        return low + (high - low) * expit(self.level + linear)

    def draw(self, random: np.random.Generator, linear: Array, rows: Array) -> Drawn:
        low, high = self.outcome.limits
        return self.outcome, np.where(random.random(len(rows)) < expit(self.level + linear), high, low)
