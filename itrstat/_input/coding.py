"""How a column of a study was coded, and the one reader that holds new rows to it.

Covariates, confounders, outcomes, conditions of eligibility and a card's questions are all read through `Coding.read`.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from itrstat._base.arguments import as_choice
from itrstat._base.errors import DataWarning, InputError, MissingDataWarning, Note, listing
from itrstat._base.options import UNSEEN_CHOICES
from itrstat._base.types import Array
from itrstat._input.table import Column, Table, as_numbers, non_numeric, row_list, value_codes
from itrstat._input.treatment import as_whole, spelling
from itrstat._numerics.pooling import POOL, pooled_quantiles
from itrstat._numerics.threads import some_rows

MISSING, UNSEEN = -1, -2  # in place of a level's position
TWO_CODES = ([0.0, 1.0], [1.0, 2.0], [-1.0, 1.0])  # the usual ways to code yes and no
# A number is taken for codes if it has so few values, and both its ends are common, unlike the tail of a count.
MOST_CODES, LEAST_AT_AN_END = 10, 0.1
SAMPLE_ROWS = 5000  # which give the quartiles closely enough to tell a unit
WAY_ON = 'To go on with the other rows, pass unseen="missing", which takes such values as missing and counts them.'


@dataclass(frozen=True, kw_only=True)
class Coding:
    is_factor: bool = False
    levels: Sequence[Any] = ()  # a factor's, in their order; or the numbers that a formula made a factor of
    is_open: bool = False  # whether new rows may bring further levels, as a new study brings its own hospitals
    codes: Sequence[float] = ()  # all the values of a number that has few
    quartiles: Sequence[float] = ()  # of a number, pooled, by which another unit is noticed

    @classmethod
    def of_number(cls, column: Array) -> "Coding":
        """No figure in it comes from under POOL patients."""
        sample = np.sort(column[some_rows(len(column), SAMPLE_ROWS)])
        sample = sample[np.isfinite(sample)]
        codes = codes_of(sample, column)
        return cls(codes=codes, quartiles=quartiles_of(sample, codes))

    @classmethod
    def of(cls, column: Column, *, is_compared: bool, is_declared: bool = False) -> "Coding":
        """A factor's levels matter only where a term compares it with one. `is_declared` is for a number in C()."""
        if not isinstance(column, pd.Categorical):
            return cls(is_factor=True, is_open=True) if is_declared and not is_compared else cls.of_number(column)
        if not is_compared:
            return cls(is_factor=True, is_open=True)
        levels = (column if column.ordered else column.remove_unused_categories()).categories.tolist()
        return cls(is_factor=True, levels=levels)

    def read(self, table: Table, name: str) -> Column:
        """A new column, in the form that it had in the study. A factor keeps that study's order of levels."""
        if not (self.is_factor or self.levels):
            return as_numbers(without_value_labels(table, name), name, table.index)
        given = pd.Categorical(table[name])
        levels, positions = self.matched(given)
        if (unseen := positions == UNSEEN).any():
            new = listing(map(as_whole, given[unseen].unique()), 5)
            raise InputError(
                f"{name!r} has the level {new} in {row_list(unseen, table.index)}, "
                f"which the fit never saw. Recode it to one of {listing(map(as_whole, levels))}. {WAY_ON}"
            )
        if self.is_factor:
            return pd.Categorical.from_codes(positions, levels, ordered=not self.is_open)
        return np.array([*levels, np.nan])[positions]

    def matched(self, given: pd.Categorical) -> tuple[list[Any], Array]:
        """The levels, and each row's position among them: as it is spelled, or else but for letter case and spaces."""
        levels, spellings = list(self.levels), list(map(spelling, self.levels))
        places: dict[Any, int] = {text: k for k, text in enumerate(spellings) if spellings.count(text) == 1}
        places |= {level: k for k, level in enumerate(levels)}
        found = [places.get(level, places.get(spelling(level), UNSEEN)) for level in given.categories]
        # Numbers in place of labels are codes for them, and no further levels.
        is_coded = bool(levels) and all(isinstance(level, float) for level in given.categories)
        for k, level in enumerate(given.categories):
            if found[k] == UNSEEN and self.is_open and not is_coded:
                found[k] = len(levels)
                levels.append(level)
        return levels, np.array([*found, MISSING])[given.codes]

    def strangers(self, column: Column) -> Array:
        """Which rows hold a value that is none of its levels or codes."""
        if self.levels:
            return self.matched(pd.Categorical(column))[1] == UNSEEN
        if not self.codes or isinstance(column, pd.Categorical):
            return np.zeros(len(column), dtype=bool)
        return ~np.isin(column, self.codes) & ~np.isnan(column)

    def to_plain(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value}


