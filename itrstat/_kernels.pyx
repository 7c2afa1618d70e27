"""Exact kernel-weighted sums and leave-one-out cross-validation in linear time.

Each kernel is a constant times (1 - u^2)^power on |u| < 1, with u = (t - point) / width. On a
sorted index its sums follow from the moments of a sliding window. The moments are rebuilt about
once per width, around a new centre, before cancellation can spoil them.

The index must be sorted and finite. Points in any order give right answers; sorted ones give
them in linear time.
"""

from libc.math cimport INFINITY, NAN, fabs

import numpy as np

include "_inline.pxi"

cdef enum:
    MAX_TERMS = 11  # the triweight kernel has degree 6, and a quadratic fit adds 4
    FEW_ROWS = 256  # a nearly singular window of this many is summed row by row
    MAX_COLUMNS = 8  # in one pass, so that the moments stay in registers or close to them

# A polynomial term whose pivot is below this share of the window's weight is left out of a fit.
cdef double PIVOT_TOLERANCE = 1e-6
cdef double DELICATE_PIVOT = 1e-3
# Rows within this share of the width tie. An index of one discrete covariate differs by rounding among them.
cdef double TIED = 1e-9
# Rounding grows as the distance from the centre to the highest power. With squares alone, a point
# may stray this many widths before the moments are rebuilt.
cdef double LONG_DRIFT = 4.0


cdef struct Span:
    # The rows [low, high) within a width of the point, and the distance to the farthest.
    Py_ssize_t low, high
    double reach


cdef struct Window:
    # moments[k, j] is the sum over [low, high) of ((t - centre) / scale)^k values[:, first + j].
    Py_ssize_t low, high, first, columns
    int terms
    double centre, scale, inverse_scale, widest
    double* moments


cdef inline bint is_before(double gap, double edge, bint inclusive) noexcept nogil:
    return gap <= edge if inclusive else gap < edge


cdef inline Py_ssize_t count_before(
    const double[::1] t, double point, double edge, bint inclusive, Py_ssize_t guess
) noexcept nogil:
    """Count the rows whose gap from the point is before the edge."""
    cdef Py_ssize_t n = t.shape[0], low = 0, high = n, middle, k, ahead = 0
    if 0 < guess < n - 8 and is_before(t[guess - 1] - point, edge, inclusive):
        # The edge has nearly always moved on by a few rows. Counting them costs no mispredicted branch.
        for k in range(6):
            ahead += is_before(t[guess + k] - point, edge, inclusive)
        if ahead < 6:
            return guess + ahead
    # Otherwise bracket the answer by doubling steps from the guess, and bisect.
    k = 1
    while guess + k <= n and is_before(t[guess + k - 1] - point, edge, inclusive):
        low, k = guess + k, 2 * k
    high, k = min(guess + k - 1, n), 1
    while low == 0 and guess - k >= 0:
        if is_before(t[guess - k] - point, edge, inclusive):
            low = guess - k + 1
        k *= 2
    while low < high:
        middle = (low + high) // 2
        if is_before(t[middle] - point, edge, inclusive):
            low = middle + 1
        else:
            high = middle
    return low


cdef inline void locate(Span* span, const double[::1] t, double point, double width) noexcept nogil:
    span.low = count_before(t, point, -width, True, span.low)
    span.high = count_before(t, point, width, False, span.high)
    span.reach = max(point - t[span.low], t[span.high - 1] - point) if span.high > span.low else 0.0


cdef inline void accumulate(
    Window* window, const double[::1] t, const double[:, ::1] values,
    Py_ssize_t start, Py_ssize_t stop, double sign,
) noexcept nogil:
    cdef Py_ssize_t i, j, columns = window.columns
    cdef int k
    cdef double x
    cdef double row[MAX_COLUMNS]
    cdef double* moments = window.moments
    for i in range(start, stop):
        x = (t[i] - window.centre) * window.inverse_scale
        for j in range(columns):
            row[j] = sign * values[i, window.first + j]
        for k in range(window.terms):
            for j in range(columns):
                moments[k * columns + j] += row[j]
                row[j] *= x


