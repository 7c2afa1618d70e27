# Inlining is what turns literal arguments (a kernel's power, a count of columns) into unrolled,
# vectorised loops, and the compiler's own limits stop short of it.
#
# A function declared `hot_void` is compiled twice where the toolchain allows, and the loader picks
# the AVX2 copy on a processor that has it. Both copies round alike.
cdef extern from *:
    """
    #if defined(__GNUC__)
    #undef CYTHON_INLINE
    #define CYTHON_INLINE inline __attribute__((always_inline))
    #endif
    #if defined(__GNUC__) && !defined(__clang__) && defined(__x86_64__) && defined(__GLIBC__)
    #define ITRSTAT_HOT_VOID __attribute__((target_clones("avx2", "default"))) void
    #else
    #define ITRSTAT_HOT_VOID void
    #endif
    """
    ctypedef void hot_void "ITRSTAT_HOT_VOID"
