"""Words on the study and on how it was fitted."""

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._base.display import number, said_once
from itrstat._inference.any_rule.overlap import clipping
from itrstat._input.costs import columns_among
from itrstat._report.trade_off import on_net_outcome
from itrstat._report.wording import Wording

OF_A_CARD = "The card was learned from the full rule, and again inside each fold. The full rule was fitted as follows."


def on_study(analysis: AnyAnalysis) -> str:
    study, settings, words = analysis.study, analysis.settings, Wording(analysis)
    if len(analysis.arms.every) == 2:
        counts = [f"{int(study.a.sum()):,} treated"]
    else:
        counts = [f"{(study.a == arm).sum():,} in {words.arm(arm)}" for arm in range(len(analysis.arms.every))]
    rows = [f"{study.n:,} rows", *counts]
    if study.weights.max() > study.weights.min():
        rows.append("weighted")
    if study.clusters is not None:
        rows.append(f"in {study.units:,} clusters")
    terms = "more is better" if settings.maximize else "less is better"
    if words.costs:
        terms += f"; values are net of {words.costs}"
    if columns_among(settings.cost_sources):
        terms += f", whose mean is {' and '.join(map(number, settings.costs))}; plots and any roots are for that mean"
    outcome = f"Outcome {analysis.outcome}"
    if analysis.components:
        outcome = f"The net outcome of {' and '.join(one.analysis.outcome for one in analysis.components)}"
    return f"{outcome} ({terms}); {', '.join(rows)}."


def on_fitting(analysis: AnyAnalysis, with_index: bool = True) -> list[str]:
    by_arm, lead = {}, []
    if analysis.full_rule is not None:
        with_index, lead = False, [OF_A_CARD]
    if analysis.components:
        parts = [one.analysis for one in analysis.components]
        return [
            *lead,
            on_net_outcome(analysis),
            *(f"For {one.outcome}: {' '.join(on_fitting(one, False))}" for one in parts),
        ]
    for one in analysis.contrasts:
        estimate = one.estimate
        on_index = estimate.on_index() if with_index else []
        by_arm[one.arms.treated] = (*estimate.describe(), *on_index, *estimate.remarks, *clipping(estimate))
    return [*lead, *said_once(by_arm)]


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