cdef inline void clear(Window* window) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(window.terms * window.columns):
        window.moments[k] = 0.0


cdef inline void rebuild(
    Window* window, const double[::1] t, const double[:, ::1] values, Span* span, double centre, double scale
) noexcept nogil:
    """Callers put the centre ahead of the point, so that it lasts twice as long."""
    window.centre, window.scale = centre, scale if scale > 1e-300 else 1.0
    window.inverse_scale = 1.0 / window.scale
    window.widest = span.reach
    window.low, window.high = span.low, span.high
    clear(window)
    accumulate(window, t, values, span.low, span.high, 1.0)


cdef inline bint is_stale(Window* window, Span* span, double point) noexcept nogil:
    """A fit divides by moments, so they must be accurate on the scale of the rows, not of the width."""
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
        for j in range(columns):
            total = polynomial[0] * moments[j]
            for term in range(1, length):
                total += polynomial[term] * moments[term * columns + j]
            out[k * columns + j] = total


cdef inline bint first_row_of_inverse(
    const double* s, int degree, double mass, double spread, double* row
) noexcept nogil:
    """Solve the local normal equations for the intercept, with as many terms as they bear.

    Return whether a pivot that was used is small enough to magnify the moments' rounding.
    """
    cdef double size = mass, mean, pivot, cross, square, at_point
    cdef bint delicate = s[0] < DELICATE_PIVOT * size
    row[0], row[1], row[2] = NAN, 0.0, 0.0
    if not s[0] > PIVOT_TOLERANCE * size:
        return False
    row[0] = 1.0 / s[0]
    if degree == 0 or spread < TIED:
        return delicate
    mean = s[1] * row[0]
    pivot = s[2] - mean * s[1]
    size *= spread * spread
    if not pivot > PIVOT_TOLERANCE * size:
        return delicate
    delicate |= pivot < DELICATE_PIVOT * size
    square = s[2] * row[0]
    row[1] = -mean / pivot
    row[0] -= mean * row[1]
    if degree == 1:
        return delicate
    cross = (s[3] - mean * s[2]) / pivot
    pivot = s[4] - square * s[2] - cross * cross * pivot
    size *= spread * spread
    if not pivot > PIVOT_TOLERANCE * size:
        return delicate
    at_point = cross * mean - square
    row[2] = at_point / pivot
    row[1] -= cross * row[2]
    row[0] += at_point * row[2]
    return delicate or pivot < DELICATE_PIVOT * size


cdef inline void sum_directly(
    const double[::1] t, const double[:, ::1] values, Span* span, Py_ssize_t skipped, double point, double width,
    int power, int order, Py_ssize_t first, Py_ssize_t columns, double* out,
) noexcept nogil:
    """What read_sums gives, row by row."""
    cdef Py_ssize_t i, j, k
    cdef double u, term
    for k in range((order + 1) * columns):
        out[k] = 0.0
    for i in range(span.low, span.high):
        u, term = (t[i] - point) / width, kernel_height(power) * (i != skipped)
        for k in range(power):
            term *= (1 - u) * (1 + u)
        for k in range(order + 1):
            for j in range(columns):
                out[k * columns + j] += term * values[i, first + j]
            term *= u


cdef inline void sum_pass(
    const double[::1] t, const double[:, ::1] values, const double[::1] points, double width,
    int power, int order, Py_ssize_t first, Py_ssize_t columns, double[:, :, ::1] out,
) noexcept nogil:
    cdef double moments[MAX_TERMS * MAX_COLUMNS]
    cdef double sums[5 * MAX_COLUMNS]
    cdef int terms = 2 * power + order + 1
    cdef Window window = Window(0, 0, first, columns, terms, 0, 1, 1, 0, &moments[0])
    cdef Span span = Span(0, 0, 0.0)
    cdef double point, last = INFINITY, drift = (LONG_DRIFT if terms == 3 else 0.5) * width
    cdef Py_ssize_t i, j, k, n = t.shape[0]
    clear(&window)
    for i in range(points.shape[0]):
        point = points[i]
        if not (last <= point < last + width and point <= window.centre + drift):
            locate(&span, t, point, width)
            rebuild(&window, t, values, &span, point + drift, width)
        last = point
        while window.high < n and t[window.high] - point < width:
            accumulate(&window, t, values, window.high, window.high + 1, 1.0)
            window.high += 1
        while window.low < window.high and t[window.low] - point <= -width:
            accumulate(&window, t, values, window.low, window.low + 1, -1.0)
            window.low += 1
        read_sums(&window, point, width, power, order, sums)
        for k in range(order + 1):
            for j in range(columns):
                out[i, k, first + j] = sums[k * columns + j]


