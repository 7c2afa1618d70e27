"""A patient's interval and the plot's band belong to the estimate."""

import numpy as np
import pandas as pd
import pytest

import itrstat
from itrstat._rule.posterior_bands import positive_fit

pytestmark = pytest.mark.filterwarnings("ignore::itrstat.ItrstatWarning")


def weak_study(seed, sd=0.15, n=600):
    rng = np.random.default_rng(seed)
    x, a = rng.normal(size=(n, 5)), rng.integers(0, 2, n)
    return x, a, x[:, 1] + a * (0.2 + sd * x[:, 0]) + rng.normal(size=n)


@pytest.mark.filterwarnings("ignore:.*link function")
def test_the_positive_fit_is_a_gamma_model():
    sm = pytest.importorskip("statsmodels.api")
    rng = np.random.default_rng(0)
    features = rng.exponential(size=(500, 3)) ** 2 + 0.1
    target = features @ [1, 2, 3] * rng.gamma(20, 1 / 20, 500)
    expected = sm.GLM(target, features, sm.families.Gamma(sm.families.links.Identity())).fit().params
    np.testing.assert_allclose(positive_fit(features, target, np.ones(3)), expected, rtol=0.01)


def test_on_weak_evidence_intervals_hold_their_estimate_and_the_truth_and_are_narrower():
    covered, ratios = [], []
    for x, a, y in map(weak_study, range(12)):
        table = itrstat.fit_arrays(x, a, y).predict(x, interval=True)
        np.testing.assert_allclose(table["conf_low"] + table["conf_high"], 2 * table["estimate"], atol=1e-12)
        covered.append(pd.Series(0.2 + 0.15 * x[:, 0]).between(table["conf_low"], table["conf_high"]).mean())
        searched = itrstat.fit_arrays(x, a, y, shrink=False).predict(x, interval=True)
        assert searched["estimate"].between(searched["conf_low"], searched["conf_high"]).all()
        ratios.append(table["std_error"].median() / searched["std_error"].median())
    assert np.mean(covered) > 0.88
    assert np.mean(ratios) < 0.9


def test_on_clear_evidence_they_are_those_of_the_searched_index(bowl):
    tables = [itrstat.fit_arrays(*bowl, shrink=shrink).predict(bowl.X, interval=True) for shrink in (True, False)]
    pd.testing.assert_frame_equal(*tables)


@pytest.mark.parametrize("method", ["efficient", pytest.param("flexible", marks=pytest.mark.slow)])
def test_intervals_follow_the_units_and_the_level_and_are_saved(method, tmp_path):
    x, a, y = weak_study(1)
    fit = itrstat.fit_arrays(x, a, y, method=method)
    table, narrow = fit.predict(x, interval=True), fit.predict(x, interval=True, level=0.5)
    rescaled = itrstat.fit_arrays(8 * x, a, 1024 * y, method=method).predict(8 * x, interval=True)
    np.testing.assert_allclose(rescaled / 1024, table, atol=1e-3)
    np.testing.assert_allclose(narrow["conf_high"] - table["estimate"], 0.675 * table["std_error"], rtol=1e-3)
    fit.save(tmp_path / "rule.json")
    pd.testing.assert_frame_equal(itrstat.load(tmp_path / "rule.json").predict(x, interval=True), table)


def test_an_effect_that_follows_risk_has_intervals_that_widen_with_it(by_risk, fit_by_risk):
    table = fit_by_risk().predict(by_risk, interval=True)
    assert (-by_risk["benefit"]).between(table["conf_low"], table["conf_high"]).mean() > 0.9
    low, high = table["std_error"].groupby(by_risk["risk"] > 0.15).median()
    assert high > 1.5 * low


def test_the_band_stays_in_the_chart_and_holds_the_line():
    ax = itrstat.fit_arrays(*weak_study(2)).plot()
    along, effect = ax.lines[0].get_data()
    outline = next(one for one in ax.collections if "interval" in one.get_label()).get_paths()[0]
    seen = (ax.get_xlim()[0] < outline.vertices[:, 0]) & (outline.vertices[:, 0] < ax.get_xlim()[1])
    assert ax.get_ylim()[0] < outline.vertices[seen, 1].min() and outline.vertices[seen, 1].max() < ax.get_ylim()[1]
    assert outline.contains_points(np.column_stack([along, effect])[1:-1]).all()


@pytest.mark.parametrize("options", [{}, {"shrink": False}, {"method": "paper"}])
def test_an_index_with_few_values_is_drawn_as_those_points(options):
    x, a, y = weak_study(3)
    flags = 1.0 * (x[:, :2] > 0)
    fit = itrstat.fit_arrays(flags, a, y + a * (flags @ [1, 0.5]), **options)
    line, table = fit.plot().lines[0], fit.predict(flags, interval=True)
    assert line.get_linestyle() == "None"
    groups = flags @ [1, 2] if options else flags[:, 0]  # an index has a point for each value, and a covariate too
    means = [fit.predict(flags)[groups == one].mean() for one in np.unique(groups)]
    np.testing.assert_allclose(np.unique(np.round(line.get_ydata(), 9)), np.unique(np.round(means, 9)), atol=1e-5)
    assert (table["conf_high"] - table["conf_low"]).between(0.1, 5).all()
