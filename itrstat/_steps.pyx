"""The commonest steps of a calculation. Each reads the rows `of` a [column, row] array, and gives a new column.

A row's result has the same digits whatever other rows come with it.
"""

from libc.math cimport INFINITY

import numpy as np

include "_inline.pxi"

cdef enum:
    CHUNK = 256  # rows that stay in the processor's cache


cdef check(const double[:, ::1] columns, const Py_ssize_t[:] of):
    cdef Py_ssize_t j
    for j in range(of.shape[0]):
        if not 0 <= of[j] < columns.shape[0]:
            raise ValueError("a step reads a column that does not exist")


cdef hot_void add_held(
    double* total, const double* values, double coef, double centre, double low, double high, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double value
    for i in range(n):
        value = low if values[i] < low else values[i]
        total[i] += coef * ((high if value > high else value) - centre)


cdef hot_void add_multiple(double* total, const double* values, double coef, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        total[i] += coef * values[i]


def weighted_sum(
    const double[:, ::1] columns, const Py_ssize_t[:] of, const double[:] coef, const double[:] centre,
    const double[:] low, const double[:] high, double level,
):
    """level + sum coef (input - centre), with each input held within its bounds if there are any."""
    check(columns, of)
    cdef Py_ssize_t i, j, n = columns.shape[1], bounds = low.shape[0]
    if not (of.shape[0] == coef.shape[0] == centre.shape[0] and bounds == high.shape[0] and bounds in (0, of.shape[0])):
        raise ValueError("the inputs differ in length")
    found = np.zeros(n)
    cdef double[::1] total = found
    with nogil:
        for j in range(of.shape[0] if n else 0):
            add_held(
                &total[0], &columns[of[j], 0], coef[j], centre[j], low[j] if bounds else -INFINITY,
                high[j] if bounds else INFINITY, n,
            )
        for i in range(n):
            total[i] += level
    return found


def quadratic_form(const double[:, ::1] columns, const Py_ssize_t[:] of, const double[:] matrix):
    """The matrix is given row after row."""
    check(columns, of)
    cdef Py_ssize_t chunk, first, rows, i, j, k, n = columns.shape[1], size = of.shape[0]
    if matrix.shape[0] != size * size:
        raise ValueError("the inputs differ in length")
    found = np.zeros(n)
    cdef double[::1] total = found
    cdef double inner[CHUNK]
    cdef double coef
    with nogil:
        for chunk in range((n + CHUNK - 1) // CHUNK):
            first = chunk * CHUNK
            rows = min(<Py_ssize_t>CHUNK, n - first)
            for j in range(size):
                for i in range(rows):
                    inner[i] = 0.0
                for k in range(j + 1):
                    coef = matrix[j * size + k] + matrix[k * size + j] * (k < j)
                    if coef:
                        add_multiple(inner, &columns[of[k], first], coef, rows)
                for i in range(rows):
                    total[first + i] += inner[i] * columns[of[j], first + i]
    return found
