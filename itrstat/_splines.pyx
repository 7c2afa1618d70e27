"""Cubic B-splines on equal segments of [low, high], continued as straight lines outside, and the baseline's features."""

from libc.math cimport NAN, sqrt
from libc.string cimport memcpy, memset

import numpy as np

include "_inline.pxi"
include "_knots.pxi"
include "_vectors.pxi"
include "_bands.pxi"
include "_profile.pxi"

cdef enum:
    SHAPES = 4  # of each covariate's spline in the automatic baseline
    CHUNK = 256  # rows that stay in the cache while each column is read
    SIDE_BY_SIDE = 32  # bisections that need not wait for each other


cdef struct Place:
    # A value's segment, its position within it, and how many segments it lies beyond the ends.
    int first
    double within, beyond


cdef inline Place place_of(double t, Knots knots) noexcept nogil:
    cdef Place place
    cdef double position = (t - knots.low) * knots.per_unit
    cdef double inside = position if position > 0 else 0.0  # also takes NaN to a valid segment
    inside = inside if inside < knots.segments else knots.segments
    place.first = min(<int>inside, knots.segments - 1)
    place.within, place.beyond = inside - place.first, position - inside
    return place


cdef inline void slopes_at(Place place, double* out) noexcept nogil:
    cdef double s = place.within, r = 1 - s
    out[0], out[1], out[2], out[3] = -0.5 * r * r, s * (1.5 * s - 2), r * (2 - 1.5 * r), 0.5 * s * s


cdef inline void basis_at(Place place, double* out) noexcept nogil:
    cdef double s = place.within, r = 1 - s
    cdef double slopes[4]
    cdef int k
    out[0], out[3] = r * r * r * (1.0 / 6), s * s * s * (1.0 / 6)
    out[1], out[2] = 2.0 / 3 + s * s * (0.5 * s - 1), 2.0 / 3 + r * r * (0.5 * r - 1)
    if place.beyond != 0:
        slopes_at(place, slopes)
        for k in range(4):
            out[k] += place.beyond * slopes[k]


def basis(const double[::1] t, double low, double high, int segments):
    """Return the spline's basis at t, with segments + 3 columns."""
    cdef Knots knots = make_knots(low, high, segments)
    matrix = np.zeros((t.shape[0], segments + 3))
    cdef double[:, ::1] out = matrix
    cdef Py_ssize_t i
    cdef Place place
    with nogil:
        for i in range(t.shape[0]):
            place = place_of(t[i], knots)
            basis_at(place, &out[i, place.first])
    return matrix


def evaluate(
    const double[::1] t, double low, double high, const double[::1] coefficients, double[::1] values, double[::1] slopes
):
    """Set the spline's values and slopes at t."""
    cdef Knots knots = make_knots(low, high, coefficients.shape[0] - 3)
    if not t.shape[0] == values.shape[0] == slopes.shape[0]:
        raise ValueError("the inputs differ in length")
    cdef const double* b
    cdef double s, linear, square, cube, slope
    cdef Py_ssize_t i
    cdef Place place
    with nogil:
        for i in range(t.shape[0]):
            place = place_of(t[i], knots)
            s, b = place.within, &coefficients[place.first]
            linear, square = 0.5 * (b[2] - b[0]), 0.5 * (b[2] + b[0]) - b[1]
            cube = (b[3] - b[0]) * (1.0 / 6) + 0.5 * (b[1] - b[2])
            slope = linear + s * (2 * square + 3 * s * cube)
            values[i] = b[1] + square * (1.0 / 3) + s * (linear + s * (square + s * cube)) + place.beyond * slope
            slopes[i] = slope * knots.per_unit


