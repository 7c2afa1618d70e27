"""Fill the report's template. Every name and label from the data passes through its escaping."""

import base64
import hashlib
import os
from collections.abc import Mapping
from importlib import resources
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, StrictUndefined
from markupsafe import Markup

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._base.atomic import replacing
from itrstat._base.errors import InputError
from itrstat._base.progress import progress
from itrstat._inference.any_rule.groups import as_groups
from itrstat._input.encoding import Encoding
from itrstat._input.prepare import named_column
from itrstat._input.table import Column
from itrstat._numerics.threads import serial_blas
from itrstat._report.about import on_fitting, on_study
from itrstat._report.advice import advice, rule_in_words
from itrstat._report.facts import Facts, facts_of
from itrstat._report.page.form import form_for
from itrstat._report.page.methods import methods_paragraphs
from itrstat._report.page.parts import capitalised
from itrstat._report.page.sections import check_parts, rule_parts, warnings_for_readers
from itrstat._report.page.terms import CannotRunError
from itrstat._report.page.who_benefits import GROUPS, benefit_parts
from itrstat._report.sentences import AT_THAT_INDEX, main_findings, on_drivers
from itrstat._report.wording import Wording
from itrstat._rule.summary import GRADES


def own_file(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")


@serial_blas()
@progress("report")
def write_report(
    path: str | os.PathLike[str],
    analysis: AnyAnalysis,
    encoding: Encoding | str,
    subgroups: Any = None,
    columns: Mapping[str, Column] | None = None,
) -> None:
    """`encoding` reads the form's patient. If it is text, it names the term that keeps the page from having a form.

    `columns` holds the covariates as they came, on the rows in use, where the analysis has only their terms.
    """
    subgroups, words = read_subgroups(analysis, subgroups), Wording(analysis)
    facts, form, no_form = facts_of(analysis), None, ""
    script = f'"use strict";\nconst chooseArm = {analysis.policy.script};\n{own_file("form.js")}'
    try:
        if isinstance(encoding, str):
            raise CannotRunError(encoding)
        form = form_for(analysis, encoding, columns)
    except CannotRunError as error:
        no_form = (
            f"The term {error} of the formula cannot be computed in a page. Make it a column of the data, "
            "and fit again."
        )
    page = (
        Environment(autoescape=True, undefined=StrictUndefined)
        .from_string(own_file("page.html"))
        .render(
            style=Markup(own_file("page.css")),
            script=Markup(script),
            script_hash=Markup(base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()),
            treatment=words.arms.name,
            arms=[words.arm(arm) for arm in range(len(analysis.arms.every))],
            words=words,
            subject=on_study(analysis),
            advice=capitalised(advice(facts)),
            is_advised=facts.rule_is_the_advice,
            grade=facts.grade,
            grade_means=GRADES[facts.grade],
            sureness=[*on_rule(facts), *main_findings(facts)],
            warnings=warnings_for_readers(facts),
            rule=list(rule_parts(facts)),
            form=form,
            no_form=no_form,
            form_cautions=form_cautions(facts),
            benefit=[part for contrast in facts.contrasts for part in benefit_parts(contrast, facts, subgroups)],
            checks=list(check_parts(facts)),
            methods=methods_paragraphs(analysis, list(subgroups)),
            details=on_fitting(analysis, all(one.shows_index for one in facts.contrasts)),
        )
    )
    with replacing(path) as temporary:
        temporary.write_text(page, encoding="utf-8")


def read_subgroups(analysis: AnyAnalysis, given: Any) -> dict[str, Any]:
    """Each subgroup's title, and its column as `groups` takes it for any arm: one value for each given row."""
    if isinstance(given, str | pd.Series):
        given = [given]
    if isinstance(given, list | tuple) and all(isinstance(one, str | pd.Series) for one in given):
        given = {one if isinstance(one, str) else str(one.name or "subgroup"): one for one in given}
    if not isinstance(given, Mapping | None):
        raise InputError("subgroups must be a list of columns, or map each subgroup's title to its value in each row.")
    found, prepared = {}, analysis.prepared
    for title, values in (given or {}).items():
        column = named_column(analysis.prepared, values, "subgroups")[0]
        if not isinstance(column, pd.Categorical):  # round cuts are easier to read, and are no patient's own value
            column = as_groups(column, GROUPS, 1 - int(np.floor(np.log10(4 * np.nanstd(column) or 1.0))))
        whole = pd.Series(column, prepared.rows, name=str(title)).reindex(range(prepared.given))
        found[str(title)] = whole if prepared.index is None else whole.set_axis(prepared.index)
    return found


def on_rule(facts: Facts) -> list[str]:
    """What a reader of the headline alone needs, in order to follow the rule."""
    if not facts.advises_rule:
        return []
    lines = [] if facts.grade == "shown" else [f"The rule: {rule_in_words(facts)}"]
    if len(facts.contrasts) == 1:
        lines.append(on_drivers(facts.contrasts[0], facts))
    return lines


def form_cautions(facts: Facts) -> list[str]:
    rules = [one.analysis for one in facts.contrasts]
    if rules[0].bands is None:
        return ["This kind of rule gives no interval for one patient. The groups below have intervals."]
    if any(rule.bands_are_in_doubt for rule in rules):
        return [f"The index is in doubt. {AT_THAT_INDEX}"]
    return ["The interval is for the mean benefit in patients like this one, and not for this patient's own outcome."]
