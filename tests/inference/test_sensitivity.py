"""Bounds on hidden confounding."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from clinics import clinic, cohort

import itrstat
from itrstat import inference

pytestmark = pytest.mark.filterwarnings("ignore::itrstat.ItrstatWarning")
FORMULA = "y ~ x1 + x2 + x3"


@pytest.fixture(scope="module")
def study():
    return (data := cohort()), itrstat.fit(FORMULA, data, treatment="a")


def table_of(fit, **options):
    return inference.sensitivity(fit, **options).table.set_index("term")


@pytest.mark.slow
def test_the_average_effects_bounds_are_doublemls():
    doubleml, data = pytest.importorskip("doubleml"), cohort()
    from sklearn.linear_model import LinearRegression, LogisticRegression

    x = data[["x1", "x2", "x3"]]
    means = [LinearRegression().fit(x[data.a == arm], data.y[data.a == arm]).predict(x) for arm in (0, 1)]
    theirs = doubleml.DoubleMLIRM(
        doubleml.DoubleMLData(data, "y", "a", list(x)), LinearRegression(), LogisticRegression()
    )
    given = {"ml_g0": means[0][:, None], "ml_g1": means[1][:, None], "ml_m": data[["p"]].to_numpy()}
    theirs.fit(external_predictions={"a": given}).sensitivity_analysis(cf_y=0.05, cf_d=0.08, level=0.975)
    fit = itrstat.fit(FORMULA, data, treatment="a", propensity="p", baseline="linear")
    ours, found = table_of(fit, strength=(0.05, 0.08)).loc["average"], theirs.sensitivity_params
    bounds, with_error = ([found[part][side][0] for side in ("lower", "upper")] for part in ("theta", "ci"))
    np.testing.assert_allclose(ours[["bound_low", "bound_high"]], bounds, rtol=1e-8)
    assert ours["robustness_value"] == pytest.approx(found["rv"][0], abs=1e-5)  # to its search's tolerance
    # Our errors also count the fitting of the outcome models, so they are compared as multiples of the estimate's.
    margins = (ours[["bound_conf_low", "bound_conf_high"]].to_numpy() - bounds) / ours["std_error"]
    np.testing.assert_allclose(margins, np.subtract(with_error, bounds) / theirs.se[0], rtol=0.01)


@pytest.mark.parametrize("options", [{}, {"maximize": False, "cost": 0.2}])
def test_a_gains_bound_is_that_of_its_own_weights(options):
    fit = itrstat.fit(FORMULA, data := cohort(), treatment="a", propensity="p", **options)
    held, table = inference.held_out_value(fit), table_of(fit, strength=(0.1, 0.2))
    residual = fit._analysis.scores.means.residual
    treats, alpha = held.terms["decision"], data.a / data.p - (1 - data.a) / (1 - data.p)
    for name, omega in (("gain_over_none", 1 * treats), ("gain_over_all", treats - 1)):
        second = np.mean(omega**2 * (2 / (data.p * (1 - data.p)) - alpha**2))
        bias = np.sqrt(np.mean(residual**2) * second * 0.1 * 0.2 / 0.8)
        gain = held.table.set_index("term").loc[name]
        np.testing.assert_allclose(table.loc[name, ["estimate", "std_error"]], gain[["estimate", "std_error"]])
        np.testing.assert_allclose(table.loc[name, ["bound_low", "bound_high"]], gain["estimate"] + [-bias, bias])


def test_a_confounder_at_the_robustness_value_just_erases(study):
    table = table_of(study[1])
    for name, row in table.iterrows():
        assert 0 < row["robustness_value_low"] < row["robustness_value"]
        assert table_of(study[1], strength=row["robustness_value"]).at[name, "bound_low"] == pytest.approx(0, abs=1e-9)
        at_low = table_of(study[1], strength=row["robustness_value_low"])
        assert at_low.at[name, "bound_conf_low"] == pytest.approx(0, abs=1e-9)
    none = table_of(study[1], strength=0)
    np.testing.assert_allclose(none[["bound_conf_low", "bound_conf_high"]], none[["conf_low", "conf_high"]])


def test_a_covariates_strength_bounds_the_bias_of_hiding_it(study):
    data, fit = study
    measured = inference.sensitivity(fit).terms["covariates"].set_index("covariate")
    assert measured.index[0] == "x1"
    assert measured.at["x1", "outcome_share"] > 0.4 > 0.01 > measured.at["x3", "treatment_share"]
    shares = measured.loc["x1", ["outcome_share", "treatment_share"]]
    own = shares / (1 + shares)  # the covariate's own partial shares, of which the benchmarks are c / (1 - c)
    hidden = table_of(itrstat.fit("y ~ x2 + x3", data, treatment="a"), strength=own).loc["average"]
    assert hidden["bound_conf_low"] < 0.4 < hidden["conf_low"]
    long, short = (
        smf.ols(f"y ~ a + {terms} + I(x2**2) + I(x3**2)", data).fit()
        for terms in ("x1 + I(x1**2) + x2 + x3", "x2 + x3")
    )
    assert shares["outcome_share"] == pytest.approx(short.ssr / long.ssr - 1, rel=0.02)
    long, short = (smf.logit(f"a ~ {terms}", data).fit(disp=0).predict() for terms in ("x1 + x2 + x3", "x2 + x3"))
    assert shares["treatment_share"] == pytest.approx(
        np.mean(1 / (long - long**2)) / np.mean(1 / (short - short**2)) - 1
    )
    assert table_of(fit).equals(table_of(fit, strength="x1"))


@pytest.mark.parametrize("slope", [2, 1, 0.3])
def test_a_hidden_twin_of_a_covariate_is_within_that_covariates_bounds(slope):
    rng, n = np.random.default_rng(0), 20_000
    x, twin, z = rng.normal(size=(3, n))
    a = 1 * (rng.random(n) < 1 / (1 + np.exp(-0.5 * (x + twin))))
    data = pd.DataFrame({"x": x, "z": z, "a": a, "y": slope * (x + twin) + rng.normal(size=n)})
    found = inference.sensitivity(itrstat.fit("y ~ x + z", data, treatment="a"), strength="x")
    assert found.table["bound_conf_low"][0] < 0 < found.table["conf_low"][0]
    assert found.terms["strength"][0] == pytest.approx(slope**2 / (slope**2 + 1), rel=0.15, abs=0.02)


def test_the_outcomes_units_and_sign_change_no_robustness_value(study):
    data, fit = study
    other = itrstat.fit(FORMULA, data.assign(y=7 - 100 * data.y), treatment="a", maximize=False)
    np.testing.assert_allclose(*(table_of(one).filter(like="robustness") for one in (fit, other)), rtol=1e-5)


def test_several_arms_have_a_row_for_each_and_no_gain_is_nothing_to_erase():
    data = clinic(900, arms=("none", "drug", "diet"), effect=lambda data: 2.0)
    found = inference.sensitivity(fit := itrstat.fit("y ~ age + site", data, treatment="arm", control="none"))
    table, average = found.table.set_index("term"), inference.average_effect(fit["drug"]).table["estimate"][0]
    assert table.at["average[drug]", "estimate"] == pytest.approx(average)
    assert table.at["gain_over[drug]", "robustness_value"] == 0 < table.at["gain_over[none]", "robustness_value"]
    assert len(found.plot()) == 5
    assert set(found.terms["covariates"]["covariate"]) == {"age", "site"}


def test_only_a_study_that_may_be_observational_states_it(study, tmp_path):
    data, fit = study
    trial = itrstat.fit(FORMULA, data, treatment="a", propensity="constant")
    (sentence,) = (line for line in fit.summary().verdict if "unmeasured confounder" in line)
    assert f"{table_of(fit).at['average', 'robustness_value']:.0%}" in sentence and "x1" in sentence
    assert not any("unmeasured confounder" in line for line in trial.summary().verdict)
    fit.report(tmp_path / "report.html")
    assert sentence[:90] in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("strength", [1, -0.1, (0.1, 0.1, 0.1), "age", [np.nan, 0.1]])
def test_a_strength_that_is_no_share_is_refused(study, strength):
    with pytest.raises(itrstat.InputError, match="strength"):
        inference.sensitivity(study[1], strength=strength)


@pytest.mark.filterwarnings("ignore::itrstat.ItrstatWarning")
def test_a_benchmark_that_would_pass_the_whole_is_said_to_have_no_bound():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=2000), "z": rng.normal(size=2000)})
    for slope, is_unbounded in ((0.5, False), (2.0, True)):
        data["a"] = 1 * (rng.random(2000) < 1 / (1 + np.exp(-slope * data.x)))
        fit = itrstat.fit("y ~ x + z", data.assign(y=data.a + 0.3 * data.x + rng.normal(size=2000)), treatment="a")
        assert ("of the treatment, so its bias cannot be bounded" in fit.summary().verdict[-1]) == is_unbounded
        assert ("could pass these bounds" in " ".join(str(inference.sensitivity(fit)).split())) == is_unbounded
