"""The estimator's behaviour, as statistical claims."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import itrstat
from itrstat import inference, simulate
from itrstat._estimators import paper
from itrstat._estimators.index import curve
from itrstat._working import ridge

BETA = [1, 1, -1, 1]


def confounded(n=6000):
    rng = np.random.default_rng(1)
    x = rng.uniform(-1.7, 1.7, (n, 4))
    a = rng.random(n) < expit(0.85 * (x[:, 0] - x[:, 2]))
    return x, a, 2 * x[:, 0] - x[:, 1] + a * (x @ BETA + np.sin(x @ BETA)) + rng.normal(size=n)


@pytest.mark.parametrize("method", ["efficient", "paper"])
@pytest.mark.parametrize(
    ("propensity", "baseline"), [("logistic", "constant"), ("constant", "linear"), ("constant", "auto")]
)
def test_one_right_model_is_enough(method, propensity, baseline):
    table = inference.index(
        itrstat.fit_arrays(*confounded(), method=method, propensity=propensity, baseline=baseline)
    ).table
    assert ((table["estimate"] - BETA).abs() <= 3 * table["std_error"]).all()
    assert table["std_error"].max() < 0.15


def test_two_wrong_models_are_not():
    table = inference.index(itrstat.fit_arrays(*confounded(), propensity="constant", baseline="constant")).table
    assert ((table["estimate"] - BETA).abs() > 3 * table["std_error"]).any()


@pytest.mark.parametrize("kernel", ["epanechnikov", "quartic", "triweight"])
def test_a_u_shape_gives_both_roots(bowl, kernel):
    roots = inference.roots(itrstat.fit_arrays(*bowl, kernel=kernel)).table
    np.testing.assert_allclose(roots["estimate"], [-np.sqrt(2), np.sqrt(2)], atol=0.25)
    assert roots["treated_side"].tolist() == ["below", "above"]


@pytest.mark.parametrize("shape", [np.square, np.sin, np.negative])
def test_the_chosen_bandwidth_given_back_repeats_the_fit(shape):
    data = simulate.Design(beta=[1, 1], curve=shape).sample(600, seed=1)
    fit = itrstat.fit_arrays(*data, shared_index=True)
    assert fit.bandwidth == pytest.approx(fit.cv["bandwidth"][fit.cv["cv"].idxmin()])
    again = itrstat.fit_arrays(*data, bandwidth=fit.bandwidth)
    np.testing.assert_allclose(again.predict(data.X), fit.predict(data.X), atol=1e-9)


def test_stretched_windows_steady_the_tails_of_a_curve_that_levels_off(monkeypatch):
    design = simulate.Design(beta=[1, 1, 1], curve=lambda t: 0.7 * np.tanh(2 * t))
    tails = np.outer([-1.5, -1.2, 1.2, 1.5], np.ones(3))

    def error():
        fits = (itrstat.fit_arrays(*design.sample(2000, seed=seed)) for seed in range(15))
        return np.mean([(fit.predict(tails) - design.effect(tails)) ** 2 for fit in fits])

    stretched = error()
    monkeypatch.setattr(curve, "STRETCH_POWER", 0)
    assert stretched < 0.8 * error()


def test_the_papers_estimate_solves_the_papers_equation_and_gives_its_curve(line):
    fit = itrstat.fit_arrays(*line, method="paper")
    t, h1, h2 = fit.intermediates[["score", "H1", "H2"]].to_numpy().T
    gaps = t - t[:, None]
    kernel = np.maximum(1 - (gaps / (7.25 * t.std() * len(t) ** (-1 / 3))) ** 2, 0)
    centred = [line.X[i] - np.polyfit(gaps[i], line.X, 1, w=np.sqrt(kernel[i]))[1] for i in range(len(t))]
    terms = (h1 + (1 - h2) * (kernel @ h1) / np.maximum(kernel @ h2, 0.5))[:, None] * centred
    assert np.abs(terms.sum(axis=0) / np.sqrt((terms**2).sum(axis=0))).max() < 2e-3
    middle, final = np.abs(t) < 2, np.maximum(1 - (gaps / fit.bandwidth) ** 2, 0)
    np.testing.assert_allclose(fit.predict(line.X)[middle], (final[middle] @ h1) / (final[middle] @ h2), atol=0.01)
    assert fit.bandwidth == pytest.approx(fit.cv["bandwidth"][fit.cv["cv"].idxmin()])


def test_the_papers_equation_warns_on_a_u_shape_and_never_returns_its_start(bowl):
    with pytest.warns(itrstat.ItrstatWarning) as caught:
        fit = itrstat.fit_arrays(*bowl, method="paper", start=BETA, anchor="x1")
    assert any(w.category is itrstat.IdentificationWarning and "efficient" in str(w.message) for w in caught)
    assert np.abs(fit.coef - BETA).max() > 0.01


def test_a_solver_that_stops_short_says_so(line, monkeypatch):
    solve = paper.optimize.least_squares
    monkeypatch.setattr(paper.optimize, "least_squares", lambda *a, **k: solve(*a, **k | {"max_nfev": 2}))
    with pytest.warns(itrstat.ConvergenceWarning):
        fit = itrstat.fit_arrays(*line, method="paper", start=[1, 0, 0, 0])
    assert not fit.converged
    assert "ConvergenceWarning" in str(fit.summary())


@pytest.mark.parametrize("arm", [0, 1])
def test_a_level_seen_in_one_arm_is_named_and_does_not_capture_the_index(line, arm):
    rare = np.isin(np.arange(1000), np.flatnonzero(line.a == arm)[:2])
    with pytest.warns(itrstat.OverlapWarning) as caught:
        fit = itrstat.fit_arrays(np.column_stack([line.X, rare]), line.a, line.y)
    assert any("'x5' does not vary within one arm" in str(warning.message) for warning in caught)
    np.testing.assert_allclose(fit.coef[:4], BETA, atol=0.1)
    assert fit.summary().personalising_helps


def test_a_flat_effect_is_reported_as_undetermined(line):
    flat = line.X, line.a, line.y - line.a * (2 * line.X @ BETA - 3)
    with pytest.warns(itrstat.IdentificationWarning):
        assert "beside the rule" in itrstat.fit_arrays(*flat).coef.attrs["note"]
    with pytest.warns(itrstat.IdentificationWarning):
        fit = itrstat.fit_arrays(*flat, shared_index=True)
    summary = fit.summary()
    assert "to all patients" in summary.rule
    assert "should not be interpreted" in " ".join(summary.verdict)
    assert summary.roots.empty
    assert not summary.effect_varies
    assert not summary.personalising_helps


@pytest.mark.parametrize("method", ["efficient", "paper"])
def test_units_origins_and_row_order_change_nothing(line, method):
    order, scale = np.random.default_rng(0).permutation(1000), np.array([1e-6, 1, 1e9, 3])
    moved = (line.X + np.array([0, 1e6, 5, 0])) * scale
    plain = itrstat.fit_arrays(*line, method=method)
    wild = itrstat.fit_arrays(moved[order], line.a[order], 1e9 * line.y[order] + 1e12, method=method)
    np.testing.assert_allclose(wild.predict(moved) / 1e9, plain.predict(line.X), atol=1e-5)
    np.testing.assert_allclose(wild.tidy()["std_error"] * scale / scale[0], plain.tidy()["std_error"], atol=1e-5)


def test_weights_act_as_repeated_rows_and_zero_as_none(line):
    counts = np.random.default_rng(0).integers(0, 4, 1000)
    options = {"method": "paper", "bandwidth": 1.0}
    weighted = itrstat.fit_arrays(*line, weights=counts * 7.5, **options)
    repeated = itrstat.fit_arrays(*(np.repeat(part, counts, axis=0) for part in line), **options)
    assert weighted.nobs == (counts > 0).sum()
    for result in (inference.propensity, inference.baseline):
        np.testing.assert_allclose(result(weighted).table["estimate"], result(repeated).table["estimate"], atol=1e-8)
    assert inference.value(weighted).table["estimate"][0] == pytest.approx(
        inference.value(repeated).table["estimate"][0], abs=0.01
    )


def test_weights_choose_the_population(line):
    other = line.y + line.a * 4 * line.X[:, 1] * -1
    stacked = np.vstack([line.X] * 2), np.tile(line.a, 2), np.r_[line.y, other]
    fit = itrstat.fit_arrays(*stacked, weights=np.repeat([1e-3, 1], 1000))
    np.testing.assert_allclose(fit.coef, [1, -1, -1, 1], atol=0.1)


def test_copies_within_a_cluster_add_no_information(line):
    single = itrstat.fit_arrays(*line, baseline="linear")
    copies = itrstat.fit_arrays(
        *(np.repeat(part, 4, axis=0) for part in line), baseline="linear", cluster=np.repeat(range(1000), 4)
    )
    for result in (inference.index, inference.value, inference.held_out_value):
        np.testing.assert_allclose(result(copies).table["std_error"], result(single).table["std_error"], rtol=0.15)
    folds = inference.held_out_value(copies).terms["fold"].reshape(-1, 4)
    assert (folds == folds[:, :1]).all()


def test_minimising_mirrors_maximising(bowl):
    up, down = itrstat.fit_arrays(*bowl, cost=1), itrstat.fit_arrays(bowl.X, bowl.a, -bowl.y, maximize=False, cost=1)
    np.testing.assert_array_equal(down.recommend(bowl.X), up.recommend(bowl.X))
    np.testing.assert_array_equal(up.recommend(bowl.X), up.predict(bowl.X) > 1)
    np.testing.assert_allclose(inference.roots(down).table["estimate"], [-np.sqrt(3), np.sqrt(3)], atol=0.25)
    gains = [inference.held_out_value(fit).table["estimate"] for fit in (up, down)]
    np.testing.assert_allclose(gains[1], gains[0] * [-1, -1, -1, 1, 1], atol=1e-6)


@pytest.mark.slow
def test_a_large_fit_is_the_same_on_any_number_of_threads(monkeypatch):
    monkeypatch.setattr(ridge, "TRAINING_ROWS", 30_000)
    data, tables = itrstat.simulate.design(6).sample(70_000), []
    for threads in ("1", "2"):
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        fit = itrstat.fit_arrays(*data)
        tables.append(pd.concat([result(fit).table for result in (inference.index, inference.roots, inference.value)]))
    pd.testing.assert_frame_equal(*tables, check_exact=True)
    np.testing.assert_allclose(fit.coef, BETA, atol=0.02)


def test_ties_that_differ_by_rounding_leave_the_curves_slope_finite(line):
    moments, rng = itrstat.fit_arrays(*line)._analysis.estimate.curve.moments, np.random.default_rng(0)
    n = len(line.y)
    t = rng.integers(1, 6, n) + rng.integers(0, 4, n) * 1e-15
    found = curve.fit_curve(t, moments, "epanechnikov", None, np.zeros(n))
    assert np.diff(found.grid).min() > 1e-6
    assert np.isfinite(found.slopes).all()


@pytest.mark.filterwarnings("ignore::itrstat.IdentificationWarning")
@pytest.mark.parametrize("method", ["efficient", "paper"])
@pytest.mark.parametrize("shape", [np.square, np.sin, np.negative])
def test_cv_on_runs_of_many_rows_is_that_on_single_ones(shape, method, monkeypatch):
    data = simulate.Design(beta=[1, 1], curve=shape).sample(20_000)
    thorough = itrstat.fit_arrays(*data, method=method).cv["cv"]
    for name, value in {"MANY_ROWS": 10_000, "RUNS": 4000, "END_ROWS": 200}.items():
        monkeypatch.setattr(curve, name, value)
    quick = itrstat.fit_arrays(*data, method=method).cv["cv"]
    assert not quick.equals(thorough)
    np.testing.assert_allclose(quick, thorough, rtol=1e-3)
    assert thorough[quick.idxmin()] < thorough.min() * (1 + 2e-4)
