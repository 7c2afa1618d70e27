"""Several arms in one model."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from scipy.special import expit

import itrstat
from itrstat import inference
from itrstat._estimators.shared.curves import CurveFit
from itrstat._working.regression import balancing_weights

pytestmark = pytest.mark.filterwarnings("ignore::itrstat.ItrstatWarning")
BETA = np.array([1.0, 0.8, -0.6, 0.0])


def draw(effects, n=1500, seed=0, odds=lambda x: 0.0, noise=1.0):
    """The covariates, arms and outcomes, and each row's mean under every arm."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, 4))
    means = x[:, 3:] + np.sin(x[:, :1]) + np.column_stack([np.zeros(n), *effects(x)])
    a = np.argmax(odds(x) + rng.gumbel(size=means.shape), axis=1)
    return x, a, means[np.arange(n), a] + noise * rng.normal(size=n), means


def doses(x):
    """The best arm changes where x @ BETA is -1, 0 and 1."""
    return [0.5 * k * (x @ BETA) - 0.25 * k * (k - 3) for k in (1, 2, 3)]


def regret(fit, x, means):
    return np.mean(means.max(axis=1) - means[np.arange(len(x)), fit.recommend(x).astype(int)])


@pytest.fixture(scope="module")
def shared():
    x, a, y, _ = draw(doses, 3000)
    return x, itrstat.fit_arrays(x, a, y, control=0, shared_index=True)


def test_the_weights_make_the_arms_a_trial(shared):
    rng, study = np.random.default_rng(0), shared[1]._analysis.study
    arm = study.a.astype(int)
    propensities, shares = rng.dirichlet(np.ones(4), study.n), np.bincount(arm) / study.n
    mass = balancing_weights(study, propensities) * propensities[np.arange(study.n), arm] / shares[arm]
    np.testing.assert_allclose(mass, 1 / (shares**2 / propensities).sum(axis=1))  # a function of X alone


def test_the_descent_finds_the_direction_that_a_general_optimiser_does(shared):
    fit = CurveFit.along(shared[1]._analysis.estimate.shared.cleared.loss, np.array([0.8, 0.6, 0.0, 0.0]))

    def shortfall(direction):
        return -replace(fit, direction=direction / np.linalg.norm(direction)).gain

    found, converged = fit.descended()
    assert converged and shortfall(found.direction) < optimize.minimize(shortfall, fit.direction).fun + 0.05


def test_a_shared_index_is_the_rules_and_every_arms(shared):
    x, fit = shared
    table = inference.index(fit[2], level=0.99).table
    assert (table["conf_low"] <= BETA).all() and (table["conf_high"] >= BETA).all() and table["std_error"].max() < 0.1
    assert fit.coef.nunique(axis=1).eq(1).all() and fit.anchor == "x1"
    sideways = x + np.outer(x[:, 3], [fit.coef[1].iloc[1], -1, 0, 0])
    np.testing.assert_allclose(fit.predict(sideways), fit.predict(x), atol=1e-7)
    curve = inference.curve(fit[3], at=x[:5] @ fit.coef[3]).table
    np.testing.assert_allclose(curve["estimate"], fit[3].predict(x[:5]), atol=0.01)


def test_the_crossing_points_are_where_the_advice_changes(shared):
    fit, table = shared[1], inference.roots(shared[1], all_arms=True).table
    assert table["term"].tolist() == ["0 to 1", "1 to 2", "2 to 3"]
    assert (table["conf_low"] < [-1, 0, 1]).all() and (table["conf_high"] > [-1, 0, 1]).all()
    for shift, arms in ((-1e-3, [0, 1, 2]), (1e-3, [1, 2, 3])):
        assert fit.recommend(np.outer(table["estimate"] + shift, [1, 0, 0, 0])).tolist() == arms
    pd.testing.assert_frame_equal(fit.summary().crossings, table)


def test_the_value_among_the_arms_covers_the_best_rules(shared):
    row, best = inference.value(shared[1], all_arms=True).table.iloc[0], draw(doses, 200_000)[3].max(axis=1).mean()
    assert row["conf_low"] < best < row["conf_high"] < row["conf_low"] + 0.3


def test_every_theorem_takes_the_error_of_the_shared_index_from_all_the_rows(shared):
    fit = shared[1]
    for name in ("index", "curve", "roots", "value"):
        found = getattr(inference, name)(fit[1])
        assert len(found.influence) == 3000 > fit[1].nobs and found.terms
        np.testing.assert_allclose(
            np.sqrt((found.influence**2).sum(axis=0)) / 3000, found.table["std_error"], atol=1e-12
        )
    assert inference.robustness(fit[1]).table["joint_p_value"].min() > 0.01


