"""A benefit weighed against a harm, and the frontier."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from harm_trials import fit_both, fit_event, harm_trial, risks
from outcome_trials import fit_kind, outcome_trial

import itrstat
from itrstat import inference
from itrstat._cli import main
from itrstat._report.facts import facts_of

EXCHANGE = 1.2
PLAIN = {"baseline": "constant", "propensity": "constant"}


@pytest.fixture(scope="module")
def fits():
    return fit_both(harm_trial(3000))


@pytest.fixture(scope="module")
def rule(fits):
    return itrstat.net_benefit(*fits, EXCHANGE)


def held_out(rule):
    return inference.held_out_value(rule).table.set_index("term")


def test_the_net_benefit_is_the_benefit_less_a_multiple_of_the_harm(fits, rule, tmp_path):
    (strokes, bleeds), new = fits, harm_trial(300, 1)
    rule.save(tmp_path / "rule.json")
    for found in (rule, itrstat.load(tmp_path / "rule.json"), pickle.loads(pickle.dumps(rule))):
        np.testing.assert_allclose(found.predict(new), -strokes.predict(new) - EXCHANGE * bleeds.predict(new))
        expected = -strokes.predict_outcomes(new) - EXCHANGE * bleeds.predict_outcomes(new)
        np.testing.assert_allclose(found.predict_outcomes(new), expected)
        assert (found.recommend(new) == "drug").equals(found.predict(new) > 0)
        pd.testing.assert_frame_equal(found.predict(new, interval=True), rule.predict(new, interval=True))
    apart = np.hypot(
        strokes.predict(new, interval=True)["std_error"], EXCHANGE * bleeds.predict(new, interval=True)["std_error"]
    )
    assert np.median(rule.predict(new, interval=True)["std_error"] / apart) == pytest.approx(1, abs=0.1)


def test_a_saved_net_benefit_opens_for_good():
    folder = Path(__file__).parents[1] / "data"
    rule, expected = itrstat.load(folder / "rule-v6-net.json"), pd.read_csv(folder / "rule-v6-net-expected.csv")
    np.testing.assert_allclose(rule.predict(expected, interval=True), expected.filter(like="effect"), rtol=1e-9)
    assert rule.recommend(expected).tolist() == expected["recommendation"].tolist()
    assert len(inference.frontier(itrstat.validate(rule, harm_trial(500, 9)), at=1).table) == 1


def test_it_is_shown_to_pay_and_has_far_less_regret_than_one_fit_to_the_sum(rule):
    data, new = harm_trial(3000), harm_trial(5000, 1)
    (stroke, bleed), (treated_stroke, treated_bleed) = risks(new, 0), risks(new, 1)
    truth = stroke - treated_stroke - EXCHANGE * (treated_bleed - bleed)
    one = fit_event(f"I(stroke + {EXCHANGE} * bleed) ~ age + sbp + egfr + sex", data)
    ours, theirs = ((truth.clip(0) - truth * (found.recommend(new) == "drug")).mean() for found in (rule, one))
    assert rule.summary().grade == "shown"
    assert ours < theirs / 2


def test_each_row_is_scored_by_two_fits_that_never_saw_it():
    """The rule of one fold is learned again by hand. Its fits order their rows afresh, so a few arms may differ."""
    data = harm_trial()
    found = inference.held_out_value(itrstat.net_benefit(*fit_both(data), EXCHANGE)).terms
    inside = found["fold"] == 0
    again = itrstat.net_benefit(*fit_both(data[~inside]), EXCHANGE)
    assert np.mean(found["decision"][inside] == (again.recommend(data[inside]) == "drug")) > 0.98


def test_a_folds_own_harms_cannot_move_its_advice():
    data = harm_trial(600)
    strokes, bleeds = fit_both(data)
    before = inference.held_out_value(itrstat.net_benefit(strokes, bleeds)).terms
    inside = before["fold"] == 0
    changed = fit_both(data.assign(bleed=data["bleed"].mask(inside, 1 * (data["arm"] == "drug"))))[1]
    after = inference.held_out_value(itrstat.net_benefit(strokes, changed)).terms
    assert np.mean(before["decision"][inside] == after["decision"][inside]) > 0.97
    assert np.mean(before["decision"][~inside] == after["decision"][~inside]) < 0.9


def test_with_constant_models_its_values_and_errors_are_the_textbooks():
    data = harm_trial()
    rule = itrstat.net_benefit(*fit_both(data, **PLAIN), EXCHANGE)
    net = (-data["stroke"] - EXCHANGE * data["bleed"]).groupby(data["arm"])
    found = held_out(rule).loc[["treat_all", "treat_none"]]
    np.testing.assert_allclose(found["estimate"], net.mean())
    np.testing.assert_allclose(found["std_error"], net.std(ddof=0) / np.sqrt(net.size()), rtol=1e-6)
    single = inference.frontier(rule, at=1).terms["single_arms"].set_index("arm").sort_index()
    np.testing.assert_allclose(single[["benefit", "harm"]], data.groupby("arm")[["stroke", "bleed"]].mean())


def test_the_frontier_runs_from_treating_all_to_treating_none_through_the_rule(fits, rule):
    found = inference.frontier(rule, at=[0, 0.6, EXCHANGE, 3, 1e6])
    table, single = found.table, found.terms["single_arms"]
    assert table["share_treated"].is_monotonic_decreasing
    np.testing.assert_allclose(table[["benefit", "harm"]].iloc[[-1, 0]], single[["benefit", "harm"]])
    assert -table["benefit"][2] - EXCHANGE * table["harm"][2] == pytest.approx(held_out(rule).at["value", "estimate"])
    other = held_out(itrstat.net_benefit(*fits, 3)).loc[["gain_over_all", "gain_over_none"]]
    np.testing.assert_allclose(
        table.loc[3, ["estimate", "conf_low"]].astype(float), other[["estimate", "conf_low"]].min()
    )
    assert found.plot().get_xlabel() == "harm: increase in the risk of bleed"


def test_the_advice_stands_over_the_range_that_the_summary_gives(fits, rule):
    facts, data = facts_of(rule._analysis), harm_trial(3000)
    table, single = (lambda found: (found.table, found.terms["single_arms"]))(inference.frontier(rule, at=EXCHANGE))
    for rate in facts.favouring_rates:
        best_arm = (-single["benefit"] - rate * single["harm"]).max()
        assert -table["benefit"][0] - rate * table["harm"][0] == pytest.approx(best_arm)
    for rate in facts.keeping_rates:
        kept = itrstat.net_benefit(*fits, rate).recommend(data) == rule.recommend(data)
        assert kept.mean() == pytest.approx(0.9, abs=0.002)
    assert any("The recommendation stands at exchange rates from" in line for line in rule.summary().verdict)


def test_no_order_of_rows_and_no_unit_of_the_harm_changes_an_answer():
    data = harm_trial(600)
    strokes, bleeds = fit_both(data)
    shuffled = data.sample(frac=1, random_state=0).assign(safe=lambda data: 10 * (1 - data["bleed"]))
    safe = fit_event("safe ~ np.log(egfr) + sex + bs(age, df=4)", shuffled, maximize=True)
    first, second = itrstat.net_benefit(strokes, bleeds, 2), itrstat.net_benefit(strokes, safe, 0.2)
    np.testing.assert_allclose(first.predict(data), second.predict(data), atol=1e-6)
    np.testing.assert_allclose(held_out(first)[3:], held_out(second)[3:], atol=1e-4)  # as the risk models converge


@pytest.mark.parametrize(("benefit", "harm", "arms"), [("competing", "count", 2), ("missing", "ordinal", 3)])
@pytest.mark.filterwarnings("ignore::itrstat.ItrstatWarning")
def test_outcomes_of_any_kinds_are_weighed_judged_saved_and_validated(benefit, harm, arms, tmp_path):
    data, new = outcome_trial(500, arms=arms), outcome_trial(500, 1, arms)
    design = {"weights": "w", "cluster": "site", "propensity": 1 / arms}
    first, second = fit_kind(benefit, data, **design), fit_kind(harm, data, "x", **design)
    rule = itrstat.net_benefit(first, second, 0.5)
    sign = -1 if harm == "count" else 1

    def averages(one):
        return inference.average_effect(one).table.query("term == 'average'")["estimate"].to_numpy()

    np.testing.assert_allclose(averages(rule), averages(first) + 0.5 * sign * averages(second))
    assert any("competing event" in line for line in rule.summary().verdict) == (benefit == "competing")
    rule.save(tmp_path / "rule.json")
    rule.report(tmp_path / "page.html")
    validation = itrstat.validate(itrstat.load(tmp_path / "rule.json"), new, **design, missing="keep")
    expected = [itrstat.validate(one, new, **design, missing="keep") for one in (first, second)]
    np.testing.assert_allclose(averages(validation), averages(expected[0]) + 0.5 * sign * averages(expected[1]))
    assert len(inference.frontier(rule[arms - 1], at=[1, 2]).table) == 2
    assert inference.budget(rule, at=0.2).table["share_treated"].max() <= 0.2


def test_a_card_of_it_is_judged_by_both_outcomes_in_a_new_study(rule, tmp_path):
    card, new = rule.simplify(), harm_trial(3000, 1)
    assert {"sbp", "egfr"} == set(card._analysis.encoding.uses)
    card.save(tmp_path / "card.json")
    renamed = new.rename(columns={"bleed": "haemorrhage"}).assign(stroke=new["stroke"].mask(new.index < 20))
    with pytest.warns(itrstat.MissingDataWarning):
        found = itrstat.validate(itrstat.load(tmp_path / "card.json"), renamed, outcome={"harm": "haemorrhage"})
    (stroke, bleed) = risks(new, 1 * (card.recommend(new) == "drug"))
    value = found.summary().held_out.iloc[0]
    assert found.nobs == 2980
    assert value["conf_low"] < (-stroke - EXCHANGE * bleed).mean() < value["conf_high"]
    with pytest.raises(itrstat.InputError, match="must say which it is for"):
        itrstat.validate(card, new, outcome="stroke")


def test_the_benefits_cost_counts_and_a_missing_covariate_is_filled_if_a_fit_kept_such_rows():
    data = harm_trial(600).assign(sbp=lambda data: data["sbp"].mask(data.index % 10 == 0))
    strokes = fit_event("stroke ~ age + sbp", data, cost="price", missing="keep")
    bleeds = fit_event("bleed ~ egfr + sex", data)
    rule = itrstat.net_benefit(strokes, bleeds, 0.3)
    assert (rule.recommend(data) == "drug").equals(-strokes.predict(data) - 0.3 * bleeds.predict(data) > data["price"])
    assert inference.frontier(rule, at=0.3).table["share_treated"][0] == (rule.recommend(data) == "drug").mean()


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda data: data[1:], {}, "used 300 rows and the harm's 299"),
        (lambda data: data.assign(egfr=data["egfr"].mask(data.index < 3)), {}, 'missing="keep"'),
        (lambda data: harm_trial(300, 1), {}, "their arms differ in"),
        (lambda data: data.assign(age=12 * data["age"]), {}, "'age' differs"),
        (lambda data: data.replace({"drug": "pill"}), {}, "Fit both outcomes with the same treatment"),
        (lambda data: data, {"control": "drug"}, "the same control="),
        (lambda data: data, {"weights": "price"}, "the same weights="),
        (lambda data: data, {"cluster": "sbp"}, "the same cluster="),
        (lambda data: data, {"cost": 0.1}, "counted twice"),
        (lambda data: data, {"confounders": "~ stroke"}, "the other fit's outcome"),
    ],
)
@pytest.mark.filterwarnings("ignore::itrstat.ItrstatWarning")
def test_fits_that_do_not_belong_together_are_refused_with_the_cause(change, options, message):
    data = harm_trial(300)
    with pytest.raises(itrstat.InputError, match=message):
        itrstat.net_benefit(fit_event("stroke ~ age", data), fit_event("bleed ~ age + egfr", change(data), **options))


def test_what_is_no_fit_or_no_rate_is_refused(fits, rule):
    for harm, message in (
        (rule, "not a net benefit"),
        (fits[1].simplify(), "not a small rule"),
        ("bleed", "not a str"),
    ):
        with pytest.raises(itrstat.InputError, match=message):
            itrstat.net_benefit(fits[0], harm)
    for exchange in (-1, np.nan, "2"):
        with pytest.raises(itrstat.InputError, match="a number of 0 or more"):
            itrstat.net_benefit(*fits, exchange)
    with pytest.raises(itrstat.InputError, match="Make one with net_benefit"):
        inference.frontier(fits[0])


def test_a_harm_that_was_fitted_as_a_good_thing_by_default_gets_a_warning(fits):
    unnamed = fit_event("y ~ egfr", harm_trial(3000).rename(columns={"bleed": "y"}), maximize=None)
    with pytest.warns(itrstat.DataWarning, match="counts as a further benefit"):
        itrstat.net_benefit(fits[0], unnamed)


def test_the_form_shows_both_effects_and_takes_another_exchange_rate(fits, rule, open_report):
    page, patient = open_report(rule), pd.DataFrame({"age": [70], "sbp": [150], "sex": ["F"], "egfr": [75]})
    for k, value in enumerate(patient.iloc[0]):
        page.select_option(f"#field-{k}", label=value) if value == "F" else page.fill(f"#field-{k}", str(value))

    def shown(prefix):
        return [float(page.get_attribute(f"#{prefix}{name}-0", "data-value")) for name in ("effect", "low", "high")]

    for prefix, fit in (("benefit-", fits[0]), ("harm-", fits[1]), ("", rule)):
        np.testing.assert_allclose(shown(prefix), fit.predict(patient, interval=True).iloc[0, [0, 2, 3]], rtol=1e-6)
    assert float(page.inner_text("#benefit-effect-0")) > 0 < float(page.inner_text("#harm-effect-0"))
    assert (page.inner_text("#arm"), page.is_visible("#other-rate")) == ("drug", False)
    page.fill("#field-4", "5")
    assert shown("")[0] == pytest.approx(itrstat.net_benefit(*fits, 5).predict(patient).item())
    assert (page.inner_text("#arm"), page.is_visible("#other-rate"), page.is_visible("#low-0")) == (
        "placebo",
        True,
        False,
    )


def test_the_command_line_weighs_a_harm(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (data := harm_trial(600)).to_csv("trial.csv", index=False)
    harm_trial(600, 1).to_csv("new.csv", index=False)
    model = [
        "trial.csv",
        "--formula",
        "stroke ~ age + sbp + sex",
        "--treatment",
        "arm",
        "--control",
        "placebo",
        "--minimize",
    ]
    assert (
        main(
            [
                "fit",
                *model,
                "--harm",
                "bleed ~ egfr",
                "--exchange",
                "2",
                "--frontier",
                "1",
                "--save",
                "net.json",
                "--json",
            ]
        )
        == 0
    )
    rule = itrstat.net_benefit(*fit_both(data, "bleed ~ egfr"), 2)
    assert json.loads(capsys.readouterr().out)["frontier"][0]["harm"] == pytest.approx(
        inference.frontier(rule, at=1).table["harm"][0]
    )
    assert main(["validate", "net.json", "new.csv", "--json"]) == 0
    expected = itrstat.validate(rule, harm_trial(600, 1)).summary().held_out["estimate"][0]
    assert json.loads(capsys.readouterr().out)["held_out"][0]["estimate"] == pytest.approx(expected)
    assert main(["fit", *model, "--exchange", "2"]) != 0
    assert "Add --harm" in capsys.readouterr().err


def test_two_events_without_labels_are_told_apart():
    data, options = outcome_trial(400), {"treatment": "a", "horizon": 30, "target": "probability"}
    first = itrstat.fit("time ~ x + z", data, event="cause == 1", competing="cause == 2", **options)
    second = itrstat.fit("time ~ x + z", data, event="cause == 2", competing="cause == 1", **options)
    benefit, harm = inference.frontier(itrstat.net_benefit(first, second), at=1).terms["axes"]
    assert "(cause == 1)" in benefit and "(cause == 2)" in harm
    assert "cause" not in first.plot().get_ylabel()


@pytest.mark.parametrize("exchange", [0, 0.05, 20])
def test_no_rate_holds_the_net_outcome_within_wrong_limits(exchange):
    data = harm_trial(300).assign(safe=lambda data: 1 - data["bleed"])
    strokes, safe = fit_event("stroke ~ sbp", data), fit_event("safe ~ egfr", data, maximize=True)
    expected = exchange * safe.predict_outcomes(data) - strokes.predict_outcomes(data)
    np.testing.assert_allclose(itrstat.net_benefit(strokes, safe, exchange).predict_outcomes(data), expected)
