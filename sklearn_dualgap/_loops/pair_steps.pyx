"""Pair steps and Newton's steps on a quadratic with bounds and a fixed sum.

Maximises  y . a - a' K a / 2 - epsilon |a|_1,  where `errors` holds  y - K a.  A pair
step raises the steepest coefficient and lowers the partner that gains most. Follows
Fan, Chen and Lin (2005), "Working set selection using second order information for
training support vector machines".

Pair steps find out which coefficients are free, and Newton's steps solve for those.
Each gets about the same time, so neither can hold the other up for long.
"""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memmove, memset

from .cholesky cimport append_column, delete_column, solve
from .kernel_rows cimport KernelRows

import numpy as np


cdef extern from "pair_steps.h" nogil:
    ctypedef struct Active:
        Py_ssize_t size
        double* errors
        double* rises
        double* falls
        double* diagonal
        double flat

    ctypedef struct Passes:
        Py_ssize_t (*partner)(
            const Active*, Py_ssize_t, const double*, double
        ) noexcept nogil
        Py_ssize_t (*steepest)(
            const Active*, double, const double*, const double*, double
        ) noexcept nogil

    Passes choose_passes(int cap)

# A pair of equal rows has no curvature. It is given the rounding error of the diagonal,
# or if that is zero, a number whose product with a square does not underflow.
cdef double ROUNDING = 1e-15, LEAST_CURVATURE = 1e-150
cdef double NEGLIGIBLE = 1e-14  # of the largest coefficient: what rounding left of a 0
cdef double DAMPING = 1e-13  # of the diagonal: above the errors of a factor's updates
cdef double ROUND_GAIN = 0.1  # of the largest violation, at which a round ends
cdef double ROUND_LENGTH = 0.5  # steps per coefficient, times the round's number
cdef int MAX_ROUNDS = 80  # after which the errors have drifted, and a check is due
# Nanoseconds: per active entry of a pair step, and per entry of the free coefficients'
# matrix, to add one of them or else to drop one and solve again.
cdef double PAIR_COST = 1.0, APPEND_COST = 0.15, DROP_COST = 0.8
cdef double LONGEST_BURST = 3e7  # ns between two chances for Ctrl-C and max_time


cdef inline double _rise(double coef, double upper, double epsilon) noexcept nogil:
    return -INFINITY if coef >= upper else -epsilon if coef >= 0 else epsilon


cdef inline double _fall(double coef, double lower, double epsilon) noexcept nogil:
    return INFINITY if coef <= lower else -epsilon if coef > 0 else epsilon


def restore_sum(double[::1] coef, const double[::1] lower, const double[::1] upper):
    """Undo the drift of the sum from 0, and what rounding left beside the bounds."""
    cdef Py_ssize_t k, roomiest = 0
    cdef double largest = 0, excess = 0, lost = 0, total, slack, most = 0
    for k in range(coef.shape[0]):
        largest = max(largest, fabs(coef[k]))
    for k in range(coef.shape[0]):
        if fabs(coef[k]) < NEGLIGIBLE * largest:
            coef[k] = 0
        coef[k] = min(max(coef[k], lower[k]), upper[k])
        total = excess + coef[k]  # Knuth's exact sum of two floats
        lost += (excess - (total - (total - excess))) + (coef[k] - (total - excess))
        excess = total
        slack = min(fabs(coef[k]), coef[k] - lower[k], upper[k] - coef[k])
        if slack > most:
            most, roomiest = slack, k
    if most > 2 * fabs(excess + lost):
        coef[roomiest] -= excess + lost


