"""The test of whether the effect varies, as a difference or as a ratio.

Its statistic is the Bayes factor for a first term of the effect, over the table of families. The null distribution
comes from giving each patient's residual a random sign, or each cluster's (Wu 1986). So the prior only decides where
the test has power, and not its size. A searched index has been charged for its search, which leaves it next to no
evidence unless it is real. So it counts in the statistic, and is not searched for again under each draw of the signs.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from itrstat._base.caching import cached_property
from itrstat._base.progress import tick
from itrstat._base.types import Array
from itrstat._estimators.model import OF_RISK, prognosis_columns, regression_on_sample, search_widely
from itrstat._numerics.spline import interpolated
from itrstat._numerics.threads import serial_blas, stack_blocks, sum_blocks
from itrstat._numerics.tolerances import TINY
from itrstat._terms.sums import centred
from itrstat._terms.table import Risk, Search
from itrstat._working.fitted import WorkingFit
from itrstat._working.links import Identity
from itrstat._working.outliers import robust_residuals, winsorised_outcome
from itrstat._working.priors import EFFECT
from itrstat._working.prognosis import link_grid
from itrstat._working.regression import Regression, balancing_weights
from itrstat._working.study import Settings, Study

# Signs are drawn in batches until so many beat the statistic (Besag and Clifford 1991), which gives a p-value a
# relative error of about a fifth; or until the statistic is so far beyond them all that none will.
BATCH, MOST_FLIPS, ENOUGH_BEYOND, FAR_BEYOND = 20, 400, 20, 6.0
LEAST_VARIANCE = 0.1  # added to a patient's over the mean, so that none has an extreme weight


class Tested(NamedTuple):
    p_value: float
    log_bayes_factor: float
    along_risk: float  # the probability that it varies with the prognosis, if it varies


@dataclass(frozen=True, eq=False)
class Variation:
    difference: Tested
    test_ratio: Callable[[], Tested] | None  # None for a number

    @cached_property
    @serial_blas()
    def ratio(self) -> Tested | None:
        return None if self.test_ratio is None else self.test_ratio()


def tests_of_variation(study: Study, settings: Settings, propensities: Array, baseline: WorkingFit | None) -> Variation:
    """The arguments are those of `fit_model`."""
    weights, adjusted = balancing_weights(study, propensities), prognosis_columns(study, propensities, baseline)
    is_timed = study.everyone.outcome.as_modelled(settings.scale).follow_up is not None  # even if this pair lost nobody
    outcome = study.outcome if is_timed else study.outcome.as_modelled(settings.scale)
    null = regression_on_sample(study, outcome, weights, adjusted).fit_prognosis()
    fit, score, inclusion = null.with_fixed_prognosis(study, outcome.link(winsorised_outcome(study), weights), adjusted)
    on_link = None
    if outcome.ratio:
        on_link = partial(tested, fit, inclusion, null.along_risk(score), settings.random("ratio test"))
    linear = (fit.fitted - fit.own_deviations)[:, None] + fit.contrasts @ fit.effect.level
    grid = link_grid(linear)
    means = interpolated(linear.ravel(), grid, fit.inverse()(grid)) if outcome.ratio else fit.inverse()(linear)
    noise = study.y - means.reshape(linear.shape) @ fit.shares
    levels = (np.bincount(fit.arm, weights * noise) / np.bincount(fit.arm, weights))[fit.arm]
    own = Regression(
        study, Identity(robust_residuals(noise - levels, np.ones(study.n), study), weights), fit.covariates
    )
    own.fit_levels()
    # A constant ratio makes the difference proportional to the inverse link's slope.
    risk = Risk(score, null.relative_slope if outcome.ratio else None)
    difference = tested(own, inclusion, risk, settings.random("difference test"), partial(search_widely, settings))
    if outcome.ratio:  # the effect with no terms is then one more way for the difference to vary
        logs = [for_constant_ratio(own, levels, null.relative_slope(score)), difference.log_bayes_factor]
        mixed = special.logsumexp(logs, b=[1 - EFFECT.first, EFFECT.first])
        difference = difference._replace(log_bayes_factor=float(mixed))
    return Variation(difference, on_link)


def for_constant_ratio(fit: Regression, levels: Array, slope: Array) -> float:
    """Its log-likelihood less a constant difference's: half the difference of their chi-squares against no effect.

    A constant ratio gives a difference in proportion to the inverse link's `slope`, and so does a patient's variance.
    `levels` holds the mean of each row's arm, which was taken out of the fit's outcome.
    """
    now, precision = fit.in_effect(fit.effect.values), 1 / (slope + LEAST_VARIANCE)
    gradient = precision[:, None] * (now.gradient + (fit.link.weights * levels / fit.link.units[1])[:, None] * fit.own)
    noise = ((precision[:, None] * now.gradient) ** 2).mean(axis=1).sum() / (precision @ now.curvature)
    ratio, difference = (
        ((shape @ gradient) ** 2).sum() / (precision * now.curvature @ shape**2)
        for shape in (slope, np.ones(len(slope)))
    )
    return float((ratio - difference) / max(2 * noise, TINY))


def with_signs(gradient: Array, curvature: Array, signs: Array) -> Array:
    """The gradient under each column of signs, side by side, and each `centred`."""
    levels = sum_blocks(lambda rows: signs[rows].T @ gradient[rows], len(signs)) / curvature.sum()

    def block(rows: slice) -> Array:
        found = signs[rows, :, None] * gradient[rows, None]
        return found.reshape(len(found), -1) - curvature[rows, None] * levels.ravel()

    return stack_blocks(block, len(signs))


def tested(
    fit: Regression, inclusion: Array, risk: Risk, random: np.random.Generator, search: Search | None = None
) -> Tested:
    """Only the prognosis chooses the covariates that are tried in pairs, so the signs cannot change the table."""
    effect, clusters = fit.effect, fit.study.clusters
    now = fit.in_effect(effect.values)
    table = effect.table_for(now, fit.modifier_shares(inclusion), risk, by_prior=True)
    gradient = centred(now.gradient, now.curvature)
    found = table.posterior(table.fixed, gradient, now.noise, effect.patterns, effect.prior.first)
    if not found.shares.any():
        return Tested(1.0, 0.0, 0.0)
    if search is not None:
        found = table.with_index(found, gradient, now.noise, None, search, True)[0]
    flipped = np.empty(0)
    while len(flipped) < MOST_FLIPS and (flipped >= found.log_bayes_factor).sum() < ENOUGH_BEYOND:
        tick()
        signs = 2 * random.integers(2, size=(fit.study.units, BATCH), dtype=np.bool_).astype(np.int8) - 1
        if clusters is not None:  # centring took one degree of freedom from them, as in `Study.by_unit`
            signs = signs[clusters] * np.sqrt(len(signs) / (len(signs) - 1))
        gradients = with_signs(gradient, now.curvature, signs)
        flipped = np.r_[flipped, table.log_bayes_factors(gradients, now.noise, effect.patterns)]
        # Beyond all the draws, the chance of a Bayes factor falls at least as fast as its inverse, as its mean is 1.
        # That fails where a few patients have much of the noise, and the draws' own spread then gives the rate.
        beyond = (found.log_bayes_factor - flipped.max()) / max(flipped.std(), 1.0)
        if beyond > FAR_BEYOND:
            break
    p_value = (1 + (flipped >= found.log_bayes_factor).sum()) / (1 + len(flipped))
    p_value *= np.exp(-max(beyond, 0.0))
    along_risk = found.share_of((*OF_RISK, "other scale"))
    return Tested(float(p_value), found.log_bayes_factor, along_risk)
