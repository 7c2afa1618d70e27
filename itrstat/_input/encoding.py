"""Turn terms into a matrix, and remember how, as plain data, to do the same for new rows."""

import ast
import copy
import math
import re
import warnings
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from itrstat._base.errors import InputError, listing
from itrstat._base.types import Array
from itrstat._input.covariates import checked_column
from itrstat._input.formula import ALIAS, Terms
from itrstat._input.limits import MAX_BASIS_SIZE, MAX_COLUMNS
from itrstat._input.table import (
    Column,
    Table,
    as_matrix,
    as_numbers,
    is_table,
    row_list,
)
from itrstat._input.treatment import spelling

BASES = ("poly", "bs", "cr", "cs", "cc")


@dataclass(frozen=True)
class Encoding:
    terms: Terms
    names: tuple[str, ...]
    levels: dict[str, list[Any]] = field(default_factory=dict)  # the values seen in factors and inside C()
    factors: tuple[str, ...] = ()  # the columns that are not numeric
    transform_state: dict[str, Any] = field(default_factory=dict)
    categories: dict[str, list[Any]] = field(default_factory=dict)  # by categorical expression

    @classmethod
    def of_matrix(cls, names: tuple[str, ...]) -> "Encoding":
        return cls(Terms.of_columns(names), names)

    @property
    def is_plain(self) -> bool:
        """Whether the matrix is just the numeric columns side by side."""
        return not self.factors and self.terms.terms == Terms.of_columns(self.terms.columns).terms

    def encode(self, data: Any) -> tuple[Array, pd.Index | None]:
        """The matrix for new data, NaN in rows with a missing value, and the index if it is a table."""
        if not is_table(data) and not (isinstance(data, pd.Series) and set(self.terms.columns) <= set(data.index)):
            if self.factors:
                raise InputError(f"This rule matches columns by name. Pass a table with {listing(self.terms.columns)}.")
            matrix = as_matrix(data, self.terms.columns)[0]
            index = data.index if isinstance(data, pd.Series) and len(data) == len(matrix) else None
            if self.is_plain:
                return matrix, index
            return self.encode(pd.DataFrame(matrix, columns=list(self.terms.columns)))[0], index
        table = Table(data)
        columns = [self.read(table, name) for name in self.terms.columns]
        complete = ~np.any([pd.isna(column) for column in columns], axis=0)
        matrix = np.full((table.n, len(self.names)), np.nan)
        if complete.any():
            matrix[complete] = self.apply([column[complete] for column in columns], table.index[complete])
        return matrix, table.index

    def read(self, table: Table, name: str) -> Column:
        """A new column, in the form that it had in the fit."""
        column = table[name]
        if name not in self.levels:
            return as_numbers(column, name, table.index)
        given, levels = pd.Categorical(column), self.levels[name]
        positions = {spelling(level): i for i, level in enumerate(levels)} | {
            level: i for i, level in enumerate(levels)
        }
        found = [positions.get(level, positions.get(spelling(level), -2)) for level in given.categories]
        codes = np.array([*found, -1])[given.codes]
        if (unseen := codes == -2).any():
            raise InputError(
                f"{name!r} has the level {listing(given[unseen].unique(), 5)} in {row_list(unseen, table.index)}, "
                f"which the fit never saw. Recode it to one of {listing(levels)}, or make it missing."
            )
        return pd.Categorical.from_codes(codes, levels) if name in self.factors else np.array([*levels, np.nan])[codes]

    def apply(self, columns: list[Column], index: pd.Index) -> Array:
        again, matrix = materialise(self, columns, index)
        if again.names != self.names or again.transform_state.keys() != self.transform_state.keys():
            raise InputError(f"The formula now gives the columns {listing(again.names)}, not the rule's. Fit it again.")
        return matrix


@cache
def transform_overrides() -> dict[str, Any]:
    from formulaic.transforms import basis_spline, stateful_transform

    def bs(x: Any, *args: Any, _state: Any = None, **options: Any) -> Any:
        # Formulaic's default refuses a new patient outside the fitted range.
        return basis_spline(x, *args, **{"extrapolation": "clip", **options}, _state=_state)

    return {"bs": stateful_transform(bs)}


