"""What a report's tables and sentences say, against the data."""

import re

import numpy as np
import pandas as pd
import pytest

import itrstat
from itrstat import inference
from itrstat._report.answers import evidence
from itrstat._report.facts import deciding_gain

pytestmark = pytest.mark.filterwarnings("ignore::itrstat.ItrstatWarning")


def first_numbers(cells):
    return np.array([float(re.match(r"-?[\d,.]+", cell)[0].replace(",", "")) for cell in cells])


def text_of(fit, folder, **options):
    fit.report(folder / "page.html", **options)
    return re.sub(r"<(script|style).*?</\1>|<[^>]*>", "", (folder / "page.html").read_text("utf-8"), flags=re.S)


@pytest.fixture(scope="module")
def fit(fit_by_risk):
    return fit_by_risk(labels={"died": "death", "age": ("age", "years")}, propensity=0.5)


def test_the_first_table_has_all_patients_and_those_advised_each_arm(fit, by_risk):
    table = fit.tables()["results"]
    pd.testing.assert_frame_equal(table, fit.summary().results)
    advised = inference.held_out_value(fit).terms["decision"].astype(bool)
    for row, rows in zip(table.to_numpy(), (by_risk, by_risk[advised], by_risk[~advised]), strict=True):
        count, placebo, drug, difference, ratio = first_numbers(row[1:])
        risks = 100 * rows.groupby("arm")["died"].mean()
        assert count == len(rows) and [drug, placebo] == pytest.approx(risks.tolist(), abs=1.5)
        assert difference == pytest.approx(drug - placebo, abs=0.11) and ratio == pytest.approx(
            drug / placebo, abs=0.02
        )


def test_the_baseline_table_has_quartiles_and_counts(fit, by_risk):
    table, drug = fit.tables()["baseline"].set_index("Characteristic"), by_risk[by_risk["arm"] == "drug"]
    column = table[f"Drug (n = {len(drug):,})"]
    quartiles = list(map(float, re.findall(r"[\d.]+", column["Age (years)"])))
    assert quartiles == pytest.approx(drug["age"].quantile([0.5, 0.25, 0.75]).tolist(), abs=0.15)
    assert column["  b"] == f"{(drug['site'] == 'b').sum()} ({100 * (drug['site'] == 'b').mean():.1f})"


def test_risk_groups_and_subgroups_are_those_of_the_inference_functions(fit):
    tables = fit.tables(subgroups=["site"])
    differences = first_numbers(tables["risk groups"].iloc[:, 4])
    np.testing.assert_allclose(differences, 100 * inference.risk_groups(fit).table["estimate"], atol=0.06)
    assert (np.diff(first_numbers(tables["risk groups"]["Placebo"])) > 0).all()
    found = inference.subgroups(fit, by="site", scale="risk").table
    for name, column in (("estimate", "Subgroup estimate (95% CI)"), ("shrunk", "Shrunken estimate (95% CrI)")):
        np.testing.assert_allclose(first_numbers(tables["subgroups"][column][2:]), found[name], atol=0.006)


def test_the_rule_is_described_in_the_covariates(fit):
    assert re.search(r"drug for \d+% of patients, mainly those with age > \d+ years", fit.summary().advice)
    assert "index" not in str(fit.summary())


def test_an_index_is_written_in_the_covariates_that_matter_and_keeps_its_values(tmp_path):
    x, a, y = itrstat.simulate.design(6).sample(4000)
    x = np.c_[x, 500 + np.random.default_rng(0).normal(size=4000)]
    fit = itrstat.fit_arrays(x, a, y)
    formula = re.search("Index = (.*?), apart", text_of(fit, tmp_path))[1].replace("\N{MINUS SIGN}", "-")
    written = pd.DataFrame(x, columns=fit.coef.index).eval(re.sub(r"(\d) x", r"\1 * x", formula))
    assert "x5" not in formula and np.std(written - x @ fit.coef) < 0.06 > abs(np.mean(written - x @ fit.coef))


def test_subgroups_are_prespecified_only_if_the_user_says_so(fit, tmp_path):
    assert "prespecified" not in text_of(fit, tmp_path) + text_of(fit, tmp_path, subgroups=["site"])
    assert "The subgroups were prespecified" in text_of(fit, tmp_path, subgroups=["site"], prespecified=True)
    assert "by site were prespecified" in text_of(fit, tmp_path, subgroups=["site", "age"], prespecified=["site"])
    for options in ({"prespecified": True}, {"subgroups": ["site"], "prespecified": "age"}):
        with pytest.raises(itrstat.InputError, match="subgroups="):
            fit.report(tmp_path / "page.html", **options)


def test_the_words_for_evidence_follow_the_p_value():
    words = list(map(evidence, (0.0001, 0.02, 0.059, 0.27)))
    assert words == ["strong evidence", "evidence", "weak evidence", "little evidence"]


@pytest.mark.parametrize(
    ("gains", "errors", "is_shown"),
    [([1.8, 5], [1, 1], True), ([3, 5], [1, 1], True), ([1, 5], [1, 1], False), ([1.8, 2], [1, 2], False)],
)
def test_the_interval_that_is_shown_excludes_zero_only_if_the_test_rejects(gains, errors, is_shown):
    assert (deciding_gain(np.array(gains), np.array(errors), 1000).gain.conf_low > 0) == is_shown


def test_the_estimand_says_how_censoring_was_handled_and_does_not_call_it_missing(fit_by_risk, tmp_path):
    fit = fit_by_risk("time", labels={"event": "relapse", "time": ("time", "years")}, propensity=0.5)
    estimand = fit.tables()["estimand"].set_index("Attribute")["Definition"]
    assert "relapse" in estimand["Endpoint"] and "average hazard ratio" in estimand["Summary measure"]
    assert "4,000" in estimand["Population"] and estimand["Treatments"] == "Drug against placebo."
    assert "outcome is missing" not in text_of(fit, tmp_path)


def test_equal_untreated_risks_give_no_risk_groups_and_no_word_of_prognosis(tmp_path):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.integers(0, 2, (12_000, 3)), columns=["u", "v", "a"])
    data["y"] = rng.binomial(1, 0.02 + 0.1 * data.prod(axis=1))
    fit = itrstat.fit("y ~ u + v", data, treatment="a", propensity=0.5, cost=0.03)
    assert not fit.summary().follows_risk and "risk groups" not in fit.tables()
    assert "with u = 1 and v = 1" in fit.summary().advice or "with v = 1 and u = 1" in fit.summary().advice
    assert fit.plot().lines[0].get_linestyle() == "None"


def test_a_validation_gives_its_own_studys_facts(fit, by_risk, tmp_path):
    older = by_risk.assign(age=by_risk["age"] + 12)
    validation = itrstat.validate(fit, older, propensity=0.5)
    assert first_numbers(validation.tables()["results"]["Patients"])[1] == (fit.recommend(older) == "drug").sum()
    text = text_of(validation, tmp_path)
    assert "Randomised trial" in text and not re.search("confound|without treatment", text)


def test_the_users_word_replaces_patients_everywhere(fit_by_risk, by_risk, tmp_path):
    fit = fit_by_risk(data=by_risk[:1500], labels={"patients": "voters"})
    text = text_of(fit, tmp_path) + str(fit.summary())
    assert "1,500 voters" in text and "patient" not in text.lower()
