"""Write a file's rows again, as they came, with new columns after them."""

import csv
import io
import re
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd

from itrstat._base.atomic import replacing
from itrstat._base.errors import InputError, ItrstatWarning, Note, needs_extra
from itrstat._base.progress import tick
from itrstat._files.cells import as_float, digits, loosely
from itrstat._files.large import LargeSheet
from itrstat._files.sheet import Sheet
from itrstat._numerics.threads import in_threads
from itrstat._text import number_cells, signed_cells, with_cells

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".parquet")
EXCEL_ROWS, EXCEL_COLUMNS, EXCEL_CHARACTERS = 1_048_575, 16_384, 32_767


def write_table(sheet: Sheet, added: pd.DataFrame, path: str | None) -> None:
    taken = {loosely(name) for name in sheet.cells.columns}
    while taken & set(added.columns):
        added = added.add_prefix("itrstat_")
    if path is None:
        return write_text(sheet, added, sys.stdout, sheet.delimiter or ",")
    suffix = Path(path).suffix.lower()
    try:
        with replacing(path) as temporary:
            if suffix == ".xlsx":
                write_workbook(sheet.whole(), added, temporary)
            elif suffix == ".parquet":
                write_parquet(pd.concat([sheet.whole().cells, added], axis=1), temporary)
            else:
                own = sheet.delimiter if suffix == ".txt" or sheet.delimiter != "\t" else None
                with temporary.open("w", encoding="utf-8", newline="") as file:
                    write_text(sheet, added, file, "\t" if suffix == ".tsv" else own or ",")
    except ImportError as error:
        raise needs_extra(f"Writing {path}", "openpyxl" if suffix == ".xlsx" else "pyarrow", "files") from error


def rows_of(frame: pd.DataFrame) -> Iterator[list[Any]]:
    """The header, then each row, with None for a missing value."""
    yield list(frame.columns)
    yield from frame.astype(object).where(frame.notna(), None).to_numpy().tolist()


def looks_like_formula(cell: Any) -> bool:
    if not isinstance(cell, str) or not re.match(r"\s*(=|[-+@].)", cell):
        return False
    return all(as_float(digits(loosely(cell)), mark) is None for mark in ".,")


def write_text(sheet: Sheet, added: pd.DataFrame, file: TextIO, delimiter: str) -> None:
    """A text file has no way to mark a cell as text but a leading apostrophe.

    That goes before any text that a spreadsheet would run, except in cells that came from a text
    file: those are copied exactly, and are no more of a formula than they were.
    """
    comma = sheet.usual_mark == ","

    def written(cell: Any) -> Any:
        if isinstance(cell, float):
            return repr(cell).removesuffix(".0").replace(".", "," if comma else ".")
        return f"'{cell}" if looks_like_formula(cell) else cell

    writer, risky = csv.writer(file, delimiter=delimiter, lineterminator="\n"), 0
    if isinstance(sheet, LargeSheet) and delimiter == sheet.delimiter and not (comma and delimiter == ","):
        writer.writerow([*sheet.cells.columns, *added.columns])
        risky = append_to_lines(sheet, added, file, written)
    else:
        for old, new in zip(rows_of(sheet.whole().cells), rows_of(added), strict=True):
            writer.writerow([*(old if sheet.delimiter else map(written, old)), *map(written, new)])
            risky += sum(map(looks_like_formula, old)) if sheet.delimiter else 0
            tick()
    if risky:
        message = f"{risky:,} cells, copied as they came, would run as formulas in a spreadsheet."
        Note(ItrstatWarning, f"{message} Use --out FILE.xlsx to keep them text.").warn()


def append_to_lines(sheet: LargeSheet, added: pd.DataFrame, file: TextIO, written: Callable[[Any], Any]) -> int:
    """Write each line with its new cells after it, and count the old cells that look like formulas."""
    delimiter, risky = sheet.delimiter or ",", 0

    def quoted(cell: Any) -> str:
        row = io.StringIO()
        csv.writer(row, delimiter=delimiter, lineterminator="\n").writerow([written(cell), ""])
        return row.getvalue()[:-2]

    def cells(column: pd.Series) -> bytes:
        if column.dtype.kind == "f" and sheet.usual_mark == ".":
            return number_cells(column.to_numpy(float))
        codes, found = pd.factorize(column)
        return "".join(
            np.array([f"{quoted(cell)}\0" for cell in [*found.tolist(), None]], object)[codes].tolist()
        ).encode()

    def lengthened(block: tuple[slice, slice]) -> tuple[str, list[str]]:
        lines, columns = sheet.content[block[0]], [cells(column) for _, column in added.iloc[block[1]].items()]
        return with_cells(lines, columns, ord(delimiter)).decode(), signed_cells(lines, ord(delimiter))

    blocks = list(sheet.blocks())
    for (_, rows), (text, signed) in zip(blocks, in_threads(lengthened, blocks, len(added)), strict=True):
        file.write(text)
        risky += sum(map(looks_like_formula, signed))
        tick(f"{rows.stop / len(added):.0%}")
    return risky


def write_workbook(sheet: Sheet, added: pd.DataFrame, path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    if len(added) > EXCEL_ROWS or sheet.cells.shape[1] + added.shape[1] > EXCEL_COLUMNS:
        raise InputError("The table is too large for an Excel sheet. Write a .csv or .parquet file.")
    frame = pd.concat([sheet.cells.apply(exact_numbers) if sheet.delimiter else sheet.cells, added], axis=1)
    rows = [[as_excel_value(cell) for cell in row] for row in rows_of(frame)]
    for number, row in enumerate(rows):
        if any(
            isinstance(cell, str) and (len(cell) > EXCEL_CHARACTERS or ILLEGAL_CHARACTERS_RE.search(cell))
            for cell in row
        ):
            raise InputError(f"Row {number} holds text that Excel cannot. Write a .csv or .parquet file.")
    book = Workbook(write_only=True)
    tab = book.create_sheet("itrstat")

    def text(value: str) -> Any:
        cell = WriteOnlyCell(tab, value)
        cell.data_type = "s"  # openpyxl would store a leading = as a formula
        return cell

    content = io.BytesIO()  # so that a full disk stops one plain write, and not openpyxl half-way
    for row in rows:
        tab.append([text(cell) if isinstance(cell, str) else cell for cell in row])
        tick()
    book.save(content)
    path.write_bytes(content.getvalue())


def as_excel_value(cell: Any) -> Any:
    """Text, for what Excel would round or refuse."""
    too_long = isinstance(cell, int) and abs(cell) >= 10**15
    if too_long or getattr(cell, "tzinfo", None) or isinstance(cell, list | dict | bytes):
        return str(cell)
    return None if cell == "" else cell


def exact_numbers(column: pd.Series) -> pd.Series:
    """Numbers, if every cell is a plain one. A column with an ID such as 007 stays text."""
    plain = column.str.fullmatch(r"(-?(0|[1-9]\d{0,14})(\.\d+)?)?").all()
    return pd.to_numeric(column.replace("", None)) if plain else column


def write_parquet(frame: pd.DataFrame, path: Path) -> None:
    try:
        frame.to_parquet(path, index=False)
    except (ValueError, TypeError) as error:
        raise InputError(f"The table does not fit a Parquet file ({error}). Write a .csv or .xlsx file.") from error
