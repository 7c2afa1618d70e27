"""Put a study's rows in an order that their contents decide.

Folds, subsamples and draws all go by position. With this order, none depends on how the rows or the columns were
sorted, on the arms' names, or on any unit.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from itrstat._base.types import Array
from itrstat._numerics.rows import paired_dots
from itrstat._numerics.tolerances import ROUNDING
from itrstat._numerics.whitening import row_dots
from itrstat._working.study import Study


def in_content_order(study: Study) -> tuple[Study, Array]:
    """The study in that order, and each of its rows' former position."""
    order = content_order(study)
    ordered = study.take(order)
    if ordered.clusters is not None:
        ordered = replace(ordered, clusters=pd.factorize(ordered.clusters)[0])
    return ordered, order


def content_order(study: Study) -> Array:
    """Sort by the covariates' Mahalanobis distance from their mean, and then shuffle, always in the same way.

    The arm and the outcome only order rows that tie.
    """
    columns = study.covariates
    if study.is_wide:  # so that a factor's reference level counts as the others do
        references = [columns[:, block.columns].sum(axis=1) for block in study.blocks if block.levels is not None]
        columns = np.column_stack([columns, *references])
    z = unitless(study, columns)
    distance = paired_dots(z, z)
    order = np.argsort(distance)
    ranks = ranks_of_sorted(distance[order])
    if ranks[-1] < study.n - 1:
        is_tied = np.bincount(ranks)[ranks] > 1
        tied = order[is_tied]
        keys = [ranks[is_tied], *map(loose_ranks, tie_breakers(study, z, distance, tied))]
        order[is_tied] = tied[np.lexsort(keys[::-1])]
    np.random.default_rng(0).shuffle(order)
    return order


def unitless(study: Study, columns: Array) -> Array:
    """Whitened; or in a wide study, where that could put every row at the same distance, standardised."""
    if not study.is_wide:
        return study.whitened(columns)[1]
    standard = study.standardised(columns)
    return (columns - standard.centre) / standard.scale


def tie_breakers(study: Study, z: Array, distance: Array, tied: Array) -> list[Array]:
    """Keys for the `tied` rows. Rows that tie in all of these are the same to every analysis."""
    time, event = study.outcome.recorded(study.y)
    y = (time - time.mean()) / (time.std() or 1.0)
    own = distance + y**2 + np.pi * event
    arm = group_totals(study.a, own)
    keys = [y[tied] ** 2, event[tied], arm[tied], study.weights[tied]]
    keys += [row_dots(z[tied], y @ z), row_dots(z[tied], (own * arm) @ z), y[tied]]
    if study.clusters is not None:
        keys.append(group_totals(study.clusters, np.sqrt(own + arm))[tied])
    others = (model.columns for model in (study.propensity, study.baseline) if model.columns is not study.covariates)
    return keys + [(unitless(study, columns)[tied] ** 2).sum(axis=1) for columns in others if columns.size]


def group_totals(group: Array, values: Array) -> Array:
    """For each row, the sum over its group, which tells the groups apart without their names."""
    return np.bincount(group.astype(np.intp), values)[group.astype(np.intp)]


def ranks_of_sorted(ordered: Array) -> Array:
    """Values that differ by rounding alone share a rank."""
    return np.cumsum(np.r_[False, np.diff(ordered) > ROUNDING * np.abs(ordered).mean()])


def loose_ranks(values: Array) -> Array:
    order, ranks = np.argsort(values), np.empty(len(values), dtype=np.intp)
    ranks[order] = ranks_of_sorted(values[order])
    return ranks
