"""Whether a rule is worth using."""

import numpy as np
import pytest
from scipy.special import expit

import itrstat
from itrstat import inference
from itrstat.simulate import design

pytestmark = pytest.mark.filterwarnings("ignore::itrstat.IdentificationWarning", "ignore::itrstat.ExtrapolationWarning")


def p_value(test, fit):
    return test(fit).table["p_value"].item()


def test_a_rows_held_out_decision_comes_from_a_fit_without_its_fold(bowl):
    result = inference.held_out_value(itrstat.fit_arrays(*bowl))
    held = result.terms["fold"] == 2
    without = itrstat.fit_arrays(*(part[~held] for part in bowl))
    np.testing.assert_array_equal(result.terms["decision"][held], without.recommend(bowl.X[held]))
    rows = result.table.set_index("term")["estimate"]
    assert rows["gain_over_all"] == pytest.approx(rows["value"] - rows["treat_all"])


def test_any_rule_can_be_scored_on_a_new_study(bowl):
    fit, new = itrstat.fit_arrays(*bowl), design(6).sample(4000, seed=9)
    own = inference.held_out_value(fit, data=tuple(new)).table
    np.testing.assert_array_less(np.abs(own["estimate"][:3] - [4.71, 4, 2]), 3 * own["std_error"][:3])
    everyone = inference.held_out_value(fit, data=tuple(new), rule=lambda x: np.ones(len(x))).table
    assert everyone["estimate"][0] == pytest.approx(own["estimate"][1])
    with pytest.raises(itrstat.InputError, match="labels"):
        inference.held_out_value(fit, rule=np.full(1000, "drug"))
    with pytest.raises(itrstat.InputError, match="weights"):
        inference.held_out_value(itrstat.fit_arrays(*bowl, weights=np.ones(1000)), data=tuple(new))


def test_a_table_is_scored_with_the_fits_formula(fit, trial):
    assert inference.held_out_value(fit, data=trial).table["conf_low"][3] > 0


def test_heterogeneity_sees_waves_with_no_linear_or_quadratic_trend():
    rng = np.random.default_rng(0)
    x, a = rng.normal(size=(800, 3)), rng.random(800) < 0.5
    result = inference.heterogeneity(
        itrstat.fit_arrays(x, a, 1.5 * a * np.cos(3 * (x[:, 0] + x[:, 1])) + rng.normal(size=800))
    )
    assert result.table["p_value"].item() < 0.001 < min(result.terms["linear"], result.terms["quadratic"])


@pytest.mark.slow
def test_a_constant_effect_is_rarely_called_varying():
    rejections = 0
    for seed in range(20):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=(300, 3))
        a = rng.random(300) < expit(x[:, 0] / 2)
        fit = itrstat.fit_arrays(x, a, x[:, 0] + a + np.abs(x[:, 1]) * rng.normal(size=300))
        rejections += p_value(inference.heterogeneity, fit) < 0.05
    assert rejections <= 3


def test_a_second_index_is_detected_and_reported(bowl):
    assert p_value(inference.single_index_check, itrstat.fit_arrays(*bowl)) > 0.01
    x = bowl.X
    y = bowl.y + bowl.a * (2 * x[:, 0] + 2 * x[:, 1] ** 2 - design(6).effect(x))
    two = itrstat.fit_arrays(x, bowl.a, y, shared_index=True)
    assert p_value(inference.single_index_check, two) < 1e-4
    assert "One index may not be enough" in str(two.summary())


def test_overlap_reports_balance_and_clipping():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(3000, 2))
    a = rng.random(3000) < expit(1.8 * x[:, 0])
    y = a * x.sum(axis=1) + rng.normal(size=3000)
    with pytest.warns(itrstat.OverlapWarning, match=r"\d+ estimated propensities are below 0.01"):
        fit = itrstat.fit_arrays(x, a, y)
    result, weights = inference.overlap(fit), 1 / fit.intermediates["pi"][a]
    assert result.table["unadjusted"][0] > 1 > 4 * abs(result.table["estimate"][0])
    assert result.terms["arms"]["effective_sample_size"][1] == pytest.approx(weights.sum() ** 2 / (weights**2).sum())
    clipped = itrstat.fit_arrays(x, a, y, clip=0.05)
    assert clipped.intermediates["pi"].min() == 0.05
    assert "clipped at 0.05" in " ".join(clipped.summary().about)


def test_a_budget_treats_those_who_gain_most(bowl):
    fit = itrstat.fit_arrays(*bowl)
    treat, effect = fit.recommend(bowl.X, budget=0.3) == 1, fit.predict(bowl.X)
    assert 0.29 < treat.mean() <= 0.3
    assert effect[treat].min() > effect[~treat].max()
    assert not fit.recommend(bowl.X, budget=0).any()
    table, held_out = inference.budget(fit, at=[0, 0.3, 1]).table, inference.held_out_value(fit).table
    assert table["share_treated"][1] == pytest.approx(treat.mean())
    np.testing.assert_allclose(table["estimate"][[0, 2]], held_out["estimate"][[2, 0]], atol=0.05)


def test_a_patients_interval_grows_with_what_an_error_in_the_index_would_do(line):
    fit = itrstat.fit_arrays(*line)
    same_score = np.array([[0, 0, 0, 0], [4 * fit.coef["x2"], -4, 0, 0]])
    typical, unusual = fit.predict(same_score, interval=True)["std_error"]
    assert unusual > 2 * typical
    assert typical == pytest.approx(inference.curve(fit, at=0).table["std_error"].item(), rel=0.03)


def test_the_verdict_is_computed_on_first_use_and_kept(fit):
    assert "held_out" not in vars(fit._analysis)
    assert fit.summary() is fit.summary()
    assert fit.summary().personalising_helps


def test_a_root_with_few_rows_beyond_it_is_flagged():
    x, a, y = itrstat.simulate.Design(beta=[1, 1], curve=lambda t: 2 * t, noise_sd=0.2).sample(1000)
    central, outer = (itrstat.fit_arrays(x, a, y, cost=cost) for cost in (0, 7))
    assert not inference.roots(central).notes
    assert f"only {outer.recommend(x).sum():.0f} of the rows beyond" in inference.roots(outer).notes[0]
    assert inference.roots(outer).notes[0] in outer.summary().verdict
