"""Predictor-corrector steps of the interior-point method, for a narrow table.

Minimises  sum_k weight_k max theta_k (target_k - input_k) + sum(l2 x^2) / 2  over x,
with each theta_k in a box. The inputs are the predictions A x, once for each piece of
the loss, and then the entries of x that have an L1 term. Follows Mehrotra (1992), "On
the implementation of a primal-dual interior point method".

Each side of a box has a slack and a multiplier, whose products fall to 0 together.
Moves are relative changes in them.
"""

from libc.math cimport INFINITY, fabs, isfinite, sqrt
from scipy.linalg.cython_lapack cimport dpotrf

from .cholesky cimport append_column, solve
from .tables cimport Table
from .vectors cimport inner

import numpy as np

# The rules of a step, which the steps in NumPy share.
LEAST_FALL = 0.01  # of the gap, that Mehrotra's cubic rule may count on
TRUST = 3.0  # times the affine step's length: the share of the corrector that is used
MARGINS = 1e-3, 0.02  # of the way to the boundary, that a step leaves
MARGIN_PER_FALL = 0.1  # within those: bolder, the more the affine step gained
ILL_CONDITIONED = 1e-5  # of the first gap, from which each solve is refined
MULTIPLIER_FALL = 0.3  # the share that a step takes off one that will end at 0
SHORTEST = 1e-12  # of a full step: rounding has ended the path

# Of the diagonal: as little as lets a factor exist, since late steps need every digit.
cdef double DAMPING = 1e-15
cdef int BLOCKED_SIDE = 32  # from which LAPACK factors more quickly than bordering does

ctypedef double* Vector


