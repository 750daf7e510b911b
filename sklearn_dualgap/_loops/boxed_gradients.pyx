"""Conjugate gradients on weighted least squares in some columns, within a box.

An unknown that reaches a limit stays there, and the others go on without a restart,
along a direction that is conjugate to the clipped step (Hestenes and Stiefel, 1952,
"Methods of conjugate gradients for solving linear systems").
"""

from libc.math cimport INFINITY
from libc.string cimport memset

from .indices cimport as_indices
from .lines cimport Lines, get_line, line_add, line_dot
from .vectors cimport add_multiple, inner, total

import numpy as np

cdef double REDUCTION = 1e-5  # of the squared residual


cdef class BoxedGradients:
    """Minimises  <s, H s> / 2 - <right, s>  for H = A^T diag(weights) A + diag(ridge).

    A is the `slots` of `lines`, less the `centres`. The rows of `terms` are those, the
    ridge, the lower and upper limits of s, and the preconditioner: a diagonal, and a
    vector whose outer product it subtracts. `shared`, if given, has the methods `dot`
    and `combine`, which make the products with the lines on several cores.

    `solution` is s, and `image` is what it takes off the weighted residuals.
    """

    def __init__(self, Lines lines, slots, weights, terms, right, shared):
        self.lines, self.slots, self.weights = lines, as_indices(slots), weights
        self.centres, self.ridge, self.lower, self.upper = terms[:4]
        self.diagonal, self.rank_one = terms[4:]
        self.shared, self.is_shared = shared, shared is not None
        self.n, self.reduction = len(weights), REDUCTION
        self.solution, self.image = np.empty(len(right)), np.empty(self.n)
        table = np.ones((7, len(right)))
        table[0] = right
        cdef double[:, ::1] rows = table
        self.per_unknown, self.right, self.direction = rows, &rows[0, 0], &rows[1, 0]
        self.step, self.moved, self.fall = &rows[2, 0], &rows[3, 0], &rows[4, 0]
        self.is_free, self.preconditioned = &rows[5, 0], &rows[6, 0]
        self.per_row = rows = np.empty((3, self.n))
        self.change, self.clipped, self.taken = &rows[0, 0], &rows[1, 0], &rows[2, 0]
        self.begin(len(right))

    cdef void begin(self, Py_ssize_t size) noexcept nogil:
        """From zero, in the first so many unknowns."""
        cdef Py_ssize_t j
        self.size, self.has_moved = size, False
        for j in range(size):
            self.solution[j], self.is_free[j] = 0, 1
        memset(&self.image[0], 0, self.n * sizeof(double))
        self.precondition(self.direction)
        self.first_size = inner(self.right, self.direction, size)

    def advance(self, Py_ssize_t n_steps):
        """Returns whether more steps would still gain."""
        cdef bint gains = True
        with nogil:
            while gains and n_steps:
                gains, n_steps = self.take_step(), n_steps - 1
        return gains

    cdef bint take_step(self) except -1 nogil:
        cdef bint gains = (not self.has_moved or self.turn()) and self.search()
        self.has_moved = True
        return gains

    cdef void precondition(self, double* out) noexcept nogil:
        cdef Py_ssize_t j
        cdef double along = inner(&self.rank_one[0], self.right, self.size)
        for j in range(self.size):
            out[j] = self.is_free[j] * (
                self.diagonal[j] * self.right[j] - along * self.rank_one[j]
            )

    cdef int predict(self, double* step, double* out) except -1 nogil:
        """The change in the predictions, before any intercept answers."""
        cdef Py_ssize_t j
        if self.is_shared:
            with gil:
                factors = np.asarray(<double[:self.size]>step)
                sums = self.shared.combine(factors, (1, self.n))
                np.asarray(<double[:self.n]>out)[:] = sums[0]
            return 0
        memset(out, 0, self.n * sizeof(double))
        for j in range(self.size):
            if step[j] != 0:
                line_add(
                    &self.lines.set, get_line(&self.lines.set, self.slots[j]),
                    step[j], out,
                )
        return 0

    cdef int find_fall(self) except -1 nogil:
        """In the negative gradient of the free unknowns, over the last step."""
        cdef Py_ssize_t j
        cdef double imbalance = total(self.taken, self.n)
        if self.is_shared:
            with gil:
                pulls = self.shared.dot(np.asarray(<double[:1, :self.n]>self.taken))
                np.asarray(<double[:self.size]>self.fall)[:] = pulls
        else:
            for j in range(self.size):
                self.fall[j] = 0
                if self.is_free[j] or self.step[j]:
                    self.fall[j] = line_dot(
                        &self.lines.set, get_line(&self.lines.set, self.slots[j]),
                        self.taken,
                    )
        for j in range(self.size):
            self.fall[j] += self.ridge[j] * self.step[j] - imbalance * self.centres[j]
        return 0

    cdef double curvature(self, double* step, double* change) noexcept nogil:
        """Along a step that makes this change in the predictions."""
        cdef Py_ssize_t i, j
        cdef double result = 0, centre = inner(&self.centres[0], step, self.size)
        for i in range(self.n):
            self.taken[i] = (change[i] - centre) * (change[i] - centre)
        for j in range(self.size):
            result += self.ridge[j] * step[j] * step[j]
        return result + inner(&self.weights[0], self.taken, self.n)

    cdef bint turn(self) except -1 nogil:
        """Choose the next direction, unless the residual is small enough."""
        cdef Py_ssize_t j, size = self.size
        cdef double share
        for j in range(size):
            if not self.lower[j] < self.solution[j] < self.upper[j]:
                self.is_free[j] = 0
        self.find_fall()
        for j in range(size):
            self.right[j] = (self.right[j] - self.fall[j]) * self.is_free[j]
        self.precondition(self.preconditioned)
        if not inner(self.preconditioned, self.right, size) > (
            self.reduction * self.first_size
        ):
            return False
        share = -inner(self.preconditioned, self.fall, size) / (
            inner(self.step, self.fall, size) or INFINITY
        )
        for j in range(size):
            self.direction[j] = (
                self.preconditioned[j] + share * self.step[j] * self.is_free[j]
            )
        if not (share > 0 and inner(self.direction, self.right, size) > 0):
            for j in range(size):
                self.direction[j] = self.preconditioned[j]
        return True

    cdef bint search(self) except -1 nogil:
        """To the minimum along the direction, clipped; or else to the first limit."""
        cdef Py_ssize_t i, j
        cdef double rate = inner(self.right, self.direction, self.size), length, aim
        cdef bint is_clipped = False
        self.predict(self.direction, self.change)
        length = self.curvature(self.direction, self.change)
        if not (rate > 0 and length > 0):
            return False
        length = rate / length
        for j in range(self.size):
            aim = self.solution[j] + length * self.direction[j]
            self.moved[j] = min(max(aim, self.lower[j]), self.upper[j])
            self.step[j] = self.moved[j] - self.solution[j]
            self.fall[j] = self.moved[j] - aim
            is_clipped |= self.fall[j] != 0
        if is_clipped:
            self.predict(self.fall, self.clipped)
            add_multiple(length, self.change, self.n, self.clipped)
            if inner(self.right, self.step, self.size) > (
                self.curvature(self.step, self.clipped) / 2
            ):
                self.change, self.clipped, length = self.clipped, self.change, 1
            else:
                length = self.stop_at_first_limit()
        for j in range(self.size):
            self.step[j] = self.moved[j] - self.solution[j]
            self.solution[j] = self.moved[j]
        for i in range(self.n):
            self.taken[i] = self.weights[i] * (length * self.change[i])
        add_multiple(1, self.taken, self.n, &self.image[0])
        return True

    cdef double stop_at_first_limit(self) noexcept nogil:
        """`fall` holds what clipping took off each unknown. Returns the length."""
        cdef Py_ssize_t j
        cdef double length = INFINITY
        for j in range(self.size):
            if self.fall[j] == 0:
                self.fall[j] = INFINITY
            else:
                self.fall[j] = self.step[j] / self.direction[j]
            length = min(length, self.fall[j])
        for j in range(self.size):
            if self.fall[j] != length:
                self.moved[j] = self.solution[j] + length * self.direction[j]
        return length
