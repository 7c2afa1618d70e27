import numpy as np
import pytest
from hard_designs import CURVES, POPULATIONS, draw, relative_regret

import itrstat
from itrstat._estimators.index.finish import choose_anchor

pytestmark = pytest.mark.filterwarnings("ignore::itrstat.ItrstatWarning")


@pytest.mark.slow
@pytest.mark.parametrize("population", POPULATIONS)
@pytest.mark.parametrize("curve", CURVES)
def test_median_regret_is_under_a_tenth_of_the_better_single_arms(curve, population):
    regrets = []
    for seed in range(21 if curve == "stepped" else 5):  # a step is the hardest, so its median needs more samples
        x, a, y, new, effect = draw(CURVES[curve], POPULATIONS[population], seed)
        regrets.append(relative_regret(itrstat.fit_arrays(x, a, y).recommend(new), effect))
    assert np.median(regrets) < 0.1


def test_the_anchor_moves_when_the_first_covariate_is_inactive():
    fit = itrstat.fit_arrays(*draw(CURVES["u_shaped"], POPULATIONS["first_is_inactive"], 0)[:3])
    assert fit.anchor == "x2"
    assert fit.coef["x2"] == 1
    assert "x1 cannot be told from 0" in " ".join(fit.summary().about)


def test_inactive_covariates_are_shrunk_but_their_intervals_are_not():
    fit = itrstat.fit_arrays(*draw(CURVES["monotone"], POPULATIONS["twenty"], 0)[:3])
    inactive = fit.tidy()[np.array(POPULATIONS["twenty"][1]) == 0]
    unshrunk = inactive["estimate"] - inactive["bias"]
    assert inactive["estimate"].abs().mean() < 0.5 * unshrunk.abs().mean()
    middle = (inactive["conf_low"] + inactive["conf_high"]) / 2  # Fieller's interval is all but even here
    assert ((middle - unshrunk).abs() < 0.2 * inactive["std_error"]).all()


def test_pure_noise_gives_a_tame_curve():
    for seed in range(5):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=(600, 12))
        assert np.mean(itrstat.fit_arrays(x, rng.random(600) < 0.5, rng.normal(size=600)).predict(x) ** 2) < 1


def test_a_column_that_was_left_out_is_never_the_anchor():
    assert choose_anchor(np.array([1e-17, 0.6, 0.8]), np.diag([1e-40, 0.01, 0.01]), np.ones(3)) == 2