cdef inline void fit_pass(
    const double[::1] t, const double[:, ::1] weights, const double[:, ::1] products,
    const double[::1] points, double bandwidth, const double[::1] least_widths,
    int power, int degree, bint leave_out, Py_ssize_t first, Py_ssize_t columns, double[:, ::1] out,
) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef int k
    cdef double weight_moments[MAX_TERMS]
    cdef double moments[MAX_TERMS * MAX_COLUMNS]
    cdef double sums[3 * MAX_COLUMNS]
    cdef double s[5]
    cdef double row[3]
    cdef double point, width, spread, total, heaviest = 0.0, height = kernel_height(power)
    cdef Span span = Span(0, 0, 0.0)
    cdef Window below = Window(0, 0, 0, 1, 2 * (power + degree) + 1, 0, 1, 1, 0, &weight_moments[0])
    cdef Window above = Window(0, 0, first, columns, 2 * power + degree + 1, 0, 1, 1, 0, &moments[0])
    cdef bint stale
    clear(&below)
    clear(&above)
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
            rebuild(&below, t, weights, &span, point + 0.5 * span.reach, span.reach)
            rebuild(&above, t, products, &span, below.centre, span.reach)
            heaviest = weight_moments[0]
        read_sums(&below, point, width, power, 2 * degree, s)
        read_sums(&above, point, width, power, degree, sums)
        if leave_out:  # the row's own u is 0, so it is in the constant terms alone
            s[0] -= height * weights[i, 0]
            for j in range(columns):
                sums[j] -= height * products[i, first + j]
        spread = span.reach / width
        if first_row_of_inverse(s, degree, weight_moments[0], spread, row) and span.high - span.low <= FEW_ROWS:
            sum_directly(t, weights, &span, i if leave_out else -1, point, width, power, 2 * degree, 0, 1, s)
            sum_directly(t, products, &span, i if leave_out else -1, point, width, power, degree, first, columns, sums)
            first_row_of_inverse(s, degree, weight_moments[0], spread, row)
        for j in range(columns):
            total = 0.0
            for k in range(degree + 1):
                total += row[k] * sums[k * columns + j]
            out[i, first + j] = total


cdef hot_void eight_epanechnikov_sums(
    const double[::1] t, const double[:, ::1] values, const double[::1] points, double width,
    Py_ssize_t first, double[:, :, ::1] out,
) noexcept nogil:
    """sum_pass for the commonest large job, spelled out so that its 24 moments stay in vector registers."""
    cdef double m[3][8]
    cdef const double* row
    cdef double point, x, d, value, last = INFINITY, centre = 0.0, inverse = 1.0 / width
    cdef Py_ssize_t i, j, low = 0, high = 0, n = t.shape[0]
    for j in range(8):
        m[0][j] = m[1][j] = m[2][j] = 0.0
    for i in range(points.shape[0]):
        point = points[i]
        if not (last <= point < last + width and point <= centre + LONG_DRIFT * width):
            low = high = count_before(t, point, -width, True, low)
            centre = point + LONG_DRIFT * width
            for j in range(8):
                m[0][j] = m[1][j] = m[2][j] = 0.0
        last = point
        while high < n and t[high] - point < width:
            x, row = (t[high] - centre) * inverse, &values[high, first]
            for j in range(8):
                value = row[j]
                m[0][j] += value
                m[1][j] += value * x
                m[2][j] += value * x * x
            high += 1
        while low < high and t[low] - point <= -width:
            x, row = (t[low] - centre) * inverse, &values[low, first]
            for j in range(8):
                value = row[j]
                m[0][j] -= value
                m[1][j] -= value * x
                m[2][j] -= value * x * x
            low += 1
        d = (centre - point) * inverse
        for j in range(8):
            out[i, 0, first + j] = 0.75 * (1 - d * d) * m[0][j] - 1.5 * d * m[1][j] - 0.75 * m[2][j]


