"""Fill the report's template. Every name and label from the data passes through its escaping."""

import base64
import hashlib
import os
from collections.abc import Callable
from importlib import resources
from typing import Any

import pandas as pd
from jinja2 import Environment, FunctionLoader, StrictUndefined
from markupsafe import Markup

from itrstat._base.atomic import replacing
from itrstat._base.display import typeset
from itrstat._base.progress import progress
from itrstat._numerics.threads import serial_blas
from itrstat._report.page.form import Form
from itrstat._report.page.parts import Page
from itrstat._report.plots.marks import Figure
from itrstat._report.plots.svg import svg_of


def own_file(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")


@serial_blas()
@progress("report")
def tables_of(make: Callable[[], Page]) -> dict[str, pd.DataFrame]:
    return make().tables()


@serial_blas()
@progress("report")
def write_report(path: str | os.PathLike[str], make: Callable[[], Page]) -> None:
    """The page may run just one script, which starts each of its forms."""
    page = make()
    forms = [one for one in page.items if isinstance(one, Form) and one.rule]
    starts = "".join(f'startForm("{form.suffix}", {form.script});\n' for form in forms)
    script = f'"use strict";\nfunction startForm(suffix, chooseArm) {{\n{own_file("form.js")}}}\n{starts}'

    def worded(text: Any) -> str:
        return typeset(page.labels.for_readers(str(text)))

    def source_of(figure: Figure) -> str:
        drawn = svg_of(figure._replace(panels=[plot.reworded(page.labels.for_readers) for plot in figure.panels]))
        return f"data:image/svg+xml;base64,{base64.b64encode(drawn.encode()).decode()}"

    environment = Environment(
        autoescape=True, undefined=StrictUndefined, keep_trailing_newline=True, loader=FunctionLoader(own_file)
    )
    environment.filters |= {"worded": worded, "source": source_of, "kind": lambda item: type(item).__name__}
    text = environment.get_template("page.html").render(
        page=page,
        style=Markup(own_file("page.css")),
        script=Markup(script if forms else ""),
        script_hash=Markup(base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()),
    )
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8")
