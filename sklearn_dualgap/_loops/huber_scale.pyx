"""The scale at which Huber's loss of some errors is least."""

from libc.math cimport INFINITY


def best_variance(const double[::1] squares, const double[::1] weights, double cap):
    """Solve  mean min(square / variance, cap) = 1.

    The left side is concave and piecewise linear in 1 / variance, so Newton's method
    from 0 only ever adds outliers, and ends at the root.
    """
    cdef Py_ssize_t i, count, n_inliers = squares.shape[0]
    cdef double variance = 0, limit, inside, outside, left
    cdef bint is_inlier
    with nogil:
        for i in range(squares.shape[0]):
            variance += weights[i] * squares[i]
        while 0 < variance < INFINITY:
            count, inside, outside, limit = 0, 0, 0, cap * variance
            for i in range(squares.shape[0]):
                is_inlier = squares[i] <= limit
                count += is_inlier
                inside += is_inlier * weights[i] * squares[i]
                outside += (1 - is_inlier) * weights[i]
            if count >= n_inliers:
                break
            n_inliers, left = count, 1 - cap * outside
            variance = inside / left if left > 0 else 0
    return variance
