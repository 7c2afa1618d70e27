# Sums in bins along many directions.
#
# A screen need not be exact, so it works in small integers, of which a processor takes many at once. A row's weight and
# product are the two halves of one, and two directions share a table of BINS by BINS cells, whose margins are their bins.

cdef enum:
    BINS = 16
    BIN_ROWS = 2048  # that stay in the processor's cache
    GRAINS = 32  # in a covariate's standard deviation, and in a coefficient of one bin for each of those
    MOST_GRAINS = 6 * GRAINS  # at which a covariate is held, so that an index all but never overflows


cdef struct Sparse:
    # The columns that a direction uses, filled up to a multiple of four, and their coefficients in grains.
    Py_ssize_t count
    Py_ssize_t* used
    int16_t* factors


cdef hot_void add_columns(
    const int16_t* columns, Py_ssize_t n, Sparse direction, Py_ssize_t rows, int16_t* position
) noexcept nogil:
    cdef Py_ssize_t i, group
    cdef int16_t fa, fb, fc, fd
    cdef const int16_t* a
    cdef const int16_t* b
    cdef const int16_t* c
    cdef const int16_t* d
    memset(position, 0, rows * sizeof(int16_t))
    for group in range(direction.count // 4):
        fa, fb = direction.factors[4 * group], direction.factors[4 * group + 1]
        fc, fd = direction.factors[4 * group + 2], direction.factors[4 * group + 3]
        a, b = columns + n * direction.used[4 * group], columns + n * direction.used[4 * group + 1]
        c, d = columns + n * direction.used[4 * group + 2], columns + n * direction.used[4 * group + 3]
        for i in range(rows):
            position[i] = <int16_t>(position[i] + fa * a[i] + fb * b[i] + fc * c[i] + fd * d[i])


cdef inline uint16_t bin_of(int16_t position) noexcept nogil:
    cdef int16_t reach = BINS // 2 * GRAINS * GRAINS, least = -reach, most = reach - 1
    position = position if position > least else least
    return <uint16_t>((position if position < most else most) + reach) // <uint16_t>(GRAINS * GRAINS)


cdef hot_void add_to_cells(
    const int16_t* first, const int16_t* second, const int64_t* packed, Py_ssize_t rows, int64_t* cells
) noexcept nogil:
    cdef uint16_t places[BIN_ROWS]
    cdef Py_ssize_t i
    for i in range(rows):
        places[i] = BINS * bin_of(first[i]) + bin_of(second[i])
    for i in range(rows):
        cells[places[i]] += packed[i]


cdef hot_void add_squares(
    const int64_t* cells, Py_ssize_t step, Py_ssize_t across, double prior, double* squares
) noexcept nogil:
    """Of the margin whose bins are `step` cells apart: sum products^2 / (weights + prior), in bins and in their pairs."""
    cdef double weights[BINS]
    cdef double products[BINS]
    cdef int64_t total, low
    cdef int j, k
    for j in range(BINS):
        total = 0
        for k in range(BINS):
            total += cells[j * step + k * across]
        low = <uint32_t>total
        weights[j], products[j] = low, (total - low) // (<int64_t>1 << 32)
    squares[0] = squares[1] = 0.0
    for j in range(BINS):
        squares[0] += products[j] * products[j] / (weights[j] + prior)
    for j in range(BINS // 2):
        squares[1] += (products[2 * j] + products[2 * j + 1]) ** 2 / (weights[2 * j] + weights[2 * j + 1] + prior)


cdef class Screen:
    """Ranks directions by the fall in a sum of squares from a step function of their index.

    `columns` has a standardised covariate in each row, and `covariance` is theirs. The BINS bins cover `span` standard
    deviations around 0, and the outer two take all that lies beyond. `prior` is a weight that is added to each.
    """

    cdef const int16_t[:, ::1] columns
    cdef const double[:, ::1] covariance
    cdef const int64_t[::1] packed
    cdef double per_unit, prior, unit

    def __init__(self, columns, covariance, weights, products, double span, double prior):
        self.columns = np.rint(GRAINS * columns).clip(-MOST_GRAINS, MOST_GRAINS).astype(np.int16, order="C")
        self.covariance = covariance
        p, n = self.columns.shape[0], self.columns.shape[1]
        if not (0 < n == len(weights) == len(products) and 0 < p == covariance.shape[0] == covariance.shape[1]):
            raise ValueError("the inputs differ in shape")
        # Neither half of a sum can then pass 2^31.
        weight_unit, product_unit = (np.abs(part).sum() / 2**30 or 1.0 for part in (weights, products))
        low, high = (np.rint(part).astype(np.int64) for part in (weights / weight_unit, products / product_unit))
        self.packed = low + high * 2**32
        self.per_unit, self.prior, self.unit = GRAINS * BINS / span, prior / weight_unit, product_unit**2 / weight_unit

    cdef bint standardise(self, float* direction, double least, Sparse* sparse) noexcept nogil:
        """Scale a direction to unit variance, unless its standard deviation is under `least`, and note what it uses."""
        cdef Py_ssize_t j, k, count = 0
        cdef double variance = 0.0, inner
        for j in range(self.columns.shape[0]):
            sparse.used[count] = j
            count += direction[j] != 0
        for j in range(count):
            inner = 0.0
            for k in range(count):
                inner += self.covariance[sparse.used[j], sparse.used[k]] * direction[sparse.used[k]]
            variance += inner * direction[sparse.used[j]]
        cdef double scale = 1 / sqrt(variance) if variance > least * least else 0.0
        for j in range(count):
            direction[sparse.used[j]] = <float>(direction[sparse.used[j]] * scale)
            sparse.factors[j] = <int16_t>lrint(max(-32767.0, min(direction[sparse.used[j]] * self.per_unit, 32767.0)))
        sparse.count = count + (4 - count % 4) % 4
        for j in range(count, sparse.count):
            sparse.used[j], sparse.factors[j] = 0, 0
        return scale > 0

    def gains(self, float[:, ::1] directions, double least):
        """[direction, 2]: from all the bins, and from their pairs. The directions are scaled to unit variance.

        One whose standard deviation is under `least` has gains of minus infinity. Zeros in a direction cost nothing.
        """
        cdef Py_ssize_t count = directions.shape[0], p = self.columns.shape[0], n = self.columns.shape[1]
        if directions.shape[1] != p:
            raise ValueError("the inputs differ in shape")
        found = np.zeros((count + count % 2, 2))
        cdef double[:, ::1] out = found
        cdef Py_ssize_t[:, ::1] used = np.empty((2, p + 4), dtype=np.intp)
        cdef int16_t[:, ::1] factors = np.empty((2, p + 4), dtype=np.int16)
        cdef Py_ssize_t pair, side, block, rows, own
        cdef Sparse sparse[2]
        cdef bint varies[2]
        cdef int16_t positions[2][BIN_ROWS]
        cdef int64_t cells[BINS * BINS]
        with nogil:
            for pair in range((count + 1) // 2):
                for side in range(2):
                    own, sparse[side] = min(2 * pair + side, count - 1), Sparse(0, &used[side, 0], &factors[side, 0])
                    varies[side] = self.standardise(&directions[own, 0], least, &sparse[side])
                memset(cells, 0, sizeof(cells))
                for block in range((n + BIN_ROWS - 1) // BIN_ROWS):
                    rows = min(<Py_ssize_t>BIN_ROWS, n - block * BIN_ROWS)
                    for side in range(2):
                        add_columns(&self.columns[0, block * BIN_ROWS], n, sparse[side], rows, positions[side])
                    add_to_cells(positions[0], positions[1], &self.packed[block * BIN_ROWS], rows, cells)
                add_squares(cells, BINS, 1, self.prior, &out[2 * pair, 0])
                add_squares(cells, 1, BINS, self.prior, &out[2 * pair + 1, 0])
                for side in range(2):
                    if not varies[side]:
                        out[2 * pair + side, :] = -INFINITY
        return self.unit * found[:count]
