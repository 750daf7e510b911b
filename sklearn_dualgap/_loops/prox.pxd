"""The proximal step of the penalties that the loops know."""

from libc.math cimport sqrt


cdef enum:  # the columns of a table of terms, which has one row per coefficient
    L1
    L2
    LOWER
    UPPER
    N_TERMS


cdef inline double soft_threshold(double value, double threshold) noexcept nogil:
    return value - min(max(value, -threshold), threshold)


cdef inline double minimise_entry(
    double pull, double curvature, const double* terms
) noexcept nogil:
    """argmin of (curvature + l2) w^2 / 2 - pull w + l1 |w| within the bounds."""
    cdef double free = soft_threshold(pull, terms[L1]) / (curvature + terms[L2])
    return min(max(free, terms[LOWER]), terms[UPPER])


cdef inline void minimise_block(
    const double* pulls,
    double curvature,
    const double* terms,
    Py_ssize_t stride,
    double strength,
    Py_ssize_t size,
    double* out,
) noexcept nogil:
    """The same for several entries, plus strength times their Euclidean norm.

    With a strength, the entries share their l2 and their bounds form a cone.
    """
    cdef Py_ssize_t e
    cdef double square = 0, threshold, factor
    for e in range(size):
        out[e] = minimise_entry(pulls[e], curvature, terms + e * stride)
        square += out[e] * out[e]
    if strength > 0 and square > 0:
        threshold = strength / (curvature + terms[L2])
        factor = max(0.0, 1 - threshold / sqrt(square))
        for e in range(size):
            out[e] *= factor
