"""Sums of the products of two sides. A side is a feature, or 1 less a feature."""

from libc.string cimport memset

import numpy as np

include "_inline.pxi"
include "_vectors.pxi"
include "_aligned.pxi"

cdef enum:
    CHUNK = 512  # rows whose features stay in the processor's cache
    STRIDE = CHUNK + 8  # so that different features fall in different parts of that cache
    TALL = 4  # features by WIDE features, whose sums just fill the processor's registers
    WIDE = 3


cdef hot_void add_tile(const double* first, const double* second, Py_ssize_t rows, double* sums, Py_ssize_t size) noexcept nogil:
    cdef Four totals[TALL][WIDE]
    cdef Py_ssize_t i, j, k
    for j in range(TALL):
        for k in range(WIDE):
            totals[j][k] = four(0, 0, 0, 0)
    for i in range(rows // 4):
        for j in range(TALL):
            for k in range(WIDE):
                add_products(totals[j][k], first + j * STRIDE + 4 * i, second + k * STRIDE + 4 * i)
    for j in range(TALL):
        for k in range(WIDE):
            sums[j * size + k] += sum_of_four(totals[j][k])


cdef hot_void scale(const double* features, const double* weights, Py_ssize_t rows, double* scaled) noexcept nogil:
    cdef Py_ssize_t i, j
    for j in range(TALL):
        for i in range(rows):
            scaled[j * STRIDE + i] = weights[i] * features[j * STRIDE + i]


cdef hot_void copy_line(const double* z, bint is_squared, Py_ssize_t rows, double* out) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(rows):
        out[i] = z[i] * z[i] if is_squared else z[i]


cdef hot_void copy_flag(const double* z, Py_ssize_t rows, double* out) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(rows):
        out[i] = 1.0 if z[i] > 0 else 0.0


cdef hot_void copy_step(const double* positions, double start, Py_ssize_t rows, double* out) noexcept nogil:
    cdef Py_ssize_t i
    cdef double risen
    for i in range(rows):
        risen = positions[i] - start
        risen = risen if risen > 0 else 0.0
        out[i] = risen if risen < 1 else 1.0


cdef hot_void add_product(double* total, const double* a, const double* b, double times, Py_ssize_t rows) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(rows):
        total[i] += times * a[i] * b[i]


cdef class Features:
    """They are made as the rows are read, and never stored. In order, they are:

    - some columns of z, each as it is or, if it is a flag, as 1 where it is positive;
    - steps, each of which rises from 0 to 1 over one segment of an axis, whose `positions` are as `_hats` has them;
    - the constant 1.
    """

    cdef const double[:, ::1] z, positions
    cdef const Py_ssize_t[:, ::1] columns, steps  # [column, whether it is a flag] and [axis, segment]
    cdef Py_ssize_t one

    def __init__(self, z, positions, columns, steps):
        self.z, self.positions, self.columns, self.steps = z, positions, columns, steps
        if not (z.shape[1] == positions.shape[1] and columns.shape[1] == steps.shape[1] == 2):
            raise ValueError("the inputs differ in shape")
        cdef Py_ssize_t k, count = self.columns.shape[0]
        self.one = count + self.steps.shape[0]
        for k in range(self.one):
            if not (0 <= self.columns[k, 0] < len(z) if k < count else 0 <= self.steps[k - count, 0] < len(positions)):
                raise ValueError("a feature names no column")

    def __reduce__(self):
        return Features, tuple(map(np.asarray, (self.z, self.positions, self.columns, self.steps)))

    cdef check_rows(self, Py_ssize_t first, Py_ssize_t rows):
        if not 0 <= first <= first + rows <= self.z.shape[1]:
            raise ValueError("there are no such rows")

    cdef void fill(self, Py_ssize_t k, bint is_squared, Py_ssize_t first, Py_ssize_t rows, double* out) noexcept nogil:
        cdef Py_ssize_t i, step = k - self.columns.shape[0]
        if k == self.one:
            for i in range(rows):
                out[i] = 1.0
        elif step >= 0:
            copy_step(&self.positions[self.steps[step, 0], first], self.steps[step, 1], rows, out)
        elif self.columns[k, 1]:
            copy_flag(&self.z[self.columns[k, 0], first], rows, out)
        else:
            copy_line(&self.z[self.columns[k, 0], first], is_squared, rows, out)

    def products(self, const double[:, :] weights, Py_ssize_t first, bint is_squared):
        """[column, feature, feature]: the sums of two features' product times each column of weights.

        The weights are of the rows from `first` on. Only the lower triangle is sure to be filled, and the matrices may
        have some rows and columns to spare. If it `is_squared`, each line is replaced by its square.
        """
        cdef Py_ssize_t count = self.one + 1, n = weights.shape[0], size = TALL * ((count + TALL - 1) // TALL)
        self.check_rows(first, n)
        sums = np.zeros((weights.shape[1], size, size + WIDE))
        cdef double[:, :, ::1] out = sums
        cdef double[:, ::1] room = aligned_zeros((size + WIDE + TALL + 1, STRIDE))
        cdef double* scaled = &room[size + WIDE, 0]
        cdef double* own = scaled + TALL * STRIDE
        cdef Py_ssize_t chunk, rows, padded, column, i, j, k
        with nogil:
            for chunk in range((n + CHUNK - 1) // CHUNK):
                rows = min(<Py_ssize_t>CHUNK, n - chunk * CHUNK)
                padded = 4 * ((rows + 3) // 4)
                for j in range(count):
                    self.fill(j, is_squared, first + chunk * CHUNK, rows, &room[j, 0])
                memset(own, 0, STRIDE * sizeof(double))
                for column in range(weights.shape[1]):
                    for i in range(rows):
                        own[i] = weights[chunk * CHUNK + i, column]
                    for j in range(size // TALL):
                        scale(&room[TALL * j, 0], own, padded, scaled)
                        for k in range((min(TALL * (j + 1), count) + WIDE - 1) // WIDE):
                            add_tile(scaled, &room[WIDE * k, 0], padded, &out[column, TALL * j, WIDE * k], size + WIDE)
        return sums

    def form(self, const Py_ssize_t[::1] used, const double[:, :, :] matrix, Py_ssize_t first, Py_ssize_t last):
        """[row, column]: the quadratic forms in the `used` features. Their matrices are lower triangular."""
        cdef Py_ssize_t count = used.shape[0], n = last - first, chunk, rows, column, j, k
        self.check_rows(first, n)
        if not count == matrix.shape[0] == matrix.shape[1]:
            raise ValueError("the inputs differ in shape")
        for j in range(count):
            if not 0 <= used[j] <= self.one:
                raise ValueError("there is no such feature")
        total = np.zeros((matrix.shape[2], n))
        cdef double[:, ::1] out = total, room = np.empty((count, STRIDE))
        with nogil:
            for chunk in range((n + CHUNK - 1) // CHUNK):
                rows = min(<Py_ssize_t>CHUNK, n - chunk * CHUNK)
                for j in range(count):
                    self.fill(used[j], False, first + chunk * CHUNK, rows, &room[j, 0])
                for column in range(matrix.shape[2]):
                    for j in range(count):
                        for k in range(j + 1):
                            if matrix[j, k, column]:
                                add_product(&out[column, chunk * CHUNK], &room[j, 0], &room[k, 0], matrix[j, k, column], rows)
        return total.T


cdef check(const Py_ssize_t[:, ::1] pairs, Py_ssize_t count):
    cdef Py_ssize_t k
    if pairs.shape[1] != 4:
        raise ValueError("the inputs differ in shape")
    for k in range(pairs.shape[0]):
        if not 0 <= pairs[k, 1] <= pairs[k, 0] < count:
            raise ValueError("a pair names no feature")


def side_products(const double[:, :, ::1] sums, Py_ssize_t one, const Py_ssize_t[:, ::1] pairs):
    """[column, pair], from the `products` of features, among which the feature `one` is 1.

    A pair is its two features, the later first; and then for each, 1 if the side is 1 less it and 0 if not.
    """
    check(pairs, one)
    if not one < min(sums.shape[1], sums.shape[2]):
        raise ValueError("the inputs differ in shape")
    found = np.empty((sums.shape[0], pairs.shape[0]))
    cdef double[:, ::1] out = found
    cdef Py_ssize_t column, k
    cdef double a, b
    with nogil:
        for column in range(sums.shape[0]):
            for k in range(pairs.shape[0]):
                a, b = pairs[k, 2], pairs[k, 3]
                out[column, k] = (1 - 2 * a) * (
                    (1 - 2 * b) * sums[column, pairs[k, 0], pairs[k, 1]] + b * sums[column, one, pairs[k, 0]]
                ) + a * ((1 - 2 * b) * sums[column, one, pairs[k, 1]] + b * sums[column, one, one])
    return found


def form_of_pairs(const double[:, :] heights, Py_ssize_t one, const Py_ssize_t[:, ::1] pairs):
    """[feature, feature, column]: the quadratic form that is the sum of the pairs times their [pair, column] heights."""
    check(pairs, one)
    if heights.shape[0] != pairs.shape[0]:
        raise ValueError("the inputs differ in shape")
    found = np.zeros((one + 1, one + 1, heights.shape[1]))
    cdef double[:, :, ::1] out = found
    cdef Py_ssize_t column, k
    cdef double a, b, height
    with nogil:
        for k in range(pairs.shape[0]):
            a, b = pairs[k, 2], pairs[k, 3]
            for column in range(heights.shape[1]):
                height = heights[k, column]
                out[pairs[k, 0], pairs[k, 1], column] += height * (1 - 2 * a) * (1 - 2 * b)
                out[one, pairs[k, 0], column] += height * (1 - 2 * a) * b
                out[one, pairs[k, 1], column] += height * a * (1 - 2 * b)
                out[one, one, column] += height * a * b
    return found
