"""From the columns that make up an outcome to its kind, its numbers and its words."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from itrstat._base.errors import InputError, Note
from itrstat._base.options import Options
from itrstat._base.types import Array
from itrstat._input.events import event_column, read_events
from itrstat._input.families import family_of, spacing_notes, untimed_outcome
from itrstat._input.follow_up import read_follow_up
from itrstat._input.labels import Labels
from itrstat._input.limits import MIN_PER_ARM
from itrstat._input.reader import Reader
from itrstat._input.treatment import Labelled
from itrstat._working.competing import CompetingEvents
from itrstat._working.incomplete import Incomplete
from itrstat._working.outcomes import Outcome
from itrstat._working.times import TimeToEvent

ROLES = ("event", "competing", "exposure")  # the options that name further columns of the outcome


class Response(NamedTuple):
    kind: Outcome
    y: Array
    words: str  # that people read for the outcome
    notes: Sequence[Note] = ()


@dataclass(frozen=True, eq=False)
class ResponseReader:
    """It notes the missing values of its columns when it is made, and is read once the rows in use are known."""

    reader: Reader
    values: Callable[[Array], Array]  # of the formula's left side, on some rows
    name: str
    options: Options
    labels: Labels
    status: Array | None  # of a censored time, as `read_events` gives it
    exposure: Array | None

    @classmethod
    def of(
        cls, reader: Reader, values: Callable[[Array], Array], name: str, options: Options, labels: Labels
    ) -> "ResponseReader":
        family_of(options)  # which refuses options that contradict each other
        return cls(reader, values, name, options, labels, read_events(reader, options), read_exposure(reader, options))

    @property
    def named(self) -> dict[str, str]:
        """Each further column as the user named or tested it, by its role. An array's name is empty."""
        given = {role: getattr(self.options, role) for role in ROLES}
        return {role: one if isinstance(one, str) else "" for role, one in given.items() if one is not None}

    @property
    def columns(self) -> dict[str, str]:
        """The name of each of the outcome's columns, by its role."""
        named = {role: text and event_column(text, self.reader.table.names) for role, text in self.named.items()}
        return {"outcome": self.name} | {role: name or role for role, name in named.items()}

    def read(self, keep: Array, a: Array, arms: Labelled) -> Response:
        """`a` holds the arm of each row that is kept."""
        seen = ~self.reader.lacks_outcome[keep]
        if seen.all():
            return self.read_complete(keep, a, arms)
        for arm, label in enumerate(arms.every):
            if (count := (seen & (a == arm)).sum()) < MIN_PER_ARM:
                raise InputError(
                    f"Only {count} patients of the arm {label!r} have the outcome {self.name!r}, and the minimum is "
                    f"{MIN_PER_ARM}. Check that column, or leave the arm out."
                )
        found = self.read_complete(keep & ~self.reader.lacks_outcome, a[seen], arms)
        kind = Incomplete.of(found.kind, found.y, seen)
        return found._replace(kind=kind, y=kind.observed(found.y))

    def read_complete(self, rows: Array, a: Array, arms: Labelled) -> Response:
        if self.status is None:
            return self.read_untimed(rows)
        times = read_follow_up(self.values(rows), self.status[rows], a, arms, self.options, self.name, self.index(rows))
        kind = (TimeToEvent if self.options.competing is None else CompetingEvents).of(times)
        return Response(kind, times.observed, kind.in_words(self.labels.of_outcome(self.columns)))

    def read_untimed(self, rows: Array) -> Response:
        exposure, levels = None if self.exposure is None else self.exposure[rows], self.reader.levels
        kind, y = untimed_outcome(self.values(rows), exposure, levels, self.options, self.name, self.index(rows))
        words = kind.in_words(self.labels.of_outcome(self.columns))
        notes = spacing_notes(kind, self.options, self.name)
        return Response(kind.as_number(y, kind.limits) if self.options.family == "number" else kind, y, words, notes)

    def index(self, rows: Array) -> pd.Index:
        labels = pd.RangeIndex(self.reader.n) if self.reader.index is None else self.reader.index
        return labels if rows.all() else labels[rows]


def read_exposure(reader: Reader, options: Options) -> Array | None:
    if options.exposure is None:
        return None
    name = options.exposure if isinstance(options.exposure, str) else "exposure"
    reader.forbidden.add(name)
    reader.outcomes.add(name)
    return reader.known(options.exposure, "exposure")
