"""Short sparse rows, copied so that those of one length are multiplied side by side.

Row by row, the processor mispredicts where each one ends and waits for each sum. This
is the SELL-C-sigma format of Kreutzer, Hager, Wellein, Fehske and Bishop (2014), "A
unified sparse matrix data format for efficient general sparse matrix-vector
multiplication on modern processors with wide SIMD units".
"""

from libc.stdint cimport int64_t, uint16_t
from libc.string cimport memset

from .lines cimport Line, Lines, LineSet, get_line, get_position, get_value

import numpy as np


cdef extern from "packed.h" nogil:
    enum: ABREAST

    ctypedef struct Packed:
        const double* values
        const uint16_t* positions
        const int64_t* starts
        const double* weights
        Py_ssize_t n_groups

    double packed_there_and_back(const Packed*, const double*, double, double*)


cdef enum:
    WINDOW = 1024  # rows that are sorted together, and stay in cache while being copied
    LONGEST = 255  # entries; longer rows are not told apart

MAX_COLUMNS = 2 ** 16 - 1  # the padding lies in one further column
cdef double _MOST_PADDED = 1.25  # times the entries: the copy is then as large as X


cdef class PackedRows:
    """Products take vectors with a spare last entry, which is 0 in the operand."""

    cdef Packed rows
    cdef object _buffers

    def there_and_back(self, const double[::1] right, double shift, double[::1] out):
        """As `Lines.there_and_back`, over the packed rows with their weights."""
        cdef double total
        with nogil:
            total = packed_there_and_back(&self.rows, &right[0], shift, &out[0])
        return total


def pack(Lines lines, const double[::1] weights, Py_ssize_t start, Py_ssize_t stop):
    """These rows of a sparse matrix; None if their lengths are too uneven."""
    cdef const LineSet* own = &lines.set
    cdef Py_ssize_t n_groups = (stop - start + ABREAST - 1) // ABREAST
    cdef Py_ssize_t[::1] order = np.empty(n_groups * ABREAST, np.intp)
    cdef int64_t[::1] starts = np.zeros(n_groups + 1, np.int64)
    cdef Py_ssize_t group, i, longest, size
    cdef bint has_values
    with nogil:
        _sort_by_length(own.starts, start, stop, order)
        for group in range(n_groups):
            longest = 0
            for i in range(group * ABREAST, min((group + 1) * ABREAST, stop - start)):
                longest = max(longest, get_line(own, order[i]).count)
            starts[group + 1] = starts[group] + ABREAST * longest
        size, has_values = starts[n_groups], not _has_only_ones(own, start, stop)
    if not 0 < size <= _MOST_PADDED * (own.starts[stop] - own.starts[start]):
        return None

    cdef double[::1] values = np.empty(size if has_values else 1)
    cdef uint16_t[::1] positions = np.empty(size + ABREAST, np.uint16)
    cdef double[::1] own_weights = np.empty(order.shape[0])
    cdef Line line
    cdef Py_ssize_t k, at, count
    with nogil:
        for i in range(order.shape[0]):
            count, own_weights[i] = 0, 0
            if i < stop - start:
                line, own_weights[i] = get_line(own, order[i]), weights[order[i]]
                count = line.count
            at = starts[i // ABREAST] + i % ABREAST
            for k in range((starts[i // ABREAST + 1] - at + ABREAST - 1) // ABREAST):
                positions[at] = get_position(own, line, k) if k < count else own.length
                if has_values:
                    values[at] = get_value(own, line, k) if k < count else 0
                at += ABREAST
    cdef PackedRows packed = PackedRows()
    packed._buffers = values, positions, starts, own_weights
    packed.rows.values = &values[0] if has_values else NULL
    packed.rows.positions, packed.rows.starts = &positions[0], &starts[0]
    packed.rows.weights, packed.rows.n_groups = &own_weights[0], n_groups
    return packed


cdef bint _has_only_ones(
    const LineSet* lines, Py_ssize_t start, Py_ssize_t stop
) noexcept nogil:
    cdef Line rest = get_line(lines, start)
    cdef Py_ssize_t k
    for k in range(lines.starts[stop] - lines.starts[start]):
        if get_value(lines, rest, k) != 1:
            return False
    return True


cdef void _sort_by_length(
    const int64_t* starts, Py_ssize_t start, Py_ssize_t stop, Py_ssize_t[::1] order
) noexcept nogil:
    """By counting, in each window."""
    cdef Py_ssize_t places[LONGEST + 2]
    cdef Py_ssize_t first = start, last, i, length
    while first < stop:
        last = min(first + WINDOW, stop)
        memset(places, 0, sizeof(places))
        for i in range(first, last):
            places[min(starts[i + 1] - starts[i], LONGEST) + 1] += 1
        for length in range(LONGEST):
            places[length + 1] += places[length]
        for i in range(first, last):
            length = min(starts[i + 1] - starts[i], LONGEST)
            order[first - start + places[length]] = i
            places[length] += 1
        first = last
