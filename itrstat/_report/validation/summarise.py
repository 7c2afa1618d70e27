"""Put a validation's facts into words. Nothing reads these sentences back."""

import pandas as pd

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._base.progress import progress
from itrstat._inference.any_rule.held_out_value import own_held_out_value
from itrstat._inference.any_rule.overlap import clipping
from itrstat._inference.any_rule.probabilities import probability_table
from itrstat._numerics.threads import serial_blas
from itrstat._regime.validating import NewCohort
from itrstat._report.about import on_missing_covariates, on_study
from itrstat._report.advice import after_cost, on_cautions
from itrstat._report.facts import Facts, facts_of
from itrstat._report.outcomes import on_outcome
from itrstat._report.predictions import CHECKS
from itrstat._report.regime import words as regime_words
from itrstat._report.regime.facts import RegimeFacts
from itrstat._report.regime.summarise import facts_of_regime
from itrstat._report.sentences import on_averages, on_clusters, on_confounding, on_value
from itrstat._report.trade_off import on_net_outcome
from itrstat._report.validation.checks import check_tables, on_checks
from itrstat._report.validation.summary import GRADES, ValidationSummary
from itrstat._report.wording import Wording
from itrstat._rule.origin import Origin

NOTHING_REFITTED = "Nothing in the {} was refitted. Only the working models were fitted to the new study."
UNCHECKED = "Some rules met too few patients, or other options, for checks of their own. They count in the value."
WORSE = "the {rule} did worse than some {rival} in the new study, which cannot say which of those is the best"
OF_AN_OLDER_FILE = (
    "This was saved by an earlier release, which did not record its study's units and codes, so those of the new study "
    "could be checked only in part. For the full checks, fit and save it again."
)


def advice(facts: Facts) -> str:
    """It starts in lower case."""
    words = Wording(facts.analysis)
    best = words.arm_in_full(facts.best_arm)
    if facts.is_undermined:
        lead = "the new study cannot say whether the rule holds."
    elif facts.grade == "shown":
        lead = f"the rule holds in the new study: it beats one arm for everyone{after_cost(words)}."
    elif facts.gain.conf_high < 0:
        lead = f"the rule does not hold in the new study: it does worse than giving everyone {best}{after_cost(words)}."
    elif facts.grade == "one arm":  # so the gain is exactly 0
        lead = f"the new study bears the rule out: it gives them all {best}, the best choice{after_cost(words)}."
    else:
        lead = f"the new study does not show whether the rule beats one arm for everyone{after_cost(words)}."
    return " ".join([lead, *on_cautions(facts)])


def advice_on_regime(facts: RegimeFacts) -> str:
    best = facts.analysis.scored.phrases[facts.best]
    if facts.is_undermined:
        lead = "the new study cannot say whether the regime holds."
    elif facts.grade == "shown":
        lead = "the regime holds in the new study: it beats every fixed regime."
    elif facts.gain.conf_high < 0:
        lead = f"the regime does not hold in the new study: it does worse than giving everyone {best}."
    elif facts.grade == "one arm":  # so the gain is exactly 0
        lead = f"the new study bears the regime out: it gives them all {best}, the best fixed regime."
    else:
        lead = "the new study does not show whether the regime beats the best fixed one."
    return " ".join([lead, *regime_words.on_cautions(facts)])


def grade_in_words(facts: Facts | RegimeFacts, rule: str, rival: str) -> str:
    is_worse = facts.grade == "unclear" and not facts.is_undermined and facts.gain.conf_high < 0
    return (WORSE if is_worse else GRADES[facts.grade]).format(rule=rule, rival=rival)


def on_unchecked(origin: Origin) -> list[str]:
    return [OF_AN_OLDER_FILE] if origin.sketch is None else []


@serial_blas()
@progress("summary")
def summarise_rule(analysis: AnyAnalysis) -> ValidationSummary:
    facts, words = facts_of(analysis), Wording(analysis)
    study = analysis.study
    models = f"Propensity: {study.propensity.label}; adjusted for {words.listed(study.covariate_names)}."
    return ValidationSummary(
        advice=f"Advice: {advice(facts)}",
        grade=facts.grade,
        grade_means=grade_in_words(facts, "rule", "single arm"),
        rule=f"The rule, as it was learned: {analysis.policy.in_plain_words(words.arms, words.terms, False)}",
        verdict=(
            on_value(facts),
            *on_averages(facts),
            *on_checks(analysis),
            *on_clusters(facts.split_clusters),
            *on_confounding(analysis),
        ),
        personalising_helps=facts.grade == "shown",
        held_out=own_held_out_value(analysis).table,
        probabilities=probability_table(analysis),
        about=(
            on_study(analysis),
            *([on_net_outcome(analysis)] if analysis.components else []),
            *on_outcome(analysis),
            *on_missing_covariates(analysis),
            f"{NOTHING_REFITTED.format('rule')} {models}",
            *on_unchecked(analysis.origin),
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
        grade_means=grade_in_words(facts, "regime", "fixed regime"),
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
            *on_unchecked(analysis.origin),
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
