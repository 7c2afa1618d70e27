"""The size of a new trial that would confirm a rule against every single arm."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._analysis.dr_scores import arm_choices
from itrstat._analysis.judged import Judged, working_models_alone
from itrstat._base.arguments import as_number
from itrstat._base.display import percent
from itrstat._base.errors import ItrstatWarning, Note
from itrstat._base.options import ALPHA
from itrstat._base.types import Array
from itrstat._inference.any_rule.held_out_value import own_held_out_value, single_arms
from itrstat._input.allocation import read_allocation, read_dropout
from itrstat._input.limits import MIN_CLUSTERS, MIN_PER_ARM, MIN_ROWS
from itrstat._input.width import with_own_width
from itrstat._numerics.threads import serial_blas
from itrstat._numerics.tolerances import SLIGHT, TINY

DRAWS = 200_000  # of the new trial's result, which give its size to about one part in 300
MOST_PARTS, MOST_ROWS = 30, 20_000  # of a study, which give the inflation of a variance to a few per cent
ROUNDS = 3  # of finding the size and its inflation in turn, after which it moves by less than that


class Gains(NamedTuple):
    """What is known of one rule's gain over each single arm."""

    estimate: Array
    doubt: Array  # the covariance of that estimate
    variance: Array  # the covariance of the scores of one patient in the new trial


def score_variance(analysis: AnyAnalysis, shares: Array) -> Array:
    """Of the rule's score less each single arm's, in a trial that gives arm k to a share q_k of its patients.

    There a residual r in arm k adds E(r^2 | k) / q_k to the variance. So has 1(A = k) r / sqrt(p_k q_k) in this study,
    whose propensities are p.
    """
    scores, count = analysis.scores, len(shares)
    spread = scores.inverse * np.sqrt(scores.propensities / shares)
    outcomes = scores.means.fitted + spread * scores.means.residual[:, None] - scores.charges
    gains = (arm_choices(analysis.own_arms[:, None], count)[..., 0] * outcomes).sum(axis=1, keepdims=True) - outcomes
    study = scores.study
    return study.covariance(study.weights[:, None] * (gains - study.mean(gains))) / study.n


def own_shares(analysis: AnyAnalysis) -> Array:
    return np.bincount(analysis.study.a.astype(np.intp)) / analysis.study.n


@serial_blas()
def size_for_own_rule(analysis: AnyAnalysis, power: Any, allocation: Any, dropout: Any) -> float:
    """Its gains are those in cross-validation, or in the new study, with their errors as the doubt."""
    shares, dropout = read_allocation(allocation, analysis.arms, own_shares(analysis)), read_dropout(dropout)
    power = as_number(power, "power", above=0, below=1)
    if (arm := analysis.policy.single_arm) is not None:
        message = f"This rule gives {analysis.arms.words(arm)} to every patient, so no trial can show it to be better."
        Note(ItrstatWarning, f"{message} Use a plan to see whether a larger study would learn another.").warn()
        return math.inf
    held = own_held_out_value(analysis)
    assert held.covariance is not None
    rows = [held.position(single.gain) for single in sorted(single_arms(analysis))]
    estimate, doubt = held.columns["estimate"][rows], held.covariance[np.ix_(rows, rows)]
    variance, study = score_variance(analysis, shares), analysis.study
    rival = int(np.argmin(estimate / np.sqrt(np.diag(variance) + TINY)))
    least = max(MIN_ROWS, MIN_PER_ARM / shares.min(), MIN_CLUSTERS * study.n / study.units)
    inflation = partial(inflation_in_parts, analysis, rival)
    size = size_to_confirm([Gains(estimate, doubt, variance)], power, inflation, least)
    return size if size == math.inf else math.ceil(size / (1 - dropout))


def inflation_in_parts(analysis: AnyAnalysis, rival: int, size: float) -> float:
    """How much more a gain's variance is for each patient in a study of that size, whose working models are poorer.

    They are fitted again within parts of this study, each of about that size. With clusters, the t quantile counts too.
    """
    host = analysis.host if isinstance(analysis, Judged) else analysis
    study, settings, arms = host.study, replace(host.settings, is_refit=True), len(host.arms.every)
    by_t = 1.0
    if study.clusters is not None:
        by_t = (special.stdtrit(study.units * size / study.n - 1, 1 - ALPHA) / special.ndtri(1 - ALPHA)) ** 2
    if (count := int(study.n // size)) < 2:
        return by_t
    choices = arm_choices(analysis.own_arms[:, None], arms) - np.eye(arms)[rival, :, None]
    influence, parts = analysis.scores.mean(choices).influence, study.folds(count, settings.random("validation size"))
    ratios = []
    for rows in (parts == part for part in range(min(count, MOST_PARTS, math.ceil(MOST_ROWS / size)))):
        part = with_own_width(study.take(rows))
        prepared = replace(host.prepared, study=part, settings=settings, rows=host.prepared.rows[rows])
        alone = working_models_alone(prepared).scores.mean(choices[rows]).covariance
        ratios.append(alone / (part.covariance(influence[rows] / study.mean(rows)) + TINY))
    return by_t * max(float(np.median(ratios)), 1.0)


def size_to_confirm(rules: Sequence[Gains], power: Any, inflation: Callable[[float], float], least: float) -> float:
    """For one of the `rules`, taken at random. It is infinite, with a warning, if no size has that power.

    In a trial of n patients, a true gain g is estimated as g + e / sqrt(n), where e has the scores' variance s^2. The
    rule is rightly confirmed if every g is positive, and every estimate is above z s / sqrt(n): that is, if

        sqrt(n) > max over the arms of (z s - e) / g

    The size is the quantile of that bound over e and the doubt in g, and so gives an average power, or assurance
    (O'Hagan, Stevens and Campbell 2005). It is then multiplied by the `inflation` of s^2 in a trial of that size.
    """
    power, random, bounds = as_number(power, "power", above=0, below=1), np.random.default_rng(0), []
    for rule in rules:
        gain, error = (
            mean + random.multivariate_normal(0 * rule.estimate, spread, DRAWS // len(rules), check_valid="ignore")
            for mean, spread in ((rule.estimate, rule.doubt), (0.0, rule.variance))
        )
        shortfall = special.ndtri(1 - ALPHA) * np.sqrt(np.diag(rule.variance)) - error
        bounds.append(np.divide(shortfall, gain, out=np.full(gain.shape, np.inf), where=gain > 0).max(axis=1))
    root = np.quantile(np.concatenate(bounds), power, method="higher")
    if np.isfinite(root):
        return math.ceil(inflated(max(root, SLIGHT) ** 2, inflation, least))
    message = (
        f"No trial has a power of {percent(power)} to confirm this rule, because the probability that it is better "
        f"than every single arm is only {percent(np.isfinite(np.concatenate(bounds)).mean())}. Ask for less power, or "
        "learn the rule from more patients."
    )
    Note(ItrstatWarning, message).warn()
    return math.inf


def inflated(plain: float, inflation: Callable[[float], float], least: float) -> float:
    """The size n, of at least `least`, that is `plain` times the inflation at n.

    A trial of n patients is worth n / inflation(n), and that is interpolated on log scales between the sizes tried.
    """
    size, worth = max(plain, least), dict[float, float]()
    for _ in range(ROUNDS):
        worth[size] = worth.get(size) or size / inflation(size)
        if min(worth.values()) < plain < max(worth.values()):
            sizes = sorted(worth, key=worth.__getitem__)
            size = float(np.exp(np.interp(np.log(plain), np.log(sorted(worth.values())), np.log(sizes))))
        else:
            size = max(size * plain / worth[size], least)
    return size
