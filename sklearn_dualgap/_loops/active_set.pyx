"""Exact descent of a quadratic within a box, fixing each variable that meets a side."""

from libc.math cimport INFINITY, sqrt

import numpy as np


cdef void _solve(
    const double[:, ::1] factor, Py_ssize_t size, double[::1] x
) noexcept nogil:
    """Overwrite x with (R^T R)^-1 x, for an upper triangular R."""
    cdef Py_ssize_t i, j
    cdef double total
    for i in range(size):
        total = x[i] = x[i] / factor[i, i]
        for j in range(i + 1, size):
            x[j] -= total * factor[i, j]
    for i in range(size - 1, -1, -1):
        total = x[i]
        for j in range(i + 1, size):
            total -= factor[i, j] * x[j]
        x[i] = total / factor[i, i]


cdef void _remove(
    double[:, ::1] factor, Py_ssize_t size, Py_ssize_t column
) noexcept nogil:
    """Delete a column of R, and make it triangular again by Givens rotations."""
    cdef Py_ssize_t i, j
    cdef double norm, cosine, sine, upper
    for i in range(size):
        for j in range(max(column, i - 1), size - 1):
            factor[i, j] = factor[i, j + 1]
    for i in range(column, size - 1):
        norm = sqrt(factor[i, i] ** 2 + factor[i + 1, i] ** 2)
        cosine, sine = factor[i, i] / norm, factor[i + 1, i] / norm
        for j in range(i, size - 1):
            upper = factor[i, j]
            factor[i, j] = cosine * upper + sine * factor[i + 1, j]
            factor[i + 1, j] = cosine * factor[i + 1, j] - sine * upper


def descend_in_box(
    double[:, ::1] factor,
    double[::1] slopes,
    double[::1] values,
    const double[::1] lower,
    const double[::1] upper,
    Py_ssize_t max_fixed,
):
    """Move `values` towards the minimum. Returns whether the last step was whole.

    `factor` is the Hessian's upper Cholesky factor and `slopes` minus the gradient;
    both are overwritten.
    """
    cdef Py_ssize_t size = values.shape[0], i, e, blocking = -1
    cdef Py_ssize_t[::1] free = np.arange(size, dtype=np.intp)
    cdef double[::1] step = np.empty(size)
    cdef double length, room
    with nogil:
        for _ in range(min(size, max_fixed)):
            for i in range(size):
                step[i] = slopes[free[i]]
            _solve(factor, size, step)
            length, blocking = 1, -1
            for i in range(size):
                e = free[i]
                room = INFINITY
                if step[i] != 0:
                    room = upper[e] if step[i] > 0 else lower[e]
                    room = (room - values[e]) / step[i]
                if room < length:
                    length, blocking = room, i
            for i in range(size):
                e = free[i]
                values[e] = min(max(values[e] + length * step[i], lower[e]), upper[e])
                slopes[e] *= 1 - length
            if blocking < 0:
                break
            e = free[blocking]
            values[e] = upper[e] if step[blocking] > 0 else lower[e]
            _remove(factor, size, blocking)
            size -= 1
            for i in range(blocking, size):
                free[i] = free[i + 1]
    return blocking < 0
