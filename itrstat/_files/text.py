"""Read delimited text: its encoding, delimiter and header are worked out here."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice

from itrstat._base.errors import InputError, ItrstatWarning, Note
from itrstat._files.cells import Conventions
from itrstat._files.header import LINES_TO_SNIFF, Row, matches, under_header
from itrstat._files.large import large_sheet
from itrstat._files.sheet import Sheet

MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"), (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"),
)  # fmt: skip
DELIMITERS = ",;\t|"
LARGE = 1_000_000  # characters, from which a regular file is read the quick way


def read_text(content: bytes, names: Sequence[str], conventions: Conventions, path: str) -> Sheet:
    text = decode(content, conventions.encoding, path)
    delimiter = find_delimiter(text, names)

    def sheet_of(part: str) -> Sheet:
        check_quotes(part, delimiter, path)
        return Sheet(under_header(list(text_rows(part, delimiter)), names, path), conventions, delimiter)

    return (len(text) >= LARGE and large_sheet(text, delimiter, sheet_of)) or sheet_of(text)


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
                f"{path} cannot be read as {encoding} ({error}). Name its encoding with encoding=."
            ) from error
        lenient = content.decode("utf-8", "replace")
        if len(re.findall(r"[^\x00-\x7f]", lenient)) > 2 * lenient.count("\ufffd"):
            line = lenient.count("\n", 0, lenient.index("\ufffd")) + 1
            raise InputError(f"{path} is mostly UTF-8, but line {line} is not. Mend it, or use encoding=.") from error
        text = decode(content, "cp1252", path)
        Note(
            ItrstatWarning,
            f"{path} is not UTF-8, so it was read as Windows-1252. If accents look wrong, use encoding=.",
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


def find_delimiter(text: str, names: Sequence[str]) -> str:
    """The one that shows the most wanted names in a row, and then gives the most rows of one width."""

    def merit(delimiter: str) -> tuple[int, int]:
        rows = [cells for _, cells in islice(text_rows(text[:1_000_000], delimiter), LINES_TO_SNIFF)]
        widths = Counter(len(cells) for cells in rows if len(cells) > 1)
        return max((matches(cells, names) for cells in rows), default=0), max(widths.values(), default=0)

    return max(DELIMITERS, key=merit)
