"""The Gram matrix of a growing set of sparse columns."""

from libc.stdint cimport int32_t, int64_t

from .lines cimport Line, Lines, get_line, get_position


def extend_gram(
    Lines columns,
    const Py_ssize_t[::1] lines,
    Py_ssize_t first,
    const double[::1] weights,
    const int64_t[::1] row_starts,
    int64_t[::1] row_ends,
    int32_t[::1] places,
    double[::1] values,
    double[:, ::1] out,
):
    """Add to out[k] the products of column first + k with itself and those before.

    The columns so far are kept row by row in `places` and `values`, where each row has
    room to grow, so that only pairs of non-zeros cost anything.
    """
    cdef Py_ssize_t k, entry, i, at
    cdef double value
    cdef double* products
    cdef Line line
    with nogil:
        for k in range(lines.shape[0]):
            line, products = get_line(&columns.set, lines[k]), &out[k, 0]
            for entry in range(line.count):
                i = get_position(&columns.set, line, entry)
                if columns.set.value_size == 4:
                    value = (<const float*>line.values)[entry]
                else:
                    value = (<const double*>line.values)[entry]
                places[row_ends[i]], values[row_ends[i]] = first + k, value
                row_ends[i] += 1
                value *= weights[i]
                for at in range(row_starts[i], row_ends[i]):
                    products[places[at]] += value * values[at]
