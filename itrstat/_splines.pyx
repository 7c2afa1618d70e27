"""The inner loops of the search for the direction: penalised splines of one index, and sums in bins.

The spline is a cubic B-spline on equal segments of [low, high], continued as a straight line
outside. For rows x, index t = x'direction and curve Q, the loss is

    sum(weights * Q(t)^2 - 2 * products * Q(t)) + penalty * sum(second differences of Q's coefficients^2)

which is least squares on products / weights, and stays defined where a weight is zero.
"""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport NAN, fabs, sqrt

import numpy as np

from itrstat._base.progress import tick

include "_inline.pxi"

cdef enum:
    SHAPES = 4  # of each covariate's spline in the automatic baseline
    BLOCK_ROWS = 2048


cdef struct Knots:
    double low, per_unit
    int segments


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


cdef inline double dot4(const double* a, const double* b) noexcept nogil:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3]


cdef inline double dot(const double* a, const double* b, Py_ssize_t count) noexcept nogil:
    """In four running sums, which need not wait for each other."""
    cdef double s0 = 0.0, s1 = 0.0, s2 = 0.0, s3 = 0.0
    cdef Py_ssize_t j = 0
    while j + 4 <= count:
        s0, s1, s2, s3 = s0 + a[j] * b[j], s1 + a[j + 1] * b[j + 1], s2 + a[j + 2] * b[j + 2], s3 + a[j + 3] * b[j + 3]
        j += 4
    while j < count:
        s0 += a[j] * b[j]
        j += 1
    return (s0 + s1) + (s2 + s3)


cdef Knots make_knots(double low, double high, int segments) except *:
    if not (low < high and 1 <= segments <= 1000):
        raise ValueError("a spline needs low < high, and from 1 to 1000 segments")
    return Knots(low, segments / (high - low), segments)


cdef bint cholesky(double[:, ::1] a) noexcept nogil:
    """Factor in place, on the lower triangle; false if the matrix is not positive definite."""
    cdef Py_ssize_t i, j
    cdef double total
    for i in range(a.shape[0]):
        for j in range(i + 1):
            total = a[i, j] - dot(&a[i, 0], &a[j, 0], j)
            if j < i:
                a[i, j] = total / a[j, j]
            elif total > 0:
                a[i, i] = sqrt(total)
            else:
                return False
    return True


cdef void forward_solve(const double[:, ::1] factor, double* b) noexcept nogil:
    cdef Py_ssize_t i, k
    for i in range(factor.shape[0]):
        for k in range(i):
            b[i] -= factor[i, k] * b[k]
        b[i] /= factor[i, i]


cdef void back_solve(const double[:, ::1] factor, double* b) noexcept nogil:
    cdef Py_ssize_t i, k
    for i in range(factor.shape[0] - 1, -1, -1):
        for k in range(i + 1, factor.shape[0]):
            b[i] -= factor[k, i] * b[k]
        b[i] /= factor[i, i]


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


def evaluate(const double[::1] t, double low, double high, const double[::1] coefficients):
    """Return the spline and its slope at t, as two rows."""
    cdef Knots knots = make_knots(low, high, coefficients.shape[0] - 3)
    both = np.empty((2, t.shape[0]))
    cdef double[:, ::1] out = both
    cdef double b[4]
    cdef Py_ssize_t i
    cdef Place place
    with nogil:
        for i in range(t.shape[0]):
            place = place_of(t[i], knots)
            basis_at(place, b)
            out[0, i] = dot4(b, &coefficients[place.first])
            slopes_at(place, b)
            out[1, i] = dot4(b, &coefficients[place.first]) * knots.per_unit
    return both


cdef inline void add_row(
    double[:, ::1] gram, double[::1] totals, Place place, double weight, double product
) noexcept nogil:
    """Add a row to the normal equations' lower triangle and right side."""
    cdef double b[4]
    cdef int j, k
    basis_at(place, b)
    for j in range(4):
        totals[place.first + j] += product * b[j]
        for k in range(j + 1):
            gram[place.first + j, place.first + k] += weight * b[j] * b[k]


def normal_equations(
    const double[::1] t, double low, double high, int segments, const double[::1] weights, const double[::1] products
):
    """Return B' diag(weights) B and B' products, for the basis B at t."""
    cdef Knots knots = make_knots(low, high, segments)
    if not t.shape[0] == weights.shape[0] == products.shape[0]:
        raise ValueError("the inputs differ in length")
    lower, right = np.zeros((segments + 3, segments + 3)), np.zeros(segments + 3)
    cdef double[:, ::1] gram = lower
    cdef double[::1] totals = right
    cdef Py_ssize_t i
    with nogil:
        for i in range(t.shape[0]):
            add_row(gram, totals, place_of(t[i], knots), weights[i], products[i])
    return lower + lower.T - np.diag(lower.diagonal()), right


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


cdef hot_void add_multiples(
    const double* row, Py_ssize_t p, const double* factors, double factor, double* four_rows, double* one_row
) noexcept nogil:
    cdef Py_ssize_t j, k
    cdef double times
    for k in range(4):
        times = factors[k]
        for j in range(p):
            four_rows[k * p + j] += times * row[j]
    for j in range(p):
        one_row[j] += factor * row[j]


