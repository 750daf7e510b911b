"""Exact minimisation of a quadratic plus a separable penalty, by an active set."""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport hypot, sqrt
from libc.string cimport memmove
from scipy.linalg.cython_blas cimport daxpy, drot, dtrsv
from scipy.linalg.cython_lapack cimport dpotrf

from .prox cimport L1, L2, LOWER, UPPER

import numpy as np

cdef int ONE = 1
cdef int MANY = 200  # unknowns: for fewer, waking the threads of LAPACK does not pay
cdef double DAMPING = 1e-13  # makes a step along a flat direction long, but finite
cdef double SLACK = 1e-12  # of a threshold: a smaller excess is rounding


cdef class ActiveSet:
    """The unknowns that are off their kinks and bounds, and their Cholesky factor.

    Both outlive a call, so a sequence of problems with the same Hessian pays only for
    the unknowns that enter or leave. The Hessian may gain rows between calls.
    """

    cdef readonly int size
    cdef double[:, ::1] factor  # upper triangular; to BLAS, the lower one
    cdef Py_ssize_t[::1] members
    cdef double[::1] sides, unrest, step, moves, excess
    cdef unsigned char[::1] is_member
    cdef const double[:, :] hessian
    cdef const double[:, ::1] terms
    cdef double[::1] slopes, values

    def __init__(self):
        self.factor = np.empty((64, 64))
        self.members = np.empty(0, np.intp)
        self.is_member = np.empty(0, np.uint8)

    def forget(self):
        """To be called when the Hessian or the l2 terms change."""
        self.size = 0
        self.is_member[:] = 0

    def minimise(self, hessian, slopes, values, terms):
        """Move `values` to the minimum. Returns whether they got there.

        `slopes` are minus the quadratic's gradient, and are kept up to date. The rows
        of `hessian` are contiguous, and the bounds in `terms` allow 0.
        """
        cdef int count, turn, most, polishes = 0
        cdef double least
        self.hessian, self.terms = hessian, terms
        self.slopes, self.values = slopes, values
        self.make_room(len(values))
        for turn in range(100 + len(values)):
            PyErr_CheckSignals()
            count = self.find_excesses(turn == 0)
            if turn and not count:
                if polishes == 2 or self.is_stationary():
                    return True
                polishes += 1
            least, most = 0, 8 + self.size // 4
            if turn and count > most:
                least = np.partition(self.excess[:len(values)], -most)[-most]
                count = most
            self.make_factor_room(self.size + count)
            with nogil:
                self.admit(least, count)
                count = self.descend()
            if turn and not count:
                return True
        return False

    cdef make_room(self, Py_ssize_t n):
        if n <= self.members.shape[0]:
            return
        members, is_member = np.empty(2 * n, np.intp), np.zeros(2 * n, np.uint8)
        members[:self.size] = self.members[:self.size]
        is_member[members[:self.size]] = 1
        self.members, self.is_member = members, is_member
        self.sides, self.unrest, self.step, self.moves, self.excess = np.zeros(
            (5, 2 * n)
        )

    cdef make_factor_room(self, Py_ssize_t n):
        if n > self.factor.shape[0]:
            factor = np.empty((n + n // 2, n + n // 2))
            factor[:self.size, :self.size] = self.factor[:self.size, :self.size]
            self.factor = factor

    cdef inline double pull(self, Py_ssize_t e, double side) noexcept nogil:
        """Minus the derivative, on this side of zero."""
        return (
            self.slopes[e]
            - self.terms[e, <int>L2] * self.values[e]
            - self.terms[e, <int>L1] * side
        )

    cdef int find_excesses(self, bint loose_only) noexcept nogil:
        """Score and count the outsiders that could move, and note each one's side."""
        cdef Py_ssize_t e
        cdef int count = 0
        cdef double value, gain, slack, curvature
        cdef bint can_rise, can_fall
        for e in range(self.values.shape[0]):
            value, self.excess[e] = self.values[e], 0
            self.sides[e] = 1 if (value if value else self.slopes[e]) > 0 else -1
            if self.is_member[e] or (loose_only and value == 0):
                continue
            can_rise = value < self.terms[e, <int>UPPER]
            can_fall = value > self.terms[e, <int>LOWER]
            gain = self.pull(e, self.sides[e])
            if loose_only:
                gain = can_rise and can_fall
            elif value == 0 and gain * self.sides[e] < 0:
                continue
            elif not (can_rise if gain > 0 else can_fall):
                continue
            slack = 0 if loose_only else SLACK * self.terms[e, <int>L1]
            curvature = self.diagonal(e)
            if abs(gain) > slack and curvature > 1e-290:
                self.excess[e] = abs(gain) / sqrt(curvature)
                count += 1
        return count

    cdef bint is_stationary(self) noexcept nogil:
        cdef Py_ssize_t i, e
        for i in range(self.size):
            e = self.members[i]
            if abs(self.pull(e, self.sides[e])) > 10 * SLACK * abs(self.slopes[e]) > 0:
                if self.terms[e, <int>L1] or self.terms[e, <int>L2]:
                    return False
        return True

    cdef void admit(self, double least, int count) noexcept nogil:
        cdef Py_ssize_t e
        cdef int end = self.size
        for e in range(self.values.shape[0]):
            if self.excess[e] > 0 and self.excess[e] >= least and count:
                self.members[end], self.is_member[e] = e, 1
                end, count = end + 1, count - 1
        if self.size == 0 and end >= MANY:
            self.factor_at_once(end)
        while self.size < end:
            self.extend()

    cdef inline double diagonal(self, Py_ssize_t e) noexcept nogil:
        return self.hessian[e, e] + self.terms[e, <int>L2]

    cdef void factor_at_once(self, int count) noexcept nogil:
        """Leaves the size at 0 if rounding has made the matrix indefinite."""
        cdef int i, j, failed, stride = self.factor.shape[1]
        for i in range(count):
            for j in range(i, count):
                self.factor[i, j] = self.hessian[self.members[i], self.members[j]]
            self.factor[i, i] = (1 + DAMPING) * self.diagonal(self.members[i])
        dpotrf("L", &count, &self.factor[0, 0], &stride, &failed)
        self.size = 0 if failed else count

    cdef void substitute(self, char* transposed) noexcept nogil:
        """A triangular solve on `step`, in place."""
        cdef int stride = self.factor.shape[1]
        dtrsv(
            "L", transposed, "N", &self.size, &self.factor[0, 0], &stride,
            &self.step[0], &ONE,
        )

    cdef void extend(self) noexcept nogil:
        """Give the next member its column of the factor."""
        cdef Py_ssize_t i, e = self.members[self.size]
        cdef double left = self.diagonal(e)
        for i in range(self.size):
            self.step[i] = self.hessian[e, self.members[i]]
        self.substitute("N")
        for i in range(self.size):
            self.factor[i, self.size] = self.step[i]
            left -= self.step[i] * self.step[i]
        left = max(left, 0) + DAMPING * self.diagonal(e)
        self.factor[self.size, self.size] = sqrt(left)
        self.size += 1

    cdef void expel(self, int place) noexcept nogil:
        """Delete a column of the factor, and rotate away what is below the diagonal."""
        cdef int i, first, length
        cdef double norm, cosine, sine
        self.is_member[self.members[place]] = 0
        self.size -= 1
        for i in range(self.size + 1):
            first = max(place, i - 1)
            memmove(
                &self.factor[i, first],
                &self.factor[i, first] + 1,
                (self.size - first) * sizeof(double),
            )
        for i in range(place, self.size):
            self.members[i], self.unrest[i] = self.members[i + 1], self.unrest[i + 1]
            norm = hypot(self.factor[i, i], self.factor[i + 1, i])
            cosine, sine = self.factor[i, i] / norm, self.factor[i + 1, i] / norm
            length = self.size - i
            drot(
                &length, &self.factor[i, i], &ONE, &self.factor[i + 1, i], &ONE,
                &cosine, &sine,
            )

    cdef inline double wall(self, Py_ssize_t e, double step) noexcept nogil:
        """The bound or kink that an unknown meets first in this direction."""
        if self.terms[e, <int>L1] > 0 and step * self.sides[e] < 0:
            return 0
        return self.terms[e, <int>UPPER] if step > 0 else self.terms[e, <int>LOWER]

    cdef int descend(self) noexcept nogil:
        """Newton's steps, each cut short by a wall but the last. Counts the moved."""
        cdef int i, blocked, n_moved = 0
        cdef int n = self.values.shape[0]
        cdef Py_ssize_t e
        cdef double length, room, value
        for i in range(self.size):
            self.unrest[i] = self.pull(self.members[i], self.sides[self.members[i]])
        for e in range(n):
            self.moves[e] = self.values[e]
        while self.size:
            for i in range(self.size):
                self.step[i] = self.unrest[i]
            self.substitute("N")
            self.substitute("T")
            length, blocked = 1, -1
            for i in range(self.size):
                e = self.members[i]
                if self.step[i] != 0:
                    room = (self.wall(e, self.step[i]) - self.values[e]) / self.step[i]
                    if room < length:
                        length, blocked = room, i
            for i in range(self.size):
                e = self.members[i]
                value = self.values[e] + length * self.step[i]
                room = self.wall(e, self.step[i])
                if i == blocked or (value - room) * self.step[i] > 0:
                    value = room
                self.values[e] = value
                self.unrest[i] *= 1 - length
            if blocked < 0:
                break
            self.expel(blocked)
        for e in range(n):
            value = self.moves[e] - self.values[e]
            if value != 0:
                n_moved += 1
                daxpy(
                    &n, &value, <double*>&self.hessian[e, 0], &ONE,
                    &self.slopes[0], &ONE,
                )
        return n_moved
