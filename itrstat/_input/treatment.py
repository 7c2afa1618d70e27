"""The arms, and the user's labels for them."""

import unicodedata
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from itrstat._base.arguments import is_number
from itrstat._base.errors import DataWarning, InputError, MissingDataWarning, Note, listing
from itrstat._base.types import Array
from itrstat._input.limits import MAX_ARMS
from itrstat._input.table import as_series
from itrstat._numerics.precision import typed_number

YES_OR_NO = (["n", "y"], ["no", "yes"])
EVIDENT_PAIRS = (("0", "1"), ("-1", "1"), ("false", "true"))


def factorize(values: Any, name: str) -> tuple[Array, list[Any]]:
    """Codes, -1 where missing, and the labels as plain Python values."""
    plain = type(values) is np.ndarray and values.ndim == 1 and not values.dtype.names
    codes, labels = pd.factorize(values if plain else as_series(values, name))
    found = (label.item() if isinstance(label, np.generic) else label for label in labels)
    return codes, [typed_number(label) if isinstance(label, float) else label for label in found]


def is_blank(label: Any) -> bool:
    return isinstance(label, str | bytes) and not label.strip()


def has_blank_arm(labels: list[Any], named: Sequence[Any]) -> bool:
    """Whether the user means the blank as an arm: they name it, or the only other."""
    return any(map(is_blank, named)) or sum(not is_blank(label) for label in labels) == 1


def tidy_labels(codes: Array, labels: list[Any], name: str, keeps_blank: bool) -> tuple[Array, list[Any], list[Note]]:
    """As in a file, a blank is missing, and labels that differ only in spaces take their commonest spelling."""
    if not any(isinstance(label, str | bytes) for label in labels):
        return codes, labels, []
    counts, same = np.bincount(codes[codes >= 0], minlength=len(labels)), dict[Any, list[int]]()
    for k in np.argsort(-counts, kind="stable"):
        label = labels[k]
        if keeps_blank or not is_blank(label):
            same.setdefault(tuple(label.split()) if isinstance(label, str | bytes) else label, []).append(int(k))
    groups, position = sorted(same.values(), key=min), np.full(len(labels) + 1, -1)
    for k, group in enumerate(groups):
        position[group] = k
    merged = [" = ".join(repr(labels[k]) for k in group) for group in groups if len(group) > 1]
    message = f"In {name!r}, labels that differ only in spaces are merged: {'; '.join(merged[:5])}."
    discreet = f"In {name!r}, labels that differ only in spaces are merged."
    notes = [Note(DataWarning, message, discreet)] if merged else []
    return position[codes], [labels[group[0]] for group in groups], notes


def vanished_arm_notes(codes: Array, labels: list[Any], keep: Array) -> list[Note]:
    given, used = (np.bincount(codes[rows & (codes >= 0)], minlength=len(labels)) for rows in (True, keep))
    message = "None of the {:,} rows of the arm {!r} can be used, so the results say nothing of that arm."
    gone = np.flatnonzero((given > 0) & (used == 0))[:MAX_ARMS]
    return [Note(MissingDataWarning, message.format(given[k], labels[k])) for k in gone]


def spelling(label: Any) -> str:
    """A label as typed, so that 1, 1.0 and "1" match, whatever its letter case and spaces."""
    if isinstance(label, float):
        return str(as_whole(typed_number(label)))
    return " ".join(unicodedata.normalize("NFC", str(label)).lower().split())


def as_whole(label: Any) -> Any:
    """A column with missing values holds its whole numbers as floats."""
    return int(label) if isinstance(label, float) and label.is_integer() else label


def position_of(label: Any, labels: list[Any]) -> int | None:
    for matches in (
        [known == label for known in labels],
        [spelling(known) == spelling(label) for known in labels],
    ):
        if sum(matches) == 1:
            return matches.index(True)
    return None


