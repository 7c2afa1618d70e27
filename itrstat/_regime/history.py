"""The history as numbers, and each patient's chance of staying in the study given it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from itrstat._base.errors import Note, OverlapWarning
from itrstat._base.types import Array
from itrstat._input.imputation import LEAST_FLAGGED, adds_to
from itrstat._input.reader import NamedMatrix
from itrstat._input.table import as_numbers
from itrstat._regime.cohort import Cohort, Loss, known_before
from itrstat._working.outcomes import outcome_of
from itrstat._working.propensity import EXTREME
from itrstat._working.study import Model, Study
from itrstat._working.unbiased import expected_outcome

UNLIKELY_TO_STAY = 0.05  # below this chance, one patient stands for over twenty who left


def history_matrix(cohort: Cohort, names: Sequence[str], rows: Array) -> NamedMatrix:
    """Numbers as they are, with the mean and a flag where they are missing; arms and factors as their common levels."""
    factors, columns = cohort.factors, dict[str, Array]()
    for name in names:
        column = cohort.table[name][rows]
        is_absent, flags = np.asarray(pd.isna(column)), dict[str, Array]()
        if isinstance(column, pd.Categorical) or name in factors:
            factor = pd.Categorical(column).remove_unused_categories()
            levels = [(f"{name}[{level}]", factor.codes == k) for k, level in enumerate(factor.categories)]
            flags = dict(sorted(levels, key=lambda one: one[1].sum()))  # the commonest is left out, whatever its name
        elif not is_absent.all():
            column = as_numbers(column, name, cohort.table.index[rows])
            columns[name] = np.where(is_absent, np.nanmean(column), column)
        flags[f"missing({name})"] = is_absent
        columns |= {
            key: flag for key, flag in flags.items() if LEAST_FLAGGED <= flag.sum() <= len(rows) - LEAST_FLAGGED
        }
    varied = {name: column for name, column in columns.items() if np.ptp(1.0 * column)}
    matrix = np.column_stack([np.empty((len(rows), 0)), *varied.values()])
    is_new = adds_to(matrix[:, :0], matrix)
    return NamedMatrix(matrix[:, is_new], tuple(name for name, new in zip(varied, is_new, strict=True) if new))


def plain_study(cohort: Cohort, rows: Array, history: NamedMatrix, a: Array, y: Array) -> Study:
    """Some patients and their history, for a model that needs no propensity."""
    weights, none = cohort.weights[rows], Model.constant(len(rows))
    return Study(
        x=history.matrix,
        names=history.names,
        covariates=history.matrix,
        covariate_names=history.names,
        a=a,
        y=y,
        weights=weights / weights.mean(),
        clusters=None if cohort.clusters is None else pd.factorize(cohort.clusters[rows])[0],
        propensity=none,
        baseline=none,
        outcome=outcome_of(y),
    )


@dataclass(frozen=True, eq=False)
class Dropout:
    """A point at which patients left, with a model of who stayed."""

    stage: int
    rows: Array  # of the cohort: those at risk
    study: Study  # of them, whose outcome is 1 for staying
    chance: Array  # of staying

    @classmethod
    def of(cls, cohort: Cohort, loss: Loss) -> "Dropout":
        """A logistic regression on the history, as a sum of terms."""
        rows = np.flatnonzero(loss.at_risk)
        history = history_matrix(cohort, known_before(cohort, loss.stage, loss.lacking), rows)
        study = plain_study(cohort, rows, history, np.zeros(len(rows)), 1.0 * loss.stayed[rows])
        return cls(loss.stage, rows, study, np.maximum(expected_outcome(study), EXTREME))


def dropout_notes(dropouts: Sequence[Dropout]) -> list[Note]:
    notes = []
    for one in dropouts:
        if count := int((is_unlikely := one.chance < UNLIKELY_TO_STAY).sum()):
            x, names = one.study.x, one.study.names
            distances = np.abs(x[is_unlikely].mean(axis=0) - x.mean(axis=0)) / x.std(axis=0)
            cause = f", and differ from the rest most in {names[distances.argmax()]!r}" if names else ""
            message = (
                f"{count:,} patients had a chance of under {UNLIKELY_TO_STAY:.0%} of staying in the study{cause}. "
                "Hardly anyone like them has an outcome, so theirs is a model's guess. Check who is eligible, and "
                "why values are missing."
            )
            notes.append(Note(OverlapWarning, message))
    return notes


def staying_weights(n: int, dropouts: Sequence[Dropout], stage: int) -> Array:
    """One over the chance of staying from a stage's decision to the end (Robins, Rotnitzky and Zhao 1995)."""
    weights = np.ones(n)
    for one in dropouts:
        if one.stage > stage:
            weights[one.rows] /= one.chance
    return weights
