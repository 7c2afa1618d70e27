"""From R's raw columns and model matrices to an analysis. R builds the matrices, so that its formula habits work."""

from typing import Any

import numpy as np
import pandas as pd

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._analysis.fitting import fit_prepared
from itrstat._base import errors
from itrstat._base.arguments import as_choice
from itrstat._base.errors import InputError, MissingDataWarning, Note
from itrstat._base.options import MISSING_CHOICES, Options
from itrstat._base.types import Array
from itrstat._input.checks import check_row_count
from itrstat._input.covariates import BLANK, checked_column, one_or_blank
from itrstat._input.events import blank_notes, further_code_notes
from itrstat._input.formula import Terms, joined, parse
from itrstat._input.labels import read_labels
from itrstat._input.prepare import Prepared, assemble
from itrstat._input.reader import LeftOut, Reader
from itrstat._input.recorded import Recorded, as_they_came
from itrstat._input.response import ROLES
from itrstat._input.safe_terms import check_safe
from itrstat._input.suspects import far_value_notes
from itrstat._input.table import Table, as_numbers
from itrstat._input.treatment import factorize, has_blank_arm, tidy_labels, vanished_arm_notes

CHECKED = ("alone", "inside", "factor")  # ways in which a formula uses a covariate
COVARIATES = (*CHECKED, "converted")


def reader_of(columns: dict[str, Any], rows: Array) -> Reader:
    table = Table(pd.DataFrame(columns).set_axis(rows.astype(int)))
    return Reader(table.n, table.index, lambda: table, {})


def screen(
    columns: dict[str, Any],
    roles: dict[str, str],
    rows: Array,
    missing: str,
    arms: Any,
    needed: list[str],
    named: list[Any],
    of_outcome: dict[str, Any] | None = None,
) -> dict[str, Any]:
    """Check R's raw columns as Python's are checked, and find the rows to use, before any transform.

    `needed` are the options' columns, the treatment's first, and `named` the arms that the options name.
    `of_outcome` holds the options that say what kind the outcome is, where it is a bare column.
    """
    reader, missing = reader_of(columns, rows), as_choice(missing, "missing", MISSING_CHOICES)
    table = reader.table
    reader.covariates = {name for name, role in roles.items() if role in COVARIATES and name not in needed}
    reader.outcomes = {name for name, role in roles.items() if role in ("compared", *ROLES)}
    spared = reader.covariates if missing == "keep" else ()
    reader.missing = {name: np.asarray(pd.isna(table[name])) for name in columns if name not in spared}
    options = None if of_outcome is None else Options.of(of_outcome or {})
    outcomes = [reader.outcome(name, options) for name, role in roles.items() if role == "outcome"]
    for name in (name for name, role in roles.items() if role in ("event", "competing")):
        is_blank = reader.missing[name] & ~np.any([reader.missing[own] for own in reader.outcomes - {name}], axis=0)
        reader.notes += blank_notes(name, factorize(table[name], name)[1], is_blank, roles[name])
    codes, labels = factorize(arms, "treatment")
    codes, labels, _ = tidy_labels(codes, labels, needed[0], has_blank_arm(labels, named or ()))
    reader.missing[needed[0]] = codes < 0
    for name in (name for name, role in roles.items() if role == "cluster"):
        reader.labels(name, "cluster")
    keep, notes = reader.complete_rows(missing, codes, labels)
    for name in (name for name, role in roles.items() if role == "weights"):
        keep &= as_numbers(table[name], name, table.index) != 0
    notes += vanished_arm_notes(codes, labels, keep)
    check_row_count(int(keep.sum()), 1, "".join(f"{note.message} " for note in notes))
    measured = {name: column[keep] for name, column in reader.measured.items()}
    for name, role in roles.items():
        if role in CHECKED:
            column, levels = checked_column(table, name, keep, alone=role == "alone", as_factor=role == "factor")
            if levels is not None and levels[1:] == [BLANK]:
                raise InputError(one_or_blank(name, levels[:1]))
            measured |= {name: column} if levels is None else {}
    notes += far_value_notes(measured, table.index[keep])
    kept_notes = [[kind.__name__, *texts] for kind, *texts in notes]
    found = {"keep": keep, "outcomes": outcomes, "notes": kept_notes, "left_out": reader.left_out._asdict()}
    return found | {"has_levels": reader.levels is not None, "typed": mended_numbers(columns, table)}


def mended_numbers(columns: dict[str, Any], table: Table) -> dict[str, Array]:
    """The columns that had been stored in single precision, as they were typed."""
    numbers = (name for name, column in columns.items() if isinstance(column, np.ndarray) and column.dtype == float)
    return {name: table[name] for name in numbers if not np.array_equal(table[name], columns[name], equal_nan=True)}


def recorded_of(terms: list[dict[str, Any]], coded: list[str]) -> Recorded:
    """Each of R's terms has its `text`, its `columns`, and its `code` in Python's words, or else "1"."""
    parts, lost = list[Terms](), list[str]()
    for term in terms:
        columns = term["columns"]
        try:
            check_safe(own := parse(term["code"], columns, {}))
        except InputError:
            own = None
        if own is None or not own.terms:
            own, lost = as_they_came(columns, coded), [*lost, term["text"]]
        parts.append(own)
    return Recorded(joined(parts), tuple(lost))


def fit(inputs: dict[str, Any], rule_matters: bool = True) -> AnyAnalysis:
    return fit_prepared(prepare(inputs), None, None, {}, rule_matters)


def prepare(inputs: dict[str, Any]) -> Prepared:
    reader = reader_of({inputs["treatment"]: inputs["a"], **(inputs.get("named") or {})}, inputs["rows"])
    reader.notes += [Note(getattr(errors, kind), *texts) for kind, *texts in inputs.get("notes", [])]
    if inputs.get("dropped"):  # as layout 1 of an R fit has it
        reader.notes.append(Note(MissingDataWarning, inputs["dropped"]))
    reader.left_out, options = LeftOut(**inputs.get("left_out", {})), Options.of(inputs["options"] or {})
    reader.event_words = dict(enumerate(inputs.get("event_words") or ()))
    reader.outcome_name = inputs["outcome"]
    reader.recorded = {role: recorded_of(**own) for role, own in (inputs.get("terms") or {}).items()}
    labels = read_labels(options.labels or None, inputs.get("column_labels"), None)
    if codes := inputs.get("censored_codes"):
        reader.notes += further_code_notes(**codes)
    y = reader.outcome(inputs["y"], options, name=inputs["outcome"])
    reader.measured.pop(inputs["outcome"], None)  # which `screen` has searched for slips
    return assemble(reader, inputs["x"], inputs["treatment"], y.__getitem__, inputs["outcome"], options, labels)
