"""Read an outcome that is not a time: a number, a count with its exposure, or ordered levels with their utilities."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from itrstat._base.arguments import as_choice, as_number, is_number
from itrstat._base.errors import DataWarning, InputError, Note, listing
from itrstat._base.options import FAMILIES, Options
from itrstat._base.types import Array
from itrstat._input.limits import MAX_ORDERED_LEVELS
from itrstat._input.table import NO_AND_YES, Column, non_numeric, row_list
from itrstat._input.treatment import as_whole, position_of, spelling
from itrstat._numerics.tolerances import ROUNDING
from itrstat._working.counts import NEVER_NEGATIVE, Count
from itrstat._working.ordinal import Ordinal
from itrstat._working.outcomes import Outcome, outcome_of


class Levels(NamedTuple):
    """Of an outcome's column."""

    labels: list[Any]
    numbers: list[float] | None  # that the labels spell, or that a file held for them
    is_ordered: bool

    @classmethod
    def of(cls, column: pd.Categorical, file_codes: Mapping[Any, Any]) -> "Levels":
        labels = list(map(as_whole, column.categories))
        numbers = pd.to_numeric([file_codes.get(label, label) for label in labels], errors="coerce")
        return cls(labels, None if np.isnan(numbers).any() else numbers.tolist(), bool(column.ordered))


def family_of(options: Options) -> str:
    """The one that the options imply; or "auto", which leaves it to the column."""
    family = as_choice(options.family, "family", FAMILIES)
    implied = {"count": options.exposure is not None, "ordinal": options.utilities is not None}
    asked = [name for name, is_implied in implied.items() if is_implied or family == name]
    if options.event is not None:
        asked.append("time")
    if len(asked) > 1:
        words = {
            "count": 'a count (exposure= or family="count")',
            "ordinal": 'ordered levels (utilities= or family="ordinal")',
            "time": "a censored time (event=)",
        }
        raise InputError(
            f"The outcome cannot be both {words[asked[0]]} and {words[asked[1]]}. Leave out the options of one."
        )
    return asked[0] if asked else family


def has_levels(column: Column, options: Options) -> bool:
    """Whether a factor is to be read as ordered levels, and not as the numbers or the yes and no that it spells."""
    family = family_of(options)
    if not isinstance(column, pd.Categorical) or family in ("count", "time"):
        return False
    if family == "ordinal" or not column.ordered:
        return family == "ordinal"
    words = {spelling(level) for level in column.remove_unused_categories().categories}
    if any(words <= set(pair) for pair in NO_AND_YES):
        return False
    return bool(non_numeric(column).any()) or (family == "auto" and len(column.categories) > 2)


def untimed_outcome(
    y: Array, exposure: Array | None, levels: Levels | None, options: Options, name: str, rows: pd.Index
) -> tuple[Outcome, Array]:
    """The kind, and the outcome as a number. Where the column has `levels`, `y` holds positions among those."""
    kind: Outcome
    if levels is not None or family_of(options) == "ordinal":
        kind = read_ordinal(y, levels, options.utilities, name, rows)
    elif family_of(options) == "count":
        kind = read_count(y, exposure, options, name, rows)
    else:
        kind = outcome_of(y)
        looks_like_count = not kind.limits and y.min() >= 0 and (y == np.rint(y)).all()
        return Outcome(NEVER_NEGATIVE) if looks_like_count else kind, y
    return kind, kind.observed(y)


def read_count(y: Array, exposure: Array | None, options: Options, name: str, rows: pd.Index) -> Count:
    if (negative := y < 0).any():
        raise InputError(
            f"The count {name!r} is negative in {row_list(negative, rows)}. Correct those values, or make them missing."
        )
    if (fractional := np.abs(y - np.rint(y)) > ROUNDING).any() and options.family != "number":
        raise InputError(
            f"The count {name!r} is not a whole number in {row_list(fractional, rows)}. If it is a rate, give the "
            'number of events as the outcome and the time at risk as exposure=. Otherwise pass family="number".'
        )
    if exposure is not None and (faulty := exposure <= 0).any():
        raise InputError(
            f"The exposure is {'negative' if exposure.min() < 0 else 'zero'} in {row_list(faulty, rows)}, so those "
            "patients have no rate. Correct it, or make it missing. It is the time at risk, and not its logarithm."
        )
    return Count.of(y, exposure)


