"""The logistic and softmax losses, whose exponentials are most of a narrow fit's time.

The arguments of a function have one shape.
"""

from .elementary cimport exp_all, log1p_all, log_all

import numpy as np

cdef double MAX_EXPONENT = 600  # keeps the odds normal numbers, which are quick
cdef double FLOORED = 1e-260  # odds below this may stand for far smaller ones
cdef double LEAST_LOGGED = 1e-300  # a probability whose entropy is 0 to rounding
cdef double BELOW_ONE = 1 - 2.0 ** -53
cdef double LEAST_TOTAL = 1e-100  # of a row of probabilities that is worth rescaling
cdef double LEAST_OWN = 1e-8  # the true class keeps a probability that theta has lost

ctypedef fused Share:  # of a class in a sample's target
    signed char
    double


cdef inline double _at_least(double value, double floor) noexcept nogil:
    """Keeps a NaN."""
    return floor if value < floor else value


def logistic_value(const double[::1] y, const double[::1] z):
    cdef Py_ssize_t i, n = z.shape[0]
    result = np.empty(n)
    cdef double[::1] out = result
    with nogil:
        for i in range(n):
            out[i] = _at_least(-abs(z[i]), -MAX_EXPONENT)
        exp_all(&out[0], n)
        for i in range(n):
            out[i] = 0 if out[i] < FLOORED else out[i]
        log1p_all(&out[0], n)
        for i in range(n):
            out[i] += _at_least(-y[i] * z[i], 0)
    return result


def logistic_residual(const double[::1] y, const double[::1] z):
    cdef Py_ssize_t i, n = z.shape[0]
    result = np.empty(n)
    cdef double[::1] out = result
    with nogil:
        for i in range(n):
            out[i] = _at_least(y[i] * z[i], -MAX_EXPONENT)
        for i in range(n):
            out[i] = -_at_least(-out[i], -MAX_EXPONENT)
        exp_all(&out[0], n)
        for i in range(n):
            out[i] = y[i] / (1 + out[i])
    return result


def entropy_terms(const double[::1] p, bint of_complement):
    """-p log(p), or -(1 - p) log(1 - p). A negative p counts as 0."""
    cdef Py_ssize_t i, n = p.shape[0]
    result = np.empty(n)
    cdef double[::1] out = result
    with nogil:
        if of_complement:
            for i in range(n):
                out[i] = _at_least(-p[i], -BELOW_ONE)
            log1p_all(&out[0], n)
            for i in range(n):
                out[i] *= p[i] - 1
        else:
            for i in range(n):
                out[i] = _at_least(p[i], LEAST_LOGGED)
            log_all(&out[0], n)
            for i in range(n):
                out[i] *= -_at_least(p[i], 0)
    return result


cdef void _odds(
    const double[:, ::1] z, double[:, ::1] odds, double[::1] tops
) noexcept nogil:
    """exp(z) over its row's largest."""
    cdef Py_ssize_t i, k
    cdef double top
    for i in range(z.shape[0]):
        top = z[i, 0]
        for k in range(z.shape[1]):
            top = max(top, z[i, k])
        for k in range(z.shape[1]):
            odds[i, k] = _at_least(z[i, k] - top, -MAX_EXPONENT)
        tops[i] = top
    exp_all(&odds[0, 0], odds.shape[0] * odds.shape[1])


def softmax_value(const Share[:, ::1] y, const double[:, ::1] z):
    """Without cancellation where it is tiny."""
    cdef Py_ssize_t i, k
    cdef double others, behind
    result = np.empty(z.shape[0])
    cdef double[::1] out = result, tops = np.empty(z.shape[0])
    cdef double[:, ::1] odds = np.empty((z.shape[0], z.shape[1]))
    with nogil:
        _odds(z, odds, tops)
        for i in range(z.shape[0]):
            others = behind = 0
            for k in range(z.shape[1]):
                others += odds[i, k] - y[i, k] if not odds[i, k] < FLOORED else -y[i, k]
                behind += y[i, k] * (tops[i] - z[i, k])
            out[i], tops[i] = others, behind
        log1p_all(&out[0], z.shape[0])
        for i in range(z.shape[0]):
            out[i] += tops[i]
    return result


def softmax_residual(const Share[:, ::1] y, const double[:, ::1] z):
    """y - probabilities, without cancellation in the true class."""
    cdef Py_ssize_t i, k
    cdef double total, wrong, factor
    result = np.empty((z.shape[0], z.shape[1]))
    cdef double[:, ::1] odds = result
    cdef double[::1] tops = np.empty(z.shape[0])
    with nogil:
        _odds(z, odds, tops)
        for i in range(z.shape[0]):
            total = wrong = 0
            for k in range(z.shape[1]):
                total += odds[i, k]
                wrong += odds[i, k] * (1 - y[i, k])
            factor = 1 / total
            wrong = min(wrong * factor, 1.0)
            for k in range(z.shape[1]):
                odds[i, k] = y[i, k] * wrong - odds[i, k] * factor * (1 - y[i, k])
    return result


def softmax_probabilities(const Share[:, ::1] y, const double[:, ::1] theta):
    """y - theta, with rows that sum to 1."""
    cdef Py_ssize_t i, k
    cdef double total
    result = np.empty((y.shape[0], y.shape[1]))
    cdef double[:, ::1] out = result
    with nogil:
        for i in range(y.shape[0]):
            total = 0
            for k in range(y.shape[1]):
                out[i, k] = _at_least(y[i, k] - theta[i, k], LEAST_OWN * y[i, k])
                total += out[i, k]
            total = 1 / total
            for k in range(y.shape[1]):
                out[i, k] *= total
    return result


def simplex_theta(const Share[:, ::1] y, const double[:, ::1] probabilities):
    """y - probabilities, without cancellation in the true class."""
    cdef Py_ssize_t i, k
    cdef double wrong
    result = np.empty((y.shape[0], y.shape[1]))
    cdef double[:, ::1] out = result
    with nogil:
        for i in range(y.shape[0]):
            wrong = 0
            for k in range(y.shape[1]):
                wrong += probabilities[i, k] * (1 - y[i, k])
            wrong = -_at_least(-wrong, -1)
            for k in range(y.shape[1]):
                out[i, k] = y[i, k] * wrong - probabilities[i, k] * (1 - y[i, k])
    return result


def reweight(
    const Share[:, ::1] y, double[:, ::1] probabilities, const double[::1] factors
):
    """Each class by its factor, and each row to a sum of 1; an empty one becomes y."""
    cdef Py_ssize_t i, k
    cdef double total
    with nogil:
        for i in range(y.shape[0]):
            total = 0
            for k in range(y.shape[1]):
                total += probabilities[i, k] * factors[k]
            if total < LEAST_TOTAL:
                for k in range(y.shape[1]):
                    probabilities[i, k] = y[i, k]
                continue
            total = 1 / total
            for k in range(y.shape[1]):
                probabilities[i, k] *= factors[k] * total


def tilt(double[:, ::1] probabilities, const double[::1] shift):
    """As this shift of the predictions would, to first order."""
    cdef Py_ssize_t i, k
    cdef double mean
    with nogil:
        for i in range(probabilities.shape[0]):
            mean = 0
            for k in range(shift.shape[0]):
                mean += probabilities[i, k] * shift[k]
            for k in range(shift.shape[0]):
                probabilities[i, k] *= 1 + (shift[k] - mean)
