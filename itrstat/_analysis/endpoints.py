"""Doubly robust scores for a study's further endpoints, such as a competing event or one level of an ordinal scale."""

from dataclasses import replace

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._analysis.dr_scores import DoublyRobustScores, neutral_means
from itrstat._analysis.held_out import evaluation_folds
from itrstat._analysis.held_out_risk import HeldOutRisk
from itrstat._working.arm_means import linear_means
from itrstat._working.outcomes import Outcome
from itrstat._working.unbiased import with_unbiased_outcome


def average_scores(analysis: AnyAnalysis) -> DoublyRobustScores:
    """Of its own outcome. With a linear baseline, the outcome models are that one within each arm."""

    def find(analysis: AnyAnalysis) -> DoublyRobustScores:
        study = analysis.study
        if study.baseline.kind != "linear":
            return analysis.scores
        return replace(analysis.scores, means=linear_means(study, study.baseline.columns))

    return analysis.once("average scores", find)


def endpoint_scores(analysis: AnyAnalysis, endpoint: Outcome) -> DoublyRobustScores:
    """On the same patients and propensities, with outcome models of its own. No cost is charged."""
    scores, settings = analysis.scores.free_of_cost(), analysis.settings
    if endpoint is scores.study.outcome:
        return average_scores(analysis).free_of_cost()
    study = with_unbiased_outcome(
        replace(scores.study, outcome=endpoint, y=endpoint.observed(scores.study.y)), settings
    )
    if study.baseline.kind == "linear":
        return replace(scores, study=study, means=linear_means(study, study.baseline.columns))
    folds = evaluation_folds(study, settings)
    means = neutral_means(study, folds, None, lambda: HeldOutRisk.of(study, settings, folds) if study.is_wide else None)
    return replace(scores, study=study, means=means)


def scale_scores(analysis: AnyAnalysis, scale: str) -> list[DoublyRobustScores]:
    """Of each endpoint that a ratio is worked out from."""

    def find(analysis: AnyAnalysis) -> list[DoublyRobustScores]:
        return [endpoint_scores(analysis, one) for one in analysis.scores.study.outcome.endpoints(scale)]

    return analysis.once(f"scores for the scale {scale}", find)
