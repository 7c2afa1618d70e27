# Descents for the search, which needs only the right basin.


cdef hot_void set_index(const double* z, const double* direction, Py_ssize_t p, Py_ssize_t n, double* t) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef double first, second
    for i in range(n):
        t[i] = direction[p - 1] * z[(p - 1) * n + i] if p % 2 else 0.0
    for j in range(p // 2):
        first, second = direction[2 * j], direction[2 * j + 1]
        for i in range(n):
            t[i] += first * z[2 * j * n + i] + second * z[(2 * j + 1) * n + i]


cdef hot_void sum_gradient(
    const double* z, Py_ssize_t p, Rows rows, Profile* fit, double* gradient, double* information
) noexcept nogil:
    """Set sum z Q' (products - weights Q) and sum weights Q'^2. The rows' positions are overwritten."""
    cdef Py_ssize_t i, j
    cdef const double* q
    cdef double u, slope, total = 0.0
    for i in range(rows.n):
        u, q = rows.positions[i], fit.curve[rows.pieces[i]]
        slope = (q[1] + u * (2 * q[2] + u * 3 * q[3])) * fit.knots.per_unit
        total += rows.weights[i] * slope * slope
        rows.positions[i] = slope * (rows.products[i] - rows.weights[i] * (q[0] + u * (q[1] + u * (q[2] + u * q[3]))))
    information[0] = total
    for j in range(p):
        gradient[j] = dot(z + j * rows.n, rows.positions, rows.n)


cdef inline void make_tangent(double* vector, const double* direction, Py_ssize_t p) noexcept nogil:
    cdef double radial = dot(vector, direction, p)
    cdef Py_ssize_t j
    for j in range(p):
        vector[j] -= radial * direction[j]


cdef void update_inverse(double* inverse, const double* s, const double* y, Py_ssize_t p, double* work) noexcept nogil:
    """By BFGS, from a step s and the fall y in the gradient. If the loss curved the wrong way, the steps only grow."""
    cdef double curvature = dot(s, y, p)
    cdef Py_ssize_t j, k
    if not curvature > 0:
        for j in range(p * p):
            inverse[j] *= 2
        return
    for j in range(p):
        work[j] = dot(inverse + j * p, y, p) / curvature
    cdef double factor = (1 + dot(work, y, p)) / curvature
    for j in range(p):
        for k in range(p):
            inverse[j * p + k] += (factor * s[j] - work[j]) * s[k] - s[j] * work[k]


def rough_descent(
    const double[:, ::1] z, const double[::1] weights, const double[::1] products, start, double least_span,
    double span, int segments, double penalty, int steps, double tolerance,
):
    """Descend from a unit direction, and return where it ends and the fall in the loss there.

    z has a whitened covariate in each row, so the Hessian is near sum(weights Q'^2) times the identity. The steps are
    BFGS's from that (Nocedal and Wright 2006, section 6.1), and cost p times less than Newton's. The knots cover the
    first index, but reach at least `least_span` and at most `span` from 0.
    """
    cdef Py_ssize_t p = z.shape[0], n = z.shape[1], i, j
    found = np.array(start, dtype=float)
    cdef double[::1] direction = found
    if not (0 < n == weights.shape[0] == products.shape[0] and 0 < p == direction.shape[0]):
        raise ValueError("the inputs differ in shape")
    cdef int[::1] pieces = np.empty(n, dtype=np.intc)
    cdef double[::1] room = np.empty(n + (p + 5) * p)
    cdef Rows rows = Rows(&weights[0], &products[0], &pieces[0], &room[0], n)
    cdef double* inverse = &room[n]
    cdef double* gradient = inverse + p * p
    cdef double *last = gradient + p
    cdef double *step = last + p
    cdef double *trial = step + p
    cdef double low = -least_span, high = least_span, gain, new_gain, information, length = 0.0
    cdef bint moved = True
    cdef int taken
    cdef Profile fit
    set_index(&z[0, 0], &direction[0], p, n, rows.positions)
    for i in range(n):
        low, high = min(low, rows.positions[i]), max(high, rows.positions[i])
    fit.knots, fit.penalty = few_knots(max(low, -span), min(high, span), segments), penalty
    with nogil:
        gain = gain_along(rows, &fit)
        for taken in range(steps if gain == gain and p > 1 else 0):
            sum_gradient(&z[0, 0], p, rows, &fit, gradient, &information)
            make_tangent(gradient, &direction[0], p)
            if taken:
                for j in range(p):
                    last[j] -= gradient[j]
                update_inverse(inverse, step, last, p, trial + p)
            else:
                for j in range(p * p):
                    inverse[j] = 1 / information if j % (p + 1) == 0 else 0.0
            for j in range(p):
                step[j], last[j] = dot(inverse + j * p, gradient, p), gradient[j]
            make_tangent(step, &direction[0], p)
            while True:
                length = turned(&direction[0], step, p, trial)
                set_index(&z[0, 0], trial, p, n, rows.positions)
                new_gain = gain_along(rows, &fit)
                moved = new_gain > gain
                if moved or not tolerance < length < INFINITY:
                    break
                for j in range(p):
                    step[j] = 0.3 * (trial[j] - direction[j])
            if moved:
                gain = new_gain
                for j in range(p):
                    step[j], direction[j] = trial[j] - direction[j], trial[j]
            if not (moved and length > tolerance):
                break
    return found, gain


cdef inline double gain_along(Rows rows, Profile* fit) noexcept nogil:
    memset(fit.sums, 0, sizeof(fit.sums))
    sum_powers(rows, fit.knots, &fit.sums[0][0])
    return fit_profile(fit)
