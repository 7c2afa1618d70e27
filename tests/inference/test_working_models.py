"""Propositions 2 and 3 against statsmodels."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import expit

import itrstat
from itrstat import inference


def assert_matches(result, oracle):
    np.testing.assert_allclose(result.table["estimate"], oracle.params, rtol=1e-6, atol=1e-8)
    np.testing.assert_allclose(result.covariance, oracle.cov_params(), rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("method", ["efficient", "paper"])
def test_the_sandwiches_match(line, method):
    x = line.X * [1, 10, 0.1, 1] + [0, 50, 0, -3]
    fit, design, untreated = (
        itrstat.fit_arrays(x, line.a, line.y, baseline="linear", method=method),
        sm.add_constant(x),
        line.a == 0,
    )
    assert_matches(inference.propensity(fit), sm.Logit(line.a, design).fit(cov_type="HC0", disp=0))
    assert_matches(inference.baseline(fit), sm.OLS(line.y[untreated], design[untreated]).fit(cov_type="HC0"))


def test_weights_and_clusters_match(line):
    weights, cluster, untreated = np.linspace(0.5, 3, 1000), np.arange(1000) // 20, line.a == 0
    result = inference.baseline(itrstat.fit_arrays(*line, baseline="linear", weights=weights, cluster=cluster))
    model = sm.WLS(line.y[untreated], sm.add_constant(line.X)[untreated], weights[untreated])
    oracle = model.fit(cov_type="cluster", cov_kwds={"groups": cluster[untreated], "use_correction": False})
    np.testing.assert_allclose(result.covariance, oracle.cov_params() * 50 / 49, rtol=1e-6)


def test_formulas_may_use_confounders_outside_the_index(trial):
    fit = itrstat.fit("y ~ age + weight", trial, treatment="arm", propensity="~ site", baseline="~ np.log(age) + site")
    assert_matches(inference.propensity(fit), sm.Logit.from_formula("arm ~ site", trial).fit(cov_type="HC0", disp=0))
    assert inference.baseline(fit).table["term"].tolist() == ["Intercept", "np.log(age)", "site[T.b]", "site[T.c]"]
    adjusted = itrstat.fit("y ~ age + weight", trial, treatment="arm", confounders="~ site + age")
    assert inference.propensity(adjusted).table["term"].tolist()[1:] == ["age", "weight", "site[T.b]", "site[T.c]"]


def test_parametric_models_match_glms(line):
    def linear(x, parameters):
        return parameters[0] + x @ parameters[1:]

    y, untreated, design = (
        np.exp(0.3 * line.y - 0.6 * line.a * line.X.sum(axis=1)),
        line.a == 0,
        sm.add_constant(line.X),
    )
    fit = itrstat.fit_arrays(
        line.X,
        line.a,
        y,
        propensity=itrstat.ParametricModel(lambda x, g: expit(linear(x, g)), np.zeros(5)),
        baseline=itrstat.ParametricModel(
            lambda x, a: np.exp(linear(x, a)), np.zeros(5), weights=lambda x, a: np.exp(-linear(x, a))
        ),
    )
    logit = sm.Logit(line.a, design).fit(cov_type="HC0", disp=0)
    poisson = sm.GLM(y[untreated], design[untreated], sm.families.Poisson()).fit(cov_type="HC0", tol=1e-12)
    for result, oracle in ((inference.propensity(fit), logit), (inference.baseline(fit), poisson)):
        np.testing.assert_allclose(result.table["estimate"], oracle.params, atol=1e-6)
        np.testing.assert_allclose(result.table["std_error"], oracle.bse, rtol=1e-4)


def test_a_known_model_has_no_coefficients_and_the_automatic_one_a_linear_summary(line):
    fit = itrstat.fit_arrays(*line, propensity=0.5)
    assert inference.propensity(fit).table.empty
    np.testing.assert_allclose(inference.baseline(fit).table["estimate"], [1, 1, -1, 1, 1], atol=0.1)
