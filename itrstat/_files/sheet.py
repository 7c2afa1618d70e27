"""A file's rows and columns as they came, from which typed columns are made on demand."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from itrstat._base.caching import cached_property
from itrstat._base.errors import DataWarning, InputError, Note, listing
from itrstat._base.types import COLUMN_LABELS, VALUE_CODES
from itrstat._files.cells import Conventions, Converter, digits, evident_marks, loosely, tidy_text

ROWS_TO_SNIFF = 200


@dataclass(frozen=True, eq=False)
class Sheet:
    cells: pd.DataFrame
    conventions: Conventions = field(default_factory=Conventions)
    delimiter: str | None = None  # None unless it was a text file

    @cached_property
    def shown_mark(self) -> str | None:
        """The decimal mark that the file as a whole shows, if it shows one."""
        sample = self.cells.head(ROWS_TO_SNIFF).to_numpy(dtype=object).ravel()
        marks = evident_marks({digits(loosely(cell)) for cell in sample if isinstance(cell, str)})
        return self.conventions.decimal or (marks.pop() if len(marks) == 1 else None)

    @property
    def usual_mark(self) -> str:
        return self.shown_mark or ("," if self.delimiter == ";" else ".")

    @property
    def index(self) -> pd.Index:
        return self.cells.index

    def whole(self) -> "Sheet":
        """With every row among its `cells`."""
        return self

    def header(self, names: Sequence[str]) -> list[str]:
        """The columns' names, in the caller's spelling of those that they want."""
        header = [tidy_text(name) for name in self.cells.columns]
        for name in dict.fromkeys(names):
            close = [j for j, found in enumerate(header) if loosely(found) == loosely(name)]
            if name not in header and len(close) > 1:
                raise InputError(
                    f"{name!r} could be any of the columns {listing(header[j] for j in close)}. Spell it as one."
                )
            if name not in header and close and header[close[0]] not in names:
                header[close[0]] = name
        return header

    def typed(
        self, names: Sequence[str], *, labels: Collection[str] = (), everything: bool = False, lenient: bool = False
    ) -> pd.DataFrame:
        """Only the columns wanted are converted. Those in `labels` keep codes such as 001 as they are.

        If `lenient`, one that cannot be converted stays as it came, with a warning.
        """
        header = self.header(names)
        wanted = {j: name for j, name in enumerate(header) if name and (everything or name in names)}
        converted = self.cells_of(wanted, labels)
        for j, name in wanted.items():
            try:
                converter = Converter(name, self.conventions, self.usual_mark, is_shown=bool(self.shown_mark))
                converted[j] = converter.convert(converted[j], name in labels)
            except InputError as error:
                if not lenient:
                    raise
                Note(DataWarning, f"{error} It is left as text.").warn()
        columns = {j: converted.get(j, np.nan) for j, name in enumerate(header) if name}
        frame = pd.DataFrame(columns, index=self.index, copy=False).set_axis([header[j] for j in columns], axis=1)
        for key in (VALUE_CODES, COLUMN_LABELS):
            if known := self.cells.attrs.get(key):
                frame.attrs[key] = {
                    name: known[own] for name, own in zip(header, self.cells, strict=True) if own in known
                }
        return frame

    def cells_of(self, wanted: Mapping[int, str], labels: Collection[str]) -> dict[int, pd.Series]:
        return {j: self.cells.iloc[:, j] for j in wanted}
