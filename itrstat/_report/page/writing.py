"""Fill the report's template. Every name and label from the data passes through its escaping."""

import base64
import hashlib
import os
from collections.abc import Mapping, Sequence
from importlib import resources
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, FunctionLoader, StrictUndefined
from markupsafe import Markup

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._base.atomic import replacing
from itrstat._base.display import capitalised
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
from itrstat._report.page.card import card_parts
from itrstat._report.page.form import Form, form_for
from itrstat._report.page.methods import methods_paragraphs
from itrstat._report.page.sections import check_parts, rule_parts, warnings_for_readers
from itrstat._report.page.trade_off import trade_off_sections
from itrstat._report.page.who_benefits import who_benefits
from itrstat._report.predictions import GROUPS
from itrstat._report.sentences import main_findings, on_confounding, on_drivers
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
    facts, form = facts_of(analysis), form_for(analysis, encoding, columns)
    own_parts = rule_parts if facts.full is None else card_parts
    write_page(
        path,
        "page.html",
        [form],
        form=form,
        question="Who should get which treatment",
        aside="Held-out rows are patients that the rule had not seen.",
        treatment=words.arms.name,
        subject=on_study(analysis),
        advice=capitalised(advice(facts)),
        is_advised=facts.rule_is_the_advice,
        grade=facts.grade,
        grade_means=GRADES[facts.grade],
        sureness=[*on_rule(facts), *main_findings(facts), *on_confounding(analysis)],
        warnings=warnings_for_readers(facts),
        sections=[
            ("The rule" if facts.rule_is_the_advice else "The fitted rule", list(own_parts(facts))),
            *trade_off_sections(analysis),
            ("Who benefits", who_benefits(facts, subgroups)),
        ],
        checks=list(check_parts(facts)),
        methods=methods_paragraphs(analysis, list(subgroups)),
        details=on_fitting(analysis, all(one.shows_index for one in facts.contrasts)),
    )


def write_page(path: str | os.PathLike[str], template: str, forms: Sequence[Form], **parts: Any) -> None:
    """The page may run just one script, which starts each of its forms."""
    starts = "".join(f'startForm("{form.suffix}", {form.script});\n' for form in forms if form.rule)
    script = f'"use strict";\nfunction startForm(suffix, chooseArm) {{\n{own_file("form.js")}}}\n{starts}'
    page = (
        Environment(autoescape=True, undefined=StrictUndefined, loader=FunctionLoader(own_file))
        .get_template(template)
        .render(
            style=Markup(own_file("page.css")),
            script=Markup(script),
            script_hash=Markup(base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()),
            has_form=bool(starts),
            **parts,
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
    if len(facts.contrasts) == 1 and facts.full is None:
        lines.append(on_drivers(facts.contrasts[0], facts))
    return lines
