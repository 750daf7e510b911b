"""Dual proximal steps, and epochs of stochastic gradient steps, for any compiled loss.

Both come from SDCA's step: it is the dual prox, and at q = 0 it gives the residual.
The epochs minimise  loss(X w + b) + penalty(w)  by the proximal SGD of Duchi and Singer
(2009), "Efficient online and batch learning using forward backward splitting", or the
SVRG of Xiao and Zhang (2014), "A proximal stochastic gradient method with progressive
variance reduction".
"""

from libc.math cimport fabs

from .dual_steps cimport DualStep
from .indices cimport as_indices
from .lines cimport (
    Line,
    Lines,
    get_line,
    get_position,
    line_add_many,
    line_dot_many,
    prefetch_line,
)
from .prox cimport N_TERMS, minimise_block, minimise_entry

import numpy as np

cdef double CONVERGED = 1e-9  # relative change: Newton's next would be about its square
cdef int MAX_REPEATS = 12  # a safeguard, since convergence is quadratic


cdef inline void _settle(
    DualStep step,
    Py_ssize_t sample,
    double* z,
    double q,
    double* theta,
    double* before,
    Py_ssize_t width,
    bint is_exact,
) noexcept nogil:
    """Repeat a step that is only Newton's, until the next could change nothing."""
    cdef Py_ssize_t k
    cdef double change, size
    for _ in range(1 if is_exact else MAX_REPEATS):
        for k in range(width):
            before[k] = theta[k]
        step.take(sample, z, q, theta)
        change = size = 0
        for k in range(width):
            z[k] += q * (theta[k] - before[k])  # the same problem, from its new centre
            change += fabs(theta[k] - before[k])
            size += fabs(theta[k])
        if change <= CONVERGED * size:
            break


def step_all(
    DualStep step, const double[:, ::1] z, double q, double[:, ::1] theta, bint is_exact
):
    """Overwrite each row of theta with its dual prox."""
    cdef double[:, ::1] own = np.array(z, order="C")
    cdef double[::1] before = np.empty(theta.shape[1])
    cdef Py_ssize_t i, width = theta.shape[1]
    with nogil:
        for i in range(theta.shape[0]):
            _settle(step, i, &own[i, 0], q, &theta[i, 0], &before[0], width, is_exact)


def gradient_epoch(
    Lines rows,
    DualStep step,
    bint is_exact,
    given_order,
    const double[::1] factors,
    const double[:, ::1] offset,
    double[:, ::1] theta,
    const double[:, ::1] mean_pulls,
    double rate,
    double intercept_scale,
    const double[::1] rarities,
    const double[:, :, ::1] terms,
    const double[::1] strengths,
    double[:, ::1] state,
):
    """Take a proximal gradient step for each sample of `order`.

    `state` holds the coefficients and then the intercepts. With `mean_pulls` this is
    SVRG, and they and theta belong to the snapshot; without, theta receives the
    residuals. `factors` are the samples' weights over their chances of being drawn.

    A step touches only the features of its row. To make up for that, each feature's
    penalty and mean pull count by its rarity: 1 over the chance that a row has it.
    """
    cdef const Py_ssize_t[::1] order = as_indices(given_order)
    cdef Py_ssize_t visit, i, j, k, place, width = theta.shape[1]
    cdef Py_ssize_t last = state.shape[0] - 1, stride = N_TERMS if width > 1 else 0
    cdef double[::1] z = np.empty(width), own = np.empty(width)
    cdef double[::1] scratch = np.empty(width), change = np.empty(width)
    cdef double[::1] curvatures = 1 / (rate * np.asarray(rarities))
    cdef bint reduced = mean_pulls is not None, shifted = offset is not None
    cdef Line row
    with nogil:
        for visit in range(order.shape[0]):
            i = order[visit]
            row = get_line(&rows.set, i)
            line_dot_many(&rows.set, row, &state[0, 0], width, &z[0])
            if visit + 1 < order.shape[0]:
                prefetch_line(&rows.set, order[visit + 1])
            for k in range(width):
                z[k] += state[last, k] + (offset[i, k] if shifted else 0)
                own[k] = theta[i, k]
            _settle(step, i, &z[0], 0, &own[0], &scratch[0], width, is_exact)
            for k in range(width):
                if reduced:
                    change[k] = rate * factors[i] * (own[k] - theta[i, k])
                    state[last, k] += intercept_scale * rate * mean_pulls[last, k]
                else:
                    change[k], theta[i, k] = rate * factors[i] * own[k], own[k]
                state[last, k] += intercept_scale * change[k]
            line_add_many(&rows.set, row, &change[0], width, &state[0, 0])
            for place in range(row.count):
                j = get_position(&rows.set, row, place)
                for k in range(width):
                    scratch[k] = curvatures[j] * state[j, k]
                    scratch[k] += mean_pulls[j, k] if reduced else 0
                if width == 1 and strengths[j] == 0:
                    state[j, 0] = minimise_entry(
                        scratch[0], curvatures[j], &terms[j, 0, 0]
                    )
                    continue
                minimise_block(
                    &scratch[0],
                    curvatures[j],
                    &terms[j, 0, 0],
                    stride,
                    strengths[j],
                    width,
                    &state[j, 0],
                )
