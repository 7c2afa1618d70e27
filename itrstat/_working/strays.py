"""Keep a few rows from steering an estimator: wild values, tiny levels and heavy tails.

Only the rule is learned from what these give. Values and average effects use the data as they came.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg

from itrstat._base.errors import Note, OverlapWarning, listing
from itrstat._base.types import Array
from itrstat._numerics.threads import blocks, in_threads, some_rows
from itrstat._numerics.whitening import Whitening
from itrstat._working.study import Study

MOST_STRAYS = 9  # more than these are a tail or a group, and part of the mean
STRAY_DISTANCE = 10.0  # root mean squares of the other rows, from the median
LEAST_IN_ARM = 5  # rows of a level, for it to enter the score
TRIMMED_SHARE, LEAST_GAIN = 0.15, 1.25  # of symmetric heavy tails, and the fall in variance that justifies it
SKEW_Z = 2.5
HELD_WITHIN = 3.0  # standard deviations


def most_strays(n: int) -> int:
    return min(MOST_STRAYS, n // 20)


def may_hold_strays(reach: Any, scale: Any, n: int) -> Any:
    """A quick bound, from the standard deviation and the largest distance from the mean."""
    return ((reach + scale) / STRAY_DISTANCE) ** 2 + 1.2 * reach**2 * most_strays(n) / n >= 0.9 * scale**2


def pulled_in(values: Array) -> Array:
    """Move each stray to the most extreme of the other rows. Without strays, return the same array."""
    most, centred = most_strays(len(values)), values - values.sum() / len(values)
    if not most or not may_hold_strays(np.abs(centred).max(), np.sqrt(centred @ centred / len(values)), len(values)):
        return values
    middle = np.median(values)
    squares = np.partition((values - middle) ** 2, -most - 1)
    top, bulk = np.sort(squares[-most - 1 :]), squares[: -most - 1]
    if np.count_nonzero(bulk) < 4 * most:  # rare events are the data, not strays
        return values
    others = (bulk.sum() + np.cumsum(top[:-1])) / (len(bulk) + np.arange(1, most + 1))
    if not (stray := top[1:] > STRAY_DISTANCE**2 * others).any():
        return values
    rest = values[(values - middle) ** 2 < top[1:][stray][0]]
    return np.clip(values, rest.min(), rest.max())


def pulled_covariates(study: Study) -> Array:
    pulled = x = study.covariates
    whitening = study.whitened(x)[0]
    reach = np.max(
        list(in_threads(lambda rows: np.abs(x[rows] - whitening.centre).max(axis=0), blocks(len(x)), len(x))), axis=0
    )
    for j in np.flatnonzero(may_hold_strays(reach, whitening.scale, len(x))):
        if (column := pulled_in(given := np.ascontiguousarray(x[:, j]))) is not given:
            pulled = x.copy() if pulled is x else pulled
            pulled[:, j] = column
    return pulled


def thin_columns(x: Array, arm: Array, least: int) -> Array:
    """Columns whose removal leaves no combination that fewer than `least` of the arm's rows decide."""
    head = np.sort(x[np.flatnonzero(arm)[: 4 * least]], axis=0)
    suspects = np.flatnonzero((head[1:] == head[:-1]).sum(axis=0) >= len(head) - max(least, 2))
    if not len(suspects):
        return suspects
    x = x[:, suspects][arm]
    thin = (x != np.median(head[:, suspects], axis=0)).sum(axis=0) < least
    # A factor's reference level has no column. If it is tiny, its rows have high leverage on the other levels'.
    rest = np.flatnonzero(~thin)
    if 2 <= len(rest) <= len(x) / 4:
        whitening = Whitening.of(x[:, rest], np.ones(len(x)))
        z = whitening.apply(x[:, rest])
        usual = (1 + np.einsum("ij,ij->i", z, z)) * max(least - 1, 0.5) < len(x) * (1 - 1e-9)
        if usual.mean() > 0.75:
            values, vectors = np.linalg.eigh(np.atleast_2d(np.cov(z[usual].T)))
            lost = (whitening.forward * whitening.scale[:, None]) @ vectors[:, values < 1e-9]
            if lost.size:
                thin[rest[linalg.qr(lost.T, pivoting=True)[2][: lost.shape[1]]]] = True
    return suspects[thin]


