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
from itrstat._report.page.form import form_for
from itrstat._report.page.methods import methods_paragraph
from itrstat._report.page.sections import as_sentence, benefit_parts, check_parts, rule_parts
from itrstat._report.page.terms import CannotRunError
from itrstat._report.summarise import summary_of
from itrstat._report.verdict import ALPHA, AT_THAT_SCORE
from itrstat._rule.summary import Summary


def own_file(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")


@serial_blas()
@progress("report")
def write_report(path: str | os.PathLike[str], analysis: AnyAnalysis, encoding: Encoding | str) -> None:
    """`encoding` reads the form's patient. If it is text, it names the term that keeps the page from having a form."""
    summary, script, form, no_form = summary_of(analysis), own_file("form.js"), None, ""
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
            subject=summary.about[0],
            advice=as_sentence(summary.advice),
            sureness=[
                *what_it_uses(analysis, summary),
                how_sure(summary),
                *summary.verdict[: 2 + len(analysis.contrasts)],
            ],
            warnings=[line.partition(": ")[2] for line in summary.warnings],
            rule=list(rule_parts(analysis, summary)),
            form=form,
            no_form=no_form,
            form_cautions=form_cautions(analysis, summary),
            benefit=[part for contrast in analysis.contrasts for part in benefit_parts(contrast)],
            checks=list(check_parts(analysis, summary)),
            methods=methods_paragraph(analysis, covariates),
            details=summary.about[1:],
        )
    )
    with replacing(path) as temporary:
        temporary.write_text(page, encoding="utf-8")


def what_it_uses(analysis: AnyAnalysis, summary: Summary) -> list[str]:
    """Advice to personalise speaks of a score, so say at once what goes into it."""
    line = f"That is worked out from {', '.join(analysis.encoding.uses)}, as set out below."
    return [line] * summary.personalising_helps


def how_sure(summary: Summary) -> str:
    if summary.personalising_helps:
        return (
            "How sure is that? The rule was tried on patients that it had not seen, "
            "and it beat every single arm by more than chance."
        )
    return (
        "How sure is that? A rule that tailors the treatment was tried on patients that it had not seen, "
        "and it did not clearly beat one arm for everyone."
    )


def form_cautions(analysis: AnyAnalysis, summary: Summary) -> list[str]:
    lines = [f"{'More' if analysis.settings.maximize else 'Less'} is better."]
    if analysis.contrasts[0].bands is None:
        lines.append("This kind of rule gives no interval for one patient. The groups below have intervals.")
    elif summary.direction_determined and (summary.tests["p_value"][1:] >= ALPHA).all():
        lines.append(
            "The interval is for the mean effect in patients like this one, and not for this one patient's own outcome."
        )
    else:
        lines.append(f"The score is in doubt. {AT_THAT_SCORE}")
    return lines + [f"The study's own advice stands before this: {summary.advice.partition(': ')[2]}"] * (
        not summary.personalising_helps
    )
