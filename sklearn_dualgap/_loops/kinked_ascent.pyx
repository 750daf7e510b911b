"""Dual coordinate ascent for a kinked loss under one ridge, in whole rounds.

With v = weights * theta, it maximises

    <v, y> - epsilon |v| - |A^T v|^2 / (2 ridge)
        - anchor sum(v) - stiffness sum(v)^2 / 2

within theta's bounds, where A is X less its `centres`. That takes out of the rows what
they all share, at no cost in sparsity. The anchor is the intercept, and follows sum(v)
as in the method of multipliers. The steps and the shrinking are those of Hsieh, Chang,
Lin, Keerthi and Sundararajan (2008), "A dual coordinate descent method for large-scale
linear SVM". Where they crawl, conjugate gradients move the samples on the kink.
"""

from libc.math cimport INFINITY, fabs
from libc.stdint cimport uint64_t

from .boxed_gradients cimport BoxedGradients
from .lines cimport Line, Lines, get_line, line_add, line_dot, lines_dot, prefetch_line
from .prox cimport soft_threshold
from .vectors cimport add_multiple, inner, total

import numpy as np

cdef double TINY = 1e-300  # keeps divisions finite
cdef double INTERCEPT_SHARE = 0.07  # how readily it moves, against a typical row
cdef double RELAXATION = 1.4  # of each step: it saves about a quarter of the epochs
# A sample rests while its slack is over this share of the largest slope.
cdef double RESTING = 0.3
# A round ends once its gap has fallen by this factor, or to this share of the target,
# or after so many passes' work.
cdef double ROUND_GAIN = 30, BELOW_TARGET = 0.3, ROUND_PASSES = 4
cdef double SLOW = 0.6  # of the gap, that a span of epochs leaves
cdef double FACE_REDUCTION = 3e-3  # of the squared errors, in one solve

cdef enum:
    ROUND_EPOCHS = 30
    SPAN = 6  # epochs, over which the gap's noise averages out
    FACE_STEPS = 40  # after which fresh bounds gain more
    LINES_AHEAD = 3  # a short row is read before the next one's entries can arrive

# Knuth's linear congruential generator, of which only the high bits are used.
cdef uint64_t MULTIPLIER = 6364136223846793005, INCREMENT = 1442695040888963407


cdef struct Sample:
    double theta, y, lower, upper, weight
    double along  # the row times the centres, over the ridge
    double response, inverse  # its prediction's move per unit of theta, and 1 / that


cdef class _Face(BoxedGradients):
    """The unknowns are moves of v; they change the centred pulls, then sum(v)."""

    cdef const double* column_centres

    cdef int predict(self, double* step, double* out) except -1 nogil:
        BoxedGradients.predict(self, step, out)
        out[self.n - 1] = total(step, self.size)
        add_multiple(-out[self.n - 1], self.column_centres, self.n - 1, out)
        return 0

    cdef int find_fall(self) except -1 nogil:
        cdef Py_ssize_t j, p = self.n - 1
        cdef double shift = self.taken[p] - inner(self.column_centres, self.taken, p)
        BoxedGradients.find_fall(self)
        for j in range(self.size):
            self.fall[j] += shift
        return 0


