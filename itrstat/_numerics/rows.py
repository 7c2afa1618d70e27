"""Sums and products over all the rows of a matrix, a block at a time: compiled if it is narrow, and by BLAS if not."""

import numpy as np
from scipy import sparse

from itrstat._base.types import Array
from itrstat._narrow import MOST_COLUMNS, dots, extremes, products, transform
from itrstat._numerics.threads import blocks, each_block, in_threads, stack_blocks, sum_blocks
from itrstat._numerics.tolerances import TINY

LONG_BLOCK = 32_768  # rows; a compiled pass keeps nothing in the cache, so it can take more at a time


def is_narrow(matrix: Array) -> bool:
    return 0 < matrix.shape[1] <= MOST_COLUMNS and len(matrix) > 0


def packed(values: Array) -> Array:
    return np.ascontiguousarray(values, dtype=float)


def part(by_row: Array | None, rows: slice) -> Array | None:
    return None if by_row is None else packed(by_row[rows])


def cross_products(a: Array, b: Array, weights: Array) -> Array:
    """a' diag(weights) b."""
    if is_narrow(a) and is_narrow(b):
        return sum_blocks(
            lambda rows: products(packed(a[rows]), packed(b[rows]), part(weights, rows), None),
            len(a),
            LONG_BLOCK,
        )
    return sum_blocks(lambda rows: (a[rows] * weights[rows, None]).T @ b[rows], len(a))


def weighted_gram(x: Array, weights: Array | None, centre: Array | None = None) -> Array:
    """(x - centre)' diag(weights) (x - centre)."""

    def narrow(rows: slice) -> Array:
        block = packed(x[rows])
        return products(block, block, part(weights, rows), centre)

    def wide(rows: slice) -> Array:
        block = x[rows] if centre is None else x[rows] - centre
        if weights is not None and (weights[rows] != 1).any():
            if weights[rows].min(initial=0) < 0:
                return block.T @ (block * weights[rows, None])
            block = block * np.sqrt(weights[rows])[:, None]
        return block.T @ block  # of which BLAS sums only one triangle

    return sum_blocks(narrow, len(x), LONG_BLOCK) if is_narrow(x) else sum_blocks(wide, len(x))


def transformed(
    x: Array,
    matrix: Array,
    *,
    centre: Array | None = None,
    scale: Array | None = None,
    out: Array | None = None,
    adds: bool = False,
) -> Array:
    """diag(scale) (x - centre) matrix. It is put in `out`, which may be x; or if it `adds`, added to that."""
    found = np.empty((len(x), matrix.shape[1])) if out is None else out

    def narrow(rows: slice) -> None:
        transform(packed(x[rows]), matrix, centre, part(scale, rows), found[rows], adds)

    def wide(rows: slice) -> None:
        block = (x[rows] if centre is None else x[rows] - centre) @ matrix
        if scale is not None:
            block *= scale[rows, None]
        found[rows] = found[rows] + block if adds else block

    if is_narrow(x) and is_narrow(found) and found.flags.c_contiguous:
        each_block(narrow, len(x), LONG_BLOCK)
    else:
        each_block(wide, len(x))
    return found


def paired_dots(a: Array, b: Array) -> Array:
    """Each row of a times the same row of b."""
    return stack_blocks(lambda rows: dots(packed(a[rows]), packed(b[rows])), len(a), size=LONG_BLOCK)


def column_ranges(x: Array) -> tuple[Array, Array]:
    """Each column's least and greatest value. NaN is passed over."""
    if len(x) <= LONG_BLOCK:
        low, high = extremes(packed(x))
        return low, high
    found = np.array(list(in_threads(lambda rows: extremes(packed(x[rows])), blocks(len(x), LONG_BLOCK), len(x))))
    return found[:, 0].min(axis=0), found[:, 1].max(axis=0)


def gathered(values: Array, rows: Array) -> Array:
    """values[rows], for positions or a mask. Scattered rows wait on memory, which threads can do together."""
    if len(values) <= LONG_BLOCK or rows.dtype == bool:
        return values[rows]
    found = np.empty((len(rows), *values.shape[1:]), values.dtype)
    each_block(lambda some: values.take(rows[some], axis=0, out=found[some], mode="wrap"), len(rows), LONG_BLOCK)
    return found


def along(z: Array, direction: Array) -> Array:
    """z @ direction."""
    if len(z) <= LONG_BLOCK:
        return z @ direction
    found = np.empty(len(z))
    each_block(lambda rows: np.matmul(z[rows], direction, out=found[rows]), len(z), LONG_BLOCK)
    return found


def design_effects(clusters: Array, weights: Array, products: Array, features: Array) -> Array:
    """For each centred column f, the variance of sum(f products) over what independent rows would give (Kish 1965).

    A covariate that a whole cluster shares has only as much evidence as there are clusters. The slope that shows
    within clusters is taken out first, or a true effect would count as noise. Clusters can only add to a variance.
    """
    member = sparse.csr_array((np.ones(len(clusters)), (clusters, np.arange(len(clusters)))))
    between = member @ (features * weights[:, None]) / np.maximum(member @ weights, TINY)[:, None]
    slope = products @ (features - between[clusters]) / np.maximum(weights @ features**2, TINY)
    terms, count = features * (products[:, None] - weights[:, None] * features * slope), len(between)
    clustered = ((member @ terms) ** 2).sum(axis=0) * count / max(count - 1, 1)
    return np.maximum(clustered / np.maximum((terms**2).sum(axis=0), TINY), 1)


def has_three_values(x: Array) -> Array:
    """Whether each column has at least so many."""
    low, high = column_ranges(x)
    return ((x > low) & (x < high)).sum(axis=0) > 0
