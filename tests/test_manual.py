"""The manual says what the code does. `make docs` checks its links and docstrings."""

import re
import runpy
from pathlib import Path

import pytest

from itrstat._working.priors import EFFECT, WORKING_MODEL

ROOT = Path(__file__).parents[1]


def test_the_priors_are_those_of_the_source():
    page = (ROOT / "docs/method/default.md").read_text()
    rows = [row.split("|")[2:4] for row in page.splitlines() if row.startswith("| a")]
    for column, prior in enumerate((EFFECT, WORKING_MODEL)):
        stated = [float(number) for row in rows for number in re.findall(r"0\.\d+", row[column])]
        assert stated == list(prior.families.values())


def test_each_measured_figure_is_that_of_the_results_files():
    pages = runpy.run_path(str(ROOT / "benchmarks" / "pages.py"))
    texts = [page.read_text() for page in pages["PAGES"]]
    assert sum(len(pages["FIGURE"].findall(text)) for text in texts) > 30
    assert [pages["filled"](text) for text in texts] == texts
    assert pages["filled"]("<!--= 1 + 1 -->3<!--/-->") == "<!--= 1 + 1 -->2<!--/-->"


def test_the_bibliography_holds_every_work_that_a_page_names():
    listed = re.findall(r"^- ([\w']+).*? \((\d{4})\)", (ROOT / "docs/method/bibliography.md").read_text(), re.MULTILINE)
    text = " ".join(" ".join(page.read_text().split()) for page in ROOT.glob("[dv]*/**/*.md"))
    name = r"(?:van der )?(?:O')?[A-Z][\w-]+"
    named = re.findall(rf"({name})(?:(?:,| and) (?:{name}|others))* \(?(19[5-9]\d|20[0-2]\d)[);]", text)
    assert len(named) > 30
    assert set(named) <= set(listed)


@pytest.mark.parametrize("name", re.findall(r"export\((\w+)\)", (ROOT / "r_bridge/rpkg/NAMESPACE").read_text()))
def test_each_r_export_has_a_help_page_of_its_own(name):
    topic = f"{name}.itr_rule" if name in ("tidy", "glance", "augment", "explain") else name  # generics
    page = {"glance": "tidy.itr_rule", "augment": "tidy.itr_rule", "report_tables": "report"}.get(name, topic)
    assert f"\\alias{{{topic}}}" in (ROOT / "r_bridge/rpkg/man" / f"{page}.Rd").read_text()
