import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import SurvfuncRight

import itrstat
from itrstat import inference
from itrstat._working.hazards import cox_coefficients, fit_hazard, ridge_evidence

pytestmark = pytest.mark.filterwarnings("ignore::itrstat.IdentificationWarning")
PLAIN = {"baseline": "constant", "propensity": "constant"}


def draw(n, seed=0, whole_days=False):
    """Those at high risk are lost sooner, above all if treated. `truth` is the time that censoring hides."""
    rng = np.random.default_rng(seed)
    x, z, a = rng.normal(size=n), rng.normal(size=n), rng.integers(0, 2, n)
    truth = 30 * (rng.exponential(size=n) / np.exp(0.9 * x - 0.6 * a * z)) ** 0.7
    loss = 50 * rng.exponential(size=n) / np.exp(x * a)
    truth, loss = np.ceil([truth, loss]) if whole_days else (truth, loss)
    return pd.DataFrame(
        {"x": x, "z": z, "a": a, "time": np.minimum(truth, loss), "event": truth <= loss, "truth": truth}
    )


def fit(data, **options):
    return itrstat.fit("time ~ z + x", data, treatment="a", **({"event": "event", "horizon": 30} | options))


def arm_values(fitted):
    return inference.held_out_value(fitted).table.set_index("term")["estimate"][["treat_none", "treat_all"]]


@pytest.mark.parametrize("method", ["efficient", "paper", "flexible"])
def test_without_censoring_it_is_the_plain_fit_up_to_the_horizon(method):
    data = draw(400).assign(time=lambda d: d["truth"], event=True)
    plain = itrstat.fit("time ~ z + x", data.assign(time=data["time"].clip(upper=30)), treatment="a", method=method)
    np.testing.assert_allclose(fit(data, method=method).predict(data), plain.predict(data), rtol=1e-10)


@pytest.mark.parametrize("target", ["mean", "probability"])
def test_without_covariates_the_values_are_kaplan_meiers_with_tied_days(target):
    data, expected = draw(500, whole_days=True), []
    for _, arm in data.groupby("a"):
        curve = SurvfuncRight(arm["time"], arm["event"])
        free = np.r_[1, curve.surv_prob][np.searchsorted(curve.surv_times, np.arange(31), "right")]
        expected.append(free[:30].sum() if target == "mean" else free[30])
    np.testing.assert_allclose(arm_values(fit(data, target=target, **PLAIN)), expected, rtol=1e-9)


@pytest.mark.parametrize("options", [{}, {"baseline": "constant"}], ids=["both models", "censoring model alone"])
def test_losses_that_depend_on_covariates_bias_kaplan_meier_but_not_the_fit(options):
    data = draw(30_000)
    truth = data["truth"].clip(upper=30)[data["a"] == 1].mean()
    assert abs(arm_values(fit(data, **PLAIN))["treat_all"] - truth) > 0.6
    assert arm_values(fit(data, **options))["treat_all"] == pytest.approx(truth, abs=0.2)


def test_the_hazard_model_recovers_a_proportional_hazard():
    rng = np.random.default_rng(1)
    x = rng.normal(size=(20_000, 2))
    time = rng.exponential(size=20_000) / np.exp(x @ [0.7, 0.0])
    cell = np.minimum((time / 0.01).astype(int), 100)
    found = fit_hazard(x.__getitem__, cell, cell < 100, np.ones(20_000), 100)
    np.testing.assert_allclose(np.polyfit(x[:, 0], np.log(found.risk), 1)[0], 0.7, atol=0.03)


def test_a_rare_level_with_a_great_hazard_does_not_derail_newtons_method():
    rng = np.random.default_rng(0)
    x = np.column_stack([rng.normal(size=4000), np.arange(4000) < 60])
    time = rng.exponential(size=4000) / np.exp(x @ [0.5, 3.5] - 2.5)
    cell, standard = np.minimum((time / 0.005).astype(int), 200), x / x.std(axis=0)
    expected = PHReg(cell, x, cell < 200).fit(method="bfgs").params
    found = cox_coefficients(standard, cell, cell < 200, np.ones(4000), 200) / x.std(axis=0)
    np.testing.assert_allclose(found, expected, rtol=0.1)


def test_the_summary_speaks_of_the_horizon_and_counts_events_and_losses():
    data = draw(400)
    treated = data[data["a"] == 1].query("time < 30")
    text = " ".join(str(fit(data).summary()).split())
    assert "restricted mean survival time at time 30" in text
    assert f"and {treated['event'].sum()} with a = 1;" in text and f"and {(~treated['event']).sum()} with a = 1" in text
    assert "missing" not in text


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"horizon": None}, r"needs horizon=.*try horizon=\d+"),
        ({}, {"horizon": 900}, r"followed up to horizon=900.*try horizon=\d+"),
        ({}, {"event": None}, "for censored times"),
        ({"time": lambda d: d["time"].mask(d.index == 7, -1)}, {}, "negative in row 7"),
        ({"event": lambda d: d["event"] + 1}, {}, "holds 1, 2.*not evident"),
        ({"event": 0}, {}, "no event"),
    ],
)
def test_what_cannot_be_read_as_censored_times_is_named(change, options, message):
    with pytest.raises(itrstat.InputError, match=message):
        fit(draw(400).assign(**change), **options)


def test_times_known_only_by_visit_give_the_complementary_log_log_model():
    rng, n = np.random.default_rng(0), 20_000
    x = rng.normal(size=(n, 1))
    visit = np.floor(rng.exponential(size=n) / np.exp(0.8 * x[:, 0] - 0.7)).astype(int)
    last, ends = np.minimum(visit, 2), visit <= 2
    found = fit_hazard(x.__getitem__, last, ends, np.ones(n), 3)
    rows, cell = np.nonzero(np.arange(3) <= last[:, None])
    family = sm.families.Binomial(sm.families.links.CLogLog())
    model = sm.GLM(1.0 * (ends[rows] & (cell == last[rows])), np.c_[np.eye(3)[cell], x[rows]], family).fit()
    hazards = found.risk[rows] * np.diff(found.cumulative, prepend=0)[cell]
    np.testing.assert_allclose(-np.expm1(-hazards), model.predict(), atol=0.002)


@pytest.mark.parametrize(("rows", "size"), [(30, 1), (30, 6), (4, 9)])
def test_the_evidence_for_a_ridge_is_its_formula(rows, size):
    rng, penalties = np.random.default_rng(0), np.array([1e-3, 1, 50])
    x, gradient = rng.normal(size=(rows, size)), rng.normal(size=size)
    each = x.T @ x + penalties[:, None, None] * np.eye(size)
    expected = np.linalg.inv(each) @ gradient @ gradient - np.linalg.slogdet(each / penalties[:, None, None])[1]
    np.testing.assert_allclose(ridge_evidence(gradient, x.T @ x, penalties), expected / 2, rtol=1e-8)
