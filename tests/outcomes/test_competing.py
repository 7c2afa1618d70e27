import numpy as np
import pytest
from outcome_trials import PLAIN, arm_values, average, fit_kind, outcome_trial
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import CumIncidenceRight, SurvfuncRight

import itrstat
from itrstat import inference
from itrstat._working.competing import LogSubhazard
from itrstat._working.follow_up import TimeCells

pytestmark = pytest.mark.filterwarnings("ignore::itrstat.IdentificationWarning")
DAYS = np.arange(31)


def incidences(arm):
    """[cause, day], by Aalen and Johansen."""
    found = CumIncidenceRight(arm["time"], arm["cause"])
    return np.c_[[0, 0], found.cinc][:, np.searchsorted(found.times, DAYS, "right")]


def test_constant_working_models_give_aalen_and_johansens_estimates_with_tied_days():
    curves = np.array([incidences(arm) for _, arm in outcome_trial().groupby("a")])
    fit = fit_kind("competing", **PLAIN)
    np.testing.assert_allclose(arm_values(fit), 1 - curves[:, 0, 30], rtol=1e-9)
    time_not_lost = 30 - curves[:, 0, :30].sum(axis=1)
    np.testing.assert_allclose(arm_values(fit_kind("competing", target="mean", **PLAIN)), time_not_lost, rtol=1e-9)
    assert average(fit, "risk")["estimate"] == pytest.approx(curves[1, 0, 30] / curves[0, 0, 30])
    table = fit.summary().probabilities.set_index(["term", "arm"])["estimate"]
    np.testing.assert_allclose(table["the competing event"][["0", "1"]], curves[:, 1, 30], rtol=1e-9)
    np.testing.assert_allclose(table["free of both"][["0", "1"]], 1 - curves[:, :, 30].sum(axis=1), rtol=1e-9)


def test_losses_that_depend_on_the_covariates_bias_aalen_johansen_but_not_the_fit():
    data = outcome_trial(30_000)
    own, other = np.exp(0.7 * data["x"] - 0.4 - 0.6 * data["z"]) / 60, np.exp(0.2) / 60
    # An event takes precedence over a competing one on the same day.
    truth = 1 - (np.expm1(-own) / np.expm1(-own - other) * -np.expm1(-30 * (own + other))).mean()
    assert abs(arm_values(fit_kind("competing", data, **PLAIN))[1] - truth) > 0.012
    for options in ({}, {"baseline": "constant"}):
        assert arm_values(fit_kind("competing", data, **options))[1] == pytest.approx(truth, abs=0.007)


def test_the_gradient_is_that_of_fine_and_grays_partial_likelihood():
    study = fit_kind("competing", outcome_trial(150))._analysis.study
    time, linear = TimeCells.of(study.outcome.times, study.weights, grouped=True), 0.5 * study.x[:, 0]
    link, cell = LogSubhazard(time, study.weights), time.cell

    def log_likelihood(linear):
        later = cell[None, :] >= cell[:, None]
        at_risk = np.where(later, 1, time.competed * link.staying[cell][:, None] / link.staying[cell])
        return (-linear - np.log(at_risk @ np.exp(-linear)))[time.happened].sum()

    slopes = [(log_likelihood(linear + step) - log_likelihood(linear - step)) / 2e-5 for step in 1e-5 * np.eye(150)]
    np.testing.assert_allclose(link.derivatives(linear)[0], slopes, atol=1e-6)


def test_a_drug_that_kills_before_the_event_is_not_advised_in_silence():
    data = outcome_trial(2000)
    death = np.where(data["a"] == 1, np.random.default_rng(1).exponential(25, 2000), np.inf)
    data = data.assign(time=np.minimum(data["time"], death), cause=np.where(death < data["time"], 2, data["cause"]))
    assert "Caution: fewer patients were free of both events" in fit_kind("competing", data).summary().advice
    with pytest.warns(itrstat.DataWarning, match="the codes 0, 2 are all taken as censored.*competing="):
        fit_kind("competing", data, competing=None)


def test_a_code_cannot_be_both_the_event_and_its_competitor():
    first = outcome_trial().query("cause == 1").index[0]
    with pytest.raises(itrstat.InputError, match=rf"Both event= and competing= hold in rows {first}, .*just one"):
        fit_kind("competing", competing="cause != 0")
    with pytest.raises(itrstat.InputError, match="Name the column of events"):
        fit_kind("competing", event=None)


def test_the_ratios_of_a_censored_time_are_coxs_and_kaplan_and_meiers():
    rng, data = np.random.default_rng(2), outcome_trial(6000)
    time, loss = 40 * (rng.exponential(size=6000) / 0.6 ** data["a"]) ** 0.7, rng.uniform(5, 90, 6000)
    data = data.assign(time=np.minimum(time, loss), cause=1 * (time < loss))
    fit = fit_kind("competing", data, competing=None, target="mean", **PLAIN)
    cox = PHReg(data["time"].clip(upper=30), data[["a"]], data["cause"] * (data["time"] <= 30)).fit()
    found = average(fit, "hazard")
    assert np.log(found["estimate"]) == pytest.approx(cox.params[0], abs=0.015)
    assert found["std_error"] / found["estimate"] == pytest.approx(cox.bse[0], rel=0.1)
    curves = [SurvfuncRight(arm["time"], arm["cause"]) for _, arm in data.groupby("a")]
    untreated, treated = (1 - curve.surv_prob[curve.surv_times <= 30][-1] for curve in curves)
    assert average(fit, "risk")["estimate"] == pytest.approx(treated / untreated)


def test_risk_groups_test_the_ratio_of_the_event_and_not_of_being_free_of_it():
    rng, data = np.random.default_rng(3), outcome_trial(6000)
    risk = 0.6 ** data["a"] / (1 + np.exp(1 - 1.2 * data["x"]))
    time = np.where(rng.random(6000) < risk, rng.uniform(0, 30, 6000), 40)
    loss = rng.uniform(10, 200, 6000)
    data = data.assign(time=np.minimum(time, loss), cause=1 * (time < loss))
    found = inference.risk_groups(fit_kind("competing", data, competing=None))
    assert found.table["ratio"].iloc[-1] > 1.3 * found.table["ratio"].iloc[0]
    assert ((found.table["risk_ratio_low"] < 0.6) & (found.table["risk_ratio_high"] > 0.6)).all()
    assert found.terms["ratio_p_value"] > 0.05
