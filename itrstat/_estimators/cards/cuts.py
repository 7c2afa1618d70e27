"""The round cut-offs that a card may use."""

from dataclasses import dataclass, replace

import numpy as np

from itrstat._base.types import Array
from itrstat._numerics.pooling import POOL
from itrstat._numerics.threads import some_rows

# A cut is the roundest number in a window of so many steps, each with an equal share of the patients. The wide window
# gives cuts such as 60 and 65. The narrow one is for an edge that the data show to be sharp.
STEPS, WIDE, NARROW = 36, 4, 1
FEW_VALUES = 12  # with no more, or for a value that one patient in so many has, every gap has a cut
ROUND_DIGITS = (10, 5)  # times a power of ten, the steps that people find round
SORTED_ROWS = 20_000  # which place those windows closely enough


def roundest(low: float, high: float) -> float:
    """In [low, high), the multiple of the largest step among ..., 10, 5, 1, 0.5, ... that is nearest the middle."""
    power = int(np.ceil(np.log10(max(abs(low), abs(high)))))
    while True:
        for digit in ROUND_DIGITS:
            step = float(f"{digit}e{power - 1}")
            nearest = round((low + high) / 2 / step)
            for multiple in (nearest, nearest - 1, nearest + 1):
                if low <= (cut := float(f"{multiple * digit}e{power - 1}")) < high:
                    return cut
        if step < np.spacing(abs(low)):
            return low
        power -= 1


def round_cuts(column: Array, window: int = WIDE) -> Array:
    """Rising cuts, with POOL patients or more on each side. A common value gets one just below and one just above."""
    ordered = np.sort(column[some_rows(len(column), SORTED_ROWS)])
    values, counts = np.unique(ordered, return_counts=True)
    common = np.flatnonzero((counts * FEW_VALUES >= len(ordered)) | (len(values) <= FEW_VALUES))
    edges = np.searchsorted(values, ordered[np.linspace(POOL - 1, len(ordered) - POOL, STEPS + 1).astype(np.intp)])
    inside = np.pad(edges, window - 1, mode="edge")  # so that the windows narrow towards each end
    lows, highs = np.r_[inside[:-window], common - 1, common], np.r_[inside[window:], common, common + 1]
    windows = {(low, high) for low, high in zip(lows, highs, strict=True) if 0 <= low < high < len(values)}
    cuts = np.unique([roundest(float(values[low]), float(values[high])) for low, high in windows])
    below = np.searchsorted(ordered, cuts, side="right")
    return cuts[(np.minimum(below, len(ordered) - below) >= POOL) & (np.diff(below, prepend=0) > 0)]


@dataclass(frozen=True, eq=False)
class Binned:
    """Patients' covariates, as the count of each column's cuts that they pass."""

    cuts: list[Array]
    bins: Array  # [column, row]

    @classmethod
    def of(cls, x: Array, cuts: list[Array]) -> "Binned":
        bins = [np.searchsorted(own, column) for own, column in zip(cuts, x.T, strict=True)]
        return cls(cuts, np.array(bins, dtype=np.uint8).reshape(len(cuts), len(x)))

    @property
    def sizes(self) -> Array:
        return np.array([len(own) + 1 for own in self.cuts], dtype=np.intp)

    def take(self, rows: Array | slice) -> "Binned":
        return replace(self, bins=np.ascontiguousarray(self.bins[:, rows]))

    def sums(self, values: Array, groups: Array | int = 0, count: int = 1) -> Array:
        """[column, bin, group]: the total of the rows' values, where each row is in one of `count` groups."""
        most = self.sizes.max()
        cells = (most * np.arange(len(self.cuts))[:, None] + self.bins) * count + groups
        totals = np.bincount(cells.ravel(), np.tile(values, len(self.cuts)), len(self.cuts) * most * count)
        return totals.reshape(len(self.cuts), most, count)