cdef require(bint condition, str message):
    if not condition:
        raise ValueError(message)


cdef check_kernel(int power, int degree, int most, double width):
    require(1 <= power <= 3, "the kernel's power must be 1, 2 or 3")
    require(0 <= degree <= most, f"the degree must be from 0 to {most}")
    require(0 < width < INFINITY, "the bandwidth must be positive and finite")


def kernel_sums(
    const double[::1] t, const double[:, ::1] values, const double[::1] points,
    double bandwidth, int power, double[:, :, ::1] out,
):
    """Set out[i, k, j] to the sum of K(u) u^k values[:, j] around points[i], for k up to 4."""
    check_kernel(power, out.shape[1] - 1, 4, bandwidth)
    require(values.shape[0] == t.shape[0] and values.shape[1] > 0, "values need a row for each index value")
    require(out.shape[0] == points.shape[0] and out.shape[2] == values.shape[1], "out has the wrong shape")
    cdef Py_ssize_t first = 0, count, order = out.shape[1] - 1
    with nogil:
        while first < values.shape[1]:
            count = min(values.shape[1] - first, <Py_ssize_t>MAX_COLUMNS)
            if power > 1 or order > 0:
                sum_pass(t, values, points, bandwidth, power, order, first, count, out)
            elif count == 8:
                eight_epanechnikov_sums(t, values, points, bandwidth, first, out)
            elif count == 2:
                sum_pass(t, values, points, bandwidth, 1, 0, first, 2, out)
            else:
                sum_pass(t, values, points, bandwidth, 1, 0, first, count, out)
            first += count


def reach_of_nearest(const double[::1] t, Py_ssize_t count, const double[::1] points):
    """Return each point's distance to the farthest of its `count` nearest rows."""
    require(1 <= count <= t.shape[0], "the count must be from 1 to the number of rows")
    reach = np.empty(points.shape[0])
    cdef double[::1] out = reach
    cdef Py_ssize_t i, first = 0, last_start = t.shape[0] - count
    cdef double point
    with nogil:
        for i in range(points.shape[0]):
            point = points[i]
            if i == 0 or not points[i - 1] <= point <= t[first + count - 1]:
                first = min(max(count_before(t, point, 0.0, False, first) - count, 0), last_start)
            while first < last_start and t[first + count] - point <= point - t[first]:
                first += 1
            out[i] = max(point - t[first], t[first + count - 1] - point)
    return reach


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
    cdef Py_ssize_t first = 0, count
    with nogil:
        while first < products.shape[1]:
            count = min(products.shape[1] - first, <Py_ssize_t>MAX_COLUMNS)
            if power > 1 or count > 1:
                fit_pass(t, column, products, points, bandwidth, least_widths, power, degree, leave_out, first, count, out)
            elif degree == 2:
                fit_pass(t, column, products, points, bandwidth, least_widths, 1, 2, leave_out, first, 1, out)
            elif degree == 1:
                fit_pass(t, column, products, points, bandwidth, least_widths, 1, 1, leave_out, first, 1, out)
            else:
                fit_pass(t, column, products, points, bandwidth, least_widths, 1, 0, leave_out, first, 1, out)
            first += count
    return fitted


