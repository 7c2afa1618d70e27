"""Photograph the report of the README's example, for the README: python scripts/picture_report.py"""

import runpy
import shutil
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

ROOT = Path(__file__).parents[1]
PATIENT = ("50", "15", "80")
# Three parts of the page, side by side.
ARRANGE = """() => {
  const parts = ["#opening", "#subgroups figure", "#prediction-for-one-patient"];
  document.body.replaceChildren(...parts.map((part) => document.querySelector(part)));
  document.body.style = "max-width: none; display: grid; grid-template-columns: 7fr 7fr 4fr; gap: 2rem";
}"""

with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
    runpy.run_path(str(ROOT / "vignettes" / "render.py"))["execute"]([ROOT / "README.md"], Path(folder), "python")
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium") or shutil.which("chromium-browser"))
    page = browser.new_page(viewport={"width": 1900, "height": 600})
    page.goto((Path(folder) / "actg320.html").as_uri())
    for k, value in enumerate(PATIENT):
        page.fill(f"#field-{k}", value)
    page.evaluate(ARRANGE)
    page.screenshot(path=ROOT / "docs" / "images" / "report.png", full_page=True)