cdef class Descent:
    """Damped Newton steps on the unit sphere, with the spline profiled out."""

    cdef const double[:, ::1] x
    cdef const double[::1] weights, products
    cdef Knots knots
    cdef double penalty, information
    cdef object matrix
    cdef double[::1] t, curvatures, coefficients, gradient, step, trial
    cdef double[:, ::1] gram, cross, by_knot, hessian, damped

    def __init__(self, const double[:, ::1] x, const double[::1] weights, const double[::1] products):
        if not (x.shape[0] == weights.shape[0] == products.shape[0] and x.shape[1] > 0):
            raise ValueError("x needs a column, and as many rows as weights and products")
        self.x, self.weights, self.products = x, weights, products
        p = x.shape[1]
        self.matrix = np.asarray(x)
        self.t, self.curvatures = np.empty((2, x.shape[0]))
        self.gradient, self.step, self.trial = np.empty((3, p))
        self.hessian, self.damped = np.empty((2, p, p))

    cdef double profile(self, const double[::1] direction) noexcept nogil:
        """Fit the spline along a direction, and return the fall in the loss (NaN if singular)."""
        cdef Py_ssize_t i, j, k, size = self.gram.shape[0]
        cdef double second[3]
        cdef double total, gain = 0.0
        cdef const double[:, ::1] x = self.x
        cdef double[:, ::1] gram = self.gram
        cdef double[::1] coefficients = self.coefficients
        gram[:, :] = 0.0
        coefficients[:] = 0.0
        for i in range(x.shape[0]):
            total = self.t[i] = dot(&x[i, 0], &direction[0], x.shape[1])
            add_row(gram, coefficients, place_of(total, self.knots), self.weights[i], self.products[i])
        second[0], second[1], second[2] = 1.0, -2.0, 1.0
        for i in range(size - 2):
            for j in range(3):
                for k in range(j + 1):
                    gram[i + j, i + k] += self.penalty * second[j] * second[k]
        if not cholesky(gram):
            return NAN
        forward_solve(gram, &coefficients[0])
        for j in range(size):
            gain += coefficients[j] * coefficients[j]
        back_solve(gram, &coefficients[0])
        return gain

    cdef sum_curvatures(self):
        """The Hessian's main term, by BLAS, a block of rows at a time."""
        hessian, curvatures = np.asarray(self.hessian), np.asarray(self.curvatures)
        hessian.fill(0.0)
        for first in range(0, len(curvatures), BLOCK_ROWS):
            rows = self.matrix[first : first + BLOCK_ROWS]
            hessian += (rows.T * curvatures[first : first + BLOCK_ROWS]) @ rows
            PyErr_CheckSignals()
            tick()

    cdef int differentiate(self, const double[::1] direction) except -1 nogil:
        """Set the profiled loss's gradient and Hessian, in the plane tangent to the direction."""
        cdef const double[:, ::1] x = self.x
        cdef double[:, ::1] hessian = self.hessian, cross = self.cross, by_knot = self.by_knot
        cdef double[::1] gradient = self.gradient, along = self.step
        cdef Py_ssize_t i, j, k, p = x.shape[1]
        cdef double b[4]
        cdef double d[4]
        cdef const double* c
        cdef double slope, bend, residual, curvature, radial = 0.0, both = 0.0
        cdef double per_unit = self.knots.per_unit
        cdef Place place
        by_knot[:, :] = 0.0
        gradient[:] = 0.0
        self.information = 0.0
        for i in range(x.shape[0]):
            place = place_of(self.t[i], self.knots)
            c = &self.coefficients[place.first]
            basis_at(place, b)
            slopes_at(place, d)
            slope = dot4(d, c) * per_unit
            bend = 0.0
            if place.beyond == 0:
                bend = (1 - place.within) * (c[0] - 2 * c[1] + c[2]) + place.within * (c[1] - 2 * c[2] + c[3])
            residual = self.products[i] - self.weights[i] * dot4(b, c)
            self.information += self.weights[i] * slope * slope
            curvature = self.weights[i] * slope * slope - residual * bend * per_unit * per_unit
            for k in range(4):
                b[k] = self.weights[i] * slope * b[k] - residual * per_unit * d[k]
            self.curvatures[i] = curvature
            add_multiples(&x[i, 0], p, b, residual * slope, &by_knot[place.first, 0], &gradient[0])
        with gil:
            self.sum_curvatures()
        for j in range(p):
            for k in range(cross.shape[1]):
                cross[j, k] = by_knot[k, j]
            forward_solve(self.gram, &cross[j, 0])
            radial += gradient[j] * direction[j]
            for k in range(j + 1):
                for i in range(cross.shape[1]):
                    hessian[j, k] -= cross[j, i] * cross[k, i]
                hessian[k, j] = hessian[j, k]
        for j in range(p):
            hessian[j, j] += radial  # the sphere's own curvature
            gradient[j] -= radial * direction[j]
            along[j] = 0.0
            for k in range(p):
                along[j] += hessian[j, k] * direction[k]
            both += along[j] * direction[j]
        for j in range(p):
            for k in range(p):
                hessian[j, k] += (
                    (both + self.information) * direction[j] * direction[k]
                    - along[j] * direction[k] - direction[j] * along[k]
                )
        return 0

    cdef double propose(self, const double[::1] direction, double damping) noexcept nogil:
        """Set the trial direction, and return the step's length (negative if there is no step)."""
        cdef Py_ssize_t j, p = direction.shape[0]
        cdef double length = 0.0, shrink, norm = 0.0
        self.damped[:, :] = self.hessian
        for j in range(p):
            self.damped[j, j] += damping * self.information
            self.step[j] = self.gradient[j]
        if not cholesky(self.damped):
            return -1.0
        forward_solve(self.damped, &self.step[0])
        back_solve(self.damped, &self.step[0])
        for j in range(p):
            length += self.step[j] * self.step[j]
        length = sqrt(length)
        shrink = 0.6 / length if length > 0.6 else 1.0
        for j in range(p):
            self.trial[j] = direction[j] + shrink * self.step[j]
            norm += self.trial[j] * self.trial[j]
        for j in range(p):
            self.trial[j] /= sqrt(norm)
        return length

    def run(self, start, double low, double high, int segments, double penalty, int steps, double tolerance):
        """Descend from a unit direction. Return (direction, coefficients, fall in loss, converged)."""
        found = np.array(start, dtype=float)
        cdef double[::1] direction = found
        if direction.shape[0] != self.x.shape[1]:
            raise ValueError("the start needs one entry for each column")
        self.knots, self.penalty = make_knots(low, high, segments), penalty
        coefficients = np.empty(segments + 3)
        self.coefficients = coefficients
        self.gram = np.empty((segments + 3, segments + 3))
        self.cross = np.empty((direction.shape[0], segments + 3))
        self.by_knot = np.empty((segments + 3, direction.shape[0]))
        cdef double gain, new_gain, length, damping = 0.01
        cdef bint converged = direction.shape[0] == 1, moved = True
        cdef int _
        with nogil:
            gain = self.profile(direction)
            for _ in range(0 if converged or gain != gain else steps):
                self.differentiate(direction)
                moved = False
                while not moved and not converged and damping < 1e8:
                    length = self.propose(direction, damping)
                    if length >= 0:
                        converged = length * (1 + damping) < tolerance
                        new_gain = self.profile(self.trial)
                        moved = new_gain >= gain - 1e-13 * fabs(gain)
                    damping = damping * 0.2 if moved else max(4 * damping, 0.05)
                if moved:
                    direction[:] = self.trial
                    gain = new_gain
                if converged or not moved:
                    break
            if not moved:
                gain = self.profile(direction)
        return found, coefficients, gain, converged


