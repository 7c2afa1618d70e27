"""The default personalises as far as the evidence goes."""

import numpy as np
import pytest

import itrstat

pytestmark = pytest.mark.filterwarnings("ignore::itrstat.IdentificationWarning")


def modest(effect, seed, n=800, p=8):
    rng = np.random.default_rng(seed)
    x, a = rng.normal(size=(n, p)), rng.random(n) < 0.5
    return x, a, x[:, 1] + np.sin(x[:, 2]) + a * effect(x) + rng.normal(size=n)


def regret(effect, **options):
    new, regrets = np.random.default_rng(99).normal(size=(3000, 8)), []
    for seed in range(16):
        treat = itrstat.fit_arrays(*modest(effect, seed), **options).recommend(new)
        regrets.append(np.mean(np.abs(effect(new)) * (treat != (effect(new) > 0))))
    return np.mean(regrets)


@pytest.mark.parametrize(
    "effect", [lambda x: 0.2 + 0 * x[:, 0], lambda x: 0.15 + 0.1 * x[:, 0]], ids=["constant", "one covariate"]
)
def test_shrinking_lowers_the_regret_on_weak_evidence(effect):
    assert regret(effect) < 0.6 * regret(effect, shrink=False)


def test_clear_evidence_gives_the_searched_index(bowl):
    default, searched = (itrstat.fit_arrays(*bowl, shrink=shrink) for shrink in (True, False))
    np.testing.assert_array_equal(default.predict(bowl.X), searched.predict(bowl.X))


def test_the_paper_never_shrinks():
    data = modest(lambda x: 0.3 * x[:, 0], 0, p=3)
    one, other = (itrstat.fit_arrays(*data, method="paper", shrink=shrink) for shrink in (True, False))
    np.testing.assert_array_equal(one.predict(data[0]), other.predict(data[0]))


def test_a_shrunken_index_is_the_score_and_the_curve_that_it_shows():
    x, a, y = modest(lambda x: 0.15 + 0.4 * x[:, 3], 1)
    fit = itrstat.fit_arrays(x, a, y, shared_index=True)
    assert "shrunk towards a simple index" in " ".join(fit.summary().about)
    assert fit.anchor == "x4"
    assert (fit.coef == 0).sum() >= 4
    drawn = fit.plot().lines[0]
    np.testing.assert_allclose(np.interp(x @ fit.coef, *drawn.get_data()), fit.predict(x), atol=1e-9)
    np.testing.assert_array_equal(fit.recommend(x), x @ fit.coef > fit.summary().roots["estimate"].item())
    again = itrstat.fit_arrays(x, a, y, bandwidth=fit.bandwidth)
    np.testing.assert_allclose(again.predict(x), fit.predict(x), atol=1e-9)


def test_a_shrunken_rule_does_not_depend_on_units():
    x, a, y = modest(lambda x: 0.5 * np.exp(-((x[:, 0] + x[:, 3]) ** 2)), 2)
    moved = (x + 100) * np.geomspace(1e-4, 1e6, 8)
    found = itrstat.fit_arrays(moved, a, 1e5 * y + 1e7).predict(moved) / 1e5
    np.testing.assert_allclose(found, itrstat.fit_arrays(x, a, y).predict(x), atol=1e-3)


def test_the_papers_model_of_birth_weight_advises_against_smoking():
    mothers = itrstat.datasets.birthweight()
    fit = itrstat.fit("bweight ~ .", mothers, treatment="mbsmoke", treated="nonsmoker", shared_index=True)
    assert (fit.recommend(mothers) == "smoker").mean() <= 0.02
    assert fit.summary().advice == "Recommendation: nonsmoker for all patients."


def test_with_no_effect_the_advice_names_no_better_arm():
    assert "do not show which treatment is better" in itrstat.fit_arrays(*modest(lambda x: 0, 3)).summary().advice
