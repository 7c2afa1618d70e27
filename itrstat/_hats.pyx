"""Passes over the rows for broken lines along many axes at once.

A row's position on an axis is origin + the sum of factors[axis] times the columns picks[axis], held between 0 and
knots - 1. Its whole part is the segment that the row lies in, and its fraction says how far along that segment.
"""

import numpy as np

include "_inline.pxi"

cdef enum:
    CHUNK = 512  # rows whose positions stay in the processor's cache


cdef struct Placed:
    int segments[CHUNK]
    double fractions[CHUNK]


cdef hot_void place(
    const double* a, const double* b, const double* c, const double* factors, double origin, int knots, int rows,
    Placed* out,
) noexcept nogil:
    cdef int i, segment
    cdef double position, last = knots - 1, fa = factors[0], fb = factors[1], fc = factors[2]
    for i in range(rows):
        position = origin + fa * a[i] + fb * b[i] + fc * c[i]
        position = position if position > 0 else 0.0
        position = position if position < last else last
        segment = <int>position
        segment = segment if segment < knots - 2 else knots - 2
        out.segments[i], out.fractions[i] = segment, position - segment


cdef hot_void add_rows(const Placed* at, const double* values, Py_ssize_t width, int rows, double* sums) noexcept nogil:
    """Each segment gets the sum of the values, and then that of the values times their fraction."""
    cdef Py_ssize_t i, j
    cdef double* cell
    cdef double fraction
    if width == 1:
        for i in range(rows):
            cell, fraction = sums + 2 * at.segments[i], at.fractions[i] * values[i]
            cell[0] += values[i]
            cell[1] += fraction
        return
    for i in range(rows):
        cell, fraction = sums + 2 * width * at.segments[i], at.fractions[i]
        for j in range(width):
            cell[j] += values[i * width + j]
            cell[width + j] += fraction * values[i * width + j]


cdef check(const double[:, ::1] columns, const Py_ssize_t[:, ::1] picks, const double[:, ::1] factors, int knots):
    chosen = np.asarray(picks)
    if not (picks.shape[1] == factors.shape[1] == 3 and picks.shape[0] == factors.shape[0] and knots > 1):
        raise ValueError("the inputs differ in shape")
    if chosen.size and not 0 <= chosen.min() <= chosen.max() < columns.shape[0]:
        raise ValueError("an axis names no column")


cdef inline int place_chunk(
    const double[:, ::1] columns, const Py_ssize_t* picks, const double* factors, double origin, int knots,
    Py_ssize_t first, Placed* out,
) noexcept nogil:
    cdef int rows = <int>min(<Py_ssize_t>CHUNK, columns.shape[1] - first)
    place(
        &columns[picks[0], first], &columns[picks[1], first], &columns[picks[2], first], factors, origin, knots, rows,
        out,
    )
    return rows


def segment_sums(
    const double[:, ::1] columns, const Py_ssize_t[:, ::1] picks, const double[:, ::1] factors, double origin,
    int knots, const double[:, ::1] values,
):
    """[axis, segment, power, column]: the sums of each column of values, times the powers 0 and 1 of the fraction."""
    check(columns, picks, factors, knots)
    if values.shape[0] != columns.shape[1] or not values.shape[1]:
        raise ValueError("the inputs differ in shape")
    sums = np.zeros((picks.shape[0], knots - 1, 2, values.shape[1]))
    cdef double[:, :, :, ::1] out = sums
    cdef Py_ssize_t axis, chunk
    cdef int rows
    cdef Placed at
    with nogil:
        for chunk in range((columns.shape[1] + CHUNK - 1) // CHUNK):
            for axis in range(picks.shape[0]):
                rows = place_chunk(columns, &picks[axis, 0], &factors[axis, 0], origin, knots, chunk * CHUNK, &at)
                add_rows(&at, &values[chunk * CHUNK, 0], values.shape[1], rows, &out[axis, 0, 0, 0])
    return sums


def segment_weights(
    const double[:, ::1] columns, const Py_ssize_t[:, ::1] picks, const double[:, ::1] factors, double origin,
    int knots, const double[::1] weights,
):
    """[axis, segment, power]: the sums of the weights, times the powers 0, 1 and 2 of the fraction."""
    check(columns, picks, factors, knots)
    if weights.shape[0] != columns.shape[1]:
        raise ValueError("the inputs differ in shape")
    sums = np.zeros((picks.shape[0], knots - 1, 3))
    cdef double[:, :, ::1] out = sums
    cdef Py_ssize_t axis, chunk
    cdef int i, rows
    cdef double weight, fraction
    cdef double* cell
    cdef Placed at
    with nogil:
        for chunk in range((columns.shape[1] + CHUNK - 1) // CHUNK):
            for axis in range(picks.shape[0]):
                rows = place_chunk(columns, &picks[axis, 0], &factors[axis, 0], origin, knots, chunk * CHUNK, &at)
                for i in range(rows):
                    cell, weight, fraction = &out[axis, at.segments[i], 0], weights[chunk * CHUNK + i], at.fractions[i]
                    cell[0] += weight
                    cell[1] += weight * fraction
                    cell[2] += weight * fraction * fraction
    return sums


def sum_of_lines(
    const double[:, ::1] columns, const Py_ssize_t[:, ::1] picks, const double[:, ::1] factors, double origin,
    const double[:, :, ::1] heights,
):
    """[row, column]: the sum over the axes of the broken lines through `heights`, which is [axis, knot, column]."""
    cdef int i, rows, knots = heights.shape[1]
    check(columns, picks, factors, knots)
    if heights.shape[0] != picks.shape[0] or not heights.shape[2]:
        raise ValueError("the inputs differ in shape")
    total = np.zeros((columns.shape[1], heights.shape[2]))
    cdef double[:, ::1] out = total
    cdef Py_ssize_t axis, chunk, j, width = heights.shape[2]
    cdef const double* below
    cdef double* cell
    cdef Placed at
    with nogil:
        for chunk in range((columns.shape[1] + CHUNK - 1) // CHUNK):
            for axis in range(picks.shape[0]):
                rows = place_chunk(columns, &picks[axis, 0], &factors[axis, 0], origin, knots, chunk * CHUNK, &at)
                cell = &out[chunk * CHUNK, 0]
                if width == 1:
                    for i in range(rows):
                        below = &heights[axis, at.segments[i], 0]
                        cell[i] += below[0] + at.fractions[i] * (below[1] - below[0])
                    continue
                for i in range(rows):
                    below = &heights[axis, at.segments[i], 0]
                    for j in range(width):
                        cell[i * width + j] += below[j] + at.fractions[i] * (below[width + j] - below[j])
    return total
