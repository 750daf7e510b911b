"""The steps of a witness's projection, each in one call.

A fit at the limit of float64 takes thousands of them, on arrays so small that NumPy's
calls would cost more than the arithmetic. `vectors`, `tables`, `pulls` and `derived`
have a high and a low part, and so do the pairs that are returned. A basis's directions
are the `chosen` entries, times their `units`, and then the columns of `derived`.
"""

import numpy as np

from .compensated cimport add_exactly, multiply_dense
from .vectors cimport add_multiple


def scatter(
    vectors, const Py_ssize_t[::1] features, const Py_ssize_t[::1] outputs, shape
):
    """A table of this shape for each column of the vectors, side by side."""
    cdef const double[:, :] high = vectors.high, low = vectors.low
    cdef Py_ssize_t e, d, n_outputs = shape[1], n_tables = high.shape[1]
    parts = np.zeros((2, shape[0], n_tables * n_outputs))
    cdef double[:, :, ::1] out = parts
    with nogil:
        for e in range(features.shape[0]):
            for d in range(n_tables):
                out[0, features[e], d * n_outputs + outputs[e]] = high[e, d]
                out[1, features[e], d * n_outputs + outputs[e]] = low[e, d]
    return parts[0], parts[1]


def gather(
    tables, const Py_ssize_t[::1] features, const Py_ssize_t[::1] outputs, shape
):
    """The reverse of `scatter`."""
    cdef const double[:, :] high = tables.high, low = tables.low
    cdef Py_ssize_t e, d, n_outputs = shape[1], n_tables = high.shape[1] // n_outputs
    parts = np.empty((2, features.shape[0], n_tables))
    cdef double[:, :, ::1] out = parts
    with nogil:
        for e in range(features.shape[0]):
            for d in range(n_tables):
                out[0, e, d] = high[features[e], d * n_outputs + outputs[e]]
                out[1, e, d] = low[features[e], d * n_outputs + outputs[e]]
    return parts[0], parts[1]


def coordinates(pulls, const Py_ssize_t[::1] chosen, const double[::1] units, derived):
    """The products of the directions with the columns of the pulls, rounded once."""
    cdef const double[:, ::1] high = pulls.high, low = pulls.low
    cdef const double[:, ::1] derived_high = derived.high, derived_low = derived.low
    cdef Py_ssize_t rank = chosen.shape[0], n_derived = derived_high.shape[1]
    cdef Py_ssize_t e, j, d, width = high.shape[1]
    parts = np.zeros((2, rank + n_derived, width))
    cdef double[:, :, ::1] out = parts
    cdef double* sums
    cdef double* errors
    with nogil:
        for j in range(rank):
            e = chosen[j]
            for d in range(width):
                out[0, j, d] = (high[e, d] + low[e, d]) * units[e]
        if n_derived and width:
            sums, errors = &out[0, rank, 0], &out[1, rank, 0]
            multiply_dense(derived_high, False, &high[0, 0], width, sums, errors)
            for j in range(n_derived):
                errors = &out[1, rank + j, 0]
                for e in range(high.shape[0]):
                    add_multiple(derived_high[e, j], &low[e, 0], width, errors)
                    add_multiple(derived_low[e, j], &high[e, 0], width, errors)
                add_multiple(1, errors, width, &out[0, rank + j, 0])
    return parts[0]


def combine(
    const double[:, ::1] amounts,
    const Py_ssize_t[::1] chosen,
    const double[::1] units,
    derived,
    vectors=None,
):
    """Any vectors, plus these amounts of the directions. The low part is the least."""
    cdef const double[:, ::1] derived_high = derived.high, derived_low = derived.low
    cdef Py_ssize_t rank = chosen.shape[0], n_derived = derived_high.shape[1]
    cdef Py_ssize_t e, j, d, width = amounts.shape[1]
    parts = np.zeros((2, units.shape[0], width))
    if vectors is not None:
        parts[0], parts[1] = vectors.high, vectors.low
    cdef double[:, :, ::1] out = parts
    cdef double* sums
    cdef double* errors
    cdef double low
    with nogil:
        if n_derived and width:
            sums, errors = &out[0, 0, 0], &out[1, 0, 0]
            multiply_dense(derived_high, True, &amounts[rank, 0], width, sums, errors)
            for e in range(units.shape[0]):
                for j in range(n_derived):
                    add_multiple(
                        derived_low[e, j], &amounts[rank + j, 0], width, &out[1, e, 0]
                    )
        for j in range(rank):
            e = chosen[j]
            for d in range(width):
                add_exactly(amounts[j, d] * units[e], &out[0, e, d], &out[1, e, d])
        for e in range(units.shape[0]):
            for d in range(width):
                low, out[1, e, d] = out[1, e, d], 0
                add_exactly(low, &out[0, e, d], &out[1, e, d])
    return parts[0], parts[1]


def squared_terms(const double[:, :] directions, const double[:, ::1] sizes):
    """For each row of sizes, the sums of squares of the directions' terms."""
    sums = np.zeros((sizes.shape[0], directions.shape[1]))
    cdef double[:, ::1] out = sums
    cdef Py_ssize_t row, e, d
    cdef double term
    with nogil:
        for row in range(sizes.shape[0]):
            for e in range(directions.shape[0]):
                for d in range(directions.shape[1]):
                    term = directions[e, d] * sizes[row, e]
                    out[row, d] += term * term
    return sums


def slack_moves(
    const double[:, :, :] images,
    const double[:, :] slack,
    const double[:, :] weights,
    bint coupled,
):
    """The changes in theta for images shaped (rows, directions, outputs): over its
    slack, and times its weights. Coupled ones are measured from the output with the
    most slack, so that they do not cancel where that is 1 to rounding."""
    parts = np.empty((2, images.shape[0], images.shape[1], images.shape[2]))
    cdef double[:, :, :, ::1] out = parts
    cdef Py_ssize_t i, d, k, leader, n_outputs = images.shape[2]
    cdef double origin = 0, mean = 0, move
    with nogil:
        for i in range(images.shape[0]):
            leader = 0
            for k in range(1, n_outputs):
                if slack[i, k] > slack[i, leader]:
                    leader = k
            for d in range(images.shape[1]):
                if coupled:
                    origin, mean = images[i, d, leader], 0
                    for k in range(n_outputs):
                        mean += slack[i, k] * (images[i, d, k] - origin)
                for k in range(n_outputs):
                    move = (images[i, d, k] - origin) - mean if slack[i, k] > 0 else 0
                    out[0, i, d, k] = move
                    out[1, i, d, k] = move * (slack[i, k] * weights[i, 0])
    return parts[0], parts[1]
