"""The Poisson and Tweedie losses of `losses/`, in blocks that stay in cache.

The arguments of a function have one length.
"""

from libc.math cimport INFINITY, exp, expm1, fabs

from .elementary cimport exp_all, expm1_all, log1p_all, log_all

import numpy as np

cdef enum:
    BLOCK = 256

cdef double MAX_EXPONENT = 700
cdef double LEAST_NORMAL = 1e-300
cdef double LIFT = 2.0 ** 100, LOG_LIFT = 69.31471805599453  # makes a subnormal normal
cdef double ABOVE_MINUS_ONE = -1 + 2.0 ** -53
cdef double SETTLED = 3e-3  # a step of Halley's; the bound is off by its sixth power


cdef inline double _bounded(double x) noexcept nogil:
    """Keeps a NaN."""
    x = MAX_EXPONENT if x > MAX_EXPONENT else x
    return -MAX_EXPONENT if x < -MAX_EXPONENT else x


cdef void _logs(const double* y, double* logs, Py_ssize_t n) noexcept nogil:
    """0 where y is."""
    cdef Py_ssize_t i
    for i in range(n):
        logs[i] = y[i] if y[i] >= LEAST_NORMAL else y[i] * LIFT if y[i] > 0 else 1
    log_all(logs, n)
    for i in range(n):
        logs[i] -= LOG_LIFT if 0 < y[i] < LEAST_NORMAL else 0


