"""Sequential minimal optimisation of a quadratic with bounds and a fixed sum."""

from libc.math cimport INFINITY

from .indices cimport as_indices

import numpy as np


cdef inline void _set_offsets(
    double coef, double lower, double upper, double epsilon, double* rise, double* fall
) noexcept nogil:
    """What to add to an error for the slope on each side; infinite at a bound."""
    rise[0] = -INFINITY if coef >= upper else -epsilon if coef >= 0 else epsilon
    fall[0] = INFINITY if coef <= lower else -epsilon if coef > 0 else epsilon


def take_pair_steps(
    const double[:, ::1] matrix,
    given_active,
    const double[::1] lower,
    const double[::1] upper,
    double epsilon,
    double[::1] coef,
    double[::1] errors,
    double tolerance,
    Py_ssize_t max_steps,
):
    """Move pairs of coefficients until no two slopes differ by more than `tolerance`.

    The vectors belong to the `active` rows of `matrix`. Each step raises the steepest
    coefficient and lowers the partner that gains most (Fan, Chen and Lin, 2005).
    Returns the number of steps.
    """
    cdef const Py_ssize_t[::1] active = as_indices(given_active)
    cdef Py_ssize_t size = active.shape[0], n_steps = 0, i = 0, j, k
    cdef double[::1] rises = np.empty(size), falls = np.empty(size)
    cdef double[::1] diagonal = np.empty(size)
    cdef const double* first
    cdef const double* second
    cdef double top = -INFINITY, widest, slope, curvature, step, ceiling, floor
    cdef double best_square, best_curvature, flat = 1e-150
    with nogil:
        for k in range(size):
            _set_offsets(coef[k], lower[k], upper[k], epsilon, &rises[k], &falls[k])
            diagonal[k] = matrix[active[k], active[k]]
            flat = max(flat, 1e-15 * diagonal[k])
            if errors[k] + rises[k] > top:
                top, i = errors[k] + rises[k], k
        while n_steps < max_steps and top > -INFINITY:
            first = &matrix[active[i], 0]
            j, widest, best_square, best_curvature = -1, 0, 0, 1
            for k in range(size):
                slope = top - errors[k] - falls[k]
                slope = slope if slope > 0 else 0
                widest = max(widest, slope)
                curvature = max(diagonal[i] + diagonal[k] - 2 * first[active[k]], flat)
                if slope * slope * best_curvature > best_square * curvature:
                    j, best_square, best_curvature = k, slope * slope, curvature
            if j < 0 or widest <= tolerance:
                break
            ceiling = 0 if epsilon > 0 and coef[i] < 0 else upper[i]
            floor = 0 if epsilon > 0 and coef[j] > 0 else lower[j]
            step = (top - errors[j] - falls[j]) / best_curvature
            step = min(step, ceiling - coef[i], coef[j] - floor)
            coef[i] = ceiling if step >= ceiling - coef[i] else coef[i] + step
            coef[j] = floor if step >= coef[j] - floor else coef[j] - step
            _set_offsets(coef[i], lower[i], upper[i], epsilon, &rises[i], &falls[i])
            _set_offsets(coef[j], lower[j], upper[j], epsilon, &rises[j], &falls[j])
            second, top = &matrix[active[j], 0], -INFINITY
            for k in range(size):
                errors[k] -= step * (first[active[k]] - second[active[k]])
                if errors[k] + rises[k] > top:
                    top, i = errors[k] + rises[k], k
            n_steps += 1
    return n_steps
