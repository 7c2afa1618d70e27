"""The inner loops of the search for the direction: Newton steps under a penalised spline, and sums in bins.

For rows x, index t = x'direction and a spline Q as in `_splines`, the loss is

    sum(weights * Q(t)^2 - 2 * products * Q(t)) + penalty * sum(second differences of Q's coefficients^2)

which is least squares on products / weights, and stays defined where a weight is zero. Q is a polynomial on
each piece (a segment, or a straight end), so the rows only add up powers of their position within their piece.
"""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport NAN, fabs, sqrt
from libc.string cimport memset

from functools import partial

import numpy as np

from itrstat._base.progress import tick
from itrstat._numerics.threads import BLOCK_ROWS, sum_blocks

include "_inline.pxi"
include "_knots.pxi"
include "_vectors.pxi"
include "_bins.pxi"

cdef enum:
    BLAS_ROWS = 2048
    FEW_COLUMNS = 40  # with more, BLAS sums the Hessian faster, although it is called with the GIL
    CHUNK = 64  # rows that are turned into columns at a time
    MANY_ROWS = 50_000  # from which each pass is made in blocks, which threads share, and answers Ctrl-C

# [kind of piece, B-spline, power]: below the knots, between two of them, and above them.
cdef double[:, :, ::1] POLYNOMIALS = np.array([
    [[1, -3, 0, 0], [4, 0, 0, 0], [1, 3, 0, 0], [0, 0, 0, 0]],
    [[1, -3, 3, -1], [4, 0, -6, 3], [1, 3, 3, -3], [0, 0, 0, 1]],
    [[0, 0, 0, 0], [1, -3, 0, 0], [4, 0, 0, 0], [1, 3, 0, 0]],
]) / 6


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


cdef struct Rows:
    const double* x
    const double* weights
    const double* products
    int* pieces
    double* positions  # within their pieces
    Py_ssize_t n, p


