"""A patient's expected outcome over all the arms, from a regression in which the effect does not vary."""

from dataclasses import dataclass

import numpy as np

from itrstat._base.caching import cached_property
from itrstat._base.types import Array
from itrstat._numerics.pooling import pooled_ends
from itrstat._numerics.steps import Calculation, Steps
from itrstat._numerics.threads import some_rows
from itrstat._working.outliers import winsorised_outcome
from itrstat._working.regression import FITTING_ROWS, Regression, rule_covariates
from itrstat._working.study import Study

LINK_POINTS = 513  # at which an inverse link is kept; interpolating it then moves an effect by under 1%
LINK_MARGIN = 1.0  # on the link's scale, by which those reach beyond the patients'


@dataclass(frozen=True, eq=False)
class Prognosis:
    """The mean outcome m of the arms together. With a share f treated and an effect Q, the control's is m - f Q."""

    calculation: Calculation  # of the "mean"
    share: float
    limits: Array  # the least and the most that a mean outcome can be; empty if it can be anything

    @classmethod
    def constant(cls, level: float, columns: int, limits: Array) -> "Prognosis":
        return cls(Calculation.constant(columns, mean=level), 0.5, np.array(limits, dtype=float))

    def mean(self, x: Array) -> Array:
        return self.calculation.at(x, "mean")[:, 0]


def link_grid(linear: Array) -> Array:
    low, high = pooled_ends(np.ravel(linear))
    return np.linspace(low - LINK_MARGIN, high + LINK_MARGIN, LINK_POINTS)


def regression_of(study: Study, weights: Array, scale: str) -> Regression:
    """On the outcome's own link, with nothing fitted yet. Outliers are winsorised."""
    link = study.outcome.as_modelled(scale).link(winsorised_outcome(study), weights)
    return Regression(study, link, rule_covariates(study))


@dataclass(frozen=True, eq=False)
class FittedPrognosis:
    study: Study
    regression: Regression  # of its rows, or of a sample of them

    @cached_property
    def risk(self) -> Calculation:
        """The "score", with which the outcome rises."""
        steps = Steps(self.study.x.shape[1])
        return steps.giving(score=self.regression.write_risk(steps))

    def score_at(self, x: Array) -> Array:
        return self.risk.at(x, "score")[:, 0]

    @cached_property
    def score(self) -> Array:
        return self.score_at(self.study.x)

    @property
    def offsets(self) -> Array:
        """What each arm adds to the score."""
        return self.regression.contrasts @ self.regression.effect.level

    @cached_property
    def grid(self) -> Array:
        return link_grid(self.score)

    @cached_property
    def means(self) -> Array:
        """[arm, point of the grid]."""
        inverse = self.regression.inverse()
        return np.array([inverse(self.grid + offset) for offset in self.offsets])

    @cached_property
    def prognosis(self) -> Prognosis:
        steps, shares = Steps(self.study.x.shape[1]), self.regression.shares
        mean = steps.curve(steps.include(self.risk)["score"], self.grid, shares @ self.means)
        return Prognosis(steps.giving(mean=mean), float(1 - shares[0]), np.array(self.study.outcome.limits))


def fit_prognosis(study: Study, weights: Array, scale: str) -> FittedPrognosis:
    """`weights` balance the arms, if they are to be balanced."""
    rows = some_rows(study.n, FITTING_ROWS)
    sample = study if isinstance(rows, slice) else study.take(rows)
    return FittedPrognosis(study, regression_of(sample, weights[rows], scale).fit_prognosis())
