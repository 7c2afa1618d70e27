"""Put a validation's facts into words. Nothing reads these sentences back."""

import pandas as pd

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._base.progress import progress
from itrstat._inference.any_rule.held_out_value import own_held_out_value
from itrstat._inference.any_rule.overlap import clipping
from itrstat._numerics.threads import serial_blas
from itrstat._regime.validating import NewCohort
from itrstat._report.about import on_follow_up, on_missing_covariates, on_study
from itrstat._report.advice import after_cost, on_missing, on_overlap
from itrstat._report.facts import Facts, facts_of
from itrstat._report.predictions import CHECKS
from itrstat._report.regime import words as regime_words
from itrstat._report.regime.facts import RegimeFacts
from itrstat._report.regime.summarise import facts_of_regime
from itrstat._report.sentences import on_average, on_confounding, on_value
from itrstat._report.validation.checks import check_tables, on_checks
from itrstat._report.validation.summary import GRADES, ValidationSummary
from itrstat._report.wording import Wording

NOTHING_REFITTED = "Nothing in the {} was refitted. Only the working models were fitted to the new study."
UNCHECKED = "Some rules met too few patients, or other options, for checks of their own. They count in the value."


def advice(facts: Facts) -> str:
    """It starts in lower case."""
    words = Wording(facts.analysis)
    best = words.arm_in_full(facts.best_arm)
    if facts.overlap.is_poor:
        lead = "the new study cannot say whether the rule holds."
    elif facts.grade == "shown":
        lead = f"the rule holds in the new study: it beats one arm for everyone{after_cost(words)}."
    elif facts.grade == "one arm" and not facts.gain.std_error:
        lead = f"the new study bears the rule out: it gives them all {best}, the best choice{after_cost(words)}."
    elif facts.grade == "one arm":
        lead = f"in the new study, giving everyone {best} does at least as well as the rule{after_cost(words)}."
    elif facts.gain.conf_high < 0:
        lead = f"the rule does not hold in the new study: it does worse than giving everyone {best}{after_cost(words)}."
    else:
        lead = f"the new study does not show whether the rule beats one arm for everyone{after_cost(words)}."
    return " ".join([lead, *on_overlap(facts), *on_missing(facts)])


def advice_on_regime(facts: RegimeFacts) -> str:
    best = facts.analysis.scored.phrases[facts.best]
    lead = {
        "shown": "the regime holds in the new study: it beats every fixed regime.",
        "one arm": f"in the new study, giving everyone {best} does at least as well as the regime.",
        "unclear": "the new study does not show that the regime beats the best fixed one.",
    }[facts.grade]
    return " ".join([lead, *regime_words.on_cautions(facts)])


@serial_blas()
@progress("summary")
def summarise_rule(analysis: AnyAnalysis) -> ValidationSummary:
    facts, words = facts_of(analysis), Wording(analysis)
    averages, study = [on_average(one, facts) for one in facts.contrasts], analysis.study
    models = f"Propensity: {study.propensity.label}; adjusted for {', '.join(map(words.term, study.covariate_names))}."
    return ValidationSummary(
        advice=f"Advice: {advice(facts)}",
        grade=facts.grade,
        grade_means=GRADES[facts.grade].format(rule="rule", rival="single arm"),
        rule=f"The rule, as it was learned: {analysis.policy.in_plain_words(words.arms, words.terms, False)}",
        verdict=(on_value(facts), *averages, *on_checks(analysis), *on_confounding(analysis)),
        personalising_helps=facts.grade == "shown",
        held_out=own_held_out_value(analysis).table,
        about=(
            on_study(analysis),
            *on_follow_up(analysis),
            *on_missing_covariates(analysis),
            f"{NOTHING_REFITTED.format('rule')} {models}",
            *dict.fromkeys(line for one in analysis.contrasts for line in clipping(one.estimate)),
        ),
        warnings=tuple(note.for_sharing() for note in analysis.notes),
        **check_tables(analysis),
    )


@serial_blas()
@progress("summary")
def summarise_regime(analysis: NewCohort) -> ValidationSummary:
    facts, checks = facts_of_regime(analysis), analysis.stage_checks
    by_stage = {check.name: check_tables(check.analysis) for check in checks}
    return ValidationSummary(
        advice=f"Advice: {advice_on_regime(facts)}",
        grade=facts.grade,
        grade_means=GRADES[facts.grade].format(rule="regime", rival="fixed regime"),
        rule="\n".join(["The regime, as it was learned:", *analysis.lines()]),
        verdict=(
            *regime_words.verdict(facts),
            *(f"At {check.name}: {' '.join(on_checks(check.analysis))}" for check in checks),
        ),
        personalising_helps=facts.grade == "shown",
        held_out=facts.held.table,
        about=(
            regime_words.on_study(analysis),
            *facts.held.notes,
            NOTHING_REFITTED.format("regime"),
            "Each stage is checked on the outcome that its patients would have under the later rules.",
            *([UNCHECKED] if len(checks) < len(analysis.rules) else []),
        ),
        warnings=tuple(note.for_sharing() for note in analysis.notes),
        **{
            name: stacked({stage: tables[name] for stage, tables in by_stage.items()}) for name in (*CHECKS, "patients")
        },
    )


def stacked(by_stage: dict[str, pd.DataFrame]) -> pd.DataFrame:
    if not by_stage:
        return pd.DataFrame(columns=["stage", "term"])
    return pd.concat(by_stage, names=["stage"]).reset_index("stage").reset_index(drop=True)


def validation_summary(analysis: AnyAnalysis | NewCohort) -> ValidationSummary:
    if "summary" not in analysis.kept:
        found = summarise_regime(analysis) if isinstance(analysis, NewCohort) else summarise_rule(analysis)
        analysis.kept["summary"] = found
    return analysis.kept["summary"]
