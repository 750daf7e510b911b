"""NumPy's exp and log of float64 arrays, which it vectorises only with AVX-512."""

from libc cimport math

from .elementary cimport exp_all, expm1_all, log1p_all, log_all

import numpy as np

ctypedef void (*InPlace)(double*, Py_ssize_t) noexcept nogil
ctypedef double (*Scalar)(double) noexcept nogil

cdef enum:
    BLOCK = 256  # entries at a time, which stay in cache

cdef double MAX_EXPONENT = 700, SMALLEST = 1e-300, LARGEST = 1e300
cdef double ABOVE_MINUS_ONE = -1 + 2.0 ** -53


cdef _apply(values, InPlace quick, Scalar exact, double lowest, double highest):
    """The C library takes the entries beyond the quick function's range."""
    result = np.empty(np.shape(values))
    cdef const double[::1] x = np.ascontiguousarray(values, np.float64).ravel()
    cdef double[::1] out = result.ravel()
    cdef Py_ssize_t start = 0, stop, i
    with nogil:
        while start < x.shape[0]:
            stop = min(start + BLOCK, x.shape[0])
            for i in range(start, stop):
                out[i] = x[i]
            quick(&out[start], stop - start)
            for i in range(start, stop):
                if not lowest <= x[i] <= highest:
                    out[i] = exact(x[i])
            start = stop
    return result


def exp(values):
    return _apply(values, exp_all, math.exp, -MAX_EXPONENT, MAX_EXPONENT)


def expm1(values):
    return _apply(values, expm1_all, math.expm1, -MAX_EXPONENT, MAX_EXPONENT)


def log(values):
    return _apply(values, log_all, math.log, SMALLEST, LARGEST)


def log1p(values):
    return _apply(values, log1p_all, math.log1p, ABOVE_MINUS_ONE, LARGEST)
