"""Hold the curve's ends where the rows cannot vouch for them."""

import numpy as np

from itrstat._base.types import Array
from itrstat._estimators.index.curve import Curve, crossings
from itrstat._numerics.whitening import sorted_quantiles
from itrstat._working.study import Settings

# The part `efficient` of the benchmarks counts false roots, and tests/estimators/test_search.py the regret.
# The curve is free within so many standard deviations, beyond which a normal index has 6 rows in 100,000; or out
# to the tenth row from the end, the fewest that a saved figure may rest on.
SUPPORTED_SPAN, SUPPORTING_ROWS = 4.0, 10
# A root needs ROOT_Z standard errors, falling to none with TAIL_SHARE of the rows beyond it. That is a one-sided
# test at 2.5%, with Bonferroni's correction for the PROBES.
TAIL_SHARE, ROOT_Z, PROBES = 0.1, 2.8, 9
WAVY_ROOTS, BULK = 3, 0.92  # a curve with so many roots among that central share of rows may well cross again
QUARTERS = 4  # a tiny study keeps at least its central half free


def held_at_ends(curve: Curve, settings: Settings) -> Array:
    """The curve's values, flat beyond the last few rows that lie far out, and before any root that noise explains."""
    ordered, grid = curve.smoother.sorted, curve.grid
    last = min(SUPPORTING_ROWS, len(ordered) // QUARTERS) - 1
    ends = min(ordered[last], -SUPPORTED_SPAN), max(ordered[-1 - last], SUPPORTED_SPAN)
    values = np.interp(np.clip(grid, *ends), grid, curve.values)
    low, high = sorted_quantiles(ordered, np.array([1 - BULK, 1 + BULK]) / 2)
    if (np.abs(crossings(grid, settings.benefit(values))[0] - (low + high) / 2) < (high - low) / 2).sum() >= WAVY_ROOTS:
        return values
    for outwards in (np.arange(len(grid)), np.arange(len(grid))[::-1]):
        while len(flips := np.flatnonzero(np.diff(settings.benefit(values[outwards]) > 0))):
            inside, tail = outwards[flips[-1]], outwards[flips[-1] + 1 :]
            root = crossings(grid[[inside, tail[0]]], settings.benefit(values[[inside, tail[0]]]))[0][0]
            beyond = (curve.smoother.t - root) * (grid[tail[0]] - grid[inside]) > 0
            if beyond.mean() > TAIL_SHARE or is_supported(curve, settings, values, tail, beyond):
                break
            values[tail] = values[inside]
    return values


def is_supported(curve: Curve, settings: Settings, values: Array, tail: Array, beyond: Array) -> bool:
    """Whether the curve is clearly past the threshold somewhere in the tail, and the rows there lean the same way."""
    moments, edge = curve.moments, settings.sign * settings.cost
    side = np.sign(values[tail[-1]] - edge)
    if side * moments.residual(edge)[beyond].sum() <= 0:
        return False
    probes = np.sort(tail[np.linspace(0, len(tail) - 1, PROBES).astype(int)])
    needed = ROOT_Z * (1 - (beyond.mean() / TAIL_SHARE) ** 2)
    return bool((side * (values[probes] - edge) > needed * np.sqrt(curve.own_variance(curve.grid[probes]))).any())
