"""A regime's rules, against `fit` and against the truth."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from staged_trials import THREE, TWO, by_first_arm, two_stages

import itrstat
from itrstat import Stage, fit_stages, inference

pytestmark = pytest.mark.filterwarnings("ignore::itrstat.ItrstatWarning")


@pytest.mark.parametrize(
    "options", [{}, {"method": "paper", "cost": 0.2, "maximize": False}, {"weights": "p2", "missing": "keep"}]
)
@pytest.mark.parametrize("arms", [2, 3])
def test_one_stage_is_fit(options, arms):
    d = two_stages(500)
    d = d.assign(
        a1=d.a1 + (arms - 2) * (d.index % 3 == 0) * (2 - d.a1), w=d.w.mask(d.index % 20 == 0), y=d.y.mask(d.index < 9)
    )
    fit = itrstat.fit("y ~ x + w", d, treatment="a1", control=0, **options)
    regime = fit_stages(d, outcome="y", stages=[Stage("~ x + w", treatment="a1", control=0)], **options)
    assert regime.predict(d).equals(fit.predict(d))
    assert regime.recommend(d, stage="a1").equals(fit.recommend(d))
    assert str(regime["a1"].summary()) == str(fit.summary())
    assert regime.summary().grade == fit.summary().grade
    pd.testing.assert_frame_equal(inference.held_out_value(regime).table[:1], inference.held_out_value(fit).table[:1])


@pytest.mark.parametrize("options", [{}, {"method": "paper"}, {"shrink": False, "cost": 0.3, "maximize": False}])
def test_each_stage_is_fit_on_the_outcome_under_the_later_rule(options):
    d, sign, cost = two_stages(), 1 if options.get("maximize", True) else -1, options.get("cost", 0)
    regime = fit_stages(d, outcome="y", stages=TWO, **options)
    faced = d[d.goes_on == 1]
    last = itrstat.fit("y ~ x + w + z + a1", faced, treatment="a2", **options)
    pd.testing.assert_frame_equal(regime.predict(faced, stage="a2", interval=True), last.predict(faced, interval=True))
    best = last.recommend(faced)
    change = (best - faced.a2) * last.predict(faced) - sign * cost * best
    first = itrstat.fit("y ~ x + w", d.assign(y=d.y.add(change, fill_value=0)), treatment="a1", **options)
    np.testing.assert_allclose(regime.predict(d, stage="a1"), first.predict(d), atol=1e-6)


def test_the_first_arm_is_chosen_for_what_it_opens_up():
    """Arm 1 is worse unless the second stage is then tailored."""
    d = two_stages(4000, first=lambda d: -0.4, second=lambda d: 3 * d.a1 * d.w)
    assert inference.average_effect(itrstat.fit("y ~ x", d, treatment="a1")).table["conf_high"][0] < 0
    stages = [Stage("~ x", treatment="a1"), TWO[1]]
    assert fit_stages(d, outcome="y", stages=stages).recommend(d, stage="a1").mean() > 0.8


def test_the_evidence_decides_whether_each_earlier_arm_has_an_index():
    def splits(second, seed):
        return isinstance(fit_stages(two_stages(seed=seed, second=second), outcome="y", stages=TWO)["a2"], dict)

    assert all(splits(lambda d: np.where(d.a1, d.z, d.w), seed) for seed in range(5))
    assert sum(splits(lambda d: d.z + 0.5 * d.a1, seed) for seed in range(20)) <= 2
    regime = fit_stages(two_stages(second=lambda d: np.where(d.a1, d.z, d.w)), outcome="y", stages=TWO)
    assert list(regime["a2"]) == ["a1 = 0", "a1 = 1"]
    assert [regime["a2", {"a1": arm}].coef.abs().idxmax() for arm in (0, 1)] == ["w", "z"]


def test_options_that_depend_on_the_first_arm_are_kept_apart():
    d = by_first_arm()
    regime = fit_stages(d, outcome="y", stages=THREE)
    given, effects = regime.recommend(d, stage="a2"), regime.predict(d, stage="a2")
    assert given.isna().equals(d.a2.isna())
    assert given.groupby(d.a1).apply(lambda own: set(own.dropna())).tolist() == [{"C", "D"}, {"E", "F", "G"}]
    assert list(effects) == ["D", "F", "G"]
    assert effects["D"].notna().equals(d.a2.isin(["C", "D"]))
    assert (effects["F"] + 1.5 * d.z).abs().mean() < 0.3
    assert ((regime.recommend(d, stage="a3") == "keep") == (d.v > 0)).mean() > 0.9
    names = inference.held_out_value(regime).terms["gains"]["term"].tolist()
    assert names == [f"{'A' if b < 'E' else 'B'}, {b}, {c}" for b in "CDEFG" for c in ("keep", "stop")]
    assert regime.recommend({"x": 0, "z": 2, "a1": "A"}, stage="a2").tolist() == ["D"]
    with pytest.raises(itrstat.InputError, match="Nobody in the study faced 'a2' with a1 = 'Z'"):
        regime.recommend({"x": 0, "z": 2, "a1": "Z"}, stage="a2")


def test_options_may_depend_on_the_response_and_may_be_just_one():
    d = two_stages()
    d["a2"] = d.a2.map({0: "wait", 1: "add"}).fillna("carry on")
    stages = [TWO[0], Stage("~ w + z + goes_on", treatment="a2", control="wait", cost={"carry on": 1})]
    regime = fit_stages(d, outcome="y", stages=stages)
    assert (regime.recommend(d, stage="a2") == "carry on").equals(d.goes_on == 0)
    assert regime["a2"].nobs == d.goes_on.sum()
    assert "everyone[0, carry on or add]" in regime.summary().held_out["term"].tolist()


def test_a_path_with_few_patients_is_not_tailored_and_says_so():
    d = by_first_arm()
    d = pd.concat([d[d.a1 == "B"], d[(d.a1 == "A") & d.a2.isna()], d[d.a2.isin(["C", "D"])][:32]])
    with pytest.warns(itrstat.ItrstatWarning, match="a1 = 'A': Its 32 patients are too few"):
        regime = fit_stages(d, outcome="y", stages=THREE[:2])
    assert regime.recommend(d, stage="a2").groupby(d.a1).nunique().tolist() == [1, 3]
    assert np.isfinite(regime.summary().held_out["std_error"]).all()


def test_the_options_of_a_small_trial_are_found():
    d = by_first_arm()
    d = pd.concat([d[d.a2.isna()][:60], *(d[d.a2 == arm][:12] for arm in "CDEF")])
    given = fit_stages(d, outcome="y", stages=THREE[:2]).recommend(d, stage="a2")
    assert given[d.a1 == "A"].dropna().isin(["C", "D"]).all()
    assert given[d.a1 == "B"].dropna().isin(["E", "F"]).all()
    assert given.notna().sum() == 48


def test_a_stage_may_have_nothing_to_tailor_on():
    d = two_stages(3000, first=lambda d: 0.5, second=lambda d: 0 * d.z - 0.5)
    regime = fit_stages(
        d, outcome="y", stages=[Stage("~ 1", treatment="a1"), Stage("~ 1", treatment="a2", eligible="goes_on")]
    )
    np.testing.assert_allclose(
        [regime.predict(d, stage=name).mean() for name in regime.stages], [0.65, -0.5], atol=0.15
    )
    summary = regime.summary()
    assert (summary.grade, summary.best_fixed, summary.held_out["estimate"].iloc[-1]) == ("one arm", "1, 0", 0)


def test_earlier_covariates_adjust_for_confounding_by_themselves():
    d = two_stages(6000, second=lambda d: 0 * d.z)
    d["a2"] = (1.0 * (np.random.default_rng(1).random(len(d)) < expit(1.5 * d.x))).where(d.goes_on == 1)
    regime = fit_stages(d, outcome="y", stages=[TWO[0], Stage("~ w", treatment="a2", eligible="goes_on")])
    assert itrstat.fit("y ~ w", d, treatment="a2").predict(d).mean() > 0.5
    assert abs(regime.predict(d, stage="a2").mean()) < 0.12


def test_dropout_by_the_history_does_not_bias_the_first_stage():
    d = two_stages(20_000, first=lambda d: 0.0, second=lambda d: 0 * d.z)
    leaves = np.random.default_rng(1).random(len(d)) < expit(-1.5 + 1.2 * d.z * (2 * d.a1 - 1))
    d["y"] = d.y.mask(leaves)
    with pytest.warns(itrstat.MissingDataWarning, match=f"{leaves.sum():,} lack the outcome"):
        regime = fit_stages(d, outcome="y", stages=TWO)
    assert itrstat.fit("y ~ x + w", d, treatment="a1").predict(d).mean() < 0
    assert regime.predict(d, stage="a1").mean() == pytest.approx(0.15, abs=0.06)
    values = inference.held_out_value(regime).table.set_index("term")["estimate"]
    np.testing.assert_allclose(values[1:5], [0, 0, 0.15, 0.15], atol=0.05)


def test_a_yes_or_no_outcome_stays_a_probability():
    d = two_stages(2000)
    d["y"] = np.where(d.y > -1, "yes", "no")
    regime = fit_stages(d, outcome="y", stages=TWO, scale="relative")
    assert regime["a1"].predict_outcomes(3 * d).stack().between(0, 1).all()
    assert regime.summary().held_out[:-1][["conf_low", "conf_high"]].stack().between(0, 1).all()
    assert regime["a2"].summary().ratio_varies


def test_neither_the_order_of_rows_nor_the_labels_nor_the_units_matter():
    d = two_stages(600).pipe(lambda d: d.assign(y=d.y.mask(d.index % 11 == 0)))
    other = d.sample(frac=1, random_state=1).assign(y=5 - 10 * d.y, a2=d.a2.map({0: "b", 1: "a"}))
    stages = [TWO[0], Stage(TWO[1].formula, treatment="a2", eligible="goes_on == 1", treated="a")]
    one, two = fit_stages(d, outcome="y", stages=TWO), fit_stages(other, outcome="y", stages=stages, maximize=False)
    np.testing.assert_allclose(two.predict(d, stage="a1"), -10 * one.predict(d, stage="a1"), atol=1e-4)
    first, second = (inference.held_out_value(regime).table["estimate"].to_numpy() for regime in (one, two))
    np.testing.assert_allclose([second[0], second[-1]], [5 - 10 * first[0], 10 * first[-1]], atol=1e-4)


def test_an_earlier_stage_withholds_its_intervals_and_says_why(tmp_path):
    d = two_stages()
    regime = fit_stages(d, outcome="y", stages=TWO)
    regime.save(tmp_path / "regime.json")
    first = regime["a1"]
    for ask in (
        lambda: regime.predict(d, stage="a1", interval=True),
        lambda: itrstat.load(tmp_path / "regime.json").predict(d, stage="a1", interval=True),
        lambda: inference.index(first),
        lambda: inference.average_effect(first),
        first.tidy,
    ):
        with pytest.raises(itrstat.InputError, match="later stages' estimates"):
            ask()
    with pytest.raises(itrstat.InputError, match=r"regime\.save"):
        first.save(tmp_path / "rule.json")
    assert "interval " not in str(first.summary())
    assert len(inference.overlap(first).table)
    assert len(inference.index(regime["a2"]).table) == 4


@pytest.mark.slow
@pytest.mark.parametrize("method", ["efficient", "flexible"])
def test_five_stages_with_weights_clusters_and_missing_covariates(method):
    rng, n = np.random.default_rng(0), 1500
    d = pd.DataFrame({"site": rng.integers(60, size=n), "w": rng.uniform(0.5, 2, n), "y": rng.normal(size=n)})
    for k in range(5):
        d[f"z{k}"], d[f"a{k}"] = rng.normal(size=n), rng.integers(2, size=n)
        d["y"] += d[f"a{k}"] * d[f"z{k}"]
    truth, stages = d.copy(), [Stage(f"~ z{k}", treatment=f"a{k}", propensity=0.5) for k in range(5)]
    d.loc[::15, "z2"] = np.nan
    stages[2].options["method"] = method
    regime = fit_stages(d, outcome="y", stages=stages, weights="w", cluster="site", missing="keep")
    for k in range(5):
        assert (regime.recommend(truth, stage=f"a{k}") == (truth[f"z{k}"] > 0)).mean() > 0.85
    table = regime.summary().held_out
    assert len(table) == 34
    assert abs(table["estimate"][0] - 5 * 0.399) < 3 * table["std_error"][0]
