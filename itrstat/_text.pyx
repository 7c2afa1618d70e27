"""The loops over the bytes of a large text file, in which each line is one row."""

from cpython.conversion cimport PyOS_double_to_string
from cpython.mem cimport PyMem_Free
from libc.math cimport fabs, floor, fma, log10, nextafter
from libc.stdint cimport int64_t
from libc.string cimport memchr, memcpy, memset, strlen

import numpy as np

cdef enum:
    LONGEST = 25  # characters of a number, with its end
    DIGITS = 17  # which tell any two numbers apart

cdef double POWERS[23]  # of ten, as far as they are exact
POWERS[:] = [float(f"1e{power}") for power in range(23)]


cdef int64_t shortest_digits(double size, int decimals) noexcept nogil:
    """size * 10^decimals, which is to have DIGITS digits, rounded to 15 or 16 of them if that still reads back as size.

    The product is known exactly, as its rounded value and what a fused multiply-add leaves.
    """
    cdef double product = size * POWERS[decimals], rest = fma(size, POWERS[decimals], -product)
    cdef double slack = (size - nextafter(size, 0)) / 2 * POWERS[decimals], fraction = rest - floor(rest)
    cdef int64_t whole = <int64_t>product + <int64_t>floor(rest), unit = 100, rounded
    while unit > 1:
        rounded = (whole + unit // 2) // unit * unit
        if fabs(<double>(rounded - whole) - fraction) < slack * 0.999:
            return rounded
        unit //= 10
    return whole + (fraction > 0.5)


cdef Py_ssize_t write_number(double value, char* out) except -1 nogil:
    """As `repr` would, but with no ".0", and nothing for NaN. Give the number of characters."""
    cdef char digits[32]
    cdef char* spelled
    cdef Py_ssize_t length, first = 31, last = 32
    cdef double size = fabs(value)
    if value != value:
        return 0
    if value == 0:
        out[0] = b"0"
        return 1
    if not 1e-4 <= size < 1e15:
        with gil:
            spelled = PyOS_double_to_string(value, b"r", 0, 0, NULL)
            length = strlen(spelled)
            memcpy(out, spelled, length)
            PyMem_Free(spelled)
        return length
    cdef int decimals = DIGITS - 1 - <int>floor(log10(size))
    decimals += size * POWERS[decimals] < POWERS[DIGITS - 1]  # if the logarithm was rounded up to a whole number
    cdef int64_t whole = shortest_digits(size, decimals)
    cdef Py_ssize_t point = last - decimals
    memset(digits, ord("0"), sizeof(digits))
    while whole:
        digits[first], whole, first = <char>(ord("0") + whole % 10), whole // 10, first - 1
    while last > point and digits[last - 1] == b"0":
        last -= 1
    first, length, out[0] = min(first + 1, point - 1), value < 0, b"-"
    memcpy(out + length, digits + first, point - first)
    length += point - first
    if last > point:
        out[length] = b"."
        memcpy(out + length + 1, digits + point, last - point)
        length += 1 + last - point
    return length


def number_cells(const double[:] values):
    """Each number's text, ended by a NUL. It reads back as the same number."""
    room = bytearray(LONGEST * values.shape[0] + 1)
    cdef char* out = room
    cdef Py_ssize_t i, length = 0
    with nogil:
        for i in range(values.shape[0]):
            length += write_number(values[i], out + length)
            out[length], length = 0, length + 1
    return out[:length]


def with_cells(bytes lines, list columns, char delimiter):
    """The lines, each with its cell from every column after it. A column is its cells, each ended by a NUL."""
    cdef bytes joined = b"".join([lines, *columns])
    edges = np.cumsum([0, len(lines), *map(len, columns)], dtype=np.intp)
    cdef Py_ssize_t[::1] read = edges[: len(edges) - 1].copy(), ends = edges[1:]
    room = bytearray(len(joined) + 1)
    cdef char* out = room
    cdef const char* text = joined
    cdef const char* end
    cdef Py_ssize_t k, size, length = 0, count = read.shape[0]
    with nogil:
        while read[0] < ends[0]:
            for k in range(count):
                end = <const char*>memchr(text + read[k], 0 if k else c'\n', ends[k] - read[k])
                if end == NULL:
                    raise ValueError("the columns differ in length")
                size = end - (text + read[k])
                memcpy(out + length, text + read[k], size)
                out[length + size] = delimiter if k + 1 < count else c'\n'
                read[k], length = read[k] + size + 1, length + size + 1
    return out[:length]


def signed_cells(bytes lines, char delimiter):
    """The cells that start with one of = @ + -, after any quote and spaces, unless they are a sign and digits."""
    cdef const char* text = lines
    cdef Py_ssize_t i, first, last, n = len(lines)
    cdef bint is_number
    found = []
    with nogil:
        for i in range(n):
            if text[i] not in b"=@+-":
                continue
            first, last, is_number = i, i + 1, text[i] in b"+-"
            while first and text[first - 1] == b" ":
                first -= 1
            if first and text[first - 1] == b'"':
                first -= 1
            if first and text[first - 1] != delimiter and text[first - 1] != b"\n":
                continue
            while last < n and text[last] != delimiter and text[last] not in b'\n"':
                is_number, last = is_number and text[last] in b"0123456789.", last + 1
            if not is_number:
                with gil:
                    found.append(text[i:last].decode())
    return found


def count_rows(bytes lines, char delimiter):
    """How many lines there are; or -1, unless each has the same count of cells, with something in them, and no open quote."""
    cdef const char* text = lines
    cdef Py_ssize_t i, n = len(lines), rows = 0, cells = 0, width = -1
    cdef bint is_quoted = False, is_filled = False
    with nogil:
        for i in range(n):
            if text[i] == b"\n":
                if is_quoted or not is_filled or (rows and cells != width):
                    rows = -1
                    break
                rows, width, cells, is_filled = rows + 1, cells, 0, False
            else:
                is_quoted ^= text[i] == b'"'
                cells += (text[i] == delimiter) & (not is_quoted)
                is_filled |= (text[i] != delimiter) & (text[i] != b" ") & (text[i] != b'"')
    return rows
