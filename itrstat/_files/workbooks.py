"""Read Excel workbooks."""

import io
import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from itrstat._base.errors import DataWarning, InputError, ItrstatWarning, Note, listing
from itrstat._files.cells import Conventions, loosely
from itrstat._files.header import under_header
from itrstat._files.sheet import Sheet

MOST_CELLS = 100_000_000


def chosen_sheet(titles: list[str], wanted: str | int | None, path: str) -> int:
    """By its title, in any case, or by its number from 1."""
    if wanted is None:
        if len(titles) > 1:
            Note(ItrstatWarning, f"Reading the first sheet, {titles[0]!r}. Choose another with sheet=.").warn()
        return 0
    for keys in (titles, list(map(loosely, titles)), [str(k + 1) for k in range(len(titles))]):
        if found := [k for k, key in enumerate(keys) if key in (wanted, loosely(wanted))]:
            return found[0]
    raise InputError(f"{path} has no sheet {wanted!r}. Its sheets are {listing(titles, 20)}.")


def as_shown(cell: Any) -> Any:
    """A whole number that is shown with leading zeros is a code, and keeps them."""
    if isinstance(cell.value, int) and re.fullmatch("00+", cell.number_format or ""):
        return str(cell.value).zfill(len(cell.number_format))
    return "" if cell.value is None else cell.value


def is_unfilled(cell: Any) -> bool:
    """Whether the file has the cell but no value for it. A formula that gives an empty text has that as its value."""
    return cell.value is None and hasattr(cell, "coordinate") and cell.data_type == "n"


def warn_of_formulas(tab: Any, unfilled: set[str], path: str) -> None:
    """A program that is no spreadsheet can write formulas without working them out."""
    tab.reset_dimensions()
    found = [cell for row in tab.iter_rows() for cell in row if cell.data_type == "f" and cell.coordinate in unfilled]
    if found:
        titles = {cell.column: cell.value for cell in next(filter(None, tab.iter_rows())) if cell.value is not None}
        columns = dict.fromkeys(titles.get(cell.column, cell.column_letter) for cell in found)
        message = (
            f"In {path}, {len(found):,} formulas in {listing(columns)} have no stored value, and are read as missing. "
            "Open the workbook in a spreadsheet program, and save it."
        )
        Note(DataWarning, message).warn()


def read_xlsx(content: bytes, names: Sequence[str], conventions: Conventions, path: str) -> Sheet:
    from openpyxl import load_workbook

    book = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    position = chosen_sheet([tab.title for tab in book.worksheets], conventions.sheet, path)
    tab = book.worksheets[position]
    tab.reset_dimensions()  # some writers record them wrongly
    rows, unfilled = [], set[str]()
    for number, row in enumerate(tab.iter_rows(), 1):
        rows += [(number, list(map(as_shown, row)))] if row else []
        unfilled.update(cell.coordinate for cell in row if is_unfilled(cell))
    if unfilled:
        warn_of_formulas(load_workbook(io.BytesIO(content), read_only=True).worksheets[position], unfilled, path)
    width = max((len(cells) for _, cells in rows), default=0)
    if width * len(rows) > MOST_CELLS:
        raise InputError(
            f"{path} spans more than the limit of {MOST_CELLS:,} cells. Delete what lies outside the table."
        )
    return Sheet(
        under_header([(number, cells + [""] * (width - len(cells))) for number, cells in rows], names, path),
        conventions,
    )


def read_xls(content: bytes, names: Sequence[str], conventions: Conventions, path: str) -> Sheet:
    with pd.ExcelFile(io.BytesIO(content), engine="xlrd") as book:
        cells = book.parse(
            chosen_sheet(book.sheet_names, conventions.sheet, path), header=None, dtype=object, na_filter=False
        )
    return Sheet(under_header(list(enumerate(cells.to_numpy().tolist(), 1)), names, path), conventions)
