"""Passes over the rows of a matrix with few columns, each of which reads it once.

NumPy loops along each short row, and BLAS first packs its operands, so on ten columns both spend more on that than on
arithmetic. Here a chunk of rows is copied to a padded buffer, centred and weighted on the way, and multiplied in tiles
of four by four. A row's result has the same digits in any batch.
"""

from libc.math cimport INFINITY
from libc.string cimport memset

import numpy as np

include "_inline.pxi"
include "_vectors.pxi"

cdef enum:
    WIDTH = 24  # columns at most, and a multiple of 4; with more, BLAS is faster
    CHUNK = 64  # rows in the buffer, and a multiple of 4

MOST_COLUMNS = WIDTH


cdef inline void add_tile(
    const double* a, Py_ssize_t along, Py_ssize_t across, const double* b, Py_ssize_t count, double* out
) noexcept nogil:
    """out[k, :4] += sum over i of a[i * along + k * across] * b[i, :4], for k below 4. Rows of b and out are WIDTH apart."""
    cdef Four first = four(0, 0, 0, 0), second = first, third = first, fourth = first
    cdef Py_ssize_t i
    for i in range(count):
        add_multiple(first, a[i * along], b + i * WIDTH)
        add_multiple(second, a[i * along + across], b + i * WIDTH)
        add_multiple(third, a[i * along + 2 * across], b + i * WIDTH)
        add_multiple(fourth, a[i * along + 3 * across], b + i * WIDTH)
    add_four(out, 1.0, first)
    add_four(out + WIDTH, 1.0, second)
    add_four(out + 2 * WIDTH, 1.0, third)
    add_four(out + 3 * WIDTH, 1.0, fourth)


cdef inline void load(
    const double* x, Py_ssize_t count, Py_ssize_t p, const double* centre, const double* scale, double* out
) noexcept nogil:
    """Copy (x - centre) * scale to a buffer. A scale of NULL is 1."""
    cdef Py_ssize_t i, j
    cdef double factor
    for i in range(count):
        factor = scale[i] if scale != NULL else 1.0
        for j in range(p):
            out[i * WIDTH + j] = (x[i * p + j] - centre[j]) * factor


