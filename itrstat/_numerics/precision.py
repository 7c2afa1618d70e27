"""Recover the decimal that was typed from a number that has been stored in single precision.

Stata stores 1.2 as 1.2000000477 by default, which is above a cut-off of 1.2. Readers of its files widen that to double
precision, so the type does not tell. The value does: its last 29 bits are zero.
"""

import numpy as np

from itrstat._base.types import Array
from itrstat._numerics.threads import BLOCK_ROWS, blocks

UNUSED_BITS = np.uint64(2**29 - 1)  # of a double that holds a single
SLACK = np.uint64(64)  # in its last place, since a text file keeps only 15 digits of it
TYPED_DIGITS = (6, 7)  # single precision keeps any decimal of six significant digits, and most of seven


def as_typed(values: Array) -> Array:
    """Mend a contiguous float64 array in place, and return it. Each value is treated alone, whatever the others are."""
    flat = values.reshape(-1)
    for block in (flat[part] for part in blocks(len(flat), 8 * BLOCK_ROWS)):
        is_single = ((block.view(np.uint64) + SLACK) & UNUSED_BITS) < SLACK + SLACK
        if is_single.any() and len(places := np.flatnonzero(is_single & (block != np.rint(block)))):
            block[places] = shortest_decimals(block[places])
    return values


def shortest_decimals(values: Array) -> Array:
    """The decimal of few digits that single precision would store as each value; or else the value itself."""
    with np.errstate(all="ignore"):
        found, single, magnitude = values, values.astype(np.float32), np.floor(np.log10(np.abs(values)))
        for digits in reversed(TYPED_DIGITS):
            scale = 10.0 ** (digits - 1 - magnitude)
            decimal = np.rint(values * scale) / scale
            found = np.where((decimal.astype(np.float32) == single) & (single != 0), decimal, found)
    return found


def typed_number(value: float) -> float:
    return value if value.is_integer() else float(as_typed(np.array([value]))[0])
