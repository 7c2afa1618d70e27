"""The words that people read in place of the columns' names."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from itrstat._base.display import capitalised
from itrstat._base.errors import InputError
from itrstat._input.table import absent

PATIENTS = "patients"  # whose label is the user's word for them, such as "voters"
SINGULARS = {
    "people": "person",
    "children": "child",
    "women": "woman",
    "men": "man",
    "babies": "baby",
    "families": "family",
}
LEVEL_COLUMN = re.compile(r"(?:\b(?:C|factor)\(([^(),]*)[^\[]*)?\[(?:T\.)?([^\]]*)\]")  # as in C(site)[T.b]


@dataclass(frozen=True)
class Labels:
    given: Mapping[str, str] = field(default_factory=dict)  # by the user
    found: Mapping[str, str] = field(default_factory=dict)  # in their file

    def of(self, column: str) -> str:
        return self.given.get(column) or self.found.get(column) or column

    def of_term(self, term: str, columns: Collection[str]) -> str:
        """A column of the model, made from some of `columns`. A level's reads "site = b", and not "C(site)[T.b]"."""
        if self.of(term) != term or term in columns:
            return self.of(term)
        names = "|".join(map(re.escape, sorted(columns, key=len, reverse=True)))
        if (level := re.fullmatch(rf"({names})([^\[:(]+)", term)) and self.of(level[1]) != level[1]:  # R's "siteb"
            return f"{self.of(level[1])} = {level[2]}"
        term = LEVEL_COLUMN.sub(lambda match: f"{match[1] or ''} = {match[2]}", term)
        return re.sub(rf"(?<![\w.])(?<!= )(?:{names})(?![\w.(])", lambda match: self.of(match[0]), term)

    def of_outcome(self, columns: Mapping[str, str]) -> dict[str, str]:
        """By role. A file labels the event's column, as in "vital status", so only the user's label counts."""
        return {role: self.given.get(name, "") if role == "event" else self.of(name) for role, name in columns.items()}

    def for_readers(self, text: str) -> str:
        """With the user's own word for the patients, if they gave one."""
        if (many := self.given.get(PATIENTS)) is None:
            return text
        one = SINGULARS.get(many, many.removesuffix("s"))
        text = re.sub(r"\b([Aa]) (?=patient\b)", r"\1n " if one[0] in "aeio" else r"\1 ", text)

        def own(match: re.Match[str]) -> str:
            word = many if match[2] else one
            return capitalised(word) if match[1] == "P" else word

        return re.sub(r"\b([Pp])atient(s?)\b", own, text)


def read_labels(given: Any, found: Any, columns: Collection[str] | None) -> Labels:
    """`found` is what a file said of its columns. `columns` is None where the caller has checked the names."""
    if not isinstance(given, Mapping | pd.Series | None):
        raise InputError('labels must map columns to words, as in {"day30": "deaths within 30 days"}.')
    words = {str(name): with_unit(name, label) for name, label in ({} if given is None else given).items()}
    for name in words:
        if columns is not None and name not in (*columns, PATIENTS):
            raise InputError(f"labels names a column that is not there. {absent(name, list(columns))}")
    own = found.items() if isinstance(found, Mapping) else ()
    return Labels(words, {str(name): " ".join(label.split()) for name, label in own if isinstance(label, str)})


def with_unit(name: Any, label: Any) -> str:
    parts = [label] if isinstance(label, str) or not pd.api.types.is_list_like(label) else list(label)
    if (
        isinstance(label, Mapping)
        or len(parts) not in (1, 2)
        or not all(isinstance(p, str) and p.strip() for p in parts)
    ):
        raise InputError(
            f'The label of {name!r} must be words, or words and a unit as in ("age", "years"), but is {label!r}.'
        )
    return parts[0].strip() if len(parts) == 1 else f"{parts[0].strip()} ({parts[1].strip()})"
