"""A test of whether the effect is the same for everyone: as a difference, and as a ratio."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from itrstat._analysis.analysis import Analysis, AnyAnalysis
from itrstat._analysis.held_out import HeldOut
from itrstat._base.display import p_text
from itrstat._base.options import LEVEL
from itrstat._base.progress import progress
from itrstat._base.types import Array
from itrstat._inference.any_rule.held_out_value import gains_p_value
from itrstat._inference.finding import Finding
from itrstat._inference.score_test import MAX_IN_PRODUCTS, ScoreTest, one_row, polynomial_features, score_test
from itrstat._inference.wald import degrees_of_freedom, upper_tail
from itrstat._numerics.threads import serial_blas
from itrstat._working.fitted import WorkingFit
from itrstat._working.moments import Moments
from itrstat._working.outliers import clipped_standard
from itrstat._working.ridge import fit_ridge
from itrstat._working.study import Study


def variation_p_value(analysis: AnyAnalysis) -> float:
    """By the one model's test. A new study also tests along the rule's predictions, with Bonferroni's correction."""
    found = analysis.estimate.variation.difference.p_value
    if analysis.is_new_study:
        along = min(ScoreTests.of(one).along_learned() for one in analysis.tested_pairs)
        found = 2 * min(found, len(analysis.contrasts) * along)
    return min(1.0, found)


def ratio_p_value(analysis: AnyAnalysis) -> float:
    return analysis.estimate.variation.ratio.p_value


def heterogeneity(analysis: AnyAnalysis, *, level: float = LEVEL) -> Finding:
    each = {tests: tests.against(np.hstack(tests.polynomial)) for tests in map(ScoreTests.of, analysis.tested_pairs)}
    tests, polynomial = min(each.items(), key=lambda pair: pair[1].p_value()) if len(each) > 1 else each.popitem()
    table = one_row(analysis.study, "heterogeneity", polynomial, variation_p_value(analysis), level)
    notes = ["The estimate is the variance of the effect that linear and quadratic terms explain beyond chance."]
    if analysis.study.is_wide:
        notes.append(
            f"Those are of the {MAX_IN_PRODUCTS} columns that predict the outcome best. The p-value is for all."
        )
    if len(analysis.contrasts) > 1:
        notes.append("It is for the arm that differs most variably from the largest, and the p-value is for all arms.")
    if ratio := analysis.ratio:
        p_value = p_text(ratio_p_value(analysis))
        notes.append(f"That is of the difference. Test that the {ratio} ratio is the same for all: {p_value}.")
    return Finding("Is the effect the same for everyone?", table, notes, terms=partial(p_values_of, analysis, tests))


@serial_blas()
@progress("heterogeneity")
def p_values_of(analysis: AnyAnalysis, tests: "ScoreTests") -> dict[str, float]:
    """They need the held-out fits, which the test itself does not."""
    found = tests.parts() | {"model": analysis.estimate.variation.difference.p_value, "gains": gains_p_value(analysis)}
    return found | ({"ratio": ratio_p_value(analysis)} if analysis.ratio else {})


@dataclass(frozen=True, eq=False)
class ScoreTests:
    """Each sums the residual of a constant effect against some features (Crump, Hotz, Imbens and Mitnik 2008)."""

    analysis: Analysis
    baseline: WorkingFit
    moments: Moments

    @classmethod
    def of(cls, analysis: Analysis) -> "ScoreTests":
        estimate, study, pi = analysis.estimate, analysis.estimate.study, analysis.estimate.propensity.fitted
        if study.baseline.kind != "auto":
            baseline = estimate.baseline
        else:  # which was fitted beside the learned effect, so it is refitted under the null
            baseline = WorkingFit(analysis.held_out_risk.means[:, 0]) if study.is_wide else fit_ridge(study, study.y)
        return cls(analysis, baseline, Moments.of(study, pi, baseline.fitted, study.weights * pi * (1 - pi)))

    def against(self, features: Array) -> ScoreTest:
        level, null = self.moments.average_effect(), np.ones((len(features), 1))
        return score_test(self.analysis.estimate, self.baseline, self.moments, level, null, features)

    @property
    def polynomial(self) -> tuple[Array, Array]:
        study = self.analysis.estimate.study
        return polynomial_features(study, by_prognosis(study))

    def along_learned(self) -> float:
        """The paper's equation cannot learn a curve without a trend, so the default method does the learning."""
        analysis, held_out = self.analysis, self.analysis.held_out
        if analysis.estimate.settings.method == "paper" and not analysis.is_new_study:
            held_out = HeldOut.of(analysis.estimate, analysis.folds, method="efficient", scale="absolute")
        learned = ranked_by_fold(held_out.effect, analysis.folds)
        along = self.against(learned[:, None])
        return learned_p_value(analysis.estimate.study, self.moments, learned, along, not analysis.is_new_study)

    def parts(self) -> dict[str, float]:
        """P-values against the simplest alternatives, one at a time."""
        linear, quadratic = (self.against(features).p_value() for features in self.polynomial)
        found = {"linear": linear, "quadratic": quadratic, "learned": self.along_learned()}
        if self.analysis.settings.averages:
            risk = self.analysis.held_out_risk
            along = risk.scale if self.analysis.ratio else risk.score
            found["risk"] = self.against(along[:, None] / (along.std() or 1.0)).p_value()
        return found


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
