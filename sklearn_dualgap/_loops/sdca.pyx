"""Epochs of proximal stochastic dual coordinate ascent.

Maximises the dual of  loss(X w + b) + penalty(w)  in one sample's variables at a time.
Follows Shalev-Shwartz and Zhang (2016), "Accelerated proximal stochastic dual
coordinate ascent for regularized loss minimization".

The coefficients are kept at  argmax_W  <pulls, W> - penalty(W),  with pulls = X^T v
plus a constant. The intercept is one more coefficient, with a quadratic penalty.
"""

from .dual_steps cimport DualStep
from .indices cimport as_indices
from .lines cimport (
    PREFETCH,
    Line,
    Lines,
    LineSet,
    get_line_before,
    get_position,
    get_value,
    line_add_many,
    line_add_weighted,
    line_dot_many,
    prefetch_line,
)
from .prox cimport N_TERMS, minimise_block

import numpy as np

cdef enum:
    LINES_AHEAD = 3  # a short row is read before the next one's entries can arrive
    VISITS_AHEAD = 6  # a row's start must be in cache before its entries are prefetched


cdef inline void _add_weighted(
    const LineSet* rows,
    Line row,
    const double* change,
    const double* factors,
    Py_ssize_t width,
    double* coef,
) noexcept nogil:
    """coef += outer(factors * row, change)."""
    cdef Py_ssize_t entry, j, k
    cdef double value
    if width == 1:
        line_add_weighted(rows, row, change[0], factors, coef)
        return
    for entry in range(row.count):
        j = get_position(rows, row, entry)
        value = factors[j] * get_value(rows, row, entry)
        for k in range(width):
            coef[j * width + k] += value * change[k]


def run_epoch(
    Lines rows,
    DualStep step,
    given_order,
    const double[::1] weights,
    const double[::1] row_norms,
    const double[:, ::1] offset,
    double[:, ::1] theta,
    double[:, ::1] coef,
    double[::1] intercept,
    double intercept_step,
    const double[::1] inverse_l2,
    double[:, ::1] pulls,
    const double[:, :, ::1] terms,
    const double[::1] strengths,
):
    """Step in each sample of `order`. Returns the gap as these samples saw it.

    Per unit of v, a sample's prediction moves through the coefficients by at most its
    entry of `row_norms` (squared, in the inverse of the penalty's curvature), and the
    intercept by `intercept_step`. Without `pulls`, the penalty is a sum of squares and
    the coefficients move by exactly `inverse_l2` times the row: one factor for all the
    features, or one for each.
    """
    cdef const Py_ssize_t[::1] order = as_indices(given_order)
    cdef Py_ssize_t visit, i, j, k, width = theta.shape[1], last = order.shape[0] - 1
    cdef Py_ssize_t stride = N_TERMS if terms is not None and terms.shape[1] > 1 else 0
    cdef double[::1] z = np.empty(width), change = np.empty(width)
    cdef double gap = 0, q
    cdef bint moved, shifted = offset is not None
    cdef bint plain = pulls is None and inverse_l2.shape[0] == 1
    cdef Line row
    with nogil:
        for visit in range(order.shape[0]):
            i = order[visit]
            # Samples come in random order, so the hardware cannot foresee them.
            row = get_line_before(&rows.set, i, order[min(visit + 1, last)])
            line_dot_many(&rows.set, row, &coef[0, 0], width, &z[0])
            prefetch_line(&rows.set, order[min(visit + LINES_AHEAD, last)])
            j = order[min(visit + VISITS_AHEAD, last)]
            PREFETCH(&weights[j])
            PREFETCH(&row_norms[j])
            PREFETCH(&theta[j, 0])
            step.prefetch(j)
            if rows.set.starts:
                PREFETCH(rows.set.starts + j)
            for k in range(width):
                z[k] += intercept[k] + (offset[i, k] if shifted else 0)
                change[k] = theta[i, k]
            q = weights[i] * (row_norms[i] + intercept_step)
            gap += weights[i] * step.take(i, &z[0], q, &theta[i, 0])
            moved = False
            for k in range(width):
                change[k] = weights[i] * (theta[i, k] - change[k])
                moved |= change[k] != 0
                intercept[k] += intercept_step * change[k]
                if plain:
                    change[k] *= inverse_l2[0]
            if moved and plain:
                line_add_many(&rows.set, row, &change[0], width, &coef[0, 0])
            elif moved and pulls is None:
                _add_weighted(
                    &rows.set, row, &change[0], &inverse_l2[0], width, &coef[0, 0]
                )
            elif moved:
                line_add_many(&rows.set, row, &change[0], width, &pulls[0, 0])
                for k in range(row.count):
                    j = get_position(&rows.set, row, k)
                    minimise_block(
                        &pulls[j, 0],
                        0,
                        &terms[j, 0, 0],
                        stride,
                        strengths[j],
                        width,
                        &coef[j, 0],
                    )
    return gap


def respond(
    const double[:, ::1] pulls,
    const double[:, :, ::1] terms,
    const double[::1] strengths,
    double[:, ::1] coef,
):
    """Set every coefficient from its pull."""
    cdef Py_ssize_t j, stride = N_TERMS if terms.shape[1] > 1 else 0
    with nogil:
        for j in range(coef.shape[0]):
            minimise_block(
                &pulls[j, 0],
                0,
                &terms[j, 0, 0],
                stride,
                strengths[j],
                coef.shape[1],
                &coef[j, 0],
            )
