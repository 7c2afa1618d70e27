"""A rule on a new study."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from clinics import FORMULA, clinic, cohort

import itrstat
from itrstat import inference
from itrstat._base.display import typeset

pytestmark = pytest.mark.filterwarnings("ignore::itrstat.IdentificationWarning")
DATA = Path(__file__).parents[1] / "data"
FOR_ANY_RULE = (
    "average_effect", "budget", "calibration", "decision_curve", "groups", "held_out_value", "heterogeneity",
    "importance", "overlap", "ranking", "risk_groups", "sensitivity",
)  # fmt: skip
THREE = ("none", "drug", "surgery")


@pytest.fixture(scope="module")
def fit():
    return itrstat.fit(FORMULA, clinic(1200), treatment="arm", treated="drug", cost=0.1)


@pytest.fixture(scope="module")
def new():
    return clinic(1000, seed=1, shift=0.6)


def value_of(validation):
    return inference.held_out_value(validation).table


def reloaded(rule, folder):
    rule.save(folder / "rule.json")
    return itrstat.load(folder / "rule.json")


def test_its_value_is_the_textbook_one_for_the_rule_as_it_stands(fit, new):
    validation = itrstat.validate(fit, new, propensity="constant", baseline="constant")
    got, means = new.arm == "drug", new.groupby("arm")["y"].mean()
    scores = {arm: means[arm] + own * (new.y - means[arm]) / own.mean() for arm, own in (("drug", got), ("none", ~got))}
    by_hand = np.where(fit.recommend(new) == "drug", scores["drug"] - 0.1, scores["none"])
    assert value_of(validation)["estimate"][0] == pytest.approx(by_hand.mean(), rel=1e-9)
    influence = by_hand - by_hand.mean()
    for arm, own in (("drug", got), ("none", ~got)):  # with what estimating each arm's share and mean adds
        chosen, left = fit.recommend(new) == arm, new.y - means[arm]
        influence -= (own / own.mean() - 1) * (chosen * left)[own].mean()
        influence += own / own.mean() * left * (chosen.mean() - chosen[own].mean())
    assert value_of(validation)["std_error"][0] == pytest.approx(np.linalg.norm(influence) / 1000, rel=1e-6)
    predicted = fit.predict(new)
    slope = np.cov(predicted, scores["drug"] - scores["none"])[0, 1] / predicted.var()
    assert inference.calibration(validation).table["estimate"][0] == pytest.approx(slope, rel=1e-9)


def test_it_agrees_with_the_older_ways_to_score_a_new_study(fit, new):
    validation = itrstat.validate(fit, new, outcome="y", treatment="arm")
    pd.testing.assert_frame_equal(value_of(validation), inference.held_out_value(fit, data=new).table, rtol=1e-6)
    refit = itrstat.fit(FORMULA, new, treatment="arm", treated="drug")
    by_score = inference.ranking(refit, score=fit.predict(new)).table
    pd.testing.assert_frame_equal(inference.ranking(validation).table, by_score, rtol=1e-6)


@pytest.mark.parametrize("arms", [("none", "drug"), THREE])
def test_a_fit_and_its_saved_copy_give_the_same_for_every_function(arms, tmp_path):
    old, new = clinic(900, arms=arms), clinic(600, seed=1, arms=arms)
    old.loc[::9, "sbp"] = new.loc[::7, "crp"] = np.nan
    fit = itrstat.fit(FORMULA, old, treatment="arm", control="none", missing="keep")
    first, second = (itrstat.validate(rule, new) for rule in (fit, reloaded(fit, tmp_path)))
    assert first.nobs == 600
    for name in FOR_ANY_RULE:
        pd.testing.assert_frame_equal(*(getattr(inference, name)(one).table for one in (first, second)))
    assert str(first.summary()) == str(second.summary())
    assert first["drug"].summary().calibration["estimate"][0] == first.summary().calibration["estimate"][0]
    with pytest.raises(itrstat.InputError, match="fits none"):
        inference.index(first)


def test_a_rule_that_is_wrong_in_the_new_study_is_said_to_be(fit, new):
    assert itrstat.validate(fit, new).summary().grade == "shown"
    turned = itrstat.validate(fit, new.assign(y=new.y - 2 * (new.arm == "drug") * new.effect)).summary()
    assert turned.grade != "shown" and turned.calibration["conf_high"][0] < 0 and turned.ranking["conf_high"].max() < 0


def test_the_table_of_patients_has_both_studies_means(fit, new):
    table, old = itrstat.validate(fit, new).patients.set_index("term"), clinic(1200)
    np.testing.assert_allclose(table.loc[["age", "crp"], "old"], old[["age", "crp"]].mean(), rtol=3e-3)
    np.testing.assert_allclose(table.loc[["age", "crp"], "new"], new[["age", "crp"]].mean())
    assert table.at["site = north", "new"] == pytest.approx((new.site == "north").mean())
    assert table.at["age", "difference"] == pytest.approx(0.5, abs=0.1)
    assert table.at["the rule gives arm = drug", "new"] == pytest.approx((fit.recommend(new) == "drug").mean())


def test_a_card_needs_only_its_own_covariates_and_is_judged_by_its_groups(fit, new):
    with pytest.warns(itrstat.DataWarning, match="'sbp', 'site', which the new one lacks"):
        validation = itrstat.validate(card := fit.simplify(), new.drop(columns=["sbp", "site"]))
    table = inference.groups(validation).table
    assert table["rows"].tolist() == card.predict(new).value_counts().sort_index().tolist()
    truth = new.effect.groupby(card.predict(new)).mean().to_numpy()
    assert (np.abs(table["estimate"] - truth) < 3 * table["std_error"]).all()


def test_one_arm_for_all_is_reported_without_a_ranking(fit, new, tmp_path):
    flat = itrstat.fit(FORMULA, clinic(800, effect=lambda data: 1.0), treatment="arm", treated="drug")
    for rule, is_ranked in ((flat.simplify("tree"), False), (fit.simplify("tree"), True)):
        itrstat.validate(rule, new).report(tmp_path / "page.html")
        page = (tmp_path / "page.html").read_text(encoding="utf-8")
        assert ("Group by predicted benefit" in page) == ("Calibration and ranking" in page) == is_ranked


def test_a_level_that_the_new_study_lacks_does_no_harm(fit, new):
    assert itrstat.validate(fit, new.query("site == 'west'")).summary().grade == "shown"


def test_a_censored_rule_keeps_its_horizon(tmp_path):
    def times(data, seed):
        time, loss = np.random.default_rng(seed).exponential([np.exp(data.y / 3), np.full(len(data), 6.0)])
        return data.assign(time=np.minimum(time, loss), died=1 * (time < loss))

    old, new = times(clinic(900), 0), times(clinic(700, seed=1), 1)
    fit = itrstat.fit("time ~ age + crp", old, treatment="arm", treated="drug", event="died", horizon=2)
    rule, expected = reloaded(fit, tmp_path), inference.held_out_value(fit, data=new).table
    renamed = new.rename(columns={"time": "days", "died": "status"})
    for found in (itrstat.validate(rule, new), itrstat.validate(rule, renamed, outcome="days", event="status")):
        pd.testing.assert_frame_equal(value_of(found), expected, rtol=1e-6)
    with pytest.warns(itrstat.DataWarning, match="horizon=2"):
        itrstat.validate(rule, new, horizon=1)


def test_the_old_studys_confounders_are_adjusted_for_but_its_design_is_not_assumed():
    old, new = cohort().assign(w=lambda data: 1 + (data.x2 > 0)), cohort(3000, seed=1)
    fit = itrstat.fit("y ~ x3", old, treatment="a", confounders="~ x1 + x2", propensity="p", weights="w")
    with pytest.warns(itrstat.DataWarning, match="had weights="):
        adjusted = inference.average_effect(itrstat.validate(fit, new.drop(columns="p"))).table.iloc[0]
    crude = inference.average_effect(itrstat.validate(fit, new, confounders="~ 1", weights=None)).table.iloc[0]
    assert adjusted["conf_low"] < 0.4 < adjusted["conf_high"] < crude["conf_low"]


def test_arms_are_matched_by_label_whatever_their_order_or_type(fit, new):
    coded = new.assign(given=np.where(new.arm == "drug", "A", "B"))
    assert value_of(itrstat.validate(fit, coded, treatment="given", treated="A")).equals(
        value_of(itrstat.validate(fit, new))
    )
    doses = {"none": 0, "drug": 2, "surgery": 10}
    old, new = (clinic(700, seed, arms=THREE).assign(arm=lambda data: data.arm.map(doses)) for seed in (0, 1))
    rule = itrstat.fit(FORMULA, old, treatment="arm", control=0, cost={10: 0.5})
    known = {"propensity": {0: 0.3, 2: 0.3, 10: 0.4}}
    as_text = itrstat.validate(rule, new.astype({"arm": str}), **known)
    pd.testing.assert_frame_equal(value_of(as_text), value_of(itrstat.validate(rule, new, **known)))


def test_a_rule_from_arrays_takes_arrays(bowl):
    fit, (x, a, y) = itrstat.fit_arrays(*bowl), itrstat.simulate.design(6).sample(500, seed=9)
    assert value_of(itrstat.validate(fit, (x, a, y))).equals(value_of(itrstat.validate(fit, x, outcome=y, treatment=a)))


def test_rows_that_the_rule_cannot_answer_are_dropped_with_a_warning(fit, new):
    with pytest.warns(itrstat.MissingDataWarning, match=r"Dropped 100 of 1,000 .*\(crp: 100\)"):
        assert itrstat.validate(fit, new.assign(crp=new.crp.mask(new.index < 100))).nobs == 900


@pytest.mark.filterwarnings("ignore::itrstat.ItrstatWarning")
@pytest.mark.parametrize("name", ["v1", "v2-arms", "v2-from-r", "v3-flexible", "v4-shared"])
def test_a_rule_of_any_release_can_be_validated(name, tmp_path):
    rule, rng = itrstat.load(DATA / f"rule-{name}.json"), np.random.default_rng(0)
    learned, patients = rule._learned, pd.read_csv(DATA / f"rule-{name}-expected.csv")
    new = pd.DataFrame({own: rng.choice(patients[own].dropna(), 400) for own in learned.encoding.terms.columns})
    new = new.assign(
        given=rng.choice(learned.arms.every, 400), t=rng.exponential(learned.origin.horizon or 1, 400), e=1
    )
    censored = {} if learned.origin.horizon is None else {"event": "e"}
    with pytest.warns(itrstat.DataWarning, match="does not record .* any confounders.*confounders="):
        validation = itrstat.validate(rule, new, outcome="t", treatment="given", **censored)
    assert inference.held_out_value(validation).terms["share_treated"] == pytest.approx(
        np.mean(rule.recommend(new) != learned.arms.every[0])
    )
    assert len(inference.importance(validation).table) >= len(learned.encoding.terms.columns)
    assert validation.patients["term"].iloc[-1].startswith("the rule gives")


@pytest.mark.slow
@pytest.mark.parametrize("is_small", [False, True])
def test_its_report_opens_on_a_phone(open_report, fit, new, is_small):
    validation = itrstat.validate(fit.simplify() if is_small else fit, new)
    text = open_report(validation, subgroups=["site"]).inner_text("body")
    assert all(typeset(line) in text for line in validation.summary().verdict[:2])
    assert all(title in text for title in ("The new patients beside the original ones", "Treatment effect by subgroup"))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"arm": "drug"}, {}, "Keep the rows of the rule's arms"),
        ({"arm": ["A", "B"] * 500}, {}, "treated="),
        ({}, {"treated": "none"}, "control is 'none'"),
        ({"site": "east"}, {}, "never saw"),
        ({}, {"outcome": "z"}, "no column 'z'"),
        ({}, {"method": "paper"}, "refits nothing"),
        ({}, {"cost": 1}, "own costs"),
        ({}, {"maximize": False}, "larger outcome"),
        ({}, {"stages": []}, "for a regime"),
    ],
)
def test_a_study_that_does_not_match_is_refused(fit, new, change, options, message):
    with pytest.raises(itrstat.InputError, match=message):
        itrstat.validate(fit, new.assign(**change), **options)
