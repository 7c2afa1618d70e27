"""Keep a few rows from steering an estimator: outliers, tiny levels and heavy tails.

Only the rule is learned from what these give. Values and average effects use the data as they came.
The part `outliers` of the benchmarks checks this module's constants.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg

from itrstat._base.errors import Note, OverlapWarning, listing
from itrstat._base.types import Array
from itrstat._numerics.pooling import POOL
from itrstat._numerics.rows import paired_dots
from itrstat._numerics.spline import QUANTILE_ROWS
from itrstat._numerics.threads import some_rows
from itrstat._numerics.tolerances import ROUNDING
from itrstat._numerics.whitening import Whitening
from itrstat._working.study import Study

MOST_OUTLIERS = 9  # more than these are a tail or a group, and part of the mean
ROWS_PER_EXCEPTION = 20  # in a small study, no more than one row in so many is treated as an exception
OUTLIER_DISTANCE = 10.0  # root mean squares of the other rows, from the median: beyond the reach of ordinary skew
# Slack in the quick bound, for the distance from the median to the mean, and for the rows that the full check omits.
OUTLIERS_SLACK, VARIANCE_SLACK = 1.2, 0.9
MEDIAN_ROWS = 200_000  # which place a median to a few thousandths of the spread
BULK_PER_OUTLIER = 4  # rows off the median for each possible outlier; with fewer, rare events are the data
LEAST_IN_ARM = 5  # rows of a level, for it to enter the index: fewer cannot tell its effect from their own noise
HEAD_MULTIPLE = 4  # of that many rows are looked at first, since a column that varies among them is not thin
ROWS_PER_LEVEL = 4  # with fewer for each column, every row has high leverage, and that marks out no level
LEAST_USUAL = 0.75  # the share of rows with ordinary leverage that makes the others exceptions
# Huber's 95% efficient limit, 1.345 standard deviations, clips 18% of normal noise; this is a little less.
TRIMMED_SHARE = 0.15
LEAST_GAIN = 1.25  # the fall in variance that justifies clipping; for normal noise the ratio is about 1
SKEW_DEPTHS = (0.7, 0.85, 0.96)  # quantiles of the residuals' size, about that of the clipping
SKEW_Z = 2.5  # a 1% test, since each arm takes six of them
CLIPPED_AT = 3.0  # standard deviations: 0.3% of a normal covariate lies beyond


def most_outliers(n: int) -> int:
    return min(MOST_OUTLIERS, n // ROWS_PER_EXCEPTION)


def may_hold_outliers(reach: Any, scale: Any, n: int) -> Any:
    """A quick bound, from the standard deviation `scale` and the largest distance from the mean, `reach`.

    If there is an outlier, the other rows' mean square is at most {(reach + scale) / OUTLIER_DISTANCE}^2, and the
    outliers add at most reach^2 each. Those two must then make up the whole variance.
    """
    from_others = ((reach + scale) / OUTLIER_DISTANCE) ** 2
    return from_others + OUTLIERS_SLACK * reach**2 * most_outliers(n) / n >= VARIANCE_SLACK * scale**2


def winsorised(values: Array) -> Array:
    """Move each outlier to the most extreme of the other rows. Without outliers, return the same array.

    A value is an outlier if its squared distance from the median passes OUTLIER_DISTANCE^2 times the mean of
    all the smaller ones, or if a smaller one does. So two outliers cannot hide each other (Rosner 1983).
    """
    most, centred = most_outliers(len(values)), values - values.sum() / len(values)
    if not most or not may_hold_outliers(np.abs(centred).max(), np.sqrt(centred @ centred / len(values)), len(values)):
        return values
    ordered = np.sort(values[some_rows(len(values), MEDIAN_ROWS)])
    middle = (ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2
    squares = np.partition((values - middle) ** 2, -most - 1)
    top, bulk = np.sort(squares[-most - 1 :]), squares[: -most - 1]
    if np.count_nonzero(bulk) < BULK_PER_OUTLIER * most:
        return values
    others = (bulk.sum() + np.cumsum(top[:-1])) / (len(bulk) + np.arange(1, most + 1))
    # A value that more than `most` rows share is a group, as a rare level's 1 is.
    is_outlier = (top[1:] > OUTLIER_DISTANCE**2 * others) & (top[1:] > top[0])
    if not is_outlier.any():
        return values
    rest = values[(values - middle) ** 2 < top[1:][is_outlier][0]]
    return np.clip(values, rest.min(), rest.max())


def winsorised_outcome(study: Study) -> Array:
    return study.y if study.outcome.is_categorical else winsorised(study.y)


def winsorised_covariates(study: Study) -> Array:
    found = x = study.covariates
    whitening = study.standardised(x)
    for j in np.flatnonzero(may_hold_outliers(whitening.reach, whitening.scale, len(x))):
        given = np.ascontiguousarray(x[:, j])
        if (column := winsorised(given)) is not given:
            found = x.copy() if found is x else found
            found[:, j] = column
    return found


def thin_columns(x: Array, arm: Array, least: int) -> Array:
    """Columns whose removal leaves no combination that fewer than `least` of the arm's rows decide."""
    head = np.sort(x[np.flatnonzero(arm)[: HEAD_MULTIPLE * least]], axis=0)
    suspects = np.flatnonzero((head[1:] == head[:-1]).sum(axis=0) >= len(head) - max(least, 2))
    if not len(suspects):
        return suspects
    x = x[:, suspects][arm]
    thin = (x != (head[len(head) // 2, suspects] + head[(len(head) - 1) // 2, suspects]) / 2).sum(axis=0) < least
    rest = np.flatnonzero(~thin)
    if len(rest) >= 2:
        whitening = Whitening.of(x[:, rest], np.ones(len(x)))
        thin[rest[thin_combinations(whitening, whitening.apply(x[:, rest]), least)]] = True
    return suspects[thin]


def thin_combinations(whitening: Whitening, z: Array, least: int) -> Array:
    """A column from each combination that fewer than `least` rows vary, as a factor's rare reference level does.

    If k rows alone vary it, each has a leverage (1 + z'z) / n of about 1 / k or more.
    """
    usual = (1 + paired_dots(z, z)) * max(least - 1, 0.5) < len(z) * (1 - ROUNDING)
    if not z.size or z.shape[1] > len(z) / ROWS_PER_LEVEL or not LEAST_USUAL < usual.mean() < 1:
        return np.empty(0, np.intp)
    values, vectors = np.linalg.eigh(np.atleast_2d(np.cov(z[usual].T)))
    lost = (whitening.forward * whitening.scale[:, None]) @ vectors[:, values < ROUNDING]
    return linalg.qr(lost.T, pivoting=True)[2][: lost.shape[1]] if lost.size else np.empty(0, np.intp)


def revealing_columns(x: Array, whitening: Whitening, z: Array) -> list[int]:
    """Columns whose mean and spread would give away the values of a few patients. A 0/1 column gives only a count."""
    least = min(POOL, len(x) // ROWS_PER_LEVEL)
    found = {*thin_columns(x, np.ones(len(x), dtype=bool), least), *thin_combinations(whitening, z, least)}
    return sorted(j for j in found if np.ptp(x[:, j]) and not np.isin(x[:, j], (0, 1)).all())


def without_revealing_columns(study: Study, anchor: int | None) -> tuple[Study, tuple[str, ...]]:
    """The study with those columns of the index made constant, and a remark if there are any."""
    found = [j for j in revealing_columns(study.x, *study.whitened(study.x)) if j != anchor]
    if not 0 < len(found) < study.x.shape[1]:
        return study, ()
    x = study.x.copy()
    x[:, found] = 0.0
    names = listing(np.array(study.names)[found])
    return replace(study, x=x), (f"Left out of the rule, as under {POOL} patients vary in it: {names}.",)


def without_outliers(study: Study, anchor: int | None) -> Study:
    """Winsorise, and make constant each column of the index that too few rows of an arm vary."""
    covariates = winsorised_covariates(study)
    x = study.x
    if covariates is not study.covariates:
        x = np.where(np.ptp(x, axis=0) > 0, covariates[:, : x.shape[1]], x)
    thinned = x
    for arm in study.arm_masks():
        least = max(1, min(LEAST_IN_ARM, int(arm.sum()) // ROWS_PER_EXCEPTION))
        if thin := [j for j in thin_columns(thinned, arm, least) if j != anchor]:
            thinned = thinned.copy()
            thinned[:, thin] = 0.0
    if thinned is not x and np.ptp(thinned, axis=0).any():
        x = thinned
    y = winsorised_outcome(study)
    unchanged = x is study.x and y is study.y
    return study if unchanged else replace(study, x=np.ascontiguousarray(x), covariates=covariates, y=y)


def robust_residuals(noise: Array, spread: Array, study: Study) -> Array:
    """Winsorised residuals; or Huber's one-step version of them, if their tails are heavy and symmetric.

        spread * clip(noise / spread, -k, k) / P(|noise / spread| < k)        (Huber 1964; Bickel 1975)

    Uneven tails are left whole, because clipping them would move the mean. `spread` is each row's scale.
    """
    if study.outcome.is_categorical:
        return noise
    given = noise / spread
    standard = winsorised(given)
    sizes = np.sort(np.abs(standard[some_rows(len(standard), QUANTILE_ROWS)]))
    limit = sizes[round((1 - TRIMMED_SHARE) * (len(sizes) - 1))]
    trimmed = np.minimum(sizes, limit) / (1 - TRIMMED_SHARE)
    is_heavy = sizes @ sizes > LEAST_GAIN * (trimmed @ trimmed)
    if is_heavy and all(is_symmetric(standard[arm]) for arm in study.arm_masks()):
        return spread * np.clip(standard, -limit, limit) / (1 - TRIMMED_SHARE)
    return noise if standard is given else np.where(standard == given, noise, spread * standard)


def is_symmetric(values: Array) -> bool:
    """Whether the two tails cannot be told apart, by their counts at three depths or by their sums."""
    centred = values - np.median(values)
    for limit in np.quantile(np.abs(centred), SKEW_DEPTHS):
        beyond = centred - np.clip(centred, -limit, limit)
        if any(part.sum() ** 2 > SKEW_Z**2 * (part @ part) for part in (np.sign(beyond), beyond)):
            return False
    return True


def report_outliers(given: Study, used: Study, notes: list[Note]) -> tuple[str, ...]:
    """Say what was done, and warn of a column that does not vary within an arm."""
    remarks = []
    if used.x is not given.x:
        names, left_out = np.array(given.names), (np.ptp(used.x, axis=0) == 0) & (np.ptp(given.x, axis=0) > 0)
        if (changed := (used.x != given.x).any(axis=0) & ~left_out).any():
            remarks.append(f"Outliers of {listing(names[changed])} were winsorised to learn the rule.")
        if left_out.any():
            remarks.append(f"Left out of the rule, as too few rows of an arm vary in it: {listing(names[left_out])}.")
        flat = np.any([np.ptp(given.x[arm], axis=0) == 0 for arm in given.arm_masks()], axis=0)
        if (flat & left_out).any():
            notes.append(one_arm_note(names[flat & left_out]))
    if moved := int((used.y != given.y).sum()):
        what = "The outcome's heavy tails were" if moved > MOST_OUTLIERS else f"Outlying outcomes ({moved}) were"
        remarks.append(f"{what} winsorised to learn the rule. Values use the outcomes as they are.")
    return tuple(remarks)


def one_arm_note(names: Array) -> Note:
    message = (
        f"{listing(names)} does not vary within one arm, so its part in the effect cannot be estimated, "
        "and its coefficient means nothing. Merge rare levels, or remove it."
    )
    return Note(OverlapWarning, message)


def clipped_standard(study: Study, columns: Array) -> Array:
    """Standardised columns, clipped at a few standard deviations so that no row has much leverage."""
    whitening = study.standardised(columns)
    return np.clip((columns - whitening.centre) / whitening.scale, -CLIPPED_AT, CLIPPED_AT)
