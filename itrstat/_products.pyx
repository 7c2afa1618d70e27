"""Sums of the products of two sides. A side is a feature, or 1 less a feature, and the last feature is 1."""

from cython cimport view
from libc.string cimport memcpy, memset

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


def feature_products(const double[:, ::view.contiguous] features, const double[:, :] weights):
    """[column, feature, feature]: the sums of two features' product times each column of weights.

    Only the lower triangle is sure to be filled, and the matrices may have some rows and columns to spare.
    """
    cdef Py_ssize_t count = features.shape[0], n = features.shape[1], size = TALL * ((count + TALL - 1) // TALL)
    if weights.shape[0] != n or not count:
        raise ValueError("the inputs differ in shape")
    sums = np.zeros((weights.shape[1], size, size + WIDE))
    cdef double[:, :, ::1] out = sums
    cdef double[:, ::1] room = aligned_zeros((size + WIDE + TALL + 1, STRIDE))
    cdef double* scaled = &room[size + WIDE, 0]
    cdef double* own = scaled + TALL * STRIDE
    cdef Py_ssize_t chunk, first, rows, padded, column, i, j, k
    with nogil:
        for chunk in range((n + CHUNK - 1) // CHUNK):
            first = chunk * CHUNK
            rows = min(<Py_ssize_t>CHUNK, n - first)
            padded = 4 * ((rows + 3) // 4)
            for j in range(count):
                memcpy(&room[j, 0], &features[j, first], rows * sizeof(double))
            memset(own, 0, STRIDE * sizeof(double))
            for column in range(weights.shape[1]):
                for i in range(rows):
                    own[i] = weights[first + i, column]
                for j in range(size // TALL):
                    scale(&room[TALL * j, 0], own, padded, scaled)
                    for k in range((min(TALL * (j + 1), count) + WIDE - 1) // WIDE):
                        add_tile(scaled, &room[WIDE * k, 0], padded, &out[column, TALL * j, WIDE * k], size + WIDE)
    return sums


cdef check(const Py_ssize_t[:, ::1] pairs, Py_ssize_t count):
    cdef Py_ssize_t k
    if pairs.shape[1] != 4:
        raise ValueError("the inputs differ in shape")
    for k in range(pairs.shape[0]):
        if not 0 <= pairs[k, 1] <= pairs[k, 0] < count:
            raise ValueError("a pair names no feature")


def side_products(const double[:, :, ::1] sums, Py_ssize_t one, const Py_ssize_t[:, ::1] pairs):
    """[column, pair], from the `feature_products`, among which the feature `one` is 1.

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
