"""A test of whether the effect is the same for everyone."""

import numpy as np
import pandas as pd

from itrstat._analysis.analysis import Analysis, AnyAnalysis
from itrstat._analysis.held_out import HeldOut
from itrstat._base.options import LEVEL
from itrstat._base.types import Array
from itrstat._inference.any_rule.held_out_value import own_held_out_value, single_arms
from itrstat._inference.finding import Finding
from itrstat._inference.score_test import ScoreTest, one_row, polynomial_features, score_test
from itrstat._inference.wald import degrees_of_freedom, p_values, upper_tail
from itrstat._working.moments import Moments
from itrstat._working.ridge import fit_ridge


def heterogeneity(analysis: AnyAnalysis, *, level: float = LEVEL) -> Finding:
    """Bonferroni's p-value over every arm's tests in `run_tests`, or that of the held-out gains if it is less."""
    tested = [contrast.once("heterogeneity", run_tests) for contrast in analysis.contrasts]
    parts, found = min(tested, key=lambda one: min(one[0].values()))
    p_value = min(1.0, len(tested) * len(parts) * min(parts.values()), gains := gains_p_value(analysis))
    table = one_row(analysis.study, "heterogeneity", found, p_value, level)
    notes = ["The estimate is the variance of the effect that linear and quadratic terms explain beyond chance."]
    if len(tested) > 1:
        notes.append("It is for the arm with the most evidence, and the p-value allows for that choice.")
    return Finding("Is the effect the same for everyone?", table, notes, terms=parts | {"gains": gains})


def gains_p_value(analysis: AnyAnalysis) -> float:
    """Below 0.05 exactly when the 95% intervals of all the held-out gains lie above zero."""
    rows = [own_held_out_value(analysis).row(single.gain) for single in single_arms(analysis)]
    gains, errors = np.array([[row.estimate, row.std_error] for row in rows]).T
    return float(p_values(gains, errors, degrees_of_freedom(analysis.study)).max()) if (gains > 0).all() else 1.0


def run_tests(analysis: Analysis) -> tuple[dict[str, float], ScoreTest]:
    estimate, study = analysis.estimate, analysis.estimate.study
    # The automatic baseline was fitted beside the learned curve, so it is refitted under the null.
    baseline = fit_ridge(study, study.y) if study.baseline.kind == "auto" else estimate.baseline
    pi = estimate.propensity.fitted
    moments = Moments.of(study, pi, baseline.fitted, study.weights * pi * (1 - pi))
    effect, constant = moments.average_effect(), np.ones((study.n, 1))

    def against(features: Array) -> ScoreTest:
        return score_test(estimate, baseline, moments, effect, constant, features)

    linear, quadratic = polynomial_features(study, np.arange(study.x.shape[1]))
    # The paper's equation cannot learn a curve without a trend, so the default method does the learning.
    can_learn = estimate.settings.method != "paper"
    held_out = analysis.held_out if can_learn else HeldOut.of(estimate, analysis.folds, method="efficient")
    learned = ranked_by_fold(held_out)
    along = against(learned[:, None])
    oriented = moments.residual(effect) @ (learned - moments.h2 @ learned / moments.h2.sum())
    spread = along.covariance.sum()
    if along.clusters is not None and along.total.size:
        spread = along.clusters.var(ddof=1) * study.units
    # Each fold helps to train the others' curves, which up to doubles the statistic's variance.
    z = np.sign(oriented) * np.abs(along.total).sum() / np.sqrt(2 * spread) if spread > 0 else 0.0
    parts = {
        "linear": against(linear).chi_square()[2],
        "quadratic": against(quadratic).chi_square()[2],
        "learned": float(upper_tail(z, degrees_of_freedom(study))),
    }
    return parts, against(np.hstack([linear, quadratic]))


def ranked_by_fold(held_out: HeldOut) -> Array:
    """Centred ranks of the learned effects, so that a curve's steep tails do not swamp the test."""
    ranks = pd.Series(held_out.effect).groupby(held_out.folds).rank(pct=True)
    return (ranks - ranks.groupby(held_out.folds).transform("mean")).to_numpy()
