import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
render = runpy.run_path(str(ROOT / "vignettes" / "render.py"))
NEED_R = ("birthweight.md", "from-r.md", "monotone-methods.md", "own-method.md", "own-method-r.md")
SESSIONS = [
    pytest.param(pages, id=pages[0].stem, marks=[pytest.mark.r] * (pages[0].name in NEED_R))
    for pages in render["SESSIONS"]
]


@pytest.mark.slow
@pytest.mark.parametrize("pages", SESSIONS)
def test_a_vignette_runs_and_draws_its_plots(pages, tmp_path, request):
    language = render["language_of"](pages[0])
    environment = [request.getfixturevalue("r_environment")] if language == "r" else []
    assert any(render["execute"](pages, tmp_path, language, *environment))
    shown = re.findall(r"\]\((images/.*?)\)", "".join(page.read_text() for page in pages))
    assert shown
    assert all((tmp_path / image).stat().st_size > 5000 for image in shown)


@pytest.mark.slow
def test_the_readmes_python_example_runs(tmp_path):
    printed = render["execute"]([ROOT / "README.md"], tmp_path, "python")[0]
    assert " ".join(printed.split()) in " ".join((ROOT / "README.md").read_text().split())
    assert (tmp_path / "actg320.html").exists()


def test_links_between_pages_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("vignettes/*.md")]:
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / name if name else page
            assert target.exists(), f"{page.name} links to {name}"
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE) if anchor else [""]
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings], page.name
