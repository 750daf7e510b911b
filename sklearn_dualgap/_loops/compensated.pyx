"""Sums over the lines of a matrix that do not cancel.

Products are as accurate as in twice the working precision. Follows Ogita, Rump and
Oishi (2005), "Accurate sum and dot product".
"""

import numpy as np

from .indices cimport as_indices
from .lines cimport Line, Lines, LineSet, get_line, get_position, line_add


def multiply(
    Lines lines,
    bint along,
    const double[:, ::1] operand,
    double[:, ::1] high,
    double[:, ::1] low,
    Py_ssize_t start,
    Py_ssize_t stop,
):
    """high + low += lines @ operand if `along`, and else lines.T @ operand."""
    cdef LineProduct product = choose_line_product()
    cdef Py_ssize_t i, width = operand.shape[1]
    with nogil:
        for i in range(start, stop):
            product(
                &lines.set, i, along, &operand[0, 0], width, &high[0, 0], &low[0, 0]
            )


def dense_product(const double[:, ::1] left, const double[:, ::1] right):
    """The high and low parts of left @ right. Small ones are many, so this is lean."""
    parts = np.zeros((2, left.shape[0], right.shape[1]))
    cdef double[:, :, ::1] out = parts
    with nogil:
        multiply_dense(
            left, True, &right[0, 0], right.shape[1], &out[0, 0, 0], &out[1, 0, 0]
        )
    return parts[0], parts[1]


def less_centres(pulls, const double[:] centres, sums):
    """pulls - outer(centres, sums), with the sums as a last row. Those two and the
    result are pairs of a high and a low part."""
    cdef const double[:, :] pull_high = pulls.high, pull_low = pulls.low
    cdef const double[:] sum_high = sums.high, sum_low = sums.low
    cdef Py_ssize_t j, k, n_features = centres.shape[0]
    parts = np.empty((2, n_features + 1, sum_high.shape[0]))
    cdef double[:, :, ::1] out = parts
    cdef double high, low, product, error
    with nogil:
        for k in range(sum_high.shape[0]):
            out[0, n_features, k], out[1, n_features, k] = sum_high[k], sum_low[k]
        for j in range(n_features):
            for k in range(sum_high.shape[0]):
                product = error = 0
                accumulate(centres[j], sum_high[k], &product, &error)
                high, low = pull_high[j, k], pull_low[j, k] - error
                add_exactly(-product, &high, &low)
                add_exactly(-(centres[j] * sum_low[k]), &high, &low)
                out[0, j, k], out[1, j, k] = high, low
    return parts[0], parts[1]


def shifted_image(image, shift, const double[:, :] rest=None):
    """image + shift + rest, rounded once. The first two have a high and a low part."""
    cdef const double[:, :] image_high = image.high, image_low = image.low
    cdef const double[:] shift_high = shift.high, shift_low = shift.low
    result = np.empty((image_high.shape[0], image_high.shape[1]))
    cdef double[:, ::1] out = result
    cdef Py_ssize_t i, k
    cdef double high, low
    cdef bint has_rest = rest is not None
    with nogil:
        for i in range(out.shape[0]):
            for k in range(out.shape[1]):
                high, low = image_high[i, k], image_low[i, k] + shift_low[k]
                add_exactly(shift_high[k], &high, &low)
                if has_rest:
                    add_exactly(rest[i, k], &high, &low)
                out[i, k] = high + low
    return result


def squared_distances(
    Lines left,
    Lines right,
    given_rows,
    given_columns,
):
    """Between line rows[e] of `left` and line columns[e] of `right`, by differences."""
    cdef const Py_ssize_t[::1] rows = as_indices(given_rows)
    cdef const Py_ssize_t[::1] columns = as_indices(given_columns)
    distances = np.empty(rows.shape[0])
    cdef double[::1] out = distances, differences = np.zeros(left.set.length)
    cdef Py_ssize_t e
    with nogil:
        for e in range(rows.shape[0]):
            _scatter(&left.set, rows[e], 1, &differences[0])
            _scatter(&right.set, columns[e], -1, &differences[0])
            out[e] = _collect(&left.set, rows[e], &differences[0])
            out[e] += _collect(&right.set, columns[e], &differences[0])
    return distances


cdef inline void _scatter(
    const LineSet* lines, Py_ssize_t i, double sign, double* out
) noexcept nogil:
    line_add(lines, get_line(lines, i), sign, out)


cdef inline double _collect(
    const LineSet* lines, Py_ssize_t i, double* values
) noexcept nogil:
    """The sum of the squares at the line's positions, which are then set to zero."""
    cdef Line line = get_line(lines, i)
    cdef Py_ssize_t k, at
    cdef double total = 0
    for k in range(line.count):
        at = get_position(lines, line, k)
        total += values[at] * values[at]
        values[at] = 0
    return total
