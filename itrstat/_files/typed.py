"""Read the files that carry their own types: Stata, SAS, SPSS and Parquet."""

import io
import tempfile
from collections import Counter
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from itrstat._base.errors import ItrstatWarning, Note
from itrstat._base.types import COLUMN_LABELS, VALUE_CODES
from itrstat._files.cells import Conventions, whole
from itrstat._files.packed import check_size
from itrstat._numerics.precision import as_typed


def with_value_labels(frame: pd.DataFrame, labels: Mapping[str, Mapping[Any, str]]) -> pd.DataFrame:
    """A column is a factor only if every value has a label, as in R. Labels that repeat get their codes."""
    codes = {}
    for name, given in labels.items():
        values = sorted(frame[name].dropna().unique()) if name in frame else []
        if values and all(value in given for value in values):
            uses = Counter(given[value] for value in values)
            words = [
                given[value] if uses[given[value]] == 1 else f"{given[value]} ({whole(value)})" for value in values
            ]
            frame[name] = pd.Categorical(frame[name].astype(object), values).rename_categories(words)
            codes[name] = dict(zip(words, values, strict=True))
    frame.attrs = {VALUE_CODES: codes}
    return frame


def read_stat(function: str, content: bytes, conventions: Conventions, path: str) -> pd.DataFrame:
    """Extended and user-defined codes for missing come as missing."""
    import pyreadstat

    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder) / "data").write_bytes(content)
        read = partial(getattr(pyreadstat, function), str(file), dates_as_pandas_datetime=True)
        try:
            frame, about = read() if function == "read_por" else read(encoding=conventions.encoding)
        except UnicodeDecodeError:  # a transport file does not say what its text is in
            frame, about = read(encoding="windows-1252")
            Note(
                ItrstatWarning,
                f"{path} is not UTF-8, so it was read as Windows-1252. If accents look wrong, use encoding=.",
            ).warn()
    for name in frame.select_dtypes("floating"):
        frame[name] = as_typed(frame[name].to_numpy(dtype=float, copy=True))
    frame = with_value_labels(frame, about.variable_value_labels)
    frame.attrs[COLUMN_LABELS] = {name: label for name, label in about.column_names_to_labels.items() if label}
    return frame


def read_parquet(content: bytes, conventions: Conventions, path: str) -> pd.DataFrame:
    from pyarrow import parquet

    about = parquet.read_metadata(io.BytesIO(content))
    stored = sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups))
    check_size(max(stored, about.num_rows * about.num_columns), len(content), path)
    frame = pd.read_parquet(io.BytesIO(content), dtype_backend="numpy_nullable")
    levels = [name for name in frame.index.names if name and name not in frame.columns]
    return (frame.reset_index(levels) if levels else frame).reset_index(drop=True)
