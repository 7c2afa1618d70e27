"""Sums in bins along many directions at once."""

from functools import lru_cache
from itertools import combinations, product

import numpy as np

from itrstat._base.types import Array
from itrstat._numerics.threads import blocks, in_threads
from itrstat._search import binned_sums

CELLS_PER_TASK = 4_000_000  # rows times directions: enough work to pay for handing it to a thread


def sums_in_bins(columns: Array, directions: Array, weights: Array, products: Array, count: int, span: float) -> Array:
    """The weights' and the products' sums, as [direction, bin, 2]. `columns` is float32, a covariate to a row."""
    directions, n = np.ascontiguousarray(directions, dtype=np.float32), len(weights)
    parts = blocks(len(directions), max(1, CELLS_PER_TASK // n))

    def some(part: slice) -> Array:
        return binned_sums(columns, directions[part], weights, products, count, span)

    return some(parts[0]) if len(parts) == 1 else np.vstack(list(in_threads(some, parts, n * len(parts))))


@lru_cache(maxsize=16)
def signed_sets(count: int, size: int) -> tuple[Array, Array]:
    """Each set of `size` among so many columns, once for each pattern of signs whose first is positive."""
    sets = np.array(list(combinations(range(count), size)), dtype=np.intp).reshape(-1, size)
    signs = np.array([(1.0, *rest) for rest in product((1.0, -1.0), repeat=size - 1)])
    return np.repeat(sets, len(signs), axis=0), np.tile(signs, (len(sets), 1))


@lru_cache(maxsize=16)
def signed_subsets(p: int, size: int) -> Array:
    """Every direction with `size` entries of 1 or -1, up to its sign."""
    sets, signs = signed_sets(p, size)
    out = np.zeros((len(sets), p), dtype=np.float32)
    np.put_along_axis(out, sets, signs, axis=1)
    return out
