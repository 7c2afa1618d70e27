"""What undermines every finding of a study, and so belongs in its headline: poor overlap, doubts, missing data."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._base.errors import Note
from itrstat._base.types import Array
from itrstat._input.gaps import Gap, of_arms
from itrstat._input.treatment import spelling
from itrstat._working.propensity import EXTREME, FLOOR

# The share of an arm's information that weighting leaves. Under a quarter, standard errors are over twice a trial's.
LIMITED, POOR = 0.25, 0.1
FEW_EFFECTIVE = 50  # patients in an arm, with whom a mean under skewed weights is still far from normal
# The share of patients who could hardly have got some arm, and whose outcome under it is therefore a model's guess.
SOME_UNLIKELY, MANY_UNLIKELY = 0.05, 0.25
# Bias is likely with over a tenth of the outcomes missing (Bennett 2001), and serious with a fifth of the patients
# gone (Schulz and Grimes 2002).
MANY_OUTCOMES, MANY_ROWS = 0.1, 0.2


class Overlap(NamedTuple):
    """Of the arm that weighting costs most."""

    arm: int
    rows: int
    effective: float  # its effective sample size
    kept: float  # that, over what the sampling weights alone leave
    unlikely: float  # the share of all patients who had very little chance of some arm

    @property
    def is_limited(self) -> bool:
        return self.kept < LIMITED or self.unlikely > SOME_UNLIKELY

    @property
    def is_poor(self) -> bool:
        is_thin = self.kept < POOR or (self.kept < LIMITED and self.effective < FEW_EFFECTIVE)
        return is_thin or self.unlikely > MANY_UNLIKELY


class Untried(NamedTuple):
    """The kinds of patient who hardly ever got some arm."""

    gaps: Sequence[Gap]
    advised: float  # the share of all patients who are of such a kind, and to whom the rule gives that arm

    @property
    def undermines(self) -> bool:
        return self.advised > SOME_UNLIKELY


class Missing(NamedTuple):
    """Shares of the patients, each of which is 0 unless it is large."""

    outcomes: float
    rows: float  # left out for any missing value
    kept: float  # without the outcome


def effective_size(weights: Array) -> float:
    """Kish's (1965): (sum w)^2 / sum w^2."""
    return float(weights.sum() ** 2 / (weights @ weights))


def overlap_of(analysis: AnyAnalysis) -> Overlap:
    """A propensity is judged against its arm's share, so that a trial with one small arm overlaps well."""
    study, propensities, found = analysis.study, analysis.unclipped_propensities(), []
    unlikely = float(study.mean((propensities < 2 * EXTREME * study.mean(propensities)).any(axis=1)))
    for arm, own in enumerate(propensities.T):
        weights = study.weights[study.a == arm]
        effective = effective_size(weights / np.maximum(own[study.a == arm], FLOOR))
        found.append(Overlap(arm, len(weights), effective, effective / effective_size(weights), unlikely))
    return min(found, key=lambda one: (not one.is_poor, one.kept))


def untried_of(analysis: AnyAnalysis) -> Untried:
    gaps, study = of_arms(analysis.gaps, analysis.arms.every), analysis.study
    if not gaps:
        return Untried(gaps, 0.0)
    given = np.array(list(map(spelling, analysis.arms.every)))[analysis.own_arms]
    is_advised = np.any([gap.holds(analysis.prepared.column) & (given == gap.arm) for gap in gaps], axis=0)
    return Untried(gaps, float(study.population.mean(is_advised)))


def doubts_of(notes: Iterable[Note]) -> list[Note]:
    return [note for note in notes if note.undermines]


def split_clusters(analysis: AnyAnalysis) -> float:
    """Where each cluster got one arm as a whole, the share of them in which the rule gives several. Otherwise 0."""
    study = analysis.study
    if study.clusters is None or share_mixed(study.clusters, study.a):
        return 0.0
    return share_mixed(study.clusters, analysis.own_arms)


def share_mixed(clusters: Array, arms: Array) -> float:
    return float((pd.Series(arms).groupby(clusters).nunique() > 1).mean())


def missing_of(analysis: AnyAnalysis) -> Missing:
    left_out, study = analysis.prepared.left_out, analysis.study
    kept = float(study.outcome.is_missing(study.y).mean())
    return Missing(
        left_out.outcomes if left_out.outcomes >= MANY_OUTCOMES else 0.0,
        left_out.rows if left_out.rows >= MANY_ROWS else 0.0,
        kept if kept >= MANY_OUTCOMES else 0.0,
    )