cdef hot_void sum_products(
    const double* a, const double* b, Py_ssize_t n, Py_ssize_t p, Py_ssize_t q,
    const double* centre, const double* weights, double* out,
) noexcept nogil:
    """Where a is b, only the tiles on and below the diagonal are summed."""
    cdef double left[CHUNK * WIDTH]
    cdef double right[CHUNK * WIDTH]
    cdef Py_ssize_t chunk, first, count, j, k
    memset(left, 0, sizeof(left))
    memset(right, 0, sizeof(right))
    for chunk in range((n + CHUNK - 1) // CHUNK):
        first = chunk * CHUNK
        count = min(<Py_ssize_t>CHUNK, n - first)
        load(a + first * p, count, p, centre, weights + first if weights != NULL else NULL, left)
        load(b + first * q, count, q, centre, NULL, right)
        for j in range((p + 3) // 4):
            for k in range(j + 1 if a == b and p == q else (q + 3) // 4):
                add_tile(left + 4 * j, WIDTH, 1, right + 4 * k, count, out + 4 * (j * WIDTH + k))


cdef hot_void multiply(
    const double* x, Py_ssize_t n, Py_ssize_t p, Py_ssize_t q,
    const double* centre, const double* scale, const double* matrix, bint adds, double* out,
) noexcept nogil:
    cdef double rows[CHUNK * WIDTH]
    cdef double found[CHUNK * WIDTH]
    cdef Py_ssize_t chunk, first, count, i, j, k
    cdef double* row
    memset(rows, 0, sizeof(rows))
    for chunk in range((n + CHUNK - 1) // CHUNK):
        first = chunk * CHUNK
        count = min(<Py_ssize_t>CHUNK, n - first)
        load(x + first * p, count, p, centre, scale + first if scale != NULL else NULL, rows)
        memset(found, 0, sizeof(found))
        for i in range((count + 3) // 4):
            for k in range((q + 3) // 4):
                add_tile(rows + 4 * i * WIDTH, 1, WIDTH, matrix + 4 * k, p, found + 4 * (i * WIDTH + k))
        for i in range(count):
            row = out + (first + i) * q
            for j in range(q):
                row[j] = row[j] + found[i * WIDTH + j] if adds else found[i * WIDTH + j]


cdef int check(const double[:, ::1] x, const double[::1] centre, const double[::1] by_row, double* padded) except -1:
    """Also copy the centre to `padded`. None is zero."""
    cdef Py_ssize_t j
    if not (x.shape[0] > 0 and 0 < x.shape[1] <= WIDTH):
        raise ValueError("the matrix is empty, or too wide")
    if (centre is not None and centre.shape[0] != x.shape[1]) or (by_row is not None and by_row.shape[0] != x.shape[0]):
        raise ValueError("the inputs differ in shape")
    for j in range(WIDTH):
        padded[j] = centre[j] if centre is not None and j < x.shape[1] else 0.0
    return 0


cdef const double* first_of(const double[::1] values):
    if values is None:
        return NULL
    return &values[0]


def products(const double[:, ::1] a, const double[:, ::1] b, const double[::1] weights, const double[::1] centre):
    """Return (a - centre)' diag(weights) (b - centre). Either vector may be None."""
    cdef double middle[WIDTH]
    cdef double sums[WIDTH * WIDTH]
    cdef Py_ssize_t j, k, p = a.shape[1], q = b.shape[1]
    check(a, centre, weights, middle)
    check(b, centre, weights, middle)
    if a.shape[0] != b.shape[0]:
        raise ValueError("the inputs differ in shape")
    found = np.empty((p, q))
    cdef double[:, ::1] out = found
    cdef const double* by_row = first_of(weights)
    cdef bint is_square = &a[0, 0] == &b[0, 0] and p == q
    with nogil:
        memset(sums, 0, sizeof(sums))
        sum_products(&a[0, 0], &b[0, 0], a.shape[0], p, q, middle, by_row, sums)
        for j in range(p):
            for k in range(q):
                out[j, k] = sums[k * WIDTH + j] if is_square and k > j else sums[j * WIDTH + k]
    return found


def transform(
    const double[:, ::1] x, const double[:, :] matrix, const double[::1] centre, const double[::1] scale,
    double[:, ::1] out, bint adds,
):
    """Set `out` to diag(scale) (x - centre) matrix, or add that to it. Either vector may be None, and `out` may be x."""
    cdef double middle[WIDTH]
    cdef double padded[WIDTH * WIDTH]
    cdef Py_ssize_t j, k, p = x.shape[1], q = out.shape[1]
    check(out, None, None, middle)
    check(x, centre, scale, middle)
    if not (x.shape[0] == out.shape[0] and matrix.shape[0] == p and matrix.shape[1] == q):
        raise ValueError("the inputs differ in shape")
    cdef const double* by_row = first_of(scale)
    with nogil:
        memset(padded, 0, sizeof(padded))
        for j in range(p):
            for k in range(q):
                padded[j * WIDTH + k] = matrix[j, k]
        multiply(&x[0, 0], x.shape[0], p, q, middle, by_row, padded, adds, &out[0, 0])


def dots(const double[:, ::1] a, const double[:, ::1] b):
    """Return each row of a times the same row of b."""
    if not (a.shape[0] == b.shape[0] and a.shape[1] == b.shape[1]):
        raise ValueError("the inputs differ in shape")
    found = np.empty(a.shape[0])
    cdef double[::1] out = found
    cdef Py_ssize_t i, j
    cdef double total
    with nogil:
        for i in range(a.shape[0]):
            total = 0.0
            for j in range(a.shape[1]):
                total += a[i, j] * b[i, j]
            out[i] = total
    return found


cdef hot_void widen(const double* x, Py_ssize_t n, Py_ssize_t p, double* low, double* high) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef double value
    for i in range(n):
        for j in range(p):
            value = x[i * p + j]
            low[j] = value if value < low[j] else low[j]
            high[j] = value if value > high[j] else high[j]


def extremes(const double[:, ::1] x):
    """Return each column's least and greatest value, as two rows."""
    found = np.empty((2, x.shape[1]))
    cdef double[:, ::1] out = found
    out[0, :], out[1, :] = INFINITY, -INFINITY
    if x.shape[0] and x.shape[1]:
        with nogil:
            widen(&x[0, 0], x.shape[0], x.shape[1], &out[0, 0], &out[1, 0])
    return found
