"""Read a file's cells as they are: its encoding, delimiter and header are worked out here."""

import codecs
import csv
import io
import os
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from itrstat._base.errors import InputError, ItrstatError, ItrstatWarning, Note, needs_extra
from itrstat._files.cells import Sheet, loosely

MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"), (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"),
)  # fmt: skip
DELIMITERS = ",;\t|"
LINES_TO_SNIFF = 100
WORKBOOKS = {".xlsx": "openpyxl", ".xlsm": "openpyxl", ".xls": "xlrd"}
Row = tuple[int, list[Any]]  # a line's number and its cells


def read_sheet(path: str, names: list[str], *, encoding: str | None, decimal: str | None, tab: str | None) -> Sheet:
    """`names` are the columns that the caller wants, which tell the header from a title above it."""
    file, suffix = Path(path).expanduser(), Path(path).suffix.lower()
    try:
        if suffix in WORKBOOKS:
            return Sheet(under_header(workbook_rows(file, tab), names, path), decimal=decimal)
        if suffix in (".dta", ".sas7bdat", ".xpt", ".parquet", ".pq"):
            frame = typed_file(file, suffix, encoding)
            return Sheet(frame.set_axis(pd.RangeIndex(1, len(frame) + 1)), decimal=decimal)
        text = decode(file.read_bytes(), encoding, path)
        delimiter = find_delimiter(text, names)
        check_quotes(text, delimiter, path)
        return Sheet(under_header(list(text_rows(text, delimiter)), names, path), delimiter, decimal)
    except (ItrstatError, MemoryError):
        raise
    except ImportError as error:
        raise needs_extra(f"Reading {path}", WORKBOOKS.get(suffix, "pyarrow"), "files") from error
    except Exception as error:
        reason = error.strerror if isinstance(error, OSError) and error.strerror else " ".join(str(error).split())
        raise InputError(
            f"Cannot read {path}: {reason}. Check the path, and that the file is what its name says."
        ) from error


def typed_file(file: Path, suffix: str, encoding: str | None) -> pd.DataFrame:
    if suffix == ".dta":
        return pd.read_stata(file)
    if suffix in (".parquet", ".pq"):
        frame = pd.read_parquet(file, dtype_backend="numpy_nullable")
        return frame.reset_index(drop=not any(frame.index.names))
    frame = pd.read_sas(os.fspath(file), encoding=encoding or ("latin-1" if suffix == ".xpt" else "infer"))
    # pandas reads a transport file's zeros as the smallest IBM float.
    return frame.replace(2.0**-260, 0.0) if suffix == ".xpt" else frame


def workbook_rows(file: Path, tab: str | None) -> list[Row]:
    with pd.ExcelFile(file) as book:
        if tab is None and len(book.sheet_names) > 1:
            Note(
                ItrstatWarning,
                f"Reading the first sheet, {book.sheet_names[0]!r}. Choose another with --sheet.",
            ).warn()
        cells = book.parse(0 if tab is None else tab, header=None, dtype=object, na_filter=False)
    return list(enumerate(cells.to_numpy().tolist(), 1))


def decode(content: bytes, encoding: str | None, path: str) -> str:
    encoding = encoding or next((name for mark, name in MARKS if content.startswith(mark)), None)
    head = content[:400]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except (UnicodeDecodeError, LookupError) as error:
        if encoding is not None:
            raise InputError(
                f"{path} cannot be read as {encoding} ({error}). Name its encoding with --encoding."
            ) from error
        lenient = content.decode("utf-8", "replace")
        if len(re.findall(r"[^\x00-\x7f]", lenient)) > 2 * lenient.count("\ufffd"):
            line = lenient.count("\n", 0, lenient.index("\ufffd")) + 1
            raise InputError(f"{path} is mostly UTF-8, but line {line} is not. Mend it, or use --encoding.") from error
        text = decode(content, "cp1252", path)
        Note(
            ItrstatWarning,
            f"{path} is not UTF-8, so it was read as Windows-1252. If accents look wrong, use --encoding.",
        ).warn()
    if "\0" in text:
        raise InputError(f"{path} holds NUL bytes. Remove them, or give a file that is not text its usual ending.")
    return text.lstrip("\ufeff").rstrip("\x1a")


def text_rows(text: str, delimiter: str) -> Iterator[Row]:
    csv.field_size_limit(max(csv.field_size_limit(), min(len(text), 2**31 - 1)))
    # Spaces are kept, unless they stand before a quote and would hide it.
    padded = bool(re.search(rf'{re.escape(delimiter)} +"', text))
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=padded)
    last = 0
    for cells in reader:
        yield last + 1, cells
        last = reader.line_num


def check_quotes(text: str, delimiter: str, path: str) -> None:
    """A quote that is never closed would swallow the rest of the file into one cell."""
    if text.count('"') % 2:
        *_, (number, cells) = text_rows(text + "\n", delimiter)
        if cells and cells[-1].endswith("\n"):
            raise InputError(f"Line {number} of {path} opens a quote that is never closed. Close or remove it.")


def find_delimiter(text: str, names: list[str]) -> str:
    """The one that shows the most wanted names in a row, and then gives the most rows of one width."""

    def merit(delimiter: str) -> tuple[int, int]:
        rows = [cells for _, cells in islice(text_rows(text[:1_000_000], delimiter), LINES_TO_SNIFF)]
        widths = Counter(len(cells) for cells in rows if len(cells) > 1)
        return max((matches(cells, names) for cells in rows), default=0), max(widths.values(), default=0)

    return max(DELIMITERS, key=merit)


def matches(cells: list[Any], names: list[str]) -> int:
    return len({loosely(cell) for cell in cells} & {loosely(name) for name in names})


def filled(cells: list[Any]) -> int:
    return sum(bool(str(cell).strip()) for cell in cells)


def under_header(rows: list[Row], names: list[str], path: str) -> pd.DataFrame:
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
