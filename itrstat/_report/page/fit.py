"""The report of a rule, in the order in which a reviewer reads it."""

from collections.abc import Mapping
from typing import Any

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._input.encoding import Encoding
from itrstat._input.table import Column
from itrstat._report.facts import Facts, facts_of
from itrstat._report.page.checks import check_items
from itrstat._report.page.estimand import estimand_of
from itrstat._report.page.form import Form, form_for
from itrstat._report.page.methods import methods_paragraphs
from itrstat._report.page.parts import Item, Page
from itrstat._report.page.population import population_items
from itrstat._report.page.risk import risk_items
from itrstat._report.page.rule import opening_pictures, rule_items
from itrstat._report.page.subgroups import Plan, subgroup_items
from itrstat._report.page.trade_off import trade_off_items
from itrstat._report.summarise import opening_of
from itrstat._rule.layout import grade_line
from itrstat._rule.summary import GRADES


def page_of_fit(
    analysis: AnyAnalysis,
    subgroups: Any,
    prespecified: Any,
    encoding: Encoding | str,
    columns: Mapping[str, Column] | None = None,
) -> Page:
    """`encoding` reads the form's patient. If it is text, it names the term that keeps the page from having a form.

    `columns` holds the covariates as they came, on the rows in use, where the analysis has only their terms.
    """
    plan, facts = Plan.of(analysis, subgroups, prespecified), facts_of(analysis)
    opening = opening_of(facts)
    form = form_for(analysis, encoding, columns)._replace(advice="" if facts.rule_is_the_advice else opening.headline)
    sections = sections_of(facts, plan, form, methods_paragraphs(analysis, bool(plan.variables)))
    grade = grade_line(facts.grade, GRADES[facts.grade])
    return Page(opening, grade, opening_pictures(facts), sections, analysis.prepared.labels)


def sections_of(facts: Facts, plan: Plan, form: Form | None, methods: list[str]) -> list[tuple[str, list[Item]]]:
    return [
        ("Benefit against harm", list(trade_off_items(facts))),
        ("Subgroups", list(subgroup_items(facts, plan))),
        ("Baseline risk", list(risk_items(facts))),
        ("Prediction for one patient", [form] if form else []),
        ("The treatment rule", list(rule_items(facts))),
        ("Study population", list(population_items(facts, plan.variables))),
        ("Checks", list(check_items(facts))),
        ("Methods", [estimand_of(facts.analysis), *methods]),
    ]
