"""Patients of a kind that hardly ever got some arm."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import itrstat
from itrstat import OverlapWarning, Stage
from itrstat._cli import main

pytestmark = pytest.mark.filterwarnings("ignore::itrstat.ItrstatWarning")
FORMULA = "y ~ egfr + age + site + pregnant"


def study(barred=lambda data: data.egfr < 30, n=2000, seed=6, given=0):
    """The `barred` all get the arm `given`. The drug seems the better, the worse the kidneys are."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"egfr": rng.uniform(10, 100, n), "age": rng.integers(30, 90, n)})
    data["site"], data["pregnant"] = rng.choice(list("ABCDEFGH"), n), 1 * (rng.random(n) < 0.04)
    data["drug"], data["first"] = np.where(barred(data), given, rng.integers(0, 2, n)), rng.integers(0, 2, n)
    return data.assign(y=data.drug * (80 - data.egfr) / 20 + rng.normal(size=n))


def gaps_of(data, formula=FORMULA, **options):
    return [gap.words for gap in itrstat.fit(formula, data, treatment="drug", **options)._analysis.gaps]


@pytest.mark.parametrize(
    ("barred", "given", "words"),
    [
        (lambda data: data.egfr < 30, 0, "egfr < 30 got drug = 1"),
        (lambda data: data.age >= 80, 0, "age >= 80 got drug = 1"),
        (lambda data: data.age <= 40, 1, "age <= 40 got drug = 0"),
        (lambda data: data.egfr.between(50, 60), 0, "egfr > 50 and egfr < 60 got drug = 1"),
        (lambda data: data.pregnant == 1, 0, "pregnant = 1 got drug = 1"),
        (lambda data: data.site.isin(["C", "F"]), 0, "site = [CF] or [CF] got drug = 1"),
        (lambda data: (data.egfr < 50) & (data.age > 70), 0, "egfr < 50.*age > 70|age > 70.*egfr < 50"),
        (lambda data: (data.egfr < 60) & (data.site == "B"), 0, "egfr < 60.*site = B|site = B.*egfr < 60"),
    ],
)
def test_a_gap_is_named_by_its_range(barred, given, words):
    data = study(barred, given=given)
    with pytest.warns(OverlapWarning, match=f"none of the {barred(data).sum()} patients with ({words})"):
        fit = itrstat.fit(FORMULA, data, treatment="drug", propensity="~ egfr")
    assert len(fit._analysis.gaps) == 1


def test_a_few_exceptions_a_small_study_and_both_ends_are_found():
    (words,) = gaps_of(study(lambda data: (data.egfr < 30) & (data.index % 50 > 0)))
    assert words.startswith("only") and 28 < float(words.split("egfr < ")[1].split()[0]) <= 30
    assert len(gaps_of(study(n=250), "y ~ egfr + age")) == 1
    assert len(gaps_of(study(lambda data: (data.age < 40) | (data.age > 80)))) == 2


def test_it_is_found_in_a_confounder_under_a_transform_among_several_arms_and_in_arrays():
    data = study()
    assert "egfr < 30" in gaps_of(data, "y ~ age", confounders="~ np.log(egfr)")[0]
    (words,) = gaps_of(data.assign(drug=data.drug.where(data.index % 3 > 0, 2)), control=0)
    assert words.endswith("egfr < 30 got drug = 1")
    fit = itrstat.fit_arrays(data[["egfr", "age"]].to_numpy(), data.drug, data.y)
    with pytest.warns(OverlapWarning, match="x1 < 30.*1 of these 2 rows"):
        fit.predict([[20, 50], [60, 50]])


@pytest.mark.parametrize("chance", [lambda u: 0.5, lambda u: 0.9, expit, lambda u: np.where(u > 0, 0.85, 0.15)])
def test_a_sound_study_has_none(chance):
    for seed in range(10):
        data = study(lambda data: False, 800, seed)
        data["drug"] = 1 * (np.random.default_rng(seed + 100).random(800) < chance((data.age - 60) / 12))
        assert not gaps_of(data, "y ~ egfr + age")


def test_clusters_that_were_randomised_whole_are_no_gaps():
    data, rng = study(lambda data: False).assign(ward=np.arange(2000) // 100), np.random.default_rng(0)
    data["drug"], data["beds"] = rng.permutation(20)[data.ward] % 2, rng.normal(size=20)[data.ward]
    assert not gaps_of(data, "y ~ age + beds", cluster="ward")


def test_a_rule_that_advises_the_untried_arm_is_not_shown_and_warns_of_each_such_patient(tmp_path, capsys):
    fit, patients = itrstat.fit("y ~ egfr + age", study(), treatment="drug"), {"egfr": [20, 45], "age": 60}
    assert fit.summary().grade == "unclear" and "egfr < 30" in fit.summary().advice
    fit.save(tmp_path / "rule.json")
    for rule in (fit, fit.simplify(), itrstat.load(tmp_path / "rule.json")):
        for ask in (rule.predict, rule.recommend, rule.predict_outcomes):
            with pytest.warns(OverlapWarning, match=r"egfr < 30.*1 of these 2 rows are such patients \(row 0\)"):
                ask(pd.DataFrame(patients))
        with warnings.catch_warnings(action="error"):
            rule.recommend({"egfr": 45, "age": 60})
    pd.DataFrame(patients).to_csv(tmp_path / "new.csv", index=False)
    with warnings.catch_warnings(action="default"):
        assert not main(["predict", str(tmp_path / "rule.json"), str(tmp_path / "new.csv")])
    assert "OverlapWarning" in capsys.readouterr().err


def test_a_rule_that_keeps_the_untried_arm_from_them_may_be_shown():
    summary = itrstat.fit("y ~ egfr + age", study(), treatment="drug", maximize=False).summary()
    assert summary.grade == "shown" and "egfr < 30" in summary.advice


def test_a_gap_in_the_new_study_undermines_its_validation():
    fit = itrstat.fit("y ~ egfr + age", study(lambda data: False, seed=1), treatment="drug")
    with pytest.warns(OverlapWarning, match="egfr < 30"):
        assert itrstat.validate(fit, study()).summary().grade == "unclear"


@pytest.mark.parametrize(
    "stage", [Stage("~ egfr", treatment="drug"), Stage("~ 1", treatment="drug", confounders="~ egfr")]
)
def test_a_regime_knows_the_gaps_of_its_stages(stage, tmp_path):
    regime = itrstat.fit_stages(study(), outcome="y", stages=[Stage("~ age", treatment="first"), stage])
    assert "At stage 2, none of the" in regime.summary().advice and regime.summary().grade != "shown"
    regime.save(tmp_path / "regime.json")
    for one in (regime, itrstat.load(tmp_path / "regime.json")):
        with pytest.warns(OverlapWarning, match="egfr < 30"):
            one.recommend({"egfr": 20}, stage="drug")


@pytest.mark.slow
def test_the_form_warns_of_such_a_patient(open_report):
    data = study(lambda data: (data.egfr < 30) | (data.site == "C"))
    page = open_report(itrstat.fit("y ~ egfr + site", data, treatment="drug", propensity="~ egfr"))
    for egfr, site, words in (("20", "A", "egfr < 30"), ("30", "C", "site = C"), ("30", "A", "")):
        page.fill("#field-0", egfr)
        page.select_option("#field-1", label=site)
        notice = page.inner_text("#notice")
        assert (words in notice and notice.count("extrapolated") == 1) if words else not notice
