import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
render = runpy.run_path(str(ROOT / "vignettes" / "render.py"))
NEED_R = ("birthweight.md", "from-r.md", "monotone-methods.md")
PAGES = [
    pytest.param(p, id=p.stem, marks=[pytest.mark.r] * (p.name in NEED_R)) for p in sorted(ROOT.glob("vignettes/*.md"))
]


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES)
def test_a_vignette_runs_and_draws_its_plots(page, tmp_path, request):
    language = render["language_of"](page)
    environment = [request.getfixturevalue("r_environment")] if language == "r" else []
    assert any(render["execute"](page, tmp_path, language, *environment))
    shown = re.findall(r"\]\((images/.*?)\)", page.read_text())
    assert shown
    assert all((tmp_path / image).stat().st_size > 5000 for image in shown)


@pytest.mark.slow
def test_the_readmes_python_example_runs(tmp_path):
    advice = render["execute"](ROOT / "README.md", tmp_path, "python")[0].splitlines()[0]
    assert advice in " ".join((ROOT / "README.md").read_text().split())
    assert (tmp_path / "colon.html").exists()


def test_links_between_pages_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("vignettes/*.md")]:
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / name if name else page
            assert target.exists(), f"{page.name} links to {name}"
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE) if anchor else [""]
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings], page.name
