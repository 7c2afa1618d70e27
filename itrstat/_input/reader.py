"""Read each input of a fit, under one mask of missing values."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from itrstat._base.arguments import is_number
from itrstat._base.caching import cached_property
from itrstat._base.errors import InputError, MissingDataWarning, Note, listing
from itrstat._base.options import Options
from itrstat._base.types import Array
from itrstat._input import formula as formulas
from itrstat._input.encoding import Encoding, learn
from itrstat._input.families import Levels, has_levels
from itrstat._input.imputation import adds_to
from itrstat._input.limits import MAX_ARMS
from itrstat._input.recorded import Recorded
from itrstat._input.table import (
    Column,
    Table,
    aligned,
    as_column,
    as_numbers,
    labelled_flags,
    row_list,
    value_codes,
    yes_or_no,
)
from itrstat._input.treatment import Labelled, by_arm, factorize, has_blank_arm, tidy_labels
from itrstat._input.width import check_column_count
from itrstat._working.study import Model, ParametricModel

KEYWORDS = {"propensity": ("logistic", "constant"), "baseline": ("auto", "linear", "constant")}
SUM_TOLERANCE = 0.03  # of known propensities, which are often rounded


ModelBuilder = Callable[[Array, Array, tuple[str, ...], Labelled], Model]


@dataclass(frozen=True)
class NamedMatrix:
    """Columns that are already encoded, as R's model.matrix gives them."""

    matrix: Array
    names: tuple[str, ...]
    label: str = ""
    uses: dict[str, list[int]] | None = None  # as in an Encoding
    is_carried: bool = False  # from another study's terms, so a column that is redundant here is dropped, not refused


