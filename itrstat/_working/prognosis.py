"""A patient's expected outcome with and without a treatment, from the risk score and an effect."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from itrstat._base.types import Array
from itrstat._numerics.pooling import pooled_ends
from itrstat._numerics.spline import interpolated
from itrstat._numerics.tolerances import SLIGHT, TINY
from itrstat._working.links import Link
from itrstat._working.risk_score import FITTING_ROWS, RiskModel, RiskScore, fit_risk_model
from itrstat._working.study import Study

GRID_POINTS = 129  # over the score's range, so that interpolating a risk errs by about 0.1% of it
VARIANCE_FLOOR = 0.1  # as a share of the mean, so that a rare event in a patient of very low risk cannot decide a fit
LEAST_SCALE = 1e-3  # of the largest, so that a patient whose outcome is all but certain still has a weight
ROWS_FOR_A_NUMBER = 25_000  # which tell as much of a prognosis as four times as many yes/no outcomes do
LEAST_SHIFT = 0.01  # of the linear predictor: a difference over less than this is the derivative


@dataclass(frozen=True, eq=False, kw_only=True)
class Prognosis(RiskScore):
    """The mean outcome m of the two arms together, on a grid of the risk score and constant beyond it.

    With a share f treated and an effect Q, the arms' means are m - f Q and m + (1 - f) Q.
    """

    grid: Array
    mean: Array
    share: float
    ratio: str  # as the link has it
    limits: Array  # the least and the most that a mean outcome can be; empty if it can be anything

    @classmethod
    def constant(cls, level: float, columns: int, limits: Array) -> "Prognosis":
        zeros, none = np.zeros(columns), np.empty(0)
        score = RiskScore(
            centre=zeros, scale=zeros + 1, slopes=zeros, curved=none, curves=none, paired=none, products=none
        )
        return cls(**vars(score), grid=np.arange(2.0), mean=np.full(2, level), share=0.5, ratio="", limits=limits)

    def mean_at(self, score: Array) -> Array:
        return np.interp(score, self.grid, self.mean)

    def untreated(self, x: Array, effect: Array) -> Array:
        return self.mean_at(self.at(x)) - self.share * effect

    def possible(self, score: Array, effect: Array) -> Array:
        """The nearest effect under which both arms' means are within the limits, if the link keeps m within them."""
        if not self.ratio:
            return effect
        above, below = self.mean_at(score) - self.limits[0], self.limits[1] - self.mean_at(score)
        treated, untreated = self.share, 1 - self.share
        least, most = -np.minimum(above / untreated, below / treated), np.minimum(below / untreated, above / treated)
        return np.clip(effect, least, most)


class FittedPrognosis(NamedTuple):
    prognosis: Prognosis
    link: type[Link]
    evidence: float  # that the prognosis varies at all
    score: Array  # of the study's rows
    scale: Array  # on the grid: the effect under a constant ratio, as a multiple of its mean
    effect: Array  # on the grid: the regression's own, which is that of a constant ratio

    def on_rows(self, table: Array) -> Array:
        return interpolated(self.score, self.prognosis.grid, table)


def fit_prognosis(study: Study, pi: Array, link: type[Link]) -> FittedPrognosis:
    """Rows are weighted so that a share f is treated among patients of every kind, whatever confounds the arms.

    Those are the overlap weights (Li, Morgan and Zaslavsky 2018), stabilised: (1 - pi) / (1 - f) for the treated and
    pi / f for the others. They are bounded, and in a trial they are all 1.
    """
    share = float(study.mean(study.a))
    model = fit_risk_model(study, link, np.where(study.a == 1, (1 - pi) / (1 - share), pi / share))
    score = model.score.at(study.x)
    grid = grid_of(score)
    untreated, treated = (model.mean(grid + offset) for offset in model.offsets)
    mean = (1 - share) * untreated + share * treated
    prognosis = Prognosis(
        **vars(model.score), grid=grid, mean=mean, share=share, ratio=link.ratio, limits=study.outcome_limits
    )
    scale = effect_scale(model, grid, arm=1)
    scale /= study.mean(np.interp(score, grid, scale))
    return FittedPrognosis(prognosis, link, model.evidence, score, scale, treated - untreated)


class ArmsPrognosis(NamedTuple):
    """The same for several arms, whose mean m is over them all. Its `share` has no use."""

    prognosis: Prognosis
    evidence: float
    score: Array
    scale: Array  # on the grid: the derivative of m in the score, as a multiple of its mean
    offsets: Array  # [arm, grid]: the regression's own deviation from m, which is that of a constant ratio

    def on_rows(self, table: Array) -> Array:
        return interpolated(self.score, self.prognosis.grid, table)


def fit_arms_prognosis(study: Study, weights: Array, link: type[Link]) -> ArmsPrognosis:
    """`weights` balance the arms."""
    model = fit_risk_model(study, link, weights / study.weights, FITTING_ROWS if link.ratio else ROWS_FOR_A_NUMBER)
    shares = np.bincount(study.a.astype(np.intp), weights)
    score = model.score.at(study.x)
    grid = grid_of(score)
    means = np.array([model.mean(grid + offset) for offset in model.offsets])
    mean = shares @ means / shares.sum()
    prognosis = Prognosis(
        **vars(model.score), grid=grid, mean=mean, share=0.5, ratio=link.ratio, limits=study.outcome_limits
    )
    scale = np.average([effect_scale(model, grid, arm, arm) for arm in range(len(shares))], 0, shares)
    return ArmsPrognosis(
        prognosis, model.evidence, score, scale / study.mean(np.interp(score, grid, scale)), means - mean
    )


def grid_of(score: Array) -> Array:
    low, high = pooled_ends(score)
    return np.linspace(low, max(high, low + SLIGHT), GRID_POINTS)


def effect_scale(model: RiskModel, score: Array, arm: int, against: int = 0) -> Array:
    """An arm's effect under a constant odds or hazard ratio, for each unit of its logarithm d.

    With the arms' mean offset c, that is {mean(score + c + d / 2) - mean(score + c - d / 2)} / d. For a small d it is
    m (1 - m) for a 0/1 outcome, and the outcome's derivative in the log hazard for a censored one.
    """
    pair = model.offsets[[against, arm]]
    middle, shift = pair.mean(), max(np.ptp(pair), LEAST_SHIFT)
    scale = (model.mean(score + middle + shift / 2) - model.mean(score + middle - shift / 2)) / shift
    return np.maximum(scale, max(LEAST_SCALE * scale.max(), TINY))


def relative_variance(scale: Array) -> Array:
    """The outcome's variance over the mean of that. It is m (1 - m) for a 0/1 outcome, and so follows the scale."""
    return (scale + VARIANCE_FLOOR) / (1 + VARIANCE_FLOOR)
