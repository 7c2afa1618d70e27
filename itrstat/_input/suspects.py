"""Data that can be fitted, but look wrong. Each check is meant to stay silent on clean data, however skewed."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from itrstat._base.errors import DataWarning, InputError, Note, listing
from itrstat._base.types import Array
from itrstat._input.table import row_list
from itrstat._numerics.threads import some_rows
from itrstat._working.outliers import MOST_OUTLIERS, most_outliers
from itrstat._working.study import Study

UNKNOWN_CODES = np.array(
    [sign * (10.0**digits - less) for digits in range(1, 9) for less in (1, 2, 3) for sign in (1, -1)]
)
TAIL_ROWS, LEAST_TAIL_SLOPE, FALSE_ALARM = 20, 0.15, 1e-4
SAMPLE_ROWS = 5000
REPRODUCED = 1e-4  # the share of the outcome's variance that is left: as little as rounding leaves


def far_value_notes(columns: Mapping[str, Array], rows: pd.Index) -> Iterator[Note]:
    for name, column in columns.items():
        sample = column[some_rows(len(column), SAMPLE_ROWS)]
        if len(sample) < len(column):  # the tails beyond the sample's are kept whole
            column = np.ascontiguousarray(column)
            sample = np.r_[sample, column[(column < np.nanmin(sample)) | (column > np.nanmax(sample))]]
        ordered = np.sort(sample)
        ordered = ordered[: np.searchsorted(ordered, np.nan)]
        high, low = first_far(ordered), -first_far(-ordered[::-1])
        if high < np.inf or low > -np.inf:
            far = (column >= high) | (column <= low)
            rest = f"{np.nanmin(column[~far]):.4g} to {np.nanmax(column[~far]):.4g}"
            remedy = "If that is a slip or a code for unknown, correct it or make it missing."
            values = ", ".join(f"{value:.10g}" for value in np.unique(column[far])[:5])
            message = f"{name!r} is {values} in {row_list(far, rows)}, far outside its other values, {rest}. {remedy}"
            yield Note(
                DataWarning, message, f"{name!r} is far outside its other values in {far.sum():,} of the rows. {remedy}"
            )


def first_far(ordered: Array) -> float:
    """The least of the values that lie far above the rest, or infinity."""
    n, top = len(ordered), ordered[-1]
    tied = n - int(np.searchsorted(ordered, top))
    if n < 2 * TAIL_ROWS or tied > 0.6 * n:
        return np.inf
    rest, is_code = ordered[: n - tied], top in UNKNOWN_CODES
    gap, span = top - rest[-1], rest[-1] - rest[0]
    if is_code and span > 0 and abs(top) > (8 if tied >= 3 else 50):
        # A negative code among values that are never negative needs no wide gap: this is its mirror image.
        is_negative_code = top > 0 >= rest[-1] and gap > 0.5 * top and span > (10 if top < 50 else 0)
        if is_negative_code or gap > (1.0 if abs(top) > 50 else 1.5) * span:
            return top
    # Past a gap far wider than the tail before it allows, were that tail a power law.
    most = max(tied if tied < n / 2 else 0, most_outliers(n))
    distance = ordered[: -most - TAIL_ROWS - 2 : -1] - rest[len(rest) // 2]
    if distance[0] < 3 * distance[most] or distance[-1] <= 0:
        return np.inf
    logs = np.log(distance)
    for count in range(most, 0, -1):
        slope = max(logs[count : count + TAIL_ROWS].mean() - logs[count + TAIL_ROWS], LEAST_TAIL_SLOPE)
        is_far = (1 + (logs[count - 1] - logs[count]) / (TAIL_ROWS * slope)) ** -TAIL_ROWS < FALSE_ALARM
        if is_far and (count <= MOST_OUTLIERS or len(np.unique(rest)) > 10):
            return ordered[-count]
    return np.inf


def check_outcome_is_not_reproduced(study: Study, outcome: str) -> None:
    """Enough columns reproduce anything, so in a wide study only the one most like the outcome is tried."""
    y, columns, names = study.outcome.recorded(study.y)[0], study.covariates, np.array(study.covariate_names)
    if study.is_wide:
        likest = [np.argmax(np.abs((y - y.mean()) @ columns) / columns.std(axis=0))]
        columns, names = columns[:, likest], names[likest]
    whitening, z = study.whitened(columns)
    centred = study.weights * (y - study.mean(y)) / np.sqrt(study.mean((y - study.mean(y)) ** 2))
    along = centred @ z / study.n
    if 1 - along @ along < REPRODUCED:
        pull = np.abs(whitening.forward @ along) * whitening.scale
        raise InputError(
            f"The covariates {listing(names[pull > 0.02 * pull.max()])} reproduce "
            f"{outcome!r}, so one of "
            "them was made from it, as a change from baseline is. Use only what was known before treatment."
        )