@cython.final
cdef class Ascent:
    """Updates `coef` and `errors` in place.

    `level` estimates the multiplier of the sum, which is the intercept.
    `instruction_set` caps the choice of instructions, so that tests reach all.
    """

    cdef KernelRows rows
    cdef double[::1] coef, errors
    cdef const double[::1] lower, upper
    cdef double epsilon, largest, top, bottom, credit, spent
    cdef readonly double level
    cdef Py_ssize_t size, n_rounds
    cdef Passes passes
    cdef double[:, ::1] vectors
    cdef Py_ssize_t[:, ::1] lists
    cdef double* before  # the coefficients that `errors` belongs to
    cdef double* first  # scratch, as are the next two
    cdef double* second
    cdef double* third
    # The active coefficients; and their block of K, with a slot for each row in use.
    cdef Active active
    cdef Py_ssize_t* members
    cdef Py_ssize_t* slots
    cdef Py_ssize_t n_slots
    cdef double* block
    # The free coefficients, and the Cholesky factor of their block plus a constant.
    cdef Py_ssize_t* face
    cdef Py_ssize_t* on_face
    cdef int n_face, stride
    cdef double* factor

    def __init__(
        self,
        KernelRows rows not None,
        double[::1] coef,
        double[::1] errors,
        const double[::1] lower,
        const double[::1] upper,
        double epsilon,
        int instruction_set=2,
    ):
        cdef Py_ssize_t k
        self.rows, self.size, self.epsilon = rows, rows.size, epsilon
        self.coef, self.errors, self.lower, self.upper = coef, errors, lower, upper
        self.passes = choose_passes(instruction_set)
        self.vectors = np.empty((8, self.size))
        self.lists = np.zeros((4, self.size), np.intp)
        self.before, self.first = &self.vectors[0, 0], &self.vectors[1, 0]
        self.second, self.third = &self.vectors[2, 0], &self.vectors[3, 0]
        self.members, self.slots = &self.lists[0, 0], &self.lists[1, 0]
        self.face, self.on_face = &self.lists[2, 0], &self.lists[3, 0]
        for k in range(self.size):
            self.largest = max(self.largest, fabs(rows.diagonal[k]))
        self.active = Active(
            0,
            &self.vectors[4, 0],
            &self.vectors[5, 0],
            &self.vectors[6, 0],
            &self.vectors[7, 0],
            max(ROUNDING * self.largest, LEAST_CURVATURE),
        )

    def __dealloc__(self):
        free(self.factor)

    def advance(self, double tolerance, double tol, const double[::1] y):
        """Work for a burst of time. Returns whether there is more to do.

        It is done once the derivatives agree to `tolerance` or to rounding, or once
        the relative duality gap looks to be below `tol`; only that needs `y`.
        """
        cdef double enough
        cdef bint is_solved
        with nogil:
            self.spent = 0
            while True:
                enough = max(tolerance, self._survey())
                is_solved = not self.top - self.bottom > enough
                is_solved |= tol > 0 and self._is_within(tol, &y[0])
                if is_solved or self.spent > LONGEST_BURST:
                    break
                if self.n_rounds == MAX_ROUNDS:
                    break
                self.n_rounds += 1
                self._pair_steps(max(enough, ROUND_GAIN * (self.top - self.bottom)))
                self._newton_steps()
        return not is_solved and self.n_rounds < MAX_ROUNDS

    cdef inline bint _is_free(self, Py_ssize_t k) noexcept nogil:
        cdef double own = self.coef[k]
        return self.lower[k] < own < self.upper[k] and (own != 0 or self.epsilon == 0)

    cdef inline double _right(self, Py_ssize_t k) noexcept nogil:
        return self.errors[k] + _rise(self.coef[k], self.upper[k], self.epsilon)

    cdef inline double _left(self, Py_ssize_t k) noexcept nogil:
        return self.errors[k] + _fall(self.coef[k], self.lower[k], self.epsilon)

    cdef double _survey(self) noexcept nogil:
        """Find the extreme derivatives and the level. Returns their rounding error."""
        cdef Py_ssize_t k, n_free = 0
        cdef double top = -INFINITY, bottom = INFINITY, total = 0, worst = 0, square = 0
        for k in range(self.size):
            top, bottom = max(top, self._right(k)), min(bottom, self._left(k))
            worst = max(worst, fabs(self.errors[k]))
            square += self.coef[k] * self.coef[k]
            if self._is_free(k):
                total += self._right(k)
                n_free += 1
        self.top, self.bottom = top, bottom
        self.level = total / n_free if n_free else (top + bottom) / 2
        return ROUNDING * (worst + self.largest * sqrt(square))

    cdef bint _is_within(self, double tol, const double* y) noexcept nogil:
        """It proves nothing, as the errors are tracked and rounding is left out."""
        cdef Py_ssize_t k
        cdef double primal = 0, gap = 0, error, loss
        for k in range(self.size):
            error = self.errors[k] - self.level
            loss = self.upper[k] * max(error - self.epsilon, 0)
            loss += self.lower[k] * min(error + self.epsilon, 0)
            primal += loss + self.coef[k] * (y[k] - self.errors[k]) / 2
            gap += loss + self.epsilon * fabs(self.coef[k]) - self.coef[k] * error
        return gap < tol * primal

    cdef void _multiply_change(self) noexcept nogil:
        """Turn `before` into the change since then; `first` gets K times that."""
        cdef Py_ssize_t k
        for k in range(self.size):
            self.before[k] = self.coef[k] - self.before[k]
        self.rows.multiply(self.before, self.first)

    cdef const double* _active_row(self, Py_ssize_t i) noexcept nogil:
        cdef Py_ssize_t k, size = self.active.size
        cdef const double* whole
        cdef double* own
        if self.block == NULL:
            return self.rows.row(i)
        if self.slots[i] < 0:
            whole = self.rows.row(self.members[i])
            own, self.slots[i] = self.block + self.n_slots * size, self.n_slots
            self.n_slots += 1
            for k in range(size):
                own[k] = whole[self.members[k]]
        return self.block + self.slots[i] * size

    cdef void _shrink(self) noexcept nogil:
        """Leave out those in no pair that gains, if they are at least half."""
        cdef Py_ssize_t i, k, size = 0
        for k in range(self.size):
            if self._right(k) >= self.bottom or self._left(k) <= self.top:
                self.members[size] = k
                size += 1
        if 2 * size <= self.size:
            self.block = <double*>malloc(size * size * sizeof(double))
        self.active.size, self.n_slots = size if self.block else self.size, 0
        for i in range(self.active.size):
            k = self.members[i] = self.members[i] if self.block else i
            self.active.errors[i], self.slots[i] = self.errors[k], -1
            self.active.diagonal[i] = self.rows.diagonal[k]
            self._set(i, self.coef[k])

    cdef inline void _set(self, Py_ssize_t i, double value) noexcept nogil:
        cdef Py_ssize_t k = self.members[i]
        self.coef[k] = value
        self.active.rises[i] = _rise(value, self.upper[k], self.epsilon)
        self.active.falls[i] = _fall(value, self.lower[k], self.epsilon)

    cdef inline double _end(self, Py_ssize_t k, double direction) noexcept nogil:
        """The bound or the kink that a coefficient meets first."""
        if self.epsilon > 0 and (
            self.coef[k] < 0 < direction or direction < 0 < self.coef[k]
        ):
            return 0
        return self.upper[k] if direction > 0 else self.lower[k]

    cdef void _pair_steps(self, double tolerance) noexcept nogil:
        """One round, until no pair's derivative exceeds `tolerance`."""
        cdef Active* active = &self.active
        cdef Py_ssize_t i, j, k, n_steps = 0
        cdef const double* first = active.diagonal
        cdef const double* second = first
        cdef double step = 0, low = self.bottom, curvature, up, down, ceiling, floor
        cdef double cost, limit = ROUND_LENGTH * self.n_rounds * self.size
        memcpy(self.before, &self.coef[0], self.size * sizeof(double))
        self._shrink()
        cost = PAIR_COST * active.size
        limit = min(limit, LONGEST_BURST / cost)
        while True:
            i = self.passes.steepest(active, step, first, second, low - tolerance)
            if i < 0:  # the step has taken every derivative below its partner's
                i = self.passes.steepest(active, 0, first, second, self.bottom)
            if i < 0 or n_steps >= limit:
                break
            first = self._active_row(i)
            j = self.passes.partner(active, i, first, tolerance)
            if j < 0:
                break
            low = active.errors[j] + active.falls[j]
            step = active.errors[i] + active.rises[i] - low
            if not step > 0:
                break
            curvature = active.diagonal[i] + active.diagonal[j] - 2 * first[j]
            up, down = self.coef[self.members[i]], self.coef[self.members[j]]
            ceiling = self._end(self.members[i], 1)
            floor = self._end(self.members[j], -1)
            step = min(step / max(curvature, active.flat), ceiling - up, down - floor)
            self._set(i, ceiling if step >= ceiling - up else up + step)
            self._set(j, floor if step >= down - floor else down - step)
            second = self._active_row(j)
            n_steps += 1
        self.credit += cost * n_steps
        self.spent += cost * n_steps
        if self.block == NULL:
            memcpy(&self.errors[0], active.errors, self.size * sizeof(double))
            return
        free(self.block)
        self.block = NULL
        self._multiply_change()
        for k in range(self.size):
            self.errors[k] -= self.first[k]

    cdef void _drop(self, int place) noexcept nogil:
        delete_column(self.factor, self.stride, self.n_face, place, NULL)
        self.on_face[self.face[place]] = False
        self.n_face -= 1
        memmove(
            self.face + place,
            self.face + place + 1,
            (self.n_face - place) * sizeof(Py_ssize_t),
        )

    cdef inline void _pay(self, double cost) noexcept nogil:
        self.credit -= cost
        self.spent += cost

    cdef bint _factor_face(self) noexcept nogil:
        """Update the factor or make a new one, if the credit pays for either.

        The constant changes no step that keeps the sum, and leaves the block singular
        only along such steps.
        """
        cdef Py_ssize_t k, n_free = 0, n_kept = 0
        cdef int i
        cdef const double* row
        cdef double square, anew, update, constant = self.largest + LEAST_CURVATURE
        for k in range(self.size):
            if self._is_free(k):
                n_free += 1
                n_kept += self.on_face[k]
        square = <double>n_free * n_free
        anew = APPEND_COST * square * n_free / 3
        update = anew - APPEND_COST * n_kept * n_kept * n_kept / 3
        update += DROP_COST / 2 * self.n_face * self.n_face * (self.n_face - n_kept)
        if n_free > self.stride:
            update = INFINITY
        if n_free < 2 or min(anew, update) + DROP_COST * square > self.credit:
            return False
        if anew < update:
            free(self.factor)
            memset(self.on_face, 0, self.size * sizeof(Py_ssize_t))
            self.n_face, self.stride = 0, min(n_free + n_free // 4, self.size)
            self.factor = <double*>malloc(sizeof(double) * self.stride * self.stride)
            if self.factor == NULL:
                self.stride = 0
                return False
        for i in reversed(range(self.n_face)):
            if not self._is_free(self.face[i]):
                self._drop(i)
        for k in range(self.size):
            if self._is_free(k) and not self.on_face[k]:
                row = self.rows.row(k)
                for i in range(self.n_face):
                    self.first[i] = row[self.face[i]] + constant
                append_column(
                    self.factor,
                    self.stride,
                    self.n_face,
                    self.first,
                    fabs(row[k]) + constant,
                    DAMPING,
                )
                self.face[self.n_face], self.on_face[k] = k, True
                self.n_face += 1
        self._pay(min(anew, update))
        return True

    cdef void _newton_steps(self) noexcept nogil:
        """Towards the optimum of the free coefficients, less each that meets a bound.

        Along a singular direction the step is huge, and so always ends at a bound.
        """
        cdef Py_ssize_t k
        cdef double gain = 0, share = 1
        if not self._factor_face():
            return
        memcpy(self.before, &self.coef[0], self.size * sizeof(double))
        self._survey()
        for k in range(self.size):
            self.third[k] = self._right(k) - self.level if self.on_face[k] else 0
        while self.n_face > 1 and share > 0:
            share *= 1 - self._newton_step(share)
            if self.credit < -LONGEST_BURST:
                break
        memcpy(self.second, self.before, self.size * sizeof(double))
        self._multiply_change()
        for k in range(self.size):
            gain += self.before[k] * (self.third[k] - self.first[k] / 2)
        if gain > 0:
            for k in range(self.size):
                self.errors[k] -= self.first[k]
        else:  # by rounding, or since K is not positive semi-definite
            memcpy(&self.coef[0], self.second, self.size * sizeof(double))

    cdef double _newton_step(self, double share) noexcept nogil:
        """For this share of the derivatives in `third`. Returns the step's length."""
        cdef double* direction = self.first
        cdef double* response = self.second
        cdef double total = 0, weight = 0, drift = 0, length = 1, slack
        cdef int i, blocked = -1, size = self.n_face
        cdef Py_ssize_t k
        for i in range(size):
            direction[i], response[i] = share * self.third[self.face[i]], 1
        solve(self.factor, self.stride, size, direction)
        solve(self.factor, self.stride, size, response)
        self._pay(DROP_COST * size * size)
        for i in range(size):
            total += direction[i]
            weight += response[i]
        for i in range(size):
            direction[i] -= response[i] * (total / weight)
            drift += direction[i] / size
        if not fabs(drift) < INFINITY:
            return 1
        for i in range(size):
            k = self.face[i]
            direction[i] -= drift
            slack = (self._end(k, direction[i]) - self.coef[k]) / direction[i]
            if direction[i] != 0 and slack < length:
                blocked, length = i, slack
        for i in range(size):
            k = self.face[i]
            slack = self._end(k, direction[i])
            total = self.coef[k] + length * direction[i]
            total = min(total, slack) if direction[i] > 0 else max(total, slack)
            self.coef[k] = slack if i == blocked else total
        for i in reversed(range(size)):
            if not self._is_free(self.face[i]):
                self._drop(i)
        return length