Codebook = Mapping[str, Coding]


def codes_of(sample: Array, column: Array) -> list[float]:
    values, counts = np.unique(sample, return_counts=True)
    if not 2 <= len(values) <= MOST_CODES or not (np.isin(column, values) | np.isnan(column)).all():
        return []
    has_no_tail = counts.min() >= POOL and (len(values) == 2 or counts[[0, -1]].min() >= LEAST_AT_AN_END * len(sample))
    return values.tolist() if has_no_tail or values.tolist() in TWO_CODES else []


def quartiles_of(ordered: Array, codes: Sequence[float]) -> list[float]:
    """To three digits of their distance. Zeros are the same in every unit, and so are left out of a measurement."""
    ordered = ordered if codes else ordered[ordered != 0]
    if len(ordered) < 2 * POOL:
        return []
    low, high = pooled_quantiles(ordered, np.array([0.25, 0.75])).tolist()
    decimals = 2 - int(np.floor(np.log10(high - low or abs(high) or 1.0)))
    return [round(low, decimals), round(high, decimals)]


def without_value_labels(table: Table, name: str) -> Column:
    """Where a file gave labels to a number's values, those values."""
    column = table[name]
    if isinstance(column, pd.Categorical) and non_numeric(column).any():
        codes = value_codes(table.raw(name), name)
        if all(level in codes for level in column.categories):
            return np.array([*(codes[level] for level in column.categories), np.nan], dtype=float)[column.codes]
    return column


def without_unseen(table: Table, codebook: Codebook, unseen: str) -> tuple[Table, list[Note]]:
    """With unseen="missing", the table in which each level that the study did not have is missing."""
    blanked, notes = {}, []
    for name, coding in codebook.items() if as_choice(unseen, "unseen", UNSEEN_CHOICES) == "missing" else ():
        if coding.levels and (rows := coding.strangers(table[name])).any():
            blanked[name] = table[name].copy()
            blanked[name][rows] = np.nan
            count = f"In {rows.sum():,} of {table.n:,} rows, {name!r} has a level that the fit never saw"
            new = listing(map(as_whole, pd.unique(table[name][rows]).tolist()), 5)
            message = f"{count}, {new}. It is taken as missing there."
            notes.append(Note(MissingDataWarning, message, f"{count}. It is taken as missing there."))
    return table.replaced(blanked), notes


def conformed(table: Table, codebook: Codebook) -> Table:
    """The table with each of those columns as the study had it."""
    return table.replaced({name: coding.read(table, name) for name, coding in codebook.items()})


def code_notes(table: Table, codebook: Codebook, names: Iterable[str]) -> list[Note]:
    """Doubt each of the named numbers that has other values than the study's few, as where 0 and 1 come as 1 and 2."""
    notes = []
    for name in names:
        if name in codebook and name in table.names and (coding := codebook[name]).codes:
            notes += stranger_notes(coding, coding.read(table, name), repr(name), table.index)
    return notes


def stranger_notes(coding: Coding, column: Column, what: str, index: pd.Index) -> list[Note]:
    if not (rows := coding.strangers(column)).any():
        return []
    own = f"In the rule's study, {what} was only ever {listing(map(as_whole, coding.levels or coding.codes), 10)}"
    values = listing(map(as_whole, pd.unique(column[rows]).tolist()), 5)
    remedy = "If it is coded in another way, the results are wrong: recode it as it was in that study."
    return [
        Note(
            DataWarning,
            f"{own}, but here it is {values} in {row_list(rows, index)}. {remedy}",
            f"{own}, but here it is something else in {rows.sum():,} of {len(rows):,} rows. {remedy}",
        )
    ]


def part_of(codebook: Codebook, names: Collection[str]) -> dict[str, Coding]:
    return {name: coding for name, coding in codebook.items() if name in names}
