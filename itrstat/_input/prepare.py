"""Assemble a checked study from the user's data and options."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from itrstat._base.arguments import as_choice
from itrstat._base.errors import InputError, Note
from itrstat._base.types import Array
from itrstat._estimators.methods import METHODS
from itrstat._input import formula as formulas
from itrstat._input.checks import check_row_count, check_study
from itrstat._input.encoding import Encoding, check_column_count, materialise
from itrstat._input.options import Options, read_settings
from itrstat._input.reader import NamedMatrix, Reader
from itrstat._input.table import Table, aligned, as_matrix, is_table, row_list
from itrstat._input.treatment import Arms
from itrstat._numerics.threads import serial_blas
from itrstat._working.study import Settings, Study


@dataclass(frozen=True)
class Prepared:
    study: Study
    settings: Settings
    encoding: Encoding
    arms: Arms
    outcome: str
    keep: Array  # which of the given rows are in use
    index: pd.Index | None  # of the given rows, if they were a table
    notes: tuple[Note, ...]


def from_table(formula: Any, data: Any, treatment: Any, options: Options, scope: Mapping[str, Any]) -> Prepared:
    left, right = formulas.split(formula, "The first argument", two_sided=True)
    table = Table(data)
    reader = Reader(table.n, table.index, lambda: table, scope)
    response = formulas.parse(left, table.names, scope)
    if len(response.terms) != 1:
        raise InputError(f"The formula's left side must be one outcome, not {left.strip()!r}. Wrap arithmetic in I().")
    columns = [reader.numbers(name, "outcome") for name in response.columns]
    reader.forbidden = {*response.columns, *([treatment] if isinstance(treatment, str) else [])}

    def outcome(keep: Array) -> Array:
        values = materialise(Encoding(response, ()), [column[keep] for column in columns], table.index[keep])[1]
        if values.shape[1] != 1:
            raise InputError(f"The formula's left side must give one number for each row, not {left.strip()!r}.")
        return values[:, 0]

    return assemble(reader, right, treatment, outcome, left.strip().strip("`"), options)


def from_arrays(X: Any, a: Any, y: Any, options: Options, scope: Mapping[str, Any]) -> Prepared:
    covariates: Any
    if isinstance(X, pd.Series):
        X = X.to_frame("x1" if X.name is None else X.name)
    if is_table(X):
        table = Table(X)
        reader = Reader(table.n, table.index, lambda: table, scope)
        roles = (options.weights, options.cluster, options.propensity, options.baseline)
        taken = [role for role in roles if isinstance(role, str)]
        covariates = formulas.Terms.of_columns([name for name in table.names if name not in taken])
    else:
        if getattr(X, "ndim", None) == 2:
            check_column_count(X.shape[1])
        covariates = X if isinstance(X, NamedMatrix) else NamedMatrix(*as_matrix(X))
        matrix, names = covariates.matrix, covariates.names
        reader = Reader(len(matrix), None, lambda: Table(pd.DataFrame(matrix, columns=list(names))), scope)
    values = reader.numbers(aligned(y, "y", reader.n, reader.index), "y")
    return assemble(
        reader, covariates, aligned(a, "a", reader.n, reader.index), lambda keep: values[keep], "y", options
    )


@serial_blas()
def assemble(
    reader: Reader,
    covariates: Any,
    treatment: Any,
    outcome: Callable[[Array], Array],
    name: str,
    options: Options,
) -> Prepared:
    method = as_choice(options.method, "method", METHODS)
    policy = as_choice(options.missing, "missing", ("drop", "raise"))
    baseline = METHODS[method].baseline if options.baseline is None else options.baseline
    codes, labels, treatment_name = reader.labels(treatment, "treatment")
    weights = np.ones(reader.n) if options.weights is None else reader.numbers(options.weights, "weights")
    if (negative := weights < 0).any():
        raise InputError(f"The weights are negative in {row_list(negative, reader.index)}. Make them 0 or more.")
    clusters = None if options.cluster is None else reader.labels(options.cluster, "cluster")[0]
    models = [reader.model(options.propensity, "propensity"), reader.model(baseline, "baseline")]
    build_index, build_confounders = reader.terms(covariates), None
    if isinstance(confounders := options.confounders, NamedMatrix):
        build_confounders = reader.terms(confounders)
    elif confounders is not None:
        build_confounders = reader.terms(formulas.split(confounders, "confounders", two_sided=False)[1])

    keep, notes = reader.complete_rows(policy)
    keep &= weights > 0
    check_row_count(int(keep.sum()), 1, "".join(f"{note.message} " for note in notes))
    arms, a = Arms.read(codes[keep], labels, treatment_name, options.treated)
    encoding, x = build_index(keep)
    if not encoding.names:
        raise InputError("The index has no covariate. Put at least one on the formula's right side.")
    adjusted, adjusted_names = x, encoding.names
    if build_confounders is not None:
        further, matrix = build_confounders(keep)
        new = [j for j, column in enumerate(further.names) if column not in encoding.names]
        adjusted, adjusted_names = (
            np.hstack([x, matrix[:, new]]),
            (*encoding.names, *(further.names[j] for j in new)),
        )
    weights = weights[keep] / weights[keep].max()
    study = Study(
        x, encoding.names, adjusted, adjusted_names, a, outcome(keep), weights / weights.mean(),
        None if clusters is None else pd.factorize(clusters[keep])[0],
        *(build(keep, adjusted, adjusted_names) for build in models),
    )  # fmt: skip
    check_study(study, arms, name)
    settings = read_settings(options, method, encoding.names)
    return Prepared(study, settings, encoding, arms, name, keep, reader.index, tuple(notes))
