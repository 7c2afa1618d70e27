"""Passes over the rows for broken lines along many axes at once.

A row's position on an axis is origin + the sum of factors[axis] times the columns picks[axis], held between 0 and
knots - 1. Its whole part is the segment that the row lies in, and its fraction f says how far along that segment. The
hat functions that peak at the segment's two knots are there 1 - f and f.
"""

from libc.string cimport memset

import numpy as np

include "_inline.pxi"
include "_vectors.pxi"
include "_aligned.pxi"

cdef enum:
    CHUNK = 512  # rows whose positions stay in the processor's cache
    COPIES = 4  # of one column's sums, so that neighbouring rows in one segment need not wait for each other


cdef struct Placed:
    int rows
    int segments[CHUNK]
    double fractions[CHUNK]


cdef hot_void place(
    const double* a, const double* b, const double* c, const double* factors, double origin, int knots, Placed* out
) noexcept nogil:
    cdef int i, segment, rows = out.rows
    cdef double position, last = knots - 1, fa = factors[0], fb = factors[1], fc = factors[2]
    for i in range(rows):
        position = origin + fa * a[i] + fb * b[i] + fc * c[i]
        position = position if position > 0 else 0.0
        position = position if position < last else last
        segment = <int>position
        segment = segment if segment < knots - 2 else knots - 2
        out.segments[i], out.fractions[i] = segment, position - segment


cdef hot_void add_values(const Placed* at, const double* values, double* sums) noexcept nogil:
    """Each copy of each segment gets the sums of the values, and of them times the fraction."""
    cdef double both[CHUNK][2]
    cdef int cells[CHUNK]
    cdef int i, rows = at.rows
    for i in range(rows):
        both[i][0], both[i][1] = values[i], values[i] * at.fractions[i]
        cells[i] = 2 * (COPIES * at.segments[i] + (i & (COPIES - 1)))
    for i in range(rows):
        add_two(sums + cells[i], both[i])


cdef hot_void add_powers(const Placed* at, const double* values, double* sums) noexcept nogil:
    """Each copy of each segment gets the sums of the values times the powers 0, 1 and 2 of the fraction, and a 0."""
    cdef int i, rows = at.rows
    cdef double value, fraction
    cdef double* cell
    for i in range(rows):
        cell, value, fraction = sums + 4 * (COPIES * at.segments[i] + (i & (COPIES - 1))), values[i], at.fractions[i]
        store_four(cell, plus_four(cell, four(value, value * fraction, value * fraction * fraction, 0)))


