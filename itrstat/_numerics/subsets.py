"""Sums and differences of a few columns."""

from functools import lru_cache
from itertools import combinations, product

import numpy as np

from itrstat._base.types import Array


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
