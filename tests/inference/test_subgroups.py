"""The subgroup analysis: each subgroup's own estimate, its shrunken one, and the tests of interaction."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from outcome_trials import KINDS, fit_kind, outcome_trial
from scipy import stats
from scipy.special import expit

import itrstat
from itrstat import inference

pytestmark = pytest.mark.filterwarnings("ignore::itrstat.ItrstatWarning")
CRUDE = {"treatment": "a", "propensity": "constant", "baseline": "constant"}


def study(n=1200, seed=0, by_sex=0.0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"age": rng.normal(61, 11, n).round(), "sex": rng.choice(["F", "M"], n)})
    data = data.assign(site=rng.choice(list("abcde"), n), a=1 * (rng.random(n) < 0.4))
    effect = data["a"] * (0.5 + by_sex * (data["sex"] == "M"))
    time, loss = rng.exponential(size=n) * np.exp(effect), rng.uniform(0.5, 3, n)
    outcomes = {"y": effect + rng.normal(size=n), "died": 1 * (rng.random(n) < expit(-0.5 - effect))}
    return data.assign(**outcomes, time=np.minimum(time, loss), event=1 * (time < loss))


def table_of(fit, by, **options):
    return inference.subgroups(fit, by=by, **options).table.set_index("level")


def test_unadjusted_differences_and_their_interaction_are_the_textbooks():
    data = study(by_sex=0.3)
    table = table_of(itrstat.fit("y ~ age + sex", data, **CRUDE), "sex")
    for level, rows in data.groupby("sex"):
        welch = stats.ttest_ind(rows["y"][rows["a"] == 1], rows["y"][rows["a"] == 0], equal_var=False)
        bounds = table.loc[level, ["conf_low", "conf_high"]].tolist()
        assert bounds == pytest.approx(welch.confidence_interval(), abs=3e-3)
        assert table.at[level, "estimate"] == pytest.approx(np.diff(rows.groupby("a")["y"].mean())[0], abs=2e-3)
        assert table.loc[level, ["rows_untreated", "rows_treated"]].tolist() == np.bincount(rows["a"]).tolist()
    interaction = smf.ols("y ~ a * sex", data).fit(cov_type="HC2").pvalues["a:sex[T.M]"]
    assert table["interaction_p_value"].iloc[0] == pytest.approx(interaction, rel=0.1)


@pytest.mark.parametrize("scale", ["risk", "odds"])
def test_unadjusted_ratios_are_those_of_the_two_by_two_tables(scale):
    data = study()
    table = table_of(itrstat.fit("died ~ age", data, maximize=False, **CRUDE), "site", scale=scale)
    for level, rows in data.groupby("site"):
        events, sizes = rows.groupby("a")["died"].sum().to_numpy(), np.bincount(rows["a"])
        assert table.loc[level, ["events_untreated", "events_treated"]].tolist() == events.tolist()
        against, sign = (sizes, -1) if scale == "risk" else (sizes - events, 1)
        log_ratio, error = np.diff(np.log(events / against))[0], np.sqrt((1 / events + sign / against).sum())
        bounds = np.exp(log_ratio + 1.96 * error * np.array([0, -1, 1]))
        assert table.loc[level, ["estimate", "conf_low", "conf_high"]].tolist() == pytest.approx(bounds, rel=0.02)


def test_under_proportional_hazards_the_hazard_ratio_is_coxs():
    data = study(4000, by_sex=0.5)
    table = table_of(itrstat.fit("time ~ age", data, event="event", horizon=1.5, **CRUDE), "sex", scale="hazard")
    data = data.assign(event=data["event"] * (data["time"] <= 1.5), time=data["time"].clip(upper=1.5))
    for level, rows in data.groupby("sex"):
        cox, own = smf.phreg("time ~ 0 + a", rows, status=rows["event"].to_numpy()).fit(), table.loc[level]
        assert np.log(own["estimate"]) == pytest.approx(cox.params[0], abs=cox.bse[0])
        assert own["std_error"] / own["estimate"] == pytest.approx(cox.bse[0], rel=0.2)
        assert own["events_treated"] == rows.query("a == 1")["event"].sum()


def test_with_a_constant_effect_the_shrunken_estimates_are_much_nearer_to_it():
    fits = (itrstat.fit("y ~ age + sex + site", study(600, seed), treatment="a", propensity=0.4) for seed in range(15))
    table = pd.concat(inference.subgroups(fit).table for fit in fits)
    assert ((table["shrunk"] - 0.5) ** 2).mean() < 0.5 * ((table["estimate"] - 0.5) ** 2).mean()
    assert ((table["shrunk_low"] < 0.5) & (table["shrunk_high"] > 0.5)).mean() > 0.85


@pytest.mark.parametrize("formula", ["y ~ age + sex", "y ~ age"])
def test_a_clear_interaction_is_not_shrunk_away_even_outside_the_formula(formula):
    table = table_of(itrstat.fit(formula, study(by_sex=1.2), treatment="a"), "sex")
    assert table["shrunk"].tolist() == pytest.approx([0.5, 1.7], abs=0.2)
    assert table["interaction_p_value"].max() < 1e-6


def test_a_net_benefits_shrunken_estimates_weigh_those_of_its_two_outcomes():
    data = study(by_sex=1.0)
    benefit = itrstat.fit("y ~ sex", data, treatment="a")
    harm = itrstat.fit("died ~ age", data, treatment="a", maximize=False)
    first, second, net = (table_of(one, "sex") for one in (benefit, harm, itrstat.net_benefit(benefit, harm, 2)))
    np.testing.assert_allclose(net["shrunk"], first["shrunk"] - 2 * second["shrunk"])


def test_a_few_patients_at_high_risk_do_not_pass_for_a_subgroup():
    """Their outcomes vary 25 times as much as the others' do. There is no effect."""
    largest = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        data = study(8000, seed).assign(shock=1 * (rng.random(8000) < 0.008), pulse=rng.normal(size=8000))
        data["died"] = 1 * (rng.random(8000) < np.where(data["shock"], 0.5, 0.01))
        fit = itrstat.fit("died ~ age + sex + shock + pulse", data, treatment="a", maximize=False, propensity=0.4)
        largest.append(fit.predict(data).abs().max())
    assert np.median(largest) < 0.1


