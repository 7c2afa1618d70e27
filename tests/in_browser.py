"""Open a report in a real browser."""

import os
import shutil

import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="module")
def browser():
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program)


@pytest.fixture
def open_report(browser, tmp_path):
    """Opens a fit's report at a phone's width. Any script error, dialog or request fails the test."""
    page, faults = browser.new_page(viewport={"width": 375, "height": 700}), []
    page.on("pageerror", faults.append)
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("request", lambda request: request.url.startswith(("data:", "file:")) or faults.append(request.url))

    def opened(fit, **options):
        fit.report(tmp_path / "report.html", **options)
        page.goto((tmp_path / "report.html").as_uri())
        assert page.evaluate("document.documentElement.scrollWidth") <= 375
        return page

    yield opened
    page.close()
    assert not faults


def assert_form_agrees(page, fit, patients):
    arms = fit._analysis.arms.every[1:]
    for row in (patients[k : k + 1] for k in range(len(patients))):
        for k, name in enumerate(fit._analysis.encoding.terms.columns):
            field, value = page.locator(f"#field-{k}"), row[name].iloc[0]
            text = "" if pd.isna(value) else value if isinstance(value, str) else f"{value:.15g}"
            field.select_option(label=text) if field.evaluate("e => e.tagName") == "SELECT" else field.fill(text)
        assert page.get_attribute("#arm", "data-value") == str(fit.recommend(row).item())
        outcomes = [float(page.get_attribute(f"#outcome-{k}", "data-value")) for k in range(len(arms) + 1)]
        np.testing.assert_allclose(outcomes, fit.predict_outcomes(row).iloc[0], rtol=1e-6, atol=1e-9)
        for k, arm in enumerate(arms):
            has_interval = page.locator(f"#low-{k}").count()
            expected = (
                fit[arm].predict(row, interval=True).iloc[0, [0, 2, 3]] if has_interval else fit[arm].predict(row)
            )
            found = [
                float(page.get_attribute(f"#{name}-{k}", "data-value"))
                for name in ("effect", "low", "high")[: len(expected)]
            ]
            np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-7)
            reasons = [float(one.get_attribute("data-value")) for one in page.locator(f"[id^=reason-{k}-]").all()]
            parts = fit[arm].explain(row).iloc[0]
            parts = parts.drop("risk") if parts.get("risk") == 0 else parts
            np.testing.assert_allclose(reasons, parts, rtol=1e-6, atol=1e-7)
