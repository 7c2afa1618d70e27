"""Data frames between pandas and R, with missing values kept missing in every type."""

import os
import re
import zoneinfo
from datetime import timedelta, timezone
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from itrstat._base.atomic import replacing
from itrstat._base.errors import InputError

from ._session import call, lock, named, numbers

NAIVE_ZONE = "GMT"  # R has no time without a zone, so this one stands for none
SECONDS_PER_DAY = 86_400
LARGEST_INTEGER, LARGEST_EXACT = 2**31 - 1, 2**53
zone_names = cache(zoneinfo.available_timezones)


def to_r(frame: pd.DataFrame) -> Any:
    """Convert a pandas frame to an R data frame, as an rpy2 object.

    Categoricals become factors with the same order of levels. Times that are all at midnight
    become dates. Integers past R's 32 bits become doubles. The index becomes the row names.

    Raises
    ------
    InputError
        For anything that R cannot hold without loss.

    Examples
    --------
    >>> import pandas as pd
    >>> from itrstat import r_bridge
    >>> frame = pd.DataFrame({"age": [61.0, 47.0]})
    >>> r_bridge.to_r(frame).rclass[0]
    'data.frame'
    """
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"Expected a pandas DataFrame, not {type(frame).__name__}.")
    index = frame.index
    if index.nlevels > 1 or not index.is_unique or index.hasnans:
        raise InputError("R's row names must be single and unique, and this index is not. Call reset_index() first.")
    row_names: Any = [] if index.equals(pd.RangeIndex(len(index))) else [str(label) for label in index]
    if row_names and index.dtype.kind in "iu" and np.abs(index).max() <= LARGEST_INTEGER:
        row_names = index.to_numpy()
    columns = tuple(column_to_r(column) for _, column in frame.items())
    names = [str(name) for name in frame.columns]
    return call("build_frame", columns=columns, column_names=names, rows=len(frame), row_names=row_names)


def column_to_r(column: pd.Series) -> dict[str, Any]:
    held, labels = pd.api.types.infer_dtype(column, skipna=True), list[str]()
    values: Any = None
    if isinstance(column.dtype, pd.CategoricalDtype):
        kind, labels = (
            "ordered" if column.cat.ordered else "factor",
            [str(level) for level in column.cat.categories],
        )
        values = column.cat.codes.to_numpy(dtype=float) + 1
    elif held in ("string", "empty"):
        kind, values = "character", [value if isinstance(value, str) else "" for value in column]
    elif held in ("datetime64", "datetime", "date"):
        times = pd.DatetimeIndex(pd.to_datetime(column.astype(object) if held == "date" else column))
        values = (
            (times - pd.Timestamp(0, tz="UTC" if times.tz else None).as_unit("s")) / pd.Timedelta(seconds=1)
        ).to_numpy()
        kind, labels = "time", [zone_for_r(times, column.name)]
        if times.tz is None and not np.nan_to_num(values % SECONDS_PER_DAY).any():
            kind, values = "date", values / SECONDS_PER_DAY
    elif held in ("timedelta64", "timedelta"):
        kind, values = "duration", pd.to_timedelta(column).dt.total_seconds().to_numpy()
    elif held == "integer":
        largest = max((abs(int(value)) for value in column.dropna().agg(["min", "max"]).dropna()), default=0)
        if largest > LARGEST_EXACT:
            raise InputError(f"The integers in {column.name!r} are too large for R to hold exactly. Make them text.")
        kind = "integer" if largest <= LARGEST_INTEGER else "double"
    elif held in ("boolean", "floating", "mixed-integer-float"):
        kind = "logical" if held == "boolean" else "double"
    else:
        raise InputError(f"The column {column.name!r} holds {held} values, which R cannot. Give it a single type.")
    if values is None:
        values = column.to_numpy(dtype=float, na_value=np.nan)
    return {"kind": kind, "values": values, "absent": column.isna().to_numpy(), "labels": labels}


