"""A test of whether one index is enough."""

import numpy as np

from itrstat._analysis.analysis import Analysis
from itrstat._base.options import LEVEL
from itrstat._inference.finding import Finding
from itrstat._inference.score_test import ScoreTest, one_row, polynomial_features, score_test
from itrstat._numerics.spline import choose_spline
from itrstat._working.moments import Moments


def single_index_check(analysis: Analysis, *, level: float = LEVEL) -> Finding:
    """A score test whose null model spans a change of the curve, B(t), and of the direction, z Q'(t)."""
    found = analysis.once("single_index_check", run_test)
    statistic, dof, p_value = found.chi_square()
    note = "The estimate is the variance of the effect that further terms explain beyond chance."
    table = one_row(analysis.study, "single_index", found, p_value, level)
    notes = [note if dof else "The covariates leave no room for a second index."]
    return Finding("Is one index enough?", table, notes, terms={"chi_square": statistic, "dof": dof})


def run_test(analysis: Analysis) -> ScoreTest:
    estimate = analysis.index_estimate(
        "The check of one index", "Use itrstat.compare to set the two methods side by side"
    )
    study, t, pi = estimate.study, estimate.curve.smoother.t, estimate.propensity.fitted
    moments = Moments.of(study, pi, estimate.baseline.fitted, study.weights * pi * (1 - pi))
    spline = choose_spline(t, moments.h2, moments.h1, estimate.z.shape[1])
    effect, slope = spline.value_and_slope(t)
    null = np.hstack([spline.basis(t), estimate.z * slope[:, None]])
    ranking = np.argsort(-np.abs(estimate.loadings * estimate.whitening.scale))
    features = np.hstack(polynomial_features(study, ranking)) if len(ranking) > 1 else np.empty((study.n, 0))
    return score_test(estimate, estimate.baseline, moments, effect, null, features)