def leave_one_out_cv(
    const double[::1] t, const double[::1] weights, const double[::1] products,
    const double[::1] target, const double[::1] scale,
    trials, const double[::1] stretch, const double[::1] least_widths, int power,
):
    """Return, for each (bandwidth, degree) in `trials`, the mean of (target - scale * leave-one-out fit)^2.

    Row i's window is the widest of the bandwidth, the bandwidth times stretch[i], and least_widths[i].
    A trial that leaves a row of non-zero scale with an empty window scores infinity.
    """
    cdef Py_ssize_t i, n = t.shape[0]
    require(
        0 < n == target.shape[0] == scale.shape[0] == stretch.shape[0] == least_widths.shape[0],
        "the inputs differ in length",
    )
    cdef const double[:, ::1] fitted
    cdef double[::1] widths = np.empty(n)
    cdef double bandwidth, total, error
    column, losses = np.asarray(products).reshape(-1, 1), []
    for bandwidth, degree in trials:
        with nogil:
            for i in range(n):
                widths[i] = max(bandwidth * stretch[i], least_widths[i])
        fitted = local_fit(t, weights, column, t, bandwidth, widths, power, degree, True)
        total = 0.0
        with nogil:
            for i in range(n):
                error = target[i] - (scale[i] * fitted[i, 0] if scale[i] != 0 else 0.0)
                total += error * error
        losses.append(total / n if total == total else np.inf)
    return np.array(losses)


def equivalent_kernels(
    const double[::1] t, const double[::1] weights, const double[::1] points, const double[::1] widths, int power
):
    """Return [map, point, row]: the local fits of degree 0, 1 and 2, and then the slope of the second.

    Each degree adds one polynomial in u, orthogonal to those before it under K(u) weights. `t` may be in any order.
    """
    check_kernel(power, 0, 0, 1.0)
    require(t.shape[0] == weights.shape[0] and points.shape[0] == widths.shape[0], "the inputs differ in length")
    maps = np.zeros((4, points.shape[0], t.shape[0]))
    cdef double[:, :, ::1] out = maps
    cdef Py_ssize_t[::1] rows = np.empty(t.shape[0], np.intp)
    cdef double[::1] u = np.empty(t.shape[0]), kernel = np.empty(t.shape[0])
    cdef double least, spread, total, mean, level, pivot, tilt, bend, line, square, weighted, per_width
    cdef Py_ssize_t m, i, k, count
    with nogil:
        for m in range(points.shape[0]):
            count, per_width = 0, 1 / widths[m]
            for i in range(t.shape[0]):
                rows[count], u[count] = i, (t[i] - points[m]) * per_width
                count += fabs(t[i] - points[m]) < widths[m]
            least = spread = total = mean = level = pivot = tilt = bend = 0.0
            for i in range(count):
                kernel[i] = kernel_height(power)
                for k in range(power):
                    kernel[i] *= 1 - u[i] * u[i]
                weighted, spread = kernel[i] * weights[rows[i]], max(spread, fabs(u[i]))
                least += PIVOT_TOLERANCE * weights[rows[i]]
                total, mean, level = total + weighted, mean + weighted * u[i], level + weighted * u[i] * u[i]
            mean, level = mean / total, level / total
            for i in range(count):
                weighted = kernel[i] * weights[rows[i]] * (u[i] - mean)
                pivot, tilt = pivot + weighted * (u[i] - mean), tilt + weighted * u[i] * u[i]
            pivot = 1 / pivot if pivot > least * spread * spread and spread >= TIED else 0.0
            tilt *= pivot
            for i in range(count):
                square = u[i] * u[i] - level - tilt * (u[i] - mean)
                bend += kernel[i] * weights[rows[i]] * square * square
            bend = (tilt * mean - level) / bend if bend > least * spread * spread * spread * spread and pivot else 0.0
            total = 1 / total
            for i in range(count):
                line, square = (u[i] - mean) * pivot, u[i] * u[i] - level - tilt * (u[i] - mean)
                out[0, m, rows[i]] = kernel[i] * total
                out[1, m, rows[i]] = kernel[i] * (total - mean * line)
                out[2, m, rows[i]] = kernel[i] * (total - mean * line + square * bend)
                out[3, m, rows[i]] = kernel[i] * line * per_width
    return maps
