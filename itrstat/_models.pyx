"""Loops over the models of a family: their uncorrelated shapes, their evidence, and the columns of an index."""

from libc.math cimport INFINITY, copysign, fabs, log, sqrt
from libc.string cimport memset

import numpy as np

include "_inline.pxi"

cdef enum:
    LANES = 8  # matrices that are rotated side by side, so that the compiler can pack them into vectors
    MOST_SHAPES = 16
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
            is_done &= off <= 1e-15 * gap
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


def eigensystems(const double[:, :, ::1] matrices):
    """For [matrix, row, column] covariances: each one's eigenvalues, rising, and its eigenvectors as rows."""
    cdef Py_ssize_t count = matrices.shape[0], first, batch, lane
    cdef int size = <int>matrices.shape[1], p, q, rank
    if not 0 < size == matrices.shape[2] <= MOST_SHAPES:
        raise ValueError("the matrices are not small and square")
    found = np.empty((count, size)), np.empty((count, size, size))
    cdef double[:, ::1] values = found[0]
    cdef double[:, :, ::1] vectors = found[1]
    cdef double value
    cdef Matrices m
    with nogil:
        for batch in range((count + LANES - 1) // LANES):
            first = batch * LANES
            for p in range(size):
                for q in range(size):
                    for lane in range(LANES):
                        m.entries[p][q][lane] = matrices[min(first + lane, count - 1), p, q]
                        m.vectors[p][q][lane] = p == q
            diagonalise(&m, size)
            for lane in range(min(<Py_ssize_t>LANES, count - first)):
                for p in range(size):
                    value, rank = m.entries[p][p][lane], 0
                    for q in range(size):
                        rank += (m.entries[q][q][lane] < value) | ((m.entries[q][q][lane] == value) & (q < p))
                    values[first + lane, rank] = value
                    for q in range(size):
                        vectors[first + lane, rank, q] = m.vectors[p][q][lane]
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


cdef hot_void to_odds(double* logs, Py_ssize_t n, double* highest, double* total) noexcept nogil:
    """Turn logs into odds against the highest, with a floor of exp(-60). n is a multiple of LANES.

    exp(x) is the 1,024th power of its series at x / 1,024. That is good to 13 digits, and unlike the library's it can
    be packed into vectors.
    """
    cdef double each[LANES]
    cdef double x, top = -INFINITY
    cdef Py_ssize_t i
    cdef int lane, _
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
        x = (x if x > -60 else -60.0) * (1.0 / 1024)
        x *= 1 + x * (1.0 / 2 + x * (1.0 / 6 + x * (1.0 / 24 + x * (1.0 / 120 + x * (1.0 / 720 + x * (1.0 / 5040))))))
        x += 1
        for _ in range(10):
            x *= x
        logs[i] = x
    for i in range(n // LANES):
        for lane in range(LANES):
            each[lane] += logs[i * LANES + lane]
    for lane in range(LANES):
        total[0] += each[lane]


def weigh(
    const double[:, :, :, ::1] scores, const double[:, :, ::1] shrinkage, const double[:, ::1] log_occam,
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


def forward_selection(const double[:, ::1] gram, const double[::1] sums, double first_gain, double least_gain):
    """The columns of a regression in the order in which they enter, and the sum of squares that each then adds.

    The first must add `first_gain`, which is also the least share of a variance that may be left to a column.
    """
    cdef Py_ssize_t p = sums.shape[0], count = 0, best, j, k
    if not 0 < p == gram.shape[0] == gram.shape[1]:
        raise ValueError("the inputs differ in shape")
    entered, added = np.empty(p, dtype=np.intp), np.empty(p)
    cdef Py_ssize_t[::1] order = entered
    cdef double[::1] gains = added
    cdef double[:, ::1] work = np.empty((p + 2, p))  # the rows of Cholesky's factor, and then these two
    cdef double* left = &work[p, 0]
    cdef double* rest = &work[p + 1, 0]
    cdef double floor = 0.0, square, root, own
    with nogil:
        for j in range(p):
            left[j], rest[j], floor = gram[j, j], sums[j], max(floor, first_gain * gram[j, j])
        while count < p:
            best, gains[count] = 0, 0.0
            for j in range(p):
                square = rest[j] * rest[j] / left[j] if left[j] > floor else 0.0
                if square > gains[count]:
                    best, gains[count] = j, square
            if gains[count] < (least_gain if count else first_gain):
                break
            root, own = sqrt(left[best]), rest[best]
            work[count, :] = gram[best]
            for k in range(count):
                for j in range(p):
                    work[count, j] -= work[k, best] * work[k, j]
            for j in range(p):
                work[count, j] /= root
                rest[j] -= work[count, j] * own / root
                left[j] -= work[count, j] * work[count, j]
            order[count] = best
            count += 1
    return entered[:count], added[:count]
