"""What holds for rows holds for clusters."""

import numpy as np
import pytest

import itrstat
from itrstat._numerics.rows import design_effects
from itrstat._working import ridge
from itrstat._working.fitted import Sensitivity

pytestmark = pytest.mark.filterwarnings("ignore::itrstat.ItrstatWarning")
SITE = np.repeat(np.arange(20), 50)


def cluster_trial(seed):
    """The sites are randomised, and three covariates are theirs. The treatment helps everyone."""
    rng = np.random.default_rng(seed)
    x, a = np.c_[rng.normal(size=(20, 3))[SITE], rng.normal(size=(1000, 2))], rng.permutation(np.arange(20) % 2)[SITE]
    y = x[:, 3] + 0.3 * a + 0.22 * rng.normal(size=20)[SITE] + rng.normal(size=1000)
    return itrstat.fit_arrays(x, a, y, cluster=SITE, propensity=0.5)


def test_a_cluster_trial_seldom_denies_a_helpful_treatment():
    new = np.random.default_rng(99).normal(size=(2000, 5))
    assert np.mean([cluster_trial(seed).predict(new) < 0 for seed in range(30)]) < 0.05


def test_the_baseline_leaves_out_the_cluster_and_its_influence_is_its_derivative(monkeypatch):
    monkeypatch.setattr(ridge, "PENALTIES", np.array([0.1]))
    study = cluster_trial(0)._analysis.study
    fit, matrix = ridge.fit_ridge(study, study.y), np.random.default_rng(0).normal(size=(study.n, 1))
    change = ridge.fit_ridge(study, study.y + (np.arange(study.n) == 7)).fitted - fit.fitted
    assert np.abs(change[study.clusters == study.clusters[7]]).max() < 1e-8 < np.abs(change).max()
    influence = fit.influence(Sensitivity(matrix, np.ones(study.n)))
    assert influence[7, 0] == pytest.approx(change @ matrix[:, 0] * fit.noise[7], rel=1e-4)


def test_the_design_effect_is_kishs_and_a_true_slope_adds_nothing():
    rng, site = np.random.default_rng(0), np.repeat(np.arange(2000), 10)
    shared, own = rng.normal(size=2000)[site], rng.normal(size=20_000)
    study = itrstat.fit_arrays(own, site % 2, rng.normal(size=20_000), cluster=site)._analysis.prepared
    products, features = 0.5 * rng.normal(size=2000)[site] + rng.normal(size=20_000), np.column_stack([shared, own])
    effects = [
        design_effects(study.study.clusters, np.ones(20_000), study.as_studied(each), study.as_studied(features))
        for each in (products, products + own)
    ]
    assert effects[0][0] == pytest.approx(1 + 9 * 0.25 / 1.25, rel=0.12)
    assert effects[1][1] < 1.15
