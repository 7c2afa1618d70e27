"""Sequentially doubly robust scores, on which any regime can be judged.

From the outcome backwards, each decision and each point of dropout turns the score V that follows it into

    m(H, d) + 1(A = d) {V - m(H, A)} / p(A | H) - cost(d)

where H is the history, d the regime's arm, and m the regression of V on H in each arm. Dropout is a decision at which
every regime says to stay. Since m is fitted to the doubly robust V, the mean is right if either m or p is right at
each point (Bang and Robins 2005; Zhang and others 2013; Luedtke and others 2017).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from itrstat._base.types import Array
from itrstat._input.imputation import adds_to
from itrstat._regime.history import Dropout
from itrstat._regime.induction import Induction
from itrstat._regime.offers import Offer
from itrstat._working.arm_means import PENALTIES, ArmMeans, fit_means, linear_means
from itrstat._working.features import ridge_features
from itrstat._working.study import Study


class Step(NamedTuple):
    """One point's regression, kept for the influence. Its arrays are [row, regime], on the rows that it is for."""

    rows: Array
    means: ArmMeans
    chosen: Array  # each regime's arm
    inverse: Array  # 1(A = d) / p
    residual: Array


@dataclass(frozen=True, eq=False)
class SequentialScores:
    scores: Array  # [patient, regime]
    steps: Sequence[Step]  # in the order of time
    later: Sequence[Array]  # for each stage, the first regime's scores just after its decision

    @classmethod
    def of(cls, induction: Induction, folds: Array, decisions: Array) -> "SequentialScores":
        """`decisions` is [stage, patient, regime]. The last regime's scores choose each ridge's penalty for all."""
        steps, later = list[Step](), []
        scores = np.repeat(np.nan_to_num(induction.y)[:, None], decisions.shape[2], axis=1)
        for stage in reversed(range(len(decisions))):
            for dropout in reversed([one for one in induction.dropouts if one.stage == stage + 1]):
                steps.append(past_dropout(dropout, scores, folds))
            later.append(scores[:, 0].copy())
            for offer in induction.offers[stage]:
                labels = decisions[stage, offer.rows]
                if offer.prepared is not None:
                    steps.append(past_decision(induction, offer, labels, scores, folds))
                scores[offer.rows] -= induction.sign * induction.costs[stage][offer.rows[:, None], labels]
        return cls(scores, steps[::-1], later[::-1])

    def influence(self, shares: Array) -> Array:
        """[patient, regime], of the means under these weights, which add up to 1.

        It has each score's own part, and that of fitting each m. The chain rule carries the mean's derivative in the
        scores forwards in time, both directly and through each regression. The propensities are taken as known, which
        is exact if m is right and errs on the safe side if only p is (Lunceford and Davidian 2004).
        """
        total = shares[:, None] * (self.scores - shares @ self.scores)
        derivative = np.repeat(shares[:, None], self.scores.shape[1], axis=1)
        for rows, means, chosen, inverse, residual in self.steps:
            is_chosen = chosen[:, None] == np.arange(len(means.inverses))[:, None]
            in_outcomes = means.in_outcomes(is_chosen * (derivative[rows] * (1 - inverse))[:, None])
            total[rows] += in_outcomes * residual
            derivative[rows] = derivative[rows] * inverse + in_outcomes
        return total


def step_back(rows: Array, means: ArmMeans, chosen: Array, propensities: Array, scores: Array) -> Step:
    """Replace these rows' `scores` by those from before the step."""
    each, arm = np.arange(len(rows)), means.study.a.astype(np.intp)
    fitted = means.smooth(scores[rows])
    residual = scores[rows] - fitted[each, arm]
    inverse = (chosen == arm[:, None]) / propensities[each, arm][:, None]
    scores[rows] = np.take_along_axis(fitted, chosen[:, None].astype(np.intp), axis=1)[:, 0] + inverse * residual
    return Step(rows, means, chosen, inverse, residual)


def ridge_means(study: Study, folds: Array) -> ArmMeans:
    """Splines and products of the history. Nothing is winsorised, since the large scores carry the correction."""
    folds = pd.factorize(folds, sort=True)[0]
    return fit_means(study, ridge_features(study), folds, study.y, np.zeros((study.n, 1)), PENALTIES)


def past_dropout(dropout: Dropout, scores: Array, folds: Array) -> Step:
    """There is one arm, to stay. Those who left have no weight in m, and no residual in the score."""
    rows, stayed = dropout.rows, dropout.study.y
    study = dropout.study.with_numbers(scores[rows, -1]).reweighted(dropout.study.weights * stayed)
    chances = np.where(stayed, dropout.chance, np.inf)[:, None]
    staying = np.zeros((study.n, scores.shape[1]), dtype=np.int8)
    return step_back(rows, ridge_means(study, folds[rows]), staying, chances, scores)


def past_decision(induction: Induction, offer: Offer, labels: Array, scores: Array, folds: Array) -> Step:
    assert offer.prepared is not None
    study = offer.prepared.study.with_numbers(scores[offer.rows, -1])
    if study.baseline.is_constant and not study.propensity.names:  # the user asked for no covariates
        means = linear_means(study, path_flags(induction, offer))
    else:
        means = ridge_means(with_baseline_terms(study), folds[offer.rows])
    chosen = (labels[:, :, None] == offer.arms).argmax(axis=2).astype(np.int8)
    return step_back(offer.rows, means, chosen, offer.propensities, scores)


def path_flags(induction: Induction, offer: Offer) -> Array:
    """A column for each path of earlier arms but one, so that m is the mean of each path and arm."""
    earlier = [induction.cohort.levels_of(one.name, offer.rows)[0] for one in induction.cohort.records[: offer.stage]]
    paths = np.unique(np.column_stack([np.zeros(len(offer.rows)), *earlier]), axis=0, return_inverse=True)[1].ravel()
    return 1.0 * (paths[:, None] == np.arange(1, paths.max() + 1))


def with_baseline_terms(study: Study) -> Study:
    """The terms of a named baseline, or its known values, join the history."""
    if study.baseline.kind not in ("linear", "known") or study.baseline.columns is study.covariates:
        return study
    is_new = adds_to(study.covariates, study.baseline.columns)
    return replace(study, covariates=np.hstack([study.covariates, study.baseline.columns[:, is_new]]))
