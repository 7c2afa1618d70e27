"""Patients of a kind that hardly ever got some arm. Whatever is predicted of that arm for them is an extrapolation."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from itrstat._base.errors import Note, OverlapWarning
from itrstat._base.types import Array
from itrstat._input.table import Column, Table, row_list
from itrstat._input.treatment import spelling

MOST_NAMED = 3  # gaps in one message


class Span(NamedTuple):
    """Some levels of a covariate; or else its values above `low`, up to and including `high`."""

    covariate: str
    levels: Sequence[Any] = ()
    low: float | None = None
    high: float | None = None

    def holds(self, column: Column) -> Array:
        if self.levels:
            given, wanted = pd.Categorical(column), set(map(spelling, self.levels))
            return np.array([*(spelling(level) in wanted for level in given.categories), False])[given.codes]
        if isinstance(column, pd.Categorical):  # numbers as text
            column = np.append(pd.to_numeric(column.categories, errors="coerce"), np.nan)[column.codes]
        low, high = -np.inf if self.low is None else self.low, np.inf if self.high is None else self.high
        return (column > low) & (column <= high)


@dataclass(frozen=True, kw_only=True)
class Gap:
    """Its ends are round numbers, and no patient's own values."""

    arm: str  # as it is spelled
    spans: Sequence[Span]  # which all hold
    words: str  # as in "none of the 600 patients with egfr < 30 got drug = 1"

    def holds(self, column_of: Callable[[str], Column]) -> Array:
        return np.all([span.holds(column_of(span.covariate)) for span in self.spans], axis=0)

    def to_plain(self) -> dict[str, Any]:
        return {"arm": self.arm, "spans": [span._asdict() for span in self.spans], "words": self.words}

    @classmethod
    def from_plain(cls, given: Mapping[str, Any]) -> "Gap":
        return cls(arm=str(given["arm"]), spans=[Span(**span) for span in given["spans"]], words=str(given["words"]))


def gaps_in_words(gaps: Sequence[Gap]) -> str:
    more = [f"and there are {len(gaps) - MOST_NAMED} more such groups"] if gaps[MOST_NAMED:] else []
    return "; ".join([*(gap.words for gap in gaps[:MOST_NAMED]), *more])


def covariates_in(gaps: Iterable[Gap]) -> list[str]:
    return list(dict.fromkeys(span.covariate for gap in gaps for span in gap.spans))


def of_arms(gaps: Iterable[Gap], labels: Iterable[Any]) -> list[Gap]:
    return [gap for gap in gaps if gap.arm in map(spelling, labels)]


def study_gap_notes(gaps: Sequence[Gap]) -> list[Note]:
    message = (
        f"In this study, {gaps_in_words(gaps)}. What that arm does for such patients is extrapolated from the others, "
        "and cannot be checked. If it is not an option for them, leave them out of the study."
    )
    return [Note(OverlapWarning, message)] if gaps else []


def patient_gap_notes(gaps: Iterable[Gap], table: Table) -> list[Note]:
    """For new rows, as far as they have the columns to tell."""
    known = [gap for gap in gaps if all(span.covariate in table.names for span in gap.spans)]
    met = [(gap, rows) for gap in known if (rows := gap.holds(table.__getitem__)).any()]
    if not met:
        return []
    rows = np.any([rows for _, rows in met], axis=0)
    message = (
        f"In the rule's study, {gaps_in_words([gap for gap, _ in met])}. {rows.sum():,} of these {table.n:,} rows "
        f"are such patients ({row_list(rows, table.index)}), so their predictions and advice are extrapolated. "
        "Check that the arm is an option for them."
    )
    return [Note(OverlapWarning, message)]
