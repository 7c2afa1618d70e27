"""Checks on the finished arrays, made before anything is fitted."""

import numpy as np

from itrstat._base.errors import InputError, listing
from itrstat._base.types import Array
from itrstat._input import limits
from itrstat._input.treatment import Labelled
from itrstat._input.width import check_column_count
from itrstat._working.links import link_of
from itrstat._working.study import Settings, Study

COLLINEAR = 1e-10  # the share of a column's variance that the others may leave unexplained


def check_row_count(n: int, columns: int, dropped: str = "", tailors: bool = True) -> None:
    """A stage of a regime that `tailors` nothing needs only the rows for each arm's mean."""
    least = max(limits.MIN_ROWS if tailors else 0, limits.MIN_ROWS_PER_COLUMN * columns)
    if n < least:
        reason = f" for {columns} columns of covariates" if least > limits.MIN_ROWS else ""
        raise InputError(
            f"There are {n:,} usable rows, and the minimum{reason} is {least:,}. {dropped}"
            "Use more rows or fewer covariates."
        )


def check_columns(study: Study, matrix: Array, names: tuple[str, ...], role: str) -> None:
    """Refuse constant and collinear columns by name."""
    check_column_count(len(names))
    check_row_count(len(matrix), len(names), tailors=bool(study.names))
    if not names:
        return
    whitening = study.whitened(matrix)[0]
    spread = np.sqrt((whitening.backward**2).sum(axis=0))
    flat = (spread <= 1e-14 * np.abs(whitening.centre)) | (spread < 0.5 * whitening.scale)
    if flat.any():
        raise InputError(
            f"In the {role}, {listing(np.array(names)[flat])} is constant in the rows in use. Remove it; "
            "an intercept is always included."
        )
    standard = whitening.backward / whitening.scale
    values, vectors = np.linalg.eigh(standard.T @ standard)
    if (null := values < COLLINEAR).any():
        involved = np.array(names)[np.abs(vectors[:, null]).max(axis=1) > 1e-3]
        raise InputError(f"In the {role}, {listing(involved)} are collinear: one follows from the others. Remove one.")


def check_study(study: Study, arms: Labelled, outcome: str) -> None:
    check_columns(study, study.x, study.names, "index")
    if study.covariates is not study.x:
        check_columns(study, study.covariates, study.covariate_names, "index and confounders")
    for role, model in (("propensity", study.propensity), ("baseline", study.baseline)):
        if model.kind == "linear" and model.columns is not study.covariates:
            check_columns(study, model.columns, model.names, role)
    for arm, label in enumerate(arms.every):
        inside = study.a == arm
        own_terms = len(study.baseline.names) if arm == 0 and study.baseline.kind == "linear" else 0
        least = max(limits.MIN_PER_ARM, len(study.names) + 2, own_terms + 2)
        if inside.sum() < least:
            raise InputError(
                f"The arm {label!r} of {arms.name!r} has {inside.sum():,} usable rows, and the minimum is {least}. "
                "Use more rows or fewer covariates."
            )
        if study.clusters is not None:
            count = len(np.unique(study.clusters[inside]))
            if study.units < limits.MIN_CLUSTERS or count < limits.MIN_CLUSTERS_PER_ARM:
                raise InputError(
                    f"There are {study.units} clusters, {count} of them with the arm {label!r}. The minimum is "
                    f"{limits.MIN_CLUSTERS}, and {limits.MIN_CLUSTERS_PER_ARM} in each arm. With so few, make the "
                    "cluster a covariate."
                )
    if study.propensity.kind == "parametric" and len(arms.every) > 2:
        raise InputError(
            'A parametric propensity gives one probability, so it cannot describe several arms. Use "~ formula".'
        )
    if np.ptp(study.y) == 0:
        raise InputError(f"The outcome {outcome!r} is constant, so there is no effect to learn. Check that column.")


def check_scale(study: Study, settings: Settings, outcome: str) -> None:
    if settings.scale != "relative":
        return
    if not settings.averages:
        raise InputError(
            'scale="relative" is part of the averaging of simple models, which method="paper" and shrink=False do '
            "without. Leave out one or the other."
        )
    if not link_of(study, settings.scale).ratio:
        raise InputError(
            f'scale="relative" is for a 0/1 or censored outcome, but {outcome!r} takes more than two values. '
            "Leave it out, or for a ratio of numbers take the outcome's logarithm."
        )
