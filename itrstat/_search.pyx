"""The inner loops of the search for a direction: a screen, rough descents, and here Newton's exact ones.

Each descent lowers the loss of `_profile.pxi` in the direction, with the spline profiled out.
"""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, NAN, fabs, lrint, sqrt
from libc.stdint cimport int16_t, int64_t, uint16_t, uint32_t
from libc.string cimport memcpy, memset

from functools import partial

import numpy as np

from itrstat._base.progress import tick
from itrstat._numerics.threads import BLOCK_ROWS, sum_blocks

include "_inline.pxi"
include "_knots.pxi"
include "_vectors.pxi"
include "_bands.pxi"
include "_profile.pxi"
include "_rough.pxi"
include "_screen.pxi"

cdef enum:
    BLAS_ROWS = 2048
    FEW_COLUMNS = 40  # with more, BLAS sums the Hessian faster, although it is called with the GIL
    CHUNK = 64  # rows that are turned into columns at a time
    MANY_ROWS = 50_000  # from which each pass is made in blocks, which threads share, and answers Ctrl-C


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


cdef inline Rows some_of(Rows rows, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    return Rows(rows.weights + first, rows.products + first, rows.pieces + first, rows.positions + first, last - first)


cdef hot_void place_rows(
    const double* x, Py_ssize_t p, Rows rows, const double* direction, Knots knots, double* sums
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(rows.n):
        rows.positions[i] = dot(x + i * p, direction, p)
    sum_powers(rows, knots, sums)


cdef hot_void sum_derivatives(
    const double* x, Py_ssize_t p, Rows rows, Profile* fit, double* by_power, double* terms, double* information
) noexcept nogil:
    """Set the cross derivatives as [piece, column, power], and as [2, row] the Hessian's and the gradient's factors."""
    cdef Py_ssize_t i, j
    cdef const double* q
    cdef double* cell
    cdef double u, slope, residual, pull, push, total = 0.0, per_unit = fit.knots.per_unit
    cdef Four factors
    for i in range(rows.n):
        u, q = rows.positions[i], fit.curve[rows.pieces[i]]
        slope = (q[1] + u * (2 * q[2] + u * 3 * q[3])) * per_unit
        residual = rows.products[i] - rows.weights[i] * (q[0] + u * (q[1] + u * (q[2] + u * q[3])))
        pull, push = rows.weights[i] * slope, residual * per_unit
        total += pull * slope
        terms[i], terms[rows.n + i] = pull * slope - push * per_unit * (2 * q[2] + 6 * u * q[3]), residual * slope
        factors = four(pull, pull * u - push, (pull * u - 2 * push) * u, (pull * u - 3 * push) * u * u)
        cell = by_power + 4 * p * rows.pieces[i]
        for j in range(p):
            add_four(cell + 4 * j, x[i * p + j], factors)
    information[0] = total


cdef hot_void sum_narrow(
    const double* x, Py_ssize_t p, Rows rows, const double* terms, double* hessian, double* gradient
) noexcept nogil:
    """Add to the Hessian's lower triangle and to the gradient, for a few columns."""
    cdef double columns[FEW_COLUMNS][CHUNK]
    cdef double factors[2][CHUNK]
    cdef double scaled[CHUNK]
    cdef Py_ssize_t chunk, first, count, i, j, k
    memset(columns, 0, p * CHUNK * sizeof(double))
    for chunk in range((rows.n + CHUNK - 1) // CHUNK):
        first = chunk * CHUNK
        count = min(<Py_ssize_t>CHUNK, rows.n - first)
        memset(factors, 0, sizeof(factors))
        for i in range(count):
            factors[0][i], factors[1][i] = terms[first + i], terms[rows.n + first + i]
            for j in range(p):
                columns[j][i] = x[(first + i) * p + j]
        for j in range(p):
            gradient[j] += dot(factors[1], columns[j], CHUNK)
            for i in range(CHUNK):
                scaled[i] = factors[0][i] * columns[j][i]
            for k in range(j + 1):
                hessian[j * p + k] += dot(scaled, columns[k], CHUNK)


cdef class Descent:
    """Damped Newton steps on the unit sphere, with the spline profiled out."""

    cdef const double[:, ::1] x
    cdef Rows rows
    cdef Profile fit
    cdef double information
    cdef object kept
    cdef double[::1] gradient, step, trial
    cdef double[:, ::1] terms, cross, hessian, damped
    cdef double[:, :, ::1] by_power

    def __init__(self, const double[:, ::1] x, const double[::1] weights, const double[::1] products):
        n, p = x.shape[0], x.shape[1]
        if not (n == weights.shape[0] == products.shape[0] and n > 0 and p > 0):
            raise ValueError("x needs a column, and as many rows as weights and products")
        cdef int[::1] pieces = np.empty(n, dtype=np.intc)
        cdef double[::1] positions = np.empty(n)
        self.x, self.kept = x, (weights, products, pieces, positions)
        self.rows = Rows(&weights[0], &products[0], &pieces[0], &positions[0], n)
        self.terms = np.empty((2, n))
        self.gradient, self.step, self.trial = np.empty((3, p))
        self.hessian, self.damped = np.empty((2, p, p))

    def powers_in(self, const double[::1] direction, block):
        cdef Rows rows = some_of(self.rows, block.start, block.stop)
        cdef const double* x = &self.x[block.start, 0]
        cdef double[:, ::1] sums = np.zeros((MOST_PIECES, 12))
        with nogil:
            place_rows(x, self.x.shape[1], rows, &direction[0], self.fit.knots, &sums[0, 0])
        return np.asarray(sums)

    def derivatives_in(self, block):
        """The information, the gradient, the Hessian and the cross derivatives of some rows, end to end."""
        cdef Rows rows = some_of(self.rows, block.start, block.stop)
        cdef const double* x = &self.x[block.start, 0]
        cdef Py_ssize_t p = self.x.shape[1]
        cdef double[::1] sums = np.zeros(1 + p + p * p + 4 * p * self.by_power.shape[0]), terms = np.empty(2 * rows.n)
        with nogil:
            sum_derivatives(x, p, rows, &self.fit, &sums[1 + p + p * p], &terms[0], &sums[0])
            sum_narrow(x, p, rows, &terms[0], &sums[1 + p], &sums[1])
        return np.asarray(sums)

    cdef sum_long(self):
        sums = sum_blocks(self.derivatives_in, self.rows.n, 2 * BLOCK_ROWS)
        self.information, first = sums[0], 1
        for part in map(np.asarray, (self.gradient, self.hessian, self.by_power)):
            part.flat, first = sums[first : first + part.size], first + part.size

    cdef double profile(self, const double[::1] direction) except? -1 nogil:
        """Fit the spline along a direction, and return the fall in the loss (NaN if singular)."""
        cdef double[:, ::1] sums
        if self.rows.n < MANY_ROWS:
            memset(self.fit.sums, 0, sizeof(self.fit.sums))
            place_rows(&self.x[0, 0], self.x.shape[1], self.rows, &direction[0], self.fit.knots, &self.fit.sums[0][0])
        else:
            with gil:
                sums = sum_blocks(partial(self.powers_in, direction), self.rows.n, 2 * BLOCK_ROWS)
            memcpy(self.fit.sums, &sums[0, 0], sizeof(self.fit.sums))
        return fit_profile(&self.fit)

    cdef sum_wide(self):
        """As sum_narrow does, by BLAS, a block of rows at a time."""
        hessian, gradient, terms = np.asarray(self.hessian), np.asarray(self.gradient), np.asarray(self.terms)
        for first in range(0, self.rows.n, BLAS_ROWS):
            rows, factors = np.asarray(self.x[first : first + BLAS_ROWS]), terms[:, first : first + BLAS_ROWS]
            hessian += (rows.T * factors[0]) @ rows
            gradient += factors[1] @ rows
            PyErr_CheckSignals()
            tick()

    cdef int differentiate(self, const double[::1] direction) except -1 nogil:
        """Set the profiled loss's gradient and Hessian, in the plane tangent to the direction."""
        cdef double[:, ::1] hessian = self.hessian, cross = self.cross
        cdef double[::1] gradient = self.gradient, along = self.step
        cdef Py_ssize_t piece, j, k, p = self.x.shape[1]
        cdef const double* x = &self.x[0, 0]
        cdef double radial = 0.0, both = 0.0
        self.by_power[:, :, :] = 0.0
        hessian[:, :] = 0.0
        gradient[:] = 0.0
        if self.rows.n >= MANY_ROWS and p <= FEW_COLUMNS:
            with gil:
                self.sum_long()
        else:
            sum_derivatives(x, p, self.rows, &self.fit, &self.by_power[0, 0, 0], &self.terms[0, 0], &self.information)
            if p > FEW_COLUMNS:
                with gil:
                    self.sum_wide()
            else:
                sum_narrow(x, p, self.rows, &self.terms[0, 0], &hessian[0, 0], &gradient[0])
        cross[:, :] = 0.0
        for j in range(p):
            for piece in range(self.by_power.shape[0]):
                for k in range(4):
                    cross[j, first_spline(self.fit.knots, piece) + k] += dot4(
                        polynomials(self.fit.knots, piece) + 4 * k, &self.by_power[piece, j, 0]
                    )
            solve_lower(&self.fit.factor, &cross[j, 0])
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
        self.damped[:, :] = self.hessian
        for j in range(p):
            self.damped[j, j] += damping * self.information
            self.step[j] = self.gradient[j]
        if not cholesky(self.damped):
            return -1.0
        forward_solve(self.damped, &self.step[0])
        back_solve(self.damped, &self.step[0])
        return turned(&direction[0], &self.step[0], p, &self.trial[0])

    def run(self, start, double low, double high, int segments, double penalty, int steps, double tolerance):
        """Descend from a unit direction. Return (direction, coefficients, fall in loss, converged)."""
        found = np.array(start, dtype=float)
        cdef double[::1] direction = found
        if direction.shape[0] != self.x.shape[1]:
            raise ValueError("the start needs one entry for each column")
        self.fit.knots, self.fit.penalty = few_knots(low, high, segments), penalty
        self.cross = np.empty((direction.shape[0], segments + 3))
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
        return found, np.array(self.fit.coefficients)[: segments + 3], gain, converged