def read_ordinal(y: Array, levels: Levels | None, utilities: Any, name: str, rows: pd.Index) -> Ordinal:
    if levels is None:
        values, y = np.unique(y, return_inverse=True)
        levels = Levels(list(map(as_whole, values.tolist())), values.tolist(), True)
    codes = y.astype(np.intp)
    if (count := len(np.unique(codes))) > MAX_ORDERED_LEVELS:
        raise InputError(
            f"{name!r} has {count:,} levels, and the limit for an ordinal outcome is {MAX_ORDERED_LEVELS}. "
            'Merge some, or pass family="number".'
        )
    order = order_of(levels, utilities, name)
    values = ranks_of(levels, order) if utilities is None else utilities_of(levels, utilities, codes, name, rows)
    known = order[~np.isnan(values[order])]
    if values[known[0]] > values[known[-1]]:  # so that levels of equal utility keep their places on the scale
        known = known[::-1]
    known = known[np.argsort(values[known], kind="stable")]
    places = np.zeros(len(values), dtype=np.intp)
    places[known] = np.arange(len(known))
    return Ordinal.of(places[codes], [levels.labels[k] for k in known], values[known])


def order_of(levels: Levels, utilities: Any, name: str) -> Array:
    """The levels' positions from the lowest to the highest. Text has no order but that of its utilities."""
    if levels.is_ordered:
        return np.arange(len(levels.labels))
    if levels.numbers is not None:
        return np.argsort(levels.numbers)
    if utilities is None:
        example = ", ".join(f"{label!r}: ..." for label in levels.labels[:2])
        raise InputError(
            f"The levels of {name!r}, {listing(levels.labels)}, have no order. Make the column an ordered factor, or "
            f"give each level a number, as in utilities={{{example}, ...}}."
        )
    given = list(as_mapping(utilities))
    return np.argsort([position_of(label, given) or 0 for label in levels.labels], kind="stable")


def ranks_of(levels: Levels, order: Array) -> Array:
    """From 1. A scale of consecutive whole numbers keeps its own, which differ from those only by a constant."""
    if levels.numbers is not None and (np.diff(np.array(levels.numbers)[order]) == 1).all():
        return np.array(levels.numbers, dtype=float)
    return np.argsort(order) + 1.0


def spacing_notes(kind: Outcome, options: Options, name: str) -> list[Note]:
    """A code that stands apart from the others, as 9 does after 1 to 4, often means unknown."""
    if not isinstance(kind, Ordinal) or options.utilities is not None or not all(map(is_number, kind.levels)):
        return []
    gaps = np.abs(np.diff(kind.levels))
    message = (
        f"The levels of {name!r}, {listing(kind.levels)}, are unevenly spaced, but count as the ranks 1 to "
        f"{len(kind.levels)}. If a code means unknown, make it missing. Otherwise give each level its utilities=."
    )
    return [Note(DataWarning, message)] if len(gaps) and not np.allclose(gaps, gaps[0]) else []


def as_mapping(utilities: Any) -> dict[Any, Any]:
    if not isinstance(utilities, Mapping | pd.Series):
        raise InputError("utilities must map each level to a number, as in utilities={'dead': 0, 'well': 1}.")
    return dict(utilities.items())


def utilities_of(levels: Levels, utilities: Any, codes: Array, name: str, rows: pd.Index) -> Array:
    """Each level's, by its label or its number; NaN for one that has none, which no patient may then have."""
    given, found = as_mapping(utilities), np.full(len(levels.labels), np.nan)
    keys, numbers = list(given), levels.numbers or levels.labels
    for k, forms in enumerate(zip(levels.labels, numbers, strict=True)):
        if places := [place for form in forms if (place := position_of(form, keys)) is not None]:
            found[k] = as_number(given[keys[places[0]]], f"The utility of {forms[0]!r}")
    if (lacking := np.isnan(found[codes])).any():
        raise InputError(
            f"{name!r} holds {listing([levels.labels[k] for k in np.unique(codes[lacking])])} in "
            f"{row_list(lacking, rows)}, for which utilities has no value. Give every level one, and make missing any "
            "that means unknown."
        )
    return found


def as_options(saved: Sequence[Sequence[Any]]) -> dict[Any, float] | None:
    """Utilities as an outcome saves them, in the form that `fit` takes."""
    return {level: float(value) for level, value in saved} or None
