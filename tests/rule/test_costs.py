"""A cost for each patient, a capacity, and a budget that is overspent."""

import json

import numpy as np
import pandas as pd
import pytest
from harm_trials import ARMS, fit_event, harm_trial, risks

import itrstat
from itrstat import inference, simulate
from itrstat._cli import main

FORMULA = "stroke ~ age + sbp"
PLAIN = {"baseline": "constant", "propensity": "constant"}


@pytest.fixture(scope="module")
def priced():
    return fit_event(FORMULA, harm_trial(), cost="price")


@pytest.mark.parametrize(("arms", "options"), [(2, {}), (3, {}), (2, {"shared_index": True})])
@pytest.mark.filterwarnings("ignore::itrstat.ItrstatWarning")
def test_a_constant_column_equals_that_number(arms, options):
    data, new = (harm_trial(700, seed, arms).assign(price=0.1) for seed in (0, 1))

    def results(cost):
        fit = fit_event(FORMULA, data, cost=cost, **options)
        card, summary = fit.simplify(), fit.summary()
        tables = [summary.held_out, summary.value, inference.budget(fit).table, card.summary().held_out]
        tables.append(itrstat.validate(fit, new).summary().held_out)
        advice = [fit.recommend(new), fit.recommend(new, budget=0.2), card.recommend(new)]
        return summary.grade, pd.concat(advice), pd.concat(tables)

    (grade, advice, tables), expected = results("price"), results(0.1)
    assert grade == expected[0]
    assert advice.nunique() > 1
    pd.testing.assert_series_equal(advice, expected[1])
    pd.testing.assert_frame_equal(tables, expected[2], rtol=1e-9)


def test_a_patient_is_treated_where_the_benefit_passes_their_own_cost(priced, tmp_path):
    new = harm_trial(400, 1)
    priced.save(tmp_path / "rule.json")
    for rule in (priced, itrstat.load(tmp_path / "rule.json")):
        effect = rule.predict(new.drop(columns="price"))
        np.testing.assert_allclose(effect, fit_event(FORMULA, harm_trial()).predict(new))
        assert (rule.recommend(new) == "drug").equals(-effect > new["price"])
        assert rule.recommend(new.assign(price=new["price"].mask(new.index == 3))).isna().tolist().index(True) == 3
        with pytest.raises(itrstat.InputError, match="own cost is read from 'price'"):
            rule.recommend(new.drop(columns="price"))


def test_each_arm_may_have_its_own_column_or_number():
    data = harm_trial(900, arms=3).assign(care=lambda data: data["price"][::-1].to_numpy() / 2)
    fit = fit_event(FORMULA, data, cost={"placebo": "care", "drug": 0.12, "high": "price"})
    benefits = -fit.predict(data).sub(data["care"], axis=0) - np.c_[np.full(900, 0.12), data["price"]]
    assert fit.recommend(data).tolist() == benefits.assign(placebo=0).idxmax(axis=1).tolist()
    assert (fit["drug"].recommend(data.drop(columns="price")) == "drug").equals(benefits["drug"] > 0)
    by_number = fit_event(FORMULA, data, cost={"drug": 0.12, "high": "price"})["drug"]
    assert (by_number.recommend(data.drop(columns="price")) == "drug").equals(-by_number.predict(data) > 0.12)
    assert inference.budget(fit["high"], at=0.2).table["held_out_share"][0] == pytest.approx(0.2, abs=0.05)


def test_a_value_is_net_of_the_costs_of_those_who_are_treated():
    data = harm_trial()
    given = np.where(data["price"] < 0.1, "drug", "placebo")
    costed, free = (
        inference.held_out_value(fit_event(FORMULA, data, cost=cost, **PLAIN), rule=given).table["estimate"]
        for cost in ("price", 0)
    )
    spent = [(data["price"] * (given == "drug")).mean(), data["price"].mean(), 0]
    np.testing.assert_allclose((costed - free)[:3], spent, atol=1e-12)


