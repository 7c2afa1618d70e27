"""The graded advice, and that nothing under it says otherwise."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import itrstat
from itrstat import inference

pytestmark = pytest.mark.filterwarnings("ignore::itrstat.ItrstatWarning")


def study(level, slope, seed=0, n=600, confounding=0.0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["age", "sbp", "bmi"])
    data["arm"] = 1 * (rng.random(n) < expit(confounding * data["sbp"]))
    return data.assign(y=data["sbp"] + data["arm"] * (level + slope * data["age"]) + rng.normal(size=n))


def fit(data, **options):
    return itrstat.fit("y ~ age + sbp + bmi", data, treatment="arm", **options)


@pytest.mark.parametrize(
    ("level", "slope", "options", "grade", "words"),
    [
        (0, 1.5, {}, "shown", "with age >"),
        (1, 0, {}, "one arm", "arm = 1 for all patients"),
        (1, 0, {"maximize": False}, "one arm", "arm = 0 for all patients"),
        (1, 0, {"cost": 2}, "one arm", "arm = 0 for all patients"),
        (4, 1, {}, "one arm", "arm = 1"),
        (0, 0, {}, "unclear", "the data do not show which treatment is better"),
    ],
)
def test_clear_cases_get_their_grade(level, slope, options, grade, words):
    summaries = [fit(study(level, slope, seed), **options).summary() for seed in range(8)]
    assert sum(one.grade == grade and words in one.advice for one in summaries) >= (8 if level or slope else 6)


def test_on_weak_evidence_the_summary_never_contradicts_its_grade():
    grades = set()
    for seed in range(16):
        data = study(0.3 * (seed % 2), 0.1 * (seed // 4), seed)
        fitted = fit(data)
        summary, tailors = fitted.summary(), fitted.recommend(data).nunique() > 1
        grades.add(summary.grade)
        advises_rule, text = summary.grade in ("shown", "likely"), " ".join(str(summary).split())
        assert summary.personalising_helps == (summary.grade == "shown") == ("Does tailoring pay? Yes" in text)
        assert tailors or not advises_rule
        assert summary.effect_varies == (re.search(r"There is (strong )?evidence", text) is not None)
        assert advises_rule or not tailors or "not recommended" in summary.rule
        assert not (summary.effect_varies and "due to chance" in text)
        assert "inf" not in text.split()
        assert ("Index (" in text) == (summary.direction_determined and not summary.follows_risk)
    assert {"likely", "one arm", "unclear"} <= grades


def test_the_covariates_that_matter_are_named_with_their_direction():
    data = study(0, 0.4, seed=1)
    data["y"] += 0.4 * data["arm"] * (data["age"] > 0)
    for maximize, direction in ((True, "higher"), (False, "lower")):
        summary = fit(data, method="flexible", maximize=maximize).summary()
        assert re.search(f"it is greater[^.]* with {direction} age", " ".join(summary.verdict))


def test_poor_overlap_is_in_the_headline_and_withholds_the_advice():
    summary = fit(study(0, 1.5, confounding=6)).summary()
    assert summary.grade == "unclear" and not summary.personalising_helps
    assert "Overlap between the arms is too poor" in summary.advice
    assert "could well have received either" in summary.verdict[2]


def test_a_trial_with_a_small_arm_overlaps_well():
    data = study(1, 0, n=3000)
    assert "Overlap" not in fit(data[(data["arm"] == 0) | (data.index < 120)]).summary().advice


@pytest.mark.parametrize(("step", "is_named"), [(4, True), (50, False)])
def test_a_large_share_of_missing_outcomes_is_in_the_headline(step, is_named):
    data = study(0, 1.5)
    advice = fit(data.assign(y=data["y"].mask(data.index % step == 0))).summary().advice
    assert ("The outcome is missing for 25%" in advice) == ("missing" in advice) == is_named


@pytest.mark.parametrize("censored", [False, True])
def test_no_estimate_passes_what_the_outcome_allows(censored):
    """A few rows carry weights of 500, which throw the plain doubly robust means far outside."""
    data = study(0, 0)
    data = data.assign(y=np.exp(data["y"]) if censored else 1 * (data["y"] > 0), event=data.index % 5 > 0)
    data["chance"] = np.where((data["arm"] == 1) & (data["bmi"] > 1.5), 0.002, 0.5)
    most = 2.0 if censored else 1.0
    fitted = fit(data, propensity="chance", **({"event": "event", "horizon": most} if censored else {}))
    by_bmi, by_risk = inference.groups(fitted, by="bmi"), inference.risk_groups(fitted)
    assert any("held at that limit" in note for note in by_bmi.notes + by_risk.notes)
    for found in (by_bmi, by_risk, inference.groups(fitted), inference.average_effect(fitted)):
        table, means = found.table, found.table if found is by_risk else found.terms
        assert table[["estimate", "conf_low", "conf_high"]].abs().max(axis=None) <= most
        assert table["estimate"].between(table["conf_low"], table["conf_high"]).all()
        np.testing.assert_allclose(means["treated"] - means["untreated"], table["estimate"])
    assert inference.held_out_value(fitted).table["estimate"][:3].between(0, most).all()
    assert inference.budget(fitted).table["estimate"].between(0, most).all()
    assert inference.decision_curve(fitted).table["estimate"].max() <= most
    assert fitted.predict(data, interval=True).drop(columns="std_error").abs().max(axis=None) <= most
