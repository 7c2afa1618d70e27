"""Photograph the report of the README's example, for the README: python scripts/picture_report.py"""

import runpy
import shutil
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

ROOT = Path(__file__).parents[1]
PATIENT = ("50", "15", "80")
# The page's first three parts, side by side.
ARRANGE = """() => {
  const columns = [[], [], [], []];
  let column = 0;
  for (const part of [...document.body.children]) columns[Math.min(column += part.tagName === "H2", 3)].push(part);
  document.body.replaceChildren(...columns.slice(0, 3).map((parts) => {
    const box = document.createElement("div");
    box.append(...parts);
    return box;
  }));
  document.body.style = "max-width: none; display: grid; grid-template-columns: 5fr 4fr 3fr; gap: 2rem";
}"""

with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
    runpy.run_path(str(ROOT / "vignettes" / "render.py"))["execute"]([ROOT / "README.md"], Path(folder), "python")
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium") or shutil.which("chromium-browser"))
    page = browser.new_page(viewport={"width": 1500, "height": 600})
    page.goto((Path(folder) / "actg320.html").as_uri())
    for k, value in enumerate(PATIENT):
        page.fill(f"#field-{k}", value)
    page.evaluate(ARRANGE)
    page.screenshot(path=ROOT / "docs" / "images" / "report.png", full_page=True)