def poisson_value(const double[::1] y, const double[::1] z):
    """Its form is exact at a perfect fit, and does not cancel near one."""
    cdef Py_ssize_t block, start, i, n
    cdef double[BLOCK] ratios, means, excess
    result = np.empty(z.shape[0])
    cdef double[::1] out = result
    with nogil:
        for block in range((z.shape[0] + BLOCK - 1) // BLOCK):
            start = block * BLOCK
            n = min(<Py_ssize_t>BLOCK, z.shape[0] - start)
            _logs(&y[start], ratios, n)
            for i in range(n):
                means[i] = excess[i] = ratios[i] = z[start + i] - ratios[i]
            exp_all(means, n)
            expm1_all(excess, n)
            for i in range(n):
                if not fabs(ratios[i]) <= MAX_EXPONENT:
                    means[i], excess[i] = exp(ratios[i]), expm1(ratios[i])
            for i in range(n):
                excess[i] = y[start + i] * (excess[i] - ratios[i])
                out[start + i] = excess[i] if y[start + i] > 0 else means[i]
    return result


def poisson_dual_value(const double[::1] y, const double[::1] theta):
    """Where y is 0, the logarithm is that of the mean, and the ratio's is 0."""
    cdef Py_ssize_t block, start, i, n
    cdef double[BLOCK] sizes, logs, ratios
    cdef double count, shortfall, ratio
    result = np.empty(theta.shape[0])
    cdef double[::1] out = result
    with nogil:
        for block in range((theta.shape[0] + BLOCK - 1) // BLOCK):
            start = block * BLOCK
            n = min(<Py_ssize_t>BLOCK, theta.shape[0] - start)
            for i in range(n):
                count, shortfall = y[start + i], theta[start + i]
                sizes[i] = count if count > 0 else -shortfall
                ratio = -shortfall / count if count > 0 else 0
                ratios[i] = ABOVE_MINUS_ONE if ratio < ABOVE_MINUS_ONE else ratio
            _logs(sizes, logs, n)
            for i in range(n):
                sizes[i] = 0 * (sizes[i] + ratios[i])  # NaN if either has overflowed
            log1p_all(ratios, n)
            for i in range(n):
                count, shortfall = y[start + i], theta[start + i]
                ratio = shortfall * (logs[i] - 1) - (count - shortfall) * ratios[i]
                out[start + i] = ratio if sizes[i] == 0 else -INFINITY
    return result


def value(const double[::1] y, const double[::1] z, double a, double b):
    cdef Py_ssize_t block, start, i, n
    cdef double[BLOCK] logs, units, first, second
    cdef double u
    result = np.empty(z.shape[0])
    cdef double[::1] out = result
    with nogil:
        for block in range((z.shape[0] + BLOCK - 1) // BLOCK):
            start = block * BLOCK
            n = min(<Py_ssize_t>BLOCK, z.shape[0] - start)
            _logs(&y[start], logs, n)
            for i in range(n):
                u = z[start + i] - logs[i]
                units[i] = _bounded(b * (logs[i] if y[start + i] > 0 else u))
                first[i], second[i] = _bounded(-a * u), _bounded(b * u)
            exp_all(units, n)
            expm1_all(first, n)
            expm1_all(second, n)
            for i in range(n):
                u = z[start + i] - logs[i]
                if b * u > MAX_EXPONENT or y[start + i] > 0 and -a * u > MAX_EXPONENT:
                    out[start + i] = INFINITY
                elif y[start + i] > 0:
                    out[start + i] = units[i] * (first[i] / a + second[i] / b)
                else:
                    out[start + i] = 0 if b * u < -MAX_EXPONENT else units[i] / b
    return result


def residual(const double[::1] y, const double[::1] z, double a, double b):
    cdef Py_ssize_t block, start, i, n
    cdef double[BLOCK] first, second
    result = np.empty(z.shape[0])
    cdef double[::1] out = result
    with nogil:
        for block in range((z.shape[0] + BLOCK - 1) // BLOCK):
            start = block * BLOCK
            n = min(<Py_ssize_t>BLOCK, z.shape[0] - start)
            for i in range(n):
                first[i] = _bounded(-a * z[start + i])
                second[i] = _bounded(b * z[start + i])
            exp_all(first, n)
            exp_all(second, n)
            for i in range(n):
                second[i] = 0 if b * z[start + i] < -MAX_EXPONENT else second[i]
                out[start + i] = y[start + i] * first[i] - second[i]
    return result


cdef void _split(
    const double* pulls, double* first, double* second, Py_ssize_t n,
    double a, double b, int max_steps,
) noexcept nogil:
    """expm1(-a u) and expm1(b u), whose difference is the pull, to rounding.

    Halley's method finds v = |u| from  larger v = log(|pull| + exp(-smaller v)). That
    is convex, so Newton's step is always safe, and Halley's is held to twice that.
    """
    cdef double[BLOCK] v, smaller, low, logs
    cdef double larger, rate, slope, excess, longest
    cdef int n_steps
    cdef Py_ssize_t i
    for i in range(n):
        v[i], smaller[i] = 0, b if pulls[i] > 0 else a
        low[i] = 1
    for n_steps in range(max_steps):
        if n_steps:
            for i in range(n):
                low[i] = _bounded(-smaller[i] * v[i])
            exp_all(low, n)
        for i in range(n):
            logs[i] = fabs(pulls[i]) + low[i]
            low[i] /= logs[i]
        log_all(logs, n)
        for i in range(n):
            larger, rate = a + b - smaller[i], smaller[i] * low[i]
            excess, slope = logs[i] - larger * v[i], larger + rate
            logs[i] = excess * slope / max(
                slope * slope - excess * rate * (smaller[i] - rate) / 2,
                slope * slope / 2,
            )
            v[i] += logs[i]
        longest = 0
        for i in range(n):
            longest = max(longest, fabs(logs[i]))
        if not longest > SETTLED:
            break
    for i in range(n):
        low[i] = _bounded(-smaller[i] * v[i])
    expm1_all(low, n)
    for i in range(n):
        first[i] = low[i] + (pulls[i] if pulls[i] > 0 else 0)
        second[i] = low[i] - (0 if pulls[i] > 0 else pulls[i])


cdef void _exponential_bounds(
    const double* excess, double* bounds, Py_ssize_t n
) noexcept nogil:
    """min over v of expm1(v) - (1 + excess) v."""
    cdef Py_ssize_t i
    for i in range(n):
        bounds[i] = ABOVE_MINUS_ONE if excess[i] < ABOVE_MINUS_ONE else excess[i]
    log1p_all(bounds, n)
    for i in range(n):
        bounds[i] = excess[i] - (1 + excess[i]) * bounds[i]


def at_theta(
    const double[::1] y, const double[::1] theta, double a, double b, int max_steps
):
    """The bound on the conjugate, and the curvature, for positive y."""
    cdef Py_ssize_t block, start, i, n
    cdef double[BLOCK] logs, units, pulls, first, second, left, right
    results = np.empty((2, y.shape[0]))
    cdef double[:, ::1] out = results
    with nogil:
        for block in range((y.shape[0] + BLOCK - 1) // BLOCK):
            start = block * BLOCK
            n = min(<Py_ssize_t>BLOCK, y.shape[0] - start)
            _logs(&y[start], logs, n)
            for i in range(n):
                units[i] = _bounded(b * logs[i])
            exp_all(units, n)
            for i in range(n):
                pulls[i] = theta[start + i] / units[i]
            _split(pulls, first, second, n, a, b, max_steps)
            _exponential_bounds(first, left, n)
            _exponential_bounds(second, right, n)
            for i in range(n):
                out[0, start + i] = units[i] * (left[i] / a + right[i] / b)
                out[0, start + i] += theta[start + i] * logs[i]
                out[1, start + i] = a * (1 + first[i]) + b * (1 + second[i])
                out[1, start + i] *= units[i]
    return results[0], results[1]
