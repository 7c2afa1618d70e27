"""Whether the treatment works on average."""

from dataclasses import replace

import numpy as np

from itrstat._analysis.analysis import Analysis, AnyAnalysis
from itrstat._analysis.dr_scores import DoublyRobustScores
from itrstat._base.options import LEVEL
from itrstat._base.types import Array
from itrstat._inference.finding import Finding
from itrstat._inference.wald import clipped_bounds, wald_tests
from itrstat._working.arm_means import linear_means
from itrstat._working.fitted import Sensitivity

POPULATIONS = ("average", "treated", "overlap")
STEP = 1e-6  # of the lesser propensity, for a central difference in it


def average_effect(analysis: Analysis, *, level: float = LEVEL) -> Finding:
    """For a population h(pi) of 1, pi, or pi (1 - pi) (Li, Morgan and Zaslavsky 2018), the root in tau of

        sum w [ g (m_1 - m_0 - tau) + h {A / pi - (1 - A) / (1 - pi)} (Y - m_A) ] = 0

    where g is 1, A, or (A - pi)^2, each with the mean h given X.
    """
    whole, arm = analysis.among_all_arms()
    scores, study = whole.once("average scores", average_scores), whole.study
    means, share = scores.means, study.weights[:, None] / study.n
    got, propensities = study.a[:, None] == [0, arm], scores.propensities[:, [0, arm]]

    def terms(propensities: Array) -> tuple[Array, Array]:
        """Each row's weight on its predicted effect, and on its residual, in each population."""
        pair = propensities[:, 1] / propensities.sum(axis=1)
        tilt = np.column_stack([np.ones(study.n), propensities[:, 1], propensities[:, 0] * pair])
        own = np.column_stack([np.ones(study.n), got[:, 1], got.any(axis=1) * (got[:, 1] - pair) ** 2])
        return own, tilt * (got / propensities @ [-1, 1])[:, None]

    on_effect, on_residual = terms(propensities)
    predicted, total = (means.fitted[:, arm] - means.fitted[:, 0])[:, None], (share * on_effect).sum(axis=0)
    estimate = (share * (on_effect * predicted + on_residual * means.residual[:, None])).sum(axis=0) / total

    def errors(on_effect: Array, on_residual: Array) -> Array:
        return share * (on_effect * (predicted - estimate) + on_residual * means.residual[:, None]) / total

    by_mean = np.zeros((study.n, scores.propensities.shape[1], len(POPULATIONS)))
    by_mean[:, 0], by_mean[:, arm] = -on_effect - on_residual * got[:, :1], on_effect - on_residual * got[:, 1:]
    influence = errors(on_effect, on_residual) + means.influence(by_mean * (share / total)[:, None])
    if scores.propensity is not None:
        move = STEP * propensities.min(axis=1, keepdims=True)
        by_pi = (errors(*terms(propensities + move * [-1, 1])) - errors(*terms(propensities - move * [-1, 1]))) / (
            2 * move
        )
        influence += scores.propensity.influence(Sensitivity(by_pi, np.ones(study.n)))
    table, covariance = wald_tests(study, POPULATIONS, estimate, influence, level)
    return Finding(
        f"Average effect on {analysis.outcome}",
        clipped_bounds(table, study.interval_limit),
        covariance=covariance,
        influence=influence,
        plot="forest",
        scene={"axis": f"effect on {analysis.outcome}"},
    )


def average_scores(analysis: AnyAnalysis) -> DoublyRobustScores:
    study = analysis.study
    if study.baseline.kind != "linear":
        return analysis.scores
    return replace(analysis.scores, means=linear_means(study, study.baseline.columns))
