"""The linear algebra of a Newton step on a small table, in a few calls.

For  loss(A W) + sum(ridge * W^2) / 2,  with any twice differentiable loss.
"""

from .cholesky cimport append_column, solve
from .lines cimport Lines, get_line, line_add, line_dot
from .narrow_gram cimport add_narrow_gram, narrow_gram

import numpy as np

cdef double DAMPING = 1e-13  # of the diagonal: the errors of the Hessian's entries
cdef double LEAST_DIAGONAL = 1e-270  # DAMPING times this is still a normal number
cdef double NEGLIGIBLE = 1e-9  # of the largest curvature of a sample
cdef double FEW = 0.7  # of the samples: so few with curvature are worth a copy
cdef Py_ssize_t COPIED_ROWS = 256  # at a time, so that the copy stays in cache


cdef class SmallNewton:
    """The caller fills `transposed` with A.T. Tables have one row per output."""

    cdef readonly object transposed
    cdef const double[:, ::1] columns
    cdef Lines lines
    cdef const double[::1] weights, ridge
    cdef double[:, ::1] gradient, hessian, factor, block, by_output
    cdef double[::1] factors, kept
    cdef Py_ssize_t[::1] rows
    cdef int n, size, n_outputs
    cdef bint coupled

    def __init__(self, weights, ridge, int n_outputs, bint coupled):
        size, n = len(ridge), len(weights)
        # In one piece, which the allocator then keeps for the next fit. Fetching fresh
        # pages from the system takes a third of such a fit.
        memory = np.empty((size + n_outputs + 2, n))
        self.transposed, self.by_output = memory[:size], memory[size:size + n_outputs]
        self.factors = memory[size + n_outputs]
        self.rows = memory[size + n_outputs + 1].view(np.intp)
        self.columns, self.lines = self.transposed, Lines(self.transposed)
        self.weights, self.ridge = weights, ridge
        self.n, self.size, self.n_outputs, self.coupled = n, size, n_outputs, coupled
        self.gradient = np.empty((n_outputs, size))
        self.hessian = np.empty((n_outputs * size, n_outputs * size))
        self.factor = np.empty((n_outputs * size, n_outputs * size))
        self.block = np.empty((size, size))
        self.kept = np.empty(size * min(n, COPIED_ROWS))

    def measure(self, const double[:, ::1] table, const double[:, :] theta):
        """Take the gradient here. Returns the gap if the intercepts were optimal."""
        cdef Py_ssize_t i, j, k
        cdef double gap = 0, entry
        with nogil:
            for k in range(self.n_outputs):
                for i in range(self.n):
                    self.factors[i] = self.weights[i] * theta[i, k]
                for j in range(self.size):
                    entry = self.ridge[j] * table[k, j] - line_dot(
                        &self.lines.set, get_line(&self.lines.set, j), &self.factors[0]
                    )
                    self.gradient[k, j] = entry
                    if self.ridge[j] > 0:
                        gap += entry / self.ridge[j] * entry / 2
        return gap

    cdef void form_block(self) noexcept nogil:
        """The lower triangle of A.T diag(weights * factors) A. It spoils `factors`."""
        cdef Py_ssize_t i, j, count, n = self.n, n_kept = 0
        cdef const double* columns = &self.columns[0, 0]
        cdef const double* weights = &self.weights[0]
        cdef double* factors = &self.factors[0]
        cdef double* kept = &self.kept[0]
        cdef Py_ssize_t* rows = &self.rows[0]
        cdef double least = 0
        for i in range(n):
            if factors[i] > least:
                least = factors[i]
        least *= NEGLIGIBLE
        for i in range(n):
            rows[n_kept] = i
            n_kept += factors[i] > least
            factors[i] *= weights[i]
        if n_kept > FEW * n:
            narrow_gram(columns, self.size, n, factors, &self.block[0, 0])
            return
        for i in range(n_kept):
            factors[i] = factors[rows[i]]
        self.block[:, :] = 0
        while n_kept:
            count = min(n_kept, COPIED_ROWS)
            for j in range(self.size):
                for i in range(count):
                    kept[j * count + i] = columns[j * n + rows[i]]
            add_narrow_gram(kept, self.size, count, factors, &self.block[0, 0])
            rows, factors, n_kept = rows + count, factors + count, n_kept - count

    cdef void add_block(self, int row, int column, double sign) noexcept nogil:
        cdef Py_ssize_t i, j
        for i in range(self.size):
            for j in range(self.size):
                self.hessian[row * self.size + i, column * self.size + j] += (
                    sign * self.block[max(i, j), min(i, j)]
                )

    cdef void form_hessian(self, const double[:, :] curvature) noexcept nogil:
        """Its lower triangle. A softmax's is a sum over the pairs of classes."""
        cdef int i, k, other
        self.hessian[:, :] = 0
        for k in range(self.n_outputs):
            for other in range(k if self.coupled else 1):
                for i in range(self.n):
                    self.factors[i] = curvature[i, k]
                    if self.coupled:
                        self.factors[i] *= curvature[i, other]
                self.form_block()
                self.add_block(k, k, 1)
                if self.coupled:
                    self.add_block(other, other, 1)
                    self.add_block(k, other, -1)

    def factorise(self, const double[:, :] curvature):
        """The Hessian at this curvature, for the steps that follow."""
        cdef int i, side = self.hessian.shape[0]
        cdef double diagonal
        with nogil:
            self.form_hessian(curvature)
            for i in range(side):
                diagonal = self.hessian[i, i] + self.ridge[i % self.size]
                append_column(
                    &self.factor[0, 0], side, i, &self.hessian[i, 0],
                    max(diagonal, LEAST_DIAGONAL), DAMPING,
                )

    cdef void fill_step(self, double[:, ::1] step) noexcept nogil:
        cdef int j, k, side = self.hessian.shape[0]
        for k in range(self.n_outputs):
            for j in range(self.size):
                step[k, j] = -self.gradient[k, j]
        solve(&self.factor[0, 0], side, side, &step[0, 0])

    def decrement(self):
        """Minus the derivative along the step, which needs no pass over the rows."""
        step = np.empty((self.n_outputs, self.size))
        self.fill_step(step)
        return -float(np.vdot(step, self.gradient))

    def step(self, const double[:, ::1] table):
        """Newton's step from where `measure` was, and its image under A.

        Also returns the derivative along it of the whole objective, and the first two
        of the penalty.
        """
        cdef int i, j, k
        cdef double mean, first = 0, linear = 0, quadratic = 0
        steps = np.empty((self.n_outputs, self.size))
        images = np.empty((self.n, self.n_outputs))
        cdef double[:, ::1] step = steps, image = images
        with nogil:
            self.fill_step(step)
            self.by_output[:, :] = 0
            for j in range(self.size):
                mean = 0
                if self.coupled:  # a shift of all classes only changes the penalty
                    for k in range(self.n_outputs):
                        mean += (step[k, j] + table[k, j]) / self.n_outputs
                for k in range(self.n_outputs):
                    step[k, j] -= mean
                    first += step[k, j] * self.gradient[k, j]
                    linear += self.ridge[j] * step[k, j] * table[k, j]
                    quadratic += self.ridge[j] * step[k, j] * step[k, j]
                    line_add(
                        &self.lines.set, get_line(&self.lines.set, j),
                        step[k, j], &self.by_output[k, 0],
                    )
            for i in range(self.n):
                for k in range(self.n_outputs):
                    image[i, k] = self.by_output[k, i]
        return steps, images, first, linear, quadratic
