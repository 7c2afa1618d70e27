"""The claims of the default estimator's parts, each on inputs made for it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import itrstat
from itrstat._estimators.efficient import solving
from itrstat._estimators.efficient.inactive import inactive_covariates, shrink_inactive
from itrstat._estimators.efficient.tails import held_at_ends
from itrstat._estimators.estimate import Problem
from itrstat._estimators.index.curve import crossings, fit_curve
from itrstat._estimators.index.direction import Guess
from itrstat._estimators.nearest import nearest_direction
from itrstat._numerics.spline import choose_spline
from itrstat._numerics.whitening import unit
from itrstat._working.fitted import WorkingFit
from itrstat._working.moments import Moments

pytestmark = pytest.mark.filterwarnings("ignore::itrstat.ItrstatWarning")


def estimate_of(effect, n=2000, p=3, noise=1.0, seed=0, draw="normal"):
    rng = np.random.default_rng(seed)
    x, a = getattr(rng, draw)(size=(n, p)), rng.integers(0, 2, n)
    y = a * effect(x) + (noise(x) if callable(noise) else noise) * rng.normal(size=n)
    return itrstat.fit_arrays(x, a, y, propensity=0.5, shrink=False)._analysis.estimate


def curve_drawn_as(drawn, truth, **options):
    """The settings, and a curve of the first covariate whose rows follow `truth` and whose values are `drawn`."""
    estimate = estimate_of(lambda x: truth(x[:, 0]), **options)
    study, t = estimate.study, estimate.study.x[:, 0]
    moments = Moments.of(study, np.full(study.n, 0.5), np.zeros(study.n), np.ones(study.n))
    curve = fit_curve(t, moments, "epanechnikov", 0.5, truth(t))
    return replace(curve, drawn=drawn(curve.grid)), estimate.settings


def roots_after(curve, settings):
    return crossings(curve.grid, held_at_ends(curve, settings))[0]


class TestTails:
    def test_a_root_that_the_rows_beyond_it_contradict_is_removed_and_the_rest_is_untouched(self):
        curve, settings = curve_drawn_as(lambda t: np.minimum(1, 2.2 - t), np.ones_like)
        assert not len(roots_after(curve, settings))
        inside = curve.grid < 2.1
        np.testing.assert_array_equal(held_at_ends(curve, settings)[inside], curve.values[inside])

    def test_a_root_that_the_rows_beyond_it_support_stays(self):
        def falling(t):
            return np.minimum(1, 10 * (1.8 - t))

        assert roots_after(*curve_drawn_as(falling, falling)) == pytest.approx([1.8], abs=0.01)

    def test_a_root_within_noise_is_removed_although_the_rows_lean_its_way(self):
        curve, settings = curve_drawn_as(lambda t: np.maximum(2.2 - t, -0.01), lambda t: np.where(t < 2.2, 1, -1))
        assert not len(roots_after(curve, settings))

    def test_a_root_in_the_bulk_needs_no_support(self):
        assert roots_after(*curve_drawn_as(lambda t: 0.5 - t, np.ones_like)) == pytest.approx([0.5])

    def test_a_wavy_curve_keeps_a_root_in_its_tail(self):
        curve, settings = curve_drawn_as(lambda t: np.sin(2.8 * t), np.ones_like)
        assert len(roots_after(curve, settings)) == len(crossings(curve.grid, curve.values)[0]) >= 5

    def test_the_curve_is_flat_beyond_the_tenth_row_of_a_long_tail(self):
        curve, settings = curve_drawn_as(lambda t: 1 + t, lambda t: 1 + t, draw="lognormal")
        assert held_at_ends(curve, settings).max() == pytest.approx(1 + curve.smoother.sorted[-10])


class TestInactive:
    def test_the_chi_square_is_walds_for_the_dropped_covariates(self):
        rng = np.random.default_rng(0)
        covariance = np.cov(rng.normal(size=(8, 40)))
        coef = np.r_[20, -15, rng.multivariate_normal(np.zeros(6), covariance[2:, 2:]) / 2]
        dropped, chi_square = inactive_covariates(coef, covariance, None)
        assert dropped.tolist() == [False, False, *[True] * 6]
        assert chi_square == pytest.approx(coef[2:] @ np.linalg.solve(covariance[2:, 2:], coef[2:]))

    @pytest.mark.parametrize("seed", range(5))
    def test_independent_covariates_are_kept_as_by_benjamini_and_hochberg(self, seed):
        z = np.random.default_rng(seed).normal(size=12) + np.r_[6, 3, 2.5, 2, np.zeros(8)]
        kept = stats.false_discovery_control(2 * stats.norm.sf(np.abs(z))) < 0.05
        np.testing.assert_array_equal(~inactive_covariates(z, np.eye(12), None)[0], kept)

    def test_the_anchor_is_never_dropped(self):
        assert not inactive_covariates(np.array([0.01, 9, 0.5]), np.eye(3), 0)[0][0]

    @pytest.mark.parametrize(("active", "is_shrunk"), [(2, True), (9, False)])
    def test_the_direction_moves_nearer_the_truth_only_if_five_are_inactive(self, active, is_shrunk):
        beta = unit(1.0 * (np.arange(12) < active))
        estimate = estimate_of(lambda x: 2 * x @ beta, p=12)
        equation, whitening = estimate.equation, estimate.whitening
        direction, freedom = shrink_inactive(
            equation, whitening, estimate.study.covariance(estimate.direction_influence), None
        )
        before, after = (abs(unit(whitening.forward @ one) @ beta) for one in (equation.direction, direction))
        assert (after > before, freedom < 1) == (is_shrunk, is_shrunk)


class TestProjection:
    @staticmethod
    def nearest(effect, start=(1, 1, 1, 1), kept=None):
        rng = np.random.default_rng(0)
        x, weights = (rng.normal(size=(3000, 4)) + 0.4 * rng.normal(size=(3000, 1))) * [1, 10, 1, 1], np.ones(3000)
        coef = nearest_direction(x, weights, effect(x), [np.array(start, dtype=float)], np.arange(4) == kept)
        return coef / coef[0]

    def test_it_finds_an_index_whose_curve_has_no_trend(self):
        found = self.nearest(lambda x: np.cos(x[:, 0] - 0.1 * x[:, 1]), start=(1, -0.05, 0.3, 0))
        np.testing.assert_allclose(found, [1, -0.1, 0, 0], atol=0.003)

    def test_a_covariate_that_adds_little_is_left_out_unless_it_is_to_be_kept(self):
        def effect(x):
            return x[:, 0] + 0.05 * x[:, 2]

        assert abs(self.nearest(effect)[2]) < 1e-12
        assert self.nearest(effect, kept=2)[2] == pytest.approx(0.05, abs=1e-3)

    def test_the_effects_units_and_level_do_not_matter(self):
        found = [self.nearest(lambda x, k=k: k * (5 + np.tanh(x[:, 0] + x[:, 3]))) for k in (1e-6, 1e6)]
        np.testing.assert_allclose(*found, atol=1e-6)


class TestSolving:
    def test_the_local_mean_square_follows_the_variance_and_leaves_out_the_own_row(self):
        study = estimate_of(lambda x: x[:, 0], n=8000).study
        t = study.x[:, 0]
        noise = np.exp(t / 2) * np.random.default_rng(1).normal(size=study.n)
        found = solving.local_mean_square(study, t, noise)
        assert np.median(np.abs(np.log(found) - t)) < 0.1
        noise[0] = 100
        assert solving.local_mean_square(study, t, noise)[0] == pytest.approx(found[0])

    def test_the_weight_is_the_stated_precision(self):
        study, rng = estimate_of(lambda x: x[:, 0], n=200).study, np.random.default_rng(1)
        pi, square = rng.uniform(0.1, 0.9, 200), rng.lognormal(size=200)
        moments = solving.efficient_moments(study, pi, WorkingFit(np.zeros(200)), square)
        weight = pi * (1 - pi) / (square / square.mean() + 0.25)
        np.testing.assert_allclose(moments.h1, weight * (study.a - pi) * study.y / (pi * (1 - pi)))

    def test_from_a_poor_guess_it_reaches_the_truth_and_keeps_a_named_baseline(self):
        estimate = estimate_of(lambda x: 2 * x[:, 0], noise=lambda x: np.exp(x[:, 0] / 2))
        study, z, start = estimate.study, estimate.z, unit(np.array([1.0, 1.0, 0.0]))
        named, weights = WorkingFit(np.zeros(study.n)), np.full(study.n, 0.25)
        guess = Guess(start, choose_spline(z @ start, weights, (study.a - 0.5) * study.y, 3), 0.0)
        solved = solving.solve(Problem(study, estimate.settings, estimate.propensity, named, []), study.y, z, guess)
        assert solved.baseline is named
        assert unit(estimate.whitening.forward @ solved.equation.direction)[0] > 0.995
        assert np.corrcoef(solved.moments.scale, study.x[:, 0])[0, 1] < -0.9  # noisy rows count less

    def test_only_an_extreme_that_a_bend_could_explain_is_given_back(self):
        study = estimate_of(lambda x: x[:, 0], n=200).study
        rows = [*np.flatnonzero(study.a)[:3], np.flatnonzero(study.a == 0)[0]]
        t, observed = np.zeros(200), study.y.copy()
        t[rows], observed[rows] = [3, 3, 0, 3], observed[rows] + [5, 50, 5, 5]
        grid = np.linspace(-2, 2, 200)
        line = Guess(np.ones(1), choose_spline(grid, np.ones(200), grid, 1), 0.0)
        found = solving.with_true_extremes(study, observed, t[:, None], line).y
        assert (found[rows] == observed[rows]).tolist() == [True, False, False, False]
