"""Assemble a fit's summary from its facts."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np
import pandas as pd

from itrstat._analysis.analysis import Analysis, AnyAnalysis
from itrstat._base.display import arm_words, said_once
from itrstat._base.errors import IdentificationWarning, ItrstatWarning, Note
from itrstat._base.options import ALPHA
from itrstat._base.progress import progress
from itrstat._inference.any_rule.held_out_value import own_held_out_value
from itrstat._inference.any_rule.probabilities import probability_table
from itrstat._inference.finding import for_each_arm
from itrstat._inference.theorems.among_arms import crossing_points
from itrstat._inference.theorems.index import index
from itrstat._inference.theorems.roots import roots
from itrstat._inference.theorems.value import value
from itrstat._inference.wald import wald_columns
from itrstat._input.labels import Labels
from itrstat._numerics.threads import serial_blas
from itrstat._report.about import on_costs, on_fitting, on_missing_covariates, on_study, title_of
from itrstat._report.advice import headline, qualifiers, rule_line
from itrstat._report.answers import on_tailoring, on_variation
from itrstat._report.facts import Facts, facts_of, one_index_p_value
from itrstat._report.outcomes import on_outcome
from itrstat._report.results import results_table, strategies_table
from itrstat._report.sentences import (
    AT_THAT_INDEX,
    TOO_NARROW,
    further_findings,
    on_confounding,
    on_index,
    one_index_in_doubt,
)
from itrstat._report.wording import Opening, Table, Wording
from itrstat._rule.document import SavedRule
from itrstat._rule.learned import AnyRule, LearnedRule
from itrstat._rule.summary import Summary

NO_ROWS = pd.DataFrame(wald_columns([], np.empty(0), np.empty(0), 0.0))
OF_A_STAGE = "Recommendation: read the regime's summary, which grades all the stages together."
THEOREMS = {"index": index, "roots": roots, "value": value}


def summary_of(rule: AnyRule) -> Summary:
    """A saved rule's summary, or an analysis's, which is computed on first use."""
    return rule.once("summary", summarise) if isinstance(rule, AnyAnalysis) else cast(SavedRule, rule).summary


@serial_blas()
@progress("summary")
def summarise(analysis: AnyAnalysis) -> Summary:
    if analysis.withheld:
        return ungraded_summary(analysis, OF_A_STAGE, analysis.withheld)
    facts = facts_of(analysis)
    tables = {
        name: for_each_arm(analysis, theorem).table if facts.has_index else NO_ROWS.copy()
        for name, theorem in THEOREMS.items()
    }
    about = [*on_outcome(analysis), *on_costs(analysis), *on_missing_covariates(analysis)]
    about += on_fitting(analysis, with_index=all(one.analysis.effect.rests_on_index for one in facts.contrasts))
    verdict = [*further_findings(facts), *on_predictions(facts), *on_confounding(analysis)]
    labels = analysis.prepared.labels
    return Summary(
        **laid_out(opening_of(facts), strategies_table(facts), verdict, about, labels),
        grade=facts.grade,
        rule=labels.for_readers(rule_line(facts)),
        effect_varies=facts.effect_varies,
        personalising_helps=facts.grade == "shown",
        direction_determined=facts.direction_determined,
        warnings=tuple(note.for_sharing() for note in analysis.notes),
        held_out=own_held_out_value(analysis).table,
        tests=tests_table(facts),
        probabilities=probability_table(analysis),
        ratio_varies=facts.ratio_varies,
        follows_risk=facts.follows_risk,
        shared_index=facts.shared_index,
        crossings=crossing_points(analysis).table
        if facts.shared_index and len(facts.contrasts) > 1
        else NO_ROWS.copy(),
        **tables,
    )


def opening_of(facts: Facts) -> Opening:
    analysis, answers = facts.analysis, [on_variation(facts), on_tailoring(facts)]
    return Opening(
        title_of(analysis), on_study(analysis), headline(facts), qualifiers(facts), results_table(facts), answers
    )


def laid_out(
    opening: Opening, strategies: Table | None, findings: Sequence[str], about: Sequence[str], labels: Labels
) -> dict[str, Any]:
    """The parts that every kind of summary has."""
    reword = labels.for_readers
    return {
        "title": reword(opening.title),
        "study": reword(opening.study),
        "advice": reword(opening.advice),
        "results": opening.results.reworded(reword).cells,
        "strategies": pd.DataFrame() if strategies is None else strategies.reworded(reword).cells,
        "questions": tuple(answer.question for answer in opening.answers),
        "verdict": tuple(map(reword, [*(answer.text for answer in opening.answers), *findings])),
        "about": tuple(map(reword, filter(None, [opening.results.note, *about]))),
    }


def ungraded_summary(analysis: AnyAnalysis, advice: str, why: str) -> Summary:
    """Of a rule that has no held-out value, such as an earlier stage of a regime."""
    words = Wording(analysis)
    return Summary(
        study=on_study(analysis),
        advice=advice,
        rule=f"Rule: {analysis.policy.in_plain_words(words.arms, words.terms, False)}",
        verdict=(why,),
        effect_varies=False,
        personalising_helps=False,
        direction_determined=False,
        about=(*on_missing_covariates(analysis), *on_fitting(analysis, with_index=False)),
        warnings=tuple(note.for_sharing() for note in analysis.notes),
        **{name: NO_ROWS.copy() for name in (*THEOREMS, "held_out")},  # type: ignore[arg-type]
        tests=pd.DataFrame({"term": [], "p_value": []}),
    )


def on_predictions(facts: Facts) -> list[str]:
    if facts.full is not None:  # a card says what it rests on
        return []
    return said_once({one.analysis.arms.treated: on_index(one, facts) for one in facts.contrasts})


def tests_table(facts: Facts) -> pd.DataFrame:
    rows = [("heterogeneity", facts.variation_p)]
    for one in facts.contrasts:
        if one.one_index_p is not None:
            term = "single_index" if len(facts.contrasts) == 1 else f"single_index[{one.analysis.arms.treated}]"
            rows.append((term, one.one_index_p))
    return pd.DataFrame(rows, columns=["term", "p_value"])


def warn_of_intervals(rule: AnyRule) -> None:
    """Say what a patient's interval is for, where one index is in doubt."""
    for one in rule.contrasts:
        if one.bands is None or not one.effect.rests_on_index:
            continue
        arm = "" if one is rule else f"For {arm_words(one.arms.treated)}: "
        if (p_value := index_p_value(one)) < ALPHA:
            meaning = AT_THAT_INDEX if one.bands.trusts_index else TOO_NARROW
            Note(ItrstatWarning, f"{arm}{one_index_in_doubt(p_value)}. {meaning}").warn()
        elif one.bands_are_in_doubt:
            message = f"{arm}The index is not determined. {AT_THAT_INDEX} It may be too narrow even for that."
            Note(IdentificationWarning, message).warn()


def index_p_value(rule: LearnedRule) -> float:
    """A fit runs that one test, and is spared the held-out fits of a whole summary."""
    if isinstance(rule, Analysis):
        return one_index_p_value(rule)
    return summary_of(rule).tests.set_index("term").at["single_index", "p_value"]
