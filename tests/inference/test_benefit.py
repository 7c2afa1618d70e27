import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from statsmodels.treatment.treatment_effects import TreatmentEffect

import itrstat
from itrstat import inference

RESULTS = (inference.average_effect, inference.groups, inference.ranking, inference.calibration, inference.importance)


@pytest.fixture(scope="module")
def data():
    rng, n = np.random.default_rng(5), 1200
    x = pd.DataFrame(rng.normal(size=(n, 3)), columns=["p", "q", "inactive"]).assign(site=rng.choice(list("abc"), n))
    a, effect = 1 * (rng.random(n) < 1 / (1 + np.exp(-0.6 * x["q"]))), 0.5 + x["p"] + 1.5 * (x["site"] == "b")
    return x.assign(a=a, effect=effect, y=x["q"] + a * effect + rng.normal(size=n), w=1 + np.arange(n) % 3)


def fit_of(data, **options):
    return itrstat.fit("y ~ p + q + inactive + site", data, treatment="a", **options)


@pytest.fixture(scope="module")
def fit(data):
    return fit_of(data)


def test_the_average_effect_is_statsmodels_aipw(data):
    x = sm.add_constant(pd.get_dummies(data[["p", "q", "inactive", "site"]], drop_first=True, dtype=float))
    chances = sm.Logit(data["a"], x).fit(disp=False)
    expected = TreatmentEffect(sm.OLS(data["y"], x), data["a"].to_numpy(), results_select=chances).aipw()
    found = inference.average_effect(fit_of(data, baseline="linear")).table.iloc[0]
    assert found["estimate"] == pytest.approx(expected.effect[0], rel=1e-6)
    assert found["std_error"] == pytest.approx(expected.sd[0], rel=0.01)


@pytest.mark.parametrize("score", [None, "p", "w"], ids=["held out", "given", "tied"])
def test_ranking_equals_its_definition(fit, score):
    found = inference.ranking(fit, score=score)
    scores = pd.Series(found.terms["scores"]).groupby(found.terms["priorities"]).transform("mean").to_numpy()
    ordered, count = scores[np.argsort(-found.terms["priorities"])], np.arange(1, len(scores) + 1)
    toc = np.cumsum(ordered) / count - ordered.mean()
    np.testing.assert_allclose(found.table["estimate"], [toc.mean(), (toc * count / len(toc)).mean()], atol=1e-10)


def test_groups_rise_and_each_covers_its_own_patients_effect(fit, data):
    found = inference.groups(fit, level=0.999)
    truth = data["effect"].groupby(found.terms["group"]).mean().to_numpy()
    assert found.table["estimate"].is_monotonic_increasing
    assert ((found.table["conf_low"] < truth) & (truth < found.table["conf_high"])).all()
    assert found.terms["profile"].set_index("covariate").loc["p"].is_monotonic_increasing


def test_named_subgroups_average_to_the_whole_and_test_their_interaction(fit):
    by_site = inference.groups(fit, by="site")
    assert by_site.table["term"].tolist() == ["a", "b", "c"]
    assert by_site.table["estimate"] @ by_site.table["share"] == pytest.approx(
        inference.average_effect(fit).table["estimate"][0]
    )
    assert (
        by_site.terms["interaction_p_value"] < 1e-6 < 0.01 < inference.groups(fit, by="w").terms["interaction_p_value"]
    )


def test_calibration_is_the_slope_of_the_scores_on_the_held_out_predictions(fit):
    analysis = fit._analysis
    predicted = pd.Series(analysis.held_out.effect)
    expected = np.polyfit(predicted - predicted.groupby(analysis.folds).transform("mean"), analysis.scores.effects, 1)[
        0
    ]
    assert inference.calibration(fit).table["estimate"][0] == pytest.approx(expected)
    assert expected == pytest.approx(1, abs=0.2)


def test_importance_counts_a_factor_once_and_is_the_variance_that_it_explains(fit):
    table = inference.importance(fit).table.set_index("term")
    assert table.index[:2].tolist() == ["p", "site"]
    np.testing.assert_allclose(table["estimate"][["p", "site", "q", "inactive"]], [1, 0.5, 0, 0], atol=0.25)


def test_less_is_better_mirrors_the_effects_and_keeps_the_ranking(fit, data):
    mirrored = fit_of(data.assign(y=-data["y"]), maximize=False)
    for result, sign in ((inference.average_effect, -1), (inference.ranking, 1), (inference.calibration, 1)):
        np.testing.assert_allclose(result(mirrored).table["estimate"], sign * result(fit).table["estimate"], rtol=1e-3)


@pytest.mark.parametrize(
    "options", [{"method": "paper"}, {"method": "flexible"}, {"weights": "w", "cluster": np.arange(1200) // 5}]
)
def test_after_the_summary_every_result_needs_no_search_and_plots(data, monkeypatch, options):
    fit = fit_of(data, **options)
    fit.summary()
    monkeypatch.delattr("itrstat._estimators.index.direction.search")
    for result in RESULTS:
        found = result(fit)
        assert np.isfinite(found.table["estimate"]).all()
        assert np.ravel(found.plot())[0].has_data()
