"""Words on the study and on how it was fitted."""

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._base.display import arm_words, number, said_once
from itrstat._inference.any_rule.overlap import clipping


def on_study(analysis: AnyAnalysis) -> str:
    study, settings, labels = analysis.study, analysis.settings, analysis.arms.every
    if len(labels) == 2:
        counts = [f"{int(study.a.sum()):,} treated"]
        costs = [number(cost) for cost in settings.costs if cost]
    else:
        counts = [f"{(study.a == arm).sum():,} in {arm_words(label)}" for arm, label in enumerate(labels)]
        by_arm = zip(settings.costs, labels[1:], strict=True)
        costs = [f"{number(cost)} for {arm_words(label)}" for cost, label in by_arm if cost]
    rows = [f"{study.n:,} rows", *counts]
    if study.weights.max() > study.weights.min():
        rows.append("weighted")
    if study.clusters is not None:
        rows.append(f"in {study.units:,} clusters")
    terms = "more is better" if settings.maximize else "less is better"
    if costs:
        terms += f"; values are net of a cost of {' and '.join(costs)}"
    return f"Outcome {analysis.outcome} ({terms}); {', '.join(rows)}."


def on_fitting(analysis: AnyAnalysis) -> list[str]:
    by_arm = {
        one.arms.treated: (*one.estimate.describe(), *one.estimate.remarks, *clipping(one.estimate))
        for one in analysis.contrasts
    }
    return [*on_follow_up(analysis), *on_missing_covariates(analysis), *said_once(by_arm)]


def on_follow_up(analysis: AnyAnalysis) -> list[str]:
    if (follow_up := analysis.study.follow_up) is None:
        return []
    kinds = (~follow_up.lost & ~follow_up.reached, follow_up.lost, follow_up.reached)
    counts = [[int(kind[analysis.study.a == arm].sum()) for kind in kinds] for arm in range(len(analysis.arms.every))]
    parts = [
        f"{arm_words(label)} had {events:,} events, {lost:,} lost and {reached:,} still free"
        for label, (events, lost, reached) in zip(analysis.arms.every, counts, strict=True)
    ]
    return [
        f"By the horizon, {'; '.join(parts)}. Losses may depend on the covariates and the arm, "
        "but on nothing else that predicts the event."
    ]


def on_missing_covariates(analysis: AnyAnalysis) -> list[str]:
    count, propensity = analysis.prepared.incomplete_rows, analysis.study.propensity
    if not count:
        return []
    line = (
        f"{count:,} rows lack a covariate, and are kept: a missing value takes the mean, and common ones are flagged."
    )
    if propensity.kind != "known" and not propensity.is_constant:
        line += (
            " Unless the arms were randomised, "
            "treatment must be unconfounded given what was seen and which values were missing."
        )
    return [line]
