"""The report, in a real browser."""

import os
import shutil

import numpy as np
import pandas as pd
import pytest
from toy_policy import MedianSplit

import itrstat

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::itrstat.ItrstatWarning")]
HOSTILE = "</script><img src=x onerror=alert(1)>'\"{{7*7}}$a$"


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

    def opened(fit):
        fit.report(tmp_path / "report.html")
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
        assert page.inner_text("#arm") == str(fit.recommend(row).item())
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


@pytest.mark.parametrize(
    ("terms", "options"),
    [
        ("poly(age, 3) + scale(weight) * C(site, contr.treatment('b')) + C(age > 50)", {"cost": 0.5}),
        ("bs(age, df=5) + cr(np.log(weight), df=3, constraints='center') + I((site == 'b') * age ** 2)", {}),
        ("age + center(weight) + site + C(stage)", {"method": "flexible", "maximize": False}),
    ],
)
def test_the_form_equals_predict(open_report, trial, terms, options):
    data = trial.assign(stage=trial.index % 3 + 1.0)
    fit = itrstat.fit(f"y ~ {terms}", data, treatment="arm", **options)
    patients = pd.concat([data[:4], data[:2].assign(age=[5, 110], weight=[140, 20])])
    assert_form_agrees(open_report(fit), fit, patients)


def test_the_form_takes_several_arms_censored_times_and_missing_values(open_report, run_as_trials_are):
    data, fit = run_as_trials_are
    page = open_report(fit)
    assert_form_agrees(page, fit, pd.concat([data[:3], data[data["age"].isna()][:2], data[:1].assign(site=None)]))
    assert page.inner_text("#advice").lower().startswith(fit.summary().advice.partition(": ")[2].lower())
    assert f"itrstat {itrstat.__version__}" in page.inner_text("#methods")


def test_names_and_labels_stay_text(open_report, trial):
    data = trial.assign(arm=np.where(trial["arm"], HOSTILE, "none"), site=trial["site"].replace("b", f"b{HOSTILE}"))
    fit = itrstat.fit("y ~ .", data.rename(columns={"age": f"age{HOSTILE}"}), treatment="arm", treated=HOSTILE)
    page = open_report(fit)
    assert_form_agrees(page, fit, data.rename(columns={"age": f"age{HOSTILE}"})[:6])
    assert f"age{HOSTILE}" in page.inner_text("#patient")
    assert page.locator("img[src=x]").count() == 0


def test_a_term_that_cannot_run_is_named_in_place_of_the_form(open_report, trial):
    page = open_report(itrstat.fit("y ~ np.sinh(age / 99) + weight", trial, treatment="arm"))
    assert "np.sinh(age / 99)" in page.inner_text("#no-form")
    assert page.locator("form, script").count() == 0


def test_the_form_follows_another_policy(open_report, fit, trial):
    small = itrstat.Fit(fit._analysis.with_policy(MedianSplit.learn))
    differs = trial[small.recommend(trial) != fit.recommend(trial)]
    assert_form_agrees(open_report(small), small, pd.concat([differs[:3], trial[:3]]))


@pytest.mark.parametrize(("outcome", "method"), [("died", "efficient"), ("number", "efficient"), ("time", "flexible")])
def test_the_form_follows_risk(open_report, by_risk, fit_by_risk, outcome, method):
    fit = fit_by_risk(outcome, by_risk[:2000], method=method)
    assert fit.summary().follows_risk
    assert_form_agrees(open_report(fit), fit, pd.concat([by_risk[:4], by_risk[:2].assign(age=[20, 99])]))
