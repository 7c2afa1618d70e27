"""How an outcome follows a linear predictor: as a number, by its log odds, or by its log hazard."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

import numpy as np
from scipy.special import expit

from itrstat._base.types import Array
from itrstat._numerics.rows import weighted_gram
from itrstat._numerics.threads import sum_blocks
from itrstat._working.censoring import TimeCells
from itrstat._working.hazards import MOST_EXPONENT, baseline_hazard, partial_likelihood
from itrstat._working.outliers import winsorised
from itrstat._working.study import Study

LEAST_NOISE = 1e-8  # of the outcome's variance, so that a perfect fit still has a likelihood


class Link(ABC):
    """A study's log-likelihood in a linear predictor, under given weights."""

    ratio: ClassVar[str]  # what a shift of the predictor multiplies, if anything
    is_quadratic: ClassVar[bool] = False  # so that one Newton step solves it

    def __init__(self, study: Study, weights: Array) -> None:
        self.study, self.weights = study, weights

    @abstractmethod
    def derivatives(self, design: Array, linear: Array) -> tuple[Array, Array]:
        """The gradient and the information, in the design's coefficients."""

    @abstractmethod
    def inverse(self, linear: Array) -> Callable[[Array], Array]:
        """The mean outcome at any value of the predictor, given the rows' fitted values of it."""

    def dispersion(self, linear: Array) -> float:
        """The gradient's variance over the information. Unequal weights raise it by Kish's (1965) design effect."""
        return float(self.weights @ self.weights / self.weights.sum())

    def sums(self, design: Array, residual: Array, variance: Array) -> tuple[Array, Array]:
        pull = self.weights * residual
        return sum_blocks(lambda rows: pull[rows] @ design[rows], len(pull)), weighted_gram(
            design, self.weights * variance
        )


class Identity(Link):
    """Least squares on the standardised outcome."""

    ratio, is_quadratic = "", True

    def __init__(self, study: Study, weights: Array) -> None:
        super().__init__(study, weights)
        y = winsorised(study.y)
        self.centre, self.scale = study.mean(y), y.std() or 1.0
        self.y = (y - self.centre) / self.scale

    def derivatives(self, design: Array, linear: Array) -> tuple[Array, Array]:
        return self.sums(design, self.y - linear, np.ones(len(linear)))

    def inverse(self, linear: Array) -> Callable[[Array], Array]:
        return lambda at: self.centre + self.scale * at

    def dispersion(self, linear: Array) -> float:
        return super().dispersion(linear) * max(np.average((self.y - linear) ** 2, weights=self.weights), LEAST_NOISE)


class Logit(Link):
    """The probability p of the higher of two outcomes is expit(linear). The gradient is sum w (Y - p) X."""

    ratio = "odds"

    def derivatives(self, design: Array, linear: Array) -> tuple[Array, Array]:
        p, y = expit(linear), self.study.observed
        return self.sums(design, (y > y.min()) - p, p * (1 - p))

    def inverse(self, linear: Array) -> Callable[[Array], Array]:
        y = self.study.observed
        return lambda at: y.min() + np.ptp(y) * expit(at)


class LogHazard(Link):
    """Cox's model up to the horizon. The predictor is minus the log hazard, so that the outcome rises with it."""

    ratio = "hazard"

    def __init__(self, study: Study, weights: Array) -> None:
        super().__init__(study, weights)
        assert study.follow_up is not None
        self.time = TimeCells.of(study.follow_up, weights, grouped=True)

    def derivatives(self, design: Array, linear: Array) -> tuple[Array, Array]:
        time = self.time
        return partial_likelihood(-design, -linear, time.cell, time.happened, self.weights, time.cells)

    def inverse(self, linear: Array) -> Callable[[Array], Array]:
        """best - sum over cells k of {S(k - 1) - S(k)} (best - worth_k), with S as in `censoring`."""
        time, risk = self.time, np.exp(np.clip(-linear, -MOST_EXPONENT, MOST_EXPONENT))
        cumulative = np.r_[0, baseline_hazard(risk, time.cell, time.happened, self.weights, time.cells)]
        return lambda at: time.best + np.diff(np.exp(-np.outer(np.exp(-at), cumulative))) @ (time.best - time.worth)


def link_of(study: Study, scale: str) -> type[Link]:
    """Times of which none was lost are a plain outcome, unless the user asks for the relative scale."""
    if study.follow_up is not None and (study.follow_up.lost.any() or scale == "relative"):
        return LogHazard
    return Logit if study.has_two_outcomes else Identity
