"""Put a validation's facts into words. Nothing reads these sentences back."""

import pandas as pd

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._base.display import as_heading
from itrstat._base.progress import progress
from itrstat._inference.any_rule.held_out_value import own_held_out_value
from itrstat._inference.any_rule.overlap import clipping
from itrstat._inference.any_rule.probabilities import probability_table
from itrstat._numerics.threads import serial_blas, side_by_side
from itrstat._regime.validating import NewCohort
from itrstat._report.about import comparison, on_missing_covariates, on_study
from itrstat._report.advice import on_cautions, rule_in_words
from itrstat._report.answers import on_tailoring
from itrstat._report.facts import Facts, facts_of
from itrstat._report.outcomes import on_outcome
from itrstat._report.predictions import CHECKS
from itrstat._report.regime import words as regime_words
from itrstat._report.regime.facts import RegimeFacts
from itrstat._report.regime.summarise import facts_of_regime
from itrstat._report.results import results_table, strategies_table
from itrstat._report.sentences import further_findings, on_confounding
from itrstat._report.summarise import laid_out
from itrstat._report.trade_off import on_net_benefit
from itrstat._report.validation.checks import check_tables, on_calibration, on_patients, on_ranking
from itrstat._report.validation.summary import GRADES, ValidationSummary
from itrstat._report.wording import Opening, Wording
from itrstat._rule.origin import Origin

NOTHING_REFITTED = "Nothing in the {} was refitted. Only the working models were fitted to the new study."
UNCHECKED = "Some rules met too few patients, or other options, for checks of their own. They count in the value."
WORSE = "the {rule} did worse than some {rival} in the new study, which cannot say which of those is the best"
OF_AN_OLDER_FILE = (
    "This was saved by an earlier release, which did not record its study's units and codes, so those of the new study "
    "could be checked only in part. For the full checks, fit and save it again."
)


def conclusion(facts: Facts | RegimeFacts, subject: str, rivals: str, best: str) -> str:
    if facts.is_undermined:
        return f"Conclusion: the new study cannot say whether the {subject} holds."
    if facts.grade == "shown":
        return f"Conclusion: the {subject} holds in the new study, where it did better than every {rivals}."
    if facts.gain.conf_high < 0:
        return f"Conclusion: the {subject} does not hold in the new study, where it did worse than {best}."
    if facts.grade == "one arm":  # so the gain is exactly 0
        return f"Conclusion: the new study supports the {subject}, which amounts to {best}, the best {rivals}."
    return f"Conclusion: the new study does not show whether the {subject} is better than the best {rivals}."


def opening_of_rule(facts: Facts) -> Opening:
    analysis = facts.analysis
    return Opening(
        f"{as_heading(comparison(analysis))}: does the rule hold in a new study?",
        on_study(analysis),
        conclusion(facts, "rule", "single treatment", Wording(analysis).strategy(facts.best_arm)),
        on_cautions(facts),
        results_table(facts),
        [on_tailoring(facts), on_calibration(analysis)],
    )


def opening_of_regime(facts: RegimeFacts) -> Opening:
    return Opening(
        "Does the regime hold in a new study?",
        regime_words.on_study(facts.analysis),
        conclusion(facts, "regime", "fixed regime", facts.analysis.scored.phrases[facts.best]),
        regime_words.on_cautions(facts),
        regime_words.results_table(facts),
        [regime_words.on_tailoring(facts), regime_words.on_fixed(facts)],
    )


def grade_in_words(facts: Facts | RegimeFacts, rule: str, rival: str) -> str:
    is_worse = facts.grade == "unclear" and not facts.is_undermined and facts.gain.conf_high < 0
    return (WORSE if is_worse else GRADES[facts.grade]).format(rule=rule, rival=rival)


def on_unchecked(origin: Origin) -> list[str]:
    return [OF_AN_OLDER_FILE] if origin.sketch is None else []


@serial_blas()
@progress("summary")
def summarise_rule(analysis: AnyAnalysis) -> ValidationSummary:
    study = analysis.study
    checks = side_by_side(lambda: check_tables(analysis), lambda: analysis.estimate.variation, study.n)[0]
    facts, words, labels = facts_of(analysis), Wording(analysis), analysis.prepared.labels
    models = f"They adjusted for {words.listed(study.covariate_names)}. The propensity was {study.propensity.label}."
    about = [
        *([on_net_benefit(analysis)] if analysis.components else []),
        *on_outcome(analysis),
        *on_missing_covariates(analysis),
        f"{NOTHING_REFITTED.format('rule')} {models}",
        *on_unchecked(analysis.origin),
        *dict.fromkeys(line for one in analysis.contrasts for line in clipping(one.estimate)),
    ]
    findings = [*further_findings(facts), *on_ranking(analysis), on_patients(analysis), *on_confounding(analysis)]
    return ValidationSummary(
        **laid_out(opening_of_rule(facts), strategies_table(facts), findings, about, labels),
        grade=facts.grade,
        grade_means=grade_in_words(facts, "rule", "single treatment"),
        rule=labels.for_readers(f"The rule under validation: {rule_in_words(facts)}"),
        personalising_helps=facts.grade == "shown",
        held_out=own_held_out_value(analysis).table,
        probabilities=probability_table(analysis),
        warnings=tuple(note.for_sharing() for note in analysis.notes),
        **checks,
    )


@serial_blas()
@progress("summary")
def summarise_regime(analysis: NewCohort) -> ValidationSummary:
    facts, checks = facts_of_regime(analysis), analysis.stage_checks
    by_stage = {check.name: check_tables(check.analysis) for check in checks}
    findings = regime_words.further_findings(facts)
    for check in checks:
        own = [on_calibration(check.analysis).text, *on_ranking(check.analysis), on_patients(check.analysis)]
        findings.append(f"At {check.name}: {' '.join(own)}")
    about = [
        *facts.held.notes[1:],
        NOTHING_REFITTED.format("regime"),
        *on_unchecked(analysis.origin),
        "Each stage is checked on the outcome that its patients would have under the later rules.",
        *([UNCHECKED] if len(checks) < len(analysis.rules) else []),
    ]
    return ValidationSummary(
        **laid_out(opening_of_regime(facts), None, findings, about, analysis.labels),
        grade=facts.grade,
        grade_means=grade_in_words(facts, "regime", "fixed regime"),
        rule="\n".join(["The regime under validation:", *regime_words.stages_in_words(facts)]),
        personalising_helps=facts.grade == "shown",
        held_out=facts.held.table,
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
