"""The sums that least squares needs of each column, without temporary arrays."""

import numpy as np

# One row's terms. Cython has no `restrict`, without which these are not vectorised.
cdef extern from * nogil:
    """
    #define ROW const double *__restrict
    #define SUMS double *__restrict
    #define EACH for (Py_ssize_t k = 0; k < width; k++)

    static inline void subtract_from(
        ROW y, ROW intercepts, double weight, SUMS theta, SUMS sums, Py_ssize_t width
    ) {
        EACH {
            theta[k] = y[k] - (theta[k] + intercepts[k]);
            sums[k] += weight * theta[k];
        }
    }

    static inline void centre(
        ROW y, ROW shifts, double weight, SUMS theta, SUMS sums, SUMS squares,
        SUMS with_y, Py_ssize_t width
    ) {
        EACH {
            theta[k] -= shifts[k];
            sums[k] += weight * theta[k];
            squares[k] += weight * theta[k] * theta[k];
            with_y[k] += weight * theta[k] * y[k];
        }
    }
    """
    void subtract_from(
        const double*, const double*, double, double*, double*, Py_ssize_t
    )
    void centre(
        const double*, const double*, double, double*, double*, double*, double*,
        Py_ssize_t,
    )


def column_moments(const double[:, ::1] y, const double[::1] weights):
    """The weighted means and variances. Both are exact for a constant column."""
    cdef Py_ssize_t i, k, width = y.shape[1]
    result = np.zeros((2, width))
    cdef double[:, ::1] sums = result
    cdef double* means = &sums[0, 0]
    cdef double* variances = &sums[1, 0]
    cdef double weight, deviation
    with nogil:
        for i in range(y.shape[0]):
            weight = weights[i]
            for k in range(width):
                means[k] += weight * (y[i, k] - y[0, k])
        for k in range(width):
            means[k] += y[0, k]
        for i in range(y.shape[0]):
            weight = weights[i]
            for k in range(width):
                deviation = y[i, k] - means[k]
                variances[k] += weight * deviation * deviation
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
    cdef Py_ssize_t i, width = y.shape[1]
    result = np.zeros((4, width))
    cdef double[:, ::1] table = result
    with nogil:
        for i in range(y.shape[0]):
            subtract_from(
                &y[i, 0], &intercepts[0], weights[i] * centred, &products[i, 0],
                &table[0, 0], width,
            )
        for i in range(y.shape[0]):
            centre(
                &y[i, 0], &table[0, 0], weights[i], &products[i, 0], &table[1, 0],
                &table[2, 0], &table[3, 0], width,
            )
    return result
