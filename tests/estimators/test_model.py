"""The one model: its links, its terms, its working models, and what its posterior says."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, log_expit

import itrstat
from itrstat import inference
from itrstat._working.follow_up import TimeCells
from itrstat._working.links import LogHazard, Logit

pytestmark = pytest.mark.filterwarnings("ignore::itrstat.ItrstatWarning")


def rmse(found, truth):
    return np.sqrt(np.mean((found - truth) ** 2))


def trial(effect, n=1000, p=8, seed=0):
    rng = np.random.default_rng(seed)
    x, a = rng.normal(size=(n, p)), rng.integers(0, 2, n)
    return x, a, x[:, 1] + np.sin(x[:, 2]) + a * effect(x) + rng.normal(size=n)


def test_each_links_gradient_is_its_log_likelihoods(by_risk, fit_by_risk):
    study, rng = fit_by_risk("time", data=by_risk[:400])._analysis.study, np.random.default_rng(0)
    weights, linear, y = rng.uniform(0.5, 2, 400), rng.normal(size=400), 1.0 * (rng.random(400) < 0.3)
    cells = TimeCells.of(study.outcome.follow_up, weights, grouped=True)
    at_risk = cells.cell >= cells.cell[:, None]
    events = weights * cells.happened
    likelihoods = {
        Logit(y, weights, 0.0, 1.0): lambda at: weights @ log_expit((2 * y - 1) * at),
        LogHazard(cells, weights): lambda at: events @ (-at - np.log(at_risk * weights @ np.exp(-at))),
    }
    for link, likelihood in likelihoods.items():
        steps = 1e-6 * np.eye(400)[:40]
        expected = [(likelihood(linear + step) - likelihood(linear - step)) / 2e-6 for step in steps]
        np.testing.assert_allclose((weights * link.derivatives(linear)[0])[:40], expected, atol=1e-5)


SUMS = {
    "three additive terms": lambda x: 0.6 * x[:, 0] + (x[:, 3] > 0.4) + 0.4 * x[:, 4] ** 2,
    "a box": lambda x: 1.5 * (x[:, 0] > 0) * (x[:, 3] < 0),
    "a product and a line": lambda x: 0.6 * x[:, 0] * x[:, 3] + 0.5 * x[:, 4],
}


@pytest.mark.parametrize("name", SUMS)
def test_a_sum_of_terms_fits_what_no_one_index_can(name):
    x, a, y = trial(SUMS[name], 2000)
    summed, indexed = (itrstat.fit_arrays(x, a, y, shared_index=shared) for shared in (None, True))
    assert rmse(summed.predict(x), SUMS[name](x)) < 0.55 * rmse(indexed.predict(x), SUMS[name](x))
    sideways = x + np.outer(x[:, 7], np.linalg.svd(indexed.coef.to_numpy()[None])[2][-1])
    np.testing.assert_allclose(indexed.predict(sideways), indexed.predict(x), atol=1e-9)
    assert "not the rule in use" in inference.index(summed).notes[0]
    pd.testing.assert_frame_equal(inference.baseline(summed).table, inference.baseline(indexed).table)


def test_the_saved_calculation_is_the_fitted_model(fit_by_risk):
    for fit in (itrstat.fit_arrays(*trial(SUMS["a box"])), fit_by_risk(), fit_by_risk("time")):
        analysis = fit._analysis
        found = analysis.estimate.calculation.at(analysis.study.x, "control", "effect").cumsum(axis=1)
        np.testing.assert_allclose(found, analysis.estimate.model.means, atol=1e-8)


@pytest.mark.parametrize("role", ["propensity", "prognosis"])
def test_a_curve_of_an_index_serves_as_either_working_model(role):
    """Only that model can remove the confounding, and a line cannot."""
    rng, n = np.random.default_rng(0), 4000
    x = rng.normal(size=(n, 6))
    bowl = np.minimum((x[:, :4] @ [0.6, -0.5, 0.5, 0.4]) ** 2, 4) - 1
    a = rng.random(n) < expit(0.8 * bowl)
    y = bowl + 0.5 * a + rng.normal(size=n)
    if role == "propensity":
        errors = [rmse(itrstat.fit_arrays(x, a, y, propensity=one).intermediates["pi"], expit(0.8 * bowl))
                  for one in (None, "logistic")]  # fmt: skip
        assert errors[0] < 0.25 * errors[1]
    else:
        assert itrstat.fit_arrays(x, a, y, propensity="constant").predict(x).mean() == pytest.approx(0.5, abs=0.1)


def test_crossing_hazards_leave_no_bias():
    """The treatment's hazard is higher early and lower late, and the more so as x1 rises."""
    rng, n = np.random.default_rng(0), 8000
    x, a = rng.normal(size=(n, 3)), rng.integers(0, 2, n)
    shape, rate = np.exp(-0.6 - 0.4 * np.tanh(x[:, 0])), np.exp(0.5 * x[:, 1])
    time, loss = (rng.exponential(size=n) / rate) ** np.where(a, 1 / shape, 1), rng.uniform(0.5, 6, n)
    fit = itrstat.fit_arrays(x, a, np.minimum(time, loss), event=time < loss, horizon=2, target="probability")
    effect = np.exp(-rate * 2**shape) - np.exp(-rate * 2)
    assert fit.predict(x).mean() == pytest.approx(effect.mean(), abs=0.025)