def test_a_gain_from_prices_is_no_evidence_that_the_effect_varies_and_a_card_asks_about_them():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=800), "a": rng.integers(0, 2, 800), "price": rng.uniform(0, 4, 800)})
    fit = itrstat.fit("y ~ .", data.assign(y=2 * data["a"] + rng.normal(size=800)), treatment="a", cost="price")
    summary, card = fit.summary(), fit.simplify()
    assert (summary.grade, summary.effect_varies) == ("shown", False)
    assert card.recommend({"price": [1.5, 2.5]}).tolist() == [1, 0]


@pytest.mark.parametrize(
    ("cost", "message"),
    [
        (harm_trial()["price"], "must be a column of the data"),
        (harm_trial()["price"].to_numpy(), "must be a column of the data"),
        ("prices", "Did you mean 'price'"),
        ("sex", "must be numeric"),
        ("stroke", "is the outcome or the treatment"),
        ("spent", "seems to record what was spent"),
    ],
)
def test_a_cost_that_cannot_be_used_is_refused(cost, message):
    data = harm_trial().assign(spent=lambda data: data["price"] * (data["arm"] == "drug"))
    with pytest.raises(itrstat.InputError, match=message):
        fit_event(FORMULA, data, cost=cost)


def test_a_comparison_and_a_simulation_give_each_row_its_own_cost(priced):
    options = {"treatment": "arm", "control": "placebo", "maximize": False, "cost": "price"}
    methods = {"ours": "efficient", "arms": lambda X, a, y, cost: lambda new: np.full(len(new), len(cost) == len(X))}
    found = itrstat.compare(FORMULA, harm_trial(), methods=methods, **options)
    np.testing.assert_allclose(found.table["estimate"], priced.summary().held_out["estimate"][:2])
    assert any("cannot weigh a new patient's own cost" in note for note in found.notes)

    def draw(rng, n):
        data = harm_trial(n, int(rng.integers(100)))
        return data, {label: risks(data, arm)[0] for arm, label in enumerate(ARMS[:2])}

    def truth(X, a, y):
        return lambda new: np.diff(
            [risks(pd.DataFrame(new, columns=["age", "sbp"]).assign(egfr=0, sex=0), k)[0] for k in (0, 1)], axis=0
        )[0]

    study = simulate.run(
        simulate.Scenario(draw, formula=FORMULA, **options), methods=[truth, "treat_all"], n=300, replicates=2, n_jobs=1
    )
    assert study.scores["regret"][0] == 0 < study.scores["regret"][1]


def test_a_regime_charges_each_patient_their_own_cost_at_each_stage(tmp_path):
    rng, n = np.random.default_rng(0), 900
    data = pd.DataFrame({"x": rng.normal(size=n), "a1": rng.integers(0, 2, n), "a2": rng.integers(0, 2, n)})
    data = data.assign(
        y=data["a1"] + data["a2"] + rng.normal(size=n) / 2, p1=rng.uniform(0, 2, n), p2=rng.uniform(0, 2, n)
    )

    def regime(first, second, data=data):
        stages = [itrstat.Stage("~ 1", treatment="a1", cost=first), itrstat.Stage("~ x", treatment="a2", cost=second)]
        return itrstat.fit_stages(data, outcome="y", stages=stages)

    found = regime("p1", "p2")
    found.save(tmp_path / "regime.json")
    loaded, new = itrstat.load(tmp_path / "regime.json"), {"x": [0, 0], "p1": [0.5, 1.5], "p2": [1.5, 0.5]}
    assert [loaded.recommend(new, stage=stage).tolist() for stage in ("a1", "a2")] == [[1, 0], [0, 1]]
    assert found.summary().grade == "shown"
    assert found.summary().held_out["estimate"][0] == pytest.approx(0.5, abs=0.12)  # 2 E max(1 - price, 0)
    with pytest.warns(itrstat.DataWarning, match="learned from"):
        assert itrstat.validate(loaded, data).summary().held_out["estimate"][0] == pytest.approx(0.5, abs=0.12)
    even = data.assign(p1=0.9, p2=1.1)
    pd.testing.assert_frame_equal(
        regime("p1", "p2", even).summary().held_out, regime(0.9, 1.1, even).summary().held_out
    )
    with pytest.raises(itrstat.InputError, match="'p2' is missing for some who faced"):
        regime("p1", "p2", data.assign(p2=data["p2"].mask(data.index == 0)))


