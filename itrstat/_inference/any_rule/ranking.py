"""How well a score puts first those who gain most."""

from typing import Any

import numpy as np
import pandas as pd

from itrstat._analysis.analysis import Analysis
from itrstat._analysis.dr_scores import effect_choices
from itrstat._analysis.held_out import own_fold
from itrstat._base.options import LEVEL
from itrstat._base.types import Array
from itrstat._inference.finding import Finding
from itrstat._inference.ranks import RANKS_CAUTION, fold_percentiles, given_score
from itrstat._inference.wald import critical_value, degrees_of_freedom, errors_of, p_values, wald_columns
from itrstat._numerics.tolerances import EXACT

MEASURES = ("autoc", "qini")
CURVE_POINTS = 20  # every 5%


def ranking(analysis: Analysis, *, score: Any = None, level: float = LEVEL) -> Finding:
    """Means of the centred doubly robust scores times `rank_weights` (Yadlowsky and others 2021)."""
    scores, sign = analysis.scores.centred(), analysis.settings.sign
    study, benefit = scores.study, sign * scores.effects
    if score is None:
        by_fold = sign * (fold_percentiles(analysis.held_out, study.weights) - 0.5)
        priorities = own_fold(by_fold, analysis.folds)
    else:
        priorities = given_score(analysis.prepared, score)
    weights, order = rank_weights(priorities, study.weights)
    found = scores.mean(effect_choices(sign * weights))
    # A patient also moves the ranks of all who come after them.
    passed = np.empty_like(weights)
    steps = np.diff(weights[order], axis=0, append=weights[order[-1:]])
    passed[order] = np.cumsum((steps * tie_means(benefit, priorities, study.weights)[order, None])[::-1], axis=0)[::-1]
    influence = found.influence + (passed - study.mean(passed)) * (study.weights / study.n)[:, None]
    covariance = study.covariance(influence)
    if score is None:
        covariance += RANKS_CAUTION * scores.disagreement(
            np.array([rank_weights(each, study.weights)[0] * benefit[:, None] for each in by_fold])
        )
    error, dof = errors_of(covariance), degrees_of_freedom(study)
    is_ranked = error > EXACT * benefit.std()  # and not tied throughout
    names, (estimate, error) = [*MEASURES, *[""] * CURVE_POINTS], np.where(is_ranked, [found.estimate, error], 0.0)
    rows = pd.DataFrame(
        wald_columns(names, estimate, error, critical_value(level, dof), p_value=p_values(estimate, error, dof))
    )
    measures, shares = len(MEASURES), np.arange(1, CURVE_POINTS + 1) / CURVE_POINTS
    curve = (
        rows[measures:]
        .drop(columns=["term", "p_value"])
        .assign(share=shares, qini=shares * estimate[measures:])
        .reset_index(drop=True)
    )
    by_row = {"priorities": priorities, "scores": sign * analysis.scores.free_of_cost().effects}
    terms = {"curve": curve} | {name: analysis.prepared.as_given(values) for name, values in by_row.items()}
    return Finding(
        "Does the ranking find who gains most?", dict(rows[:measures]), ["Both are 0 for a ranking by chance."],
        covariance=covariance[:measures, :measures], influence=influence[:, :measures], terms=terms,
        plot="ranking", scene={"curve": curve},
    )  # fmt: skip


def tie_means(values: Array, priorities: Array, weights: Array) -> Array:
    tie = np.unique(priorities, return_inverse=True)[1]
    return (np.bincount(tie, weights * values) / np.bincount(tie, weights))[tie]


def rank_weights(priorities: Array, weights: Array) -> tuple[Array, Array]:
    """Each row's weight in AUTOC, Qini and TOC at each share, which are linear in the scores; and the order.

    With q_j the share of patients ranked at or before j, and s_j the row's own share, row i has the weight
    sum over j >= i of s_j / q_j in AUTOC, of s_j in Qini, and 1(q_i <= q) / q in TOC(q), each less its mean.
    """
    order = np.argsort(-priorities, kind="stable")
    share, shares = weights[order] / weights.sum(), np.arange(1, CURVE_POINTS + 1) / CURVE_POINTS
    reached = np.cumsum(share)
    onward = np.cumsum(np.column_stack([share / reached, share])[::-1], axis=0)[::-1]
    inside = np.clip((shares - (reached - share)[:, None]) / share[:, None], 0, 1) / shares
    tie = np.cumsum(np.r_[0, np.diff(priorities[order]) != 0])
    starts = np.flatnonzero(np.r_[1, np.diff(tie)])
    ordered = (
        np.add.reduceat(np.hstack([onward, inside]) * share[:, None], starts) / np.add.reduceat(share, starts)[:, None]
    )
    found = np.empty((len(order), 2 + CURVE_POINTS))
    found[order] = ordered[tie] - share @ ordered[tie]
    return found, order
