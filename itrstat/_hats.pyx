"""Passes over the rows for broken lines along many axes at once.

A row's position on an axis is origin + the sum of factors[axis] times the columns picks[axis], held between 0 and
knots - 1. Its whole part is the segment that the row lies in, and its fraction says how far along that segment.
"""

import numpy as np

include "_inline.pxi"
include "_vectors.pxi"

cdef enum:
    CHUNK = 512  # rows whose positions stay in the processor's cache
    COPIES = 4  # of one column's sums, so that neighbouring rows in one segment need not wait for each other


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


cdef hot_void add_powers(const Placed* at, const double* values, int rows, double* sums) noexcept nogil:
    """Each copy of each segment gets the sums of the values times the powers 0, 1 and 2 of the fraction, and a 0."""
    cdef double* cells[COPIES]
    cdef Four totals[COPIES]
    cdef double value, fraction
    cdef int group, copy, i
    for group in range(rows // COPIES):
        for copy in range(COPIES):
            i = group * COPIES + copy
            cells[copy], value, fraction = sums + 4 * (COPIES * at.segments[i] + copy), values[i], at.fractions[i]
            totals[copy] = plus_four(cells[copy], four(value, value * fraction, value * fraction * fraction, 0))
        for copy in range(COPIES):
            store_four(cells[copy], totals[copy])
    for i in range(rows - rows % COPIES, rows):
        fraction = at.fractions[i]
        add_four(sums + 4 * COPIES * at.segments[i], values[i], four(1, fraction, fraction * fraction, 0))


cdef hot_void add_rows(const Placed* at, const double* values, Py_ssize_t width, int rows, double* sums) noexcept nogil:
    """Each segment gets the sums of the values, and then those of the values times their fraction."""
    cdef Py_ssize_t i, j
    cdef double* cell
    cdef double fraction
    cdef Four some
    for i in range(rows):
        cell, fraction = sums + 2 * width * at.segments[i], at.fractions[i]
        for j in range(width // 4):
            some = load_four(values + i * width + 4 * j)
            store_four(cell + 4 * j, plus_four(cell + 4 * j, some))
            add_four(cell + width + 4 * j, fraction, some)


cdef aligned_zeros(shape):
    """In which no four numbers straddle two lines of the cache."""
    cdef Py_ssize_t size = 1
    for length in shape:
        size *= length
    zeros = np.zeros(size + 4)
    cdef double[::1] view = zeros
    cdef Py_ssize_t first = (32 - <size_t>&view[0] % 32) % 32 // sizeof(double)
    return zeros[first : first + size].reshape(shape)


cdef check(const double[:, ::1] columns, const Py_ssize_t[:, ::1] picks, const double[:, ::1] factors, int knots):
    cdef Py_ssize_t axis, j
    if not (picks.shape[1] == factors.shape[1] == 3 and picks.shape[0] == factors.shape[0] and knots > 1):
        raise ValueError("the inputs differ in shape")
    for axis in range(picks.shape[0]):
        for j in range(3):
            if not 0 <= picks[axis, j] < columns.shape[0]:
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
    cdef Py_ssize_t axis, chunk, n = columns.shape[1], given = values.shape[1], width = given + (4 - given % 4) % 4
    if values.shape[0] != n or not given:
        raise ValueError("the inputs differ in shape")
    if given == 1:
        return segment_weights(columns, picks, factors, origin, knots, np.ravel(values))[:, :, :2, None]
    sums, padded = aligned_zeros((picks.shape[0], knots - 1, 2, width)), aligned_zeros((n, width))
    padded[:, :given] = values
    cdef double[:, :, :, ::1] out = sums
    cdef const double[:, ::1] in_fours = padded
    cdef int rows
    cdef Placed at
    with nogil:
        for chunk in range((n + CHUNK - 1) // CHUNK):
            for axis in range(picks.shape[0]):
                rows = place_chunk(columns, &picks[axis, 0], &factors[axis, 0], origin, knots, chunk * CHUNK, &at)
                add_rows(&at, &in_fours[chunk * CHUNK, 0], width, rows, &out[axis, 0, 0, 0])
    return sums[..., :given]


def segment_weights(
    const double[:, ::1] columns, const Py_ssize_t[:, ::1] picks, const double[:, ::1] factors, double origin,
    int knots, const double[::1] weights,
):
    """[axis, segment, power]: the sums of the weights, times the powers 0, 1 and 2 of the fraction."""
    check(columns, picks, factors, knots)
    if weights.shape[0] != columns.shape[1]:
        raise ValueError("the inputs differ in shape")
    sums = np.zeros((picks.shape[0], knots - 1, 3))
    cdef double[:, :, ::1] out = sums, copies = aligned_zeros((knots - 1, COPIES, 4))
    cdef Py_ssize_t axis, chunk
    cdef int segment, copy, power, rows
    cdef Placed at
    with nogil:
        for axis in range(picks.shape[0]):
            copies[:, :, :] = 0.0
            for chunk in range((columns.shape[1] + CHUNK - 1) // CHUNK):
                rows = place_chunk(columns, &picks[axis, 0], &factors[axis, 0], origin, knots, chunk * CHUNK, &at)
                add_powers(&at, &weights[chunk * CHUNK], rows, &copies[0, 0, 0])
            for segment in range(knots - 1):
                for copy in range(COPIES):
                    for power in range(3):
                        out[axis, segment, power] += copies[segment, copy, power]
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
