"""Weighted sums of targets and residuals, without temporary arrays."""

import numpy as np


cdef extern from "residuals.h" nogil:
    void sum_moments(Py_ssize_t, Py_ssize_t, const double*, const double*, double*)
    void sum_dots(
        Py_ssize_t, Py_ssize_t, const double*, const double*, const double*, double*
    )
    double sum_values(Py_ssize_t, const double*, const double*)
    double sum_sizes(Py_ssize_t, const double*, const double*)
    double sum_squares(Py_ssize_t, const double*, const double*)
    void sum_residuals(
        Py_ssize_t, Py_ssize_t, const double*, const double*, const double*,
        bint, double*, double*,
    )


ctypedef double (*Sum)(Py_ssize_t, const double*, const double*) noexcept nogil


cdef double _total(Sum function, given_weights, column) except? -1:
    cdef const double[::1] weights = np.ascontiguousarray(given_weights, np.float64)
    cdef const double[:, ::1] values = np.ascontiguousarray(column, np.float64)
    if values.shape[0] != weights.shape[0] or values.shape[1] != 1:
        raise ValueError("There must be one weight for each entry of a single column.")
    with nogil:
        return function(values.shape[0], &values[0, 0], &weights[0])


def total(weights, column):
    return _total(sum_values, weights, column)


def total_size(weights, column):
    return _total(sum_sizes, weights, column)


def total_square(weights, column):
    return _total(sum_squares, weights, column)


def column_moments(const double[:, ::1] y, const double[::1] weights):
    """The weighted means and variances. Both are exact for a constant column."""
    result = np.zeros((2, y.shape[1]))
    cdef double[:, ::1] sums = result
    with nogil:
        sum_moments(y.shape[0], y.shape[1], &y[0, 0], &weights[0], &sums[0, 0])
    return result


def column_dots(given_weights, given_left, given_right):
    """weights @ (left * right), for two tables of one shape."""
    cdef const double[::1] weights = np.ascontiguousarray(given_weights, np.float64)
    cdef const double[:, ::1] left = np.ascontiguousarray(given_left, np.float64)
    cdef const double[:, ::1] right = np.ascontiguousarray(given_right, np.float64)
    cdef Py_ssize_t n_rows = weights.shape[0], width = left.shape[1]
    if not (left.shape[0] == right.shape[0] == n_rows and right.shape[1] == width):
        raise ValueError("The tables must have one shape, and a weight for each row.")
    result = np.zeros(width)
    cdef double[::1] sums = result
    if n_rows and width:
        with nogil:
            sum_dots(n_rows, width, &weights[0], &left[0, 0], &right[0, 0], &sums[0])
    return result


def to_residuals(
    const double[:, ::1] y,
    double[:, ::1] products,
    const double[::1] intercepts,
    const double[::1] weights,
    bint centred,
):
    """Overwrite the products with theta: y less them and the intercepts, and centred.

    Returns the weighted sums of what centring took off, of theta, of its squares, and
    of its products with y.
    """
    result = np.zeros((4, y.shape[1]))
    cdef double[:, ::1] sums = result
    with nogil:
        sum_residuals(
            y.shape[0], y.shape[1], &y[0, 0], &weights[0], &intercepts[0],
            centred, &products[0, 0], &sums[0, 0],
        )
    return result
