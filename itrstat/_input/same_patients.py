"""Match the rows of two studies that should be of the same patients, or say how they differ."""

from typing import Any

import numpy as np
import pandas as pd

from itrstat._base.errors import InputError, listing
from itrstat._base.types import Array
from itrstat._input.limits import MAX_ARMS
from itrstat._input.prepare import Prepared
from itrstat._input.table import row_list
from itrstat._input.treatment import spelling

ON_THE_SAME = "Fit both outcomes to the same table."


def matching_rows(benefit: Prepared, harm: Prepared) -> Array:
    """For each row of the benefit's study, that patient's row in the harm's."""
    check_same_arms(benefit, harm)
    if (benefit.index is None) != (harm.index is None):
        raise InputError(
            f"One fit is of a table and the other of arrays, so their rows cannot be matched. {ON_THE_SAME}"
        )
    first, second = benefit.row_labels, harm.row_labels
    places = np.arange(len(first))
    if not first.equals(second):
        if len(first) != len(second) or not (first.is_unique and first.isin(second).all()):
            raise InputError(on_other_rows(benefit, harm))
        places = second.get_indexer(first)
    order = benefit.as_studied(harm.as_given(np.arange(len(second)))[places])
    check_same_values(benefit, harm, order)
    return order


def check_same_arms(benefit: Prepared, harm: Prepared) -> None:
    first, second = (list(map(spelling, one.arms.every)) for one in (benefit, harm))
    if set(first) != set(second):
        raise InputError(
            f"The benefit's fit compares the arms {listing(benefit.arms.every, MAX_ARMS)}, and the harm's "
            f"{listing(harm.arms.every, MAX_ARMS)}. Fit both outcomes with the same treatment."
        )
    if first != second:
        raise InputError(
            f"The benefit's fit has the arms in the order {listing(benefit.arms.every, MAX_ARMS)}, with the control "
            f"first, and the harm's in the order {listing(harm.arms.every, MAX_ARMS)}. Give both the same control=."
        )


def on_other_rows(benefit: Prepared, harm: Prepared) -> str:
    shared = int(benefit.row_labels.isin(harm.row_labels).sum())
    fault = (
        f"The two fits are not of the same patients: the benefit's used {benefit.study.n:,} rows and the harm's "
        f"{harm.study.n:,}, of which they share {shared:,}."
    )
    if benefit.left_out.rows or harm.left_out.rows:
        return f'{fault} Rows were dropped for missing values. Give both fits missing="keep", or drop those rows first.'
    return f"{fault} {ON_THE_SAME}"


def check_same_values(benefit: Prepared, harm: Prepared, order: Array) -> None:
    first, second = benefit.study, harm.study

    def check(differs: Any, what: str, remedy: str = ON_THE_SAME) -> None:
        if differs.any():
            rows = row_list(benefit.as_given(differs), benefit.row_labels)
            raise InputError(f"The two fits are not of the same patients: {what} in {rows}. {remedy}")

    check(first.a != second.a[order], "their arms differ")
    check(~np.isclose(first.weights, second.weights[order]), "their weights differ", "Give both the same weights=.")
    units = [np.arange(study.n) if study.clusters is None else study.clusters for study in (first, second)]
    check(
        pd.factorize(units[0])[0] != pd.factorize(units[1][order])[0],
        "their clusters differ",
        "Give both the same cluster=.",
    )
    rename = f"{ON_THE_SAME} Different covariates need different names."
    for name in (name for name in benefit.adjusted if name in harm.adjusted):
        if benefit.has_column(name) and harm.has_column(name):
            check(differing(benefit.column(name), harm.column(name, order)), f"{name!r} differs", rename)
    places = {name: j for j, name in enumerate(second.covariate_names)}
    for j, name in enumerate(first.covariate_names):
        if name in places:
            check(
                differing(first.covariates[:, j], second.covariates[order, places[name]]), f"{name!r} differs", rename
            )
    if first.propensity.kind == second.propensity.kind == "known":
        is_same = np.isclose(first.propensity.columns, second.propensity.columns[order]).all(axis=1)
        check(~is_same, "their known propensities differ", "Give both the same propensity=.")


def differing(first: Any, second: Any) -> Array:
    """Of two columns. A number may have been read as a factor's level in one of them."""
    first, second = np.asarray(first), np.asarray(second)
    if first.dtype.kind == second.dtype.kind == "f":
        return ~np.isclose(first, second, atol=0, equal_nan=True)
    return (pd.Series(first).map(spelling) != pd.Series(second).map(spelling)).to_numpy() & ~(
        pd.isna(first) & pd.isna(second)
    )
