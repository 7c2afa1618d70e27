"""Turn terms into a matrix, and remember how, as plain data, to do the same for new rows."""

import copy
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from itrstat._base.caching import cached_property
from itrstat._base.errors import InputError, listing
from itrstat._base.types import Array
from itrstat._input.coding import Coding
from itrstat._input.covariates import checked_column
from itrstat._input.formula import ALIAS, WHOLE, Terms
from itrstat._input.imputation import Imputation
from itrstat._input.table import (
    Column,
    Table,
    as_matrix,
    is_table,
    row_list,
)
from itrstat._input.transforms import transform_overrides
from itrstat._input.width import check_width
from itrstat._numerics.pooling import pooled_mean
from itrstat._numerics.whitening import sorted_quantiles

MOST_PROBES = 6


@dataclass(frozen=True)
class Encoding:
    terms: Terms
    names: tuple[str, ...]
    levels: dict[str, list[Any]] = field(default_factory=dict)  # the values seen in factors and inside C()
    factors: tuple[str, ...] = ()  # the columns that are not numeric
    transform_state: dict[str, Any] = field(default_factory=dict)
    categories: dict[str, list[Any]] = field(default_factory=dict)  # by categorical expression
    uses: dict[str, list[int]] = field(default_factory=dict)  # the columns that each covariate is in; not saved
    imputation: Imputation | None = None  # if rows with missing covariates get an answer; its flags end the `names`
    stand_ins: dict[str, float] = field(default_factory=dict)  # lets terms be evaluated where a number is missing
    spelled: tuple[str, ...] = ()  # formulaic's names for the terms' columns, where the `names` are R's
    is_by_level: bool = False  # numbers stay as they are, and every level of a factor has a 0/1 column
    array_columns: tuple[str, ...] = ()  # of an array of new patients, where that has more than the terms use
    parts: tuple["Encoding", ...] = ()  # if it joins those of two fits, which then evaluate its terms

    @classmethod
    def of_matrix(cls, names: tuple[str, ...], uses: dict[str, list[int]] | None = None) -> "Encoding":
        return cls(Terms.of_columns(names), names, uses=uses or {name: [j] for j, name in enumerate(names)})

    @cached_property
    def is_plain(self) -> bool:
        """Whether the matrix is just the numeric columns side by side."""
        return not (self.factors or self.levels) and self.terms.terms == Terms.of_columns(self.terms.columns).terms

    @property
    def term_names(self) -> tuple[str, ...]:
        return self.spelled or (self.names if self.imputation is None else self.names[: len(self.imputation.means)])

    def places_of(self, part: "Encoding") -> Array:
        """Where the columns of an encoding that it joins are among its own."""
        places = {name: j for j, name in enumerate(self.names)}
        return np.array([places[name] for name in part.names])

    def with_imputation(self, matrix: Array, sources: Mapping[str, Array]) -> tuple["Encoding", Array]:
        imputation, flags = Imputation.learn(matrix, self.names, sources)
        uses = {
            name: [*columns, len(self.names) + flags.index(name)] if name in flags else columns
            for name, columns in self.uses.items()
        }
        names = (*self.names, *(f"missing({name})" for name in flags))
        return replace(self, imputation=imputation, names=names, uses=uses), imputation.fill(matrix)

    def with_uses(self) -> "Encoding":
        """A loaded one finds its `uses` again, from a patient whose every value is missing."""
        if self.uses or not self.names:
            return self
        blank = Table(dict.fromkeys(self.terms.columns, np.nan))
        filled = replace(self, stand_ins=dict.fromkeys(self.terms.columns, 0.0) | self.stand_ins)
        uses = materialise(filled, self.read(blank), blank.index, False)[0].uses
        flags = {name: f"missing({name})" for name in uses}
        own = {name: [self.names.index(flag)] for name, flag in flags.items() if flag in self.names}
        return replace(self, uses={name: columns + own.get(name, []) for name, columns in uses.items()})

    @property
    def codings(self) -> dict[str, Coding]:
        """Of the columns that it reads."""
        return {
            name: Coding(is_factor=name in self.factors, levels=self.levels.get(name, ()))
            for name in self.terms.columns
        }

    def table_of(self, data: Any) -> tuple[Table, pd.Index | None]:
        """New patients in any form as a table, and the index that answers for them should have."""
        if is_table(data) or (isinstance(data, pd.Series) and set(self.terms.columns) <= set(data.index)):
            return (table := Table(data)), table.index
        if self.factors:
            raise InputError(f"This rule matches columns by name. Pass a table with {listing(self.terms.columns)}.")
        table = Table.of_matrix(*as_matrix(data, self.array_columns or self.terms.columns or None))
        return table, data.index if isinstance(data, pd.Series) and len(data) == table.n else None

    def encode(self, data: Any) -> tuple[Array, pd.Index | None]:
        table, index = self.table_of(data)
        return self.matrix_of(table), index

    def matrix_of(self, table: Table) -> Array:
        """The matrix for new rows. Without imputation, a missing value gives NaN."""
        if self.is_plain and table.matrix is not None and tuple(table.names) == self.terms.columns:
            matrix = table.matrix
        else:
            columns = self.read(table)
            lacking = np.any([np.zeros(table.n), *(pd.isna(column) for column in columns)], axis=0)
            complete = ~lacking | (self.imputation is not None)
            matrix = np.full((table.n, len(self.term_names)), np.nan)
            if complete.any():
                matrix[complete] = self.apply([column[complete] for column in columns], table.index[complete])
        return matrix if self.imputation is None else self.imputation.fill(matrix)

    def read(self, table: Table) -> list[Column]:
        return [coding.read(table, name) for name, coding in self.codings.items()]

    def apply(self, columns: list[Column], index: pd.Index, check: bool = True) -> Array:
        again, matrix = materialise(self, columns, index, check)
        if again.names != self.term_names or again.transform_state.keys() != self.transform_state.keys():
            raise InputError(f"The formula now gives the columns {listing(again.names)}, not the rule's. Fit it again.")
        return matrix


