"""Assemble a fit's summary."""

from typing import Any, cast

import numpy as np
import pandas as pd

from itrstat._analysis.analysis import Analysis, AnyAnalysis
from itrstat._analysis.several_arms import ArmsAnalysis
from itrstat._base.display import arm_words, number, said_once
from itrstat._base.errors import IdentificationWarning, ItrstatWarning, Note
from itrstat._base.progress import progress
from itrstat._estimators.index.estimate import IndexEstimate
from itrstat._inference.any_rule.average_effect import average_effect
from itrstat._inference.any_rule.held_out_value import own_held_out_value
from itrstat._inference.any_rule.heterogeneity import heterogeneity
from itrstat._inference.any_rule.overlap import clipping
from itrstat._inference.finding import for_each_arm
from itrstat._inference.single_index_check import single_index_check
from itrstat._inference.theorems.index import index
from itrstat._inference.theorems.roots import roots
from itrstat._inference.theorems.value import value
from itrstat._inference.wald import wald_columns
from itrstat._numerics.threads import serial_blas
from itrstat._report.verdict import (
    ALPHA,
    AT_THAT_SCORE,
    SingleArms,
    advise_one_arm,
    on_average,
    on_index,
    on_value,
    on_variation,
    one_score_in_doubt,
    who_gets_which,
)
from itrstat._rule.document import SavedRule
from itrstat._rule.learned import AnyRule
from itrstat._rule.summary import Summary

NO_ROWS = pd.DataFrame(wald_columns([], np.empty(0), np.empty(0), 0.0))


def summary_of(rule: AnyRule) -> Summary:
    """A saved rule's summary, or an analysis's, which is computed on first use."""
    return rule.once("summary", summarise) if isinstance(rule, AnyAnalysis) else cast(SavedRule, rule).summary


@serial_blas()
@progress("summary")
def summarise(analysis: AnyAnalysis) -> Summary:
    held, contrasts = own_held_out_value(analysis).table, analysis.contrasts
    best, tests = SingleArms.of(analysis, held), heterogeneity(analysis).table[["term", "p_value"]]
    averages = pd.concat([average_effect(contrast).table[:1] for contrast in contrasts])
    varies = bool(tests["p_value"][0] < ALPHA)
    verdict = [on_variation(tests["p_value"][0]), on_value(analysis, held, best)]
    verdict += [on_average(contrast, row) for contrast, (_, row) in zip(contrasts, averages.iterrows(), strict=True)]
    determined = [one.determined and (varies or len(one.encoding.names) == 1) for one in contrasts]
    tables = {name: NO_ROWS.copy() for name in ("index", "roots", "value")}
    if isinstance(analysis, ArmsAnalysis):
        verdict += who_gets_which(analysis)
    if isinstance(contrasts[0].estimate, IndexEstimate):
        tables = {result.__name__: for_each_arm(analysis, result).table for result in (index, roots, value)}
        cautions: dict[str, list[Any]] = {}
        for one, is_determined in zip(contrasts, determined, strict=True):
            check, label = single_index_check(one).table[["term", "p_value"]], one.arms.treated
            lines = on_index(one, is_determined, check["p_value"][0])
            for line in lines:
                cautions.setdefault(line, []).append(label)
            tests = pd.concat(
                [tests, check if len(contrasts) == 1 else check.assign(term=f"single_index[{label}]")],
                ignore_index=True,
            )
        verdict += [f"For {arm_words(*arms)}: " * (len(contrasts) > 1) + line for line, arms in cautions.items()]
    return Summary(
        advice=analysis.in_words() if best.helps else advise_one_arm(analysis, best, averages, varies),
        rule=analysis.in_words(),
        verdict=tuple(verdict),
        effect_varies=varies,
        personalising_helps=best.helps,
        direction_determined=all(determined),
        about=describe(analysis),
        warnings=tuple(note.for_sharing() for note in analysis.notes),
        held_out=held,
        tests=tests,
        **tables,
    )


def describe(analysis: AnyAnalysis) -> tuple[str, ...]:
    study, settings, labels = analysis.study, analysis.settings, analysis.arms.every
    counts = [
        f"{count:,} in {arm_words(label)}"
        for count, label in zip(np.bincount(study.a.astype(int)), labels, strict=True)
    ]
    rows = f"{study.n:,} rows, " + (f"{int(study.a.sum()):,} treated" if len(labels) == 2 else ", ".join(counts))
    rows += ", weighted" * bool(study.weights.max() > study.weights.min())
    rows += "" if study.clusters is None else f", in {study.units:,} clusters"
    costs = [
        number(cost) + f" for {arm_words(label)}" * (len(labels) > 2)
        for cost, label in zip(settings.costs, labels[1:], strict=True)
        if cost
    ]
    cost = f"; values are net of a cost of {' and '.join(costs)}" * bool(costs)
    lines = [f"Outcome {analysis.outcome} ({'more' if settings.maximize else 'less'} is better{cost}); {rows}."]
    lines += on_follow_up(analysis) + on_gaps(analysis)
    by_arm = {
        one.arms.treated: (*one.estimate.describe(), *one.estimate.remarks, *clipping(one.estimate))
        for one in analysis.contrasts
    }
    return *lines, *said_once(by_arm)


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


def on_gaps(analysis: AnyAnalysis) -> list[str]:
    study = analysis.study
    if not analysis.prepared.rows_with_gaps:
        return []
    caution = (
        " Unless the arms were randomised, "
        "treatment must be unconfounded given what was seen and which values were missing."
    )
    line = (
        f"{analysis.prepared.rows_with_gaps:,} rows lack a covariate, and are kept: a gap takes the mean, "
        "and common gaps are flagged."
    )
    return [line + caution * (study.propensity.kind != "known" and study.propensity.label != "constant")]


def warn_of_intervals(rule: AnyRule) -> None:
    """Say what a patient's interval is for, where one score is in doubt."""
    for one in rule.contrasts:
        if one.bands is None:
            return
        with serial_blas():
            tests = single_index_check(one).columns if isinstance(one, Analysis) else summary_of(one).tests
        arm = f"For {arm_words(one.arms.treated)}: " * (one is not rule)
        if (p_value := np.asarray(tests["p_value"])[-1]) < ALPHA:
            Note(ItrstatWarning, f"{arm}{one_score_in_doubt(p_value)}. {AT_THAT_SCORE}").warn()
        elif not one.determined:
            message = f"{arm}The score is not determined. {AT_THAT_SCORE} It may be too narrow even for that."
            Note(IdentificationWarning, message).warn()
