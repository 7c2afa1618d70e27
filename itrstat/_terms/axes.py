"""Broken lines along an axis, which is any one number for each patient: a covariate, an index or the risk score."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from itrstat._base.types import Array
from itrstat._hats import segment_sums, segment_weights, sum_of_lines
from itrstat._numerics.pooling import POOL, pooled_means
from itrstat._numerics.spline import QUANTILE_ROWS, interpolated
from itrstat._numerics.threads import some_rows, stack_blocks, sum_blocks
from itrstat._numerics.tolerances import ROUNDING

KNOTS = 32  # at equal shares of the patients, so that a step rises over 3% of them
MOST_COLUMNS = 3  # in an axis whose positions are worked out as the rows are read


def pooled_knots(columns: Array) -> Array:
    """[column, knot], rising. Where values tie there are fewer knots, and the last is repeated.

    A knot is the mean of POOL neighbours, so none is a patient's own value. The pools lie evenly about the median, so
    changing a column's sign only mirrors its knots. The outermost reach on by a segment, to take in the extremes.
    """
    ordered = np.sort(columns[:, some_rows(columns.shape[1], QUANTILE_ROWS)], axis=1)
    n = ordered.shape[1]
    size = max(1, min(POOL, n // 2))
    count = 2 * max(1, min(KNOTS, n // size) // 2)
    lower = np.arange(count // 2) * (n - size) // (count - 1)
    starts = np.concatenate([lower, n - size - lower[::-1]])
    knots = pooled_means(ordered[:, starts + np.arange(size)[:, None]].swapaxes(0, 1))
    knots[:, 0], knots[:, -1] = 2 * knots[:, 0] - knots[:, 1], 2 * knots[:, -1] - knots[:, -2]
    is_new = np.ones(knots.shape, dtype=bool)
    is_new[:, 1:] = knots[:, 1:] - knots[:, :-1] > ROUNDING * (knots[:, -1:] - knots[:, :1])
    return np.sort(np.where(is_new, knots, np.where(is_new, knots, -np.inf).max(axis=1, keepdims=True)))


def distinct_count(knots: Array) -> Any:
    return 1 + (knots[..., 1:] > knots[..., :-1]).sum(axis=-1)


class Gram(NamedTuple):
    """Of the hat functions that peak at each knot, under weights that add up to 1."""

    means: Array  # [axis, knot]
    products: Array  # [axis, knot, knot]


@dataclass(frozen=True, eq=False)
class Axes:
    """Each row's position among each axis's knots, as `_hats` reads it."""

    columns: Array
    picks: Array
    factors: Array
    origin: float
    knots: Array  # [axis, knot], in each axis's own units
    sources: Any  # with an item for each axis: a column, a `Direction`, or RISK

    @classmethod
    def of(cls, columns: Array, knots: Array, sources: Sequence[Any]) -> "Axes":
        """One for each column, which is a row of the array."""
        positions = np.empty(columns.shape)
        for j, count in enumerate(np.maximum(distinct_count(knots), 2)):
            positions[j] = interpolated(columns[j], knots[j, :count], np.arange(float(count)))
        picks = np.arange(len(columns), dtype=np.intp).repeat(MOST_COLUMNS).reshape(-1, MOST_COLUMNS)
        factors = np.zeros(picks.shape)
        factors[:, 0] = 1.0
        return cls(positions, picks, factors, 0.0, knots, sources)

    @classmethod
    def along(cls, values: Array, source: Any) -> "Axes":
        return cls.of(values[None], pooled_knots(values[None]), [source])

    def block(self, rows: slice) -> Array:
        return np.ascontiguousarray(self.columns[:, rows])

    def gram(self, weights: Array) -> Gram:
        """On a segment, a row at the fraction f has the hats 1 - f and f."""
        count = self.knots.shape[1]
        sums = sum_blocks(
            lambda rows: segment_weights(self.block(rows), self.picks, self.factors, self.origin, count, weights[rows]),
            len(weights),
        )
        zeroth, first, second = (sums / weights.sum()).transpose(2, 0, 1)
        means, products = np.zeros((len(sums), count)), np.zeros((len(sums), count * count))
        means[:, :-1] = zeroth - first
        means[:, 1:] += first
        diagonal, above, below = (products[:, start :: count + 1] for start in (0, 1, count))
        diagonal[:, :-1] = zeroth - 2 * first + second
        diagonal[:, 1:] += second
        above[:] = below[:] = first - second
        return Gram(means, products.reshape(-1, count, count))

    def sums(self, values: Array) -> Array:
        """[axis, knot, column]: of each column of values times each hat."""
        count = self.knots.shape[1]
        by_segment = sum_blocks(
            lambda rows: segment_sums(self.block(rows), self.picks, self.factors, self.origin, count, values[rows]),
            len(values),
        )
        found = np.zeros((len(by_segment), count, values.shape[1]))
        found[:, 1:] = by_segment[:, :, 1]
        found[:, :-1] += by_segment[:, :, 0] - by_segment[:, :, 1]
        return found

    def on_rows(self, chosen: Array, heights: Array) -> Array:
        """[row, column]: the sum of the broken lines through [axis, knot, column] heights, on the chosen axes."""
        picks, factors, heights = self.picks[chosen], self.factors[chosen], np.ascontiguousarray(heights)
        return stack_blocks(
            lambda rows: sum_of_lines(self.block(rows), picks, factors, self.origin, heights), self.columns.shape[1]
        )
