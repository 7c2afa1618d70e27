# The best spline Q along an index t, which minimises
#
#     sum(weights * Q(t)^2 - 2 * products * Q(t)) + penalty * sum(second differences of Q's coefficients^2)
#
# That is least squares on products / weights, and stays defined where a weight is zero. Q is a polynomial on each piece
# (a segment, or a straight end), so the rows only add up powers of their position within their piece.

cdef enum:
    MOST_PIECES = MOST_SEGMENTS + 2

# [kind of piece, B-spline, power]: below the knots, between two of them, and above them.
cdef double[:, :, ::1] POLYNOMIALS = np.array([
    [[1, -3, 0, 0], [4, 0, 0, 0], [1, 3, 0, 0], [0, 0, 0, 0]],
    [[1, -3, 3, -1], [4, 0, -6, 3], [1, 3, 3, -3], [0, 0, 0, 1]],
    [[0, 0, 0, 0], [1, -3, 0, 0], [4, 0, 0, 0], [1, 3, 0, 0]],
]) / 6


cdef struct Rows:
    const double* weights
    const double* products
    int* pieces
    double* positions  # the index, until the rows are placed; and then their positions within their pieces
    Py_ssize_t n


cdef struct Profile:
    Knots knots
    double penalty
    double sums[MOST_PIECES][12]  # of weights times the powers 0 to 3 and 3 to 6, and of products times 0 to 3
    Band factor
    double coefficients[MOST_SPLINES]
    double curve[MOST_PIECES][4]  # Q's polynomial on each piece


cdef Knots few_knots(double low, double high, int segments) except *:
    if segments > MOST_SEGMENTS:
        raise ValueError("the spline has too many segments")
    return make_knots(low, high, segments)


cdef inline Py_ssize_t first_spline(Knots knots, Py_ssize_t piece) noexcept nogil:
    return min(max(piece - 1, 0), knots.segments - 1)


cdef inline const double* polynomials(Knots knots, Py_ssize_t piece) noexcept nogil:
    return &POLYNOMIALS[(piece > 0) + (piece > knots.segments), 0, 0]


cdef hot_void sum_powers(Rows rows, Knots knots, double* sums) noexcept nogil:
    """Place each row, and add it to its piece's sums."""
    cdef Py_ssize_t i
    cdef int piece
    cdef double u, held, cube, weight, product, top = knots.segments + 1
    cdef Four powers
    cdef double* cell
    for i in range(rows.n):
        u = (rows.positions[i] - knots.low) * knots.per_unit
        held = u + 1 if u + 1 > 0 else 0.0  # also takes NaN to a valid piece
        piece = <int>(held if held < top else top)
        rows.pieces[i], rows.positions[i] = piece, u - (piece - (piece > 0))
    for i in range(rows.n):
        u, weight, product, cell = rows.positions[i], rows.weights[i], rows.products[i], sums + 12 * rows.pieces[i]
        cube = u * u * u
        powers = four(1, u, u * u, cube)
        add_four(cell, weight, powers)
        add_four(cell + 4, weight * cube, powers)
        add_four(cell + 8, product, powers)


cdef void set_equations(Profile* own) noexcept nogil:
    """From the sums, put B' diag(weights) B in place of the factor and B' products in place of the coefficients."""
    cdef Py_ssize_t piece, first, j, k
    cdef double powers[7]
    cdef double weighted[4]
    cdef const double* b
    memset(&own.factor, 0, sizeof(Band))
    memset(own.coefficients, 0, sizeof(own.coefficients))
    own.factor.size = own.knots.segments + 3
    for piece in range(own.knots.segments + 2):
        first, b = first_spline(own.knots, piece), polynomials(own.knots, piece)
        for k in range(7):
            powers[k] = own.sums[piece][k + (k > 3)]
        for j in range(4):
            own.coefficients[first + j] += dot4(b + 4 * j, &own.sums[piece][8])
            for k in range(4):
                weighted[k] = dot4(b + 4 * j, &powers[k])
            for k in range(j + 1):
                own.factor.entries[first + j][j - k] += dot4(b + 4 * k, weighted)


cdef inline double fit_profile(Profile* own) noexcept nogil:
    """Set the spline from the sums, and return the fall in the loss; or NaN, if the equations are singular."""
    cdef Py_ssize_t piece, first, j
    cdef const double* b
    set_equations(own)
    memset(own.curve, 0, sizeof(own.curve))
    add_roughness(&own.factor, own.penalty)
    if not factor_band(&own.factor):
        return NAN
    solve_lower(&own.factor, own.coefficients)
    cdef double gain = dot(own.coefficients, own.coefficients, own.factor.size)
    solve_upper(&own.factor, own.coefficients)
    for piece in range(own.knots.segments + 2):
        first, b = first_spline(own.knots, piece), polynomials(own.knots, piece)
        for j in range(4):
            add_four(own.curve[piece], own.coefficients[first + j], load_four(b + 4 * j))
    return gain


cdef inline double turned(const double* direction, const double* step, Py_ssize_t p, double* trial) noexcept nogil:
    """Set the unit direction that a step leads to, and return the step's length. It is cut to about 30 degrees."""
    cdef Py_ssize_t j
    cdef double length = sqrt(dot(step, step, p)), share = 0.6 / length if length > 0.6 else 1.0
    for j in range(p):
        trial[j] = direction[j] + share * step[j]
    share = 1 / sqrt(dot(trial, trial, p))
    for j in range(p):
        trial[j] *= share
    return length
