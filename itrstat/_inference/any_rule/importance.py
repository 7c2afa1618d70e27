"""Which covariates say who benefits."""

import numpy as np

from itrstat._analysis.analysis import Analysis
from itrstat._analysis.dr_scores import effect_choices
from itrstat._analysis.leading import leading
from itrstat._base.errors import InputError
from itrstat._base.options import LEVEL
from itrstat._base.types import Array
from itrstat._inference.finding import Finding
from itrstat._inference.wald import wald_intervals
from itrstat._numerics.rows import weighted_gram
from itrstat._numerics.tolerances import ROUNDING

DRAWS, MANY_ROWS = 8, 20_000  # redraws for each row; with more rows their noise averages out, and two do
RIDGE = 1e-8  # keeps collinear columns invertible


def importance(analysis: Analysis, *, level: float = LEVEL) -> Finding:
    """With D the doubly robust score, g the prediction and g_j that without covariate j (Hines and others 2022):

    mean{(D - g_j)^2 - (D - g)^2} = mean{2 D (g - g_j) - (g - g_j) (g + g_j)}
    """
    if analysis.among_all_arms()[0].policy.grouping is not None:
        raise InputError("A small rule names the covariates that it rests on. For their importance, ask the full rule.")
    scores, uses = analysis.scores.free_of_cost(), leading(analysis.encoding.uses, [analysis.effect], analysis.study)
    study, full = scores.study, analysis.held_out.effect[:, None]
    hidden = predictions_without(analysis, list(uses.values()))
    change = np.where(np.abs(full - hidden) > ROUNDING * np.abs(full).max(), full - hidden, 0.0)
    linear, fixed = scores.mean(effect_choices(2 * change)), change * (full + hidden)
    influence = linear.influence - (fixed - study.mean(fixed)) * (study.weights / study.n)[:, None]
    order = np.argsort(-(estimate := linear.estimate - study.mean(fixed)), kind="stable")
    estimate, influence = estimate[order] + 0.0, influence[:, order]
    covariance, positive = study.covariance(influence), np.maximum(estimate, 0)
    table = wald_intervals(
        study, np.array(list(uses))[order].tolist(), estimate, covariance, level, share=positive / (positive.sum() or 1)
    )
    notes = [
        "The estimate is the rise in the predicted effect's mean squared error. It describes the rule, not a cause."
    ]
    if len(uses) < len(analysis.encoding.uses):
        notes.append(f"These are the {len(uses)} covariates that the rule rests on most.")
    if (table["std_error"] == 0).any():
        notes.append("A covariate that no held-out rule uses is exactly 0.")
    return Finding(
        "Which covariates say who benefits?",
        table,
        notes,
        covariance=covariance,
        influence=influence,
        plot="forest",
        scene={"axis": "rise in the predicted effect's squared error without it"},
    )


def predictions_without(analysis: Analysis, blocks_of_columns: list[list[int]]) -> Array:
    """[row, covariate]: the held-out effect, averaged over redraws of one covariate's columns."""
    study, held_out, random = analysis.study, analysis.held_out, analysis.settings.random("importance")
    used = np.unique(np.concatenate(blocks_of_columns))
    whitening = study.standardised(study.x)
    standard = (study.x.take(used, axis=1) - whitening.centre[used]) / whitening.scale[used]
    precision = np.linalg.inv(weighted_gram(standard, study.weights) / study.n + RIDGE * np.eye(len(used)))
    scaled, found = standard @ precision, np.zeros((study.n, len(blocks_of_columns)))
    for fold, threshold in enumerate(held_out.thresholds):
        rows = np.flatnonzero(held_out.folds == fold)
        count = DRAWS if study.n < MANY_ROWS else 2
        donors, x = (
            random.choice(study.n, count * len(rows), p=study.weights / study.weights.sum()),
            np.tile(study.x[rows], (count, 1)),
        )
        for j, columns in enumerate(blocks_of_columns):
            places = np.searchsorted(used, columns)
            own_part = np.linalg.inv(precision[np.ix_(places, places)]) * whitening.scale[columns]
            kept, part = x[:, columns], scaled[:, places]
            x[:, columns] += (part[donors] - np.tile(part[rows], (count, 1))) @ own_part
            found[rows, j] = threshold.effect.effect_of(x).reshape(count, -1).mean(axis=0)
            x[:, columns] = kept
    return found
