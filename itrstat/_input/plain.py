"""Covariates as they came, before any transform: what a card asks about, and what describes a study's patients."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from itrstat._base.types import Array
from itrstat._input.costs import columns_among
from itrstat._input.encoding import Encoding, materialise
from itrstat._input.formula import Terms
from itrstat._input.imputation import Imputation
from itrstat._input.prepare import Prepared
from itrstat._input.table import Column


def plain_matrix(columns: Mapping[str, Column], levels: Mapping[str, list[Any]], n: int) -> tuple[Encoding, Array]:
    """Numbers as they are, and a 0/1 column for each level of a factor, or of a number that has `levels`."""
    factors = tuple(name for name, column in columns.items() if isinstance(column, pd.Categorical))
    known = {name: columns[name].remove_unused_categories().categories.tolist() for name in factors}
    known |= {name: own for name, own in levels.items() if name in columns}
    encoding = Encoding(Terms.of_columns(columns), (), known, factors, is_by_level=True)
    return materialise(encoding, list(columns.values()), pd.RangeIndex(n))


def plain_covariates(prepared: Prepared) -> tuple[Encoding, Array]:
    """Those of the formula and any cost, on the study's rows. A missing value is filled and flagged as in the fit."""
    own, table = prepared.encoding, prepared.table
    names = tuple(dict.fromkeys([*own.uses, *columns_among(prepared.settings.cost_sources)]))
    if table is None or (own.is_plain and names == own.term_names):
        return replace(own, is_by_level=True), prepared.study.x
    columns = {name: table[name][prepared.rows] for name in names if name in table.names}
    encoding, matrix = plain_matrix(columns, own.levels, prepared.study.n)
    if own.imputation is None:
        return encoding, matrix
    return encoding.with_imputation(matrix, {name: np.asarray(pd.isna(column)) for name, column in columns.items()})


def restricted(encoding: Encoding, covariates: Collection[str], array_columns: Sequence[str]) -> tuple[Encoding, Array]:
    """A plain encoding that reads only some of its covariates, and the columns that those are in."""
    names = [name for name in encoding.terms.columns if name in covariates]
    kept, imputation = sorted(j for name in names for j in encoding.uses[name]), encoding.imputation
    if imputation is not None:
        count = len(imputation.means)
        flagged = [kept.index(imputation.flagged[j - count]) for j in kept if j >= count]
        imputation = Imputation([imputation.means[j] for j in kept if j < count], flagged)
    found = replace(
        encoding,
        terms=Terms.of_columns(names),
        names=tuple(encoding.names[j] for j in kept),
        levels={name: levels for name, levels in encoding.levels.items() if name in names},
        factors=tuple(name for name in encoding.factors if name in names),
        uses={name: [kept.index(j) for j in encoding.uses[name]] for name in names},
        imputation=imputation,
        array_columns=tuple(array_columns),
    )
    return found, np.array(kept, dtype=np.intp)
