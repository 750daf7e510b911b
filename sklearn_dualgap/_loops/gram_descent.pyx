"""Many penalised least-squares problems on one Gram matrix, in one call.

Each minimises  <W, G W> / 2 - <C, W> + sum_j (t_j |W_j| + q_j |W_j|^2 / 2),  where
|W_j| is the norm of a row. Sweeps use the covariance updates of Friedman, Hastie and
Tibshirani (2010), "Regularization paths for generalized linear models via coordinate
descent". Where they crawl, an active set finishes a problem of one column exactly, and
those of several are extrapolated.
"""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, log, sqrt
from libc.string cimport memset
from scipy.linalg.cython_blas cimport dgemm

from .anderson cimport Anderson
from .lines cimport Line, Lines, get_line, line_add, line_add_many
from .prox cimport L1, L2, LOWER, N_TERMS, UPPER
from .vectors cimport add_multiple, inner

import numpy as np

# Work is counted in entries of the Gram matrix.
cdef double VISIT_WORK = 20  # of looking at a row
cdef double CALL_WORK = 2e4  # of calling the active set
cdef double FACTOR_WORK = 0.06  # per cubed side of its factor
cdef double GROUP_WORK = 1e7  # about what the general solvers need for several columns
# Sweeps of several columns: at least, and while their work is less than a factor's.
cdef int GROUP_SWEEPS = 60, MOST_GROUP_SWEEPS = 500
cdef int MEMORY = 8  # sweeps that an extrapolation mixes
cdef int WINDOW = 6  # sweeps over which their rate is measured
cdef double PATIENCE = 3  # times the active set's work, if sweeps promise to finish
# From zero, each sweep lowers the thresholds by this factor, which keeps rows that will
# end at zero from entering on the way.
cdef double CONTINUATION = 0.5
# Steps are this much longer once a window has gained less than this factor.
cdef double RELAXATION = 1.3, SLOW = 0.1
# With so many columns and so many pulls, the steps of so many rows are held back, and
# reach the pulls in one product of matrices.
cdef Py_ssize_t HOLDING_WIDTH = 4, HOLDING_SIZE = 1000, MOST_HELD = 12
cdef Py_ssize_t SERIAL_PRODUCT = 2**17  # multiplications that wake no thread of BLAS


