# Short vectors, spelled out because compilers do not find them in these loops. Elsewhere they are plain arrays.
cdef extern from *:
    """
    #if defined(__GNUC__)
    typedef double Four __attribute__((vector_size(32), aligned(8), may_alias));
    typedef double Two __attribute__((vector_size(16), aligned(8), may_alias));
    #define four(a, b, c, d) ((Four){a, b, c, d})
    #define add_four(to, times, values) (*(Four*)(to) += (times) * (values))
    #define load_four(from) (*(const Four*)(from))
    #define add_products(total, a, b) ((total) += load_four(a) * load_four(b))
    #define add_multiple(total, times, from) ((total) += (times) * load_four(from))
    #define sum_of_four(v) (((v)[0] + (v)[1]) + ((v)[2] + (v)[3]))
    #define add_two(to, from) (*(Two*)(to) += *(const Two*)(from))
    #define store_four(to, values) (*(Four*)(to) = (values))
    #define plus_four(from, values) (load_four(from) + (values))
    #else
    typedef struct { double v[4]; } Four;
    static inline Four four(double a, double b, double c, double d) { Four f = {{a, b, c, d}}; return f; }
    static inline void add_four(double* to, double times, Four f) { for (int k = 0; k < 4; k++) to[k] += times * f.v[k]; }
    #define add_products(total, a, b) for (int k_ = 0; k_ < 4; k_++) (total).v[k_] += (a)[k_] * (b)[k_]
    #define add_multiple(total, times, from) for (int k_ = 0; k_ < 4; k_++) (total).v[k_] += (times) * (from)[k_]
    #define sum_of_four(f) (((f).v[0] + (f).v[1]) + ((f).v[2] + (f).v[3]))
    static inline void add_two(double* to, const double* from) { to[0] += from[0]; to[1] += from[1]; }
    static inline Four load_four(const double* from) { return four(from[0], from[1], from[2], from[3]); }
    static inline void store_four(double* to, Four f) { for (int k = 0; k < 4; k++) to[k] = f.v[k]; }
    static inline Four plus_four(const double* from, Four f) { for (int k = 0; k < 4; k++) f.v[k] += from[k]; return f; }
    #endif
    """
    ctypedef struct Four:
        pass
    Four four(double a, double b, double c, double d) noexcept nogil
    void add_four(double* to, double times, Four values) noexcept nogil
    void add_products(Four total, const double* a, const double* b) noexcept nogil
    void add_multiple(Four total, double times, const double* values) noexcept nogil
    double sum_of_four(Four values) noexcept nogil
    void add_two(double* to, const double* values) noexcept nogil
    Four load_four(const double* values) noexcept nogil
    void store_four(double* to, Four values) noexcept nogil
    Four plus_four(const double* values, Four others) noexcept nogil


cdef inline double dot(const double* a, const double* b, Py_ssize_t count) noexcept nogil:
    """In eight running sums, which need not wait for each other."""
    cdef Four even = four(0, 0, 0, 0), odd = four(0, 0, 0, 0)
    cdef Py_ssize_t i
    cdef double rest = 0.0
    for i in range(count // 8):
        add_products(even, a + 8 * i, b + 8 * i)
        add_products(odd, a + 8 * i + 4, b + 8 * i + 4)
    if count % 8 >= 4:
        add_products(even, a + count - count % 8, b + count - count % 8)
    for i in range(count - count % 4, count):
        rest += a[i] * b[i]
    return sum_of_four(even) + sum_of_four(odd) + rest


cdef inline double dot4(const double* a, const double* b) noexcept nogil:
    return (a[0] * b[0] + a[1] * b[1]) + (a[2] * b[2] + a[3] * b[3])
