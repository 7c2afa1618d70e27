"""A test of whether the effect is the same for everyone."""

import numpy as np
import pandas as pd
from scipy import special

from itrstat._analysis.analysis import Analysis
from itrstat._analysis.held_out import HeldOut
from itrstat._base.types import Array
from itrstat._inference.finding import Finding
from itrstat._inference.score_test import Score, one_row, polynomial_features, score
from itrstat._working.moments import Moments
from itrstat._working.ridge import fit_ridge


def heterogeneity(analysis: Analysis, *, level: float = 0.95) -> Finding:
    """Test the hypothesis that the effect is the same for everyone.

    Beta is undefined under that hypothesis, so no part of the test uses the fit's own direction.
    Three doubly robust score tests are joined by Bonferroni's rule: against a linear trend,
    against a quadratic one, and against the curves learned on other folds, which may have any shape.

    Parameters
    ----------
    {shared}

    Returns
    -------
    Result
        One row with the ``p_value``. Its ``estimate`` is a rough size: the variance of the effect
        that linear and quadratic terms explain, less what chance would. ``terms`` holds the three
        p-values.
    """
    estimate = analysis.estimate
    parts, found = analysis.once("heterogeneity", run_tests)
    table = one_row(estimate, "heterogeneity", found, min(1.0, len(parts) * min(parts.values())), level)
    note = "The estimate is the variance of the effect that linear and quadratic terms explain beyond chance."
    return Finding("Is the effect the same for everyone?", table, [note], terms=dict(parts))


def run_tests(analysis: Analysis) -> tuple[dict[str, float], Score]:
    estimate, study = analysis.estimate, analysis.estimate.study
    # The automatic baseline was fitted beside the learned curve, so it is refitted under the null.
    baseline = fit_ridge(study, study.y) if study.baseline.kind == "auto" else estimate.baseline
    pi = estimate.propensity.fitted
    moments = Moments.of(study, pi, baseline.fitted, study.weights * pi * (1 - pi))
    effect, constant = moments.average_effect(), np.ones((study.n, 1))

    def against(features: Array) -> Score:
        return score(estimate, baseline, moments, effect, constant, features)

    linear, quadratic = polynomial_features(study, np.arange(study.x.shape[1]))
    # The paper's equation cannot learn a curve without a trend, so the default method does the learning.
    can_learn = estimate.settings.method != "paper"
    learned = ranked_by_fold(analysis.held_out if can_learn else HeldOut.of(estimate, method="efficient"))
    oriented = moments.residual(effect) @ (learned - moments.weights @ learned / moments.weights.sum())
    # Each fold helps to train the others' curves, which up to doubles the statistic's variance.
    z = np.sign(oriented) * np.sqrt(against(learned[:, None]).chi_square()[0] / 2)
    parts = {
        "linear": against(linear).chi_square()[2],
        "quadratic": against(quadratic).chi_square()[2],
        "learned": float(special.ndtr(-z)),
    }
    return parts, against(np.hstack([linear, quadratic]))


def ranked_by_fold(held_out: HeldOut) -> Array:
    """Centred ranks of the learned effects, so that a curve's steep tails do not swamp the test."""
    ranks = pd.Series(held_out.effect).groupby(held_out.folds).rank(pct=True)
    return (ranks - ranks.groupby(held_out.folds).transform("mean")).to_numpy()
