"""Read a data frame that R saved."""

import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from itrstat._base.errors import InputError
from itrstat._base.types import COLUMN_LABELS, VALUE_CODES
from itrstat._files.cells import Conventions
from itrstat._files.typed import with_value_labels
from itrstat._files.workbooks import chosen_sheet

Attributes = Mapping[str, Any]
MISSING_INTEGER64 = np.iinfo(np.int64).min


def read_r(content: bytes, conventions: Conventions, path: str) -> pd.DataFrame:
    """An .rds file's data frame, or one of those in an .RData file."""
    import rdata

    classes: dict[Any, Any] = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "Date": lambda days, attributes: pd.to_datetime(np.ma.filled(np.ma.asarray(days, float), np.nan) + 0, unit="D"),
        "POSIXct": lambda seconds, attributes: pd.to_datetime(np.asarray(seconds, float) + 0, unit="s", utc=True),
        "data.frame": data_frame,
        "factor": factor_column,
        "ordered": partial(factor_column, ordered=True),
        "haven_labelled": haven_column,
        "integer64": integer64_column,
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
        own: Any = member(parsed.object, list(objects).index(name), is_workspace) if objects is found else parsed.object
        labels = [column.attributes and convert(column.attributes).get("label") for column in own.value]
        columns = convert(own.attributes)["names"]
    objects[name].attrs[COLUMN_LABELS] = {
        str(column): str(label[0]) for column, label in zip(columns, labels, strict=True) if np.shape(label) == (1,)
    }
    return objects[name]


def member(parsed: Any, position: int, is_chain: bool) -> Any:
    """One of the objects in a parsed list. A workspace is a chain of pairs: an object, and the rest."""
    if not is_chain:
        return parsed.value[position]
    for _ in range(position):
        parsed = parsed.value[1]
    return parsed.value[0]


def data_frame(columns: Mapping[str, Any], attributes: Attributes) -> pd.DataFrame:
    from rdata.conversion import dataframe_constructor

    flat: dict[str, Any] = {}
    for name, column in columns.items():
        flat |= flattened(str(name), column)
    codes = {name: column.attrs[VALUE_CODES] for name, column in flat.items() if isinstance(column, pd.Series)}
    frame = dataframe_constructor({k: flat[k].array if k in codes else flat[k] for k in flat}, attributes)
    frame.attrs = {VALUE_CODES: codes}
    return frame


def flattened(name: str, column: Any) -> dict[str, Any]:
    """A column that is a matrix or a table, as Surv() and scale() give, under the names that write.csv() gives."""
    if isinstance(column, pd.DataFrame):
        return {f"{name}.{own}": part.array for own, part in column.items()}
    if isinstance(column, list | dict):
        return {name: pd.array([*map(str, column)], dtype="string")}
    values = column.values if hasattr(column, "dims") else column  # xarray's, where R's has names
    if np.ndim(values) != 2:
        return {name: values}
    if values.shape[1] == 1:
        return {name: values[:, 0]}
    parts = column[column.dims[1]].values if hasattr(column, "dims") else 1 + np.arange(values.shape[1])
    return {f"{name}.{part}": own for part, own in zip(parts, values.T, strict=True)}


def factor_column(codes: Any, attributes: Attributes, ordered: bool = False) -> pd.Categorical:
    """The level that addNA() makes is missing."""
    levels = [*np.ma.asarray(attributes["levels"]).tolist(), None]
    positions = np.nan_to_num(np.ma.filled(np.ma.asarray(getattr(codes, "values", codes), float), 0)).astype(int) - 1
    known = [level for level in dict.fromkeys(levels) if level is not None]
    return pd.Categorical([levels[k] for k in np.maximum(positions, -1)], known, ordered=ordered)


def integer64_column(doubles: Any, attributes: Attributes) -> Any:
    """The package bit64 keeps each whole number in the bytes of a double."""
    whole = np.array(getattr(doubles, "values", doubles), dtype=np.float64).view(np.int64)
    return pd.arrays.IntegerArray(whole, whole == MISSING_INTEGER64)


def haven_column(values: Any, attributes: Attributes) -> pd.Series:
    column, labels = pd.Series(np.ma.asarray(values).tolist()), attributes.get("labels")
    is_code = column.isin(np.ravel(attributes.get("na_values", [])))
    if "na_range" in attributes:
        is_code |= column.between(*np.ravel(attributes["na_range"]))
    named = {}
    if labels is not None and hasattr(labels, "dims"):  # which the labels of text lack, as their names are not read
        named = dict(zip(labels.values.tolist(), map(str, labels[labels.dims[0]].values), strict=True))
    frame = with_value_labels(pd.DataFrame({"": column.mask(is_code)}), {"": named})
    found = frame[""]
    found.attrs = {VALUE_CODES: frame.attrs[VALUE_CODES].get("", {})}
    return found
