"""Read each input of a fit, under one mask of missing values."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from itrstat._base.arguments import is_number
from itrstat._base.errors import InputError, MissingDataWarning, Note, listing
from itrstat._base.types import Array
from itrstat._input import formula as formulas
from itrstat._input.encoding import Encoding, check_column_count, learn
from itrstat._input.table import Table, aligned, as_column, as_numbers, row_list
from itrstat._input.treatment import factorize
from itrstat._working.study import Model, ParametricModel

KEYWORDS = {"propensity": ("logistic", "constant"), "baseline": ("auto", "linear", "constant")}


@dataclass(frozen=True)
class NamedMatrix:
    """Columns that are already encoded, as R's model.matrix gives them."""

    matrix: Array
    names: tuple[str, ...]
    label: str = ""


@dataclass
class Reader:
    """Collects what every input needs, so that one row mask serves them all.

    Each method notes its missing values, and returns a function that builds its result from that mask.
    """

    n: int
    index: pd.Index | None
    make_table: Callable[[], Table]
    scope: Mapping[str, Any]
    reserved: set[str] = field(default_factory=set)  # columns that `.` leaves out
    forbidden: set[str] = field(default_factory=set)  # the outcome's and the treatment's
    missing: dict[str, Array] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)  # on rows dropped before the reader saw them

    @cached_property
    def table(self) -> Table:
        return self.make_table()

    def raw(self, given: Any, role: str) -> tuple[Any, str]:
        if isinstance(given, str):
            self.reserved.add(given)
            return self.table.raw(given), given
        return aligned(given, role, self.n, self.index), role

    def numbers(self, given: Any, role: str) -> Array:
        values, name = self.raw(given, role)
        column = as_numbers(as_column(values, name), name, self.index)
        self.missing[name] = np.isnan(column)
        return column

    def labels(self, given: Any, role: str) -> tuple[Array, list[Any], str]:
        values, name = self.raw(given, role)
        codes, labels = factorize(values, name)
        self.missing[name] = codes < 0
        return codes, labels, name

    def terms(self, given: Any) -> Callable[[Array], tuple[Encoding, Array]]:
        """Covariates, as the right side of a formula, parsed terms or a named matrix."""
        if isinstance(given, NamedMatrix):
            if np.isnan(given.matrix.sum()):
                self.missing.update(zip(given.names, np.isnan(given.matrix).T, strict=True))
            return lambda keep: (
                Encoding.of_matrix(given.names),
                given.matrix if keep.all() else given.matrix[keep],
            )
        terms = formulas.parse(given, self.table.names, self.scope, self.reserved) if isinstance(given, str) else given
        if clash := [name for name in terms.columns if name in self.forbidden]:
            raise InputError(
                f"{listing(clash)} is the outcome or the treatment, so it cannot be a covariate too. Remove it: "
                "the effect already depends on every covariate in the formula."
            )
        check_column_count(len(terms.terms))
        self.missing.update({name: np.asarray(pd.isna(self.table[name])) for name in terms.columns})
        return lambda keep: learn(terms, self.table, keep)

    def model(self, given: Any, role: str) -> Callable[[Array, Array, tuple[str, ...]], Model]:
        """A working model, built from the mask and the default covariates."""
        is_text = isinstance(given, str)
        if given is None:
            return lambda keep, x, names: Model("linear", "logistic", x, names, is_default=True)
        if is_text and given == "constant":
            return lambda keep, x, names: Model.constant(len(x))
        if is_text and given in KEYWORDS[role]:
            return lambda keep, x, names: Model("auto" if given == "auto" else "linear", given, x, names)
        if isinstance(given, ParametricModel):
            return lambda keep, x, names: Model("parametric", "parametric", x, names, given)
        if hasattr(given, "fit"):
            needed = "predict_proba" if role == "propensity" else "predict"
            if isinstance(given, type) or not hasattr(given, needed):
                raise InputError(f"A {role} learner must be an instance of an estimator with a {needed} method.")
            return lambda keep, x, names: Model("learner", type(given).__name__, x, names, given)
        if isinstance(given, NamedMatrix) or (is_text and "~" in given):
            build = self.terms(formulas.split(given, role, two_sided=False)[1] if is_text else given)

            def linear(keep: Array, x: Array, names: tuple[str, ...]) -> Model:
                encoding, matrix = build(keep)
                return Model("linear", getattr(given, "label", str(given)), matrix, encoding.names)

            return linear
        if is_text and given not in self.table.names:
            raise InputError(
                f"{role}={given!r} is not a column of the data. Name a column, give a formula that starts "
                f"with ~, or choose from {listing(KEYWORDS[role])}."
            )
        values = self.numbers(np.full(self.n, given) if is_number(given) else given, role)
        if role == "propensity" and (faulty := (values <= 0) | (values >= 1)).any():
            raise InputError(
                f"A known propensity must lie strictly between 0 and 1, but is {listing(np.unique(values[faulty]), 3)} "
                f"in {row_list(faulty, self.index)}. Remove the rows that had no chance of one arm."
            )
        label = f"known ({given})" if is_text or is_number(given) else "known"
        return lambda keep, x, names: Model("known", label, values[keep, None])

    def complete_rows(self, policy: str) -> tuple[Array, list[Note]]:
        counts = {name: int(mask.sum()) for name, mask in self.missing.items() if mask.any()}
        if not counts:
            return np.ones(self.n, dtype=bool), self.notes
        lacking = np.any([self.missing[name] for name in counts], axis=0)
        by_column = ", ".join(f"{name}: {count:,}" for name, count in counts.items())
        if policy == "raise":
            raise InputError(
                f"Values are missing in {row_list(lacking, self.index)} ({by_column}). "
                'Fill them in, or pass missing="drop".'
            )
        message = f"Dropped {lacking.sum():,} of {self.n:,} rows with missing values ({by_column})."
        return ~lacking, [*self.notes, Note(MissingDataWarning, message)]
