"""Read any table or array as plain columns: float64 with NaN, or a pandas Categorical."""

import difflib
from collections.abc import Mapping, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from itrstat._base.errors import InputError, listing
from itrstat._base.types import COLUMN_LABELS, VALUE_CODES, Array
from itrstat._input.limits import MAX_MAGNITUDE, MAX_ORDERED_LEVELS
from itrstat._numerics.precision import as_typed, typed_number

NO_AND_YES = (("no", "yes"), ("n", "y"), ("false", "true"))
Column = Any  # a float64 array, or a pandas Categorical


def is_table(data: object) -> bool:
    return isinstance(data, Mapping) or hasattr(data, "columns")


class Table:
    """Named columns, converted only when used, so that an unused one can hold anything."""

    matrix: Array | None = None  # all of the columns, if it was made from one array

    def __init__(self, data: Any) -> None:
        if isinstance(data, pd.Series):  # one patient, as from frame.iloc[i]
            data = data.to_frame().T
        elif isinstance(data, Mapping):
            try:
                data = pd.DataFrame({k: [v] if np.ndim(v) == 0 else v for k, v in data.items()})
            except ValueError as error:
                raise InputError(f"The columns do not form a table: {error}. Give them one length.") from error
        elif not hasattr(data, "columns"):
            raise InputError(
                f"The data must be a table with named columns, such as a DataFrame, not {type(data).__name__}. "
                "For arrays, use itrstat.fit_arrays."
            )
        self.data = data.copy(deep=False) if isinstance(data, pd.DataFrame) else data
        self._columns, self._raw = dict[str, Column](), dict[str, Any]()
        self._keys = list(getattr(data, "column_names", data.columns))
        self.names = [str(key) for key in self._keys]
        self.n = len(data)
        self.labels = data.attrs.get(COLUMN_LABELS) if isinstance(data, pd.DataFrame) else None
        self.index = data.index if isinstance(data, pd.DataFrame) else pd.RangeIndex(self.n)

    @classmethod
    def of_matrix(cls, matrix: Array, names: Sequence[str]) -> "Table":
        found = cls(pd.DataFrame(matrix, columns=list(names), copy=False))
        found.matrix = matrix
        return found

    def raw(self, name: str) -> Any:
        if name not in self.names:
            raise absent(name, self.names)
        if self.names.count(name) > 1:
            raise InputError(f"The data have more than one column named {name!r}. Rename or remove the others.")
        if name not in self._raw:
            data, position = self.data, self.names.index(name)
            self._raw[name] = data.iloc[:, position] if isinstance(data, pd.DataFrame) else data[self._keys[position]]
        return self._raw[name]

    def __getitem__(self, name: str) -> Column:
        if name not in self._columns:
            self._columns[name] = as_column(self.raw(name), name)
        return self._columns[name]

    def replaced(self, columns: Mapping[str, Column]) -> "Table":
        """The same table, in which some columns are these."""
        if not columns:
            return self
        found = Table(self.data)
        found._columns = self._columns | dict(columns)
        for name, column in columns.items():
            if isinstance(found.data, pd.DataFrame):  # a copy, which keeps a file's labels
                found.data.isetitem(self.names.index(name), column)
            else:
                found._raw[name] = column
        return found

    def with_columns(self, columns: Mapping[str, Column]) -> "Table":
        """The same table, which also answers for these columns. Its `data` are left as they are."""
        found = Table(self.data)
        found.names = list(dict.fromkeys([*self.names, *columns]))
        found._columns, found._raw = self._columns | dict(columns), self._raw | dict(columns)
        return found

    def take(self, rows: Array, replaced: Mapping[str, Any]) -> "Table":
        """Some rows of a DataFrame, with some columns `replaced`. The others are not converted again."""
        frame = self.data if np.array_equal(rows, np.arange(self.n)) else self.data.iloc[rows]
        part = Table(frame.assign(**replaced) if replaced else frame)
        part._columns = {name: column[rows] for name, column in self._columns.items() if name not in replaced}
        return part


def respellings(name: str, names: list[str]) -> list[str]:
    """The names that differ from it only in letter case, spaces and punctuation."""

    def letters(text: str) -> str:
        return "".join(filter(str.isalnum, text.casefold()))

    return [other for other in names if letters(other) == letters(name)]