def materialise(
    encoding: Encoding, columns: list[Column], index: pd.Index, check: bool = True
) -> tuple[Encoding, Array]:
    """Evaluate the terms, learning whatever state the encoding does not yet hold, and `check` that they are finite."""
    terms = encoding.terms
    if encoding.is_plain:
        return replace(encoding, names=terms.columns, uses=Encoding.of_matrix(terms.columns).uses), np.column_stack(
            columns or [np.empty((len(index), 0))]
        )
    if encoding.is_by_level:
        return by_level(encoding, columns)
    if encoding.parts:
        return by_parts(encoding, columns, index, check)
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
    absent = {name: np.asarray(pd.isna(column)) for name, column in zip(terms.columns, columns, strict=True)}
    columns = [
        stood_in(encoding, name, column) if absent[name].any() else column
        for name, column in zip(terms.columns, columns, strict=True)
    ]
    frame = pd.DataFrame({f"_v{i}_": column for i, column in enumerate(columns)}, index=range(len(index)))
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)
            result = spec.get_model_matrix(frame, context={**transform_overrides(), **terms.functions})
        matrix = np.ascontiguousarray(np.asarray(result, dtype=float)[:, 1:])
    except DataMismatchWarning as error:
        raise InputError(unseen_in_computed(encoding, str(error))) from error
    except Exception as error:
        reason = terms.spell(str(error)).replace("_f_", "")
        raise InputError(f"The formula cannot be evaluated on these data: {reason} Check that term.") from error
    learned = result.model_spec
    names = tuple(
        terms.spell(re.sub(r"(\d)\.0\]", r"\1]", name).replace("_f_", "")) for name in learned.column_names[1:]
    )
    unknown, uses = np.zeros(matrix.shape, dtype=bool), {name: list[int]() for name in terms.columns}
    for term, positions in learned.term_indices.items():
        for name in set(terms.columns_in(" ".join(factor.expr for factor in term.factors))):
            uses[name] += [position - 1 for position in positions]
    for name in filter(lambda name: absent[name].any(), uses):
        unknown[np.ix_(absent[name], np.array(uses[name], dtype=np.intp))] = True
    matrix = np.where(unknown, np.nan, matrix) if unknown.any() else matrix
    if check and not (finite := np.isfinite(matrix) | unknown).all():
        j = np.flatnonzero(~finite.all(axis=0))[0]
        raise InputError(
            f"The term {names[j]!r} is not finite in {row_list(~finite[:, j], index)}. "
            "Change the transform, or remove those rows."
        )
    categories = {
        f: list(state["categories"]) for f, (_, state) in learned.encoder_state.items() if "categories" in state
    }
    return replace(
        encoding, names=names, transform_state=dict(learned.transform_state), categories=categories, uses=uses
    ), matrix


def unseen_in_computed(encoding: Encoding, reason: str) -> str:
    """For a factor that a term works out, as C(age // 10) does; or whose levels= leave some out."""
    terms = encoding.terms
    made = [terms.spell(f) for f in terms.factors if f.startswith("C(") and not re.fullmatch(r"C\(_v\d+_\)", f)]
    levels = re.sub(r"np\.\w+\((.*?)\)", r"\1", reason.partition("{")[2].partition("}")[0])
    return (
        f"In these rows, {' or '.join(made) or 'a factor'} has the level {levels}, which the fit does not have. "
        "Remove the rows that have it, or make their values missing."
    )


def by_level(encoding: Encoding, columns: list[Column]) -> tuple[Encoding, Array]:
    found, uses = dict[str, Array](), {}
    for name, column in zip(encoding.terms.columns, columns, strict=True):
        first = len(found)
        for level in encoding.levels.get(name, ()):
            found[f"{name}[{level_text(level)}]"] = np.where(pd.isna(column), np.nan, column == level)
        if name not in encoding.levels:
            found[name] = column
        uses[name] = list(range(first, len(found)))
    return replace(encoding, names=tuple(found), uses=uses), np.column_stack(list(found.values()))


