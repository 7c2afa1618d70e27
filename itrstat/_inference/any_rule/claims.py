"""What a sensitivity analysis puts to the test: the average effects, and the rule's gains over each single arm."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._analysis.dr_scores import DoublyRobustScores
from itrstat._analysis.endpoints import average_scores
from itrstat._analysis.held_out import own_fold
from itrstat._base.types import Array
from itrstat._inference.any_rule.held_out_value import gain_choices, own_held_out_value, single_arms
from itrstat._numerics.tolerances import TINY
from itrstat._working.study import Study


class Exposed(NamedTuple):
    """One estimate, and how far each unit of a departure from the assumptions can move it."""

    estimate: float
    reach: float
    covariance: Array  # of those two

    def bound(self, factor: float, critical: float = 0.0) -> float:
        """The estimate plus a signed `factor` times the reach, and `critical` standard errors of that."""
        along = np.array([1, factor])
        return self.estimate + factor * self.reach + critical * np.sqrt(max(along @ self.covariance @ along, 0))

    def erasing(self, side: float, critical: float = 0.0) -> float:
        """The least factor at which an estimate on that `side` of 0, or its interval, could reach 0."""

        def margin(factor: float) -> float:
            return side * self.bound(-side * factor, -side * critical)

        if margin(0) <= 0:
            return 0.0
        most = abs(self.estimate) / max(self.reach, TINY)
        return float(optimize.brentq(margin, 0, most) if margin(most) < 0 < critical else most)


class Claim(NamedTuple):
    """A mean of the `scores`, under [row, arm] `choices`."""

    scores: DoublyRobustScores
    choices: Array
    estimate: float
    influence: Array
    variance: float  # which for a gain holds the folds' disagreement
    side: float  # of 0, on which it counts as a finding

    def exposed_to(self, study: Study, reach: float, influence: Array) -> Exposed:
        """Given an estimate of the reach, with its influence."""
        covariance = study.covariance(np.column_stack([self.influence, influence]))
        covariance[0, 0] = self.variance
        return Exposed(self.estimate, reach, covariance)


def average_names(analysis: AnyAnalysis) -> list[str]:
    others = analysis.arms.every[1:]
    return ["average"] if len(others) == 1 else [f"average[{label}]" for label in others]


def claims_of(analysis: AnyAnalysis) -> dict[str, Claim]:
    return average_claims(analysis) | gain_claims(analysis)


def average_claims(analysis: AnyAnalysis) -> dict[str, Claim]:
    scores, arms = average_scores(analysis).free_of_cost(), np.eye(len(analysis.arms.every))
    choices = np.tile(arms[:, 1:] - arms[:, :1], (analysis.study.n, 1, 1))
    estimates, influence, covariance = scores.mean(choices)
    return {
        name: Claim(scores, choices[..., k], float(own) + 0.0, influence[:, k], covariance[k, k], np.sign(own))
        for k, (name, own) in enumerate(zip(average_names(analysis), estimates, strict=True))
    }


def gain_claims(analysis: AnyAnalysis) -> dict[str, Claim]:
    """Each row's arm is by a rule that never saw it."""
    held, singles, found = own_held_out_value(analysis), single_arms(analysis), {}
    assert held.influence is not None
    assert held.covariance is not None
    everyone = np.tile([single.arm for single in singles], (analysis.study.n, 1))
    choices = gain_choices(analysis, own_fold(analysis.held_out_arms, analysis.folds), everyone)[..., -len(singles) :]
    for k, single in enumerate(singles):
        row, estimate = held.position(single.gain), held.cell(single.gain, "estimate") + 0.0
        influence, variance = held.influence[:, row], held.covariance[row, row]
        found[single.gain] = Claim(analysis.scores, choices[..., k], estimate, influence, variance, 1.0)
    return found