class LeftOut(NamedTuple):
    """Shares of the given rows that were dropped for missing values."""

    rows: float = 0.0
    outcomes: float = 0.0  # those that lack the outcome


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
    outcomes: set[str] = field(default_factory=set)  # the columns that make up the outcome
    levels: Levels | None = None  # of an outcome that is read as positions among them
    outcome_name: str = "y"  # of an outcome that is given as an array
    keeps_missing: bool = False  # in covariates; `complete_rows` keeps those of the outcome
    kept_missing: dict[str, Array] = field(default_factory=dict)  # like `missing`, for those that are kept
    measured: dict[str, Array] = field(default_factory=dict)  # the numbers as they came, to be searched for slips
    covariates: set[str] = field(default_factory=set)
    adjusted: list[str] = field(default_factory=list)  # the columns of every formula, in the order of reading
    recorded: dict[str, Recorded] = field(default_factory=dict)  # the terms of each role that has any
    notes: list[Note] = field(default_factory=list)  # on what was read, or dropped before the reader saw it
    event_words: dict[Any, str] = field(default_factory=dict)  # R's value labels for a censored time and an event
    left_out: LeftOut = field(default_factory=LeftOut)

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

    def outcome(self, given: Any, options: Options | None = None, is_compared: bool = False, name: str = "y") -> Column:
        """A column that is the whole outcome comes with the `options`, which say whether it has ordered levels."""
        values, name = self.raw(given, name)
        column = as_column(values if is_compared else labelled_flags(values, name), name)
        if options is not None and has_levels(column, options):
            self.levels = Levels.of(column, value_codes(values, name))
            column = np.where(column.codes < 0, np.nan, column.codes)
        elif not is_compared:
            column = self.measured[name] = as_numbers(yes_or_no(column, name), name, self.index)
        self.missing[name] = np.asarray(pd.isna(column))
        self.outcomes.add(name)
        return column

    @property
    def lacks_outcome(self) -> Array:
        return np.any([np.zeros(self.n), *(self.missing[name] for name in self.outcomes)], axis=0)

    def labels(self, given: Any, role: str, named: Sequence[Any] = ()) -> tuple[Array, list[Any], str]:
        """Each row's position among the labels, or -1. `named` are the arms that the user's options name."""
        values, name = self.raw(given, role)
        codes, labels = factorize(values, name)
        codes, labels, notes = tidy_labels(codes, labels, name, role == "treatment" and has_blank_arm(labels, named))
        self.notes += [note for note in notes if note not in self.notes]
        self.missing[name] = codes < 0
        return codes, labels, name

    def terms(self, given: Any, role: str) -> Callable[[Array], tuple[Encoding, Array]]:
        """Covariates, as the right side of a formula, parsed terms or a named matrix."""
        if isinstance(given, NamedMatrix):
            plain = Encoding.of_matrix(given.names, given.uses)
            self.measured.update(zip(given.names, given.matrix.T, strict=True) if given.uses is None else ())
            self.adjusted += plain.uses
            if given.uses is None:
                self.recorded.setdefault(role, Recorded(plain.terms))
            uses = plain.uses if np.isnan(given.matrix.sum()) else {}
            absent: dict[str, Any] = {
                name: np.isnan(given.matrix[:, columns]).all(axis=1) for name, columns in uses.items()
            }

            def encode(keep: Array) -> tuple[Encoding, Array]:
                matrix = given.matrix if keep.all() else given.matrix[keep]
                if not given.is_carried:
                    return plain, matrix
                is_new = adds_to(matrix[:, :0], matrix)
                return Encoding.of_matrix(tuple(compress(given.names, is_new))), matrix[:, is_new]
        else:
            terms = (
                formulas.parse(given, self.table.names, self.scope, self.reserved) if isinstance(given, str) else given
            )
            if clash := [name for name in terms.columns if name in self.forbidden]:
                raise InputError(
                    f"{listing(clash)} is the outcome or the treatment, so it cannot be a covariate too. Remove it: "
                    "the effect already depends on every covariate in the formula."
                )
            check_column_count(len(terms.terms))
            self.adjusted += terms.columns
            self.recorded[role] = Recorded(terms)
            numeric = (name for name in terms.columns if isinstance(self.table[name], np.ndarray))
            self.measured.update({name: self.table[name] for name in numeric if name not in terms.declared_factors})
            absent = {name: np.asarray(pd.isna(self.table[name])) for name in terms.columns}

            def encode(keep: Array) -> tuple[Encoding, Array]:
                return learn(terms, self.table, keep)

        if self.keeps_missing:
            self.kept_missing.update(absent)
            return lambda keep: Encoding.with_imputation(
                *encode(keep), {name: mask[keep] for name, mask in absent.items()}
            )
        self.missing.update(absent)
        self.covariates.update(absent)
        return encode

    def model(self, given: Any, role: str) -> ModelBuilder:
        """A working model, built from the mask, the default covariates and the arms."""
        is_text = isinstance(given, str)
        if given is None:
            return lambda keep, x, names, arms: Model("linear", "logistic", x, names, is_default=True)
        if is_text and given == "constant":
            return lambda keep, x, names, arms: Model.constant(len(x))
        if is_text and given in KEYWORDS[role]:
            return lambda keep, x, names, arms: Model("auto" if given == "auto" else "linear", given, x, names)
        if isinstance(given, ParametricModel):
            return lambda keep, x, names, arms: Model("parametric", "parametric", x, names, given)
        if hasattr(given, "fit"):
            needed = "predict_proba" if role == "propensity" else "predict"
            if isinstance(given, type) or not hasattr(given, needed):
                raise InputError(f"A {role} learner must be an instance of an estimator with a {needed} method.")
            return lambda keep, x, names, arms: Model("learner", type(given).__name__, x, names, given)
        if isinstance(given, NamedMatrix | formulas.Terms) or (is_text and "~" in given):
            build = self.terms(formulas.split(given, role, two_sided=False)[1] if is_text else given, role)

            def linear(keep: Array, x: Array, names: tuple[str, ...], arms: Labelled) -> Model:
                encoding, matrix = build(keep)
                return Model("linear", given if is_text else given.label, matrix, encoding.names)

            return linear
        if is_text and given not in self.table.names:
            raise InputError(
                f"{role}={given!r} is not a column of the data. Name a column, give a formula that starts "
                f"with ~, or choose from {listing(KEYWORDS[role])}."
            )
        label = f"known ({given})" if is_text or is_number(given) else "known"
        if role == "baseline":
            values = self.known(given, role)
            return lambda keep, x, names, arms: Model("known", label, values[keep, None])
        if isinstance(given, pd.DataFrame) and given.shape[1] > 1:
            given = dict(given.items())
        if not isinstance(given, Mapping):
            propensity = self.propensities(given, role)
            return lambda keep, x, names, arms: Model("known", label, one_propensity(propensity[keep], arms))
        each = {arm: self.propensities(value, f"the propensity of {arm!r}") for arm, value in given.items()}
        return lambda keep, x, names, arms: Model("known", label, propensities_by_arm(each, keep, arms))

    def count_incomplete(self, keep: Array) -> int:
        return int((np.any(list(self.kept_missing.values()), axis=0) & keep).sum())

    def known(self, given: Any, role: str) -> Array:
        return self.numbers(np.full(self.n, given) if is_number(given) else given, role)

    def propensities(self, given: Any, role: str) -> Array:
        values = self.known(given, role)
        if (faulty := (values <= 0) | (values >= 1)).any():
            raise InputError(
                f"A known propensity must lie strictly between 0 and 1, but is {listing(np.unique(values[faulty]), 3)} "
                f"in {row_list(faulty, self.index)}. Remove the rows that had no chance of one arm."
            )
        return values

    def dropped_for(self, keeps_outcomes: bool) -> dict[str, Array]:
        """The part of `missing` for which a row is left out."""
        return {name: mask for name, mask in self.missing.items() if not (keeps_outcomes and name in self.outcomes)}

    def complete_rows(self, missing: str, arm: Array, labels: list[Any]) -> tuple[Array, list[Note]]:
        """The rows to use. `arm` holds each row's position among the treatment's `labels`."""
        counts = {name: int(mask.sum()) for name, mask in self.dropped_for(missing == "keep").items() if mask.any()}
        if not counts:
            return np.ones(self.n, dtype=bool), self.notes
        lacking = np.any([self.missing[name] for name in counts], axis=0)
        by_column = ", ".join(f"{name}: {count:,}" for name, count in counts.items())
        if missing == "raise":
            raise InputError(
                f"Values are missing in {row_list(lacking, self.index)} ({by_column}). "
                'Fill them in, or pass missing="drop" or "keep".'
            )
        message = f"Dropped {lacking.sum():,} of {self.n:,} rows with missing values ({by_column})."
        if (unknown := self.lacks_outcome & (arm >= 0) & (missing != "keep")).any():
            tallies = [
                f"{(unknown & (arm == k)).sum():,} of {(arm == k).sum():,} in {label!r}"
                for k, label in enumerate(labels[:MAX_ARMS])
            ]
            message += f" The outcome is missing for {', '.join(tallies)}."
        message += " The results describe only the patients who remain, who may differ from the rest."
        others = np.any([self.missing[name] & (name not in self.covariates | self.outcomes) for name in counts], axis=0)
        if spared := int((lacking & ~others).sum()):
            what = "covariates or the outcome" if unknown.any() else "covariates"
            message += f' missing="keep" would use the {spared:,} that lack only {what}.'
        self.left_out = LeftOut(float(lacking.mean()), float(unknown.mean()))
        return ~lacking, [*self.notes, Note(MissingDataWarning, message, is_in_report=True)]


