"""A new kind of policy is one module and one line in a table."""

import numpy as np
import pandas as pd
import pytest
from toy_policy import MedianSplit, under_toy_policy

import itrstat
from itrstat import inference
from itrstat._rule.kinds import POLICIES

pytestmark = pytest.mark.filterwarnings("ignore::itrstat.ItrstatWarning")


@pytest.fixture(params=[["none", "drug"], ["none", "drug", "diet"]], ids=["two arms", "three arms"])
def toy(request, monkeypatch):
    """The data, the usual fit, and the same under the toy policy. The drug helps the old."""
    monkeypatch.setitem(POLICIES, MedianSplit.kind, MedianSplit)
    rng, n = np.random.default_rng(0), 900
    data = pd.DataFrame({"bmi": rng.normal(size=n), "age": rng.normal(size=n), "arm": rng.choice(request.param, n)})
    effect = (data["arm"] == "drug") * (2 * data["age"] + data["bmi"]) - 3 * (data["arm"] == "diet")
    data["y"] = effect + rng.normal(size=n)
    fit = itrstat.fit("y ~ bmi + age", data, treatment="arm", control="none")
    return data, fit, under_toy_policy(fit)


def test_it_decides_and_leaves_the_effect_and_the_first_fit_alone(toy):
    data, fit, small = toy
    assert small.recommend(data).tolist() == np.where(data["age"] > data["age"].median(), "drug", "none").tolist()
    assert small.predict(data).equals(fit.predict(data))
    assert 0.05 < (small.recommend(data) != fit.recommend(data)).mean() < 0.3
    with pytest.raises(itrstat.InputError, match="takes no budget"):
        small.recommend(data, budget=0.2)


def test_it_is_scored_by_rules_that_never_saw_the_row(toy):
    data, fit, small = toy
    found = inference.held_out_value(small)
    folds = found.terms["fold"]
    cuts = np.array([data["age"][folds != fold].median() for fold in range(5)])
    by_hand = inference.held_out_value(fit, rule=np.where(data["age"] > cuts[folds], "drug", "none"))
    shared = found.table[~found.table["term"].str.contains("full")]
    np.testing.assert_allclose(shared["estimate"], by_hand.table["estimate"], rtol=1e-12)
    assert (found.terms["decision"] != inference.held_out_value(fit).terms["decision"]).mean() > 0.05


def test_it_is_saved_loaded_and_reported(toy, tmp_path):
    data, _, small = toy
    small.save(tmp_path / "rule.json")
    rule = itrstat.load(tmp_path / "rule.json")
    assert rule.recommend(data).equals(small.recommend(data))
    assert rule.summary().rule == "Rule: give drug if age is high, and else none."
    assert repr(rule).startswith(rule.summary().rule)
    small.report(tmp_path / "report.html")
    assert "give drug if age is high" in (tmp_path / "report.html").read_text()
