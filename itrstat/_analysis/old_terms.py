"""Give a new study's working models the terms that the rule's own study had. They are fitted afresh."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from itrstat._base.errors import DataWarning, InputError, Note, listing
from itrstat._base.types import Array
from itrstat._input.coding import Codebook, conformed
from itrstat._input.encoding import learn
from itrstat._input.formula import Terms
from itrstat._input.limits import MIN_ROWS
from itrstat._input.reader import NamedMatrix, Reader
from itrstat._input.recorded import Recorded
from itrstat._input.table import Column, Table, absent, non_numeric, respellings
from itrstat._rule.learned import AnyRule

WORKING_MODELS = ("propensity", "baseline")


def records_for(rule: AnyRule, given: Mapping[str, Any]) -> dict[str, Recorded]:
    """The user's own confounders take the place of all but the rule's covariates."""
    records, formula = rule.origin.recorded, rule.origin.recorded["formula"]
    if "confounders" not in given:
        return {"formula": formula} | {role: records[role] for role in sorted(records) if role != "outcome"}
    return {"formula": Recorded(within(formula.terms, rule.encoding.uses), formula.lost)}


def within(terms: Terms, names: Collection[str]) -> Terms:
    """The part that needs no other columns. A factor's reference level is left to the new study, which may lack it."""
    whole = tuple(tuple(re.sub(r"^C\((_v\d+_),.*\)$", r"C(\1)", factor) for factor in term) for term in terms.terms)
    return replace(terms, terms=whole).only(lambda factor: all(name in names for name in terms.columns_in(factor)))


def columns_of(records: Iterable[Recorded]) -> list[str]:
    return list(dict.fromkeys(name for one in records for name in one.terms.columns))


def lacking_columns(table: Table, names: Iterable[str]) -> list[str]:
    return [name for name in names if name not in table.names or pd.isna(table[name]).all()]


def as_before(table: Table, codebook: Codebook, records: Collection[Recorded]) -> Table:
    """The table with the columns of these terms read as the old study's were.

    Where they are taken whole, a few codes may come as labels, since the working models are the same either way.
    """
    computed, codings = {name for one in records for name in one.terms.computed_on}, {}
    for name in (name for name in columns_of(records) if name in codebook and name in table.names):
        column = table[name]
        is_labels = isinstance(column, pd.Categorical) and non_numeric(column)[column.codes >= 0].all()
        if name in computed or not (codebook[name].codes and is_labels):
            codings[name] = codebook[name]
    return conformed(table, codings)


def varies(column: Column) -> bool:
    """A missing value counts as one more. The first few rows nearly always tell."""
    return len(pd.unique(column[:MIN_ROWS])) > 1 or len(pd.unique(column)) > 1


def matrix_for(reader: Reader, terms: Terms) -> NamedMatrix:
    """As a fit would make it of the new study. A missing value is filled and flagged, unless its row is dropped."""
    table, rows = reader.table, ~np.any([np.zeros(reader.n), *reader.dropped_for(reader.keeps_missing).values()], 0)
    if rows.sum() < MIN_ROWS:  # they are refused later, with the cause
        rows = np.ones(reader.n, dtype=bool)
    usable = set(terms.columns) - {*lacking_columns(table, terms.columns), *reader.forbidden}
    terms = within(terms, [name for name in usable if varies(table[name][rows])])
    encoding, own = learn(terms, table, rows, is_carried=True)
    encoding, own = encoding.with_imputation(own, {name: pd.isna(table[name][rows]) for name in terms.columns})
    matrix = np.zeros((reader.n, own.shape[1]))
    matrix[rows] = own
    reader.adjusted += terms.columns
    return NamedMatrix(matrix, encoding.names, terms.written, encoding.uses, is_carried=True)


def working_models(
    reader: Reader, rule: AnyRule, x: Array, records: Mapping[str, Recorded], given: Mapping[str, Any]
) -> tuple[list[NamedMatrix], dict[str, NamedMatrix]]:
    """The covariates to adjust for, the formula's first; and each working model that had a formula of its own.

    Where the user gives such a model anew and not as a formula, its old terms join the covariates.
    """
    table, records, parts, models = reader.table, dict(records), list[NamedMatrix](), {}
    reader.adjusted += rule.encoding.uses
    if records["formula"].lost and rule.policy.grouping is None:  # the rule's own columns are those terms
        parts.append(NamedMatrix(x, rule.encoding.names))
        del records["formula"]
    lacking = lacking_columns(table, columns_of(records.values()))
    reader.notes += lacking_notes(table, lacking, given) + lost_notes(records.values(), given, "confounders=")
    further = [name for name in columns_of(records.values()) if name not in (*lacking, *rule.encoding.uses)]
    is_dropped = given.get("missing") in ("drop", "raise")
    (reader.missing if is_dropped else reader.kept_missing).update({name: pd.isna(table[name]) for name in further})
    for role, (terms, _) in records.items():
        own = given.get(role) if role in WORKING_MODELS else None
        if isinstance(own, str) and "~" in own:
            continue
        found = matrix_for(reader, terms)
        if role in WORKING_MODELS and own is None and found.names:
            models[role] = found
        else:
            parts.append(found)
    return parts, models


def is_adjusted_anew(given: Mapping[str, Any]) -> bool:
    """Whether the user has said for themselves what decided the new study's arms."""
    propensity = given.get("propensity")
    is_default = propensity is None or (isinstance(propensity, str) and propensity == "logistic")
    return "confounders" in given or not is_default


def lacking_notes(table: Table, lacking: list[str], given: Mapping[str, Any]) -> list[Note]:
    """A column that is there under another spelling is refused, as a covariate would be."""
    if not lacking or is_adjusted_anew(given):
        return []
    for name in lacking:
        if name not in table.names and respellings(name, table.names):
            raise InputError(f"{absent(name, table.names)} The rule's study was adjusted for it, so rename it.")
    message = (
        f"The rule's study was adjusted for {listing(lacking)}, which the new one lacks. That does no harm if "
        'its arms were randomised: say so with propensity="constant". If not, give its own confounders=.'
    )
    return [Note(DataWarning, message)]


def lost_notes(records: Iterable[Recorded], given: Mapping[str, Any], option: str) -> list[Note]:
    lost = list(dict.fromkeys(words for one in records for words in one.lost))
    message = (
        f"The rule does not record how its study was adjusted for {', '.join(lost)}, since it was saved by an earlier "
        "release or that term cannot be saved. The columns that it names are used as they come, so a numeric code "
        f"counts as a straight line. Give the new study's own terms with {option}, or fit the rule again with terms "
        'that can be saved. If the arms were randomised, say so with propensity="constant".'
    )
    return [Note(DataWarning, message)] if lost and not is_adjusted_anew(given) else []
