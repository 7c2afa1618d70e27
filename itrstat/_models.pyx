"""Loops over the models of a family: their uncorrelated shapes, their evidence, and the columns of an index."""

from cython cimport view
from libc.math cimport INFINITY, copysign, fabs, log, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset

import numpy as np

include "_inline.pxi"
include "_vectors.pxi"

cdef enum:
    LANES = 8  # matrices that are rotated side by side, so that the compiler can pack them into vectors
    MOST_SHAPES = 16
    MOST_KNOTS = 32
    MOST_SWEEPS = 30  # Jacobi's method needs under ten


cdef struct Matrices:
    double entries[MOST_SHAPES][MOST_SHAPES][LANES]
    double vectors[MOST_SHAPES][MOST_SHAPES][LANES]  # one in each row


cdef inline void turn(double* first, double* second, const double* cosine, const double* sine) noexcept nogil:
    cdef double a[LANES]
    cdef double b[LANES]
    cdef int lane
    for lane in range(LANES):
        a[lane], b[lane] = first[lane], second[lane]
    for lane in range(LANES):
        first[lane] = cosine[lane] * a[lane] - sine[lane] * b[lane]
    for lane in range(LANES):
        second[lane] = sine[lane] * a[lane] + cosine[lane] * b[lane]


cdef hot_void diagonalise(Matrices* m, int size) noexcept nogil:
    """By Jacobi's rotations (Golub and Van Loan 2013, section 8.5), on the upper triangle.

    For many matrices this small, they take a fifth of the time of a call to LAPACK for each.
    """
    cdef double cosine[LANES]
    cdef double sine[LANES]
    cdef double gap, off, tangent
    cdef bint is_done
    cdef int _, p, q, k, lane
    for _ in range(MOST_SWEEPS):
        is_done = True
        for lane in range(LANES):
            off = gap = 0.0
            for p in range(size):
                gap += m.entries[p][p][lane]
                for q in range(p + 1, size):
                    off += fabs(m.entries[p][q][lane])
            is_done &= off <= 1e-13 * gap
        if is_done:
            return
        for p in range(size):
            for q in range(p + 1, size):
                for lane in range(LANES):
                    gap, off = m.entries[q][q][lane] - m.entries[p][p][lane], m.entries[p][q][lane]
                    off = off if fabs(off) > 1e-100 else 0.0  # lest its square underflow, which is slow
                    tangent = 2 * off / copysign(fabs(gap) + sqrt(gap * gap + 4 * off * off) + 1e-100, gap)
                    cosine[lane] = 1 / sqrt(1 + tangent * tangent)
                    sine[lane] = tangent * cosine[lane]
                    m.entries[p][p][lane] -= tangent * off
                    m.entries[q][q][lane] += tangent * off
                    m.entries[p][q][lane] = 0.0
                for k in range(p):
                    turn(m.entries[k][p], m.entries[k][q], cosine, sine)
                for k in range(p + 1, q):
                    turn(m.entries[p][k], m.entries[k][q], cosine, sine)
                for k in range(q + 1, size):
                    turn(m.entries[p][k], m.entries[q][k], cosine, sine)
                for k in range(size):
                    turn(m.vectors[p][k], m.vectors[q][k], cosine, sine)


cdef hot_void sum_covariances(
    double* heights, const double* gram, int shapes, Py_ssize_t knots, Matrices* m, Py_ssize_t lane
) noexcept nogil:
    """Centre one model's [shape, knot] heights, and put their covariances in a lane."""
    cdef double weighted[MOST_KNOTS]
    cdef const double* squares = gram + knots
    cdef const double* with_next = gram + 2 * knots
    cdef double* own
    cdef double mean
    cdef Py_ssize_t k
    cdef int p, q
    for q in range(shapes):
        own = heights + q * knots
        mean = dot(own, gram, knots)
        for k in range(knots):
            own[k] -= mean
            weighted[k] = squares[k] * own[k]
        for k in range(knots - 1):
            weighted[k] += with_next[k] * own[k + 1]
        for k in range(knots - 1):
            weighted[k + 1] += with_next[k] * own[k]
        for p in range(q + 1):
            m.entries[p][q][lane] = dot(heights + p * knots, weighted, knots)


