"""The report of a validation."""

from collections.abc import Iterator
from typing import Any

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._base.display import as_heading, decimals_for, fixed
from itrstat._base.errors import InputError
from itrstat._regime.validating import NewCohort, StageCheck
from itrstat._report.facts import facts_of
from itrstat._report.page.checks import accuracy_table, balance_items, calibration_pictures, has_ranking
from itrstat._report.page.fit import sections_of
from itrstat._report.page.methods import OF_SUBGROUPS, on_data, on_software
from itrstat._report.page.parts import Item, Page
from itrstat._report.page.risk import predicted_table
from itrstat._report.page.rule import chart_pictures
from itrstat._report.page.subgroups import Plan
from itrstat._report.regime import page as regime_page
from itrstat._report.regime.summarise import facts_of_regime
from itrstat._report.regime.words import stages_in_words
from itrstat._report.validation.checks import on_calibration, on_patients, patients_of
from itrstat._report.validation.summarise import grade_in_words, on_unchecked, opening_of_regime, opening_of_rule
from itrstat._report.wording import Table
from itrstat._rule.layout import grade_line

MOST_COVARIATES = 20  # in the table of patients; those that differ most
UNSEEN = "The results assume that the new patients had no part in learning it."
OF_A_RULE = (
    f"The rule was not refitted. {UNSEEN} Its value and its gain over each single treatment were estimated with "
    "outcome models that were cross-fitted to the new study. It was graded as shown only if every gain was "
    "significant in a one-sided test at the 5% level. "
    "All other tests and intervals are two-sided. The calibration slope and the groups "
    "by predicted benefit follow Chernozhukov, Demirer, Duflo and Fernandez-Val (2018), AUTOC and the Qini coefficient "
    "Yadlowsky and others (2021), and the decision curve Vickers, Kattan and Sargent (2007), all with doubly robust "
    "estimates. Risk groups use a score that was cross-fitted to the new study."
)
OF_A_REGIME = (
    f"The regime was not refitted. {UNSEEN} It and every fixed regime were evaluated by sequentially doubly robust "
    "scores (Bang and Robins 2005; Zhang and others 2013), whose working models were fitted to the new study. Each "
    "stage's predictions were checked against the outcome that its patients would have had under the later rules."
)


def page_of_validation(analysis: AnyAnalysis | NewCohort, subgroups: Any, prespecified: Any) -> Page:
    if isinstance(analysis, NewCohort):
        if subgroups is not None or prespecified:
            raise InputError("A regime's report has no subgroups. Leave them out.")
        return page_of_regime(analysis)
    plan, facts = Plan.of(analysis, subgroups, prespecified), facts_of(analysis)
    methods = [" ".join(on_data(analysis)), OF_A_RULE, *([OF_SUBGROUPS] if plan.variables else [])]
    sections = dict(
        sections_of(facts, plan, None, [*methods, *on_unchecked(analysis.origin), on_software(analysis.settings)])
    )
    sections["The treatment rule"][1:1] = chart_pictures(analysis)
    sections["Study population"] += patients_items(analysis)
    pictures = [picture for one in analysis.contrasts for picture in calibration_pictures(one)]
    grade = grade_line(facts.grade, grade_in_words(facts, "rule", "single treatment"))
    return Page(opening_of_rule(facts), grade, pictures, list(sections.items()), analysis.prepared.labels)


def page_of_regime(analysis: NewCohort) -> Page:
    facts = facts_of_regime(analysis)
    methods = [OF_A_REGIME, *on_unchecked(analysis.origin), *regime_page.closing_methods(analysis)]
    sections: list[tuple[str, list[Item]]] = [
        ("The regime under validation", list(stages_in_words(facts))),
        *((stage_name(analysis, check), list(stage_items(check))) for check in analysis.stage_checks),
        ("Study population", [regime_page.baseline_table(analysis)]),
        ("Checks", regime_page.check_items(facts)),
        ("Methods", [regime_page.estimand_of(analysis), *methods]),
    ]
    grade = grade_line(facts.grade, grade_in_words(facts, "regime", "fixed regime"))
    return Page(opening_of_regime(facts), grade, [regime_page.paths_picture(analysis)], sections, analysis.labels)


def stage_name(analysis: NewCohort, check: StageCheck) -> str:
    return f"Stage {analysis.position(check.stage) + 1}{f', for {check.path}' if check.path else ''}"


def stage_items(check: StageCheck) -> Iterator[Item]:
    """Each table has the stage in its name."""
    analysis, items = check.analysis, list[Item]([on_calibration(check.analysis).text])
    for one in filter(has_ranking, analysis.contrasts):
        items += [predicted_table(one), accuracy_table(one)]
    items += patients_items(analysis)
    items += [] if analysis.study.is_randomised else [item for one in analysis.contrasts for item in balance_items(one)]
    return (one._replace(name=f"{one.name} at {check.name}") if isinstance(one, Table) else one for one in items)


def patients_items(analysis: AnyAnalysis) -> list[Item]:
    table, rows = patients_of(analysis), []
    for row in table.loc[sorted(table["difference"].abs().nlargest(MOST_COVARIATES).index)].itertuples():
        decimals = decimals_for(row.new_sd or abs(row.new - row.old))
        rows.append(
            [
                as_heading(row.term) if " " in row.term else row.term,
                fixed(row.old, decimals),
                fixed(row.new, decimals),
                fixed(row.difference, 2),
            ]
        )
    headings = ["Mean or proportion", "Original study", "New study", "Standardised difference"]
    return [on_patients(analysis), Table.of("patients", "The new patients beside the original ones", headings, rows)]
