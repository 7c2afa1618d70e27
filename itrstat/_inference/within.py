"""One arm against another within groups of patients, on any scale."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._analysis.dr_scores import DoublyRobustScores, Valued, arm_choices
from itrstat._analysis.endpoints import average_scores, scale_scores
from itrstat._base.types import Array
from itrstat._inference.ratios import PairedMeans, is_probability, log_ratio_of, ratio_columns
from itrstat._inference.wald import (
    Columns,
    clipped_bounds,
    critical_value,
    effective_dof,
    errors_of,
    greatest_effect,
    interaction_p_value,
    p_values,
    possible_means,
    wald_columns,
)
from itrstat._numerics.tolerances import TINY
from itrstat._working.fitted import Sensitivity
from itrstat._working.study import Study

LEAST_IN_ARM = 2  # a variance needs two rows
FEW_EVENTS = 5  # the usual least count for a normal approximation


class Compared(NamedTuple):
    """`on_link` holds the differences, or the logarithms of the ratios."""

    table: Columns  # with each arm's mean outcome, as `untreated` and `treated`
    on_link: Valued
    interaction_p_value: float
    is_thin: Array  # whether a group has too few of an arm for an estimate
    notes: Sequence[str]


def group_means(scores: DoublyRobustScores, members: Array, arms: tuple[int, int]) -> PairedMeans:
    """Under each of two arms, given [row, group] memberships."""
    untreated, treated = (
        scores.mean(arm_choices(np.full(members.shape, own), scores.propensities.shape[1]), members) for own in arms
    )
    return PairedMeans(untreated.estimate, treated.estimate, untreated.influence, treated.influence)


def normalised_group_means(scores: DoublyRobustScores, members: Array, arms: tuple[int, int]) -> PairedMeans:
    """The same, with each arm's inverse-probability weights v made to add up to 1 within each group (Hajek 1971):

        mean of m_k(X) in the group + sum v {Y - m_k(X)}

    So a chance imbalance of the arms in a small group does no harm, and constant working models give the arm's mean.
    """
    study, means, found = scores.study, scores.means, []
    share = study.weights[:, None] * members
    share /= np.maximum(share.sum(axis=0), TINY)
    for arm in arms:
        weights = share * scores.inverse[:, [arm]]
        weights /= np.maximum(weights.sum(axis=0), TINY)
        predicted, left = means.fitted[:, arm] @ share, means.residual @ weights
        of_residuals = weights * (means.residual[:, None] - left)
        by_mean = np.zeros((study.n, scores.propensities.shape[1], members.shape[1]))
        by_mean[:, arm] = share - weights
        influence = share * (means.fitted[:, [arm]] - predicted) + of_residuals + means.influence(by_mean)
        if scores.propensity is not None:  # of arm 1, so a rise in it lowers that arm's weights and raises the other's
            by_pi = of_residuals * (-1 if arm else 1) / scores.propensities[:, [arm]]
            influence += scores.propensity.influence(Sensitivity(by_pi, np.ones(study.n)))
        found.append((predicted + left, influence))
    return PairedMeans(found[0][0], found[1][0], found[0][1], found[1][1])


def compare_within(
    whole: AnyAnalysis,
    members: Array,
    names: Sequence[str],
    arms: tuple[int, int],
    scale: str,
    level: float,
    means_of: Callable[..., PairedMeans] = group_means,
) -> Compared:
    """The second of the `arms` against the first, in groups that do not overlap. No cost is charged."""
    study, own = whole.study, means_of(average_scores(whole).free_of_cost(), members, arms)
    possible, notes = possible_means(study, names, own.untreated, own.treated)
    is_thin = np.min([(study.a == arm) @ (1 * members) for arm in arms], axis=0) < LEAST_IN_ARM
    if scale == "difference":
        estimate, influence = possible["treated"] - possible["untreated"], own.difference()[1]
        found = Valued(estimate, influence, study.covariance(influence))
        found, dof = allowing_for_few_events(study, found, members, arms)
        error = np.where(is_thin, np.inf, errors_of(found.covariance))
        table = wald_columns(names, estimate, error, critical_value(level, dof), p_value=p_values(estimate, error, dof))
        p_value = interaction_p_value(found.estimate, found.covariance, ~is_thin, dof)
        return Compared(clipped_bounds(table, greatest_effect(study)) | possible, found, p_value, is_thin, notes)
    endpoints = [means_of(scores, members, arms) for scores in scale_scores(whole, scale)]
    logs, influence = oriented_log_ratio(whole, scale, endpoints)
    found, dof = Valued(logs, influence, study.covariance(influence)), effective_dof(study, influence)
    table = ratio_columns(names, logs, found.covariance, level, dof)
    table |= {"conf_low": np.where(is_thin, 0.0, table["conf_low"])}
    table |= {name: np.where(is_thin, np.inf, table[name]) for name in ("std_error", "conf_high")}
    p_value = interaction_p_value(np.nan_to_num(logs), found.covariance, ~is_thin & ~np.isnan(logs), dof)
    return Compared(table | possible, found, p_value, is_thin, notes)


def oriented_log_ratio(whole: AnyAnalysis, scale: str, endpoints: Sequence[PairedMeans]) -> tuple[Array, Array]:
    """A win is a better outcome, and not a larger one."""
    logs, influence = log_ratio_of(scale, endpoints)
    sign = whole.settings.sign if scale == "win" else 1.0
    return sign * logs, sign * influence


def allowing_for_few_events(study: Study, found: Valued, members: Array, arms: tuple[int, int]) -> tuple[Valued, Array]:
    """Groups' differences in risk, and their degrees of freedom. Few events make a sandwich far too small.

    So where an arm has few, or few without, the variance is at least that with one of each added to each arm:
    the sum of p (1 - p) / (n + 2), with p = (events + 1) / (n + 2) (Agresti and Caffo 2000).
    """
    dof = effective_dof(study, found.influence)
    if not is_probability(study):
        return found, dof
    known = study.outcome.is_known(study.y)
    in_arm = 1.0 * (study.a == np.array(arms)[:, None]) * known
    rows, events = in_arm @ members, (in_arm * study.observed) @ members
    risk, is_few = (events + 1) / (rows + 2), (np.minimum(events, rows - events) < FEW_EVENTS).any(axis=0)
    lacking = is_few * np.maximum((risk * (1 - risk) / (rows + 2)).sum(axis=0) - np.diag(found.covariance), 0)
    dof = np.where(lacking > 0, np.clip(rows.sum(axis=0) - 2, 2, max(2, study.units - 1)), dof)
    return found._replace(covariance=found.covariance + np.diag(lacking)), dof