cdef inline Rows some_of(Rows rows, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    return Rows(
        rows.x + first * rows.p, rows.weights + first, rows.products + first, rows.pieces + first,
        rows.positions + first, last - first, rows.p,
    )


cdef hot_void sum_powers(Rows rows, const double* direction, Knots knots, double* sums) noexcept nogil:
    """Place each row. Each piece gets 12 sums: of weights times powers 0 to 3 and 3 to 6, and of products."""
    cdef Py_ssize_t i
    cdef int piece
    cdef double u, held, top = knots.segments + 1
    cdef Four powers
    cdef double* cell
    for i in range(rows.n):
        rows.positions[i] = dot(rows.x + i * rows.p, direction, rows.p)
    for i in range(rows.n):
        u = (rows.positions[i] - knots.low) * knots.per_unit
        held = u + 1 if u + 1 > 0 else 0.0  # also takes NaN to a valid piece
        piece = <int>(held if held < top else top)
        rows.pieces[i], rows.positions[i] = piece, u - (piece - (piece > 0))
    for i in range(rows.n):
        u, cell = rows.positions[i], sums + 12 * rows.pieces[i]
        powers = four(1, u, u * u, u * u * u)
        add_four(cell, rows.weights[i], powers)
        add_four(cell + 4, rows.weights[i] * (u * u * u), powers)
        add_four(cell + 8, rows.products[i], powers)


cdef hot_void sum_derivatives(
    Rows rows, const double* curve, double per_unit, double* by_power, double* terms, double* information
) noexcept nogil:
    """Set the cross derivatives as [piece, column, power], and as [2, row] the Hessian's and the gradient's factors."""
    cdef Py_ssize_t i, j
    cdef const double* q
    cdef double* cell
    cdef double u, slope, residual, pull, push, total = 0.0
    cdef Four factors
    for i in range(rows.n):
        u, q = rows.positions[i], curve + 4 * rows.pieces[i]
        slope = (q[1] + u * (2 * q[2] + u * 3 * q[3])) * per_unit
        residual = rows.products[i] - rows.weights[i] * (q[0] + u * (q[1] + u * (q[2] + u * q[3])))
        pull, push = rows.weights[i] * slope, residual * per_unit
        total += pull * slope
        terms[i], terms[rows.n + i] = pull * slope - push * per_unit * (2 * q[2] + 6 * u * q[3]), residual * slope
        factors = four(pull, pull * u - push, (pull * u - 2 * push) * u, (pull * u - 3 * push) * u * u)
        cell = by_power + 4 * rows.p * rows.pieces[i]
        for j in range(rows.p):
            add_four(cell + 4 * j, rows.x[i * rows.p + j], factors)
    information[0] = total


cdef hot_void sum_narrow(Rows rows, const double* terms, double* hessian, double* gradient) noexcept nogil:
    """Add to the Hessian's lower triangle and to the gradient, for a few columns."""
    cdef double columns[FEW_COLUMNS][CHUNK]
    cdef double factors[2][CHUNK]
    cdef double scaled[CHUNK]
    cdef Py_ssize_t chunk, first, count, i, j, k, p = rows.p
    memset(columns, 0, p * CHUNK * sizeof(double))
    for chunk in range((rows.n + CHUNK - 1) // CHUNK):
        first = chunk * CHUNK
        count = min(<Py_ssize_t>CHUNK, rows.n - first)
        memset(factors, 0, sizeof(factors))
        for i in range(count):
            factors[0][i], factors[1][i] = terms[first + i], terms[rows.n + first + i]
            for j in range(p):
                columns[j][i] = rows.x[(first + i) * p + j]
        for j in range(p):
            gradient[j] += long_dot(factors[1], columns[j], CHUNK)
            for i in range(CHUNK):
                scaled[i] = factors[0][i] * columns[j][i]
            for k in range(j + 1):
                hessian[j * p + k] += long_dot(scaled, columns[k], CHUNK)


cdef class Descent:
    """Damped Newton steps on the unit sphere, with the spline profiled out."""

    cdef Rows rows
    cdef Knots knots
    cdef double penalty, information
    cdef object matrix, kept
    cdef double[::1] coefficients, gradient, step, trial
    cdef double[:, ::1] terms, sums, curve, gram, cross, hessian, damped
    cdef double[:, :, ::1] by_power

    def __init__(self, const double[:, ::1] x, const double[::1] weights, const double[::1] products):
        n, p = x.shape[0], x.shape[1]
        if not (n == weights.shape[0] == products.shape[0] and n > 0 and p > 0):
            raise ValueError("x needs a column, and as many rows as weights and products")
        cdef int[::1] pieces = np.empty(n, dtype=np.intc)
        cdef double[::1] positions = np.empty(n)
        self.matrix, self.kept = np.asarray(x), (weights, products, pieces, positions)
        self.rows = Rows(&x[0, 0], &weights[0], &products[0], &pieces[0], &positions[0], n, p)
        self.terms = np.empty((2, n))
        self.gradient, self.step, self.trial = np.empty((3, p))
        self.hessian, self.damped = np.empty((2, p, p))

    cdef inline Py_ssize_t first_spline(self, Py_ssize_t piece) noexcept nogil:
        return min(max(piece - 1, 0), self.knots.segments - 1)

    cdef inline const double* polynomials(self, Py_ssize_t piece) noexcept nogil:
        return &POLYNOMIALS[(piece > 0) + (piece > self.knots.segments), 0, 0]

    def powers_in(self, const double[::1] direction, block):
        cdef Rows rows = some_of(self.rows, block.start, block.stop)
        cdef double[:, ::1] sums = np.zeros_like(self.sums)
        with nogil:
            sum_powers(rows, &direction[0], self.knots, &sums[0, 0])
        return np.asarray(sums)

    def derivatives_in(self, block):
        """The information, the gradient, the Hessian and the cross derivatives of some rows, end to end."""
        cdef Rows rows = some_of(self.rows, block.start, block.stop)
        cdef Py_ssize_t p = rows.p
        cdef double[::1] sums = np.zeros(1 + p + p * p + 4 * p * self.curve.shape[0]), terms = np.empty(2 * rows.n)
        with nogil:
            sum_derivatives(rows, &self.curve[0, 0], self.knots.per_unit, &sums[1 + p + p * p], &terms[0], &sums[0])
            sum_narrow(rows, &terms[0], &sums[1 + p], &sums[1])
        return np.asarray(sums)

    cdef sum_long(self):
        sums = sum_blocks(self.derivatives_in, self.rows.n, 2 * BLOCK_ROWS)
        self.information, first = sums[0], 1
        for part in map(np.asarray, (self.gradient, self.hessian, self.by_power)):
            part.flat, first = sums[first : first + part.size], first + part.size

    cdef double profile(self, const double[::1] direction) except? -1 nogil:
        """Fit the spline along a direction, and return the fall in the loss (NaN if singular)."""
        cdef Py_ssize_t piece, first, i, j, k, size = self.gram.shape[0]
        cdef double second[3]
        cdef double powers[7]
        cdef double weighted[4]
        cdef const double* b
        cdef double[:, ::1] gram = self.gram, sums = self.sums
        cdef double[::1] coefficients = self.coefficients
        sums[:, :] = 0.0
        gram[:, :] = 0.0
        coefficients[:] = 0.0
        if self.rows.n < MANY_ROWS:
            sum_powers(self.rows, &direction[0], self.knots, &sums[0, 0])
        else:
            with gil:
                np.asarray(sums)[:] = sum_blocks(partial(self.powers_in, direction), self.rows.n, 2 * BLOCK_ROWS)
        for piece in range(sums.shape[0]):
            first, b = self.first_spline(piece), self.polynomials(piece)
            for k in range(7):
                powers[k] = sums[piece, k + (k > 3)]
            for j in range(4):
                coefficients[first + j] += dot(b + 4 * j, &sums[piece, 8], 4)
                for k in range(4):
                    weighted[k] = dot(b + 4 * j, &powers[k], 4)
                for k in range(j + 1):
                    gram[first + j, first + k] += dot(b + 4 * k, weighted, 4)
        second[0], second[1], second[2] = 1.0, -2.0, 1.0
        for i in range(size - 2):
            for j in range(3):
                for k in range(j + 1):
                    gram[i + j, i + k] += self.penalty * second[j] * second[k]
        if not cholesky(gram):
            return NAN
        forward_solve(gram, &coefficients[0])
        cdef double gain = dot(&coefficients[0], &coefficients[0], size)
        back_solve(gram, &coefficients[0])
        return gain

    cdef sum_wide(self):
        """As sum_narrow does, by BLAS, a block of rows at a time."""
        hessian, gradient, terms = np.asarray(self.hessian), np.asarray(self.gradient), np.asarray(self.terms)
        for first in range(0, self.rows.n, BLAS_ROWS):
            rows, factors = self.matrix[first : first + BLAS_ROWS], terms[:, first : first + BLAS_ROWS]
            hessian += (rows.T * factors[0]) @ rows
            gradient += factors[1] @ rows
            PyErr_CheckSignals()
            tick()

    cdef int differentiate(self, const double[::1] direction) except -1 nogil:
        """Set the profiled loss's gradient and Hessian, in the plane tangent to the direction."""
        cdef double[:, ::1] hessian = self.hessian, cross = self.cross, curve = self.curve
        cdef double[::1] gradient = self.gradient, along = self.step
        cdef Py_ssize_t piece, j, k, p = self.rows.p
        cdef double radial = 0.0, both = 0.0
        curve[:, :] = 0.0
        for piece in range(curve.shape[0]):
            for k in range(16):
                curve[piece, k % 4] += self.coefficients[self.first_spline(piece) + k // 4] * self.polynomials(piece)[k]
        self.by_power[:, :, :] = 0.0
        hessian[:, :] = 0.0
        gradient[:] = 0.0
        if self.rows.n >= MANY_ROWS and p <= FEW_COLUMNS:
            with gil:
                self.sum_long()
        else:
            sum_derivatives(
                self.rows, &curve[0, 0], self.knots.per_unit, &self.by_power[0, 0, 0], &self.terms[0, 0], &self.information
            )
            if p > FEW_COLUMNS:
                with gil:
                    self.sum_wide()
            else:
                sum_narrow(self.rows, &self.terms[0, 0], &hessian[0, 0], &gradient[0])
        cross[:, :] = 0.0
        for j in range(p):
            for piece in range(curve.shape[0]):
                for k in range(4):
                    cross[j, self.first_spline(piece) + k] += dot(
                        self.polynomials(piece) + 4 * k, &self.by_power[piece, j, 0], 4
                    )
            forward_solve(self.gram, &cross[j, 0])
            radial += gradient[j] * direction[j]
            for k in range(j + 1):
                hessian[j, k] -= dot(&cross[j, 0], &cross[k, 0], cross.shape[1])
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
        if direction.shape[0] != self.rows.p:
            raise ValueError("the start needs one entry for each column")
        self.knots, self.penalty = make_knots(low, high, segments), penalty
        coefficients = np.empty(segments + 3)
        self.coefficients = coefficients
        self.gram = np.empty((segments + 3, segments + 3))
        self.cross = np.empty((direction.shape[0], segments + 3))
        self.sums, self.curve = np.empty((segments + 2, 12)), np.empty((segments + 2, 4))
        self.by_power = np.empty((segments + 2, direction.shape[0], 4))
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
