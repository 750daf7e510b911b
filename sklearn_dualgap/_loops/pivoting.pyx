"""Exact minimisation of a quadratic plus a separable penalty, by an active set.

The penalty is  l1 |w| + l2 w^2 / 2  within bounds, for each unknown. With the signs of
the free unknowns fixed the problem is smooth. Newton's steps solve it, and drop each
unknown that meets zero or a bound; then those that most violate optimality enter.
Follows Osborne, Presnell and Turlach (2000), "A new approach to variable selection in
least squares problems", but admits several unknowns at a time.
"""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport sqrt
from scipy.linalg.cython_blas cimport daxpy

from .cholesky cimport (
    append_column,
    delete_column,
    solve_first_half,
    solve_second_half,
)
from .prox cimport L1, L2, LOWER, UPPER

import numpy as np

cdef int ONE = 1
cdef int MANY = 200  # unknowns: for fewer, a call to Python does not pay
cdef double DAMPING = 1e-13  # makes a step along a flat direction long, but finite
cdef double ROUNDING = 1e-12  # of a threshold: a smaller violation is rounding
cdef double STATIONARY = 10 * ROUNDING  # looser, as a solve adds errors of its own
cdef double LEAST_CURVATURE = 1e-290  # DAMPING times this is still a normal number
cdef int MAX_REFINEMENTS = 2  # further steps on the same set only stir the rounding
cdef int SPARE_ROUNDS = 100  # beyond one per unknown, before cycling is assumed
# A round admits so many unknowns, and one more per so many members: a larger batch
# takes fewer rounds, but more of it has to be deleted again.
cdef int LEAST_BATCH = 8, MEMBERS_PER_ENTRANT = 4
cdef int FIRST_CAPACITY = 64  # unknowns: small supports never copy the factor


