"""Whether the treatment works on average."""

from dataclasses import replace

import numpy as np

from itrstat._analysis.analysis import Analysis, AnyAnalysis
from itrstat._analysis.dr_scores import DoublyRobustScores
from itrstat._base.arguments import as_choice
from itrstat._base.errors import InputError
from itrstat._base.options import EFFECT_SCALES, LEVEL
from itrstat._base.types import Array
from itrstat._inference.finding import Finding
from itrstat._inference.ratios import PairedMeans, is_probability, ratio_columns
from itrstat._inference.wald import clipped_bounds, degrees_of_freedom, greatest_effect, possible_means, wald_tests
from itrstat._working.arm_means import linear_means
from itrstat._working.fitted import Sensitivity

POPULATIONS = ("average", "treated", "overlap")
STEP = 1e-6  # of the lesser propensity, for a central difference in it


def average_effect(analysis: Analysis, *, scale: str = "difference", level: float = LEVEL) -> Finding:
    """The difference, the ratio or the odds ratio of `population_means`."""
    scale, (whole, arm) = as_choice(scale, "scale", EFFECT_SCALES), analysis.among_all_arms()
    study, outcome = whole.study, analysis.outcome
    if scale == "odds" and not is_probability(study):
        raise InputError(
            f'scale="odds" needs a 0/1 outcome or target="probability", which {outcome!r} is not. Use scale="ratio".'
        )
    means = population_means(whole.once("average scores", average_scores), arm)
    if scale == "difference":
        possible, held = possible_means(study, POPULATIONS, means.untreated, means.treated)
        estimate, influence = possible["treated"] - possible["untreated"], means.difference()[1]
        table, covariance = wald_tests(study, POPULATIONS, estimate, influence, level)
        return Finding(
            f"Average effect on {outcome}",
            clipped_bounds(table, greatest_effect(study)),
            held,
            covariance=covariance,
            influence=influence,
            terms=possible,
            plot="forest",
            scene={"axis": f"effect on {outcome}"},
        )
    if not means.has_ratio(scale).all():
        raise InputError(
            f"The mean of {outcome!r} is not above 0 under both arms in every population, or for odds not below 1, "
            "so it has no such ratio. Use the difference."
        )
    (logs, influence), name = means.log_ratio(scale), "odds ratio" if scale == "odds" else "ratio"
    table = ratio_columns(POPULATIONS, logs, study.covariance(influence), level, degrees_of_freedom(study))
    return Finding(
        f"Average effect on {outcome}, as the {name} of treated to untreated",
        table,
        [f"It is the {name} of the two mean outcomes. Its interval and its test are those of its logarithm."],
        covariance=study.covariance(influence * np.exp(logs)),
        influence=influence * np.exp(logs),
        terms={"untreated": means.untreated, "treated": means.treated, "no_effect": 1.0},
        plot="forest",
        scene={"axis": f"{name} of {outcome}", "no_effect": 1.0},
    )


def population_means(scores: DoublyRobustScores, arm: int) -> PairedMeans:
    """For a population h(pi) of 1, pi, or pi (1 - pi) (Li, Morgan and Zaslavsky 2018), arm k's mean is the root of

        sum w [ g (m_k - mean) + h 1(A = k) (Y - m_k) / p_k ] = 0

    where g is 1, A, or (A - pi)^2, each with the mean h given X.
    """
    study, means = scores.study, scores.means
    share, got = study.weights[:, None] / study.n, study.a[:, None] == [0, arm]
    propensities = scores.propensities[:, [0, arm]]

    def one_arm(side: int) -> tuple[Array, Array]:
        def terms(propensities: Array) -> tuple[Array, Array]:
            """Each row's weight on its predicted outcome, and on its residual, in each population."""
            pi = propensities[:, 1] / propensities.sum(axis=1)
            h = np.column_stack([np.ones(study.n), propensities[:, 1], propensities[:, 0] * pi])
            g = np.column_stack([np.ones(study.n), got[:, 1], got.any(axis=1) * (got[:, 1] - pi) ** 2])
            return g, h * (got[:, side] / propensities[:, side])[:, None]

        on_mean, on_residual = terms(propensities)
        own = (0, arm)[side]
        predicted, total = means.fitted[:, own, None], (share * on_mean).sum(axis=0)
        estimate = (share * (on_mean * predicted + on_residual * means.residual[:, None])).sum(axis=0) / total

        def errors(on_mean: Array, on_residual: Array) -> Array:
            return share * (on_mean * (predicted - estimate) + on_residual * means.residual[:, None]) / total

        by_mean = np.zeros((study.n, scores.propensities.shape[1], len(POPULATIONS)))
        by_mean[:, own] = (on_mean - on_residual) * share / total
        influence = errors(on_mean, on_residual) + means.influence(by_mean)
        if scores.propensity is not None:
            move = STEP * propensities.min(axis=1, keepdims=True)
            above, below = (errors(*terms(propensities + sign * move * [-1, 1])) for sign in (1, -1))
            influence += scores.propensity.influence(Sensitivity((above - below) / (2 * move), np.ones(study.n)))
        return estimate, influence

    (untreated, untreated_influence), (treated, treated_influence) = one_arm(0), one_arm(1)
    return PairedMeans(untreated, treated, untreated_influence, treated_influence)


def average_scores(analysis: AnyAnalysis) -> DoublyRobustScores:
    study = analysis.study
    if study.baseline.kind != "linear":
        return analysis.scores
    return replace(analysis.scores, means=linear_means(study, study.baseline.columns))
