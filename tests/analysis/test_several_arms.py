import numpy as np
import pandas as pd
import pytest
from statsmodels.api import MNLogit, add_constant

import itrstat
from itrstat import inference

pytestmark = pytest.mark.filterwarnings("ignore::itrstat.IdentificationWarning")


@pytest.fixture(scope="module")
def data():
    rng, n = np.random.default_rng(2), 900
    x = pd.DataFrame(rng.normal(size=(n, 3)), columns=["p", "q", "r"])
    arm = np.array(["none", "A", "B"])[np.argmax(np.outer(x["r"], [0, 0.5, -0.5]) + rng.gumbel(size=(n, 3)), axis=1)]
    y = x["r"] + (arm == "A") * 2 * x["p"] + (arm == "B") * (x["q"] ** 2 - 1) + rng.normal(size=n) / 2
    return x.assign(arm=arm, y=y, w=rng.integers(1, 3, n), ward=np.arange(n) // 6)


def fit_arms(data, **options):
    return itrstat.fit("y ~ p + q + r", data, treatment="arm", **({"control": "none"} | options))


@pytest.fixture(scope="module")
def fit(data):
    return fit_arms(data)


@pytest.mark.parametrize("options", [{}, {"method": "flexible"}, {"weights": "w", "cluster": "ward"}])
def test_each_patient_gets_the_best_arm(data, options):
    fit, truth = fit_arms(data, **options), np.column_stack([np.zeros(900), 2 * data["p"], data["q"] ** 2 - 1])
    assert fit.predict(data).columns.tolist() == ["A", "B"]
    assert (fit.recommend(data) == np.array(["none", "A", "B"])[truth.argmax(axis=1)]).mean() > 0.85
    assert fit.summary().personalising_helps


def test_the_propensities_are_one_multinomial_model(fit, data):
    codes = pd.Categorical(data["arm"], ["none", "A", "B"]).codes
    expected = MNLogit(codes, add_constant(data[["p", "q", "r"]])).fit(disp=False).predict()
    np.testing.assert_allclose(fit.intermediates.filter(like="pi["), expected, atol=1e-6)


def test_the_gain_over_the_best_arm_is_no_surer_than_any_single_gain(fit):
    table = inference.held_out_value(fit).table.set_index("term")
    gains = table.filter(like="gain_over[", axis=0)
    assert (
        table.loc["gain_over_best", ["estimate", "conf_low"]].tolist() == gains[["estimate", "conf_low"]].min().tolist()
    )


def test_every_inference_function_takes_one_arms_fit_and_the_whole(fit, data):
    pd.testing.assert_series_equal(fit["B"].predict(data), fit.predict(data)["B"], check_names=False)
    apart = {"Result", "frontier", "held_out_value", "heterogeneity", "modifiers", "sensitivity", "tipping_point"}
    for name in set(inference.__all__) - apart:
        whole, one = (getattr(inference, name)(given) for given in (fit, fit["B"]))
        np.testing.assert_array_equal(whole.table.query("arm == 'B'")["estimate"], one.table["estimate"])
    assert len(fit.plot()) == 2


def test_a_pair_of_arms_that_lost_nobody_is_still_tested_on_the_hazard_ratio():
    rng = np.random.default_rng(0)
    x, a, time = rng.normal(size=(300, 2)), rng.integers(0, 3, 300), rng.exponential(size=300)
    fit = itrstat.fit_arrays(x, a, time, event=(a < 2) | (rng.random(300) < 0.7), horizon=1, control=0)
    assert fit[1].summary().ratio_varies is False


def test_costs_and_known_propensities_go_by_arm(data):
    fit = fit_arms(data, cost={"A": 99}, propensity={"none": 0.3, "A": 0.3, "B": 0.4})
    assert set(fit.recommend(data)) == {"none", "B"}
    assert fit.intermediates["pi[B]"].eq(0.4).all()


def test_compare_scores_each_single_arm(data):
    table = itrstat.compare("y ~ p + q + r", data, treatment="arm", control="none").table.set_index("method")
    assert table["error"].eq("").all()
    assert table["difference_high"][["treat_all[A]", "treat_all[B]", "treat_none", "q_learning"]].max() < 0


def test_control_alone_names_two_arms_too(data):
    two = data[data["arm"] != "B"]
    assert fit_arms(two).coef.equals(fit_arms(two, control=None, treated="A").coef)


def test_what_makes_no_sense_is_refused(fit, data):
    for call, message in [
        (lambda: fit_arms(data, control=None), "control="),
        (lambda: fit_arms(data, treated="A"), "control= alone"),
        (lambda: fit_arms(data.assign(arm=np.arange(900) % 21), control=0), "limit is 20"),
        (lambda: fit_arms(data, propensity=0.5), "for each"),
        (lambda: fit_arms(data, cost={"C": 1}), "'C' is not a level"),
        (lambda: fit_arms(data, shared_index="yes"), "True or False"),
        (lambda: fit_arms(data, shared_index=True, method="flexible"), "Leave one out"),
        (lambda: inference.roots(fit, all_arms=True), "shared_index=True"),
        (lambda: inference.value(fit, all_arms=True, bootstrap=20), "Leave out"),
        (lambda: fit["none"], "is the control"),
    ]:
        with pytest.raises(itrstat.InputError, match=message):
            call()


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"shared_index": True},
        {"shared_index": False},
        {"method": "paper"},
        {"method": "paper", "shared_index": True},
        {"shrink": False},
        {"bandwidth": 1.0},
        {"baseline": "~ r + I(q ** 3)", "weights": "w", "cluster": "ward", "cost": {"A": 0.3, "B": 0.1}},
        pytest.param({"method": "flexible"}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_the_control_only_says_how_effects_are_reported(data, options):
    weak = data.assign(y=data["y"] + 3 * np.random.default_rng(0).normal(size=900))[:450]
    one, other = fit_arms(weak, **options), fit_arms(weak, control="B", **options)
    assert one.recommend(weak).nunique() > 1 and one.recommend(weak).equals(other.recommend(weak))
    np.testing.assert_allclose(other.predict(weak)["A"], one.predict(weak).eval("A - B"), atol=1e-9)
    if len(options) != 1 or "shared_index" in options:  # a pair's own kernel fit has that pair's prognosis
        np.testing.assert_allclose(other.predict_outcomes(weak)[["none", "A", "B"]], one.predict_outcomes(weak))
    first, second = one.summary(), other.summary()
    assert (first.grade, first.verdict[0]) == (second.grade, second.verdict[0])
    gains = (found.held_out.set_index("term").loc["gain_over_best"] for found in (first, second))
    np.testing.assert_allclose(*gains, atol=1e-8)


@pytest.mark.parametrize("shared_index", [None, True])
def test_nor_does_the_control_matter_for_censored_times(run_as_trials_are, shared_index):
    data, options = run_as_trials_are[0], {"event": "died", "horizon": 150, "missing": "keep"}
    one, other = (
        itrstat.fit("days ~ age + weight", data, treatment="arm", control=arm, shared_index=shared_index, **options)
        for arm in ("none", "A")
    )
    assert one.recommend(data).equals(other.recommend(data))
    assert one.summary().verdict[0] == other.summary().verdict[0]


@pytest.mark.parametrize("budget", [0, 0.15, 0.4])
def test_a_budget_goes_to_those_whose_best_arm_gains_most(fit, data, tmp_path, budget):
    given, free, gain = fit.recommend(data, budget=budget), fit.recommend(data), fit.predict(data).max(axis=1)
    is_treated = given != "none"
    assert budget - 0.025 <= is_treated.mean() <= budget
    assert given[is_treated].equals(free[is_treated])
    assert not budget or gain[is_treated].min() > gain[~is_treated].max()
    fit.save(tmp_path / "rule.json")
    assert itrstat.load(tmp_path / "rule.json").recommend(data, budget=budget).equals(given)


def test_the_value_under_a_budget_runs_from_the_control_to_the_rule(fit):
    found = inference.budget(fit, at=[0, 0.3, 1], all_arms=True).table["estimate"]
    held = inference.held_out_value(fit).table.set_index("term")["estimate"]
    np.testing.assert_allclose(found[[0, 2]], held[["everyone[none]", "value"]])
    assert found.is_monotonic_increasing


@pytest.mark.filterwarnings("ignore::itrstat.ItrstatWarning", "error::RuntimeWarning")
def test_a_level_that_only_a_third_arm_has_is_balanced_between_the_other_two():
    rng, n = np.random.default_rng(0), 900
    data = pd.DataFrame({"x": rng.normal(size=n), "arm": rng.choice(list("ABC"), n), "y": rng.normal(size=n)})
    data["rare"] = 1 * ((data.arm == "C") & (rng.random(n) < 0.05))
    fit = itrstat.fit("y ~ x", data, treatment="arm", control="A", confounders="~ rare", propensity="constant")
    table = inference.overlap(fit["B"]).table.set_index("term")
    assert (table.loc["rare", ["estimate", "std_error", "unadjusted"]] == 0).all() and table.notna().all(axis=None)
