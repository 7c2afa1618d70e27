"""A test of whether the effect is the same for everyone: as a difference, and as a ratio."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from itrstat._analysis.analysis import Analysis, AnyAnalysis
from itrstat._analysis.held_out import HeldOut
from itrstat._base.display import p_text
from itrstat._base.options import LEVEL
from itrstat._base.types import Array
from itrstat._estimators.estimate import Estimate
from itrstat._inference.any_rule.held_out_value import gains_p_value
from itrstat._inference.finding import Finding
from itrstat._inference.score_test import ScoreTest, one_row, polynomial_features, score_test
from itrstat._inference.wald import degrees_of_freedom, upper_tail
from itrstat._working.fitted import WorkingFit
from itrstat._working.moments import Moments
from itrstat._working.outliers import clipped_standard
from itrstat._working.prognosis import relative_variance
from itrstat._working.ridge import fit_ridge
from itrstat._working.study import Study


class Tested(NamedTuple):
    parts: dict[str, float]  # each test's p-value
    polynomial: Callable[[], ScoreTest]  # against linear and quadratic terms together

    @property
    def p_value(self) -> float:
        """Bonferroni's, which can pass 1."""
        return len(self.parts) * min(self.parts.values())


def variation_p_value(analysis: AnyAnalysis) -> float:
    """Bonferroni's p-value over every arm's tests in `run_tests`, or that of the held-out gains if it is less."""
    least = min(difference_tests(one).p_value for one in analysis.tested_pairs)
    return min(1.0, len(analysis.contrasts) * least, gains_p_value(analysis))


def ratio_p_value(analysis: AnyAnalysis) -> float:
    return min(1.0, len(analysis.contrasts) * min(ratio_tests(one).p_value for one in analysis.tested_pairs))


def heterogeneity(analysis: AnyAnalysis, *, level: float = LEVEL) -> Finding:
    tested = min(map(difference_tests, analysis.tested_pairs), key=lambda one: one.p_value)
    table = one_row(analysis.study, "heterogeneity", tested.polynomial(), variation_p_value(analysis), level)
    notes = ["The estimate is the variance of the effect that linear and quadratic terms explain beyond chance."]
    if len(analysis.contrasts) > 1:
        notes.append("It is for the arm that differs most variably from the largest, and the p-value allows for that.")
    terms = tested.parts | {"gains": gains_p_value(analysis)}
    if ratio := analysis.ratio:
        terms["ratio"] = ratio_p_value(analysis)
        notes.append(
            f"That is of the difference. Test that the {ratio} ratio is the same for all: {p_text(terms['ratio'])}."
        )
    return Finding("Is the effect the same for everyone?", table, notes, terms=terms)


def difference_tests(analysis: Analysis) -> Tested:
    return analysis.once("difference tests", lambda one: run_tests(one, is_relative=False))


def ratio_tests(analysis: Analysis) -> Tested:
    return analysis.once("ratio tests", lambda one: run_tests(one, is_relative=True))


def run_tests(analysis: Analysis, is_relative: bool) -> Tested:
    """Score tests that g is constant, where the effect is g; or if it `is_relative`, s g for a constant ratio's s.

    Each sums the residual of the null fit against some features (Crump, Hotz, Imbens and Mitnik 2008). Tests along
    risk, and all those of a ratio, weight the rows by the inverse of the outcome's variance.
    """
    estimate, study, pi = analysis.estimate, analysis.estimate.study, analysis.estimate.propensity.fitted
    weight, s, variance = study.weights * pi * (1 - pi), np.ones(study.n), np.ones(study.n)
    if analysis.ratio:
        s = analysis.held_out_risk.scales[:, 1] / study.mean(analysis.held_out_risk.scales[:, 1])
        variance = relative_variance(s)
    baseline = estimate.baseline
    if study.baseline.kind == "auto":  # which was fitted beside the learned curve, so it is refitted under the null
        guess = Moments.of(study, pi, baseline.fitted, weight).average_effect() * (s - 1) if is_relative else 0.0
        baseline = fit_ridge(study, study.y - study.a * guess)
    precise = Moments.of(study, pi, baseline.fitted, weight / variance)
    if is_relative:
        moments = precise = precise.on_scale(s)
    else:
        moments = Moments.of(study, pi, baseline.fitted, weight)

    def against(features: Array, moments: Moments = moments) -> ScoreTest:
        return against_constant(estimate, baseline, moments, features)

    linear, quadratic = polynomial_features(study, by_prognosis(study))
    # The paper's equation cannot learn a curve without a trend, so the default method does the learning.
    held_out = analysis.held_out
    if estimate.settings.method == "paper":
        held_out = HeldOut.of(estimate, analysis.folds, method="efficient", scale="absolute")
    learned = ranked_by_fold(held_out.effect / s if is_relative else held_out.effect, analysis.folds)
    parts = {
        "linear": against(linear).p_value(),
        "quadratic": against(quadratic).p_value(),
        "learned": learned_p_value(study, moments, learned, against(learned[:, None]), not analysis.is_new_study),
    }
    if estimate.settings.averages:
        # A constant ratio is the likeliest way for the difference to vary.
        along = s if analysis.ratio and not is_relative else analysis.held_out_risk.score
        parts["risk"] = against(along[:, None] / (along.std() or 1.0), precise).p_value()
    return Tested(parts, partial(against_polynomial, estimate, baseline, moments))


def against_constant(estimate: Estimate, baseline: WorkingFit, moments: Moments, features: Array) -> ScoreTest:
    return score_test(estimate, baseline, moments, moments.average_effect(), np.ones((len(features), 1)), features)


def against_polynomial(estimate: Estimate, baseline: WorkingFit, moments: Moments) -> ScoreTest:
    features = polynomial_features(estimate.study, by_prognosis(estimate.study))
    return against_constant(estimate, baseline, moments, np.hstack(features))


def by_prognosis(study: Study) -> Array:
    """The covariates, from the most correlated with the outcome to the least. That says nothing of the arms."""
    return np.argsort(-np.abs((study.y - study.y.mean()) @ clipped_standard(study, study.x)), kind="stable")


def learned_p_value(study: Study, moments: Moments, learned: Array, along: ScoreTest, is_cross_fitted: bool) -> float:
    """One-sided. Each fold helps to train the others' curves, which up to doubles the statistic's variance."""
    oriented = moments.residual(moments.average_effect()) @ (learned - moments.h2 @ learned / moments.h2.sum())
    spread = along.covariance.sum()
    if along.clusters is not None and along.total.size:
        spread = along.clusters.var(ddof=1) * study.units
    z = (
        np.sign(oriented) * np.abs(along.total).sum() / np.sqrt(2 * spread if is_cross_fitted else spread)
        if spread > 0
        else 0.0
    )
    return float(upper_tail(z, degrees_of_freedom(study)))


def ranked_by_fold(values: Array, folds: Array) -> Array:
    """Centred ranks, so that a curve's steep tails do not swamp the test."""
    ranks = pd.Series(values).groupby(folds).rank(pct=True)
    return (ranks - ranks.groupby(folds).transform("mean")).to_numpy()