cdef hot_void take_components(
    double* heights, const Matrices* m, Py_ssize_t lane, int shapes, Py_ssize_t knots, double least, double* variances,
    Py_ssize_t stride,
) noexcept nogil:
    """Turn one model's heights into its principal components, in rising order of their variances."""
    cdef double before[MOST_SHAPES * MOST_KNOTS]
    cdef double value, factor
    cdef double* own
    cdef Py_ssize_t k
    cdef int p, q, rank
    memcpy(before, heights, shapes * knots * sizeof(double))
    memset(heights, 0, shapes * knots * sizeof(double))
    for p in range(shapes):
        value, rank = m.entries[p][p][lane], 0
        if not value > least:
            continue
        for q in range(shapes):
            rank += (m.entries[q][q][lane] < value) | ((m.entries[q][q][lane] == value) & (q < p))
        variances[rank * stride], own, value = value, heights + rank * knots, 1 / sqrt(value)
        for q in range(shapes):
            factor = m.vectors[p][q][lane] * value
            for k in range(knots):
                own[k] += factor * before[q * knots + k]


def uncorrelated(const double[:, :, :, ::1] heights, const double[:, :, ::1] gram, double least):
    """Each model's principal components, scaled to variance 1; and as [shape, model] their variances before.

    `heights` is [axis, model, shape, knot], and may have one axis for all. `gram` is as `Axes` gives it. A component
    whose variance is under `least` is left as zero.
    """
    cdef Py_ssize_t per_axis = heights.shape[1], count = gram.shape[0] * per_axis, knots = heights.shape[3]
    cdef int shapes = <int>heights.shape[2], p, q
    if not (0 < shapes <= MOST_SHAPES and 0 < knots == gram.shape[2] <= MOST_KNOTS and gram.shape[1] == 3):
        raise ValueError("the inputs differ in shape")
    found = np.empty((gram.shape[0], per_axis, shapes, knots)), np.zeros((shapes, count))
    found[0][:] = heights
    cdef double[:, ::1] out = found[0].reshape(count, shapes * knots), variances = found[1]
    cdef Py_ssize_t batch, first, lane, lanes
    cdef Matrices m
    with nogil:
        for batch in range((count + LANES - 1) // LANES):
            first = batch * LANES
            lanes = min(<Py_ssize_t>LANES, count - first)
            for p in range(shapes):
                for q in range(shapes):
                    for lane in range(LANES):
                        m.entries[p][q][lane], m.vectors[p][q][lane] = 0.0, p == q
            for lane in range(lanes):
                sum_covariances(&out[first + lane, 0], &gram[(first + lane) // per_axis, 0, 0], shapes, knots, &m, lane)
            diagonalise(&m, shapes)
            for lane in range(lanes):
                take_components(&out[first + lane, 0], &m, lane, shapes, knots, least, &variances[0, first + lane], count)
    return found


def heights_by_axis(const double[:, :, :, ::1] shapes, const Py_ssize_t[::1] models, const double[:, :, :] coefficients):
    """[axis, knot, contrast]: the sum of some models, given their [model, shape, contrast] coefficients.

    Also the sum of those coefficients' lengths on each axis, or -1 if it has none of the models.
    """
    cdef Py_ssize_t per_axis = shapes.shape[1], k, axis, f, c, j
    if not (models.shape[0] == coefficients.shape[0] and coefficients.shape[1] == shapes.shape[2]):
        raise ValueError("the inputs differ in shape")
    found = np.zeros((shapes.shape[0], shapes.shape[3], coefficients.shape[2])), np.empty(shapes.shape[0])
    cdef double[:, :, ::1] heights = found[0]
    cdef double[::1] sizes = found[1]
    cdef double square
    sizes[:] = -1.0
    for k in range(models.shape[0]):
        if not 0 <= models[k] < shapes.shape[0] * per_axis:
            raise ValueError("there is no such model")
        axis, square = models[k] // per_axis, 0.0
        for f in range(shapes.shape[2]):
            for c in range(coefficients.shape[2]):
                square += coefficients[k, f, c] ** 2
                for j in range(shapes.shape[3]):
                    heights[axis, j, c] += coefficients[k, f, c] * shapes[axis, models[k] % per_axis, f, j]
        sizes[axis] = max(sizes[axis], 0.0) + sqrt(square)
    return found


cdef hot_void add_evidence(double* logs, const double* shrinkage, const double* scores, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        logs[i] += 0.5 * shrinkage[i] * scores[i] * scores[i]


cdef hot_void start_evidence(
    double* logs, const double* prior, const double* occam, double times, double level, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        logs[i] = prior[i] + times * occam[i] + level


cdef inline double quick_exp(double x) noexcept nogil:
    """exp(x) for x from -60 to 0, to 12 digits. Unlike the library's, it can be packed into vectors.

    It is 2^k exp(r) for a whole number k. Adding 1.5 * 2^52 rounds a number, and leaves k in its last bits.
    """
    cdef double shifted = x * 1.4426950408889634 + 6755399441055744.0, power
    cdef double r = x - (shifted - 6755399441055744.0) * 0.6931471805599453, square = r * r
    cdef uint64_t bits
    memcpy(&bits, &shifted, sizeof(double))
    bits = (bits + 1023) << 52
    memcpy(&power, &bits, sizeof(double))
    cdef double even = 1.0 / 24 + square * (1.0 / 720 + square * (1.0 / 40320 + square * (1.0 / 3628800)))
    cdef double odd = 1.0 / 120 + square * (1.0 / 5040 + square * (1.0 / 362880))
    return power * (1 + r + square * (0.5 + r * (1.0 / 6) + square * (even + r * odd)))


cdef hot_void to_odds(double* logs, Py_ssize_t n, double* highest, double* total) noexcept nogil:
    """Turn logs into odds against the highest, with a floor of exp(-60). n is a multiple of LANES."""
    cdef double each[LANES]
    cdef double x, top = -INFINITY
    cdef Py_ssize_t i
    cdef int lane
    for lane in range(LANES):
        each[lane] = top
    for i in range(n // LANES):
        for lane in range(LANES):
            each[lane] = logs[i * LANES + lane] if logs[i * LANES + lane] > each[lane] else each[lane]
    for lane in range(LANES):
        top, each[lane] = max(top, each[lane]), 0.0
    highest[0], total[0] = top, 0.0
    if top == -INFINITY:
        memset(logs, 0, n * sizeof(double))
        return
    for i in range(n):
        x = logs[i] - top
        logs[i] = quick_exp(x if x > -60 else -60.0)
    for i in range(n // LANES):
        for lane in range(LANES):
            each[lane] += logs[i * LANES + lane]
    for lane in range(LANES):
        total[0] += each[lane]


def weigh(
    const double[:, :, :, ::view.contiguous] scores, const double[:, :, ::1] shrinkage, const double[:, ::1] log_occam,
    const double[::1] log_prior, const double[:, ::1] members, const double[:, ::1] log_levels,
):
    """For each of the [gradient, shape, combination, model] scores, the log of the sum of prior times Bayes factor.

    Also give the posterior under the last gradient, as [size, pattern, model]. `log_levels` is the log prior of each
    size and pattern, and the other arguments are those of `evidence.Priced` and `Patterns`.
    """
    cdef Py_ssize_t sizes = shrinkage.shape[0], shapes = shrinkage.shape[1], n = shrinkage.shape[2]
    cdef Py_ssize_t patterns = members.shape[0], cells = sizes * patterns * n, g, s, p, c, f, i
    if not (
        0 < n == scores.shape[3] == log_occam.shape[1] == log_prior.shape[0] and scores.shape[1] == shapes
        and 0 < sizes == log_occam.shape[0] == log_levels.shape[0] and 0 < patterns == log_levels.shape[1]
        and scores.shape[2] == members.shape[1] and scores.shape[0]
    ):
        raise ValueError("the inputs differ in shape")
    evidences, posterior = np.empty(scores.shape[0]), np.empty(LANES * ((cells + LANES - 1) // LANES))
    cdef double[::1] found = evidences, odds = posterior
    cdef double highest, total, count
    cdef double* row
    with nogil:
        for g in range(scores.shape[0]):
            odds[cells:] = -INFINITY
            for p in range(patterns):
                count = 0
                for c in range(members.shape[1]):
                    count += members[p, c]
                for s in range(sizes):
                    row = &odds[(s * patterns + p) * n]
                    start_evidence(row, &log_prior[0], &log_occam[s, 0], count, log_levels[s, p], n)
                    for c in range(members.shape[1]):
                        for f in range(shapes if members[p, c] else 0):
                            add_evidence(row, &shrinkage[s, f, 0], &scores[g, f, c, 0], n)
            to_odds(&odds[0], odds.shape[0], &highest, &total)
            found[g] = highest + log(total) if total else highest
        total, row = 1 / total if total else 0.0, &odds[0]
        for i in range(cells):
            row[i] *= total
    return evidences, posterior[:cells].reshape(sizes, patterns, n)


def posterior_moments(
    const double[:, :, ::1] scores, const double[:, :, ::1] shrinkage, const double[:, :, ::1] probabilities,
    const double[:, ::1] members,
):
    """The posterior means of the [shape, combination, model] coefficients, and of each model's sum of their squares.

    With s the shrinkage, a coefficient has the mean s z and the variance s. It is zero outside its model and pattern.
    """
    cdef Py_ssize_t sizes = shrinkage.shape[0], shapes = shrinkage.shape[1], n = shrinkage.shape[2], s, p, c, f, i
    if not (
        n == scores.shape[2] == probabilities.shape[2] and shapes == scores.shape[0] and sizes == probabilities.shape[0]
        and members.shape[0] == probabilities.shape[1] and members.shape[1] == scores.shape[1]
    ):
        raise ValueError("the inputs differ in shape")
    found = np.zeros((shapes, scores.shape[1], n)), np.zeros(n)
    cdef double[:, :, ::1] means = found[0]
    cdef double[::1] squares = found[1]
    cdef double mean
    with nogil:
        for p in range(members.shape[0]):
            for c in range(members.shape[1]):
                for s in range(sizes if members[p, c] else 0):
                    for f in range(shapes):
                        for i in range(n):
                            mean = shrinkage[s, f, i] * scores[f, c, i]
                            means[f, c, i] += probabilities[s, p, i] * mean
                            squares[i] += probabilities[s, p, i] * (shrinkage[s, f, i] + mean * mean)
    return found


def forward_selection(
    const double[:, ::1] gram, const double[::1] sums, const double[::1] charges, double first_gain, double least_gain
):
    """Enter a regression's columns one at a time, and keep so many that its sum of squares most passes their `charges`.

    Give those columns in the order of their entry, their slopes, and that sum of squares. A column must add
    `least_gain`. The first need add only `first_gain`, which is also the least share of its variance that may be left.
    """
    cdef Py_ssize_t p = sums.shape[0], count = 0, kept = 0, best, j, k
    if not 0 < p == gram.shape[0] == gram.shape[1] == charges.shape[0]:
        raise ValueError("the inputs differ in shape")
    entered, found = np.empty(p, dtype=np.intp), np.empty(p)
    cdef Py_ssize_t[::1] order = entered
    cdef double[::1] slopes = found
    cdef double[:, ::1] work = np.empty((p + 2, p))  # the rows of Cholesky's factor, and then these two
    cdef double* left = &work[p, 0]
    cdef double* rest = &work[p + 1, 0]
    cdef double floor = 0.0, total = 0.0, kept_total = 0.0, gain, square, root
    with nogil:
        for j in range(p):
            left[j], rest[j], floor = gram[j, j], sums[j], max(floor, first_gain * gram[j, j])
        while count < p:
            best, gain = 0, 0.0
            for j in range(p):
                square = rest[j] * rest[j] / left[j] if left[j] > floor else 0.0
                if square > gain:
                    best, gain = j, square
            if not gain >= (least_gain if count else first_gain):
                break
            root = sqrt(left[best])
            order[count], slopes[count] = best, rest[best] / root
            work[count, :] = gram[best]
            for k in range(count):
                for j in range(p):
                    work[count, j] -= work[k, best] * work[k, j]
            for j in range(p):
                work[count, j] /= root
                rest[j] -= work[count, j] * slopes[count]
                left[j] -= work[count, j] * work[count, j]
            count, total = count + 1, total + gain
            if not kept or total - charges[count - 1] > kept_total - charges[kept - 1]:
                kept, kept_total = count, total
        for k in range(kept - 1, -1, -1):
            for j in range(k + 1, kept):
                slopes[k] -= work[k, order[j]] * slopes[j]
            slopes[k] /= work[k, order[k]]
    return entered[:kept], found[:kept], kept_total