cdef hot_void add_rows(const Placed* at, const double* values, Py_ssize_t width, double* sums) noexcept nogil:
    """Each segment gets the sums of the values, and then those of the values times their fraction."""
    cdef Py_ssize_t i, j, rows = at.rows
    cdef double* cell
    cdef double fraction
    cdef Four some
    for i in range(rows):
        cell, fraction = sums + 2 * width * at.segments[i], at.fractions[i]
        for j in range(width // 4):
            some = load_four(values + i * width + 4 * j)
            store_four(cell + 4 * j, plus_four(cell + 4 * j, some))
            add_four(cell + width + 4 * j, fraction, some)


cdef class Hats:
    """Some axes, each with so many knots."""

    cdef const double[:, ::1] columns
    cdef const Py_ssize_t[:, ::1] picks
    cdef const double[:, ::1] factors
    cdef double origin
    cdef int knots

    def __init__(self, columns, picks, factors, double origin, int knots):
        self.columns, self.picks, self.factors, self.origin, self.knots = columns, picks, factors, origin, knots
        if not (picks.shape == factors.shape and self.picks.shape[1] == 3 and knots > 1):
            raise ValueError("the inputs differ in shape")
        cdef Py_ssize_t axis, j
        for axis in range(self.picks.shape[0]):
            for j in range(3):
                if not 0 <= self.picks[axis, j] < self.columns.shape[0]:
                    raise ValueError("an axis names no column")

    def __reduce__(self):
        return Hats, (*map(np.asarray, (self.columns, self.picks, self.factors)), self.origin, self.knots)

    cdef check(self, Py_ssize_t first, Py_ssize_t rows):
        if not 0 <= first <= first + rows <= self.columns.shape[1]:
            raise ValueError("there are no such rows")

    cdef inline void place_chunk(self, Py_ssize_t axis, Py_ssize_t first, Py_ssize_t left, Placed* out) noexcept nogil:
        cdef const Py_ssize_t* picks = &self.picks[axis, 0]
        out.rows = <int>min(<Py_ssize_t>CHUNK, left)
        place(
            &self.columns[picks[0], first], &self.columns[picks[1], first], &self.columns[picks[2], first],
            &self.factors[axis, 0], self.origin, self.knots, out,
        )

    def sums(self, const double[:, :] values, Py_ssize_t first):
        """[axis, knot, column]: of each column of values times each hat. The values are of the rows from `first` on."""
        cdef Py_ssize_t n = values.shape[0], given = values.shape[1], axes = self.picks.shape[0]
        self.check(first, n)
        # A segment's sums are [copy, power] for one column, and [power, column] for several.
        cdef Py_ssize_t width = 1 if given == 1 else given + (4 - given % 4) % 4, copies = COPIES if given == 1 else 1
        found = np.zeros((axes, self.knots, given))
        cdef double[:, :, ::1] out = found, by_segment = aligned_zeros((axes, self.knots - 1, 2 * width * copies))
        cdef double[:, ::1] packed = aligned_zeros((CHUNK, width))
        cdef Py_ssize_t axis, chunk, segment, copy, i, j
        cdef const double* own
        cdef Placed at
        with nogil:
            for chunk in range((n + CHUNK - 1) // CHUNK if given else 0):
                for i in range(min(<Py_ssize_t>CHUNK, n - chunk * CHUNK)):
                    for j in range(given):
                        packed[i, j] = values[chunk * CHUNK + i, j]
                for axis in range(axes):
                    self.place_chunk(axis, first + chunk * CHUNK, n - chunk * CHUNK, &at)
                    if given == 1:
                        add_values(&at, &packed[0, 0], &by_segment[axis, 0, 0])
                    else:
                        add_rows(&at, &packed[0, 0], width, &by_segment[axis, 0, 0])
            for axis in range(axes if given else 0):
                for segment in range(self.knots - 1):
                    for copy in range(copies):
                        own = &by_segment[axis, segment, 2 * copy]
                        for j in range(given):
                            out[axis, segment, j] += own[j] - own[width + j]
                            out[axis, segment + 1, j] += own[width + j]
        return found

    def products(self, const double[::1] weights, Py_ssize_t first):
        """[axis, 3, knot]: the weighted sums of each hat, of its square, and of it times the next."""
        cdef Py_ssize_t n = weights.shape[0], axis, chunk, segment, copy
        self.check(first, n)
        found = np.zeros((self.picks.shape[0], 3, self.knots))
        cdef double[:, :, ::1] out = found, powers = aligned_zeros((self.knots - 1, COPIES, 4))
        cdef double zeroth, once, twice
        cdef Placed at
        with nogil:
            for axis in range(self.picks.shape[0]):
                memset(&powers[0, 0, 0], 0, (self.knots - 1) * COPIES * 4 * sizeof(double))
                for chunk in range((n + CHUNK - 1) // CHUNK):
                    self.place_chunk(axis, first + chunk * CHUNK, n - chunk * CHUNK, &at)
                    add_powers(&at, &weights[chunk * CHUNK], &powers[0, 0, 0])
                for segment in range(self.knots - 1):
                    zeroth = once = twice = 0.0
                    for copy in range(COPIES):
                        zeroth += powers[segment, copy, 0]
                        once += powers[segment, copy, 1]
                        twice += powers[segment, copy, 2]
                    out[axis, 0, segment] += zeroth - once
                    out[axis, 1, segment] += zeroth - 2 * once + twice
                    out[axis, 0, segment + 1], out[axis, 1, segment + 1], out[axis, 2, segment] = once, twice, once - twice
        return found

    def lines(self, const Py_ssize_t[::1] chosen, const double[:, :, ::1] heights, Py_ssize_t first, Py_ssize_t last):
        """[row, column]: the sum of the broken lines through [axis, knot, column] heights, on the chosen axes."""
        cdef Py_ssize_t n = last - first, width = heights.shape[2], k, chunk, i, j
        self.check(first, n)
        if not (heights.shape[0] == chosen.shape[0] and heights.shape[1] == self.knots and width):
            raise ValueError("the inputs differ in shape")
        for k in range(chosen.shape[0]):
            if not 0 <= chosen[k] < self.picks.shape[0]:
                raise ValueError("there is no such axis")
        total = np.zeros((n, width))
        cdef double[:, ::1] out = total
        cdef const double* below
        cdef double* cell
        cdef Placed at
        with nogil:
            for chunk in range((n + CHUNK - 1) // CHUNK):
                for k in range(chosen.shape[0]):
                    self.place_chunk(chosen[k], first + chunk * CHUNK, n - chunk * CHUNK, &at)
                    cell = &out[chunk * CHUNK, 0]
                    for j in range(width):
                        for i in range(at.rows):
                            below = &heights[k, at.segments[i], j]
                            cell[i * width + j] += below[0] + at.fractions[i] * (below[width] - below[0])
        return total