def absent(name: str, names: list[str]) -> InputError:
    close = respellings(name, names) or difflib.get_close_matches(name, names, 1)
    close = close or [n for n in names if name in n.split()]
    hint = f"Did you mean {close[0]!r}?" if close else f"The columns are {listing(names, 12)}."
    quoting = " In a formula, put a name with spaces in `backticks`." if close and " " in close[0] else ""
    return InputError(f"The data have no column {name!r}. {hint}{quoting}")


def as_series(values: Any, name: str) -> pd.Series:
    """One-dimensional values of any origin, keeping a categorical's order of levels."""
    if isinstance(values, pd.Series):
        return values
    if hasattr(values, "to_list") and hasattr(values, "null_count"):  # polars, without needing pyarrow
        levels = getattr(values.dtype, "categories", None)
        if levels is not None and hasattr(levels, "to_list"):
            return pd.Series(
                pd.Categorical(values.to_list(), levels.to_list(), ordered=type(values.dtype).__name__ == "Enum")
            )
        return pd.Series(values.to_numpy() if values.dtype.is_float() else values.to_list())
    if isinstance(values, np.ndarray) and values.dtype.names:
        raise InputError(f"{name} is a structured array. Pass one of its fields, {listing(values.dtype.names)}.")
    if isinstance(values, list) and values and isinstance(values[0], tuple) and len(values[0]) > 1:
        return pd.Series(values)  # labels, as of a factorial trial's arms
    if isinstance(values, np.ma.MaskedArray):
        values = values.tolist()  # None where masked
    if np.ndim(values) == 2 and np.shape(values)[1] == 1:
        values = np.asarray(values)[:, 0]
    if np.ndim(values) != 1:
        raise InputError(f"{name} must hold one value for each row, but has shape {np.shape(values)}.")
    return pd.Series(values)


def as_column(values: Any, name: str) -> Column:
    if type(values) is np.ndarray and values.ndim == 1 and values.dtype.kind in "biuf":
        return as_typed(values.astype(float))
    series = as_series(values, name)
    if isinstance(series.dtype, pd.CategoricalDtype):
        factor = pd.Categorical(series)
        return factor.rename_categories([plain_level(level) for level in factor.categories])
    if series.dtype.kind in "biuf":
        return as_typed(series.to_numpy(dtype=float, na_value=np.nan, copy=True))
    if series.dtype.kind in "mMc":
        raise InputError(f"{name!r} holds {series.dtype} values. Turn them into numbers, such as days since a start.")
    codes, found = pd.factorize(series.to_numpy(dtype=object))
    if all(isinstance(value, Real | Decimal | np.bool_) for value in found):
        return as_typed(np.append(np.array(found, dtype=float), np.nan))[codes]
    return TextColumn(np.array([*map(str, found), None], dtype=object))[codes]


class TextColumn(pd.Categorical):
    """A factor made from text, which the user never declared to be one."""


def plain_level(level: Any) -> float | str:
    return typed_number(float(level)) if isinstance(level, Real | np.bool_) else str(level)


def row_list(faulty: Array, index: pd.Index | None) -> str:
    rows = np.flatnonzero(faulty)
    return f"{'rows' if len(rows) > 1 else 'row'} {listing(rows if index is None else index[rows], 5)}"


def non_numeric(column: pd.Categorical) -> Array:
    """Which rows hold something that cannot be read as a number."""
    unreadable = pd.isna(pd.to_numeric(np.asarray(column.categories, dtype=object), errors="coerce"))
    return np.append(unreadable, False)[column.codes]


def as_numbers(column: Column, name: str, index: pd.Index | None) -> Array:
    """Insist on numbers, which may be missing."""
    if isinstance(column, pd.Categorical):
        if (faulty := non_numeric(column)).any():
            raise InputError(
                f"{name!r} must be numeric, but holds the text {listing(column[faulty].unique(), 5)} in "
                f"{row_list(faulty, index)}. Correct those values, or make them missing."
            )
        column = np.append(np.array(column.categories, dtype=float), np.nan)[column.codes]
    check_finite(column, name, index)
    return column


