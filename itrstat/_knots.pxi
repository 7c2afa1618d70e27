cdef struct Knots:
    double low, per_unit
    int segments


cdef Knots make_knots(double low, double high, int segments) except *:
    if not (low < high and 1 <= segments <= 1000):
        raise ValueError("a spline needs low < high, and from 1 to 1000 segments")
    return Knots(low, segments / (high - low), segments)
