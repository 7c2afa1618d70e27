"""Each arm's outcome for a patient."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import itrstat

pytestmark = pytest.mark.filterwarnings("ignore::itrstat.ItrstatWarning")
METHODS = [{}, {"scale": "absolute"}, {"shrink": False}, {"method": "paper"}, {"method": "flexible"}]


@pytest.mark.parametrize("options", METHODS, ids=str)
@pytest.mark.parametrize("outcome", ["died", "time", "number"])
def test_their_difference_is_the_effect_within_the_outcomes_limits(by_risk, fit_by_risk, tmp_path, outcome, options):
    if options.get("method") == "flexible":
        pytest.importorskip("lightgbm")
    fit = fit_by_risk(outcome, by_risk[:1200], **options)
    new = pd.concat([by_risk[-200:], by_risk[:2].assign(age=[5, 130])])
    found = fit.predict_outcomes(new)
    assert found.columns.tolist() == ["placebo", "drug"] and found.index.equals(new.index)
    np.testing.assert_allclose(found["drug"] - found["placebo"], fit.predict(new), atol=1e-12)
    assert outcome == "number" or ((found >= 0) & (found <= 1)).all(axis=None)
    fit.save(tmp_path / "rule.json")
    assert itrstat.load(tmp_path / "rule.json").predict_outcomes(new).equals(found)


def test_they_are_near_the_true_risks_although_a_confounder_is_outside_the_formula():
    rng, n = np.random.default_rng(0), 20_000
    data = pd.DataFrame({"age": rng.normal(size=n), "frail": rng.random(n) < 0.5})
    data["arm"] = rng.random(n) < np.where(data["frail"], 0.75, 0.25)
    risk = 1 / (1 + np.exp(1 - data["age"]))
    data["died"] = rng.random(n) < risk * np.where(data["frail"], 1.0, 0.4) * np.where(data["arm"], 0.7, 1.0)
    found = itrstat.fit("died ~ age", data, treatment="arm", confounders="~ frail").predict_outcomes(data)
    assert np.abs(found.to_numpy() - np.outer(0.7 * risk, [1, 0.7])).mean() < 0.01


def test_several_arms_share_one_control_and_a_missing_value_gives_missing_outcomes(by_risk, fit_by_risk):
    data = by_risk.assign(arm=by_risk["arm"].mask((by_risk["arm"] == "drug") & (by_risk.index % 2 == 0), "high"))
    fit, new = fit_by_risk(data=data), by_risk[:300].assign(age=lambda rows: rows["age"].mask(rows.index == 3))
    found = fit.predict_outcomes(new)
    assert found.columns.tolist() == ["placebo", "drug", "high"]
    assert found.isna().sum().tolist() == [1, 1, 1] and found.loc[3].isna().all()
    np.testing.assert_allclose(found[["drug", "high"]].sub(found["placebo"], axis=0), fit.predict(new), atol=1e-12)
    assert (found["placebo"] - new["risk"]).abs().mean() < 0.02
    assert fit.predict_outcomes(new[3:4]).isna().all(axis=None)


def test_a_rule_from_before_they_were_saved_says_to_fit_again():
    folder = Path(__file__).parents[1] / "data"
    with pytest.raises(itrstat.InputError, match="Fit and save it again"):
        itrstat.load(folder / "rule-v1.json").predict_outcomes(pd.read_csv(folder / "rule-v1-expected.csv"))