def check_finite(column: Array, name: str, index: pd.Index | None) -> None:
    if (faulty := np.abs(column) > MAX_MAGNITUDE).any():
        fault = "infinite" if np.isinf(column).any() else f"beyond {MAX_MAGNITUDE:g}"
        raise InputError(
            f"{name!r} is {fault} in {row_list(faulty, index)}. Correct those values, or make them missing."
        )


def as_matrix(values: Any, names: tuple[str, ...] | None = None) -> tuple[Array, tuple[str, ...]]:
    """A C-ordered float64 copy of an array of covariates, and its columns' names."""
    if sparse.issparse(values):
        values = values.toarray()
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    try:
        given = np.asarray(values)
    except ValueError as error:
        raise InputError("The rows of X differ in length. Give each the same covariates.") from error
    if given.ndim == 1:
        given = given[None, :] if names is not None and len(names) > 1 else given[:, None]
    if given.ndim != 2 or given.shape[1] == 0:
        raise InputError(f"X must be a matrix with one row for each patient, but has shape {given.shape}.")
    if names is not None and given.shape[1] != len(names):
        raise InputError(f"X has {given.shape[1]} columns, but the rule needs {len(names)}: {listing(names)}.")
    names = names or tuple(f"x{j + 1}" for j in range(given.shape[1]))
    if given.dtype.kind in "biuf":
        matrix = np.array(given, dtype=float, order="C")
        if not matrix.size or (matrix.max() <= MAX_MAGNITUDE and matrix.min() >= -MAX_MAGNITUDE):
            return as_typed(matrix), names
    columns = [as_numbers(as_column(given[:, j], name), name, None) for j, name in enumerate(names)]
    return np.column_stack(columns), names


def aligned(values: Any, name: str, n: int, index: pd.Index | None) -> Any:
    """Check that values given beside the data match its rows. A Series is matched by label."""
    if not hasattr(values, "__len__") or isinstance(values, str) or len(values) != n:
        found = (
            f"{len(values):,} values" if hasattr(values, "__len__") and not isinstance(values, str) else repr(values)
        )
        raise InputError(f"{name} needs one value for each of the {n:,} rows, but is given as {found}.")
    if index is None or not isinstance(values, pd.Series) or values.index.equals(index):
        return values
    if values.index.is_unique and index.is_unique and index.isin(values.index).all():
        return values.reindex(index)
    raise InputError(
        f"The row labels of {name} differ from the data's. Align them, or match by position with .to_numpy()."
    )


def yes_or_no(column: Column, name: str) -> Column:
    """An outcome of two labels as 0 and 1, where it is evident which is which."""
    if not isinstance(column, pd.Categorical) or not non_numeric(column).any():
        return column
    column = column.remove_unused_categories()
    words = [str(level).strip().lower() for level in column.categories]
    if pair := next((pair for pair in NO_AND_YES if set(words) <= set(pair)), None):
        return np.array([*map(pair.index, words), np.nan])[column.codes]
    is_all_text = non_numeric(column)[column.codes >= 0].all()
    if is_all_text and 2 < len(words) <= MAX_ORDERED_LEVELS:
        raise InputError(
            f"The outcome {name!r} must be numeric, but has the labels {listing(column.categories)}. If they are "
            "ordered levels, make the column an ordered factor, or give each level a number with utilities=."
        )
    if is_all_text and len(words) == 2:
        raise InputError(
            f"The outcome {name!r} has the labels {listing(column.categories)}, "
            "and it is not evident which counts as 1. "
            "Say so in the formula, "
            f"as in I({name if name.isidentifier() else f'`{name}`'} == {column.categories[1]!r}) ~ ..."
        )
    return column


def value_codes(values: Any, name: str) -> Mapping[Any, Any]:
    """The number that a file held for each of a column's labels."""
    return getattr(values, "attrs", {}).get(VALUE_CODES, {}).get(name, {})


def labelled_flags(values: Any, name: str) -> Any:
    """A column that a file held as 0 and 1, under labels, as those numbers."""
    codes = value_codes(values, name)
    is_flag = codes and {codes.get(label) for label in values.dropna().unique()} <= {0, 1}
    return values.astype(object).map(codes) if is_flag else values