class TestModifiers:
    @pytest.fixture(scope="class")
    @staticmethod
    def fit():
        rng, n = np.random.default_rng(0), 1500
        data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["age", "sbp", "noise"])
        data = data.assign(site=rng.choice(list("abcdef"), n), arm=rng.integers(0, 2, n))
        effect = 0.5 * data["age"] ** 2 + data["site"].isin(["b", "e"])
        data["y"] = data["sbp"] + data["arm"] * effect + rng.normal(size=n)
        return itrstat.fit("y ~ noise + sbp + age + site", data, treatment="arm")

    def test_modifiers_come_first_and_a_factor_counts_once(self, fit):
        table = inference.modifiers(fit).table
        assert list(table) == ["term", "probability"] and set(table["term"][:2]) == {"age", "site"}
        assert table["probability"].is_monotonic_decreasing
        assert table["probability"][1] > 0.95 and table["probability"][2] < 0.3

    def test_the_plot_has_the_effect_against_each_leading_one(self, fit):
        found = inference.modifiers(fit)
        effects = found.terms["effects"].set_index("term")
        by_site, truth = effects.loc["site"], 0.5 + np.array([0, 1, 0, 0, 1, 0])
        assert ((by_site["conf_low"] - 0.05 < truth) & (truth < by_site["conf_high"] + 0.05)).all()
        ax = next(ax for ax in found.plot() if ax.get_xlabel() == "age")
        np.testing.assert_allclose(ax.lines[1].get_data(), effects.loc["age", ["value", "estimate"]].T)

    def test_a_card_gives_its_full_rules_and_a_validation_says_what_to_do(self, fit):
        assert inference.modifiers(fit.simplify()).table.equals(inference.modifiers(fit).table)
        x, a, y = trial(lambda x: x[:, 0], 200, 3)
        with pytest.raises(itrstat.InputError, match="Fit the new study itself"):
            inference.modifiers(itrstat.validate(itrstat.fit_arrays(x, a, y), trial(lambda x: x[:, 0], 200, 3, 1)))

    def test_a_constant_odds_ratio_has_none(self, fit_by_risk):
        found = inference.modifiers(fit_by_risk())
        assert found.table["probability"].max() < 0.5 and "odds ratio" in found.notes[0]

    def test_several_arms_have_one_table(self, run_as_trials_are):
        found = inference.modifiers(run_as_trials_are[1])
        assert set(found.table.query("probability > 0.9")["term"]) == {"age", "weight"}
        assert [text.get_text() for text in found.plot()[0].get_legend().texts] == ["A", "B"]


def test_the_test_of_variation_holds_its_size_where_the_noise_varies():
    p_values = []
    for seed in range(40):
        x, a, y = trial(lambda x: 0.3, 200, 3, seed)
        y += a * np.exp(x[:, 0] / 2) * np.random.default_rng([seed, 1]).normal(size=200)
        p_values.append(itrstat.fit_arrays(x, a, y)._analysis.estimate.variation.difference.p_value)
    assert np.mean(np.array(p_values) < 0.1) <= 0.2 and 0.35 < np.median(p_values) < 0.7


class TestWide:
    @pytest.fixture(scope="class")
    @staticmethod
    def wide():
        x, a, y = trial(lambda x: 1.2 * (x[:, 10] - x[:, 300]), 300, 400)
        return x, itrstat.fit_arrays(x, a, y)

    def test_two_modifiers_are_found_among_more_columns_than_rows(self, wide):
        x, fit = wide
        assert set(inference.modifiers(fit).table.query("probability > 0.5")["term"]) == {"x11", "x301"}
        assert rmse(fit.predict(x), 1.2 * (x[:, 10] - x[:, 300])) < 0.4
        assert fit.summary().grade == "shown"

    def test_the_other_results_follow(self, wide, tmp_path):
        x, fit = wide
        assert set(inference.importance(fit).table["term"][:2]) == {"x11", "x301"}
        assert "x301" in repr(fit.simplify())
        fit.save(tmp_path / "rule.json")
        assert itrstat.load(tmp_path / "rule.json").predict(x, interval=True).equals(fit.predict(x, interval=True))
        with pytest.raises(itrstat.InputError, match="too many columns"):
            inference.index(fit)

    def test_each_fold_selects_for_itself(self):
        """Selecting on all the rows would make the best of so much noise look good on every fold."""
        gain = inference.held_out_value(itrstat.fit_arrays(*trial(lambda x: 0.0, 150, 600))).table.iloc[3:]
        assert (gain["estimate"] <= 1.645 * gain["std_error"]).any()

    def test_a_factor_of_many_rare_levels_is_a_random_effect(self):
        rng, n = np.random.default_rng(0), 1200
        site, levels, a = rng.integers(0, 200, n), rng.normal(size=200), rng.integers(0, 2, n)
        data = pd.DataFrame({"site": site, "age": rng.normal(size=n), "a": a})
        data["y"] = 1.5 * (a - 0.5) * levels[site] + rng.normal(size=n)
        fit = itrstat.fit("y ~ age + C(site)", data, treatment="a")
        assert rmse(fit.predict(data), 1.5 * levels[site]) < 0.6 * 1.5  # the raw differences have about 1.0
        assert inference.modifiers(fit).table["term"].tolist() == ["site", "age"]
