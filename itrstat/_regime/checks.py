"""Refuse a table, or a list of stages, that cannot mean a study of several decisions."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from itrstat._base.errors import InputError, ItrstatError, listing
from itrstat._base.types import Array
from itrstat._input.formula import TOKEN
from itrstat._input.repeats import LEAST_REPEATS, PATIENT_ID
from itrstat._input.table import Table, absent, row_list
from itrstat._regime.stage import Stage

RESHAPE = (
    "fit_stages takes one row for each patient, with each stage's arm and covariates in columns of their own. "
    "Reshape the table from long to wide, as pandas' pivot and R's reshape do."
)
LEAST_MATCHING = 10  # rows on each side, for an exact match between two columns to be no accident
STRAY_ARMS = 0.05  # of those with an outcome: more missing arms than this are a design, and not lost records


@contextmanager
def at_stage(name: str) -> Iterator[None]:
    """Say where an error arose."""
    try:
        yield
    except ItrstatError as error:
        raise type(error)(f"At the stage {name}: {error}") from None


def check_call(outcome: Any, stages: Any, options: Mapping[str, Any]) -> None:
    if (
        any(options.get(name) is not None for name in ("event", "horizon", "competing"))
        or options.get("target", "mean") != "mean"
    ):
        raise InputError(
            "fit_stages does not take a censored time. An event between two stages decides who reaches the later "
            "one, and backward induction here does not model that. Use a number or a 0/1 outcome at a fixed time "
            "after the last decision, and leave it missing for those who were lost."
        )
    if not isinstance(outcome, str):
        raise InputError("outcome must name a column. Add it to the table.")
    if not isinstance(stages, list | tuple) or not stages or not all(isinstance(stage, Stage) for stage in stages):
        raise InputError('stages must be a list in the order of time, as in [Stage("~ age", treatment="a1"), ...].')


def check_one_row_each(table: Table, stages: Sequence[Stage], cluster: Any) -> None:
    treatments = [stage.treatment for stage in stages]
    for name in table.names:
        if (
            PATIENT_ID.fullmatch(name)
            and table.names.count(name) == 1
            and not (isinstance(cluster, str) and name == cluster)
        ):
            ids = pd.Series(table.raw(name)).dropna().astype(str)
            if (repeats := ids.duplicated()).any() and ids.value_counts().max() < len(ids) / LEAST_REPEATS:
                raise InputError(
                    f"{name!r} repeats in {repeats.sum():,} of {table.n:,} rows, so a patient has several rows. "
                    f"{RESHAPE} If {name!r} does not name the patient, rename it."
                )
    if twice := {name for name in treatments if treatments.count(name) > 1}:
        raise InputError(f"Several stages have the treatment {listing(twice)}. {RESHAPE}")
    for name in treatments:
        if name not in table.names:
            raise InputError(f"{absent(name, table.names)} If a patient has several rows: {RESHAPE}")


def check_formulas(stage: Stage, sides: Sequence[str], covariates: Collection[str], later: Collection[str]) -> None:
    """`later` holds the outcome, this stage's treatment and those after it."""
    if any(token["dot"] for side in sides for token in TOKEN.finditer(side)):
        raise InputError("A dot would take in columns that are not known by then. Name the covariates.")
    if clash := [name for name in covariates if name in later]:
        raise InputError(
            f"{listing(clash)} is the outcome, or this or a later stage's treatment, so it is not known when "
            f"{stage.treatment!r} is decided. Remove it from that stage, and check the order of the stages."
        )


def check_arms_were_due(stage: Stage, eligible: Array, arm: Array, index: pd.Index) -> None:
    if (faulty := (eligible == 0) & (arm >= 0)).any():
        raise InputError(
            f"{stage.treatment!r} holds an arm in {row_list(faulty, index)}, but by eligible={stage.eligible!r} those "
            "patients did not face that decision. Make their arm missing, since a patient who was not eligible is "
            "not an untreated one; or correct who is eligible."
        )
    if not (arm >= 0).any():
        raise InputError(f"{stage.treatment!r} is missing in every row. Remove that stage, or check the column.")


def check_eligibility_is_declared(stage: Stage, arm: Array, finished: Array) -> None:
    count = int((finished & (arm < 0)).sum())
    if stage.eligible is None and count > max(LEAST_MATCHING, STRAY_ARMS * finished.sum()):
        raise InputError(
            f"{count:,} patients have an outcome but no {stage.treatment!r}, so it seems that only some faced that "
            "decision. Say who did with eligible=, as a column or a condition. If all did, and those arms were not "
            "recorded, give a column of ones."
        )


def check_known_in_time(
    table: Table, stage: Stage, covariates: Sequence[str], faced: Array, later: Stage, eligible: Array, arm: Array
) -> None:
    """Refuse a covariate that exists only for those who faced a `later` stage, or that spells out an arm of it."""
    spared, treated = faced & (eligible == 0), faced & (arm >= 0)
    for name in (name for name in covariates if f"I({name})" not in stage.formula):
        codes = pd.factorize(table[name])[0]
        has_value, cause = codes >= 0, ""
        if spared.sum() >= LEAST_MATCHING and not has_value[spared].any() and has_value[treated].any():
            cause = f"is recorded only for the patients who faced {later.treatment!r}"
        elif marks_an_arm(codes[treated], arm[treated]):
            cause = f"tells each patient's arm of {later.treatment!r}"
        elif name == later.eligible and marks_an_arm(codes[faced], 1 * treated[faced]):
            cause = f"tells who faced {later.treatment!r}"
        if cause:
            raise InputError(
                f"{name!r} {cause}, so that later stage defines it, and it is not known when {stage.treatment!r} is "
                f"decided. Remove it from the earlier stage. If it was known by then, write I({name}) in that formula."
            )


def marks_an_arm(codes: Array, arm: Array) -> bool:
    """Whether all of one arm, and nobody else, share one value. That holds of a dose, a flag or a product."""
    for one in np.unique(arm):
        inside = arm == one
        is_large = min(inside.sum(), (~inside).sum()) >= LEAST_MATCHING
        if is_large and np.array_equal(codes == codes[inside.argmax()], inside):
            return True
    return False
