cdef aligned_zeros(shape):
    """In which no four numbers straddle two lines of the cache."""
    cdef Py_ssize_t size = 1
    for length in shape:
        size *= length
    zeros = np.zeros(size + 4)
    cdef double[::1] view = zeros
    cdef Py_ssize_t first = (32 - <size_t>&view[0] % 32) % 32 // sizeof(double)
    return zeros[first : first + size].reshape(shape)
