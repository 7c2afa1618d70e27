"""Checks on the finished arrays, made before anything is fitted."""

import numpy as np

from itrstat._base.errors import InputError, listing
from itrstat._base.types import Array
from itrstat._input import limits
from itrstat._input.treatment import Labelled
from itrstat._input.width import check_column_count
from itrstat._working.study import Settings, Study

CONSTANT = 1e-14  # of its mean, within which a column varies by rounding alone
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


def check_columns(study: Study, matrix: Array, names: tuple[str, ...], role: str, selects: bool = False) -> None:
    """Refuse constant columns by name; and collinear ones, unless a model `selects` among them."""
    check_column_count(len(names))
    check_row_count(len(matrix), 1 if selects else len(names), tailors=bool(study.names))
    if not names:
        return
    if len(names) > limits.MAX_UNSELECTED and not selects:
        raise InputError(
            f"The {role} has {len(names):,} columns, and the limit is {limits.MAX_UNSELECTED}. Name fewer, or leave "
            "it to the default, which selects among them."
        )
    spread = study.standardised(matrix)
    if (flat := spread.reach <= CONSTANT * np.abs(spread.centre)).any():
        raise InputError(
            f"In the {role}, {listing(np.array(names)[flat])} is constant in the rows in use. Remove it; "
            "an intercept is always included."
        )
    if selects:
        return
    whitening = study.whitened(matrix)[0]
    standard = whitening.backward / whitening.scale
    values, vectors = np.linalg.eigh(standard.T @ standard)
    if (null := values < COLLINEAR).any():
        involved = np.array(names)[np.abs(vectors[:, null]).max(axis=1) > 1e-3]
        raise InputError(f"In the {role}, {listing(involved)} are collinear: one follows from the others. Remove one.")


def check_study(study: Study, settings: Settings, arms: Labelled, outcome: str) -> None:
    if study.is_wide:
        check_selects(study, settings, len(arms.every))
    check_columns(study, study.x, study.names, "index", study.is_wide)
    if study.covariates is not study.x:
        check_columns(study, study.covariates, study.covariate_names, "index and confounders", study.is_wide)
    for role, model in (("propensity", study.propensity), ("baseline", study.baseline)):
        if model.kind == "linear" and (
            model.columns is not study.covariates or (study.is_wide and not model.is_default)
        ):
            check_columns(study, model.columns, model.names, role)
    for arm, label in enumerate(arms.every):
        inside = study.a == arm
        own_terms = len(study.baseline.names) if arm == 0 and study.baseline.kind == "linear" else 0
        least = max(limits.MIN_PER_ARM, own_terms + 2)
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


def check_selects(study: Study, settings: Settings, arms: int) -> None:
    """Refuse the options that ask for an index in all the columns, where those are too many for one."""
    asked = {
        'method="paper"': settings.method == "paper",
        "shrink=False": not settings.shrink,
        "shared_index=True": settings.shared_index,
        'scale="absolute"': settings.scale == "absolute" and arms == 2,
        **{f"{name}=": getattr(settings, name) is not None for name in ("anchor", "bandwidth", "start")},
    }
    if option := next(filter(asked.get, asked), None):
        raise InputError(
            f"{option} asks for one index in all the covariates, and {len(study.covariate_names):,} columns are too "
            f"many for that. It takes at most {limits.MAX_UNSELECTED}, with {limits.MIN_ROWS_PER_COLUMN} rows for "
            "each, and more rows than columns in each arm. Use fewer covariates, or leave that option out."
        )


def check_scale(study: Study, settings: Settings, outcome: str) -> None:
    if settings.scale != "relative":
        return
    if not settings.averages:
        raise InputError(
            'scale="relative" is part of the sum of terms, which method="paper" and shrink=False do '
            "without. Leave out one or the other."
        )
    if not study.outcome.as_modelled(settings.scale).ratio:
        raise InputError(
            f'scale="relative" is for a 0/1, censored, count or ordinal outcome, but {outcome!r} is a number. '
            "Leave it out, name its family=, or for a ratio of numbers take the outcome's logarithm."
        )
