"""A large text file in which every line is one whole row. Only the columns wanted are ever split out."""

import io
import re
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any

import pandas as pd

from itrstat._files.cells import MISSING
from itrstat._files.sheet import Sheet
from itrstat._text import count_rows

HEAD_LINES, BYTES_AT_ONCE = 1000, 1 << 20
# From pandas 3.1 on, numbers are read exactly without being asked.
EXACT = {"float_precision": "round_trip"} if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else {}


@dataclass(frozen=True, eq=False, kw_only=True)
class LargeSheet(Sheet):
    """Its `cells` are the first rows alone."""

    content: bytes  # in UTF-8, with each line ended by a newline
    count: int  # of rows
    sheet_of: Callable[[str], Sheet]

    @property
    def index(self) -> pd.Index:
        return pd.RangeIndex(2, self.count + 2)

    def whole(self) -> Sheet:
        return self.sheet_of(self.content.decode())

    def cells_of(self, wanted: Mapping[int, str], labels: Collection[str]) -> dict[int, pd.Series]:
        """Plain numbers are left to pandas. Any other column is read as text, as in a small file."""
        plain = [j for j, name in wanted.items() if name not in labels and self.starts_as_numbers(j)]
        absent = ["", *(spell(word) for word in MISSING for spell in (str.lower, str.upper)), "NaN"]
        numbers = self.parse(plain, na_values=absent, **EXACT)
        found = {j: column for j, column in numbers.items() if column.dtype.kind in "iuf"}
        whole = [
            j for j, column in found.items() if not (column.iloc[:HEAD_LINES] % 1).any() and not (column % 1).any()
        ]
        if whole and re.search(rb"0(?<![\d.:/-]0)\d", self.content):  # some of those may be codes, such as 007
            found = {j: column for j, column in found.items() if j not in whole}
        return found | self.parse([j for j in wanted if j not in found], dtype=object, na_filter=False)

    def starts_as_numbers(self, j: int) -> bool:
        return self.usual_mark == "." and not any(re.match(r"\s*0\d", cell) for cell in self.cells.iloc[:, j])

    def parse(self, columns: list[int], **options: Any) -> dict[int, pd.Series]:
        if not columns:
            return {}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # a mixed column is read again, as text
            frame = pd.read_csv(
                io.BytesIO(self.content), sep=self.delimiter, header=None, skiprows=1, usecols=columns,
                keep_default_na=False, **options,
            )  # fmt: skip
        return dict(frame.set_axis(self.index).items())

    def blocks(self) -> Iterator[tuple[slice, slice]]:
        """Some lines at a time, after the header: their place in the `content`, and among the rows."""
        start, row = self.content.index(b"\n") + 1, 0
        while start < len(self.content):
            stop = self.content.find(b"\n", start + BYTES_AT_ONCE) + 1 or len(self.content)
            count = self.content.count(b"\n", start, stop)
            yield slice(start, stop), slice(row, row + count)
            start, row = stop, row + count


def large_sheet(text: str, delimiter: str, sheet_of: Callable[[str], Sheet]) -> LargeSheet | None:
    """None unless the header comes first, and each line has its count of cells, some filled, and no open quote."""
    content = text.replace("\r\n", "\n").rstrip("\n").encode() + b"\n"
    count = count_rows(content, ord(delimiter)) - 1
    if count < 0 or b"\r" in content or (b'"' in content and f'{delimiter} "'.encode() in content):
        return None
    head = sheet_of(b"".join(islice(io.BytesIO(content), HEAD_LINES)).decode())
    if head.cells.index[0] != 2:
        return None
    return LargeSheet(head.cells, head.conventions, delimiter, content=content, count=count, sheet_of=sheet_of)
