# Sums in bins along many directions, for the screen and for the evidence.

cdef enum:
    BIN_ROWS = 1024
    COPIES = 4  # of the bins, so that neighbouring rows need not wait for each other
    MOST_BINS = 64


cdef hot_void add_columns(
    const float** columns, const float* factors, Py_ssize_t first, Py_ssize_t n, float* position
) noexcept nogil:
    """Add multiples of four columns, on n rows from `first` on."""
    cdef Py_ssize_t i
    cdef float fa = factors[0], fb = factors[1], fc = factors[2], fd = factors[3]
    cdef const float* a = columns[0] + first
    cdef const float* b = columns[1] + first
    cdef const float* c = columns[2] + first
    cdef const float* d = columns[3] + first
    for i in range(n):
        position[i] += (fa * a[i] + fb * b[i]) + (fc * c[i] + fd * d[i])


cdef hot_void find_bins(float* position, Py_ssize_t n, int count, int* bins) noexcept nogil:
    """Turn positions about the middle into offsets among the bins' copies, and clear them."""
    cdef int i
    cdef float value, last = count - 1, zero = 0, middle = count / 2.0
    for i in range(<int>n):
        value = position[i] + middle
        value = value if value > zero else zero
        bins[i], position[i] = 2 * COPIES * <int>(value if value < last else last) + 2 * (i & (COPIES - 1)), zero


def binned_sums(
    const float[:, ::1] columns, const float[:, ::1] directions,
    const double[::1] weights, const double[::1] products, int count, double span,
):
    """Sum the weights and the products in `count` bins of each direction's index, as [direction, bin, 2].

    `columns` holds one covariate in each row. The bins cover `span` around 0, and the outer two
    take all that lies beyond. Zeros in a direction cost nothing.
    """
    cdef Py_ssize_t d, i, j, used, block, first, rows, p = columns.shape[0], n = columns.shape[1]
    if not (directions.shape[1] == p and weights.shape[0] == products.shape[0] == n and 0 < count <= MOST_BINS):
        raise ValueError("the inputs differ in shape")
    sums = np.zeros((directions.shape[0], count, 2))
    cdef double[:, :, ::1] out = sums
    cdef const double[:, ::1] pairs = np.column_stack([weights, products])
    cdef float[::1] factors = np.empty(p + 3, dtype=np.float32)
    cdef size_t[::1] addresses = np.empty(p + 3, dtype=np.uintp)
    cdef const float** starts = <const float**>&addresses[0]
    cdef int bins[BIN_ROWS]
    cdef float position[BIN_ROWS]
    cdef double totals[2 * COPIES * MOST_BINS]
    memset(position, 0, sizeof(position))
    with nogil:
        for d in range(directions.shape[0] if n else 0):
            used = 0
            for j in range(p):
                starts[used], factors[used] = &columns[j, 0], directions[d, j] * (count / span)
                used += directions[d, j] != 0
            while used % 4:
                starts[used], factors[used] = starts[0], 0
                used += 1
            memset(totals, 0, 2 * COPIES * count * sizeof(double))
            for block in range((n + BIN_ROWS - 1) // BIN_ROWS):
                first = block * BIN_ROWS
                rows = min(<Py_ssize_t>BIN_ROWS, n - first)
                for j in range(used // 4):
                    add_columns(starts + 4 * j, &factors[4 * j], first, rows, position)
                find_bins(position, rows, count, bins)
                for i in range(rows):
                    add_two(&totals[bins[i]], &pairs[first + i, 0])
            for i in range(count):
                for j in range(COPIES):
                    add_two(&out[d, i, 0], &totals[2 * (COPIES * i + j)])
    return sums


def bin_squares(const double[:, :, ::1] sums, double prior):
    """For each direction of `binned_sums`: the sum of products^2 / (weights + prior), in its bins and in their pairs."""
    if sums.shape[1] % 2 or sums.shape[2] != 2:
        raise ValueError("the bins do not come in pairs")
    squares = np.zeros((sums.shape[0], 2))
    cdef double[:, ::1] out = squares
    cdef Py_ssize_t d, k
    cdef const double* s
    with nogil:
        for d in range(sums.shape[0]):
            for k in range(sums.shape[1] // 2):
                s = &sums[d, 2 * k, 0]
                out[d, 0] += s[1] * s[1] / (s[0] + prior) + s[3] * s[3] / (s[2] + prior)
                out[d, 1] += (s[1] + s[3]) * (s[1] + s[3]) / (s[0] + s[2] + prior)
    return squares
