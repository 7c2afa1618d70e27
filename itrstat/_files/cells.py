"""Make numbers, labels and missing values of a file's cells, as people type them."""

import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from itrstat._base.errors import InputError, listing

MISSING = {"", "na", "n/a", ".", "nan", "null", "#n/a", "<na>"}
LOGICAL = {"true": 1.0, "false": 0.0}
DECIMAL_POINT = r"[+-]?(?:\d{1,3}(?:,\d{3})+|\d*)(?:\.\d*)?(?:e[+-]?\d+)?"
DECIMAL_COMMA = r"[+-]?(?:\d{1,3}(?:\.\d{3})+|\d*)(?:,\d*)?(?:e[+-]?\d+)?"
NUMBER = {".": re.compile(DECIMAL_POINT), ",": re.compile(DECIMAL_COMMA)}
EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 is a little over one, or over a thousand
ROWS_TO_SNIFF = 200


def tidy_text(cell: Any) -> str:
    return " ".join(unicodedata.normalize("NFC", str(cell)).replace("\u200b", "").replace("\ufeff", "").split())


def loosely(cell: Any) -> str:
    return tidy_text(cell).casefold()


def digits(text: str) -> str:
    """A number's text without its grouping spaces and apostrophes, and with a plain minus sign."""
    return re.sub(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))", "", text).replace("\u2212", "-")


def as_float(text: str, mark: str) -> float | None:
    if text.lstrip("+-") in ("inf", "infinity"):
        return float(text)
    if not NUMBER[mark].fullmatch(text):
        return None
    try:
        return float(text.replace("," if mark == "." else ".", "").replace(",", "."))
    except ValueError:
        return None


def evident_marks(texts: Collection[str]) -> set[str]:
    """The decimal marks that some of the texts can only be read with."""
    marked = [text for text in texts if ("." in text or "," in text) and not EITHER.fullmatch(text)]
    readable = [[mark for mark in ".," if as_float(text, mark) is not None] for text in marked]
    return {marks[0] for marks in readable if len(marks) == 1}


@dataclass(frozen=True)
class Sheet:
    """A file's rows and columns as they came. `delimiter` is None unless it was a text file."""

    cells: pd.DataFrame
    delimiter: str | None = None
    decimal: str | None = None

    @cached_property
    def usual_mark(self) -> str | None:
        """The decimal mark that the file as a whole shows, if it shows one."""
        sample = self.cells.head(ROWS_TO_SNIFF).to_numpy(dtype=object).ravel()
        marks = evident_marks({digits(loosely(cell)) for cell in sample if isinstance(cell, str)})
        return self.decimal or (marks.pop() if len(marks) == 1 else None)

    def typed(self, names: list[str], *, labels: Collection[str], everything: bool = False) -> pd.DataFrame:
        """The columns, under the caller's spelling of their names. Only those wanted are converted."""
        header = [tidy_text(name) for name in self.cells.columns]
        for name in dict.fromkeys(names):
            close = [j for j, found in enumerate(header) if loosely(found) == loosely(name)]
            if name not in header and len(close) > 1:
                raise InputError(
                    f"{name!r} could be any of the columns {listing(header[j] for j in close)}. Spell it as one."
                )
            if name not in header and close and header[close[0]] not in names:
                header[close[0]] = name
        columns = {
            j: self.convert(self.cells.iloc[:, j], name, name in labels) if everything or name in names else np.nan
            for j, name in enumerate(header)
            if name
        }
        return pd.DataFrame(columns, index=self.cells.index).set_axis([header[j] for j in columns], axis=1)

    def convert(self, column: pd.Series, name: str, as_labels: bool) -> Any:
        if column.dtype.kind != "O" or isinstance(column.dtype, pd.CategoricalDtype):
            return column
        codes, found = pd.factorize(column.to_numpy(dtype=object))
        keys = [loosely(cell) if isinstance(cell, str | bool) else cell for cell in found]
        texts = [key for key in keys if isinstance(key, str) and key not in MISSING]
        mark = self.mark_of([digits(text) for text in texts], name)
        numbers = {text: LOGICAL.get(text, as_float(digits(text), mark)) for text in texts}
        # Spellings of one label that differ only in case take the commonest.
        spellings = {keys[i]: tidy_text(found[i]) for i in np.argsort(np.bincount(codes[codes >= 0]), kind="stable")}
        if as_labels:
            values = list(numbers.values())
            plain = None not in values and not any(text in LOGICAL or re.match(r"0\d", text) for text in texts)
            numbers = {text: whole(value) if plain else None for text, value in numbers.items()}
        read = [
            key
            if not isinstance(key, str)
            else None
            if key in MISSING
            else spellings[key]
            if numbers[key] is None
            else numbers[key]
            for key in keys
        ]
        if any(isinstance(value, str) for value in read):  # a column of labels keeps its numbers as typed
            read = [None if value is None else spellings[key] for key, value in zip(keys, read, strict=True)]
        return pd.Series(np.array([*read, None], dtype=object)[codes], index=column.index, dtype=object)

    def mark_of(self, texts: list[str], name: str) -> str:
        marks, unclear = evident_marks(texts), [text for text in texts if EITHER.fullmatch(text)]
        if self.decimal or not (marks or unclear):
            return self.decimal or "."
        if len(marks) > 1:
            raise InputError(f"{name!r} has both decimal points and decimal commas. Make them alike.")
        if marks:
            return marks.pop()
        written = "," if "," in unclear[0] else "."
        expected = self.usual_mark or ("," if self.delimiter == ";" else ".")
        if written != expected:
            raise InputError(
                f"{name!r} holds {unclear[0]}, where {written!r} could mark decimals or thousands. "
                "Say which is the decimal mark, with --decimal . or --decimal ,"
            )
        return written


def whole(value: float | None) -> float | int | None:
    return int(value) if value is not None and value.is_integer() else value