def zone_for_r(times: pd.DatetimeIndex, name: Any) -> str:
    """A name from the time zone database; or a fixed offset in POSIX's form, whose sign is the other way round."""
    if times.tz is None:
        return NAIVE_ZONE
    filed = str(getattr(times.tz, "_filename", "")).rpartition("zoneinfo/")[2]  # all that dateutil keeps of a name
    if known := next((text for text in (str(times.tz), filed) if text in zone_names()), None):
        return known
    offsets = (times.tz_localize(None) - times.tz_convert(None)).dropna().unique()
    if len(offsets) > 1:
        raise InputError(f"The time zone of {name!r} has no name that R knows. Give it one with tz_convert().")
    minutes = int(offsets[0].total_seconds() // 60) if len(offsets) else 0
    (own, opposite), (hours, rest) = "+-" if minutes >= 0 else "-+", divmod(abs(minutes), 60)
    return f"<{own}{hours:02}{rest:02}>{opposite}{hours:02}:{rest:02}"


def zone_from_r(zone: str) -> str | timezone:
    if not (fixed := re.fullmatch(r"<([+-])(\d\d)(\d\d)>.*", zone)):
        return zone
    return timezone(int(fixed[1] + "1") * timedelta(hours=int(fixed[2]), minutes=int(fixed[3])))


def from_r(frame: Any) -> pd.DataFrame:
    """Convert an R data frame or tibble to pandas.

    Integers, logicals and strings get pandas' nullable dtypes. Factors, and haven columns whose
    values all have labels, become categoricals.

    Examples
    --------
    >>> import pandas as pd
    >>> from itrstat import r_bridge
    >>> frame = pd.DataFrame({"age": [61.0, 47.0]})
    >>> r_bridge.from_r(r_bridge.to_r(frame)).equals(frame)
    True
    """
    with lock:
        described = named(call("describe_frame", frame=frame))
        index = list(described["row_names"]) or pd.RangeIndex(int(described["rows"][0]))
        columns = dict(enumerate(column_from_r(**named(column)) for column in described["columns"]))
        return pd.DataFrame(columns, index=index).set_axis(list(described["column_names"]), axis=1)


def column_from_r(kind: Any, values: Any, absent: Any, labels: Any) -> Any:
    kind, absent, labels = kind[0], numbers(absent) == 1, list(labels)
    if kind == "character":
        return pd.array(np.where(absent, None, np.array(list(values), dtype=object)), dtype="string")  # type: ignore[call-overload]
    values = np.where(absent, np.nan, numbers(values))
    if kind in ("factor", "ordered"):
        return pd.Categorical.from_codes(np.nan_to_num(values).astype(int) - 1, labels, ordered=kind == "ordered")
    if kind in ("integer", "logical"):
        return pd.array(values, dtype="Int64" if kind == "integer" else "boolean")
    if kind == "double":
        return values
    seconds = np.nan_to_num(values) * (SECONDS_PER_DAY if kind == "date" else 1)
    whole = np.floor(seconds)
    micro = (whole.astype(np.int64) * 10**6 + np.rint((seconds - whole) * 1e6).astype(np.int64)).astype("m8[us]")
    micro[absent] = np.timedelta64("NaT", "us")
    if kind == "duration":
        return micro
    times = pd.DatetimeIndex(np.datetime64(0, "us") + micro)
    zone = labels[0] if labels and labels[0] else "UTC"
    return (
        times if kind == "date" or zone == NAIVE_ZONE else times.tz_localize("UTC").tz_convert(zone_from_r(zone))
    ).array


def read_rds(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read a data frame from an .rds file, as `from_r` converts it. Read only files that you trust.

    Examples
    --------
    >>> import tempfile
    >>> folder = tempfile.TemporaryDirectory()
    >>> import pandas as pd
    >>> from itrstat import r_bridge
    >>> frame = pd.DataFrame({"age": [61.0, 47.0]})
    >>> r_bridge.write_rds(frame, f"{folder.name}/trial.rds")
    >>> r_bridge.read_rds(f"{folder.name}/trial.rds").equals(frame)
    True
    >>> folder.cleanup()
    """
    if not os.path.isfile(os.path.expanduser(path)):
        raise InputError(f"There is no file {os.fspath(path)}. Check the path.")
    return from_r(call("readRDS", file=os.fspath(path)))


def write_rds(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a frame to an .rds file, as `to_r` converts it.

    Examples
    --------
    >>> import tempfile
    >>> folder = tempfile.TemporaryDirectory()
    >>> import pandas as pd
    >>> from itrstat import r_bridge
    >>> frame = pd.DataFrame({"age": [61.0, 47.0]})
    >>> r_bridge.write_rds(frame, f"{folder.name}/trial.rds")
    >>> r_bridge.read_rds(f"{folder.name}/trial.rds").equals(frame)
    True
    >>> folder.cleanup()
    """
    with replacing(path) as temporary:
        temporary.touch()
        call("saveRDS", object=to_r(frame), file=str(temporary))
