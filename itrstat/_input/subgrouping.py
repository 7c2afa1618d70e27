"""The variables of a subgroup analysis: which columns they are, and the levels into which each is cut."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from itrstat._base.errors import InputError
from itrstat._base.types import Array
from itrstat._input.encoding import level_text
from itrstat._input.prepare import Prepared, named_column
from itrstat._input.table import Column
from itrstat._numerics.pooling import POOL

MOST_LEVELS = 40  # of one variable, which then fills a page of a forest plot
MOST_VALUES = 5  # of a number, for each to be a level of its own
CUT_AT, CUT_WITHIN = (1 / 3, 2 / 3), 0.1  # shares of the patients: where a number is cut, and how far rounding may go
MISSING = "missing"


class Variable(NamedTuple):
    name: str  # of its column, or as the user titled it
    source: str  # the column that it came from, if that had a name
    levels: list[str]
    codes: Array  # each of the study's rows among those

    @property
    def members(self) -> Array:
        """[row, level]."""
        return self.codes[:, None] == np.arange(len(self.levels))


def read_variables(prepared: Prepared, given: Any, role: str) -> list[Variable]:
    """`given` is a column, a list of them, or a mapping from titles. A column is a name, or a value for each row."""
    if isinstance(given, str | pd.Series):
        given = [given]
    if isinstance(given, pd.DataFrame | Mapping):
        titled = [(str(title), values) for title, values in given.items()]
    elif isinstance(given, list | tuple | pd.Index) and all(isinstance(one, str | pd.Series) for one in given):
        titled = [(one if isinstance(one, str) else str(one.name or "subgroup"), one) for one in given]
    else:
        raise InputError(f"{role} must be a list of columns, or map each subgroup's title to its value in each row.")
    titles = [title for title, _ in titled]
    if repeated := [title for title in titles if titles.count(title) > 1]:
        raise InputError(f"{role} has {repeated[0]!r} twice. Name it once, or use a mapping to give each a title.")
    found = []
    for title, values in titled:
        column, source = named_column(prepared, values, role)
        check_is_at_baseline(prepared, source)
        found.append(variable_of(prepared, column, title, source))
        if not 2 <= len(found[-1].levels) <= MOST_LEVELS:
            raise InputError(
                f"{title!r} makes {len(found[-1].levels):,} subgroups, and from 2 to {MOST_LEVELS} are needed. "
                "Choose another variable, or merge some of its levels."
            )
    return found


def covariates_as_variables(prepared: Prepared, names: list[str], most_levels: int) -> Iterator[Variable]:
    """Those of some covariates that make subgroups."""
    found = (variable_of(prepared, prepared.column(name), name, name) for name in filter(prepared.has_column, names))
    return (one for one in found if 2 <= len(one.levels) <= most_levels)


def check_is_at_baseline(prepared: Prepared, name: str) -> None:
    outcomes = [column for one in prepared.parts or [prepared] for column in one.outcome_columns.values()]
    if name in (prepared.arms.name, *outcomes):
        raise InputError(
            f"{name!r} is the treatment or the outcome, so the arms cannot be compared within its levels. "
            "Choose a variable that was known before treatment."
        )


def variable_of(prepared: Prepared, column: Column, name: str, source: str) -> Variable:
    if not isinstance(column, pd.Categorical):
        is_factor = source in prepared.encoding.levels or is_coded(column[~np.isnan(column)])
        column = pd.Categorical(column) if is_factor else cut_at_round_values(column)
    column = column.remove_unused_categories()
    levels = list(map(level_text, column.categories))
    codes = np.where(column.codes < 0, len(levels), column.codes)
    return Variable(name, source, [*levels, MISSING] if (column.codes < 0).any() else levels, codes)


def is_coded(values: Array) -> bool:
    """Whether a number has only a few values, none of which is that of just a few patients unless it is 0 or 1."""
    distinct, counts = np.unique(values, return_counts=True)
    return 0 < len(distinct) <= MOST_VALUES and bool(((counts >= POOL) | np.isin(distinct, (0, 1))).all())


def cut_at_round_values(column: Array) -> pd.Categorical:
    """Into about thirds, as in "< 60", "60 to < 70" and ">= 70". A value that many share is not split."""
    ordered = np.sort(column[~np.isnan(column)])
    if not (cuts := sorted({round_cut(ordered, share) for share in CUT_AT} - {np.inf})):
        return pd.Categorical(np.where(np.isnan(column), None, "recorded"))  # type: ignore[call-overload]
    texts = [f"{cut:.12g}" for cut in cuts]
    labels = [f"< {texts[0]}", *(f"{low} to < {high}" for low, high in pairwise(texts)), f">= {texts[-1]}"]
    return pd.cut(column, [-np.inf, *cuts, np.inf], labels=labels, right=False)


def round_cut(ordered: Array, share: float) -> float:
    """The roundest value that has about so large a share below it, or else as nearly so as ties allow.

    A cut that set only a few patients apart would give their values away. If there is no other, it is infinite.
    """

    def distance(cuts: Array) -> Array:
        below = np.searchsorted(ordered, cuts)
        return np.where(np.minimum(below, len(ordered) - below) >= POOL, np.abs(below / len(ordered) - share), np.inf)

    values = np.unique(ordered)
    if np.isinf(distance(values).min(initial=np.inf)):
        return np.inf
    nearest = values[np.argmin(distance(values))]
    allowed, power = max(CUT_WITHIN, distance(np.array(nearest))), int(np.log10(np.abs(values).max())) + 1
    for decimals in range(-power, 13 - power):
        for step in (10.0**-decimals, 10.0**-decimals / 2):
            cuts = np.round(step * (np.floor(nearest / step) + np.arange(2)), decimals + 1) + 0.0
            if distance(cuts).min() <= allowed:
                return float(cuts[np.argmin(distance(cuts))])
    return float(nearest)