def test_a_number_is_cut_at_round_values_and_a_missing_value_is_a_level():
    data = study()
    data["bmi"] = np.where(data.index % 10, data["age"] / 2.3, np.nan)
    table = inference.subgroups(itrstat.fit("y ~ age", data, treatment="a"), by=["age", "bmi"]).table
    assert table["level"][:3].tolist() == ["< 55", "55 to < 65", ">= 65"]
    sizes = table["rows_untreated"] + table["rows_treated"]
    assert sizes[0] == (data["age"] < 55).sum() and sizes.iloc[-1] == 120
    assert sizes.groupby(table["variable"]).sum().eq(len(data)).all()


@pytest.mark.parametrize("kind", KINDS)
def test_every_outcome_has_subgroups_on_each_of_its_scales_for_each_arm(kind):
    data = outcome_trial(900, arms=3)
    fit = fit_kind(kind, data)
    for scale in ("difference", *fit._analysis.study.outcome.scales):
        found = inference.subgroups(fit, by={"high": data["z"] > 0}, scale=scale)
        average = inference.average_effect(fit, scale=scale).table.query("term == 'average'").set_index("arm")
        for arm, rows in found.table.groupby("arm"):
            assert found.terms[arm]["overall"]["estimate"].item() == pytest.approx(average.at[arm, "estimate"])
            assert rows["shrunk"].between(rows["shrunk_low"], rows["shrunk_high"]).all()
            assert (np.abs(rows["shrunk"] - rows["estimate"]) < 3 * rows["std_error"]).all()
    assert len(found.plot()) == 2


def test_the_ratio_of_restricted_means_is_that_of_the_two_means():
    fit = itrstat.fit("time ~ age", study(), treatment="a", event="event", horizon=1.5)
    means, ratio = inference.average_effect(fit).terms, inference.average_effect(fit, scale="ratio").table
    np.testing.assert_allclose(ratio["estimate"], means["treated"] / means["untreated"])


def test_the_forest_plot_has_both_estimates_and_the_counts():
    found = inference.subgroups(itrstat.fit("died ~ age + sex", study(), treatment="a", maximize=False), scale="risk")
    ax, last = found.plot(), found.table.iloc[-1]
    texts = {text.get_text() for text in ax.texts}
    assert {f"{last.events_treated}/{last.rows_treated}", "All patients", "Favours\na = 1"} <= texts
    drawn = [line.get_xdata()[0] for line in ax.lines]
    assert ax.get_xscale() == "log" and last.estimate in drawn and last.shrunk in drawn


def test_a_subgroup_without_an_arm_is_named_and_keeps_its_shrunken_estimate():
    data = study()
    data.loc[data["a"].eq(0) & (data.index < 30), "site"] = "f"
    found = inference.subgroups(itrstat.fit("y ~ age", data, treatment="a"), by="site")
    assert np.isfinite(found.table[["shrunk", "interaction_p_value"]]).all(axis=None)
    assert np.isnan(found.table["estimate"].iloc[-1]) and "'site: f'" in found.notes[-1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "a"}, "known before treatment"),
        ({"by": "sexe"}, "'sex'"),
        ({"by": ["sex", "sex"]}, "twice"),
        ({"by": {"all": np.ones(1200)}}, "makes 1 subgroups"),
        ({"scale": "hazard"}, "needs"),
    ],
)
def test_bad_subgroups_are_refused(options, message):
    with pytest.raises(itrstat.InputError, match=message):
        inference.subgroups(itrstat.fit("y ~ age", study(), treatment="a"), **options)
