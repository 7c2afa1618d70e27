import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit

import itrstat
from itrstat._working import ridge
from itrstat._working.arm_means import RiskStart


def test_learners_are_cross_fitted_seeded_and_left_alone(bowl):
    from sklearn.ensemble import RandomForestClassifier
    from sklearn.tree import ExtraTreeRegressor

    learners = {"propensity": RandomForestClassifier(10, min_samples_leaf=50), "baseline": ExtraTreeRegressor()}
    first, again, other = (itrstat.fit_arrays(*bowl, seed=seed, **learners).intermediates for seed in (1, 1, 2))
    pd.testing.assert_frame_equal(first, again)
    assert not first["mu"].equals(other["mu"])
    assert (first["mu"] != bowl.y).all()  # a full tree returns its own training rows exactly
    assert learners["baseline"].random_state is None
    assert not hasattr(learners["baseline"], "tree_")


def test_a_failing_working_model_is_named(line):
    with pytest.raises(itrstat.InputError, match="baseline model's mean function failed"):
        itrstat.fit_arrays(*line, baseline=itrstat.ParametricModel(lambda x, alpha: alpha[5], [0]))


def test_the_automatic_baseline_leaves_each_row_out(line, monkeypatch):
    monkeypatch.setattr(ridge, "PENALTIES", np.array([0.01]))
    study, bumped = itrstat.fit_arrays(*line)._analysis.estimate.study, line.y + 100 * (np.arange(1000) == 5)
    change = ridge.fit_ridge(study, bumped).fitted - ridge.fit_ridge(study, line.y).fitted
    assert abs(change[5]) < 1e-6
    assert np.abs(change).max() > 0.1


def test_a_ridge_is_the_same_whether_its_design_is_kept_or_never_built(bowl, monkeypatch):
    expected = itrstat.fit_arrays(*bowl).intermediates
    monkeypatch.setattr("itrstat._working.features.CELLS_KEPT", 0)
    np.testing.assert_allclose(
        itrstat.fit_arrays(*bowl).intermediates[["mu", "effect"]], expected[["mu", "effect"]], atol=1e-7
    )


@pytest.mark.filterwarnings("ignore::itrstat.IdentificationWarning")
def test_the_risk_regressions_influence_is_the_derivative_in_each_rows_weight():
    rng = np.random.default_rng(2)
    x, a = rng.normal(size=(500, 2)), rng.integers(0, 2, 500)
    y, sensitivity = 1.0 * (rng.random(500) < expit(x[:, 0] - a)), rng.normal(1, 1, (500, 2, 1)) / 500

    def means(weights):
        found = sm.GLM(y, np.column_stack([1 - a, a, x]), sm.families.Binomial(), var_weights=weights).fit(tol=1e-13)
        return expit(found.params[:2] + (x @ found.params[2:])[:, None])

    study = itrstat.fit_arrays(x, a, y)._analysis.study
    x, a, y = study.x, study.a, study.y
    fitted = means(np.ones(500))
    influence = RiskStart(study, fitted, fitted * (1 - fitted), 0.0).influence(sensitivity)
    for row in range(4):
        moved = means(1 + 1e-4 * (np.arange(500) == row)) - fitted
        assert influence[row, 0] == pytest.approx((moved * sensitivity[:, :, 0]).sum() / 1e-4, rel=0.02)
