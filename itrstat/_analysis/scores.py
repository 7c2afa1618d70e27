"""Doubly robust scores on which any rule can be judged, because they rest on no rule's own effect."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from itrstat._base.types import Array
from itrstat._estimators.estimate import Estimate
from itrstat._working.arm_means import ArmMeans, flexible_means
from itrstat._working.fitted import Sensitivity, WorkingFit
from itrstat._working.ridge import RidgeFit
from itrstat._working.study import Study


class Valued(NamedTuple):
    estimate: Array
    influence: Array
    covariance: Array


@dataclass(frozen=True, eq=False)
class Scores:
    """Statistics are means of sum(choices * scores) over the rows, with `choices` as [row, arm, statistic].

    A rule's choices are its chances of each arm, and a difference of rules is the difference of those.
    """

    study: Study  # whose `a` counts the arms from 0, the control
    means: ArmMeans
    chances: Array  # [row, arm]: the propensities
    charges: Array  # each arm's cost, on the outcome's scale
    propensity: WorkingFit | None  # of arm 1, where there are two arms

    @cached_property
    def inverse(self) -> Array:
        return (self.study.a[:, None] == np.arange(len(self.charges))) / self.chances

    @cached_property
    def outcomes(self) -> Array:
        """Each row's score under each arm, with its cost charged."""
        return self.means.fitted + self.inverse * self.means.residual[:, None] - self.charges

    def mean(self, choices: Array, within: Array | None = None) -> Valued:
        """`within` is [row, statistic]: each row's weight in the population of that statistic."""
        study = self.study
        share = study.weights[:, None] * (1 if within is None else within)
        share = share / np.maximum(share.sum(axis=0), 1e-300)
        rows = np.einsum("iks,ik->is", choices, self.outcomes)
        estimate = (share * rows).sum(axis=0)
        influence = share * (rows - estimate) + self.means.influence(
            choices * (1 - self.inverse)[:, :, None] * share[:, None]
        )
        if self.propensity is not None:
            by_pi = np.einsum("iks,ik->is", choices, self.inverse / self.chances * [1, -1]) * share
            influence += self.propensity.influence(Sensitivity(by_pi, self.means.residual))
        return Valued(estimate, influence, study.covariance(influence))

    def held_out(self, folds: Array, choices_of: Callable[[int], Array]) -> Valued:
        """Score each fold by the choices that were learned without it, given each fold's choices for all rows.

        Folds train each other, and none gives quite the rule from all rows. Both matter as far as
        the folds' rules disagree, so the variance of that disagreement is added.
        """
        count, study = folds.max() + 1, self.study
        own, rows = np.zeros(0), []
        for fold in range(count):
            choices = choices_of(fold)
            own = np.where((folds == fold)[:, None, None], choices, own if fold else 0)
            rows.append(
                study.by_unit(np.einsum("iks,ik->is", choices, self.outcomes * study.weights[:, None] / study.n))
            )
        found, apart = self.mean(own), np.array(rows) - rows[0]
        apart -= apart.mean(axis=0)
        return found._replace(covariance=found.covariance + np.einsum("fis,fit->st", apart, apart) / (count - 1))


def two_arm_choices(chances: Array) -> Array:
    """From [row, rule] chances of treating."""
    return np.stack([1 - chances, chances], axis=1)


def neutral_scores(estimate: Estimate, folds: Array) -> Scores:
    """A baseline that the user gave, or that was boosted, is kept as a start. One fitted beside an index is not."""
    study, settings, baseline = estimate.study, estimate.settings, estimate.baseline
    is_redundant = isinstance(baseline, RidgeFit) or (
        study.baseline.kind == "linear" and set(study.baseline.names) <= set(study.covariate_names)
    )
    means = flexible_means(study, folds, np.zeros(study.n) if is_redundant else baseline.fitted)
    chances = two_arm_choices(estimate.propensity.fitted)
    return Scores(study, means, chances, np.array([0, settings.sign * settings.cost]), estimate.propensity)