cdef class KinkedRounds:
    """`norms` are the centred rows' squares. `begin` sets it to any targets.

    After a round, `gap` and `objective` are those of `solution`, to rounding.
    `n_passes` is the work so far, in epochs over all the rows.
    """

    cdef readonly double gap, objective, n_passes
    cdef Lines rows
    cdef _Face face
    cdef const double[::1] centres
    cdef double[::1] pulls, slopes  # X^T v / ridge; and each sample's, at the survey
    cdef double[:, ::1] table, face_terms
    cdef Sample* samples
    cdef Py_ssize_t[::1] active, free
    cdef Py_ssize_t n, p, n_active, n_moved, n_epochs, absorber
    cdef double ridge, epsilon, stiffness, shared_response, largest_slope, earlier_gap
    cdef double imbalance, anchor, base  # `base` is what all the predictions share
    cdef double own_gaps  # at the survey, as an epoch would have counted them
    cdef uint64_t random

    def __init__(
        self, Lines rows, centres, norms, weights, double ridge, bint has_intercept
    ):
        self.rows, self.centres, self.ridge = rows, centres, ridge
        self.n, self.p = len(weights), len(centres)
        self.pulls, self.slopes = np.empty(self.p), np.empty(self.n)
        self.active, self.free = np.zeros((2, self.n), np.intp)
        self.table = np.empty((self.n, sizeof(Sample) // sizeof(double)))
        self.samples = <Sample*>&self.table[0, 0]
        cdef const double[::1] own_norms = norms, own_weights = weights
        cdef const double* centre = &self.centres[0]
        cdef double typical = inner(&own_weights[0], &own_norms[0], self.n) / ridge
        self.stiffness = INTERCEPT_SHARE * typical * has_intercept
        self.shared_response = inner(centre, centre, self.p) / ridge + self.stiffness
        lines_dot(&rows.set, 0, self.n, centre, &self.slopes[0])
        cdef Py_ssize_t i
        cdef Sample* sample
        for i in range(self.n):
            sample = self.samples + i
            sample.weight, sample.along = own_weights[i], self.slopes[i] / ridge
            sample.response = sample.weight * (own_norms[i] / ridge + self.stiffness)
            sample.inverse = 1 / max(sample.response, TINY)

    def begin(self, y, lower, upper, double epsilon, uint64_t seed):
        """From theta = 0."""
        table = np.asarray(self.table)
        table[:, 0], table[:, 1], table[:, 2], table[:, 3] = 0, y, lower, upper
        self.epsilon, self.random, self.earlier_gap = epsilon, seed, INFINITY
        self.pulls[:] = 0
        self.slopes[:] = 0
        self.imbalance = self.anchor = self.base = self.n_passes = self.n_epochs = 0
        with nogil:
            self.survey()

    def advance(self, double tol):
        """One round: epochs on the samples that are not resting, then a survey."""
        cdef double target = BELOW_TARGET * tol * max(self.objective - self.gap, 0)
        cdef double goal = max(self.own_gaps / ROUND_GAIN, target), gap
        cdef double until = self.n_passes + ROUND_PASSES
        with nogil:
            for _ in range(ROUND_EPOCHS):
                gap = self.epoch()
                if gap <= goal or self.n_passes > until or not self.n_moved:
                    break
                if self.n_epochs % SPAN == 0:
                    if gap > SLOW * self.earlier_gap:
                        self.step_on_face(target / gap)
                    self.earlier_gap = gap
            self.multiply_out()
            self.survey()

    def solution(self):
        """The coefficients and then the centred intercept; and a balanced theta."""
        shift, table = self.imbalance / self.ridge, np.empty(self.p + 1)
        np.subtract(self.pulls, shift * np.asarray(self.centres), table[:self.p])
        table[self.p] = self.intercept()
        theta, weights = np.array(self.table[:, 0]), np.asarray(self.table[:, 4])
        cdef Sample* sample = self.samples + max(self.absorber, 0)
        cdef double new = sample.theta - np.sum(weights * theta) / sample.weight
        if self.absorber >= 0:
            theta[self.absorber] = min(max(new, sample.lower), sample.upper)
        return table, theta

    cdef inline double intercept(self) noexcept nogil:
        return self.anchor + self.stiffness * self.imbalance

    cdef inline void move_anchor(self, double shift) noexcept nogil:
        self.anchor += shift
        self.base += shift

    cdef inline double error(self, Sample* sample, double product) noexcept nogil:
        """From the product of its row with the pulls."""
        return sample.y - (product - sample.along * self.imbalance + self.base)

    cdef inline double rise(self, Sample* sample, double error) noexcept nogil:
        """The dual's slope as theta rises, if it can."""
        error -= self.epsilon if sample.theta >= 0 else -self.epsilon
        return error if sample.theta < sample.upper else -INFINITY

    cdef inline double fall(self, Sample* sample, double error) noexcept nogil:
        error -= self.epsilon if sample.theta > 0 else -self.epsilon
        return -error if sample.theta > sample.lower else -INFINITY

    cdef inline double own_gap(self, Sample* sample, double error) noexcept nogil:
        cdef double over = sample.upper * (error - self.epsilon)
        cdef double under = sample.lower * (error + self.epsilon)
        return sample.weight * (
            max(over, under, 0.0)
            - sample.theta * error
            + self.epsilon * fabs(sample.theta)
        )

    cdef void shuffle(self) noexcept nogil:
        cdef Py_ssize_t k, other
        for k in range(1, self.n_active):
            self.random = self.random * MULTIPLIER + INCREMENT
            other = ((self.random >> 32) * <uint64_t>(k + 1)) >> 32
            self.active[k], self.active[other] = self.active[other], self.active[k]

    cdef double epoch(self) noexcept nogil:
        """Returns the gap as the active samples saw it."""
        cdef Py_ssize_t k, n_kept = 0, count = self.n_active
        cdef Py_ssize_t* active = &self.active[0]
        cdef double gap = 0, largest = 0, error, slope
        cdef Sample* sample
        cdef Line row
        self.shuffle()
        self.n_moved = 0
        for k in range(count):
            prefetch_line(&self.rows.set, active[min(k + LINES_AHEAD, count - 1)])
            sample, row = self.samples + active[k], get_line(&self.rows.set, active[k])
            error = self.error(sample, line_dot(&self.rows.set, row, &self.pulls[0]))
            slope = max(self.rise(sample, error), self.fall(sample, error))
            gap += self.own_gap(sample, error)
            active[n_kept] = active[k]
            n_kept += slope >= -RESTING * self.largest_slope
            if slope > 0:
                largest = max(largest, slope)
                self.step(sample, row, error)
        self.n_active, self.n_epochs = n_kept, self.n_epochs + 1
        self.n_passes += <double>count / self.n
        self.note_slope(largest)
        self.move_anchor(self.stiffness * self.imbalance)
        return gap + self.stiffness * self.imbalance * self.imbalance

    cdef inline void note_slope(self, double slope) noexcept nogil:
        """The intercept's next moves count too, lest it pass the resting samples."""
        self.largest_slope = max(slope, self.stiffness * fabs(self.imbalance) / RESTING)

    cdef inline void step(self, Sample* sample, Line row, double error) noexcept nogil:
        cdef double length = RELAXATION * sample.inverse, change
        cdef double new = soft_threshold(
            sample.theta + length * error, length * self.epsilon
        )
        new = min(max(new, sample.lower), sample.upper)
        change, sample.theta = sample.weight * (new - sample.theta), new
        line_add(&self.rows.set, row, change / self.ridge, &self.pulls[0])
        self.imbalance += change
        self.base += change * (self.shared_response - sample.along)
        self.n_moved += 1

    cdef inline (double, double) piece(self, Sample* sample) noexcept nogil:
        """The range around theta over which the dual is smooth."""
        if not self.epsilon:
            return sample.lower, sample.upper
        return (
            0 if sample.theta >= 0 else sample.lower,
            0 if sample.theta <= 0 else sample.upper,
        )

    cdef void make_face(self):
        terms = np.zeros((6, self.n))
        metric = np.append(np.full(self.p, 1 / self.ridge), self.stiffness)
        self.face = _Face(self.rows, self.free, metric, terms, terms[0], None)
        self.face_terms, self.face.column_centres = terms, &self.centres[0]

    cdef Py_ssize_t pose_face(self) noexcept nogil:
        """Returns the number of samples on it."""
        cdef Py_ssize_t k, count = 0
        cdef double low, high, product
        cdef Sample* sample
        for k in range(self.n_active):
            sample = self.samples + self.active[k]
            low, high = self.piece(sample)
            if low < sample.theta < high and sample.response > 0:
                self.free[count] = self.active[k]
                product = line_dot(
                    &self.rows.set,
                    get_line(&self.rows.set, self.active[k]),
                    &self.pulls[0],
                )
                self.face.right[count] = self.rise(sample, self.error(sample, product))
                self.face_terms[2, count] = sample.weight * (low - sample.theta)
                self.face_terms[3, count] = sample.weight * (high - sample.theta)
                self.face_terms[4, count] = sample.weight * sample.inverse
                count += 1
        return count

    cdef int step_on_face(self, double enough) except -1 nogil:
        """The errors need fall to no less than this share."""
        if self.face is None:
            with gil:
                self.make_face()
        cdef Py_ssize_t k, count = self.pose_face()
        cdef double low, high, move, change = 0
        cdef Sample* sample
        self.face.begin(count)
        self.face.reduction = max(FACE_REDUCTION, enough * enough)
        for _ in range(FACE_STEPS):
            self.n_passes += <double>count / self.n
            if not self.face.take_step():
                break
        for k in range(count):
            sample, move = self.samples + self.free[k], self.face.solution[k]
            low, high = self.piece(sample)
            sample.theta = min(max(sample.theta + move / sample.weight, low), high)
            if not self.face_terms[2, k] < move < self.face_terms[3, k]:
                sample.theta = low if move < 0 else high  # exactly
            change += move
        add_multiple(1, &self.face.image[0], self.p, &self.pulls[0])
        add_multiple(change / self.ridge, &self.centres[0], self.p, &self.pulls[0])
        self.imbalance += change
        self.base = self.anchor + self.shared_response * self.imbalance
        self.base -= inner(&self.centres[0], &self.pulls[0], self.p)
        self.move_anchor(self.stiffness * self.imbalance)
        return 0

    cdef void multiply_out(self) noexcept nogil:
        """Put each row's product with the pulls in `slopes`."""
        lines_dot(&self.rows.set, 0, self.n, &self.pulls[0], &self.slopes[0])
        self.n_passes += 0.5

    cdef double find_absorber(self) noexcept nogil:
        """Turn the products into errors, and find the sample that can take up the
        imbalance most cheaply. Returns the best slope of any against the imbalance."""
        cdef Py_ssize_t i
        cdef double best = -INFINITY, roomy = -INFINITY, slope, room
        cdef bint is_over = self.imbalance > 0
        cdef Sample* sample
        self.absorber = -1
        for i in range(self.n):
            sample = self.samples + i
            self.slopes[i] = self.error(sample, self.slopes[i])
            if is_over:
                slope = self.fall(sample, self.slopes[i])
                room = sample.theta - sample.lower
            else:
                slope = self.rise(sample, self.slopes[i])
                room = sample.upper - sample.theta
            best = max(best, slope)
            if slope > roomy and sample.weight * room > fabs(self.imbalance):
                roomy, self.absorber = slope, i
        if not (self.stiffness and self.imbalance):
            self.absorber = -1
            return 0
        return best

    cdef void survey(self) noexcept nogil:
        """From the products: the gap, and which samples may rest."""
        cdef Py_ssize_t i
        cdef double gap = 0, linear = 0, square = 0, largest = 0, error, coef
        cdef Sample* sample
        # While no sample answers, the intercept would only creep to the nearest kink.
        cdef double shift = max(-self.find_absorber(), 0.0)
        shift = shift if self.imbalance > 0 else -shift
        self.move_anchor(shift)
        for i in range(self.n):
            sample, error = self.samples + i, self.slopes[i] - shift
            self.slopes[i] = max(self.rise(sample, error), self.fall(sample, error))
            largest = max(largest, self.slopes[i])
            gap += self.own_gap(sample, error)
            linear += sample.weight * (
                sample.theta * sample.y - self.epsilon * fabs(sample.theta)
            )
        for i in range(self.p):
            coef = self.pulls[i] - self.imbalance / self.ridge * self.centres[i]
            square += coef * coef
        self.objective = gap + linear - self.ridge * square / 2
        self.objective -= self.imbalance * self.intercept()
        self.gap = gap + self.cost_of_balancing()
        self.own_gaps = gap + self.stiffness * self.imbalance * self.imbalance
        self.note_slope(largest)
        self.n_active = 0
        for i in range(self.n):
            self.active[self.n_active] = i
            self.n_active += self.slopes[i] >= -RESTING * self.largest_slope

    cdef double cost_of_balancing(self) noexcept nogil:
        cdef double size = fabs(self.imbalance) if self.stiffness else 0
        if self.absorber < 0:
            return self.objective if size else 0
        cdef Sample* sample = self.samples + self.absorber
        cdef double slope = fabs(self.slopes[self.absorber]) + 2 * self.epsilon
        return size * (slope + size * sample.response / sample.weight / 2)
