"""The Gram matrix of sparse columns, from the pairs of non-zeros in each row."""

from libc.stdint cimport int32_t, int64_t

from .indices cimport as_indices
from .lines cimport (
    CACHE_LINE,
    PREFETCH,
    Line,
    Lines,
    LineSet,
    get_line,
    get_position,
    get_value,
)

import numpy as np

cdef enum:
    ROWS_AHEAD = 2  # to prefetch: hardware cannot foresee which rows a column touches
    AT_ONCE = 4


cdef inline void _add_triangle(
    const int32_t* places, const double* values, Py_ssize_t count, double weight,
    double* out, Py_ssize_t side,
) noexcept nogil:
    """Several of its rows at once, as the end of each short loop is mispredicted."""
    cdef Py_ssize_t a, b, r, group, place
    cdef double* rows[AT_ONCE]
    cdef double[AT_ONCE] factors
    cdef double value
    for a in range(count % AT_ONCE):
        for b in range(a + 1):
            out[places[a] * side + places[b]] += weight * values[a] * values[b]
    for group in range(count // AT_ONCE):
        a = count % AT_ONCE + group * AT_ONCE
        for r in range(AT_ONCE):
            rows[r], factors[r] = out + places[a + r] * side, weight * values[a + r]
        for b in range(a):
            place, value = places[b], values[b]
            for r in range(AT_ONCE):
                rows[r][place] += factors[r] * value
        for r in range(AT_ONCE):
            for b in range(r + 1):
                rows[r][places[a + b]] += factors[r] * values[a + b]


cdef void add_products(
    const LineSet* rows,
    const int32_t* slots,
    const double* weights,
    double* out,
    Py_ssize_t side,
    Py_ssize_t start,
    Py_ssize_t stop,
    int32_t* places,
    double* values,
) noexcept nogil:
    """As `add_row_products`; `places` and `values` are room for one row."""
    cdef Py_ssize_t i, k, count
    cdef Line line
    for i in range(start, stop):
        if weights[i] == 0:
            continue
        line, count = get_line(rows, i), 0
        for k in range(line.count):  # which entries stay is unpredictable
            places[count] = slots[get_position(rows, line, k)]
            values[count] = get_value(rows, line, k)
            count += places[count] >= 0
        places[count], values[count] = side - 1, 1
        _add_triangle(places, values, count + 1, weights[i], out, side)


def add_row_products(
    Lines rows,
    const int32_t[::1] slots,
    const double[::1] weights,
    double[:, ::1] out,
    Py_ssize_t start,
    Py_ssize_t stop,
):
    """Add each row's weighted outer product, every pair to one side of the diagonal.

    A column goes to its slot, or nowhere if that is -1. The last slot is a 1.
    """
    cdef int32_t[::1] places = np.empty(out.shape[0], np.int32)
    cdef double[::1] values = np.empty(out.shape[0])
    with nogil:
        add_products(
            &rows.set, &slots[0], &weights[0], &out[0, 0], out.shape[0],
            start, stop, &places[0], &values[0],
        )


cdef class GrowingRows:
    """The columns so far, row by row, so that only pairs of non-zeros cost anything.

    Each row has room for all of its entries in X. Columns are numbered as they arrive.
    """

    cdef const int64_t[::1] starts
    cdef int64_t[::1] ends
    cdef int32_t[::1] numbers
    cdef double[::1] values
    cdef int32_t n_columns

    def __init__(self, row_sizes):
        starts = np.cumsum(row_sizes, dtype=np.int64) - row_sizes
        self.starts, self.ends = starts, starts.copy()
        self.numbers = np.empty(row_sizes.sum() + 1, np.int32)
        self.values = np.empty(len(self.numbers))

    def append(self, Lines columns, given_lines):
        cdef const Py_ssize_t[::1] lines = as_indices(given_lines)
        cdef Py_ssize_t c, k, i
        cdef Line line
        with nogil:
            for c in range(lines.shape[0]):
                line = get_line(&columns.set, lines[c])
                for k in range(line.count):
                    i = get_position(&columns.set, line, k)
                    self.numbers[self.ends[i]] = self.n_columns
                    self.values[self.ends[i]] = get_value(&columns.set, line, k)
                    self.ends[i] += 1
                self.n_columns += 1

    def multiply(
        self,
        Lines columns,
        given_lines,
        const double[::1] weights,
        double[:, ::1] out,
        Py_ssize_t start,
        Py_ssize_t stop,
    ):
        """Add to out[c] the weighted products of line lines[c] with every column."""
        cdef const Py_ssize_t[::1] lines = as_indices(given_lines)
        cdef Py_ssize_t c, k, i, at
        cdef double value
        cdef double* products
        cdef const int32_t* numbers = &self.numbers[0]
        cdef const double* values = &self.values[0]
        cdef Line line
        with nogil:
            for c in range(start, stop):
                line, products = get_line(&columns.set, lines[c]), &out[c, 0]
                for k in range(line.count):
                    if k + ROWS_AHEAD < line.count:
                        i = get_position(&columns.set, line, k + ROWS_AHEAD)
                        at = self.starts[i]
                        while at < self.ends[i]:
                            PREFETCH(numbers + at)
                            PREFETCH(values + at)
                            at += CACHE_LINE
                    i = get_position(&columns.set, line, k)
                    value = weights[i] * get_value(&columns.set, line, k)
                    for at in range(self.starts[i], self.ends[i]):
                        products[numbers[at]] += value * values[at]
