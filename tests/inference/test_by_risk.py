"""What trialists report: ratios, risk groups, the decision curve, and on which scale the effect varies."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.contingency_tables import Table2x2
from statsmodels.stats.proportion import confint_proportions_2indep

import itrstat
from itrstat import inference
from itrstat._report.page.risk import needed_in_words

pytestmark = pytest.mark.filterwarnings("ignore::itrstat.ItrstatWarning")
CRUDE = {"propensity": "constant", "baseline": "constant"}


@pytest.fixture(scope="module")
def fit(fit_by_risk):
    return fit_by_risk()


def test_without_covariates_the_ratios_are_those_of_the_two_by_two_table(by_risk, fit_by_risk):
    table, fit = Table2x2(pd.crosstab(by_risk["arm"], 1 - by_risk["died"]).to_numpy()), fit_by_risk(**CRUDE)
    expected = {
        "ratio": [table.riskratio, *table.riskratio_confint()],
        "odds": [table.oddsratio, *table.oddsratio_confint()],
    }
    for scale, numbers in expected.items():
        row = inference.average_effect(fit, scale=scale).table.set_index("term").loc["average"]
        np.testing.assert_allclose(row[["estimate", "conf_low", "conf_high"]], numbers, rtol=1e-6)


def test_a_ratio_that_does_not_exist_is_refused(by_risk, fit_by_risk):
    negative = fit_by_risk("number", by_risk[:500].assign(number=by_risk["number"] - 9))
    for scale, message in (("ratio", "not above 0"), ("odds", "needs a 0/1 outcome"), ("log", "must be one of")):
        with pytest.raises(itrstat.InputError, match=message):
            inference.average_effect(negative, scale=scale)
    groups = inference.risk_groups(negative)
    assert not {"ratio", "nnt"} & set(groups.table) and len(groups.plot()) == 3


def test_risk_groups_rise_in_risk_and_hold_their_own_patients_truth(by_risk, fit):
    found = inference.risk_groups(fit)
    table, truth = found.table, by_risk.groupby(found.terms["group"])[["risk", "benefit"]].mean()
    assert table["rows"].tolist() == [1000] * 4 and truth["risk"].is_monotonic_increasing
    assert (np.abs(table["estimate"] + truth["benefit"].to_numpy()) < 3 * table["std_error"]).all()
    np.testing.assert_allclose(table["untreated"], truth["risk"], atol=0.04)
    np.testing.assert_allclose(table["treated"] - table["untreated"], table["estimate"])
    np.testing.assert_allclose(
        table[["ratio", "nnt"]].T, [table["treated"] / table["untreated"], -1 / table["estimate"]]
    )
    assert found.terms["interaction_p_value"] < 0.01 < found.terms["odds_ratio_p_value"]


def test_the_number_needed_to_treat_has_altmans_interval(fit):
    table = inference.risk_groups(fit).table
    np.testing.assert_allclose(table[["nnt_low", "nnt_high"]], -1 / table[["conf_low", "conf_high"]])
    # A benefit of 10 points, from 5 to 20; and then from -5 to 25, which passes through infinity.
    assert needed_in_words(10, 5, 20) == "NNTB 10 (5 to 20)"
    assert needed_in_words(10, 4, -20) == "NNTB 10 (NNTB 4 to \N{INFINITY} to NNTH 20)"
    assert needed_in_words(-10, -20, -5) == "NNTH 10 (5 to 20)"


def test_a_published_score_gives_the_subgroups_of_that_score(by_risk, fit):
    found = inference.risk_groups(fit, score="risk", count=3)
    named = inference.groups(fit, by=found.terms["group"])
    assert (
        pd.qcut(by_risk["risk"], 3, labels=False) + 1 == [int(name[-1]) for name in found.terms["group"]]
    ).mean() > 0.999
    pd.testing.assert_frame_equal(found.table[named.table.columns], named.table)
    points = inference.risk_groups(fit, score=1 * (by_risk["age"] > 60))
    assert points.table["rows"].tolist() == [(by_risk["age"] <= 60).sum(), (by_risk["age"] > 60).sum()]
    with pytest.raises(itrstat.InputError, match="same for everyone"):
        inference.risk_groups(fit, score=np.ones(len(by_risk)))


def test_a_patients_own_outcome_has_no_part_in_their_risk_score(by_risk, fit_by_risk, fit):
    flipped = by_risk.assign(died=by_risk["died"].mask(by_risk.index == 0, 1 - by_risk["died"]))
    before, after = (inference.risk_groups(one).terms["score"] for one in (fit, fit_by_risk(data=flipped)))
    assert before[0] == after[0] and (before != after).mean() > 0.7


def test_a_group_without_events_has_no_ratio_and_says_so(by_risk, fit_by_risk):
    data = by_risk.assign(died=by_risk["died"] * (by_risk["risk"] > by_risk["risk"].median()))
    found = inference.risk_groups(fit_by_risk(data=data, baseline=np.zeros(len(data))), score="risk", count=8)
    lacking = found.table[found.table["ratio"].isna()]
    assert len(lacking) and (lacking["ratio_high"] == np.inf).all()
    assert "A ratio is missing" in " ".join(found.notes)


def test_the_decision_curve_at_the_fits_cost_is_its_held_out_gain(fit):
    curve, held = (
        inference.decision_curve(fit, at=[0.08, 9]).table,
        inference.held_out_value(fit).table.set_index("term"),
    )
    columns = ["estimate", "conf_low", "conf_high"]
    np.testing.assert_allclose(curve.loc[0, columns].astype(float), held.loc["gain_over_none", columns])
    np.testing.assert_allclose(
        curve.loc[0, ["gain_over_all", "gain_over_all_low", "gain_over_all_high"]].astype(float),
        held.loc["gain_over_all", columns],
    )
    assert curve.loc[1, ["estimate", "share_treated"]].tolist() == [0, 0]


def test_the_decision_curve_follows_the_true_net_benefit(by_risk, fit):
    found = inference.decision_curve(fit)
    table = found.table
    best = [np.maximum(by_risk["benefit"] - cost, 0).mean() for cost in table["cost"]]
    assert (np.abs(table["estimate"] - best) <= 3 * table["std_error"] + 1e-3).all()
    np.testing.assert_allclose(table["treat_all"], -inference.average_effect(fit).table["estimate"][0] - table["cost"])
    assert table["share_treated"].iloc[[0, -1]].round(1).tolist() == [1, 0]
    assert found.plot().get_xlabel().startswith("cost")
    with pytest.raises(itrstat.InputError, match="cost must be a finite number"):
        inference.decision_curve(fit, at=[0.1, np.nan])


def test_a_constant_odds_ratio_is_reported_as_a_finding(fit):
    summary = fit.summary()
    assert (summary.effect_varies, summary.ratio_varies, summary.follows_risk) == (True, False, True)
    assert "but little evidence that the odds ratio does" in summary.verdict[0]
    assert "benefit is greatest in patients at high risk" in summary.verdict[0]
    assert inference.heterogeneity(fit).terms["risk"] < 1e-4


def test_a_constant_difference_is_a_ratio_that_varies():
    rng, n = np.random.default_rng(0), 12_000
    x, a = rng.normal(size=(n, 3)), rng.random(n) < 0.5
    died = rng.random(n) < 0.17 + 0.6 / (1 + np.exp(2 - 2 * x[:, 0])) - 0.15 * a
    summary = itrstat.fit_arrays(x, a, died, maximize=False).summary()
    assert (summary.effect_varies, summary.ratio_varies, summary.follows_risk) == (False, True, False)


def test_with_several_arms_the_risk_groups_are_the_same_patients(run_as_trials_are):
    _, fit = run_as_trials_are
    groups = inference.risk_groups(fit, count=2)
    assert groups.table["arm"].tolist() == ["A", "A", "B", "B"] and groups.plot().shape == (2, 3)
    np.testing.assert_array_equal(*groups.table["untreated"].to_numpy().reshape(2, 2))
    assert len(inference.decision_curve(fit, at=[0, 5]).table) == 4
    assert (inference.average_effect(fit, scale="ratio").table["estimate"] > 0).all()


@pytest.mark.filterwarnings("ignore::itrstat.ItrstatWarning")
def test_a_group_with_no_events_has_agresti_and_caffos_interval(by_risk, fit_by_risk):
    data = by_risk.assign(few=by_risk.index < 60, died=by_risk["died"].mask(by_risk.index < 60, 0))
    data.loc[:59, ["age", "sbp"]] = [30, 170]
    row, sizes = inference.groups(fit_by_risk(data=data), by="few").table.iloc[1], data["arm"][:60].value_counts()
    low, high = confint_proportions_2indep(0, sizes["drug"], 0, sizes["placebo"], method="agresti-caffo")
    assert row["conf_high"] - row["conf_low"] == pytest.approx(high - low, rel=0.03)