cdef class ActiveSet:
    """The unknowns that are off their kinks and bounds, and their Cholesky factor.

    Both outlive a call, so a sequence of problems with the same Hessian pays only for
    the unknowns that enter or leave. The Hessian may gain rows between calls.
    """

    cdef readonly int size
    cdef object factorise
    cdef double[:, ::1] factor
    cdef Py_ssize_t[::1] members
    cdef double[::1] sides, half, step, previous, violations
    cdef unsigned char[::1] is_member
    cdef const double[:, :] hessian
    cdef const double[:, ::1] terms
    cdef double[::1] negative_gradient, values

    def __init__(self, factorise):
        """`factorise` gives a matrix's upper Cholesky factor, or None."""
        self.factorise = factorise
        self.factor = np.empty((FIRST_CAPACITY, FIRST_CAPACITY))
        self.members = np.empty(0, np.intp)
        self.is_member = np.empty(0, np.uint8)

    def forget(self):
        """To be called when the Hessian or the l2 terms change."""
        self.size = 0
        self.is_member[:] = 0

    def minimise(self, hessian, negative_gradient, values, terms):
        """Move `values` to the minimum. Returns whether they got there.

        `negative_gradient` is the quadratic's, and is kept up to date. The rows of
        `hessian` are contiguous, and the bounds in `terms` allow 0.
        """
        cdef int count, end, turn, most, refinements = 0
        cdef double least
        self.hessian, self.terms = hessian, terms
        self.negative_gradient, self.values = negative_gradient, values
        self.reserve(len(values))
        for turn in range(SPARE_ROUNDS + len(values)):
            PyErr_CheckSignals()
            count = self.find_violations(turn == 0)
            if turn and not count:
                if refinements == MAX_REFINEMENTS or self.is_stationary():
                    return True
                refinements += 1
            least, most = 0, LEAST_BATCH + self.size // MEMBERS_PER_ENTRANT
            if turn and count > most:
                rank = len(values) - most  # no index may be negative here
                least = np.partition(self.violations[:len(values)], rank)[rank]
                count = most
            self.reserve_factor(self.size + count)
            end = self.admit(least, count)
            if self.size == 0 and end >= MANY:
                self.factor_at_once(end)
            with nogil:
                while self.size < end:
                    self.extend()
                count = self.descend()
            if turn and not count:
                return True
        return False

    cdef reserve(self, Py_ssize_t n):
        if n <= self.members.shape[0]:
            return
        members, is_member = np.empty(2 * n, np.intp), np.zeros(2 * n, np.uint8)
        members[:self.size] = self.members[:self.size]
        is_member[members[:self.size]] = 1
        self.members, self.is_member = members, is_member
        self.sides, self.half, self.step = np.zeros((3, 2 * n))
        self.previous, self.violations = np.zeros((2, 2 * n))

    cdef reserve_factor(self, Py_ssize_t n):
        if n > self.factor.shape[0]:
            factor = np.empty((n + n // 2, n + n // 2))
            factor[:self.size, :self.size] = self.factor[:self.size, :self.size]
            self.factor = factor

    cdef inline double negative_derivative(self, Py_ssize_t e) noexcept nogil:
        """Of the whole objective, on the unknown's side of zero."""
        return (
            self.negative_gradient[e]
            - self.terms[e, <int>L2] * self.values[e]
            - self.terms[e, <int>L1] * self.sides[e]
        )

    cdef int find_violations(self, bint interior_only) noexcept nogil:
        """Score and count the outsiders that could move, and note each one's side.

        With `interior_only`, those that are already off their kinks and bounds.
        """
        cdef Py_ssize_t e
        cdef int count = 0
        cdef double value, gain, tolerance, curvature
        cdef bint can_rise, can_fall
        for e in range(self.values.shape[0]):
            value, self.violations[e] = self.values[e], 0
            self.sides[e] = 1 if (value or self.negative_gradient[e]) > 0 else -1
            if self.is_member[e] or (interior_only and value == 0):
                continue
            can_rise = value < self.terms[e, <int>UPPER]
            can_fall = value > self.terms[e, <int>LOWER]
            gain = self.negative_derivative(e)
            if interior_only:
                gain = can_rise and can_fall
            elif value == 0 and gain * self.sides[e] < 0:
                continue
            elif not (can_rise if gain > 0 else can_fall):
                continue
            tolerance = 0 if interior_only else ROUNDING * self.terms[e, <int>L1]
            curvature = self.diagonal(e)
            if abs(gain) > tolerance and curvature > LEAST_CURVATURE:
                self.violations[e] = abs(gain) / sqrt(curvature)
                count += 1
        return count

    cdef bint is_stationary(self) noexcept nogil:
        cdef Py_ssize_t i, e
        cdef double tolerance
        for i in range(self.size):
            e = self.members[i]
            tolerance = STATIONARY * abs(self.negative_gradient[e])
            if abs(self.negative_derivative(e)) > tolerance > 0:
                if self.terms[e, <int>L1] or self.terms[e, <int>L2]:
                    return False
        return True

    cdef int admit(self, double least, int count) noexcept nogil:
        """List the entrants after the members. Returns the length of the list."""
        cdef Py_ssize_t e
        cdef int end = self.size
        for e in range(self.values.shape[0]):
            if self.violations[e] > 0 and self.violations[e] >= least and count:
                self.members[end], self.is_member[e] = e, 1
                end, count = end + 1, count - 1
        return end

    cdef inline double diagonal(self, Py_ssize_t e) noexcept nogil:
        return self.hessian[e, e] + self.terms[e, <int>L2]

    cdef factor_at_once(self, int count):
        """Leaves the size at 0 if rounding has made the matrix indefinite."""
        cdef int i, j
        cdef double[:, ::1] matrix = np.zeros((count, count))
        for i in range(count):
            for j in range(i, count):
                matrix[i, j] = self.hessian[self.members[i], self.members[j]]
            matrix[i, i] = (1 + DAMPING) * self.diagonal(self.members[i])
        upper = self.factorise(np.asarray(matrix))
        if upper is not None:
            np.asarray(self.factor)[:count, :count], self.size = upper, count

    cdef void extend(self) noexcept nogil:
        """Give the next member its column of the factor."""
        cdef Py_ssize_t i, e = self.members[self.size]
        for i in range(self.size):
            self.step[i] = self.hessian[e, self.members[i]]
        append_column(
            &self.factor[0, 0],
            self.factor.shape[1],
            self.size,
            &self.step[0],
            self.diagonal(e),
            DAMPING,
        )
        self.size += 1

    cdef void expel(self, int place) noexcept nogil:
        cdef int i
        delete_column(
            &self.factor[0, 0], self.factor.shape[1], self.size, place, &self.half[0]
        )
        self.is_member[self.members[place]] = 0
        self.size -= 1
        for i in range(place, self.size):
            self.members[i] = self.members[i + 1]

    cdef inline double next_breakpoint(self, Py_ssize_t e, double step) noexcept nogil:
        """The bound or kink that an unknown meets first in this direction."""
        if self.terms[e, <int>L1] > 0 and step * self.sides[e] < 0:
            return 0
        return self.terms[e, <int>UPPER] if step > 0 else self.terms[e, <int>LOWER]

    cdef int descend(self) noexcept nogil:
        """Newton's steps, all but the last cut short. Counts the unknowns moved."""
        cdef int i, blocking, n_moved = 0
        cdef int n = self.values.shape[0], stride = self.factor.shape[1]
        cdef double* factor = &self.factor[0, 0]
        cdef Py_ssize_t e
        cdef double length, slack, limit, value
        for i in range(self.size):
            self.half[i] = self.negative_derivative(self.members[i])
        if self.size:
            solve_first_half(factor, stride, self.size, &self.half[0])
        for e in range(n):
            self.previous[e] = self.values[e]
        while self.size:
            solve_second_half(factor, stride, self.size, &self.half[0], &self.step[0])
            length, blocking = 1, -1
            for i in range(self.size):
                e = self.members[i]
                if self.step[i] != 0:
                    slack = self.next_breakpoint(e, self.step[i]) - self.values[e]
                    if slack / self.step[i] < length:
                        length, blocking = slack / self.step[i], i
            for i in range(self.size):
                e = self.members[i]
                value = self.values[e] + length * self.step[i]
                limit = self.next_breakpoint(e, self.step[i])
                if i == blocking or (value - limit) * self.step[i] > 0:
                    value = limit
                self.values[e] = value
                self.half[i] *= 1 - length
            if blocking < 0:
                break
            self.expel(blocking)
        for e in range(n):
            value = self.previous[e] - self.values[e]
            if value != 0:
                n_moved += 1
                daxpy(
                    &n, &value, <double*>&self.hessian[e, 0], &ONE,
                    &self.negative_gradient[0], &ONE,
                )
        return n_moved
