"""Predict from a sum of regression trees that are held as plain arrays."""

import numpy as np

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
