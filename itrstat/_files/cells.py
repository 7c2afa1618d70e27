"""Make numbers, labels and missing values of a file's cells, as people type them."""

import datetime
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from itrstat._base.arguments import is_number
from itrstat._base.caching import cached_property
from itrstat._base.errors import DataWarning, InputError, MissingDataWarning, Note, listing
from itrstat._base.types import Array

MISSING = {"na", "n/a", ".", "nan", "null", "#n/a", "<na>"}
LOGICAL = {"true": 1.0, "false": 0.0}
DECIMAL_POINT = r"[+-]?(?:\d{1,3}(?:,\d{3})+|\d*)(?:\.\d*)?(?:e[+-]?\d+)?"
DECIMAL_COMMA = r"[+-]?(?:\d{1,3}(?:\.\d{3})+|\d*)(?:,\d*)?(?:e[+-]?\d+)?"
NUMBER = {".": re.compile(DECIMAL_POINT), ",": re.compile(DECIMAL_COMMA)}
EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 is a little over one, or over a thousand
WITH_UNIT = re.compile(
    r"([$\u20ac\u00a3\u00a5]?) ?([+-]?[\d.,]*\d) ?(%|[$\u20ac\u00a3]|[^\W\d][\w/]{0,9}|\u00b0[cf]?|)"
)
FEW_LABELS, FEW_CODES = 10, 20  # with no more distinct values, "10 mg" is a label and 001 is a code


@dataclass(frozen=True, kw_only=True)
class Conventions:
    """What the user said of a file. Anything that they did not is worked out."""

    encoding: str | None = None
    decimal: str | None = None
    sheet: str | int | None = None
    na: Sequence[Any] | None = None  # the codes for missing
    keep_case: bool = False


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


class Converter:
    """Types the cells of one column."""

    def __init__(self, name: str, conventions: Conventions, usual_mark: str, is_shown: bool) -> None:
        """`is_shown` is whether the file's other cells show the usual decimal mark, and not only its delimiter."""
        self.name, self.conventions, self.usual_mark, self.is_shown = name, conventions, usual_mark, is_shown

    def convert(self, column: pd.Series, as_labels: bool) -> pd.Series:
        if isinstance(column.dtype, pd.CategoricalDtype):
            codes = [level for level in column.cat.categories if self.is_code(level)]
            return column.cat.remove_categories(codes)
        if column.dtype.kind != "O":
            return (
                column.mask(column.isin(self.numeric_codes))
                if self.numeric_codes and column.dtype.kind in "iuf"
                else column
            )
        codes, found = pd.factorize(column.to_numpy(dtype=object))
        cells, counts = (
            [tidy_text(cell) if isinstance(cell, str | bool) else cell for cell in found],
            np.bincount(codes[codes >= 0]),
        )
        if (
            cells
            and all(isinstance(cell, datetime.date) or self.is_absent(cell) for cell in cells)
            and not all(map(self.is_absent, cells))
        ):
            return pd.to_datetime(column, errors="coerce")
        values = self.numbers(cells, as_labels, len(column)) or self.labels(cells, counts)
        kind = object if as_labels or not all(value is None or is_number(value) for value in values) else float
        typed = pd.Series(np.array([*values, None], dtype=kind)[codes], index=column.index, dtype=kind)
        is_whole = kind is float and (typed.abs() < 2**53).all() and (typed % 1 == 0).all()
        return typed.astype(np.int64) if is_whole else typed

    @cached_property
    def numeric_codes(self) -> list[float]:
        numbers = (as_float(digits(loosely(code)), ".") for code in self.conventions.na or ())
        return [number for number in numbers if number is not None]

    def is_code(self, cell: Any) -> bool:
        """Whether the user named it as a code for missing."""
        return cell in self.numeric_codes or loosely(cell) in map(loosely, self.conventions.na or ())

    def is_absent(self, cell: Any) -> bool:
        return cell == "" or loosely(cell) in MISSING or self.is_code(cell)

    def numbers(self, cells: list[Any], as_labels: bool, rows: int) -> list[Any] | None:
        """Each cell's number, or None if the column is not of numbers."""
        texts = {cell: digits(cell.casefold()) for cell in cells if isinstance(cell, str) and not self.is_absent(cell)}
        if any(re.fullmatch(r"0\d+", text) for text in texts.values()) and all(map(str.isdigit, texts.values())):
            if as_labels or len(texts) <= FEW_CODES or len(texts) == rows:
                return None
            message = (
                f"{self.name!r} has leading zeros, as codes do, but is read as numbers. If it is a factor, "
                f"write C({self.name})."
            )
            Note(DataWarning, message).warn()
        parts = [WITH_UNIT.fullmatch(text) for text in texts.values()]
        if not as_labels and all(parts):
            units = {(part[1], part[3]) for part in parts if part} - {("", "")}
            if len(units) == 1 and (len(texts) > FEW_LABELS or not units.pop()[1].isalpha()):
                texts = {cell: part[2] for cell, part in zip(texts, parts, strict=True) if part}
        mark = self.mark_of(list(texts.values()))
        numbers = {
            cell: as_float(text, mark) if as_labels else LOGICAL.get(text, as_float(text, mark))
            for cell, text in texts.items()
        }
        if None in numbers.values():
            return None
        values = [numbers.get(cell) if isinstance(cell, str) else cell for cell in cells]
        return [None if value in self.numeric_codes else whole(value) if as_labels else value for value in values]

    def labels(self, cells: list[Any], counts: Array) -> list[str | None]:
        """Spellings that differ only in case take the commonest. Numbers among labels stay as typed."""
        default_codes = self.conventions.na is None
        texts = [
            None if cell == "" or self.is_code(cell) or (default_codes and self.is_absent(cell)) else str(whole(cell))
            for cell in cells
        ]
        if words := {
            cell: count
            for cell, text, count in zip(cells, texts, counts, strict=True)
            if text is None and cell and default_codes
        }:
            message = f"In {self.name!r}, {listing(words)} is read as missing, in {sum(words.values()):,} of the rows."
            Note(MissingDataWarning, f'{message} If it is a label, name the codes for missing, as with na="".').warn()
        if self.conventions.keep_case:
            return texts
        tally = Counter[str]()
        for text, count in zip(texts, counts, strict=True):
            tally.update({} if text is None else {text: count})
        spellings: dict[str, list[str]] = {}
        for text, _ in tally.most_common():
            spellings.setdefault(text.casefold(), []).append(text)
        if merged := [" = ".join(map(repr, same)) for same in spellings.values() if len(same) > 1]:
            message = f"In {self.name!r}, labels that differ only in case are merged: {'; '.join(merged[:5])}."
            Note(DataWarning, f"{message} If they are different, pass keep_case=True.").warn()
        return [text and spellings[text.casefold()][0] for text in texts]

    def mark_of(self, texts: list[str]) -> str:
        marks, unclear = evident_marks(texts), [text for text in texts if EITHER.fullmatch(text)]
        if self.conventions.decimal or not (marks or unclear):
            return self.conventions.decimal or "."
        if len(marks) > 1:
            raise InputError(f"{self.name!r} has both decimal points and decimal commas. Make them alike.")
        if marks:
            return marks.pop()
        if (written := "," if "," in unclear[0] else ".") != self.usual_mark and not self.is_shown:
            raise InputError(
                f"{self.name!r} holds {unclear[0]}, where {written!r} could mark decimals or thousands. "
                'Say which is the decimal mark, with decimal="." or decimal=","'
            )
        return self.usual_mark


def whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value
