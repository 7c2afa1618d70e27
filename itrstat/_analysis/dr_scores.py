"""Doubly robust scores on which any rule can be judged, because they rest on no rule's own effect."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from itrstat._analysis.held_out_risk import HeldOutRisk
from itrstat._base.caching import cached_property
from itrstat._base.types import Array
from itrstat._numerics.tolerances import TINY
from itrstat._working.arm_means import ArmMeans, RiskStart, flexible_means, linear_means, means_from_risk
from itrstat._working.fitted import Sensitivity, WorkingFit
from itrstat._working.study import Study

# Times the folds' disagreement. The rule from all the rows is none of the folds', and on weak evidence it is worth more
# or less than they are. It was set on the designs of `weak_tuning` and `risk_tuning` in the benchmarks.
CAUTION = 3.0


class OutcomeModels(Protocol):
    """What the scores need of each arm's mean outcome, as `ArmMeans` has it."""

    @property
    def fitted(self) -> Array: ...

    @property
    def residual(self) -> Array: ...

    def influence(self, sensitivity: Array) -> Array: ...


class Valued(NamedTuple):
    estimate: Array
    influence: Array
    covariance: Array


@dataclass(frozen=True, eq=False)
class DoublyRobustScores:
    """Statistics are means of sum(choices * scores) over the rows, with `choices` as [row, arm, statistic].

    A rule's choices are its probabilities of each arm, and a difference of rules is the difference of those. Arrays are
    laid out with the rows adjacent in memory, since NumPy is slow along a short axis.
    """

    study: Study  # whose `a` counts the arms from 0, the control
    means: OutcomeModels
    propensities: Array  # [row, arm]
    charges: Array  # [arm] or [row, arm]: the costs, on the outcome's scale
    propensity: WorkingFit | None  # of arm 1, where there are two arms

    @cached_property
    def inverse(self) -> Array:
        return np.divide(self.study.a == np.arange(self.propensities.shape[1])[:, None], self.propensities.T).T

    @cached_property
    def outcomes(self) -> Array:
        """Each row's score under each arm k, with its cost charged (Robins, Rotnitzky and Zhao 1994).

        m_k(X) + 1(A = k) {Y - m_k(X)} / p_k(X) - cost_k
        """
        return np.asfortranarray(self.means.fitted + self.inverse * self.means.residual[:, None] - self.charges)

    def mean(self, choices: Array, within: Array | None = None) -> Valued:
        """Weighted means of the chosen scores, whose influence adds that of fitting m and p.

        A score's derivative is 1 - 1(A = k) / p_k in m_k, and -1(A = k) (Y - m_k) / p_k^2 in p_k.
        `within` is [row, statistic]: each row's weight in the population of that statistic. One column of
        choices may then serve for all.
        """
        study, choices = self.study, np.asfortranarray(choices)
        share = study.weights[:, None] * (1 if within is None else np.asfortranarray(within))
        share /= np.maximum(share.sum(axis=0), TINY)
        influence, sensitivity = share * chosen(choices, self.outcomes), choices * share[:, None]
        estimate = influence.sum(axis=0)
        influence -= (estimate[:, None] * share.T).T
        sensitivity *= (1 - self.inverse)[:, :, None]
        influence += self.means.influence(sensitivity)
        if self.propensity is not None:
            by_pi = chosen(choices, self.inverse / self.propensities * [1, -1]) * share
            influence += self.propensity.influence(Sensitivity(by_pi, self.means.residual))
        return Valued(estimate, influence, study.covariance(influence))

    def held_out(self, folds: Array, choices_of: Callable[[int], Array]) -> Valued:
        """Score each fold by the choices that were learned without it, given each fold's choices for all rows.

        The covariance counts the folds' `disagreement`, times CAUTION.
        """
        if not folds.any():
            return self.mean(choices_of(0))
        own, rows = np.zeros(0), []
        for fold in range(folds.max() + 1):
            choices = np.asfortranarray(choices_of(fold))
            own = np.where((folds == fold)[:, None, None], choices, own if fold else 0)
            rows.append(chosen(choices, self.outcomes))
        found = self.mean(own)
        return found._replace(covariance=found.covariance + CAUTION * self.disagreement(rows))

    def disagreement(self, rows: Array | Sequence[Array]) -> Array:
        """The covariance to add for held-out statistics, given each fold's [row, statistic] terms for all rows.

        Folds train each other, and none gives quite the rule from all rows. Both matter as far as the folds' rules
        disagree. So this is sum over folds of var{mean(terms_fold - their mean over folds)} / (folds - 1).
        """
        share, mean = (self.study.weights / self.study.n)[:, None], sum(own - rows[0] for own in rows) / len(rows)
        total = np.sum([self.study.covariance((own - rows[0] - mean) * share) for own in rows], axis=0)
        return total / max(len(rows) - 1, 1)

    @cached_property
    def effects(self) -> Array:
        """With two arms: each row's score for the effect, less any charge."""
        return self.outcomes[:, 1] - self.outcomes[:, 0]

    def free_of_cost(self) -> "DoublyRobustScores":
        return replace(self, charges=np.zeros(self.propensities.shape[1]))

    def centred(self) -> "DoublyRobustScores":
        """With two arms: scores whose average effect is zero."""
        return replace(self, charges=self.charges + np.array([0, self.study.mean(self.effects)]))


def chosen(choices: Array, by_arm: Array) -> Array:
    """[row, statistic]: the sum over the arms of the choices times some [row, arm] values."""
    return np.einsum("ski,ki->si", choices.T, by_arm.T, order="C").T


def of_two_arms(control: Array, treated: Array) -> Array:
    found = np.empty((len(control), 2, *control.shape[1:]), order="F")
    found[:, 0], found[:, 1] = control, treated
    return found


def two_arm_choices(treating: Array) -> Array:
    """From [row, rule] probabilities of treating."""
    return of_two_arms(1 - treating, treating)


def effect_choices(weights: Array) -> Array:
    """For means of [row, statistic] weights times the effect."""
    return of_two_arms(-weights, weights)


def arm_choices(arms: Array, count: int) -> Array:
    """From [row, rule] arms."""
    return np.equal(arms.T[:, None], np.arange(count)[:, None], order="C").astype(float).T


def neutral_means(
    study: Study, folds: Array, baseline: Array | None, by_risk: Callable[[], HeldOutRisk | None]
) -> ArmMeans:
    """`baseline` is one that the user gave, to start from. It adds nothing if it is linear.

    Without one, the start is what `by_risk` gives.
    """
    model = study.baseline
    if model.is_constant and not study.propensity.names:
        return linear_means(study, model.columns)  # the user asked for no covariates in the working models
    is_redundant = model.kind == "linear" and set(model.names) <= set(study.covariate_names)
    if baseline is not None and not is_redundant:
        return flexible_means(study, folds, baseline)
    if (risk := by_risk()) is None:
        return flexible_means(study, folds, np.zeros(study.n))
    return means_from_risk(folds, RiskStart(study, risk.means, risk.slopes, risk.penalty))