def normal_equations(
    const double[::1] t, double low, double high, int segments, const double[::1] weights, const double[::1] products
):
    """Return B' diag(weights) B and B' products, for the basis B at t."""
    if not t.shape[0] == weights.shape[0] == products.shape[0]:
        raise ValueError("the inputs differ in length")
    cdef Profile own
    cdef Rows some
    own.knots = few_knots(low, high, segments)
    both = np.zeros((segments + 4, segments + 3))
    cdef double[:, ::1] out = both
    cdef int pieces[CHUNK]
    cdef double positions[CHUNK]
    cdef Py_ssize_t chunk, first, rows, j, k
    with nogil:
        memset(own.sums, 0, sizeof(own.sums))
        for chunk in range((t.shape[0] + CHUNK - 1) // CHUNK):
            first = chunk * CHUNK
            rows = min(<Py_ssize_t>CHUNK, t.shape[0] - first)
            memcpy(positions, &t[first], rows * sizeof(double))
            some = Rows(&weights[first], &products[first], &pieces[0], &positions[0], rows)
            sum_powers(some, own.knots, &own.sums[0][0])
        set_equations(&own)
        for j in range(segments + 3):
            out[segments + 3, j] = own.coefficients[j]
            for k in range(min(j, 3) + 1):
                out[j, j - k] = out[j - k, j] = own.factor.entries[j][k]
    return both[: segments + 3], both[segments + 3]


cdef double trace_with_inverse(const Band* factor, const double[:, :] other) noexcept nogil:
    """trace(A^-1 other), given A's factor. Only the band of the inverse is needed (Takahashi, Fagan and Chen 1973)."""
    cdef double inverse[MOST_SPLINES + 3][4]  # inverse[i][k] is the entry of row i + k and column i
    cdef double total = 0.0, entry
    cdef int i, k, m
    memset(inverse, 0, sizeof(inverse))
    for i in range(factor.size - 1, -1, -1):
        for k in range(min(factor.size - 1 - i, 3), -1, -1):
            entry = 0.0 if k else factor.entries[i][0]
            for m in range(1, min(factor.size - 1 - i, 3) + 1):
                entry -= factor.entries[i + m][m] * inverse[i + min(k, m)][abs(k - m)]
            inverse[i][k] = entry * factor.entries[i][0]
            total += (2 if k else 1) * inverse[i][k] * other[i + k, i]
    return total


def penalised_fits(const double[:, :] gram, const double[::1] right, const double[:, :] noise, const double[::1] penalties):
    """For each penalty, with A = gram + penalty D'D: the coefficients c = A^-1 right; and c' gram c - 2 c' right.

    Also trace(A^-1 noise). All are NaN if A is singular. The two matrices are banded, as `normal_equations` gives them.
    """
    cdef int size = <int>right.shape[0], i, k
    if not size == gram.shape[0] == gram.shape[1] == noise.shape[0] == noise.shape[1] <= MOST_SPLINES:
        raise ValueError("the inputs differ in shape")
    found = np.full((penalties.shape[0], size + 2), np.nan)
    cdef double[:, ::1] out = found
    cdef double* c
    cdef Band given, factor
    cdef Py_ssize_t j
    memset(&given, 0, sizeof(Band))
    given.size = size
    with nogil:
        for i in range(size):
            for k in range(min(i, 3) + 1):
                given.entries[i][k] = gram[i, i - k]
        for j in range(penalties.shape[0]):
            factor, c = given, &out[j, 0]
            add_roughness(&factor, penalties[j])
            if not factor_band(&factor):
                continue
            for i in range(size):
                c[i] = right[i]
            solve_lower(&factor, c)
            solve_upper(&factor, c)
            out[j, size], out[j, size + 1] = -2 * dot(c, &right[0], size), trace_with_inverse(&factor, noise)
            for i in range(size):
                for k in range(min(i, 3) + 1):
                    out[j, size] += (2 if k else 1) * c[i] * c[i - k] * given.entries[i][k]
    return found[:, :size], found[:, size], found[:, size + 1]


cdef hot_void sum_by_spline(
    const double* t, const double* x, const double* weights, Py_ssize_t n, Py_ssize_t p, Knots knots, double* sums
) noexcept nogil:
    cdef double b[4]
    cdef Py_ssize_t i, j
    cdef Place place
    cdef Four values
    for i in range(n):
        place = place_of(t[i], knots)
        basis_at(place, b)
        values = four(b[0], b[1], b[2], b[3])
        for j in range(p):
            add_four(sums + 4 * (place.first * p + j), weights[i] * x[i * p + j], values)


def basis_products(
    const double[::1] t, double low, double high, int segments, const double[:, ::1] x, const double[::1] weights
):
    """Return B' diag(weights) x, for the basis B at t."""
    cdef Knots knots = make_knots(low, high, segments)
    if not (0 < t.shape[0] == x.shape[0] == weights.shape[0] and x.shape[1] > 0):
        raise ValueError("the inputs differ in length")
    by_segment, found = np.zeros((segments, x.shape[1], 4)), np.zeros((segments + 3, x.shape[1]))
    cdef double[:, :, ::1] sums = by_segment
    with nogil:
        sum_by_spline(&t[0], &x[0, 0], &weights[0], t.shape[0], x.shape[1], knots, &sums[0, 0, 0])
    for k in range(4):
        found[k : k + segments] += by_segment[:, :, k]
    return found


def clear_of_basis(
    const double[::1] t, double low, double high, const double[:, ::1] x, const double[::1] scale,
    const double[:, ::1] coefficients, const double[:, ::1] form, double[:, ::1] out,
):
    """Set `out` to diag(scale) x - B coefficients, for the basis B at t. Return each row's B_i' form B_i."""
    cdef Py_ssize_t i, j, p = x.shape[1], size = coefficients.shape[0]
    cdef Knots knots = make_knots(low, high, size - 3)
    if not (
        t.shape[0] == x.shape[0] == scale.shape[0] == out.shape[0]
        and 0 < p == out.shape[1] == coefficients.shape[1] and size == form.shape[0] == form.shape[1]
    ):
        raise ValueError("the inputs differ in shape")
    found = np.empty(t.shape[0])
    cdef double[::1] forms = found
    cdef double b[4]
    cdef double total, factor
    cdef const double* c
    cdef Place place
    with nogil:
        for i in range(t.shape[0]):
            place = place_of(t[i], knots)
            basis_at(place, b)
            c, total, factor = &coefficients[place.first, 0], 0.0, scale[i]
            for j in range(p):
                out[i, j] = factor * x[i, j] - (b[0] * c[j] + b[1] * c[p + j] + b[2] * c[2 * p + j] + b[3] * c[3 * p + j])
            for j in range(4):
                total += b[j] * dot4(b, &form[place.first + j, place.first])
            forms[i] = total
    return found


cdef hot_void add_cubic(
    const double* x, Py_ssize_t step, Py_ssize_t n, Knots knots, const double* cubics, double* total
) noexcept nogil:
    cdef Py_ssize_t i
    cdef Place place
    cdef const double* c
    cdef double s
    for i in range(n):
        place = place_of(x[i * step], knots)
        s, c = place.within, cubics + 4 * place.first
        total[i] += c[0] + s * (c[1] + s * (c[2] + s * c[3])) + place.beyond * (c[1] + s * (2 * c[2] + 3 * s * c[3]))


def sum_of_cubics(
    const double[:, ::1] x, const Py_ssize_t[::1] sources, const double[::1] low, const double[::1] high,
    const double[:, :, ::1] cubics,
):
    """Add up a spline of each source column. cubics[source, segment, power] are in the position within a segment."""
    cdef Py_ssize_t j, chunk, first, n = x.shape[0], count = sources.shape[0]
    check_room(x, sources, 0, 0)
    if not (cubics.shape[0] == low.shape[0] == high.shape[0] == count and cubics.shape[2] == 4):
        raise ValueError("the inputs differ in shape")
    for j in range(count):
        make_knots(low[j], high[j], cubics.shape[1])
    found = np.zeros(n)
    cdef double[::1] total = found
    cdef Knots knots
    with nogil:
        for chunk in range((n + CHUNK - 1) // CHUNK):
            first = chunk * CHUNK
            for j in range(count):
                knots = Knots(low[j], cubics.shape[1] / (high[j] - low[j]), cubics.shape[1])
                add_cubic(
                    &x[first, sources[j]], x.shape[1], min(<Py_ssize_t>CHUNK, n - first), knots, &cubics[j, 0, 0], &total[first]
                )
    return found


def interpolate(const double[:] t, const double[::1] grid, const double[:, ::1] values):
    """np.interp of each column of `values`, as [row, column]. It bisects without branching, so t may be in any order."""
    if not 1 < grid.shape[0] == values.shape[0]:
        raise ValueError("the grid needs two points, and a row of values for each")
    found = np.empty((t.shape[0], values.shape[1]))
    cdef double[:, ::1] out = found
    cdef Py_ssize_t group, first, count, i, j, left, half, last = grid.shape[0] - 1
    cdef Py_ssize_t below[SIDE_BY_SIDE]
    cdef double at[SIDE_BY_SIDE]
    cdef double gap, share
    cdef const double* lower
    with nogil:
        for group in range((t.shape[0] + SIDE_BY_SIDE - 1) // SIDE_BY_SIDE):
            first = group * SIDE_BY_SIDE
            count, left = min(<Py_ssize_t>SIDE_BY_SIDE, t.shape[0] - first), last
            for i in range(count):
                at[i], below[i] = grid[0] if t[first + i] < grid[0] else t[first + i], 0
                at[i] = grid[last] if at[i] > grid[last] else at[i]
            while left > 1:
                half = left >> 1
                left -= half
                for i in range(count):
                    below[i] += half & -<Py_ssize_t>(grid[below[i] + half] <= at[i])
            for i in range(count):
                gap, lower = grid[below[i] + 1] - grid[below[i]], &values[below[i], 0]
                share = (at[i] - grid[below[i]]) / gap if gap > 0 else 1.0
                for j in range(values.shape[1]):
                    out[first + i, j] = lower[j] + share * (lower[values.shape[1] + j] - lower[j])
    return found


cdef check_room(const double[:, ::1] design, const Py_ssize_t[::1] sources, Py_ssize_t first, Py_ssize_t count):
    if first < 0 or first + count > design.shape[1]:
        raise ValueError("the design has no room for the new columns")
    for j in range(sources.shape[0]):
        if not 0 <= sources[j] < design.shape[1]:
            raise ValueError("a source column does not exist")


def fill_curved(
    double[:, ::1] design, const Py_ssize_t[::1] sources, Py_ssize_t first,
    const double[::1] low, const double[::1] high, const double[:, :, ::1] cubics,
):
    """Write four splines of each source column, from column `first` on.

    cubics[segment, power, shape] are their coefficients in the position within a segment.
    """
    cdef Py_ssize_t i, j, k, count = sources.shape[0]
    check_room(design, sources, first, SHAPES * count)
    if not (cubics.shape[1] == 4 and cubics.shape[2] == SHAPES and low.shape[0] == high.shape[0] == count):
        raise ValueError("the inputs differ in shape")
    for j in range(count):
        make_knots(low[j], high[j], cubics.shape[0])
    cdef double[::1] per_unit = cubics.shape[0] / np.subtract(high, low)
    cdef double values[SHAPES]
    cdef double s, linear, square, cube
    cdef const double* c
    cdef Place place
    with nogil:
        for i in range(design.shape[0]):
            for j in range(count):
                place = place_of(design[i, sources[j]], Knots(low[j], per_unit[j], cubics.shape[0]))
                s, c = place.within, &cubics[place.first, 0, 0]
                linear, square, cube = s + place.beyond, s * (s + 2 * place.beyond), s * s * (s + 3 * place.beyond)
                for k in range(SHAPES):
                    values[k] = c[k] + linear * c[SHAPES + k] + square * c[2 * SHAPES + k] + cube * c[3 * SHAPES + k]
                for k in range(SHAPES):
                    design[i, first + SHAPES * j + k] = values[k]


def fill_products(double[:, ::1] design, const Py_ssize_t[::1] sources, Py_ssize_t first, double limit):
    """Write the product of each pair of source columns, each held within the limit, from column `first` on."""
    cdef Py_ssize_t i, j, k, at, count = sources.shape[0]
    check_room(design, sources, first, count * (count - 1) // 2)
    cdef double[::1] held = np.empty(count)
    cdef double value
    with nogil:
        for i in range(design.shape[0]):
            at = first
            for j in range(count):
                held[j] = max(-limit, min(design[i, sources[j]], limit))
            for j in range(1, count):
                value = held[j]
                for k in range(j):
                    design[i, at + k] = value * held[k]
                at += j