cdef class BoxPath:
    """The `table` is A. It starts on the central path for x and mu."""

    cdef Table table
    cdef const double[::1] l2, targets, weights, lower, upper
    cdef const Py_ssize_t[::1] places
    cdef Py_ssize_t n_rows, side, n_loss, n_terms
    cdef double[:, ::1] per_term, per_unknown, gram, factor
    # For each term. Below is the side of its lower bound, and above that of its upper.
    cdef Vector theta, errors, scalings, residuals, change, image, work
    cdef Vector slack_below, rate_below, multiplier_below, move_below
    cdef Vector slack_above, rate_above, multiplier_above, move_above
    # For each unknown.
    cdef Vector x, shift, correction, pulls
    cdef double total_weight, first_gap, primal, dual
    cdef double least_fall, trust, margin_per_fall, ill_conditioned, shortest
    cdef (double, double) margins
    cdef bint is_linear
    cdef readonly double gap, objective

    def __init__(self, Table table, l2, terms, places, start, double mu):
        """The rows of `terms` are the targets, weights, lower and upper bounds."""
        self.table, self.l2, self.places = table, l2, places
        self.targets, self.weights, self.lower, self.upper = terms
        self.side, self.n_rows = table.side, table.n_rows
        self.n_terms = terms.shape[1]
        self.n_loss = self.n_terms - len(places)
        self.least_fall, self.trust, self.margins = LEAST_FALL, TRUST, MARGINS
        self.margin_per_fall, self.shortest = MARGIN_PER_FALL, SHORTEST
        self.ill_conditioned = ILL_CONDITIONED
        self.is_linear = not l2.any()
        self.allocate()
        np.asarray(self.per_unknown)[0] = start
        with nogil:
            self.centre(mu)

    cdef allocate(self):
        cdef double[:, ::1] rows = np.empty((15, self.n_terms))
        self.per_term, self.theta = rows, &rows[14, 0]
        self.errors, self.scalings = &rows[0, 0], &rows[1, 0]
        self.residuals, self.change = &rows[2, 0], &rows[3, 0]
        self.image, self.work = &rows[4, 0], &rows[5, 0]
        self.slack_below, self.slack_above = &rows[6, 0], &rows[7, 0]
        self.rate_below, self.rate_above = &rows[8, 0], &rows[9, 0]
        self.multiplier_below, self.multiplier_above = &rows[10, 0], &rows[11, 0]
        self.move_below, self.move_above = &rows[12, 0], &rows[13, 0]
        self.per_unknown = rows = np.zeros((4, self.side))
        self.x, self.shift, self.correction = &rows[0, 0], &rows[1, 0], &rows[2, 0]
        self.pulls = &rows[3, 0]
        self.gram = np.empty((self.side, self.side))
        self.factor = np.empty((self.side, self.side))

    def advance(self, Py_ssize_t max_steps, double share, double least_gap):
        """Until the gap is this share of the objective, or the least gap.

        Returns how many steps it took, which is also fewer if rounding ends the path.
        """
        cdef Py_ssize_t n_steps = 0
        with nogil:
            while n_steps < max_steps and self.step():
                n_steps += 1
                if self.gap <= max(share * self.objective, least_gap):
                    break
        return n_steps

    def solution(self):
        """Copies of x, and of each row's theta."""
        theta = np.asarray(<double[:self.n_loss]>self.theta).reshape(-1, self.n_rows)
        return np.array(self.per_unknown[0]), theta.sum(axis=0)

    def arriving(self):
        """The `places` that are heading for 0, since both their multipliers are."""
        cdef Py_ssize_t k
        return [
            self.places[k - self.n_loss]
            for k in range(self.n_loss, self.n_terms)
            if max(self.move_below[k], self.move_above[k]) < -MULTIPLIER_FALL
        ]

    cdef void centre(self, double mu) noexcept nogil:
        cdef Py_ssize_t k
        cdef double width, ratio, near
        self.expand(self.x)
        self.total_weight = 0
        for k in range(self.n_terms):
            self.errors[k] = self.targets[k] - self.image[k]
            width = self.upper[k] - self.lower[k]
            ratio = self.errors[k] * width / mu
            near = 2 / (2 + fabs(ratio) + sqrt(4 + ratio * ratio))
            self.slack_below[k] = width * (1 - near if ratio > 0 else near)
            self.slack_above[k] = width * (near if ratio > 0 else 1 - near)
            self.theta[k] = (
                self.upper[k] - self.slack_above[k]
                if ratio > 0
                else self.lower[k] + self.slack_below[k]
            )
            self.multiplier_below[k] = mu / self.slack_below[k]
            self.multiplier_above[k] = mu / self.slack_above[k]
            self.total_weight += 2 * self.weights[k]
        self.gap = self.first_gap = mu * self.total_weight
        self.objective = INFINITY

    cdef bint step(self) noexcept nogil:
        cdef Py_ssize_t k
        cdef double fall, mu, trust, margin
        for k in range(self.n_terms):
            self.rate_below[k] = 1 / self.slack_below[k]
        for k in range(self.n_terms):
            self.rate_above[k] = 1 / self.slack_above[k]
        for k in range(self.n_terms):
            self.scalings[k] = 1 / (
                self.multiplier_below[k] * self.rate_below[k]
                + self.multiplier_above[k] * self.rate_above[k]
            )
        self.factorise()
        self.find_direction(self.errors)
        fall = min(self.try_affine_step() / self.gap, 1.0)
        mu = max(fall, self.least_fall) ** 3 * self.gap / self.total_weight
        # The second-order term is for a full step, and misleads when far from one.
        trust = min(1.0, self.trust * sqrt(self.primal * self.dual))
        self.set_goals(mu, trust)
        self.find_direction(self.residuals)
        if self.gap < self.ill_conditioned * self.first_gap:
            self.refine_direction()
        margin = min(max(self.margin_per_fall * fall, self.margins[0]), self.margins[1])
        self.find_moves(1 - margin)
        if not min(self.primal, self.dual) > self.shortest:
            return False
        self.move()
        return isfinite(self.gap + self.objective)

    cdef void expand(self, const double* x) noexcept nogil:
        """image = the terms' inputs at x."""
        cdef Py_ssize_t k
        self.table.expand(x, self.image)
        for k in range(self.n_rows, self.n_loss):
            self.image[k] = self.image[k - self.n_rows]
        for k in range(self.places.shape[0]):
            self.image[self.n_loss + k] = x[self.places[k]]

    cdef void fold_pieces(self) noexcept nogil:
        """Sum `work` over the pieces of each row."""
        cdef Py_ssize_t k
        for k in range(self.n_loss - 1, self.n_rows - 1, -1):
            self.work[k - self.n_rows] += self.work[k]

    cdef void solve_for_pulls(self, const double* x, double* out) noexcept nogil:
        """The shift that takes up the pulls of `work`, less the ridge's at x."""
        cdef Py_ssize_t j, k
        self.fold_pieces()
        self.table.pull(self.work, self.pulls)
        for j in range(self.side):
            out[j] = self.pulls[j] - self.l2[j] * x[j]
        for k in range(self.places.shape[0]):
            out[self.places[k]] += self.work[self.n_loss + k]
        solve(&self.factor[0, 0], self.side, self.side, out)
        self.expand(out)

    cdef void factorise(self) noexcept nogil:
        cdef Py_ssize_t j, k, side = self.side
        for k in range(self.n_terms):
            self.work[k] = self.weights[k] * self.scalings[k]
        self.fold_pieces()
        self.table.gram(self.work, self.gram)
        for k in range(self.places.shape[0]):
            self.gram[self.places[k], self.places[k]] += self.work[self.n_loss + k]
        for j in range(side):
            self.gram[j, j] += self.l2[j]
        if side >= BLOCKED_SIDE and self.factorise_in_blocks():
            return
        for j in range(side):
            append_column(
                &self.factor[0, 0], side, j, &self.gram[j, 0], self.gram[j, j], DAMPING
            )

    cdef bint factorise_in_blocks(self) noexcept nogil:
        """It fails where rounding leaves the matrix short of definite."""
        cdef int j, k, side = self.side, failed
        for j in range(side):
            for k in range(j, side):
                self.factor[j, k] = self.gram[k, j]
            self.factor[j, j] *= 1 + DAMPING
        dpotrf("L", &side, &self.factor[0, 0], &side, &failed)
        return not failed

    cdef void find_direction(self, const double* residuals) noexcept nogil:
        """Newton's `shift` in x, its `image`, and the `change` in theta."""
        cdef Py_ssize_t k
        for k in range(self.n_terms):
            self.work[k] = self.weights[k] * (
                self.theta[k] + self.scalings[k] * residuals[k]
            )
        self.solve_for_pulls(self.x, self.shift)
        for k in range(self.n_terms):
            self.change[k] = self.scalings[k] * (residuals[k] - self.image[k])

    cdef void refine_direction(self) noexcept nogil:
        """Solve again for the rounding errors, as the system is ill-conditioned now."""
        cdef Py_ssize_t j, k
        for k in range(self.n_terms):
            self.residuals[k] = self.image[k]
            self.work[k] = self.weights[k] * (self.theta[k] + self.change[k])
        for j in range(self.side):
            self.correction[j] = self.x[j] + self.shift[j]
        self.solve_for_pulls(self.correction, self.correction)
        for j in range(self.side):
            self.shift[j] += self.correction[j]
        for k in range(self.n_terms):
            self.change[k] -= self.scalings[k] * self.image[k]
            self.image[k] += self.residuals[k]

    cdef double try_affine_step(self) noexcept nogil:
        """The gap that it would reach at the boundary."""
        cdef Py_ssize_t k
        cdef double below, above, least = 0, most = 0, primal, dual
        for k in range(self.n_terms):
            below = self.change[k] * self.rate_below[k]
            above = -self.change[k] * self.rate_above[k]
            least, most = min(least, min(below, above)), max(most, max(below, above))
        self.set_lengths(1 + most, -least, 1)
        primal, dual = self.primal, self.dual
        for k in range(self.n_terms):
            below = self.change[k] * self.rate_below[k]
            above = -self.change[k] * self.rate_above[k]
            self.work[k] = (
                self.slack_below[k] * self.multiplier_below[k]
                * (1 + dual * below) * (1 - primal * (1 + below))
                + self.slack_above[k] * self.multiplier_above[k]
                * (1 + dual * above) * (1 - primal * (1 + above))
            )
        return self.weighted_work()

    cdef void set_goals(self, double mu, double trust) noexcept nogil:
        """Leave each product's goal, over its slack, in the moves."""
        cdef Py_ssize_t k
        cdef double below, above
        for k in range(self.n_terms):
            below = self.change[k] * self.rate_below[k]
            self.move_below[k] = mu * self.rate_below[k] + (
                trust * self.multiplier_below[k] * below * (1 + below)
            )
        for k in range(self.n_terms):
            above = -self.change[k] * self.rate_above[k]
            self.move_above[k] = mu * self.rate_above[k] + (
                trust * self.multiplier_above[k] * above * (1 + above)
            )
        for k in range(self.n_terms):
            self.residuals[k] = self.errors[k] + self.move_below[k] - self.move_above[k]

    cdef void find_moves(self, double share) noexcept nogil:
        """Of the multipliers; and the lengths that go this share to the boundary."""
        cdef Py_ssize_t k
        cdef double below, above, primal = 0, dual = 0
        for k in range(self.n_terms):
            self.move_below[k] = self.move_below[k] / self.multiplier_below[k] - (
                1 + self.change[k] * self.rate_below[k]
            )
        for k in range(self.n_terms):
            self.move_above[k] = self.move_above[k] / self.multiplier_above[k] - (
                1 - self.change[k] * self.rate_above[k]
            )
        for k in range(self.n_terms):
            below = self.change[k] * self.rate_below[k]
            above = -self.change[k] * self.rate_above[k]
            dual = min(dual, min(below, above))
            primal = min(primal, min(self.move_below[k], self.move_above[k]))
        self.set_lengths(-primal, -dual, share)

    cdef void set_lengths(
        self, double primal, double dual, double share
    ) noexcept nogil:
        """From the largest relative falls of a multiplier and of a slack."""
        if not self.is_linear:
            primal = dual = max(primal, dual)
        self.primal, self.dual = share / max(primal, share), share / max(dual, share)

    cdef void move(self) noexcept nogil:
        cdef Py_ssize_t j, k
        cdef double primal = self.primal, dual = self.dual
        for k in range(self.n_terms):
            self.theta[k] += dual * self.change[k]
            self.slack_below[k] += dual * self.change[k]
            self.slack_above[k] -= dual * self.change[k]
        for k in range(self.n_terms):
            self.multiplier_below[k] *= 1 + primal * self.move_below[k]
            self.multiplier_above[k] *= 1 + primal * self.move_above[k]
        for k in range(self.n_terms):
            self.errors[k] -= primal * self.image[k]
        for k in range(self.n_terms):
            self.work[k] = (
                self.slack_below[k] * self.multiplier_below[k]
                + self.slack_above[k] * self.multiplier_above[k]
            )
        self.gap = self.weighted_work()
        for k in range(self.n_terms):
            self.work[k] = max(
                self.errors[k] * self.lower[k], self.errors[k] * self.upper[k]
            )
        self.objective = self.weighted_work()
        for j in range(self.side):
            self.x[j] += primal * self.shift[j]
            self.objective += self.l2[j] * self.x[j] * self.x[j] / 2

    cdef double weighted_work(self) noexcept nogil:
        return inner(&self.weights[0], self.work, self.n_terms)
