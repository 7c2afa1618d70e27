"""Exact kernel-weighted sums and leave-one-out cross-validation in linear time.

Each kernel is a constant times (1 - u^2)^power on |u| < 1, with u = (t - point) / width. On a
sorted index its sums follow from the moments of a sliding window. The moments are rebuilt about
once per width, around a new centre, before cancellation can spoil them.

The index must be sorted and finite. Points in any order give right answers; sorted ones give
them in linear time.
"""

from libc.math cimport NAN, fabs

import numpy as np

cdef enum:
    MAX_TERMS = 11  # the triweight kernel has degree 6, and a quadratic fit adds 4

# A polynomial term whose pivot is below this share of the window's weight is left out of a fit.
cdef double PIVOT_TOLERANCE = 1e-6


cdef struct Span:
    # The rows [low, high) within a width of the point, and the distance to the farthest.
    Py_ssize_t low, high
    double reach


cdef struct Window:
    # moments[k, j] is the sum over [low, high) of ((t - centre) / scale)^k values[:, j].
    Py_ssize_t low, high, columns
    int terms
    double centre, scale, inverse_scale, widest
    double* moments


cdef inline Py_ssize_t first_beyond(const double[::1] t, double point, double gap) noexcept nogil:
    cdef Py_ssize_t low = 0, high = t.shape[0], middle
    while low < high:
        middle = (low + high) // 2
        if t[middle] - point > gap:
            high = middle
        else:
            low = middle + 1
    return low


cdef inline void locate(Span* span, const double[::1] t, double point, double width) noexcept nogil:
    cdef Py_ssize_t n = t.shape[0], low = span.low, high = span.high
    if low < 0:
        low = first_beyond(t, point, -width)
        high = first_beyond(t, point, width)
    while low < n and t[low] - point <= -width:
        low += 1
    while low > 0 and t[low - 1] - point > -width:
        low -= 1
    high = max(high, low)
    while high < n and t[high] - point < width:
        high += 1
    while high > low and t[high - 1] - point >= width:
        high -= 1
    span.low, span.high = low, high
    span.reach = max(point - t[low], t[high - 1] - point) if high > low else 0.0


cdef inline void accumulate(
    Window* window, const double[::1] t, const double[:, ::1] values,
    Py_ssize_t start, Py_ssize_t stop, double sign,
) noexcept nogil:
    cdef Py_ssize_t i, j, columns = window.columns
    cdef int k
    cdef double x, power
    cdef double* moments = window.moments
    for i in range(start, stop):
        x = (t[i] - window.centre) * window.inverse_scale
        if columns == 1:
            power = sign * values[i, 0]
            for k in range(window.terms):
                moments[k] += power
                power *= x
        else:
            power = sign
            for k in range(window.terms):
                for j in range(columns):
                    moments[k * columns + j] += power * values[i, j]
                power *= x


cdef inline void rebuild(
    Window* window, const double[::1] t, const double[:, ::1] values, Span* span, double point
) noexcept nogil:
    cdef Py_ssize_t k
    window.centre = point + 0.5 * span.reach  # ahead of the point, so that it lasts twice as long
    window.scale = span.reach if span.reach > 1e-300 else 1.0
    window.inverse_scale = 1.0 / window.scale
    window.widest = span.reach
    window.low, window.high = span.low, span.high
    for k in range(window.terms * window.columns):
        window.moments[k] = 0.0
    accumulate(window, t, values, span.low, span.high, 1.0)


cdef inline bint is_stale(Window* window, Span* span, double point) noexcept nogil:
    return (
        span.low >= window.high or span.high <= window.low
        or (fabs(point - window.centre) > 0.6 * span.reach)
        or span.reach < 0.7 * window.widest
        or (span.reach > 0 and span.reach > 4 * window.widest)
    )


cdef inline void slide(
    Window* window, const double[::1] t, const double[:, ::1] values, Span* span
) noexcept nogil:
    if span.high > window.high:
        accumulate(window, t, values, window.high, span.high, 1.0)
    elif span.high < window.high:
        accumulate(window, t, values, span.high, window.high, -1.0)
    if span.low > window.low:
        accumulate(window, t, values, window.low, span.low, -1.0)
    elif span.low < window.low:
        accumulate(window, t, values, span.low, window.low, 1.0)
    window.low, window.high = span.low, span.high
    window.widest = max(window.widest, span.reach)


cdef inline double kernel_height(int power) noexcept nogil:
    return 0.75 if power == 1 else 0.9375 if power == 2 else 1.09375


