"""Read any file as a sheet. Its kind is told by how it begins, and failing that by its name."""

import re
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from itrstat._base.errors import InputError, ItrstatError, needs_extra
from itrstat._base.progress import progress
from itrstat._files.cells import Conventions
from itrstat._files.packed import unpacked
from itrstat._files.r_data import read_r
from itrstat._files.sheet import Sheet
from itrstat._files.text import read_text
from itrstat._files.typed import read_parquet, read_stat
from itrstat._files.workbooks import read_xls, read_xlsx

Reading = Callable[[bytes, Sequence[str], Conventions, str], Sheet]


class Kind(NamedTuple):
    beginning: bytes  # a regular expression
    suffixes: tuple[str, ...]
    read: Reading
    needs: str = ""  # a package of the `files` extra


def typed_reader(read: Callable[[bytes, Conventions, str], pd.DataFrame]) -> Reading:
    def reading(content: bytes, names: Sequence[str], conventions: Conventions, path: str) -> Sheet:
        frame = read(content, conventions, path)
        return Sheet(frame.set_axis(pd.RangeIndex(1, len(frame) + 1)), conventions)

    return reading


KINDS = (
    Kind(rb"PK\x03\x04", (".xlsx", ".xlsm"), read_xlsx, "openpyxl"),
    Kind(rb"\xd0\xcf\x11\xe0", (), read_xls, "xlrd"),
    Kind(rb"PAR1", (".parquet", ".pq"), typed_reader(read_parquet), "pyarrow"),
    Kind(rb"RD[XA][23]\n|X\n\x00|A\n[23]\n", (".rds", ".rdata", ".rda"), typed_reader(read_r), "rdata"),
    Kind(rb"<stata_dta>", (".dta",), typed_reader(partial(read_stat, "read_dta"))),
    Kind(rb"\$FL[23]", (".sav", ".zsav"), typed_reader(partial(read_stat, "read_sav"))),
    Kind(rb"HEADER RECORD\*", (".xpt",), typed_reader(partial(read_stat, "read_xport"))),
    Kind(rb"\x00{12}\xc2\xea\x81\x60", (".sas7bdat",), typed_reader(partial(read_stat, "read_sas7bdat"))),
    Kind(rb"(?!)", (".por",), typed_reader(partial(read_stat, "read_por"))),
)
TEXT = Kind(b"", (), read_text)


def read_sheet(path: str, names: Sequence[str], conventions: Conventions) -> Sheet:
    """`names` are the columns wanted, which tell the header from a title above it. "-" is standard input."""
    kind, shown = TEXT, "The standard input" if path == "-" else path
    try:
        with progress("reading"):
            content, name = unpacked(
                sys.stdin.buffer.read() if path == "-" else Path(path).expanduser().read_bytes(), path, shown
            )
            by_name = (kind for kind in KINDS if name.lower().endswith(kind.suffixes))
            kind = next((kind for kind in KINDS if re.match(kind.beginning, content)), None) or next(by_name, TEXT)
            return kind.read(content, names, conventions, shown)
    except (ItrstatError, MemoryError):
        raise
    except ImportError as error:
        raise needs_extra(f"Reading {shown}", kind.needs or "pyreadstat", "files") from error
    except Exception as error:
        reason = error.strerror if isinstance(error, OSError) and error.strerror else " ".join(str(error).split())
        raise InputError(
            f"Cannot read {shown}: {reason}. Check the path, and that the file is what its name says."
        ) from error
