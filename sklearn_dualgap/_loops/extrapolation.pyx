"""Jumps ahead of the sweeps over columns, where that lowers their objective."""

from libc.string cimport memcpy

from .anderson cimport Anderson
from .coordinate cimport ResidualQuadratic, Sweeper
from .vectors cimport add_multiple

import numpy as np


cdef class Extrapolation:
    """Unless it `mixes_residuals`, it finds their jump by a product with the columns.

    That costs half a sweep, and saves a copy of them for each sweep that it remembers.
    """

    cdef Sweeper sweeper
    cdef ResidualQuadratic quadratic
    cdef Anderson anderson
    cdef double[::1] jump, sums
    cdef Py_ssize_t first_mixed
    cdef bint mixes_residuals

    def __init__(self, Sweeper sweeper, units, Py_ssize_t memory, bint mixes_residuals):
        self.sweeper, self.quadratic = sweeper, sweeper.quadratic
        cdef Py_ssize_t size = self.quadratic.state.shape[0]
        self.mixes_residuals, self.first_mixed = mixes_residuals, len(units)
        if not mixes_residuals:
            self.first_mixed += self.quadratic.n_residuals
            self.sums = np.empty(size - self.first_mixed)
        self.anderson = Anderson(memory, units, size - self.first_mixed)
        self.anderson.restart(&self.quadratic.state[0])
        self.jump = np.empty(size)

    def extrapolate(self):
        """Call it after each sweep."""
        cdef double* state = &self.quadratic.state[0]
        cdef double* jump = &self.jump[0]
        with nogil:
            self.anderson.record(state, state + self.first_mixed)
            if self.find_jump(jump) and (
                self.quadratic.change(jump) + self.sweeper.penalty_change(jump) < 0
            ):
                add_multiple(1, jump, self.jump.shape[0], state)
            self.anderson.resume(state)

    cdef bint find_jump(self, double* jump) noexcept nogil:
        if self.mixes_residuals:
            return self.anderson.jump(jump, jump + self.first_mixed)
        if not self.anderson.jump(jump, &self.sums[0]):
            return False
        self.quadratic.complete(jump)
        # Under partial centring the sums lag, so they do not follow from the values.
        memcpy(
            jump + self.first_mixed, &self.sums[0], self.sums.shape[0] * sizeof(double)
        )
        return True