cdef inline void multiply(double* polynomial, int length, double slope, double offset) noexcept nogil:
    """Multiply a polynomial in x by slope * x + offset."""
    cdef int k
    polynomial[length] = slope * polynomial[length - 1]
    for k in range(length - 1, 0, -1):
        polynomial[k] = offset * polynomial[k] + slope * polynomial[k - 1]
    polynomial[0] *= offset


cdef inline void read_sums(
    Window* window, double point, double width, int power, int order, double* out
) noexcept nogil:
    """Write the sums of K(u) u^k values[:, j], for k up to `order`, to out[k, j]."""
    cdef double polynomial[MAX_TERMS + 1]
    cdef double inverse = 1.0 / width, height = kernel_height(power), total
    cdef double slope = window.scale * inverse, offset = (window.centre - point) * inverse
    cdef Py_ssize_t j, columns = window.columns
    cdef const double* moments = window.moments
    cdef int k, term, length = 3
    polynomial[0] = height * (1 - offset) * (1 + offset)
    polynomial[1] = -2 * height * slope * offset
    polynomial[2] = -height * slope * slope
    for k in range(1, power):
        multiply(polynomial, length, slope, 1 + offset)
        multiply(polynomial, length + 1, -slope, 1 - offset)
        length += 2
    for k in range(order + 1):
        if k > 0:
            multiply(polynomial, length, slope, offset)
            length += 1
        if length == 3:
            for j in range(columns):
                out[j] = (
                    polynomial[0] * moments[j] + polynomial[1] * moments[columns + j]
                    + polynomial[2] * moments[2 * columns + j]
                )
            continue
        for j in range(columns):
            total = 0.0
            for term in range(length):
                total += polynomial[term] * moments[term * columns + j]
            out[k * columns + j] = total


cdef inline void first_row_of_inverse(
    const double* s, int degree, double mass, double spread, double* row
) noexcept nogil:
    """Solve the local normal equations for the intercept, with as many terms as they bear."""
    cdef double least = PIVOT_TOLERANCE * mass, mean, pivot, cross, square, at_point
    row[0] = 1.0 / s[0] if s[0] > least else NAN
    row[1] = row[2] = 0.0
    if degree == 0 or spread == 0 or not s[0] > least:
        return
    mean = s[1] * row[0]
    pivot = s[2] - mean * s[1]
    least *= spread * spread
    if not pivot > least:
        return
    square = s[2] * row[0]
    row[1] = -mean / pivot
    row[0] -= mean * row[1]
    if degree == 1:
        return
    cross = (s[3] - mean * s[2]) / pivot
    pivot = s[4] - square * s[2] - cross * cross * pivot
    if not pivot > least * spread * spread:
        return
    at_point = cross * mean - square
    row[2] = at_point / pivot
    row[1] -= cross * row[2]
    row[0] += at_point * row[2]


cdef void sum_pass(
    const double[::1] t, const double[:, ::1] values, const double[::1] points, double width,
    int power, int order, double[::1] scratch, double[:, :, ::1] out,
) noexcept nogil:
    cdef Span span = Span(-1, -1, 0.0)
    cdef Window window = Window(0, 0, values.shape[1], 2 * power + order + 1, 0, 1, 1, 0, &scratch[0])
    cdef Py_ssize_t i
    for i in range(points.shape[0]):
        locate(&span, t, points[i], width)
        if is_stale(&window, &span, points[i]):
            rebuild(&window, t, values, &span, points[i])
        else:
            slide(&window, t, values, &span)
        read_sums(&window, points[i], width, power, order, &out[i, 0, 0])


cdef void fit_pass(
    const double[::1] t, const double[:, ::1] weights, const double[:, ::1] products,
    const double[::1] points, double bandwidth, const double[::1] least_widths,
    int power, int degree, bint leave_out, double[::1] scratch, double[:, ::1] out,
) noexcept nogil:
    cdef Py_ssize_t i, j, columns = products.shape[1]
    cdef int k
    cdef double weight_moments[MAX_TERMS]
    cdef double s[5]
    cdef double row[3]
    cdef double* sums = &scratch[MAX_TERMS * columns]
    cdef double point, width, total, heaviest = 0.0, height = kernel_height(power)
    cdef Span span = Span(-1, -1, 0.0)
    cdef Window below = Window(0, 0, 1, 2 * (power + degree) + 1, 0, 1, 1, 0, &weight_moments[0])
    cdef Window above = Window(0, 0, columns, 2 * power + degree + 1, 0, 1, 1, 0, &scratch[0])
    cdef bint stale
    for i in range(points.shape[0]):
        point, width = points[i], max(bandwidth, least_widths[i])
        locate(&span, t, point, width)
        stale = is_stale(&below, &span, point)
        if not stale:
            slide(&below, t, weights, &span)
            slide(&above, t, products, &span)
            heaviest = max(heaviest, weight_moments[0])
            stale = weight_moments[0] < 0.01 * heaviest  # what is left may be rounding error
        if stale:
            rebuild(&below, t, weights, &span, point)
            rebuild(&above, t, products, &span, point)
            heaviest = weight_moments[0]
        read_sums(&below, point, width, power, 2 * degree, s)
        read_sums(&above, point, width, power, degree, sums)
        if leave_out:  # the row's own u is 0, so it is in the constant terms alone
            s[0] -= height * weights[i, 0]
            for j in range(columns):
                sums[j] -= height * products[i, j]
        first_row_of_inverse(s, degree, weight_moments[0], span.reach / width, row)
        for j in range(columns):
            total = 0.0
            for k in range(degree + 1):
                total += row[k] * sums[k * columns + j]
            out[i, j] = total