def materialise(encoding: Encoding, columns: list[Column], index: pd.Index) -> tuple[Encoding, Array]:
    """Evaluate the terms, learning whatever state the encoding does not yet hold."""
    terms = encoding.terms
    if encoding.is_plain:
        return replace(encoding, names=terms.columns), np.column_stack(columns or [np.empty((len(index), 0))])
    from formulaic import Formula, ModelSpec
    from formulaic.errors import DataMismatchWarning
    from formulaic.parser.types import Factor, Term

    products = [
        Term([Factor(f, eval_method="lookup" if ALIAS.fullmatch(f) else "python") for f in t]) for t in terms.terms
    ]
    spec = ModelSpec(
        formula=Formula([Term([Factor("1", eval_method="literal")]), *products]),
        na_action="ignore",
        output="numpy",
        transform_state=copy.deepcopy(encoding.transform_state),
        encoder_state={f: (Factor.Kind.CATEGORICAL, {"categories": list(c)}) for f, c in encoding.categories.items()},
    )
    frame = pd.DataFrame({f"_v{i}_": column for i, column in enumerate(columns)}, index=range(len(index)))
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)
            result = spec.get_model_matrix(frame, context={**transform_overrides(), **terms.functions})
        matrix = np.ascontiguousarray(np.asarray(result, dtype=float)[:, 1:])
    except Exception as error:
        reason = terms.spell(str(error)).replace("_f_", "")
        raise InputError(f"The formula cannot be evaluated on these data: {reason} Check that term.") from error
    learned = result.model_spec
    names = tuple(
        terms.spell(re.sub(r"(\d)\.0\]", r"\1]", name).replace("_f_", "")) for name in learned.column_names[1:]
    )
    if not (finite := np.isfinite(matrix)).all():
        j = np.flatnonzero(~finite.all(axis=0))[0]
        raise InputError(
            f"The term {names[j]!r} is not finite in {row_list(~finite[:, j], index)}. "
            "Change the transform, or remove those rows."
        )
    categories = {
        f: list(state["categories"]) for f, (_, state) in learned.encoder_state.items() if "categories" in state
    }
    return replace(encoding, names=names, transform_state=dict(learned.transform_state), categories=categories), matrix


def learn(terms: Terms, table: Table, keep: Array) -> tuple[Encoding, Array]:
    """Fit the encoding on the rows in use, and return it with their matrix."""
    columns, levels, declared = [], {}, terms.declared_factors
    for i, name in enumerate(terms.columns):
        column, found = checked_column(table, name, keep, alone=(f"_v{i}_",) in terms.terms, as_factor=name in declared)
        columns.append(column)
        if found is not None:
            levels[name] = found
    check_width(terms, levels)
    factors = tuple(name for name in terms.columns if isinstance(table[name], pd.Categorical))
    encoding, matrix = materialise(Encoding(terms, (), levels, factors), columns, table.index[keep])
    if any(not ALIAS.fullmatch(factor) for factor in terms.factors):
        check_row_by_row(encoding, columns, matrix)
    return encoding, matrix


def check_width(terms: Terms, levels: dict[str, list[Any]]) -> None:
    """Count the columns from the terms alone, before any are made."""

    def width(factor: str) -> int:
        sizes = [len(levels[name]) - 1 for name in terms.columns_in(factor) if name in levels]
        for call in ast.walk(ast.parse(factor, mode="eval")):
            if isinstance(call, ast.Call) and ast.unparse(call.func) in BASES:
                for given in [*call.args[1:], *(k.value for k in call.keywords if k.arg in ("df", "degree"))]:
                    if isinstance(given, ast.Constant) and isinstance(given.value, int | float):
                        if given.value > MAX_BASIS_SIZE:
                            raise InputError(
                                f"{terms.spell(factor)} is past the limit of {MAX_BASIS_SIZE}. Lower its size."
                            )
                        sizes.append(int(given.value))
        return max(sizes, default=1)

    widths = {factor: width(factor) for factor in terms.factors}
    check_column_count(sum(math.prod(widths[factor] for factor in term) for term in terms.terms))


def check_column_count(count: int) -> None:
    if count > MAX_COLUMNS:
        raise InputError(f"There are {count:,} columns of covariates, and the limit is {MAX_COLUMNS}. Use fewer.")


def check_row_by_row(encoding: Encoding, columns: list[Column], matrix: Array) -> None:
    """A term such as I(x - x.mean()) would mean something else for each batch of new patients."""
    rows = np.array([len(matrix) // 3, len(matrix) - 1, 0])
    alone = encoding.apply([column[rows] for column in columns], pd.Index(rows))
    if (differs := np.abs(alone - matrix[rows]).max(axis=0) > 1e-7 * np.abs(matrix).max(axis=0)).any():
        raise InputError(
            f"The term {encoding.names[np.argmax(differs)]!r} depends on the other rows, so it cannot be applied to "
            "new patients. Use center() or scale(), which remember what they learn, or compute the column first."
        )
