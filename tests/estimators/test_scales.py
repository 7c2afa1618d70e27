"""The benefit follows the patient's risk where the evidence says so, and only there."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit
from statsmodels.duration.hazard_regression import PHReg

import itrstat
from itrstat._working.prognosis import fit_prognosis

pytestmark = pytest.mark.filterwarnings("ignore::itrstat.ItrstatWarning")


def rmse(found, truth):
    return np.sqrt(np.mean((found - truth) ** 2))


def binary_trial(log_odds_ratio, n, confounding=0.0, difference=lambda x: 0.0):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(n, 5))
    a, score = rng.random(n) < expit(confounding * x[:, 0]), x[:, 0] - 0.5 * x[:, 1] - 1
    untreated = expit(score) if np.all(difference(x) == 0) else 0.2 + 0.6 * expit(score)
    effect = expit(score + log_odds_ratio(x)) - expit(score) + difference(x)
    return x, a, rng.random(n) < untreated + a * effect, effect


def own_means(fitted):
    """Each row's, in its own arm."""
    by_arm = [np.interp(fitted.score, fitted.grid, means) for means in fitted.means]
    return np.choose(fitted.study.a.astype(int), by_arm)


def test_the_risk_score_is_nearly_the_logistic_or_the_cox_regressions(by_risk, fit_by_risk):
    prepared = fit_by_risk()._analysis.prepared
    logistic = smf.logit("died ~ age + sbp + site + arm", by_risk).fit(disp=0)
    fitted = fit_prognosis(prepared.study, prepared.study.weights, "auto")
    assert rmse(prepared.as_given(own_means(fitted)), logistic.predict()) < 0.012
    study = fit_by_risk("time")._analysis.study
    time, event = study.outcome.recorded(study.y)
    cox = PHReg(np.minimum(time, 1), np.c_[study.x, study.a], event * (time <= 1)).fit().params
    fitted = fit_prognosis(study, study.weights, "auto")
    assert np.std(fitted.score + study.x @ cox[:-1]) < 0.07 * fitted.score.std()
    assert -np.diff(fitted.offsets) == pytest.approx(cox[-1], abs=0.02)


@pytest.mark.parametrize(("rate", "shift"), [(-3, 3.5), (-4.5, 6), (3, -4)])
def test_a_rare_level_of_very_unusual_risk_gets_the_risk_that_it_has(rate, shift):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(20_000, 3))
    x[:, 2], a = rng.random(len(x)) < 0.006, rng.random(len(x)) < 0.5
    is_rare = x[:, 2] == 1
    y = rng.random(len(x)) < expit(rate + 0.8 * x[:, 0] + shift * is_rare - 0.2 * a)
    fitted = np.choose(1 * a, itrstat.fit_arrays(x, a, y).predict_outcomes(x).T)
    assert fitted[is_rare].mean() == pytest.approx(y[is_rare].mean(), abs=0.03)


@pytest.mark.parametrize("options", [{}, {"scale": "relative"}, {"method": "flexible"}], ids=str)
def test_a_constant_odds_ratio_is_learned_about_as_well_as_by_the_right_regression(by_risk, fit_by_risk, options):
    logistic = smf.logit("died ~ age + sbp + site + arm", by_risk).fit(disp=0)
    right = logistic.predict(by_risk.assign(arm="placebo")) - logistic.predict(by_risk.assign(arm="drug"))
    error = rmse(-fit_by_risk(**options).predict(by_risk), right)
    assert error < 0.015
    assert error < 0.6 * rmse(-fit_by_risk(scale="absolute").predict(by_risk), right)


@pytest.mark.parametrize("target", ["probability", "mean"])
def test_a_constant_hazard_ratio_is_learned(by_risk, fit_by_risk, target):
    rates = np.exp(by_risk["score"].to_numpy()[:, None] - 1.5) * [1, 0.5]
    free = np.exp(-rates) if target == "probability" else -np.expm1(-rates) / rates
    fit = fit_by_risk("time", target=target)
    assert rmse(fit.predict(by_risk), free @ [-1, 1]) < 0.4 * np.std(free @ [-1, 1])
    assert rmse(fit.predict_outcomes(by_risk).to_numpy(), free) < 0.025


def test_a_numbers_effect_follows_a_prognosis_that_no_index_describes(by_risk, fit_by_risk):
    truth = 0.4 * by_risk["curved"]
    errors = [rmse(fit_by_risk("number", scale=scale).predict(by_risk), truth) for scale in ("auto", "absolute")]
    assert errors[0] < 0.4 * errors[1]


def test_a_prognosis_that_only_mirrors_the_effect_is_not_said_to_drive_it():
    rng = np.random.default_rng(1)
    x, a = rng.normal(size=(200, 300)), rng.integers(0, 2, 200)
    fit = itrstat.fit_arrays(x, a, 2 * a * x[:, 6] + rng.normal(size=200))
    assert "x7" in repr(fit) and "expected outcome" not in repr(fit)