class Labelled:
    """Arms in order, the control first."""

    name: str
    every: Any

    def labels(self, arms: Array, missing: Array | None = None) -> Array:
        """The label of each row's arm, or None where it is `missing`."""
        missing = np.zeros(len(arms), dtype=bool) if missing is None else missing
        uniform = len(set(map(type, self.every))) == 1 and isinstance(self.every[0], int | float)
        every = np.array(self.every) if uniform and not missing.any() else np.fromiter(self.every, object)
        labels = every[arms.astype(np.intp)]
        if missing.any():
            labels[missing] = None
        return labels

    @property
    def index(self) -> pd.Index:
        return pd.Index(list(self.every), name=self.name, tupleize_cols=False)

    def named(self, name: str) -> "ManyArms":
        return ManyArms(name, tuple(self.every))

    def words(self, arm: int) -> str:
        """Within a sentence. A code, a letter or a truth value would not read as an arm by itself."""
        label = as_whole(self.every[arm])
        if sorted(map(spelling, self.every)) in YES_OR_NO:
            return self.name if spelling(label).startswith("y") else f"no {self.name}"
        is_word = isinstance(label, str) and len(label.strip()) > 1 and any(map(str.isalpha, label))
        return label if is_word else f"{self.name} = {label!r}" if is_blank(label) else f"{self.name} = {label}"

    def for_everyone(self, arm: int) -> str:
        return f"give {self.words(arm)} to all patients."

    def position(self, label: Any, role: str) -> int:
        return find_label(label, list(self.every), role, self.name)

    def decisions(self, values: Any) -> Array:
        """Read a rule's labels as arms. With two arms, True and False will do."""
        codes, labels = factorize(values, "rule")
        takes_flags = len(self.every) == 2 and not isinstance(self.every[1], bool)
        arms = [
            int(label) if isinstance(label, bool) and takes_flags else position_of(label, list(self.every))
            for label in labels
        ]
        if None in arms or (codes < 0).any():
            flags = ", or True for treating" if takes_flags else ""
            given = [*labels, None] if (codes < 0).any() else labels
            raise InputError(
                f"A rule must give every row one of the labels {listing(self.every)}{flags}, but gave {listing(given)}."
            )
        return np.array(arms, dtype=float)[codes]


@dataclass(frozen=True)
class Arms(Labelled):
    name: str
    untreated: Any
    treated: Any

    @property
    def every(self) -> tuple[Any, Any]:
        return self.untreated, self.treated


@dataclass(frozen=True)
class ManyArms(Labelled):
    name: str
    every: tuple[Any, ...]

    def pair(self, arm: int, against: int = 0) -> Arms:
        return Arms(self.name, self.every[against], self.every[arm])


def find_label(label: Any, labels: list[Any], role: str, name: str) -> int:
    if (position := position_of(label, labels) if isinstance(label, Hashable) else None) is None:
        raise InputError(f"{role}{label!r} is not a level of {name!r}. Choose from {listing(labels, MAX_ARMS)}.")
    return position


def read_arms(codes: Array, labels: list[Any], name: str, treated: Any, control: Any) -> tuple[Arms | ManyArms, Array]:
    """Find the arms among the rows in use, and return each row's, counted from the control."""
    counts = np.bincount(codes, minlength=len(labels))
    present = sorted(
        np.flatnonzero(counts),
        key=lambda code: (
            isinstance(labels[code], str),
            labels[code] if is_number(labels[code]) else str(labels[code]),
        ),
    )
    found = [labels[code] for code in present]
    if not 2 <= len(found) <= (2 if control is None else MAX_ARMS):
        shown = ", ".join(f"{labels[code]!r} ({counts[code]:,} rows)" for code in present[:10])
        if len(found) > 10:
            shown += ", ..."
        remedy = f"Name the arm that the others are compared with, as in control={found[0]!r}"
        if not 2 < len(found) <= MAX_ARMS:
            remedy = (
                "Both arms are needed"
                if len(found) < 2
                else f"The limit is {MAX_ARMS} arms: group a dose into a few levels"
            )
        raise InputError(
            f"The treatment {name!r} must have two levels, or a control, but has {len(found):,}: {shown}. {remedy}."
        )
    if treated is not None and len(found) > 2:
        raise InputError(f"treated= names one of two arms, but {name!r} has {len(found)}. Give control= alone.")
    first = control_position(found, name, treated, control)
    order = [present[first], *present[:first], *present[first + 1 :]]
    arm_of = np.zeros(len(labels))
    arm_of[order] = np.arange(len(order))
    every = tuple(labels[code] for code in order)
    return Arms(name, *every) if len(every) == 2 else ManyArms(name, every), arm_of[codes]


def control_position(found: list[Any], name: str, treated: Any, control: Any) -> int:
    if control is not None:
        first = find_label(control, found, "control=", name)
        if treated is not None and find_label(treated, found, "treated=", name) == first:
            raise InputError(f"treated= and control= both name {found[first]!r}. Give one of them.")
        return first
    if treated is None:
        pair = next((p for p in EVIDENT_PAIRS if set(p) == set(map(spelling, found))), None)
        if pair is None:
            raise InputError(
                f"The treatment {name!r} has the levels {listing(found)}, and it is not evident which is the "
                f"treated one. Name it, as in treated={found[1]!r}."
            )
        treated = pair[1]
    return 1 - find_label(treated, found, "treated=", name)


def by_arm(given: Mapping[Any, Any], arms: Labelled, role: str) -> dict[int, Any]:
    """A mapping's values under the arms' positions."""
    return {arms.position(label, f"In {role}, "): value for label, value in given.items()}
