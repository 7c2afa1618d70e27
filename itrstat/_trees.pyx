"""Trees as plain arrays: predict from a sum of them, and search for the best one of depth 2."""

import numpy as np

from libc.math cimport INFINITY

cdef enum:
    ROWS_AT_ONCE = 256  # few enough to stay in the cache while every tree passes over them


def sum_of_trees(
    const double[:, ::1] x, const Py_ssize_t[::1] roots, const Py_ssize_t[::1] column,
    const Py_ssize_t[::1] below, const double[::1] value,
):
    """Sum each row's leaves.

    A node with column -1 is a leaf, worth its value. Any other sends a row whose entry is at most
    its value to the node `below`, and the other rows to the node after that one.
    """
    cdef Py_ssize_t i, tree, node, block, size = column.shape[0], n = x.shape[0]
    if not below.shape[0] == value.shape[0] == size:
        raise ValueError("the trees' arrays differ in length")
    for node in range(size):
        if column[node] >= 0 and not (column[node] < x.shape[1] and node < below[node] < size - 1):
            raise ValueError("a tree has a broken branch")
    for tree in range(roots.shape[0]):
        if not 0 <= roots[tree] < size:
            raise ValueError("a tree has no root")
    sums = np.zeros(n)
    cdef double[::1] out = sums
    with nogil:
        for block in range((n + ROWS_AT_ONCE - 1) // ROWS_AT_ONCE):
            for tree in range(roots.shape[0]):
                for i in range(block * ROWS_AT_ONCE, min(n, (block + 1) * ROWS_AT_ONCE)):
                    node = roots[tree]
                    while column[node] >= 0:
                        node = below[node] + (x[i, column[node]] > value[node])
                    out[i] += value[node]
    return sums


cdef inline double leaf_worth(
    const double[:, :, ::1] sums, Py_ssize_t a0, Py_ssize_t a1, Py_ssize_t b0, Py_ssize_t b1, double least,
    bint squares,
) noexcept nogil:
    """Of the bins a0 to a1 - 1 and b0 to b1 - 1, from a table of running sums."""
    cdef Py_ssize_t k
    cdef double total, worth = 0, count = sums[a1, b1, 0] - sums[a0, b1, 0] - sums[a1, b0, 0] + sums[a0, b0, 0]
    if count < least:
        return -INFINITY
    for k in range(1, sums.shape[2]):
        total = sums[a1, b1, k] - sums[a0, b1, k] - sums[a1, b0, k] + sums[a0, b0, k]
        worth = worth + total * total / count if squares else max(worth, total)
    return worth


def best_branches(
    const unsigned char[:, ::1] bins, const Py_ssize_t[::1] sizes, const double[:, ::1] values, double least,
    double penalty, bint squares=False,
):
    """For each side of every first split, the best of a leaf and every second split.

    `bins` is [column, row], and `sizes` counts each column's bins. A row of `values` is a count, and then each arm's
    benefit against the control. A leaf is worth its best arm's total; or with `squares`, the sum of squares that its
    means explain. It needs a count of `least`, and a second split costs `penalty`. Cut c parts bin c from c + 1.
    Returns the worth as [column, cut, side], and the second split as [column, cut, side, (column, cut)], or -1.

    One pass over the rows for each two columns gives their table of running sums, from which any leaf is four lookups.
    """
    cdef Py_ssize_t p = bins.shape[0], n = bins.shape[1], m = values.shape[1]
    cdef Py_ssize_t i, j, k, q, a, b, side, low, high, most = max(sizes, default=1)
    cdef double found
    if sizes.shape[0] != p or values.shape[0] != n or m < 1 or (np.asarray(bins).T >= sizes).any():
        raise ValueError("the bins do not match their sizes or the values")
    worths, seconds = np.full((p, most - 1, 2), -np.inf), np.full((p, most - 1, 2, 2), -1, dtype=np.intp)
    cdef double[:, :, ::1] worth = worths
    cdef Py_ssize_t[:, :, :, ::1] second = seconds
    cdef double[:, :, ::1] sums = np.zeros((most + 1, most + 1, m))
    with nogil:
        for j in range(p):
            for k in range(p):
                if sizes[j] == 1 or (sizes[k] == 1 and k > 0):
                    continue
                sums[:sizes[j] + 1, :sizes[k] + 1, :] = 0
                for i in range(n):
                    for q in range(m):
                        sums[bins[j, i] + 1, bins[k, i] + 1, q] += values[i, q]
                for a in range(1, sizes[j] + 1):
                    for b in range(1, sizes[k] + 1):
                        for q in range(m):
                            sums[a, b, q] += sums[a - 1, b, q] + sums[a, b - 1, q] - sums[a - 1, b - 1, q]
                for a in range(sizes[j] - 1):
                    for side in range(2):
                        low = a + 1 if side else 0
                        high = sizes[j] if side else a + 1
                        if k == 0:
                            worth[j, a, side] = leaf_worth(sums, low, high, 0, sizes[k], least, squares)
                        for b in range(sizes[k] - 1):
                            found = leaf_worth(sums, low, high, 0, b + 1, least, squares) - penalty
                            found += leaf_worth(sums, low, high, b + 1, sizes[k], least, squares)
                            if found > worth[j, a, side]:
                                worth[j, a, side], second[j, a, side, 0], second[j, a, side, 1] = found, k, b
    return worths, seconds
