"""Whether the treatment works on average."""

import numpy as np

from itrstat._analysis.analysis import Analysis
from itrstat._analysis.dr_scores import DoublyRobustScores
from itrstat._analysis.endpoints import average_scores, scale_scores
from itrstat._base.arguments import as_choice
from itrstat._base.errors import InputError, listing
from itrstat._base.options import EFFECT_SCALES, LEVEL
from itrstat._base.types import Array
from itrstat._inference.finding import Finding
from itrstat._inference.ratios import PairedMeans, is_probability, ratio_columns
from itrstat._inference.wald import clipped_bounds, degrees_of_freedom, greatest_effect, possible_means, wald_tests
from itrstat._inference.within import oriented_log_ratio
from itrstat._working.fitted import Sensitivity
from itrstat._working.study import Study

POPULATIONS = ("average", "treated", "overlap")
STEP = 1e-6  # of the lesser propensity, for a central difference in it
NEEDS = {
    "odds": 'a 0/1 outcome or target="probability"',
    "risk": "a 0/1 outcome or a censored time",
    "hazard": "a censored time",
    "win": 'an outcome with ordered levels, as family="ordinal" gives',
}
MEANINGS = {
    "risk": "It is the ratio of the two risks of the event by the horizon.",
    "hazard": "It is the odds that a treated patient has the event before an untreated one, up to the horizon. Where "
    "the hazards are proportional, that is the hazard ratio of the two populations, which is nearer to 1 than that of "
    "a Cox model with covariates.",
    "win": "It is the odds that a treated patient does better than an untreated one, with a tie as half a win.",
}


def average_effect(analysis: Analysis, *, scale: str = "difference", level: float = LEVEL) -> Finding:
    """The difference of `population_means`, or a ratio."""
    scale, (whole, arm) = as_choice(scale, "scale", EFFECT_SCALES), analysis.among_all_arms()
    study, outcome = whole.study, analysis.outcome
    if scale != "difference":
        found = average_ratio(analysis, scale, level)
        if np.isnan(found.columns["estimate"]).any():
            raise InputError(
                f"{outcome!r} has no {ratio_name(study, scale, outcome)} here, since an arm's mean or its count of "
                "events is not above 0 in some population, or for odds not below 1. Use the difference."
            )
        return found
    means = population_means(average_scores(whole), arm)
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


def ratio_name(study: Study, scale: str, outcome: str) -> str:
    """Raises InputError if the outcome has no such ratio."""
    names = {"ratio": "ratio"} | ({"odds": "odds ratio", "risk": "risk ratio"} if is_probability(study) else {})
    names |= study.outcome.scales
    if scale not in names:
        raise InputError(
            f'scale="{scale}" needs {NEEDS[scale]}, which {outcome!r} is not. '
            f"Choose from {listing(['difference', *names])}."
        )
    return names[scale]


def scale_for(study: Study, scale: str) -> str:
    """A yes/no outcome is itself the event, so its risk ratio is the ratio of its means."""
    return "ratio" if scale == "risk" and scale not in study.outcome.scales else scale


def average_ratio(analysis: Analysis, scale: str, level: float = LEVEL) -> Finding:
    """Its estimate is NaN where an arm has no events."""
    whole, arm = analysis.among_all_arms()
    study, outcome, name = whole.study, analysis.outcome, ratio_name(whole.study, scale, analysis.outcome)
    scale = scale_for(study, scale)
    means = [population_means(scores, arm) for scores in scale_scores(whole, scale)]
    logs, influence = oriented_log_ratio(whole, scale, means)
    table = ratio_columns(POPULATIONS, logs, study.covariance(influence), level, degrees_of_freedom(study))
    own = population_means(average_scores(whole), arm) if scale in MEANINGS else means[0]
    meaning = MEANINGS.get(scale, f"It is the {name} of the two mean outcomes.")
    return Finding(
        f"Average effect on {outcome}, as the {name}, treated to untreated",
        table,
        [f"{meaning} Its interval and its test are those of its logarithm."],
        covariance=study.covariance(influence * np.exp(logs)),
        influence=influence * np.exp(logs),
        terms={"untreated": own.untreated, "treated": own.treated, "no_effect": 1.0},
        plot="forest",
        scene={"axis": name if scale in MEANINGS else f"{name} of {outcome}", "no_effect": 1.0},
    )


def population_means(scores: DoublyRobustScores, arm: int) -> PairedMeans:
    """For a population h(pi) of 1, pi, or pi (1 - pi) (Li, Morgan and Zaslavsky 2018), arm k's mean is the root of

        sum w [ g (m_k - mean) + h 1(A = k) (Y - m_k) / p_k ] = 0

    where g is 1, A, or (A - pi)^2, each with the mean h given X.
    """
    study, means = scores.study, scores.means
    share, got = study.weights[:, None] / study.n, np.array([study.a == 0, study.a == arm]).T
    propensities = scores.propensities[:, [0, arm]]

    def one_arm(side: int) -> tuple[Array, Array]:
        def terms(propensities: Array) -> tuple[Array, Array]:
            """Each row's weight on its predicted outcome, and on its residual, in each population."""
            pi = propensities[:, 1] / propensities.sum(axis=1)
            h = np.array([np.ones(study.n), propensities[:, 1], propensities[:, 0] * pi]).T
            g = np.array([np.ones(study.n), got[:, 1], got.any(axis=1) * (got[:, 1] - pi) ** 2]).T
            return g, h * (got[:, side] / propensities[:, side])[:, None]

        on_mean, on_residual = terms(propensities)
        own = (0, arm)[side]
        predicted, total = means.fitted[:, own, None], (share * on_mean).sum(axis=0)
        estimate = (share * (on_mean * predicted + on_residual * means.residual[:, None])).sum(axis=0) / total

        def errors(on_mean: Array, on_residual: Array) -> Array:
            return share * (on_mean * (predicted - estimate) + on_residual * means.residual[:, None]) / total

        by_mean = np.zeros((study.n, scores.propensities.shape[1], len(POPULATIONS)), order="F")
        by_mean[:, own] = (on_mean - on_residual) * share / total
        influence = errors(on_mean, on_residual) + means.influence(by_mean)
        if scores.propensity is not None:
            move = STEP * propensities.min(axis=1, keepdims=True)
            above, below = (errors(*terms(propensities + sign * move * [-1, 1])) for sign in (1, -1))
            influence += scores.propensity.influence(Sensitivity((above - below) / (2 * move), np.ones(study.n)))
        return estimate, influence

    (untreated, untreated_influence), (treated, treated_influence) = one_arm(0), one_arm(1)
    return PairedMeans(untreated, treated, untreated_influence, treated_influence)
