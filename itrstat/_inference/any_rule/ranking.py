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
SHARES = np.arange(1, 21) / 20


def ranking(analysis: Analysis, *, score: Any = None, level: float = LEVEL, shares: Array = SHARES) -> Finding:
    """Means of the centred doubly robust scores times `rank_weights` (Yadlowsky and others 2021).

    The curve is at these `shares` of the patients.
    """
    scores, sign = analysis.scores.centred(), analysis.settings.sign
    study, benefit = scores.study, sign * scores.effects
    if score is None:
        by_fold = sign * (fold_percentiles(analysis.held_out, study.weights) - 0.5)
        priorities = own_fold(by_fold, analysis.folds)
    else:
        priorities = given_score(analysis.prepared, score)
    weights, by_tie, tie = rank_weights(priorities, study.weights, shares)
    found = scores.mean(effect_choices(sign * weights))
    # A patient also moves the ranks of all who come after them.
    means = np.bincount(tie, study.weights * benefit) / np.bincount(tie, study.weights)
    steps = np.diff(by_tie, append=by_tie[:, -1:]) * means
    passed = np.cumsum(steps[:, ::-1], axis=1)[:, ::-1].take(tie, axis=1).T
    influence = found.influence + (passed - study.mean(passed)) * (study.weights / study.n)[:, None]
    covariance = study.covariance(influence)
    if score is None and len(by_fold) > 1:
        each = [rank_weights(own, study.weights, shares)[0] * benefit[:, None] for own in by_fold]
        covariance += RANKS_CAUTION * scores.disagreement(each)
    error, dof = errors_of(covariance), degrees_of_freedom(study)
    is_ranked = error > EXACT * benefit.std()  # and not tied throughout
    names, (estimate, error) = [*MEASURES, *[""] * len(shares)], np.where(is_ranked, [found.estimate, error], 0.0)
    rows = pd.DataFrame(
        wald_columns(names, estimate, error, critical_value(level, dof), p_value=p_values(estimate, error, dof))
    )
    measures = len(MEASURES)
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


def rank_weights(priorities: Array, weights: Array, shares: Array) -> tuple[Array, Array, Array]:
    """Each row's weight in AUTOC, Qini and TOC at each share, which are linear in the scores.

    With q_j the share of patients ranked at or before j, and s_j the row's own share, row i has the weight
    sum over j >= i of s_j / q_j in AUTOC, of s_j in Qini, and 1(q_i <= q) / q in TOC(q), each less its mean. Rows that
    tie have the mean of theirs. Also give the weights as [measure, group of ties], and each row's group.
    """
    order = np.argsort(-priorities, kind="stable")
    share, shares = weights[order] / weights.sum(), shares[:, None]
    is_first, reached, tie = np.r_[True, np.diff(priorities[order]) != 0], np.cumsum(share), np.empty_like(order)
    tie[order], starts = np.cumsum(is_first) - 1, np.flatnonzero(is_first)
    held, found = np.add.reduceat(share, starts), np.empty((len(MEASURES) + len(shares), len(starts)))
    for own, terms in zip(found, (share / reached, share), strict=False):
        own[:] = np.add.reduceat(np.cumsum(terms[::-1])[::-1] * share, starts) / held
    found[len(MEASURES) :] = np.clip((shares - (reached - share)[starts]) / held, 0, 1) / shares
    found -= (found @ held)[:, None]
    return found.take(tie, axis=1).T, found, tie
