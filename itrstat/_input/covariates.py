"""Refuse a column that cannot be meant as a covariate: an ID, text among numbers, a single level."""

import re
from typing import Any

import numpy as np
import pandas as pd

from itrstat._base.errors import InputError, listing
from itrstat._base.types import Array
from itrstat._input.limits import MAX_LEVELS
from itrstat._input.table import (
    Column,
    Table,
    TextColumn,
    as_numbers,
    non_numeric,
    row_list,
)

BLANK = "(blank)"  # the other level of a factor that has one
ID_NAME = re.compile(
    r"(?i:(^|[\W_])id($|[\W_])|^(pat|patient|subj|subject|usubj|p|record|study)_?(id|no|num|number)?$)|[a-z](Id|ID)$"
)
DRESSED_NUMBER = (  # such as <0.5, $27, 27 kg, 45% or 2020-01-31
    r"\s*(?:[<>=~\u2264\u2265$\u20ac\u00a3]+\s*)?[+-]?[\d.,]+(?:[-/:T ][\d:.]+)*"
    r"\s*(?:[^\W\d][\w/^]{0,9}|[%$\u20ac\u00a3\u00b0]\w?)?\s*"
)


def checked_column(
    table: Table, name: str, keep: Array, *, alone: bool, as_factor: bool
) -> tuple[Column, list[Any] | None]:
    """A covariate on the rows in use, and its levels if it has any. `alone` is whether it is a term by itself."""
    column, levels = table[name], None
    is_marker = (alone or as_factor) and marks_or_is_blank(column, name, keep)
    if isinstance(column, pd.Categorical):
        if isinstance(column, TextColumn) and not as_factor:
            check_not_numbers(column, name, table.index)
        column = pd.Categorical(column[keep]).remove_unused_categories()
        levels = column.categories.tolist()
    else:
        if alone:
            check_not_row_number(column[~np.isnan(column)], name)
        column = as_numbers(np.where(keep, column, np.nan), name, table.index)[keep]
        levels = np.unique(column[~np.isnan(column)]).tolist() if as_factor else None
    if pd.isna(column).all():
        raise InputError(f"{name!r} is missing in every row. Remove it.")
    if levels is not None and is_marker and isinstance(column, pd.Categorical):
        column, levels = column.add_categories(BLANK), [*levels, BLANK]
    if levels is not None:
        check_levels(levels, name, len(column))
    return column, levels


def marks_or_is_blank(column: Column, name: str, keep: Array) -> bool:
    """Whether it holds one value or nothing, as a ticked box does. Without its blanks it would be constant."""
    is_blank = np.asarray(pd.isna(column))
    if not is_blank.any() or len(values := pd.unique(np.asarray(column)[~is_blank])) != 1:
        return False
    if not is_blank[keep].any():
        raise InputError(one_or_blank(name, values))
    return True


def one_or_blank(name: str, values: Any) -> str:
    return (
        f"{name!r} holds only {listing(values)} or a blank, so without the blanks it is constant. Do they mean no? "
        'If so, fill them in. With missing="keep", whether a number is blank becomes the covariate.'
    )


def check_not_numbers(column: pd.Categorical, name: str, index: pd.Index) -> None:
    faulty, present = non_numeric(column), (column.codes >= 0).sum()
    texts = pd.Series(column.categories.astype(str))
    dressed = np.array([bool(re.fullmatch(DRESSED_NUMBER, text)) for text in texts])
    plain = pd.to_numeric(texts, errors="coerce").notna().sum()
    # A value below a limit of detection, such as <0.5, can be the commonest of all.
    if faulty.any() and (
        faulty.sum() < present / 2 or (plain > len(texts) - plain + 1 and (dressed.all() or plain > 10))
    ):
        raise InputError(
            f"{name!r} is mostly numbers, but holds the text {listing(column[faulty].unique(), 5)} in "
            f"{row_list(faulty, index)}. Correct those values or make them missing; if it is a factor, write C({name})."
        )
    if faulty.any() and len(texts) > 10 and dressed.mean() > 0.8:
        raise InputError(
            f"{name!r} holds numbers or dates written as text, "
            f"such as {listing(column[faulty].unique(), 3)}, which would become "
            f"{len(texts)} separate levels. Turn them into plain numbers; if it is a factor, write C({name})."
        )
    if not faulty.any() and texts.str.match(r"0\d").any():
        return  # codes, such as 001
    if not faulty.any() and len(column.categories) > 20:
        raise InputError(
            f"{name!r} holds numbers stored as text. Convert it with pandas.to_numeric, remove it if it is an ID, "
            f"or write C({name}) if it is a factor."
        )


def check_not_row_number(column: Array, name: str) -> None:
    if len(column) < 20 or (column != np.rint(column)).any() or len(np.unique(column)) < len(column):
        return
    if ID_NAME.search(name) or np.ptp(column) == len(column) - 1 or (np.diff(column) > 0).all():
        raise InputError(
            f"{name!r} looks like an ID: every row has its own whole number. Remove it from the covariates, "
            f"or write I({name}) if it is a measurement."
        )


def check_levels(levels: list[Any], name: str, n: int) -> None:
    if len(levels) < 2:
        raise InputError(f"{name!r} is constant: every row in use has the level {listing(levels)}. Remove it.")
    if len(levels) > min(MAX_LEVELS, max(n / 2, 10)):
        raise InputError(
            f"{name!r} has {len(levels):,} levels in {n:,} rows, like an ID; the limit is {MAX_LEVELS}, and half the "
            "rows. Remove it, merge its levels, or pass it as cluster."
        )
