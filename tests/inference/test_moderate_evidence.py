"""Intervals and tests where the evidence is moderate, or the model only roughly true."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import itrstat
from itrstat import inference, simulate
from itrstat._inference.wald import ratio_bounds
from itrstat._working.arm_means import flexible_means

pytestmark = pytest.mark.filterwarnings("ignore::itrstat.IdentificationWarning", "ignore::itrstat.DiscreteIndexWarning")


def study(effect, n=600, seed=0, p=3):
    rng = np.random.default_rng(seed)
    x, a = rng.normal(size=(n, p)), rng.random(n) < 0.5
    return x, a, x[:, 0] + a * effect(x) + rng.normal(size=n)


def test_fiellers_bounds_are_where_the_test_of_the_ratio_turns():
    top, bottom, covariance = 3.0, 2.0, np.array([[0.5, -0.2], [-0.2, 0.3]])
    gradient = np.array([1, -top / bottom]) / bottom
    moments = gradient @ covariance @ gradient, gradient @ covariance[1] / bottom, covariance[1, 1] / bottom**2
    for bound in ratio_bounds(np.array([top / bottom]), *moments, 1.96):
        contrast = np.array([1, -bound.item()])
        assert abs(contrast @ [top, bottom]) == pytest.approx(1.96 * np.sqrt(contrast @ covariance @ contrast))
    assert np.ravel(ratio_bounds(np.array([top / bottom]), *moments, 4.0)).tolist() == [-np.inf, np.inf]


def test_an_anchor_that_may_play_no_part_leaves_the_intervals_unbounded_also_when_saved(tmp_path):
    fit = itrstat.fit_arrays(*study(lambda x: 2 * x[:, 1]), anchor="x1")
    for result in (inference.index(fit), inference.roots(fit)):
        assert result.table.iloc[-1][["conf_low", "conf_high"]].tolist() == [-np.inf, np.inf]
        assert "unbounded" in str(result)
        assert result.plot().has_data()
    assert np.isnan(fit.tidy()["p_value"][0])
    fit.save(tmp_path / "rule.json")
    pd.testing.assert_frame_equal(itrstat.load(tmp_path / "rule.json").tidy(), fit.tidy())


def test_the_scores_outcome_models_leave_each_fold_out_and_their_influence_is_their_derivative(monkeypatch):
    monkeypatch.setattr("itrstat._working.arm_means.PENALTIES", np.array([0.05]))
    analysis = itrstat.fit_arrays(*study(lambda x: x[:, 1] ** 2))._analysis
    data, folds = analysis.estimate.study, analysis.folds
    before, after = (
        flexible_means(replace(data, y=data.y + bump * (np.arange(600) == 5)), folds, np.zeros(600)) for bump in (0, 1)
    )
    change, sensitivity = after.fitted - before.fitted, np.random.default_rng(0).normal(size=(600, 2, 1))
    assert np.abs(change[folds == folds[5]]).max() < 1e-9 < np.abs(change).max()
    assert before.influence(sensitivity)[5, 0] / before.residual[5] == pytest.approx(
        (change * sensitivity[..., 0]).sum()
    )


def test_scores_favour_no_method_under_two_indices_and_a_wrong_propensity():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(6000, 3))
    a, effect = rng.random(6000) < 0.15 + 0.7 * expit(1.5 * (x[:, 1] ** 2 - 1)), 1.5 * x[:, 0] + x[:, 1] ** 2 - 1
    y = a * effect + rng.normal(size=6000)
    ours, papers = (
        inference.held_out_value(itrstat.fit_arrays(x, a, y, method=m, propensity="logistic"), rule=effect > 0).table
        for m in ("efficient", "paper")
    )
    pd.testing.assert_frame_equal(ours, papers)
    assert abs(ours["estimate"][0] - np.maximum(effect, 0).mean()) < 2 * ours["std_error"][0]


@pytest.mark.parametrize("seed", range(3))
def test_a_wave_along_many_covariates_is_found_by_the_searched_index(seed):
    """No family of one, two or three covariates has any evidence for it."""
    fit = itrstat.fit_arrays(*study(lambda x: np.cos(0.9 * x @ ([1, -1] * 4)), 1000, seed, 8))
    assert inference.heterogeneity(fit).table["p_value"].item() < 0.001


@pytest.mark.parametrize("curve", [lambda t: 1.5 * t, np.square], ids=["line", "bowl"])
def test_ten_clusters_can_show_that_the_effect_varies(curve):
    x, a, y = study(lambda x: curve(x[:, 1]), n=400)
    cluster = np.arange(400) // 40
    fit = itrstat.fit_arrays(x, a, y + np.sin(cluster), cluster=cluster)
    assert inference.heterogeneity(fit).table["p_value"].item() < 0.05


@pytest.mark.parametrize("seed", range(6))
def test_the_verdict_agrees_with_its_tables(seed):
    summary = itrstat.fit_arrays(*study(lambda x: 0.1 * seed * x[:, 1], seed=seed)).summary()
    gains = summary.held_out[3:]
    assert summary.personalising_helps == (gains["estimate"] > 1.645 * gains["std_error"]).all()  # one-sided
    assert summary.effect_varies == (summary.tests["p_value"][0] < 0.05) >= summary.personalising_helps
    assert summary.verdict[1].startswith("Yes") == summary.personalising_helps == ("is confirmed" in summary.advice)


def test_an_interval_of_no_width_is_explained():
    fit = itrstat.fit_arrays(*study(lambda x: 3))
    assert fit.summary().held_out["std_error"][3] == 0
    assert "gives treatment = True to every patient" in fit.summary().verdict[1]
    assert "0 (the same strategy)" in str(fit.summary())
    assert "gain_over_all is exactly 0" in " ".join(inference.held_out_value(fit).notes)


def test_a_patients_interval_says_what_it_is_for_when_one_score_is_in_doubt(tmp_path):
    x, a, y = study(lambda x: 2 * x[:, 0] + x[:, 1] ** 2)
    fit = itrstat.fit_arrays(x, a, y, scale="absolute")
    fit.save(tmp_path / "rule.json")
    assert "mean effect at that index" in " ".join(fit.summary().verdict)
    for rule in (fit, itrstat.load(tmp_path / "rule.json")):
        with pytest.warns(itrstat.ItrstatWarning, match="mean effect at that index"):
            rule.predict(x[:2], interval=True)


@pytest.mark.parametrize("budget", [0.1, 0.35, 0.8])
def test_a_budget_is_spent_among_tied_patients_whatever_their_order(budget):
    x, a, y = study(lambda x: 2 + (x[:, 0] > 0))
    data = pd.DataFrame({"p": x[:, 0] > 0, "q": x[:, 1] > 0, "a": a, "y": y})
    fit, shuffled = itrstat.fit("y ~ p + q", data, treatment="a"), data.sample(frac=1, random_state=0)
    treat, effect = fit.recommend(data, budget=budget), fit.predict(data)
    assert budget - 0.01 < treat.mean() <= budget
    assert effect[treat].min() >= effect[~treat].max() - 1e-9
    pd.testing.assert_series_equal(fit.recommend(shuffled, budget=budget).sort_index(), treat)
    row = inference.budget(fit, at=budget).table.iloc[0]
    assert row["share_treated"] == pytest.approx(treat.mean())
    assert row["held_out_share"] == pytest.approx(budget, abs=0.05)


def test_the_papers_closed_form_biases_match_the_formula():
    # With a right propensity and a standard normal score, g' / g = -t. The kernel's second moment is 1/5.
    x, a, y = simulate.Design(beta=[1], curve=lambda t: t**2 + t - 0.75, noise_sd=0.05).sample(200_000)
    fit, t = itrstat.fit_arrays(x, a, y, method="paper", bandwidth=0.5), np.array([-1.5, -0.5, 0.5])
    expected = 0.5**2 / 5 * (1 - t * (2 * t + 1))
    np.testing.assert_allclose(inference.curve(fit, at=t).table["leading_bias"], expected, atol=0.012)
    roots = inference.roots(fit)
    np.testing.assert_allclose(roots.table["leading_bias"], -expected[::2] / (2 * t[::2] + 1), atol=0.012)
    np.testing.assert_allclose(roots.terms["leading_bias"], roots.table["estimate"] - t[::2], atol=0.012)
