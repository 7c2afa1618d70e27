"""A Sphinx extension: the sidebar from docs/README.md, and formulas as MathML, which a browser shows offline."""

import re
import shutil
from pathlib import Path
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert

CONTENTS = Path(__file__).parents[1] / "docs" / "README.md"


def add_sidebar(app: Any, page: str, source: list[str]) -> None:
    """Each heading of the contents is a caption, and each link under it an entry. Sphinx warns of a page left out."""
    if page != app.config.root_doc:
        return
    source[0] += "\n```{toctree}\n:hidden:\nContents <docs/README>\n```\n"
    for section in CONTENTS.read_text().split("\n## ")[1:]:
        caption, links = section.split("\n")[0], re.findall(r"\[(.*?)\]\((.*?)\.md\)", section)
        entries = "".join(f"{title} <docs/{path}>\n" for title, path in links)
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n{entries}```\n"


def write_formula(writer: Any, node: nodes.Element) -> None:
    is_inline = isinstance(node, nodes.math)
    # A prime that is also raised is all but lost without a font for mathematics.
    formula = convert(node.astext().replace("'", "\\text{\N{PRIME}}"), display="inline" if is_inline else "block")
    if "\\" in formula:
        raise ValueError(f"latex2mathml does not know a command in {node.astext()}")
    writer.body.append(formula if is_inline else f'<div class="math">{formula}</div>')
    raise nodes.SkipNode


def add_home_page(app: Any, error: Exception | None) -> None:
    if error is None:
        shutil.copy(app.outdir / f"{app.config.root_doc}.html", app.outdir / "index.html")


def setup(app: Any) -> None:
    app.add_html_math_renderer("mathml", (write_formula, None), (write_formula, None))
    app.connect("source-read", add_sidebar)
    app.connect("build-finished", add_home_page)
