"""A few rows must not steer the rule, and must still count in the value."""

import numpy as np
import pandas as pd
import pytest

import itrstat
from itrstat import inference, simulate
from itrstat._working.outliers import winsorised

pytestmark = pytest.mark.filterwarnings("ignore::itrstat.ExtrapolationWarning", "ignore::itrstat.IdentificationWarning")
METHODS = pytest.mark.parametrize("method", ["efficient", "flexible"])


@pytest.fixture
def clean():
    rng = np.random.default_rng(0)
    x, a = rng.normal(3, 1, size=(800, 4)), rng.random(800) < 0.5
    return x, a, x[:, 2] + a * (x[:, 0] - x[:, 1]) + rng.normal(size=800)


def distance(fit, other, x):
    return np.sqrt(np.mean((fit.predict(x) - other.predict(x[:, :4])) ** 2))


@METHODS
@pytest.mark.parametrize("size", [150, -1e9])
def test_a_wild_outcome_leaves_the_rule_and_stays_in_the_value(clean, size, method):
    x, a, y = clean
    row = np.argmax(a)
    fit = itrstat.fit_arrays(x, a, y + size * (np.arange(800) == row), method=method, propensity=0.5)
    assert distance(fit, itrstat.fit_arrays(*clean, method=method, propensity=0.5), x) < 0.15
    assert fit.intermediates["dr_treated"][row] == pytest.approx(2 * size, rel=0.1)
    assert "Outlying outcomes (1) were winsorised" in " ".join(fit.summary().about)


@METHODS
def test_a_wild_covariate_leaves_the_rule(clean, method):
    x, a, y = clean
    typed = x.copy()
    typed[7, 0] *= 100
    fit = itrstat.fit_arrays(typed, a, y, method=method)
    assert distance(fit, itrstat.fit_arrays(*clean, method=method), x) < 0.15
    np.testing.assert_allclose(fit.intermediates["effect"], fit.predict(typed), atol=1e-9)


@pytest.mark.parametrize("level", ["a", "z"], ids=["reference", "other"])
def test_a_tiny_level_stays_out_of_the_score(clean, level):
    x, a, y = clean
    rare = np.isin(np.arange(800), [*np.flatnonzero(a)[:2], *np.flatnonzero(~a)[:2]])
    data = pd.DataFrame(x, columns=list("pqrs")).assign(
        a=a, y=y + 8 * rare * a, site=np.where(rare, level, ["m", "n"] * 400)
    )
    fit = itrstat.fit("y ~ .", data, treatment="a")
    assert np.abs(fit.predict(data) - (x[:, 0] - x[:, 1]))[rare].max() < 1  # and not 8
    assert "Left out of the rule" in " ".join(fit.summary().about)


def test_even_heavy_tails_cost_little():
    def error(noise):
        errors = []
        for seed in range(10):
            rng = np.random.default_rng(seed)
            x, a = rng.normal(size=(800, 4)), rng.random(800) < 0.5
            fit = itrstat.fit_arrays(x, a, a * x.sum(axis=1) + noise(rng))
            errors.append(np.mean((fit.predict(x) - x.sum(axis=1)) ** 2))
        return np.mean(errors)

    assert error(lambda rng: rng.standard_t(2.2, 800)) < 3 * error(
        lambda rng: rng.normal(size=800)
    )  # the variance is 11


def test_a_skewed_outcomes_mean_is_still_the_target():
    rng = np.random.default_rng(0)
    x, a = rng.normal(size=(20_000, 2)), rng.random(20_000) < 0.5
    y = np.exp(rng.normal(size=20_000) * np.where(a, 1.2, 0.6))  # the medians are equal
    assert itrstat.fit_arrays(x, a, y).predict(x).mean() == pytest.approx(np.exp(0.72) - np.exp(0.18), abs=0.08)


def test_clean_columns_and_rare_events_are_left_alone():
    rng = np.random.default_rng(0)
    for values in (rng.normal(size=500), rng.exponential(size=5000), 1.0 * (np.arange(500) < 3)):
        assert winsorised(values) is values


@METHODS
def test_a_risk_difference_stays_within_one(method, tmp_path):
    rng = np.random.default_rng(0)
    x, a = rng.normal(size=(300, 2)), rng.random(300) < 0.5
    fit = itrstat.fit_arrays(x, a, (2 * a - 1) * x[:, 0] + 0.3 * rng.normal(size=300) > 0, method=method)
    assert 0.9 < np.abs(fit.predict(3 * x)).max() <= 1
    if method == "efficient":
        fit.save(tmp_path / "rule.json")
        for table in (itrstat.load(tmp_path / "rule.json").predict(3 * x, interval=True), inference.curve(fit).table):
            assert table.filter(regex="_low|_high").abs().max(axis=None) == 1


def test_a_curve_that_levels_off_rarely_gains_a_root():
    design = simulate.Design(beta=[1, 1, 1], curve=lambda t: 2 / (1 + np.exp(-2 * t)) + 0.25)
    assert sum(len(inference.roots(itrstat.fit_arrays(*design.sample(1000, seed=s))).table) > 0 for s in range(20)) <= 4


def test_a_true_extreme_on_a_steep_curve_stays_in_the_curve():
    design = itrstat.simulate.design(3)
    x, a, y = design.sample()
    x[0], a[0] = [2.2, 2.2, -2.2, 2.2], 1
    y[0] = design.baseline(x[:1])[0] + design.effect(x[:1])[0]
    fit = itrstat.fit_arrays(x, a, y, **design.cases["III"])
    rows, estimate = fit.intermediates, fit._analysis.estimate
    assert "Outlying outcomes" in " ".join(estimate.remarks)
    h1 = fit._analysis.prepared.as_given(estimate.curve.moments.h1 / estimate.curve.moments.scale)
    assert h1[0] == pytest.approx(rows["H1"][0])


def test_a_value_that_ten_rows_share_is_a_group_however_rare():
    marker = 1.0 * (np.arange(5000) < 10)
    assert winsorised(marker + np.random.default_rng(0).normal(0, 1e-3, 5000) * (marker == 0)).max() == 1


@pytest.mark.filterwarnings("ignore::itrstat.ItrstatWarning")
@pytest.mark.parametrize("term", ["marker", "I(1 - marker)", "C(marker, contr.treatment(1))", "I(2.5 * marker)"])
@pytest.mark.parametrize("carriers", [12, 40])
def test_the_harmed_carriers_of_a_rare_marker_are_not_treated(term, carriers):
    rng, n = np.random.default_rng(0), 5000
    data = pd.DataFrame({"x": rng.normal(size=n), "marker": 1 * (np.arange(n) < carriers), "a": np.arange(n) % 2})
    data["y"] = data["x"] + data["a"] * (0.3 - 5.3 * data["marker"]) + rng.normal(size=n)
    treated = itrstat.fit(f"y ~ x + {term}", data, treatment="a").recommend(data)
    assert not treated[:carriers].any() and treated[carriers:].mean() > 0.9