@pytest.mark.slow
@pytest.mark.parametrize("resample", ["rows", "residuals"])
def test_the_bootstrap_refits_every_arm_and_agrees_with_the_sandwich(shared, resample):
    options = {"at": [-1.5, 1.5], "resample": resample}
    drawn, analytic = (inference.curve(shared[1][3], bootstrap=count, **options).table for count in (30, 0))
    np.testing.assert_allclose(drawn["std_error"], analytic["std_error"], rtol=0.4)


def test_one_plot_shows_the_best_arm_along_the_index(shared, tmp_path):
    shared[1].save(tmp_path / "rule.json")
    for rule in (shared[1], itrstat.load(tmp_path / "rule.json")):
        strip = sorted(rule.plot().texts[:-1], key=lambda text: text.get_position())  # the last is the caption
        assert [text.get_text() for text in strip] == ["0", "1", "2", "3"]


@pytest.mark.parametrize("method", ["efficient", "paper"])
@pytest.mark.parametrize("wrong", ["propensity", "baseline"])
def test_the_shared_index_is_doubly_robust(wrong, method):
    x, a, y, _ = draw(doses, 20_000, odds=lambda x: np.outer(x[:, 3] + x[:, 1], [0, 0.3, -0.3, 0.6]))
    hidden = 3 * np.sign(x[:, 1] * x[:, 2] * x[:, 3]) * (wrong == "baseline")  # which the ridge has no terms for
    options = {"propensity": "constant"} if wrong == "propensity" else {}
    fit = itrstat.fit_arrays(x, a, y + hidden, control=0, shared_index=True, method=method, **options)
    table = inference.index(fit[1]).table
    assert (np.abs(table["estimate"] - table["bias"] - BETA) <= 3 * table["std_error"]).all()
    assert table["std_error"].max() < 0.12


def test_the_evidence_chooses_the_structure():
    def own(x):
        return [x[:, 0], x[:, 1] ** 2 - 1]

    for effects, is_shared in ((doses, True), (own, False)):
        x, a, y, means = draw(effects)
        free_to_choose, forced = (itrstat.fit_arrays(x, a, y, control=0, shared_index=s) for s in (None, not is_shared))
        assert free_to_choose.summary().shared_index is is_shared
        assert regret(free_to_choose, x, means) < min(0.04, 0.8 * regret(forced, x, means))


def test_two_similar_arms_are_compared_directly_however_small_the_placebo():
    def similar(x):
        return [1.5 + x[:, 0] ** 2 + sign * 0.4 * x[:, 1] for sign in (1, -1)]

    x, a, y, means = draw(similar, odds=lambda x: np.log([0.04, 0.48, 0.48]))
    assert regret(itrstat.fit_arrays(x, a, y, control=0), x, means) < 0.015  # of 0.32 for one arm


def test_constant_odds_ratios_give_most_to_those_at_high_risk():
    rng, n = np.random.default_rng(0), 6000
    x, a = rng.normal(size=(n, 3)), rng.integers(0, 3, n)
    risks = expit(1.2 * x[:, :1] - 1.5 + np.log([1, 0.7, 0.4]))
    fit = itrstat.fit_arrays(x, a, rng.random(n) < risks[np.arange(n), a], control=0, maximize=False)
    assert fit.summary().follows_risk
    assert np.abs(fit.predict_outcomes(x) - risks).mean() < 0.015
    assert np.corrcoef(fit.predict(x)[:, 1], risks[:, 2] - risks[:, 0])[0, 1] > 0.95


def test_noise_is_not_taken_for_variation():
    for seed in range(6):
        x, a, y, _ = draw(lambda x: [np.full(len(x), 0.3)] * 3, 600, seed)
        assert itrstat.fit_arrays(x, a, y, control=0).predict(x).std(axis=0).max() < 0.15


def test_a_large_study_is_fitted_on_all_its_rows():
    """The effect is too weak for the sample on which the terms are first sought."""
    x, a, y, means = draw(lambda x: [0.05 * x[:, 0], -0.05 * x[:, 1]], 60_000)
    effects = itrstat.fit_arrays(x, a, y, control=0).predict(x)
    assert np.sqrt(np.mean((effects - (means[:, 1:] - means[:, :1])) ** 2)) < 0.025


def test_a_patients_interval_covers():
    covered = []
    for seed in range(4):
        x, a, y, means = draw(lambda x: [0.5 * x[:, 0], 0.4 * np.abs(x[:, 1])], 900, seed)
        table, truth = itrstat.fit_arrays(x, a, y, control=0)[2].predict(x, interval=True), means[:, 2] - means[:, 0]
        covered.append(np.mean((table["conf_low"] < truth) & (truth < table["conf_high"])))
        assert (table["conf_high"] - table["conf_low"]).median() < 1.0
    assert np.mean(covered) > 0.9
