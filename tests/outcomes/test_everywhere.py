"""Each kind of outcome, with each of the package's other features."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from in_browser import assert_form_agrees
from outcome_trials import KINDS, PLAIN, UTILITIES, arm_values, average, fit_kind, outcome_trial

import itrstat
from itrstat import inference, simulate
from itrstat._cli import main

pytestmark = pytest.mark.filterwarnings("ignore::itrstat.ItrstatWarning")
every_kind = pytest.mark.parametrize("kind", KINDS)
FLAGS = {
    "competing": ["--event", "cause == 1", "--competing", "cause == 2", "--horizon", "30", "--target", "probability"],
    "count": ["--exposure", "years", "--minimize"],
    "ordinal": ["--utilities", "dead=0,poor=0.2,fair=0.8,well=1"],
    "missing": ["--missing", "keep"],
}


@every_kind
def test_whole_weights_are_repeated_rows_and_clusters_count_them_once(kind):
    data = outcome_trial()
    repeated = data.loc[data.index.repeat(data["w"])].reset_index(names="patient")
    weighted = average(fit_kind(kind, weights="w", **PLAIN))
    clustered = average(fit_kind(kind, repeated, cluster="patient", **PLAIN))
    assert weighted["estimate"] == pytest.approx(clustered["estimate"])
    assert weighted["std_error"] == pytest.approx(clustered["std_error"], rel=0.02)


@every_kind
def test_three_arms_with_a_cost_give_a_report_whose_form_is_the_saved_rule(kind, tmp_path, open_report):
    data = outcome_trial(900, arms=3)
    fit = fit_kind(kind, data, cost={1: 0.05, 2: 0.02}, cluster="site")
    assert fit.recommend(data[data["z"] > 1]).ne(0).mean() > 0.9
    fit.save(tmp_path / "rule.json")
    rule = itrstat.load(tmp_path / "rule.json")
    assert str(rule.summary()) == str(fit.summary())
    np.testing.assert_allclose(rule.predict_outcomes(data), fit.predict_outcomes(data))
    assert_form_agrees(open_report(fit), fit, pd.concat([data[:2], data.nsmallest(1, "x")]))


@every_kind
def test_a_card_finds_the_modifier_and_holds_in_a_new_study(kind, tmp_path):
    card, new = fit_kind(kind, outcome_trial(2500)).simplify("tree"), outcome_trial(4000, 1)
    assert (card.recommend(new) == (new["z"] > -2 / 3)).mean() > 0.75
    validation = itrstat.validate(card, new, **PLAIN)
    np.testing.assert_allclose(arm_values(validation), arm_values(fit_kind(kind, new, **PLAIN)))
    assert inference.held_out_value(validation).table.set_index("term")["conf_low"]["gain_over_none"] > 0
    validation.report(tmp_path / "report.html")


@every_kind
def test_a_learner_in_a_comparison_gets_an_outcome_with_the_right_mean(kind):
    (name, options), given = KINDS[kind], []

    def learner(X, a, y):
        given.append([y[a == arm].mean() for arm in (0, 1)])
        return lambda new: np.ones(len(new))

    itrstat.compare(f"{name} ~ x + z", outcome_trial(), treatment="a", methods=["efficient", learner], **options)
    np.testing.assert_allclose(np.mean(given, axis=0), arm_values(fit_kind(kind)), atol=0.15)


def test_a_simulation_scores_a_count_on_its_rate():
    def draw(rng, n):
        data = outcome_trial(n, int(rng.integers(99)))
        return data, pd.DataFrame({a: np.exp(0.7 * data["x"] - a * (0.4 + 0.6 * data["z"])) for a in (0, 1)})

    scenario = simulate.Scenario(draw, formula="attacks ~ x + z", treatment="a", **KINDS["count"][1])
    ours, everyone = simulate.run(scenario, methods=["efficient", "treat_all"], n=1000, replicates=2).scores["regret"]
    assert ours < everyone / 4


@every_kind
def test_the_command_line_gives_the_same_rule(kind, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (data := outcome_trial()).to_csv("trial.csv", index=False)
    model = ["--formula", f"{KINDS[kind][0]} ~ x + z", "--treatment", "a", *FLAGS[kind]]
    assert not main(["fit", "trial.csv", *model, "--save", "rule.json"])
    np.testing.assert_allclose(itrstat.load("rule.json").predict(data), fit_kind(kind).predict(data), atol=1e-7)
    outcome_trial(400, 1).to_csv("new.csv", index=False)
    assert not main(["validate", "rule.json", "new.csv"])
    assert "400" in capsys.readouterr().out


@pytest.mark.parametrize("kind", ["count", "ordinal"])
def test_a_regime_of_one_stage_has_a_fits_values_and_one_of_two_is_saved_and_validated(kind, tmp_path):
    (name, options), data = KINDS[kind], outcome_trial(1500)
    last = itrstat.Stage("~ x + z", treatment="a")
    one = itrstat.fit_stages(data, outcome=name, stages=[last], **options)
    np.testing.assert_allclose(one["a"].predict(data), fit_kind(kind, data).predict(data), atol=1e-6)
    data, new = (own.assign(first=own["site"] % 2) for own in (data, outcome_trial(1500, 1)))
    two = itrstat.fit_stages(data, outcome=name, stages=[itrstat.Stage("~ x", treatment="first"), last], **options)
    two.save(tmp_path / "regime.json")
    found = inference.held_out_value(itrstat.validate(itrstat.load(tmp_path / "regime.json"), new)).table.iloc[0]
    assert found["estimate"] == pytest.approx(
        inference.held_out_value(one).table["estimate"][0], abs=3 * found["std_error"]
    )


def test_a_version_6_rule_for_ordered_levels_opens_for_good():
    folder = Path(__file__).parents[1] / "data"
    rule, expected = itrstat.load(folder / "rule-v6-levels.json"), pd.read_csv(folder / "rule-v6-levels-expected.csv")
    np.testing.assert_allclose(rule.predict_outcomes(expected), expected.filter(like="outcome"), rtol=1e-9)
    assert len(rule.summary().probabilities) == 3 * len(UTILITIES)
    new = outcome_trial(400, 1)
    np.testing.assert_allclose(
        arm_values(itrstat.validate(rule, new, **PLAIN)), arm_values(fit_kind("ordinal", new, **PLAIN))
    )
