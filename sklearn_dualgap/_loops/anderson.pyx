"""Anderson extrapolation of a fixed-point iteration.

Follows Anderson (1965), "Iterative procedures for nonlinear integral equations", as
Bertrand and Massias (2021) apply it in "Anderson acceleration of coordinate descent".
"""

from libc.math cimport sqrt
from libc.string cimport memcpy, memset

from .cholesky cimport append_column, solve
from .vectors cimport add_multiple, inner, total

import numpy as np

# The norm of a step; beyond it or its reciprocal, products lose range.
cdef double LARGEST = 1e145
# On the steps' cosines, which come close to 1 as the steps align.
cdef double DAMPING = 1e-10


cdef class Anderson:
    """Mixes the latest states so that the steps which led to them nearly cancel.

    A state is some values, whose steps are measured in `units`, and some others that
    are affine in them.
    """

    def __init__(self, Py_ssize_t memory, units, Py_ssize_t n_others):
        self.units, self.origin = units, np.empty(len(units))
        self.steps = np.empty((memory, len(units)))
        self.states = np.empty((memory, len(units) + n_others))
        self.products, self.factor = np.empty((2, memory, memory))
        self.sizes, self.mix, self.column = np.empty((3, memory))

    cdef void restart(self, const double* values) noexcept nogil:
        self.n_seen = 0
        self.resume(values)

    cdef void resume(self, const double* values) noexcept nogil:
        """The next step starts here."""
        memcpy(&self.origin[0], values, self.origin.shape[0] * sizeof(double))

    cdef void record(self, const double* values, const double* others) noexcept nogil:
        cdef Py_ssize_t e, a, size = self.origin.shape[0], memory = self.steps.shape[0]
        cdef Py_ssize_t row = self.n_seen % memory
        cdef double* step = &self.steps[row, 0]
        cdef double* state = &self.states[row, 0]
        for e in range(size):
            step[e] = (values[e] - self.origin[e]) * self.units[e]
        memcpy(state, values, size * sizeof(double))
        memcpy(state + size, others, (self.states.shape[1] - size) * sizeof(double))
        self.n_seen += 1
        for a in range(min(self.n_seen, memory)):
            self.products[row, a] = inner(&self.steps[a, 0], step, size)
            self.products[a, row] = self.products[row, a]
        self.sizes[row] = sqrt(self.products[row, row])

    cdef bint find_mix(self) noexcept nogil:
        """The weights, which sum to 1, of the shortest mix of the steps."""
        cdef Py_ssize_t a, b, memory = self.steps.shape[0]
        cdef Py_ssize_t count = min(self.n_seen, memory)
        cdef double least = LARGEST, scale
        for a in range(count):
            if not 1 / LARGEST < self.sizes[a] < LARGEST:
                return False
            least = min(least, self.sizes[a])
        for a in range(count):
            for b in range(a):
                self.column[b] = self.products[a, b] / self.sizes[a] / self.sizes[b]
            append_column(&self.factor[0, 0], memory, a, &self.column[0], 1, DAMPING)
            self.mix[a] = least / self.sizes[a]
        solve(&self.factor[0, 0], memory, count, &self.mix[0])
        for a in range(count):
            self.mix[a] /= self.sizes[a]
        scale = 1 / total(&self.mix[0], count)
        for a in range(count):
            self.mix[a] *= scale
        return True

    cdef bint jump(self, double* of_values, double* of_others) noexcept nogil:
        """From the latest state to the mix, if there is one."""
        cdef Py_ssize_t a, size = self.origin.shape[0], memory = self.steps.shape[0]
        cdef Py_ssize_t n_others = self.states.shape[1] - size
        cdef const double* state
        if self.n_seen < 2 or not self.find_mix():
            return False
        self.mix[(self.n_seen - 1) % memory] -= 1
        memset(of_values, 0, size * sizeof(double))
        memset(of_others, 0, n_others * sizeof(double))
        for a in range(min(self.n_seen, memory)):
            state = &self.states[a, 0]
            add_multiple(self.mix[a], state, size, of_values)
            add_multiple(self.mix[a], state + size, n_others, of_others)
        return True
