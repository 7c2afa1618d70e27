# The normal equations of a penalised cubic spline. A B-spline overlaps only three others on each side, so they are banded.

cdef enum:
    MOST_SEGMENTS = 16
    MOST_SPLINES = MOST_SEGMENTS + 3


cdef struct Band:
    int size
    double entries[MOST_SPLINES][4]  # of a symmetric matrix: entries[i][k] is that of row i and column i - k


cdef inline void add_roughness(Band* band, double penalty) noexcept nogil:
    """Add penalty D'D, where D takes second differences."""
    cdef int i
    for i in range(band.size - 2):
        band.entries[i][0] += penalty
        band.entries[i + 1][0] += 4 * penalty
        band.entries[i + 2][0] += penalty
        band.entries[i + 1][1] -= 2 * penalty
        band.entries[i + 2][1] -= 2 * penalty
        band.entries[i + 2][2] += penalty


cdef inline bint factor_band(Band* band) noexcept nogil:
    """Into Cholesky's factor L, but with the reciprocals of its diagonal. False if it is not positive definite."""
    cdef int i, k, m
    cdef double total
    for i in range(band.size):
        for k in range(min(i, 3), -1, -1):
            total = band.entries[i][k]
            for m in range(k + 1, min(i, 3) + 1):
                total -= band.entries[i][m] * band.entries[i - k][m - k]
            if k:
                band.entries[i][k] = total * band.entries[i - k][0]
            elif total > 0:
                band.entries[i][0] = 1 / sqrt(total)
            else:
                return False
    return True


cdef inline void solve_lower(const Band* factor, double* b) noexcept nogil:
    """Turn b into L^-1 b."""
    cdef int i, k
    for i in range(factor.size):
        for k in range(min(i, 3), 0, -1):
            b[i] -= factor.entries[i][k] * b[i - k]
        b[i] *= factor.entries[i][0]


cdef inline void solve_upper(const Band* factor, double* b) noexcept nogil:
    """Turn b into L'^-1 b."""
    cdef int i, k
    for i in range(factor.size - 1, -1, -1):
        for k in range(min(factor.size - 1 - i, 3), 0, -1):
            b[i] -= factor.entries[i + k][k] * b[i + k]
        b[i] *= factor.entries[i][0]
