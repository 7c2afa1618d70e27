"""The effect in groups: by predicted benefit, or named in advance."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from itrstat._analysis.analysis import Analysis
from itrstat._analysis.held_out import FOLDS, own_fold
from itrstat._base.arguments import as_count
from itrstat._base.display import number, p_text
from itrstat._base.errors import InputError, listing
from itrstat._base.options import LEVEL
from itrstat._base.types import Array
from itrstat._inference.finding import Finding
from itrstat._inference.ranks import group_effects, predicted_groups
from itrstat._inference.wald import (
    clipped_bounds,
    critical_value,
    errors_of,
    greatest_effect,
    interaction_p_value,
    p_values,
    possible_means,
    wald_columns,
)
from itrstat._inference.within import LEAST_IN_ARM, allowing_for_few_events
from itrstat._input.encoding import level_text
from itrstat._input.prepare import named_column
from itrstat._rule.groupings import Grouping
from itrstat._working.study import Study

MOST_GROUPS = 20
MOST_VALUES = 10  # of a number, for each to be a group of its own
MOST_NAMED, NOTABLE = 3, 0.3  # covariates in which the end groups differ, and by how many standard deviations


def groups(analysis: Analysis, *, by: Any = None, count: int, level: float = LEVEL) -> Finding:
    """The mean of the doubly robust scores for the effect within each group."""
    study, count = analysis.scores.study, as_count(count, "count", least=2, most=MOST_GROUPS)
    name = "predicted effect"
    if by is None and analysis.is_new_study and (card := analysis.among_all_arms()[0].policy.grouping) is not None:
        (group, labels), name = card_groups(analysis, card), "group on the card"
        by_fold = group[None]
    elif by is None:
        if study.n < FOLDS * count * 2:
            raise InputError(f"There are too few rows for {count} groups. Ask for fewer with count=.")
        by_fold, labels = predicted_groups(analysis, count), [f"group {k + 1}" for k in range(count)]
        group = own_fold(by_fold, analysis.folds)
    else:
        group, labels, name = named_groups(analysis, by, count)
        by_fold = group[None]
    found, members = group_effects(analysis, by_fold, len(labels)), group[:, None] == np.arange(len(labels))
    share, (found, dof) = study.mean(members), allowing_for_few_events(study, found, members, (0, 1))
    is_thin = np.minimum(study.a @ members, (1 - study.a) @ members) < LEAST_IN_ARM
    error = np.where(is_thin, np.inf, errors_of(found.covariance))
    totals = analysis.scores.free_of_cost().outcomes.T * study.weights @ members
    possible, held = possible_means(study, labels, *totals / (study.n * share))
    estimate = possible["treated"] - possible["untreated"]
    table = wald_columns(labels, estimate, error, critical_value(level, dof), p_value=p_values(estimate, error, dof))
    table = clipped_bounds(table, greatest_effect(study))
    table |= {"rows": members.sum(axis=0), "share": share}
    if by is None:
        table["predicted"] = study.mean(members * analysis.held_out.effect[:, None]) / share
    means = (members * study.weights[:, None]).T @ study.x / (study.n * share[:, None])
    profile = pd.DataFrame(means.T, columns=labels).assign(covariate=study.names)[["covariate", *labels]]
    p_value = interaction_p_value(found.estimate, found.covariance, ~is_thin, dof)
    notes = [on_interaction(p_value), *held]
    notes += [in_contrast(study, means)] if by is None else []
    if is_thin.any():
        notes.append(
            f"Too few of an arm to estimate an effect, and left out of the test: {listing(np.array(labels)[is_thin])}."
        )
    terms = {"interaction_p_value": p_value, "profile": profile, **possible}
    terms["group"] = np.array(labels)[analysis.prepared.as_given(group)]
    return Finding(
        f"Effect on {analysis.outcome}, by {analysis.prepared.labels.of(name)}",
        table,
        notes,
        covariance=found.covariance,
        influence=found.influence,
        terms=terms,
        plot="forest",
        scene={"axis": f"effect on {analysis.outcome}"},
    )


def card_groups(analysis: Analysis, card: Grouping) -> tuple[Array, list[str]]:
    """Those of its groups that these rows have, from the least predicted effect to the most."""
    present, first, group = np.unique(card.group_of(analysis.study.x), return_index=True, return_inverse=True)
    order = np.argsort(analysis.held_out.effect[first], kind="stable")
    return np.argsort(order)[group], [card.group_names()[k] for k in present[order]]


def on_interaction(p_value: float, what: str = "effect") -> str:
    return f"Test that the {what} is the same in every group: {p_text(p_value)}."


def named_groups(analysis: Analysis, by: Any, count: int) -> tuple[Array, list[str], str]:
    column, name = named_column(analysis.prepared, by, "by")
    if not isinstance(column, pd.Categorical):
        column = as_groups(column, count)
    column = column.remove_unused_categories()
    labels = list(map(level_text, column.categories))
    if (column.codes < 0).any():
        labels.append("(missing)")
    if not 2 <= len(labels) <= MOST_GROUPS:
        raise InputError(
            f"{name!r} makes {len(labels):,} groups, and from 2 to {MOST_GROUPS} are needed. Choose another, "
            "or merge levels."
        )
    return np.where(column.codes < 0, len(labels) - 1, column.codes), labels, name


def as_groups(column: Array, count: int) -> pd.Categorical:
    """A number's own values if they are few; or else equal groups."""
    if len(np.unique(column[~np.isnan(column)])) <= max(count, MOST_VALUES):
        return pd.Categorical(column)
    cuts = np.nanquantile(column, np.arange(1, count) / count, method="lower")
    cuts = np.unique(cuts)
    cuts = cuts[cuts < np.nanmax(column)]
    if not len(cuts):
        cuts = np.array([column[column < np.nanmax(column)].max()])
    texts = [f"{cut:.0f}" if abs(cut) >= 1e6 else f"{cut:g}" for cut in cuts]
    inner = (f"over {low}, up to {high}" for low, high in pairwise(texts))
    return pd.cut(column, [-np.inf, *cuts, np.inf], labels=[f"up to {texts[0]}", *inner, f"over {texts[-1]}"])


def in_contrast(study: Study, means: Array) -> str:
    """How the groups at the two ends differ."""
    scale = study.standardised(study.x).scale
    distances = np.abs(means[-1] - means[0]) / scale
    parts = [
        f"{study.names[j]} ({number(means[0, j], 10 * scale[j])} against {number(means[-1, j], 10 * scale[j])})"
        for j in np.argsort(-distances)[:MOST_NAMED]
        if distances[j] > NOTABLE
    ]
    return (
        f"The first and last groups differ most in their mean {', '.join(parts)}."
        if parts
        else "The groups' patients are alike."
    )
