"""Read the files that carry their own types: Stata, SAS, SPSS, R and Parquet."""

import io
import tempfile
import warnings
from collections import Counter
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from itrstat._base.errors import InputError, ItrstatWarning, Note
from itrstat._base.types import COLUMN_LABELS, VALUE_CODES
from itrstat._files.cells import Conventions, whole
from itrstat._files.packed import check_size
from itrstat._files.workbooks import chosen_sheet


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
            frame, about = read(encoding=conventions.encoding)
        except UnicodeDecodeError:  # a transport file does not say what its text is in
            frame, about = read(encoding="windows-1252")
            Note(
                ItrstatWarning,
                f"{path} is not UTF-8, so it was read as Windows-1252. If accents look wrong, use encoding=.",
            ).warn()
    frame = with_value_labels(frame, about.variable_value_labels)
    frame.attrs[COLUMN_LABELS] = {name: label for name, label in about.column_names_to_labels.items() if label}
    return frame


def read_parquet(content: bytes, conventions: Conventions, path: str) -> pd.DataFrame:
    from pyarrow import parquet

    about = parquet.read_metadata(io.BytesIO(content))
    stored = sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups))
    check_size(max(stored, about.num_rows * about.num_columns), len(content), path)
    frame = pd.read_parquet(io.BytesIO(content), dtype_backend="numpy_nullable")
    return frame.reset_index(drop=not any(frame.index.names))


def read_r(content: bytes, conventions: Conventions, path: str) -> pd.DataFrame:
    """An .rds file's data frame, or one of those in an .RData file."""
    import rdata

    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "Date": lambda days, attributes: pd.to_datetime(np.ma.filled(np.ma.asarray(days, float), np.nan) + 0, unit="D"),
        "POSIXct": lambda seconds, attributes: pd.to_datetime(np.asarray(seconds, float) + 0, unit="s", utc=True),
        "haven_labelled": haven_column,
    }
    with warnings.catch_warnings(), np.errstate(invalid="ignore"):
        warnings.simplefilter("ignore")  # of each class that it passes over, such as a tibble's
        convert = partial(
            rdata.conversion.convert, constructor_dict=classes, default_encoding=conventions.encoding or "utf-8"
        )
        is_workspace = content.startswith(b"RD")
        parsed = rdata.parser.parse_data(content, extension=".rda" if is_workspace else ".rds")
        found = convert(parsed)
        objects = found if isinstance(found, dict) else {"": found}
        names = [name for name, frame in objects.items() if isinstance(frame, pd.DataFrame)]
        if not names:
            raise InputError(f"{path} holds no data frame. Save one with saveRDS().")
        name = names[chosen_sheet(list(map(str, names)), conventions.sheet, path)]
        own = member(parsed.object, list(objects).index(name), is_workspace) if objects is found else parsed.object
        labels = [column.attributes and convert(column.attributes).get("label") for column in own.value]
    frame = objects[name].set_axis(list(map(str, objects[name].columns)), axis=1)
    frame.attrs[COLUMN_LABELS] = {
        column: str(label[0]) for column, label in zip(frame, labels, strict=False) if np.shape(label) == (1,)
    }
    return frame


def member(parsed: Any, position: int, is_chain: bool) -> Any:
    """One of the objects in a parsed list. A workspace is a chain of pairs: an object, and the rest."""
    if not is_chain:
        return parsed.value[position]
    for _ in range(position):
        parsed = parsed.value[1]
    return parsed.value[0]


def haven_column(values: Any, attributes: Mapping[str, Any]) -> Any:
    column, labels = pd.Series(np.ma.asarray(values).tolist()), attributes.get("labels")
    is_code = column.isin(np.ravel(attributes.get("na_values", [])))
    if "na_range" in attributes:
        is_code |= column.between(*np.ravel(attributes["na_range"]))
    named = (
        {}
        if labels is None
        else dict(zip(labels.values.tolist(), map(str, labels.coords[labels.dims[0]].values), strict=True))
    )
    return with_value_labels(pd.DataFrame({"": column.mask(is_code)}), {"": named})[""].array
