"""Fill the report's template. Every name and label from the data passes through its escaping."""

import base64
import hashlib
import os
from importlib import resources

from jinja2 import Environment, StrictUndefined
from markupsafe import Markup

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._base.atomic import replacing
from itrstat._base.progress import progress
from itrstat._input.encoding import Encoding
from itrstat._numerics.threads import serial_blas
from itrstat._report.about import on_fitting, on_study
from itrstat._report.facts import Facts, facts_of
from itrstat._report.page.form import form_for
from itrstat._report.page.methods import methods_paragraph
from itrstat._report.page.sections import benefit_parts, capitalised, check_parts, rule_parts
from itrstat._report.page.terms import CannotRunError
from itrstat._report.sentences import AT_THAT_INDEX, OTHER_INTERVAL, advice, main_findings


def own_file(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")


@serial_blas()
@progress("report")
def write_report(path: str | os.PathLike[str], analysis: AnyAnalysis, encoding: Encoding | str) -> None:
    """`encoding` reads the form's patient. If it is text, it names the term that keeps the page from having a form."""
    facts, form, no_form = facts_of(analysis), None, ""
    script = f'"use strict";\nconst chooseArm = {analysis.policy.script};\n{own_file("form.js")}'
    try:
        if isinstance(encoding, str):
            raise CannotRunError(encoding)
        form = form_for(analysis, encoding)
    except CannotRunError as error:
        no_form = (
            f"The term {error} of the formula cannot be computed in a page. Make it a column of the data, "
            "and fit again."
        )
    covariates = list(analysis.encoding.uses)
    page = (
        Environment(autoescape=True, undefined=StrictUndefined)
        .from_string(own_file("page.html"))
        .render(
            style=Markup(own_file("page.css")),
            script=Markup(script),
            script_hash=Markup(base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()),
            treatment=analysis.arms.name,
            outcome=analysis.outcome,
            subject=on_study(analysis),
            advice=capitalised(advice(facts)),
            sureness=[*how_sure(facts), *main_findings(facts)],
            warnings=[note.shareable for note in analysis.notes],
            rule=list(rule_parts(facts)),
            form=form,
            no_form=no_form,
            form_cautions=form_cautions(facts),
            benefit=[part for contrast in facts.contrasts for part in benefit_parts(contrast)],
            checks=list(check_parts(facts)),
            methods=methods_paragraph(analysis, covariates),
            details=on_fitting(analysis),
        )
    )
    with replacing(path) as temporary:
        temporary.write_text(page, encoding="utf-8")


def how_sure(facts: Facts) -> list[str]:
    if not facts.personalising_helps:
        return [
            "How sure is that? A rule that tailors the treatment was tried on patients that it had not seen, "
            "and it did not clearly beat one arm for everyone."
        ]
    return [
        f"That is worked out from {', '.join(facts.analysis.encoding.uses)}, as set out below.",
        "How sure is that? The rule was tried on patients that it had not seen, "
        "and it beat every single arm by more than chance.",
    ]


def form_cautions(facts: Facts) -> list[str]:
    lines = [f"{'More' if facts.analysis.settings.maximize else 'Less'} is better."]
    if not facts.has_index:
        lines.append("This kind of rule gives no interval for one patient. The groups below have intervals.")
    elif facts.follows_risk:
        lines.append(OTHER_INTERVAL)
    elif facts.direction_determined and not any(one.doubts_one_index for one in facts.contrasts):
        lines.append(
            "The interval is for the mean effect in patients like this one, and not for this one patient's own outcome."
        )
    else:
        lines.append(f"The index is in doubt. {AT_THAT_INDEX}")
    if not facts.personalising_helps:
        lines.append(f"The study's own advice stands before this: {advice(facts)}")
    return lines
