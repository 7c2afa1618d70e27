"""Find the header among a file's rows."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from itrstat._base.errors import InputError, ItrstatWarning, Note
from itrstat._files.cells import loosely

LINES_TO_SNIFF = 100
Row = tuple[int, list[Any]]  # a line's number and its cells


def matches(cells: list[Any], names: Sequence[str]) -> int:
    return len({loosely(cell) for cell in cells} & {loosely(name) for name in names})


def filled(cells: list[Any]) -> int:
    return sum(bool(str(cell).strip()) for cell in cells)


def under_header(rows: list[Row], names: Sequence[str], path: str) -> pd.DataFrame:
    """The cells below the header, indexed by line number. Blank rows are not rows."""
    rows = [row for row in rows if any(str(cell).strip() for cell in row[1])]
    top = [cells for _, cells in rows[:LINES_TO_SNIFF]]
    first = max(range(len(top)), key=lambda i: (matches(top[i], names), filled(top[i])), default=0)
    if len(rows) <= first + 1:
        raise InputError(f"{path} has no rows of data below a header. Check the file.")
    header, body = [str(cell) for cell in top[first]], rows[first + 1 :]
    width = len(header)
    if extra := [number for number, cells in body if filled(cells[width:])]:
        raise InputError(
            f"Line {extra[0]} of {path} has more cells than the header's {width}. "
            "Put quotes around any cell that holds the delimiter."
        )
    named = max(j for j, name in enumerate(header) if name.strip()) + 1
    if short := [number for number, cells in body if len(cells) < named]:
        message = f"{len(short):,} lines of {path}, from line {short[0]}, have fewer cells than the header."
        Note(ItrstatWarning, f"{message} The rest count as empty.").warn()
    cells = [(cells + [""] * width)[:width] for _, cells in body]
    return pd.DataFrame(cells, index=[number for number, _ in body], columns=header, dtype=object)
