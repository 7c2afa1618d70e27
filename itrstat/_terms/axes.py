"""Broken lines along an axis, which is any one number for each patient: a covariate, an index or the risk score."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from itrstat._base.types import Array
from itrstat._hats import Hats
from itrstat._numerics.pooling import POOL, pooled_means
from itrstat._numerics.spline import QUANTILE_ROWS, interpolated
from itrstat._numerics.threads import some_rows, stack_blocks, sum_blocks
from itrstat._numerics.tolerances import ROUNDING

KNOTS = 32  # at equal shares of the patients, so that a step rises over 3% of them
MOST_COLUMNS = 3  # in an axis whose positions are worked out as the rows are read


@lru_cache(maxsize=16)
def pool_ranks(n: int) -> Array:
    """[member, knot]: the ranks of the values that each knot is the mean of."""
    size = max(1, min(POOL, n // 2))
    count = 2 * max(1, min(KNOTS, n // size) // 2)
    lower = np.arange(count // 2) * (n - size) // (count - 1)
    return np.concatenate([lower, n - size - lower[::-1]]) + np.arange(size)[:, None]


def pooled_knots(columns: Array) -> Array:
    """[column, knot], rising. Where values tie there are fewer knots, and the last is repeated.

    A knot is the mean of POOL neighbours, so none is a patient's own value. The pools lie evenly about the median, so
    changing a column's sign only mirrors its knots. The outermost reach on by a segment, to take in the extremes.
    """
    ordered = np.sort(columns[:, some_rows(columns.shape[1], QUANTILE_ROWS)], axis=1)
    knots = pooled_means(ordered[:, pool_ranks(ordered.shape[1])].swapaxes(0, 1))
    knots[:, 0], knots[:, -1] = 2 * knots[:, 0] - knots[:, 1], 2 * knots[:, -1] - knots[:, -2]
    is_new = np.ones(knots.shape, dtype=bool)
    is_new[:, 1:] = knots[:, 1:] - knots[:, :-1] > ROUNDING * (knots[:, -1:] - knots[:, :1])
    if is_new.all():
        return knots
    return np.sort(np.where(is_new, knots, np.where(is_new, knots, -np.inf).max(axis=1, keepdims=True)))


def distinct_count(knots: Array) -> Any:
    return 1 + (knots[..., 1:] > knots[..., :-1]).sum(axis=-1)


@dataclass(frozen=True, eq=False)
class Axes:
    hats: Hats  # which has each row's position among each axis's knots
    columns: Array  # that the positions are worked out from
    knots: Array  # [axis, knot], in each axis's own units
    sources: Any  # with an item for each axis: a column, a `Direction`, or RISK

    @classmethod
    def of(cls, columns: Array, knots: Array, sources: Sequence[Any]) -> "Axes":
        """One for each column, which is a row of the array."""
        positions, places = np.empty(columns.shape), np.arange(float(knots.shape[1]))
        for j, count in enumerate(np.maximum(distinct_count(knots), 2).tolist()):
            positions[j] = interpolated(columns[j], knots[j, :count], places[:count])
        picks = np.arange(len(columns), dtype=np.intp).repeat(MOST_COLUMNS).reshape(-1, MOST_COLUMNS)
        factors = np.zeros(picks.shape)
        factors[:, 0] = 1.0
        return cls(Hats(positions, picks, factors, 0.0, len(places)), positions, knots, sources)

    @classmethod
    def along(cls, values: Array, source: Any) -> "Axes":
        return cls.of(values[None], pooled_knots(values[None]), [source])

    def gram(self, weights: Array) -> Array:
        """[axis, 3, knot]: the weighted sums of each hat, of its square and of it times the next."""
        return sum_blocks(lambda rows: self.hats.products(weights[rows], rows.start), len(weights))

    def sums(self, values: Array) -> Array:
        """[axis, knot, column]: of each column of values times each hat."""
        return sum_blocks(lambda rows: self.hats.sums(values[rows], rows.start), len(values))

    def on_rows(self, chosen: Array, heights: Array) -> Array:
        """[row, column]: the sum of the broken lines through [axis, knot, column] heights, on the chosen axes."""
        return stack_blocks(lambda rows: self.hats.lines(chosen, heights, rows.start, rows.stop), self.columns.shape[1])
