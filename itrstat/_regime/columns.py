"""How a patient's row is read at a stage, in the study and for new patients alike."""

import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from itrstat._base.errors import InputError, listing
from itrstat._base.types import Array
from itrstat._input import formula as formulas
from itrstat._input.encoding import Encoding, materialise
from itrstat._input.safe_terms import columns_named_in, safe_expression
from itrstat._input.table import NO_AND_YES, Table, as_series, labelled_flags, row_list
from itrstat._input.treatment import as_whole, factorize, spelling, tidy_labels

NOT_FACED = "(none)"  # an earlier treatment's level, for those who did not face that decision
FLAGS = {word: float(code) for pair in (("0", "1"), *NO_AND_YES) for code, word in enumerate(pair)}


def as_frame(data: Any) -> pd.DataFrame:
    """Any table as a DataFrame whose columns are named by text. It may be the caller's own: do not change it."""
    if isinstance(data, pd.DataFrame) and all(isinstance(name, str) for name in data.columns):
        return data
    table = Table(data)
    if isinstance(data, pd.DataFrame):
        return data.set_axis(table.names, axis=1)
    return pd.DataFrame({name: as_series(table.raw(name), name) for name in table.names}, table.index)


def eligibility_terms(eligible: str, names: list[str]) -> formulas.Terms:
    """A condition is evaluated as a saved rule's terms are, so no other code can run."""
    return formulas.Terms.of_columns([eligible]) if eligible in names else safe_expression(eligible, names)


def deciding_columns(eligible: str | None, names: Collection[str]) -> list[str]:
    """Those of a condition, or the one column that it is. `names` are any that are known to be columns."""
    if eligible is None:
        return []
    return [eligible] if eligible in names or not re.search(r"[<>=&|~(`]", eligible) else columns_named_in(eligible)


def eligibility(eligible: str | None, table: Table) -> Array:
    """1 for those who face the decision and 0 for those who do not; NaN where that is unknown."""
    if eligible is None:
        return np.ones(table.n)
    if eligible in table.names:
        return as_flags(labelled_flags(table.raw(eligible), eligible), eligible, table.index)
    terms = eligibility_terms(eligible, table.names)
    columns = [table[name] for name in terms.columns]
    is_known, found = ~np.any([pd.isna(column) for column in columns], axis=0), np.full(table.n, np.nan)
    if is_known.any():
        factors = tuple(name for name in terms.columns if isinstance(table[name], pd.Categorical))
        known = [column[is_known] for column in columns]
        found[is_known] = materialise(Encoding(terms, (), factors=factors), known, table.index[is_known])[1][:, 0]
    return as_flags(found, eligible, table.index)


def as_flags(values: Any, name: str, index: pd.Index) -> Array:
    codes, labels, _ = tidy_labels(*factorize(values, name), name, keeps_blank=False)
    flags = np.array([*(FLAGS.get(spelling(label), -1.0) for label in labels), np.nan])[codes]
    if (faulty := flags < 0).any():
        raise InputError(
            f"eligible={name!r} must be 0 or 1, or yes or no, but is {listing(labels, 5)} in "
            f'{row_list(faulty, index)}. Give a condition, as in eligible="{name} == {labels[codes[faulty][0]]!r}".'
        )
    return flags


def with_not_faced(codes: Array, labels: Sequence[Any], not_faced: Array) -> pd.Categorical:
    """A treatment as a later stage's covariate, in which not having faced the decision is a level of its own."""
    levels = [label if isinstance(label, str) else spelling(label) for label in labels]
    levels += [] if NOT_FACED in levels else [NOT_FACED]
    return pd.Categorical.from_codes(np.where(not_faced, levels.index(NOT_FACED), codes), levels)


def has_level(table: Table, name: str, levels: Sequence[Any]) -> Array:
    """Labels match as they are spelled, so that 1, 1.0 and "1" are one."""
    codes, labels = factorize(table.raw(name), name)
    wanted = set(map(spelling, levels))
    return np.array([*(spelling(label) in wanted for label in labels), False])[codes]


def in_order(codes: Array, labels: Sequence[Any]) -> tuple[Array, list[Any]]:
    """The same with the labels sorted: numbers by size, and then text. Whole numbers become integers."""
    keys = [(False, label) if isinstance(label, int | float) else (True, str(label)) for label in labels]
    order = sorted(range(len(labels)), key=keys.__getitem__)
    return np.r_[np.argsort(order), -1].astype(np.intp)[codes], [as_whole(labels[k]) for k in order]