cdef class GramDescent:
    """Pulls may be off by what adds `precision` of the penalty to the gap."""

    cdef object matrix, active
    cdef bint has_factor
    cdef Lines gram
    cdef const double[:] diagonal
    cdef const double[::1] thresholds, squares
    cdef double[::1] step
    cdef double lowest, precision, work
    cdef Py_ssize_t n_used, n_held
    cdef double[:, ::1] held_lines, held_steps
    cdef bint holds_steps
    cdef Anderson anderson
    cdef double[:, ::1] jump

    def __init__(
        self, gram, thresholds, squares, bint positive, double precision, active_set
    ):
        self.matrix, self.gram, self.active = gram, Lines(gram), active_set
        self.diagonal = gram.diagonal().astype(np.float64)
        self.thresholds, self.squares = thresholds, squares
        self.lowest, self.precision = 0 if positive else -INFINITY, precision

    cdef double sweep(
        self, double* coef, double* pulls, double level, double floor, double relaxation
    ) noexcept nogil:
        """With thresholds of at least `floor` times their own. Returns the pulls'
        errors before their steps, over what is allowed."""
        cdef Py_ssize_t j, k, width = self.step.shape[0], size = self.diagonal.shape[0]
        cdef double threshold, square, curvature, norm, factor, moved
        cdef double error = 0, gap = 0, penalty = 0
        cdef double* step = &self.step[0]
        self.n_used = 0
        self.work += VISIT_WORK * size
        for j in range(size):
            threshold = max(level, floor) * self.thresholds[j]
            square, norm, moved = level * self.squares[j], 0, 0
            curvature = (self.diagonal[j] + square) / relaxation
            if not self.diagonal[j] > 0:
                continue
            for k in range(width):
                step[k] = (curvature - square) * coef[j * width + k]
                step[k] += pulls[j * width + k]
            if self.n_held:
                self.add_held(j, step)
            for k in range(width):
                step[k] = max(step[k], self.lowest)
                norm += step[k] * step[k]
            norm, factor = sqrt(norm) if width > 1 else abs(step[0]), 0
            if norm > threshold:
                factor = (norm - threshold) / curvature
                penalty += (threshold + square * factor / 2) * factor
                factor, self.n_used = factor / norm, self.n_used + 1
            for k in range(width):
                norm = factor * step[k]
                step[k], coef[j * width + k] = coef[j * width + k] - norm, norm
                moved += step[k] * step[k]
            if moved > 0:
                self.take(get_line(&self.gram.set, j), step, pulls)
                self.work += size * width
                moved = curvature * sqrt(moved)
                if square > 0:
                    gap += moved / square * moved / 2
                else:
                    error = max(error, moved / threshold)
        if self.n_held:
            self.release(pulls)
        return (gap / penalty if gap else error) / self.precision

    cdef inline void take(
        self, Line line, const double* step, double* pulls
    ) noexcept nogil:
        cdef Py_ssize_t k, width = self.step.shape[0]
        if not self.holds_steps:
            line_add_many(&self.gram.set, line, step, width, pulls)
            return
        cdef double* held = &self.held_lines[self.n_held, 0]
        memset(held, 0, line.count * sizeof(double))
        line_add(&self.gram.set, line, 1, held)
        for k in range(width):
            self.held_steps[self.n_held, k] = step[k]
        self.n_held += 1
        if self.n_held == MOST_HELD:
            self.release(pulls)

    cdef void add_held(self, Py_ssize_t j, double* pull) noexcept nogil:
        """What the held steps will add to this row's pulls."""
        cdef Py_ssize_t h, k, width = self.step.shape[0]
        cdef const double* step
        cdef double entry
        for h in range(self.n_held):
            entry, step = self.held_lines[h, j], &self.held_steps[h, 0]
            for k in range(width):
                pull[k] += entry * step[k]

    cdef void release(self, double* pulls) noexcept nogil:
        cdef int width = self.step.shape[0], size = self.diagonal.shape[0]
        cdef int count = self.n_held, first = 0, n_rows
        cdef double one = 1
        while first < size:
            n_rows = min(SERIAL_PRODUCT // (count * width) + 1, size - first)
            dgemm(
                "N", "T", &width, &n_rows, &count, &one, &self.held_steps[0, 0], &width,
                &self.held_lines[0, first], &size, &one,
                pulls + <Py_ssize_t>first * width, &width,
            )
            first += n_rows
        self.n_held = 0

    cdef void enter_gradually(
        self, double* coef, double* pulls, double level
    ) noexcept nogil:
        cdef Py_ssize_t j, k, width = self.step.shape[0]
        cdef double top = 0
        for j in range(self.diagonal.shape[0]):
            for k in range(width):
                if coef[j * width + k] != 0 or not self.thresholds[j] > 0:
                    return
                top = max(top, abs(pulls[j * width + k]) / self.thresholds[j])
        while level < top * CONTINUATION < INFINITY:
            top *= CONTINUATION
            self.sweep(coef, pulls, level, top, 1)
            if 2 * self.n_used > self.diagonal.shape[0]:
                return

    cdef int start_extrapolating(self, double* coef) except -1 nogil:
        if self.anderson is None:
            with gil:
                units = np.sqrt(np.maximum(self.diagonal, 0)).repeat(self.step.shape[0])
                self.anderson = Anderson(MEMORY, units, len(units))
                self.jump = np.empty((2, len(units)))
        self.anderson.restart(coef)
        return 0

    cdef void extrapolate(
        self, double* coef, double* pulls, double level
    ) noexcept nogil:
        cdef Py_ssize_t size = self.jump.shape[1]
        cdef double* jump = &self.jump[0, 0]
        cdef double* fall = &self.jump[1, 0]
        self.anderson.record(coef, pulls)
        if self.anderson.jump(jump, fall) and (
            level * self.penalty_change(coef, jump)
            < inner(jump, pulls, size) + inner(jump, fall, size) / 2
        ):
            add_multiple(1, jump, size, coef)
            add_multiple(1, fall, size, pulls)
        self.anderson.resume(coef)

    cdef double penalty_change(self, double* coef, double* jump) noexcept nogil:
        cdef Py_ssize_t j, k, width = self.step.shape[0]
        cdef double old, rise, result = 0
        for j in range(self.diagonal.shape[0]):
            for k in range(width):
                if coef[k] + jump[k] < self.lowest:
                    return INFINITY
            old = inner(coef, coef, width)
            rise = 2 * inner(coef, jump, width) + inner(jump, jump, width)
            if rise:
                result += self.squares[j] * rise / 2 + self.thresholds[j] * (
                    rise / (sqrt(old) + sqrt(max(old + rise, 0)))
                )
            coef, jump = coef + width, jump + width
        return result

    cdef bint settle(self, double* coef, double* pulls, double level) except -1 nogil:
        """Sweep until settled, or until another method would be quicker."""
        cdef Py_ssize_t n_sweeps = 0
        cdef double error, earlier = INFINITY, relaxation = 1, other, needed
        cdef bint is_extrapolated = False
        self.enter_gradually(coef, pulls, level)
        self.work = 0
        while True:
            error = self.sweep(coef, pulls, level, 0, relaxation)
            n_sweeps += 1
            if not error > 1:
                return True
            if is_extrapolated:
                self.extrapolate(coef, pulls, level)
            if n_sweeps % WINDOW:
                continue
            if self.step.shape[0] > 1:
                other = FACTOR_WORK * <double>(self.n_used * self.step.shape[0]) ** 3
                if n_sweeps >= GROUP_SWEEPS and self.work > GROUP_WORK:
                    if self.work > other or n_sweeps >= MOST_GROUP_SWEEPS:
                        return False
                if error > SLOW * earlier and not is_extrapolated:
                    self.start_extrapolating(coef)
                    is_extrapolated = True
            elif n_sweeps > WINDOW:
                other = CALL_WORK + FACTOR_WORK * <double>self.n_used ** 3
                needed = WINDOW * log(error) * self.work / n_sweeps
                if self.work > other * (
                    PATIENCE if needed < other * log(earlier / error) else 1
                ):
                    return False
            if error > SLOW * earlier and not is_extrapolated:
                relaxation = RELAXATION
            earlier = error

    def minimise(
        self,
        const double[:] levels,
        double[:, :, ::1] coefs,
        double[:, :, ::1] pulls,
        bint is_path,
    ):
        """Move each table of `coefs` to its minimum, and keep `pulls` at C - G W.

        A problem's penalty is multiplied by its level. On a path, each starts from the
        one before. A lone problem is taken for the last call's, with other pulls.
        """
        cdef Py_ssize_t b, width = coefs.shape[2]
        cdef bint keeps_factor = coefs.shape[0] == 1 or is_path and not self.squares[0]
        cdef Py_ssize_t size = coefs.shape[1]
        self.step, self.anderson = np.empty(width), None
        self.holds_steps = width >= HOLDING_WIDTH and size * width >= HOLDING_SIZE
        if self.holds_steps:
            self.held_lines = np.empty((MOST_HELD, size))
            self.held_steps = np.empty((MOST_HELD, width))
        for b in range(coefs.shape[0]):
            PyErr_CheckSignals()
            if is_path and b:
                coefs[b], pulls[b] = coefs[b - 1], pulls[b - 1]
            if not (self.has_factor and keeps_factor):
                with nogil:
                    if self.settle(&coefs[b, 0, 0], &pulls[b, 0, 0], levels[b]):
                        continue
            if width == 1:
                self.finish(levels[b], coefs[b, :, 0], pulls[b, :, 0], keeps_factor)

    cdef finish(self, double level, double[:] coef, double[:] pulls, bint keeps_factor):
        cdef Py_ssize_t j
        cdef double[:, ::1] terms = np.empty((coef.shape[0], N_TERMS))
        for j in range(coef.shape[0]):
            terms[j, <int>L1] = level * self.thresholds[j]
            terms[j, <int>L2] = level * self.squares[j]
            terms[j, <int>LOWER], terms[j, <int>UPPER] = self.lowest, INFINITY
        if not keeps_factor:
            self.active.forget()
        self.matrix, self.has_factor = self.matrix.astype(np.float64, copy=False), True
        self.active.minimise(self.matrix, pulls, coef, terms)
