"""The parts into which `explain` splits a prediction."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from outcome_trials import KINDS, fit_kind, outcome_trial

import itrstat

DATA = Path(__file__).parents[1] / "data"
pytestmark = pytest.mark.filterwarnings("ignore::itrstat.ItrstatWarning")


def assert_adds_up(rule, data):
    np.testing.assert_allclose(rule.explain(data).sum(axis=1), rule.predict(data), atol=1e-9)


def test_an_additive_effect_is_split_into_its_own_centred_terms():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(6000, 3)), columns=["u", "v", "w"]).assign(a=rng.integers(0, 2, 6000))
    terms = pd.DataFrame({"u": np.abs(data["u"]), "v": 1.0 * (data["v"] > 0)})
    data["y"] = 2 * data["w"] + data["a"] * terms.sum(axis=1) + 0.3 * rng.normal(size=6000)
    parts = itrstat.fit("y ~ u + v + w", data, treatment="a", propensity=0.5).explain(data)
    assert parts["average"].iloc[0] == pytest.approx(terms.sum(axis=1).mean(), abs=0.03)
    assert (parts[["u", "v"]] - (terms - terms.mean())).abs().mean().max() < 0.05
    assert parts.drop(columns=["average", "u", "v"]).abs().mean().max() < 0.02
    np.testing.assert_allclose(parts.iloc[:, 1:].mean(), 0, atol=1e-9)


def test_a_constant_odds_ratio_is_explained_by_risk(by_risk, fit_by_risk):
    fit = fit_by_risk()
    parts = fit.explain(by_risk)
    assert parts["risk"].std() > 0.85 * fit.predict(by_risk).std()
    assert np.corrcoef(parts["risk"], by_risk["benefit"])[0, 1] < -0.9


@pytest.mark.parametrize("options", [{}, {"method": "paper"}, {"method": "flexible"}])
def test_the_parts_add_up_for_any_method_and_after_saving(trial, options, tmp_path):
    if options.get("method") == "flexible":
        pytest.importorskip("lightgbm")
    fit = itrstat.fit("y ~ age + weight + site", trial, treatment="arm", **options)
    for rule in (fit, fit.simplify()):
        assert_adds_up(rule, trial)
        rule.save(tmp_path / "rule.json")
        pd.testing.assert_frame_equal(itrstat.load(tmp_path / "rule.json").explain(trial), rule.explain(trial))


@pytest.mark.parametrize("kind", KINDS)
def test_each_arm_has_its_own_parts_for_any_outcome(kind):
    data = outcome_trial(600, arms=3)
    fit = fit_kind(kind, data)
    parts = fit.explain(data[:20])
    for arm in (1, 2):
        np.testing.assert_allclose(parts[arm].sum(axis=1), fit.predict(data[:20])[arm], atol=1e-9)


def test_a_net_benefit_has_a_part_for_each_risk(by_risk, fit_by_risk):
    rule = itrstat.net_benefit(fit_by_risk(), fit_by_risk("number", maximize=False), 0.1)
    assert_adds_up(rule, by_risk[:50])
    assert sum("risk" in name for name in rule.explain(by_risk[:1])) == 2


def test_a_row_that_lacks_a_covariate_has_no_parts(fit, trial):
    parts = fit.explain(trial[:2].assign(age=[np.nan, 50]))
    assert parts.iloc[0].isna().all() and parts.iloc[1].notna().all()


def test_a_rule_from_an_earlier_release_says_how_to_get_them():
    with pytest.raises(itrstat.InputError, match="Fit and save it again"):
        itrstat.load(DATA / "rule-v5-tree.json").explain(pd.read_csv(DATA / "rule-v5-tree-expected.csv"))


def test_version_6_keeps_its_reasons_its_plot_and_its_tables_for_good():
    rule, expected = itrstat.load(DATA / "rule-v6-reasons.json"), pd.read_csv(DATA / "rule-v6-reasons-expected.csv")
    np.testing.assert_allclose(rule.explain(expected), expected.filter(like="part"), rtol=1e-9, atol=1e-12)
    assert rule.plot().get_xlabel() == "age (years)"
    assert rule.summary().results["Patients"][0] == "4,000" and rule.summary().title in str(rule.summary())