def one_propensity(propensity: Array, arms: Labelled) -> Array:
    """The treated arm's propensity; or with several arms, the one that they all share."""
    count = len(arms.every)
    if count == 2:
        return propensity[:, None]
    if np.abs(propensity * count - 1).max() > SUM_TOLERANCE:
        example = ", ".join(f"{label!r}: ..." for label in arms.every[:2])
        raise InputError(
            f'With {count} arms, give a known propensity for each, as in {{{example}, ...}}, or use "constant".'
        )
    return np.full((len(propensity), count), 1 / count)


def propensities_by_arm(each: Mapping[Any, Array], keep: Array, arms: Labelled) -> Array:
    """The control's may be left out, since they add up to 1."""
    given = {arm: values[keep] for arm, values in by_arm(each, arms, "propensity").items()}
    given.setdefault(0, 1 - np.sum(list(given.values()), axis=0))
    if lacking := [label for arm, label in enumerate(arms.every) if arm not in given]:
        raise InputError(f"propensity has no value for {listing(lacking)}. Give one for each arm.")
    propensities = np.column_stack([given[arm] for arm in range(len(given))])
    if np.abs(propensities.sum(axis=1) - 1).max() > SUM_TOLERANCE or propensities.min() <= 0:
        raise InputError("The arms' known propensities do not add up to 1 in every row. Check them.")
    propensities /= propensities.sum(axis=1, keepdims=True)
    return propensities if len(given) > 2 else propensities[:, 1:]