def test_the_form_asks_for_the_cost(priced, open_report):
    page = open_report(priced)
    page.fill("#field-0", "65")
    page.fill("#field-1", "140")
    assert "Fill in price" in page.inner_text("#notice")
    benefit = -priced.predict({"age": 65, "sbp": 140}).item()
    for price, arm in ((benefit - 0.001, "drug"), (benefit + 0.001, "placebo")):
        page.fill("#field-2", f"{price:.6f}")
        assert page.inner_text("#arm") == arm


@pytest.mark.parametrize("arms", [2, 3])
def test_a_capacity_takes_those_who_gain_most(arms):
    fit, new = fit_event(FORMULA, harm_trial(900, arms=arms), cost="price"), harm_trial(300, 1)
    gains, usual = -pd.DataFrame(fit.predict(new)).min(axis=1) - new["price"], fit.recommend(new)
    found = fit.recommend(new, capacity=25)
    assert set(found.index[found != "placebo"]) == set(gains.nlargest(25).index)
    assert found[found != "placebo"].equals(usual[found != "placebo"])
    assert fit.recommend(new, capacity=300).equals(usual)
    assert set(fit.recommend(new, capacity=0)) == {"placebo"}


def test_a_capacity_is_met_exactly_among_ties_in_any_order_of_rows():
    card, new = fit_event(FORMULA, harm_trial(), cost=0.08).simplify(), harm_trial(300, 1)
    found = card.recommend(new, capacity=7)
    assert (found == "drug").sum() == 7
    assert card.recommend(new[::-1], capacity=7).sort_index().equals(found)


@pytest.mark.parametrize("capacity", [-1, 0.2, "ten", True])
def test_a_capacity_is_a_whole_number(priced, capacity):
    with pytest.raises(itrstat.InputError, match="capacity must be a whole number"):
        priced.recommend(harm_trial(), capacity=capacity)


def test_a_budget_that_a_sicker_list_overspends_says_so(priced):
    sicker = harm_trial(500, 1).assign(sbp=lambda data: data["sbp"] + 15)
    with pytest.warns(itrstat.ItrstatWarning, match="overspend the budget of 20%.*capacity=100"):
        assert (priced.recommend(sicker, budget=0.2) == "drug").mean() > 0.25
    assert (priced.recommend(sicker, budget=0.2, capacity=100) == "drug").sum() == 100
    assert (priced.recommend(harm_trial(), budget=0.2) == "drug").mean() <= 0.2
    assert priced.recommend({"age": 70, "sbp": 170, "price": 0}, budget=0.2).item() == "drug"
    assert priced.recommend({"age": 70, "sbp": 170, "price": -50}, budget=0).item() == "placebo"


def test_the_command_line_reads_the_cost_and_keeps_to_a_capacity(priced, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    harm_trial().to_csv("trial.csv", index=False)
    model = ["--formula", FORMULA, "--treatment", "arm", "--control", "placebo", "--minimize", "--cost", "price"]
    assert main(["fit", "trial.csv", *model, "--save", "rule.json", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["held_out"][0]["estimate"] == pytest.approx(
        priced.summary().held_out["estimate"][0]
    )
    assert main(["predict", "rule.json", "trial.csv", "--capacity", "40", "--out", "advice.csv"]) == 0
    assert pd.read_csv("advice.csv")["recommendation"].tolist() == priced.recommend(harm_trial(), capacity=40).tolist()