def by_parts(encoding: Encoding, columns: list[Column], index: pd.Index, check: bool) -> tuple[Encoding, Array]:
    """A column that has one name in two parts is the same in both."""
    given, found, uses = dict(zip(encoding.terms.columns, columns, strict=True)), dict[str, Array](), dict[str, Any]()
    for part in encoding.parts:
        own = replace(part, stand_ins=encoding.stand_ins | part.stand_ins)
        again, matrix = materialise(own, [given[name] for name in part.terms.columns], index, check)
        found |= {name: column for name, column in zip(part.names, matrix.T, strict=False) if name not in found}
        places = {name: j for j, name in enumerate(found)}
        for name, used in again.uses.items():
            uses[name] = sorted({*uses.get(name, ()), *(places[part.names[j]] for j in used)})
    return replace(encoding, names=tuple(found), uses=uses), np.column_stack(list(found.values()))


def level_text(level: Any) -> str:
    return f"{level:.15g}" if isinstance(level, float) else str(level)


def stood_in(encoding: Encoding, name: str, column: Column) -> Column:
    """Fill a column's missing values, only so that its terms can be evaluated; what they give there is thrown away.

    In the fit they take values from across the column, so that transforms learn its own spread.
    """
    filled, absent = column.copy(), np.asarray(pd.isna(column))
    if name in encoding.levels:
        filled[absent] = encoding.levels[name][0]
    elif name in encoding.stand_ins:
        filled[absent] = encoding.stand_ins[name]
    else:
        filled[absent] = sorted_quantiles(np.sort(column[~absent]), (np.arange(absent.sum()) + 0.5) / absent.sum())
    return filled


def learn(terms: Terms, table: Table, keep: Array, is_carried: bool = False) -> tuple[Encoding, Array]:
    """Fit the encoding on the rows in use, and return it with their matrix.

    Terms that are carried over from another study are known to be meant, and may give columns of zeros.
    """
    columns, levels, declared = [], {}, terms.declared_factors
    whole = terms.only(lambda factor: bool(WHOLE.fullmatch(factor))).columns
    compared = terms.computed_on if is_carried else terms.computed_on - set(whole)
    for i, name in enumerate(terms.columns):
        is_alone = (f"_v{i}_",) in terms.terms and not (is_carried and isinstance(table[name], np.ndarray))
        column, found = checked_column(table, name, keep, alone=is_alone, as_factor=name in declared)
        if name in compared and isinstance(table[name], pd.Categorical) and table[name].ordered:
            column, found = table[name][keep], table[name].categories.tolist()  # it may be compared with any level
        columns.append(column)
        if found is not None:
            levels[name] = found
    check_width(terms, levels)
    factors = tuple(name for name in terms.columns if isinstance(table[name], pd.Categorical))
    encoding, matrix = materialise(Encoding(terms, (), levels, factors), columns, table.index[keep])
    numeric = {name: column for name, column in zip(terms.columns, columns, strict=True) if name not in levels}
    if not encoding.is_plain:
        encoding = replace(encoding, stand_ins={name: pooled_mean(column) for name, column in numeric.items()})
    if any(not ALIAS.fullmatch(factor) for factor in terms.factors):
        check_row_by_row(encoding, columns, matrix)
    return encoding, matrix


def check_row_by_row(encoding: Encoding, columns: list[Column], matrix: Array) -> None:
    """A term such as I(x > np.median(x)) would mean something else for each batch of new patients.

    So the rows at the ends and the quartiles of each column must give the same, alone and in small batches.
    """
    tolerance, picks = 1e-7 * np.nanmax(np.abs(matrix), axis=0), np.linspace(0, len(matrix) - 1, 5).astype(int)
    derived = [
        j for j, name in enumerate(encoding.names) if name not in encoding.terms.columns and np.nanstd(matrix[:, j])
    ]
    ranked = [
        np.argsort(np.nan_to_num(matrix[:, j], nan=float(np.nanmean(matrix[:, j]))), kind="stable") for j in derived
    ]
    lows, highs = ([order[end] for order in ranked] for end in (0, -1))
    batches = [picks, *([row] for row in dict.fromkeys([*lows[:MOST_PROBES], *highs[:MOST_PROBES]])), lows, highs]
    for rows in filter(len, map(np.array, batches)):
        alone = encoding.apply([column[rows] for column in columns], pd.Index(rows), check=False)
        is_same = (np.abs(alone - matrix[rows]) <= tolerance) | np.isnan(matrix[rows])
        if (differs := ~is_same.all(axis=0)).any():
            raise InputError(
                f"The term {encoding.names[np.argmax(differs)]!r} depends on the other rows, "
                "so it cannot be applied to "
                "new patients. Use center() or scale(), which remember what they learn, or compute the column first."
            )
