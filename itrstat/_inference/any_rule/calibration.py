"""Whether predicted differences between patients are the right size."""

import numpy as np

from itrstat._analysis.analysis import Analysis
from itrstat._analysis.dr_scores import effect_choices
from itrstat._analysis.held_out import FOLDS, own_fold
from itrstat._base.options import LEVEL
from itrstat._inference.any_rule.groups import groups
from itrstat._inference.finding import Finding
from itrstat._inference.ranks import RANKS_CAUTION
from itrstat._inference.wald import critical_value, degrees_of_freedom, errors_of, p_values, wald_columns

GROUPS = 5  # in the plot
FLAT = 1e-20  # of the scores' variance: predictions that vary less differ by rounding alone


def calibration(analysis: Analysis, *, level: float = LEVEL) -> Finding:
    """The slope mean(g D) / mean(g^2), for centred predictions g and doubly robust scores D."""
    scores, held_out, folds = analysis.scores.centred(), analysis.held_out, analysis.folds
    study = scores.study
    levels = np.bincount(folds, study.weights * held_out.effect) / np.bincount(folds, study.weights)
    by_fold = held_out.effects - levels[:, None]
    predicted = own_fold(by_fold, folds)
    notes = [
        "A slope of 1 means that predicted differences between patients are the right size, and 0 that they are noise."
    ]
    if (spread := study.mean(predicted**2)) > FLAT * scores.effects.var():
        slope, influence, _ = scores.mean(effect_choices(predicted[:, None] / spread))
        influence += slope * (study.weights / study.n * (1 - predicted**2 / spread))[:, None]
        covariance = study.covariance(influence) + RANKS_CAUTION * scores.disagreement(
            (by_fold * (scores.effects - slope * predicted) / spread)[..., None]
        )
    else:
        slope, influence, covariance = np.zeros(1), np.zeros((study.n, 1)), np.full((1, 1), np.inf)
        notes.append("The predicted effect is the same for everyone, so no slope can be estimated.")
    error, dof = errors_of(covariance), degrees_of_freedom(study)
    table = wald_columns(["slope"], slope, error, critical_value(level, dof), p_value=p_values(slope, error, dof))
    points = groups(analysis, count=min(GROUPS, study.n // (2 * FOLDS)), level=level).table
    return Finding(
        "Are the predicted differences the right size?", table, notes,
        covariance=covariance, influence=influence, terms={"groups": points},
        plot="calibration", scene={"points": points},
    )  # fmt: skip