def test_a_hump_in_the_odds_ratio_keeps_its_curve_and_its_index():
    x, a, y, effect = binary_trial(lambda x: 1.5 * np.exp(-((x[:, 2] + x[:, 3]) ** 2) / 2) - 1.2, 12_000)
    fit = itrstat.fit_arrays(x, a, y)
    assert rmse(fit.predict(x), effect) < 0.3 * effect.std()
    np.testing.assert_allclose(fit._analysis.effect.described.coef, [0, 0, 1, 1, 0], atol=0.2)
    assert fit.plot().get_xlabel() in ("x3", "x4")


def test_a_clear_curve_of_differences_is_the_absolute_fit_itself():
    x, a, y, _ = binary_trial(lambda x: 0.0, 20_000, difference=lambda x: 0.18 * np.cos(2 * x[:, 2]))
    np.testing.assert_array_equal(
        itrstat.fit_arrays(x, a, y).predict(x), itrstat.fit_arrays(x, a, y, scale="absolute").predict(x)
    )


@pytest.mark.slow
@pytest.mark.parametrize("wrong", ["propensity", "baseline"])
def test_either_working_model_may_be_wrong(wrong):
    x, a, y, effect = binary_trial(lambda x: -1.0 + 0.5 * x[:, 2], 60_000, confounding=1.2)
    found = itrstat.fit_arrays(x, a, y, **{wrong: "constant"}).predict(x)
    assert rmse(found, effect) < 0.13 * effect.std()
    assert np.polyfit(effect, found, 1)[0] == pytest.approx(1, abs=0.07)


def test_the_outcomes_coding_changes_only_the_effects_sign_and_units(by_risk, fit_by_risk):
    recoded = fit_by_risk(data=by_risk.assign(died=100 - 100 * by_risk["died"]), maximize=True, cost=8)
    np.testing.assert_allclose(recoded.predict(by_risk), -100 * fit_by_risk().predict(by_risk), atol=1e-3)


def test_weights_choose_the_population_and_clusters_and_missing_values_are_taken(by_risk, fit_by_risk):
    rng = np.random.default_rng(0)
    harmed = by_risk.assign(arm=by_risk["arm"].map({"drug": "placebo", "placebo": "drug"}), weight=1e-3)
    data = pd.concat([by_risk.assign(weight=1.0), harmed[:1000]], ignore_index=True)
    data = data.assign(clinic=rng.integers(0, 200, len(data)), sbp=data["sbp"].mask(rng.random(len(data)) < 0.05))
    fit = fit_by_risk(data=data, weights="weight", cluster="clinic", missing="keep")
    assert rmse(-fit.predict(data), data["benefit"]) < 0.5 * data["benefit"].std()


def test_the_theorems_describe_the_absolute_fit_and_say_so(fit_by_risk):
    fit, absolute = fit_by_risk(), fit_by_risk(scale="absolute")
    assert fit.coef.equals(absolute.coef)
    for name in ("index", "curve", "roots", "value", "robustness"):
        found, expected = (getattr(itrstat.inference, name)(one) for one in (fit, absolute))
        assert found.table.equals(expected.table)
        assert 'scale="absolute"' in found.notes[0] and 'scale="absolute"' not in " ".join(expected.notes)


def test_the_words_and_the_plot_show_what_predict_applies(by_risk, fit_by_risk):
    fit = fit_by_risk()
    treats, by_age = fit.recommend(by_risk) == "drug", fit.predict(by_risk).groupby(by_risk["age"] // 5).mean()
    cut = float(re.findall(r"age > (\d+)", fit.summary().advice)[0])
    assert ((by_risk["age"] > cut) == treats).mean() > 0.75
    ax = fit.plot()
    assert ax.get_xlabel() == "age"
    drawn = np.interp(5 * by_age.index + 2.5, *ax.lines[0].get_data())
    assert rmse(drawn[3:-3], by_age[3:-3]) < 0.1 * fit.predict(by_risk).std()
    assert (fit.recommend(by_risk, budget=0.2) == "drug").mean() == pytest.approx(0.2, abs=0.005)


@pytest.mark.parametrize(
    ("outcome", "options", "message"),
    [
        ("number", {"scale": "relative"}, "for a 0/1, censored, count or ordinal outcome"),
        ("died", {"scale": "relative", "shrink": False}, "Leave out one"),
        ("died", {"scale": "relative", "method": "paper"}, "Leave out one"),
        ("died", {"scale": "odds"}, "scale must be one of"),
    ],
)
def test_a_scale_that_cannot_apply_is_refused(fit_by_risk, outcome, options, message):
    with pytest.raises(itrstat.InputError, match=message):
        fit_by_risk(outcome, **options)
