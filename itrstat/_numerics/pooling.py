"""Order statistics that pool many patients, for whatever a saved rule keeps."""

import numpy as np

from itrstat._base.types import Array

POOL = 10  # patients in any figure that is saved: a usual least cell size in disclosure control
REACHES = np.array([0, 0.4, 0.8, 1.2, 1.6, 2])  # of the gap between the last two pools


def pooled_quantiles(ordered: Array, shares: Array) -> Array:
    """Means of the POOL values around each quantile.

    At the ends they reach on in coarse steps, by the gap to the next pool, but not past the last value.
    """
    n, size = len(ordered), max(1, min(POOL, len(ordered) // 2))
    first = np.clip(np.rint(shares * (n - 1)).astype(np.intp) - size // 2, 0, n - size)
    windows = ordered[first[:, None] + np.arange(size)]
    found = windows[:, 0] + (windows - windows[:, :1]).mean(axis=1)  # exact where they tie
    for share, outward in ((0, ordered[::-1]), (1, ordered)):
        if outward[-1] != outward[-size]:
            last = outward[-size:].mean()
            steps = REACHES * (last - outward[-2 * size : -size].mean())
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


def pooled_range(values: Array) -> float:
    """From the mean of the least POOL values to that of the greatest."""
    parted = np.partition(values, [POOL - 1, len(values) - POOL])
    return float(parted[-POOL:].mean() - parted[:POOL].mean())


def pooled_ends(values: Array) -> tuple[float, float]:
    low, high = pooled_quantiles(np.sort(values), np.array([0.0, 1.0]))
    return low, high
