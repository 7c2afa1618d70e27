"""Where each patient stands by predicted effect. Ranks are taken within folds, whose levels differ by chance."""

from dataclasses import replace
from typing import Any

import numpy as np

from itrstat._analysis.analysis import Analysis
from itrstat._analysis.dr_scores import Valued, effect_choices
from itrstat._analysis.held_out import HeldOut, own_fold
from itrstat._base.errors import InputError
from itrstat._base.types import Array
from itrstat._input.prepare import Prepared, named_column
from itrstat._input.table import as_numbers
from itrstat._numerics.tolerances import EXACT, TINY

# Each fold trains the others' rankings, so a chance pattern is both learned and confirmed. With no variation, this
# multiple of the folds' disagreement keeps the tests' size: see the part `benefit` of the benchmarks.
RANKS_CAUTION = 3.0


def given_score(prepared: Prepared, score: Any) -> Array:
    """The user's own score, for each row in use."""
    column, name = named_column(prepared, score, "score")
    values = as_numbers(column, name, None)
    if lacking := int(np.isnan(values).sum()):
        raise InputError(f"{name!r} is missing for {lacking:,} of the rows in use. Give each a score.")
    return values


def percentiles(values: Array, weights: Array, among: Array) -> Array:
    """Each value's weighted share below it, among some rows. Ties count half."""
    tie = np.unique(values, return_inverse=True)[1]
    own = np.bincount(tie, weights * among)
    return ((np.cumsum(own) - own / 2) / own.sum())[tie]


def fold_percentiles(held_out: HeldOut, weights: Array) -> Array:
    """[fold, row]: every row's place by one fold's rule, among that fold's own patients."""
    return np.array(
        [percentiles(effect, weights, held_out.folds == fold) for fold, effect in enumerate(held_out.effects)]
    )


def predicted_groups(analysis: Analysis, count: int) -> Array:
    """[fold, row]: equal groups from the least predicted effect to the most. Ties go by the rows' shuffled order."""
    held_out, weights = analysis.held_out, analysis.scores.study.weights
    places = fold_percentiles(held_out, weights) + EXACT * np.linspace(0, 1, len(weights))
    places = fold_percentiles(replace(held_out, effects=places), weights)
    return np.minimum(places * count, count - 1).astype(np.intp)


def group_effects(analysis: Analysis, by_fold: Array, count: int) -> Valued:
    """The mean effect in each group, given [fold, row] memberships. A single row of them is fixed in advance."""
    scores = analysis.scores.free_of_cost()
    members = (by_fold[:, None] == np.arange(count)[:, None]).swapaxes(1, 2)
    own = members[0] if len(by_fold) == 1 else own_fold(members, analysis.folds)
    found = scores.mean(effect_choices(np.ones((len(own), 1))), own)
    if len(by_fold) == 1:
        return found
    terms = members * scores.centred().effects[:, None] / np.maximum(scores.study.mean(own), TINY)
    return found._replace(covariance=found.covariance + scores.disagreement(terms))