cdef require(bint condition, str message):
    if not condition:
        raise ValueError(message)


cdef check_kernel(int power, int degree, int most, double width):
    require(1 <= power <= 3, "the kernel's power must be 1, 2 or 3")
    require(0 <= degree <= most, f"the degree must be from 0 to {most}")
    require(0 < width < float("inf"), "the bandwidth must be positive and finite")


def kernel_sums(
    const double[::1] t, const double[:, ::1] values, const double[::1] points,
    double bandwidth, int power, double[:, :, ::1] out,
):
    """Set out[i, k, j] to the sum of K(u) u^k values[:, j] around points[i], for k up to 4."""
    check_kernel(power, out.shape[1] - 1, 4, bandwidth)
    require(values.shape[0] == t.shape[0] and values.shape[1] > 0, "values need a row for each index value")
    require(out.shape[0] == points.shape[0] and out.shape[2] == values.shape[1], "out has the wrong shape")
    cdef double[::1] scratch = np.empty(MAX_TERMS * values.shape[1])
    with nogil:
        sum_pass(t, values, points, bandwidth, power, out.shape[1] - 1, scratch, out)


def local_fit(
    const double[::1] t, const double[::1] weights, const double[:, ::1] products,
    const double[::1] points, double bandwidth, const double[::1] least_widths,
    int power, int degree, bint leave_out,
):
    """Fit a local polynomial of each column of products / weights, and return it at the points.

    The window at points[i] is the wider of `bandwidth` and least_widths[i]. One that cannot bear
    the degree takes a lower one, and one with no weight gives NaN. With `leave_out` the points
    must be the index itself, and each row is left out of its own fit.
    """
    check_kernel(power, degree, 2, bandwidth)
    require(weights.shape[0] == t.shape[0] == products.shape[0], "the inputs differ in length")
    require(products.shape[1] > 0, "products need a column")
    require(least_widths.shape[0] == points.shape[0], "each point needs a least width")
    require(not leave_out or points.shape[0] == t.shape[0], "leave-one-out fits are at the data")
    fitted = np.empty((points.shape[0], products.shape[1]))
    cdef double[:, ::1] out = fitted
    cdef const double[:, ::1] column = np.asarray(weights).reshape(-1, 1)
    cdef double[::1] scratch = np.empty((MAX_TERMS + 3) * products.shape[1])
    with nogil:
        fit_pass(t, column, products, points, bandwidth, least_widths, power, degree, leave_out, scratch, out)
    return fitted


def leave_one_out_cv(
    const double[::1] t, const double[::1] weights, const double[::1] products,
    const double[::1] target, const double[::1] scale,
    const double[::1] bandwidths, const double[::1] least_widths, int power, int degree,
):
    """Return, for each bandwidth, the mean of (target - scale * leave-one-out fit)^2.

    A bandwidth that leaves a row of non-zero scale with an empty window scores infinity.
    """
    cdef Py_ssize_t i, b, n = t.shape[0]
    require(n > 0 and target.shape[0] == n and scale.shape[0] == n, "the inputs differ in length")
    cdef const double[:, ::1] fitted
    cdef double total, error
    column = np.asarray(products).reshape(-1, 1)
    losses = np.empty(bandwidths.shape[0])
    for b in range(bandwidths.shape[0]):
        fitted = local_fit(t, weights, column, t, bandwidths[b], least_widths, power, degree, True)
        total = 0.0
        with nogil:
            for i in range(n):
                error = target[i] - (scale[i] * fitted[i, 0] if scale[i] != 0 else 0.0)
                total += error * error
        losses[b] = total / n if total == total else np.inf
    return losses
