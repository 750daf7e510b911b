"""Descent of a convex quadratic within a box, by a primal active-set method.

Minimises  g . d + d' H d / 2  subject to  lower <= values + d <= upper.  Each Newton
step on the free variables stops at the first bound, and that variable is then fixed.
None is freed again: the caller's next iteration does that.
"""

from .cholesky cimport delete_column, solve

import numpy as np


def descend_in_box(
    double[:, ::1] factor,
    double[::1] negative_gradient,
    double[::1] values,
    const double[::1] lower,
    const double[::1] upper,
    Py_ssize_t max_fixed,
):
    """Move `values` towards the minimum. Returns whether the last step was whole.

    `factor` is the Hessian's upper Cholesky factor. It and `negative_gradient` are
    overwritten.
    """
    cdef int size = values.shape[0], stride = factor.shape[1], i, blocking = -1
    cdef Py_ssize_t e
    cdef Py_ssize_t[::1] free = np.arange(size, dtype=np.intp)
    cdef double[::1] step = np.empty(size)
    cdef double length, slack
    with nogil:
        for _ in range(min(size, max_fixed)):
            for i in range(size):
                step[i] = negative_gradient[free[i]]
            solve(&factor[0, 0], stride, size, &step[0])
            length, blocking = 1, -1
            for i in range(size):
                e = free[i]
                if step[i] != 0:
                    slack = (upper[e] if step[i] > 0 else lower[e]) - values[e]
                    if slack / step[i] < length:
                        length, blocking = slack / step[i], i
            for i in range(size):
                e = free[i]
                values[e] = min(max(values[e] + length * step[i], lower[e]), upper[e])
                negative_gradient[e] *= 1 - length
            if blocking < 0:
                break
            e = free[blocking]
            values[e] = upper[e] if step[blocking] > 0 else lower[e]
            delete_column(&factor[0, 0], stride, size, blocking, NULL)
            size -= 1
            for i in range(blocking, size):
                free[i] = free[i + 1]
    return blocking < 0
