"""The report, in a real browser."""

import re

import numpy as np
import pandas as pd
import pytest
from in_browser import assert_form_agrees
from toy_policy import under_toy_policy

import itrstat
from itrstat._base.display import typeset

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::itrstat.ItrstatWarning")]
HOSTILE = "</script><img src=x onerror=alert(1)>'\"{{7*7}}$a$"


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
    assert page.inner_text("#advice") == typeset(fit.summary().advice)
    assert f"itrstat {itrstat.__version__}" in page.inner_text("#methods")


@pytest.mark.parametrize(("outcome", "options"), [("died", {"shared_index": True}), ("number", {"method": "flexible"})])
def test_the_form_follows_arms_that_were_fitted_together(open_report, by_risk, fit_by_risk, outcome, options):
    data = by_risk[:1800].assign(
        arm=by_risk["arm"].mask((by_risk["arm"] == "drug") & (by_risk.index % 2 == 0), "other")
    )
    fit = fit_by_risk(outcome, data, **options)
    page = open_report(fit)
    assert_form_agrees(page, fit, pd.concat([data[:4], data[:2].assign(age=[20, 99])]))
    assert ("shared_index" in options) or "along the index" not in page.inner_text("body")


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
    small = under_toy_policy(fit)
    differs = trial[small.recommend(trial) != fit.recommend(trial)]
    assert_form_agrees(open_report(small), small, pd.concat([differs[:3], trial[:3]]))


@pytest.mark.parametrize(("outcome", "method"), [("died", "efficient"), ("number", "efficient"), ("time", "flexible")])
def test_the_form_follows_risk(open_report, by_risk, fit_by_risk, outcome, method):
    fit = fit_by_risk(outcome, by_risk[:2000], method=method)
    assert fit.summary().follows_risk
    assert_form_agrees(open_report(fit), fit, pd.concat([by_risk[:4], by_risk[:2].assign(age=[20, 99])]))


@pytest.fixture(scope="module")
def labelled(by_risk):
    data = by_risk.assign(male=1 * (by_risk.index % 2), region=np.where(by_risk.index % 3, "north", "south"))
    labels = {"died": "deaths within 30 days", "sbp": ("systolic pressure", "mmHg")}
    options = {"treatment": "arm", "control": "placebo", "maximize": False, "cost": 0.08, "labels": labels}
    return data, itrstat.fit("died ~ age + sbp + male", data, **options)


def test_the_page_speaks_the_readers_language(open_report, labelled):
    page = open_report(labelled[1])
    text = page.inner_text("body")
    assert "risk of deaths within 30 days" in text and "systolic pressure (mmHg)" in text
    assert not {"died", "sbp", "inf", "nan"} & set(re.findall(r"\w+", text))
    assert f"Grade: {labelled[1].summary().grade}" in page.inner_text("#grade")
    assert "a cost of 8 percentage points" in page.inner_text("#opening")
    assert page.locator("h2").all_inner_texts()[:3] == ["Subgroups", "Baseline risk", "Prediction for one patient"]
    assert "This extends the single-index model" in page.inner_text("#methods")


def test_the_opening_fits_on_one_screen_and_the_page_prints_within_a4(open_report, labelled):
    page = open_report(labelled[1])
    page.set_viewport_size({"width": 1280, "height": 900})
    assert page.locator("#opening figure").bounding_box()["y"] < 600
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 680, "height": 900})  # A4 less its margins
    assert page.evaluate("document.documentElement.scrollWidth") <= 680
    assert max(one.bounding_box()["height"] for one in page.locator("figure").all()) < 1000


def test_every_table_on_the_page_is_one_of_the_data_frames(open_report, labelled):
    page, tables = open_report(labelled[1]), labelled[1].tables()
    assert [one.get_attribute("data-name") for one in page.locator("table[data-name]").all()] == list(tables)
    for name, table in tables.items():
        cells = page.locator(f'table[data-name="{name}"] tbody :is(th, td)').all_text_contents()
        assert [cell.strip() for cell in cells] == [typeset(cell).strip() for cell in table.to_numpy().ravel()]


@pytest.mark.parametrize(
    ("subgroups", "message"), [(["regoin"], "region"), (3, "must be a list"), ({"k": [1, 2]}, "rows")]
)
def test_bad_subgroups_are_refused_and_the_old_page_stays(labelled, tmp_path, subgroups, message):
    (tmp_path / "page.html").write_text("old")
    with pytest.raises(itrstat.InputError, match=message):
        labelled[1].report(tmp_path / "page.html", subgroups=subgroups)
    assert (tmp_path / "page.html").read_text() == "old"


def test_the_form_has_choices_and_ranges_and_reads_commas(open_report, labelled):
    data, fit = labelled
    page = open_report(fit)
    assert page.locator("#field-2 option").all_inner_texts() == ["", "0", "1"]
    low, high = map(float, re.search(r"about (\S+) to (\S+)", page.inner_text("#patient")).groups())
    assert data["age"].between(low, high).mean() > 0.99
    assert_form_agrees(page, fit, data[:1].assign(age=62.5))
    effect = page.get_attribute("#effect-0", "data-value")
    page.fill("#field-0", "62,5")
    assert page.get_attribute("#effect-0", "data-value") == effect and not page.inner_text("#notice")
    for typed, notice, has_answer in (
        ("625", "outside the study's", True),
        ("1,348", "could be", False),
        ("6o", "not a", False),
    ):
        page.fill("#field-0", typed)
        assert notice in page.inner_text("#notice") and page.is_visible("#answer") == has_answer


def test_the_form_refuses_a_computed_level_that_the_fit_never_saw(open_report, trial):
    fit = itrstat.fit("y ~ C(age // 20) + I(weight // 0.1 % 7)", trial[trial["age"].between(20, 79)], treatment="arm")
    page = open_report(fit)
    assert_form_agrees(page, fit, trial[:5].assign(weight=[70, 71, 72.3, 80, 65.5]))
    page.fill("#field-0", "95")
    assert "no patient in this group of age" in page.inner_text("#notice") and not page.is_visible("#answer")
    with pytest.raises(itrstat.InputError):
        fit.predict(trial[:1].assign(age=95))
