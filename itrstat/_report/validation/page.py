"""The report of a validation."""

import os
from collections.abc import Iterator
from typing import Any

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._base.display import capitalised, number
from itrstat._base.errors import InputError
from itrstat._base.progress import progress
from itrstat._numerics.threads import serial_blas
from itrstat._regime.validating import NewCohort
from itrstat._report.about import on_study
from itrstat._report.facts import facts_of
from itrstat._report.page.card import chart_images, value_part
from itrstat._report.page.methods import on_data, on_software
from itrstat._report.page.parts import Part
from itrstat._report.page.sections import balance_part, check_parts
from itrstat._report.page.trade_off import trade_off_sections
from itrstat._report.page.who_benefits import has_ranking, predicted_part, quality_part, who_benefits
from itrstat._report.page.writing import read_subgroups, write_page
from itrstat._report.regime import page as regime_page
from itrstat._report.regime import words as regime_words
from itrstat._report.regime.summarise import facts_of_regime
from itrstat._report.validation.checks import on_checks, on_patients, patients_of
from itrstat._report.validation.summarise import advice, advice_on_regime, on_unchecked, validation_summary
from itrstat._report.wording import Wording

MOST_COVARIATES = 20  # in the table of patients; those that differ most
OF_A_RULE = (
    "The rule was not refitted to these patients. Its value and its gain over each single arm were estimated by "
    "augmented inverse-probability weighting, with outcome models that were cross-fitted to the new study. It counts "
    "as shown only if every gain is significant, one-sided at 5%. Other intervals are two-sided, at 95%. "
    "The calibration slope and the groups follow Chernozhukov, Demirer, Duflo and Fernandez-Val (2018), AUTOC and Qini "
    "Yadlowsky and others (2021), and the decision curve Vickers, Kattan and Sargent (2007), all on those weighted "
    "scores and with analytic errors. Risk groups use a score that was cross-fitted to the new study."
)
OF_A_REGIME = (
    "The regime was not refitted to these patients. It and every fixed regime were scored by sequentially doubly "
    "robust scores (Bang and Robins 2005; Zhang and others 2013), whose working models were fitted to the new study. "
    "Each stage's predictions were checked against the score of all that followed it, under the later rules."
)


@serial_blas()
@progress("report")
def write_validation_report(path: str | os.PathLike[str], analysis: AnyAnalysis | NewCohort, subgroups: Any) -> None:
    own = regime_parts(analysis, subgroups) if isinstance(analysis, NewCohort) else rule_parts(analysis, subgroups)
    summary = validation_summary(analysis)
    write_page(
        path,
        "page.html",
        [],
        form=None,
        aside="These results assume that the new patients had no part in learning it.",
        grade=summary.grade,
        grade_means=summary.grade_means,
        warnings=[note.shareable for note in analysis.notes],
        details=on_unchecked(analysis.origin),
        **own,
    )


def rule_parts(analysis: AnyAnalysis, subgroups: Any) -> dict[str, Any]:
    named, facts, words = read_subgroups(analysis, subgroups), facts_of(analysis), Wording(analysis)
    rule = capitalised(analysis.policy.in_plain_words(words.arms, words.terms, False))
    return {
        "question": "Does the rule hold in a new study",
        "treatment": words.arms.name,
        "subject": on_study(analysis),
        "advice": capitalised(advice(facts)),
        "sureness": validation_summary(analysis).verdict,
        "sections": [
            ("The rule, as it was learned", [Part(lines=[rule], images=chart_images(analysis))]),
            ("In the new study", [value_part(facts, "Its value", []), patients_part(analysis)]),
            *trade_off_sections(analysis),
            ("Who benefits", who_benefits(facts, named)),
        ],
        "checks": list(check_parts(facts)),
        "methods": [" ".join(on_data(analysis)), f"{OF_A_RULE} {on_software(analysis.settings)}"],
    }


def regime_parts(analysis: NewCohort, subgroups: Any) -> dict[str, Any]:
    if subgroups is not None:
        raise InputError("A regime's report has no subgroups. Leave them out.")
    facts, checks = facts_of_regime(analysis), analysis.stage_checks
    contrasts = [(check.name, one) for check in checks for one in facts_of(check.analysis).contrasts]
    return {
        "question": "Does the regime hold in a new study",
        "treatment": ", ".join(decision.treatment for decision in analysis.decisions),
        "subject": regime_words.on_study(analysis),
        "advice": capitalised(advice_on_regime(facts)),
        "sureness": regime_words.verdict(facts),
        "sections": [
            ("The regime, as it was learned", [Part(lines=analysis.lines())]),
            ("In the new study", [regime_page.paths_part(analysis), regime_page.value_part(facts)]),
            *((f"At {check.name}", list(stage_parts(check.analysis))) for check in checks),
        ],
        "checks": [(part := balance_part(one))._replace(title=f"At {name}. {part.title}") for name, one in contrasts],
        "methods": [
            OF_A_REGIME,
            regime_page.METHODS[-1],
            *(on_software(one.settings) for one in analysis.analyses[:1]),
        ],
    }


def stage_parts(analysis: AnyAnalysis) -> Iterator[Part]:
    yield Part(lines=on_checks(analysis)[:-1])
    for one in filter(has_ranking, analysis.contrasts):
        yield from (predicted_part(one), quality_part(one))
    yield patients_part(analysis)


def patients_part(analysis: AnyAnalysis) -> Part:
    table = patients_of(analysis)
    table = table.loc[sorted(table["difference"].abs().nlargest(MOST_COVARIATES).index)]
    rows = [["mean of", "old study", "new study", "difference, in standard deviations"]]
    for row in table.itertuples():
        scale = 10 * (row.new_sd or abs(row.new - row.old))
        rows.append([row.term, number(row.old, scale), number(row.new, scale), number(row.difference, 1.0)])
    return Part("How the patients differ", [on_patients(analysis)], tables=[rows])