def without_strays(study: Study, anchor: int | None) -> Study:
    """Pull in wild values, and make constant each column of the index that too few rows of an arm vary."""
    covariates = pulled_covariates(study)
    x = study.x if covariates is study.covariates else covariates[:, : study.x.shape[1]]
    thinned = x
    for arm in (study.a == 0, study.a == 1):
        least = max(1, min(LEAST_IN_ARM, int(arm.sum()) // 20))
        if thin := [j for j in thin_columns(thinned, arm, least) if j != anchor]:
            thinned = thinned.copy()
            thinned[:, thin] = np.median(x[:, thin], axis=0)
    if thinned is not x and np.ptp(thinned, axis=0).any():
        x = thinned
    y = study.y if study.has_two_outcomes else pulled_in(study.y)
    unchanged = x is study.x and y is study.y
    return study if unchanged else replace(study, x=np.ascontiguousarray(x), covariates=covariates, y=y)


def steadied(noise: Array, spread: Array, study: Study) -> Array:
    """Residuals with their strays pulled in, and Huber's one-step version of them if their tails are heavy and even.

    Uneven tails are left whole, because trimming them would move the mean. `spread` is each row's scale.
    """
    if study.has_two_outcomes:
        return noise
    given = noise / spread
    standard = pulled_in(given)
    sizes = np.sort(np.abs(standard[some_rows(len(standard), 20_000)]))
    limit = sizes[round((1 - TRIMMED_SHARE) * (len(sizes) - 1))]
    trimmed = np.minimum(sizes, limit) / (1 - TRIMMED_SHARE)
    is_heavy = sizes @ sizes > LEAST_GAIN * (trimmed @ trimmed)
    if is_heavy and all(is_even(standard[study.a == arm]) for arm in (0, 1)):
        return spread * np.clip(standard, -limit, limit) / (1 - TRIMMED_SHARE)
    return noise if standard is given else np.where(standard == given, noise, spread * standard)


def is_even(values: Array) -> bool:
    """Whether the two tails cannot be told apart, by their counts at three depths or by their sums."""
    centred = values - np.median(values)
    for limit in np.quantile(np.abs(centred), [0.7, 0.85, 0.96]):
        beyond = centred - np.clip(centred, -limit, limit)
        if any(part.sum() ** 2 > SKEW_Z**2 * (part @ part) for part in (np.sign(beyond), beyond)):
            return False
    return True


def report_strays(given: Study, tamed: Study, notes: list[Note]) -> tuple[str, ...]:
    """Say what was done, and warn of a column that does not vary within an arm."""
    remarks = []
    if tamed.x is not given.x:
        names, left_out = np.array(given.names), (np.ptp(tamed.x, axis=0) == 0) & (np.ptp(given.x, axis=0) > 0)
        if (pulled := (tamed.x != given.x).any(axis=0) & ~left_out).any():
            remarks.append(f"Far-out values of {listing(names[pulled])} were pulled in to learn the rule.")
        if left_out.any():
            remarks.append(f"Left out of the rule, as too few rows of an arm vary in it: {listing(names[left_out])}.")
        flat = np.any([np.ptp(given.x[given.a == arm], axis=0) == 0 for arm in (0, 1)], axis=0)
        if (flat & left_out).any():
            notes.append(one_arm_note(names[flat & left_out]))
    if moved := int((tamed.y != given.y).sum()):
        what = "The outcome's heavy tails were" if moved > MOST_STRAYS else f"Far-out outcomes ({moved}) were"
        remarks.append(f"{what} pulled in to learn the rule. Values use the outcomes as they are.")
    return tuple(remarks)


def one_arm_note(names: Array) -> Note:
    message = (
        f"{listing(names)} does not vary within one arm, so its part in the effect cannot be estimated, "
        "and its coefficient means nothing. Merge rare levels, or remove it."
    )
    return Note(OverlapWarning, message)


def held_standard(study: Study, columns: Array) -> Array:
    """Standardised columns, held within a few standard deviations so that no row has much leverage."""
    whitening = study.whitened(columns)[0]
    return np.clip((columns - whitening.centre) / whitening.scale, -HELD_WITHIN, HELD_WITHIN)
