"""The theorems' terms against numerical derivatives of what they stand for, and the results' form."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit

import itrstat
from itrstat import inference
from itrstat._numerics.smoothing import Smoother
from itrstat._working.moments import Moments
from itrstat._working.parametric import central_differences

COLUMNS = ["term", "estimate", "std_error", "conf_low", "conf_high"]


@pytest.fixture(scope="module")
def misspecified():
    """Both models are wrong, so that no term vanishes."""
    rng, n = np.random.default_rng(0), 20_000
    x = rng.uniform(-1.7, 1.7, (n, 3))
    a = rng.random(n) < expit(0.7 * x[:, 1] - 0.5 * x[:, 0] ** 2 + 0.5)
    y = x[:, 1] + x[:, 0] ** 2 + a * (2 * x @ [1, 1, -1]) + 0.3 * rng.normal(size=n)
    fit = itrstat.fit_arrays(x, a, y, method="paper", propensity="~ x3", baseline="~ x3", bandwidth=0.3)
    gamma, alpha = (result(fit).table["estimate"].to_numpy() for result in (inference.propensity, inference.baseline))

    def models(gamma=gamma, alpha=alpha):
        x3 = fit._analysis.study.x[:, 2]
        return expit(gamma[0] + gamma[1] * x3), alpha[0] + alpha[1] * x3

    return fit, models, gamma, alpha


def derivative(function, at, step=1e-5):
    return central_differences(lambda p: np.atleast_1d(function(p)), at, np.full(len(at), step))


def test_theorem_1s_terms_are_the_equations_derivatives(misspecified):
    fit, models, gamma, alpha = misspecified
    estimate, result = fit._analysis.estimate, inference.index(fit)
    study, terms, backward = estimate.study, result.terms, estimate.whitening.backward

    def equation(beta=estimate.coef[1:], **parameters):
        direction = backward @ np.r_[1, beta]
        changed = replace(estimate.equation, moments=Moments.of(study, *models(**parameters), study.weights))
        return changed.value(direction / np.linalg.norm(direction)) @ backward[:, 1:] / study.n

    np.testing.assert_allclose(terms["B_gamma"], derivative(lambda g: equation(gamma=g), gamma), rtol=1e-4, atol=1e-7)
    np.testing.assert_allclose(terms["B_alpha"], derivative(lambda a: equation(alpha=a), alpha), rtol=1e-4, atol=1e-7)
    np.testing.assert_allclose(terms["B"], derivative(equation, estimate.coef[1:], 0.02), rtol=0.03)
    bread = np.linalg.inv(terms["B"])
    np.testing.assert_allclose(result.covariance.iloc[1:, 1:], bread @ terms["V1"] @ bread.T / study.n, rtol=1e-6)


def test_theorem_3s_terms_are_the_values_derivatives(misspecified):
    fit, models, gamma, alpha = misspecified
    estimate, result = fit._analysis.estimate, inference.value(fit)
    study, treat, terms = estimate.study, estimate.fitted > 0, result.terms

    def value(beta=estimate.coef[1:], **parameters):
        pi, mu = models(**parameters)
        moments = Moments.of(study, pi, mu, study.weights)
        q = Smoother(study.x @ np.r_[1, beta], "epanechnikov").fit(moments.h2, moments.h1, 0.3, 0)
        followed = (study.a == treat) * study.y / np.where(treat, pi, 1 - pi)
        return np.mean(followed + (pi - study.a) * np.where(treat, (mu + q) / pi, -mu / (1 - pi)))

    assert result.table["estimate"][0] == pytest.approx(value(), abs=1e-3)
    np.testing.assert_allclose(terms["U_gamma"], derivative(lambda g: value(gamma=g), gamma)[0], rtol=0.05, atol=0.003)
    np.testing.assert_allclose(terms["U_alpha"], derivative(lambda a: value(alpha=a), alpha)[0], rtol=0.05, atol=0.003)
    np.testing.assert_allclose(terms["U_beta"], derivative(value, estimate.coef[1:], 0.02)[0], rtol=0.15, atol=0.01)
    assert np.sqrt(terms["sigma2"] / study.n) == pytest.approx(result.table["std_error"][0])


def test_a_roots_error_is_the_curves_over_its_slope_and_includes_betas(bowl):
    near, far = (itrstat.fit_arrays(bowl.X + shift, bowl.a, bowl.y) for shift in (0, [0, 30, 0, 0]))
    roots = inference.roots(near)
    curve = inference.curve(near, at=roots.table["estimate"]).table
    np.testing.assert_allclose(curve["estimate"], 0, atol=1e-9)
    np.testing.assert_allclose(roots.table["std_error"], curve["std_error"] / np.abs(roots.terms["slope"]))
    np.testing.assert_allclose(inference.roots(far).table["std_error"], 30 * near.tidy()["std_error"][1], rtol=0.15)


@pytest.mark.parametrize("method", ["efficient", "paper"])
@pytest.mark.parametrize("name", sorted(set(inference.__all__) - {"Result", "frontier", "modifiers", "tipping_point"}))
def test_every_result_has_the_table_prints_and_plots(line, name, method):
    import matplotlib.pyplot as plt

    fit = itrstat.fit_arrays(*line, method=method)
    result, narrow = getattr(inference, name)(fit), getattr(inference, name)(fit, level=0.5).table
    table = result.table
    assert table.columns[:5].tolist() == COLUMNS
    assert np.isfinite(table[table["term"] != fit.anchor].select_dtypes("number")).all(axis=None)
    assert np.isfinite(table.select_dtypes("number").drop(columns="p_value", errors="ignore")).all(axis=None)
    assert (narrow["conf_high"] - narrow["conf_low"]).sum() < 0.5 * (table["conf_high"] - table["conf_low"]).sum()
    assert result.title in str(result)
    assert "<table" in result._repr_html_()
    assert np.ravel(result.plot())[0].has_data()
    plt.close("all")
    with pytest.raises(itrstat.InputError, match="level"):
        getattr(inference, name)(fit, level=95)


def test_the_simultaneous_band_holds_the_pointwise_one_and_the_truth(bowl):
    table = inference.curve(itrstat.fit_arrays(*bowl)).table
    assert ((table["band_low"] < table["conf_low"]) & (table["conf_high"] < table["band_high"])).all()
    assert (table["score"] ** 2 - 2).between(table["band_low"], table["band_high"]).all()


def test_robustness_points_at_the_wrong_model():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(10_000, 3))
    a = rng.random(10_000) < expit(0.8 * x[:, 1])
    fit = itrstat.fit_arrays(x, a, 2 * x[:, 1] + a * x.sum(axis=1) + rng.normal(size=10_000), baseline="constant")
    joint = inference.robustness(fit).table.groupby("refit")["joint_p_value"].first()
    assert joint["baseline_only"] < 1e-4
    assert joint["propensity_only"] > 0.05


@pytest.mark.slow
def test_the_bootstrap_agrees_with_the_theory_on_any_number_of_workers(line):
    fit = itrstat.fit_arrays(*(part[:400] for part in line))
    for result in (inference.index, inference.value, inference.roots, inference.propensity):
        ratio = result(fit, bootstrap=50).table["std_error"].mean() / result(fit).table["std_error"].mean()
        assert 0.65 < ratio < 1.5
    one, two = (inference.curve(fit, at=[-1, 0, 1], bootstrap=50, resample="residuals", n_jobs=jobs) for jobs in (1, 2))
    np.testing.assert_array_equal(one.draws, two.draws)
    np.testing.assert_allclose(one.table["std_error"], inference.curve(fit, at=[-1, 0, 1]).table["std_error"], rtol=0.4)
