"""A sum of regression trees as plain arrays, which needs no library to predict."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from itrstat._base.types import Array
from itrstat._numerics.threads import stack_blocks
from itrstat._trees import sum_of_trees


@dataclass(frozen=True, eq=False, kw_only=True)
class Trees:
    """A node with `column` -1 is a leaf, worth its `value`. Any other sends rows whose entry is at most
    its `value` to the node `below`, and the rest to the node after that.
    """

    roots: Array
    column: Array
    below: Array
    value: Array

    def sum_at(self, x: Array) -> Array:
        roots, column, below = (np.asarray(part, dtype=np.intp) for part in (self.roots, self.column, self.below))
        x, value = np.ascontiguousarray(x), np.ascontiguousarray(self.value)
        return (
            stack_blocks(lambda rows: sum_of_trees(x[rows], roots, column, below, value), len(x)) if len(x) else x[:, 0]
        )


def weighted_sum(parts: Sequence[Trees], weight: float) -> Trees:
    """One set of trees that predicts `weight` times the parts' sum."""
    parts = parts if weight else []
    starts = np.cumsum([0, *(len(part.column) for part in parts)])

    def joined(pieces: Iterable[Array]) -> Array:
        return np.concatenate([np.empty(0, dtype=np.intp), *pieces])

    column, value = joined(part.column for part in parts), joined(part.value for part in parts)
    return Trees(
        roots=joined(part.roots + start for part, start in zip(parts, starts, strict=False)),
        column=column,
        below=joined(part.below + start for part, start in zip(parts, starts, strict=False)) * (column >= 0),
        value=np.where(column < 0, weight * value, value),
    )