cdef hot_void find_bins(
    const float* columns, const float* factors, Py_ssize_t p, Py_ssize_t n, int count, float* position, int* bins
) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef float factor, value, last = count - 1, zero = 0, middle = count / 2.0
    for i in range(n):
        position[i] = middle
    for j in range(p):
        factor = factors[j]
        if factor != 0:
            for i in range(n):
                position[i] += factor * columns[j * n + i]
    for i in range(n):
        value = position[i] if position[i] > zero else zero
        bins[i] = <int>(value if value < last else last)


cdef inline void add_to_bins(const int* bins, const double* pairs, Py_ssize_t n, double* totals) noexcept nogil:
    cdef Py_ssize_t i
    cdef double first, second
    cdef double* cell
    for i in range(n):
        cell = totals + 2 * bins[i]
        first, second = cell[0] + pairs[2 * i], cell[1] + pairs[2 * i + 1]  # both loads first, so they pair up
        cell[0], cell[1] = first, second


def binned_sums(
    const float[:, ::1] columns, const float[:, ::1] directions,
    const double[::1] weights, const double[::1] products, int count, double span,
):
    """Sum the weights and the products in `count` bins of each direction's index, as [direction, bin, 2].

    `columns` holds one covariate in each row. The bins cover `span` around 0, and the outer two
    take all that lies beyond. Zeros in a direction cost nothing.
    """
    cdef Py_ssize_t d, n = columns.shape[1]
    if not (directions.shape[1] == columns.shape[0] and weights.shape[0] == products.shape[0] == n and count > 0):
        raise ValueError("the inputs differ in shape")
    sums = np.zeros((directions.shape[0], count, 2))
    cdef double[:, :, ::1] out = sums
    cdef float[::1] position = np.empty(n, dtype=np.float32)
    cdef int[::1] bins = np.empty(n, dtype=np.intc)
    cdef const double[:, ::1] pairs = np.column_stack([weights, products])
    cdef float[:, ::1] factors = np.multiply(directions, count / span, dtype=float).astype(np.float32)
    with nogil:
        for d in range(directions.shape[0] if n else 0):
            find_bins(&columns[0, 0], &factors[d, 0], columns.shape[0], n, count, &position[0], &bins[0])
            add_to_bins(&bins[0], &pairs[0, 0], n, &out[d, 0, 0])
    return sums
