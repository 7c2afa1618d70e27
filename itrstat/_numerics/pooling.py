"""The gate for whatever a saved rule or a report keeps of the patients: each figure pools at least POOL of them."""

import numpy as np

from itrstat._base.types import Array
from itrstat._numerics.tolerances import ROUNDING

POOL = 10  # patients in any figure that is saved: a usual least cell size in disclosure control
FEW = 2  # who differ from the rest of a pool, so that its mean would give their values away
MOST_CELLS = 250  # of a table of shares, which then meets a budget to within 0.4% of the patients
TRIED_CUTS = 8 * MOST_CELLS  # so that a cell is at most an eighth larger than it need be
REACHES = np.array([0, 0.4, 0.8, 1.2, 1.6, 2])  # of the gap between the last two pools


def pooled_means(pools: Array) -> Array:
    """Each column's mean; or its median, where the rows all tie but for a few. Ties give their value exactly."""
    middle = np.partition(pools, (len(pools) - 1) // 2, axis=0)[(len(pools) - 1) // 2]
    apart = pools - middle
    differing = (np.abs(apart) > ROUNDING * np.abs(pools).max(axis=0)).sum(axis=0)
    return np.where(differing > FEW, middle + apart.mean(axis=0), middle)


def pooled_mean(values: Array) -> float:
    """Of one column, but for its missing values. For fewer than POOL it is 1, at which most transforms are finite."""
    known = values[~np.isnan(values)]
    if len(known) < POOL:
        return 1.0
    return float(np.median(known) if rests_on_few(known) and len(known) >= 2 * POOL else pooled_means(known))


def rests_on_few(x: Array) -> Array:
    """For each column: whether under POOL rows differ from the rest, so that a mean would tell of just those.

    A 0/1 column gives only a count.
    """
    differing = (x != np.quantile(x, 0.5, axis=0, method="lower")).sum(axis=0)
    return (differing < POOL) & ~((x == 0) | (x == 1)).all(axis=0)


def rounded_span(values: Array) -> float:
    """The widest range of any column, rounded up to a power of two so that it gives no patient's value away."""
    span = np.ptp(values, axis=0).max()
    return float(2 ** np.ceil(np.log2(span))) if span else 0.0


def pool_starts(n: int, most: int) -> Array:
    """Where each of at most so many equal pools of n ordered rows starts. No row is in two."""
    count = max(1, min(most, n // POOL))
    return np.arange(count, dtype=np.int64) * n // count


def pooled_cuts(ordered: Array) -> Array:
    """Rising cuts, each a pooled quantile, with POOL values or more between any two and beyond the outermost.

    A cut lies just above its quantile, so that values which tie but for rounding all fall below it.
    """
    n = len(ordered)
    if n < 2 * POOL:
        return np.empty(0)
    tried = pooled_quantiles(ordered, np.linspace(0, 1, min(n, TRIED_CUTS))[-2:0:-1])
    tried = np.minimum.accumulate(tried) + ROUNDING * np.abs(ordered).max()
    above, size = n - np.searchsorted(ordered, tried, side="right"), max(POOL, n // MOST_CELLS)
    chosen, passed = [], 0
    while (k := np.searchsorted(above, passed + size)) < len(tried) and above[k] <= n - POOL:
        chosen.append(k)
        passed = above[k]
    return tried[chosen][::-1]


def pooled_quantiles(ordered: Array, shares: Array) -> Array:
    """Means of the POOL values around each quantile.

    At the ends they reach on in coarse steps, by the gap to the next pool, but not past the last value.
    """
    n, size = len(ordered), max(1, min(POOL, len(ordered) // 2))
    first = np.clip(np.rint(shares * (n - 1)).astype(np.intp) - size // 2, 0, n - size)
    found = pooled_means(ordered[first + np.arange(size)[:, None]])
    for share, outward in ((0, ordered[::-1]), (1, ordered)):
        if outward[-1] != outward[-size]:
            last = pooled_means(outward[-size:])
            steps = REACHES * (last - pooled_means(outward[-2 * size : -size]))
            found[shares == share] = last + steps[np.abs(steps) <= abs(outward[-1] - last)][-1]
    return found


def pooled_histogram(values: Array, weights: Array, ends: tuple[float, float], bins: int) -> Array:
    """Shares in equal bins, where sparse neighbours are levelled until each run holds POOL patients."""
    values = np.clip(values, *ends)
    counts, shares = (
        np.histogram(values, bins, ends)[0],
        np.histogram(values, bins, ends, weights=weights)[0] / weights.sum(),
    )
    run, held = np.zeros(bins, dtype=np.intp), 0
    for j in range(1, bins):
        held += counts[j - 1]
        starts_anew = held >= POOL and counts[j:].sum() >= POOL
        run[j], held = run[j - 1] + starts_anew, 0 if starts_anew else held
    return (np.bincount(run, shares) / np.bincount(run))[run]


def outer_means(values: Array) -> tuple[float, float]:
    """Of the least POOL values, and of the greatest. Unlike `pooled_ends`, they do not reach on to the extremes."""
    parted = np.partition(values, [POOL - 1, len(values) - POOL])
    return float(pooled_means(parted[:POOL])), float(pooled_means(parted[-POOL:]))


def pooled_range(values: Array) -> float:
    low, high = outer_means(values)
    return high - low


def pooled_ends(values: Array) -> tuple[float, float]:
    low, high = pooled_quantiles(np.sort(values), np.array([0.0, 1.0]))
    return low, high


def most_tied(ordered: Array) -> int:
    """The size of the largest run of values that differ by rounding alone."""
    starts = np.flatnonzero(np.diff(ordered) > ROUNDING * np.abs(ordered).max(initial=0))
    return int(np.diff(np.r_[-1, starts, len(ordered) - 1]).max())
