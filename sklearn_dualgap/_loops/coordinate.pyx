"""Block coordinate descent on a penalised quadratic, which need not know the loss.

Each step minimises the penalty plus a bound on the quadratic in one block, which is
exact for a single entry. Follows Friedman, Hastie and Tibshirani (2010),
"Regularization paths for generalized linear models via coordinate descent":
`ColumnQuadratic` makes their naive updates, `GramQuadratic` their covariance updates.

The unknowns are a list of entries, cut into consecutive blocks. A quadratic keeps
one state vector that starts with the entries' values and is affine in them, so that
states can be extrapolated.
"""

from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memset

from .indices cimport as_indices
from .lines cimport (
    Line,
    Lines,
    LineSet,
    get_line,
    line_add,
    line_add_weighted,
    line_dot,
    line_weighted_dot,
    line_weighted_square,
)
from .prox cimport L1, L2, LOWER, N_TERMS, UPPER, minimise_block

import numpy as np

cdef double CANCELLATION = 1e-13  # of a sum of squares: what centring cannot resolve
cdef double FLAT = 1e-300  # stands for no curvature, where the prox divides by it
cdef double LEAST_RADIUS = 1e-100  # of a probe, whose square must not underflow
cdef double GOLDEN_RATIO = 0.618034  # its multiples modulo 1 follow no pattern
cdef int POWER_ITERATIONS = 6  # few, since half the eigenvalue is enough
cdef int DENSE_ENOUGH = 4  # below one non-zero in so many, a column is nearly centred


cdef class Quadratic:
    cdef double negative_derivative(self, Py_ssize_t entry) noexcept nogil:
        return 0

    cdef void move(self, Py_ssize_t entry, double step) noexcept nogil:
        """Update all of the state but the values."""

    cdef double curvature(self, Py_ssize_t entry) noexcept nogil:
        return 0


cdef class GramQuadratic(Quadratic):
    """An explicit Hessian. State: values, negative gradient."""

    cdef Lines hessian
    cdef Py_ssize_t size

    def __init__(self, hessian, state):
        self.hessian = Lines(hessian)
        self.size = len(hessian)
        self.state = state

    cdef double negative_derivative(self, Py_ssize_t entry) noexcept nogil:
        return self.state[self.size + entry]

    cdef void move(self, Py_ssize_t entry, double step) noexcept nogil:
        line_add(
            &self.hessian.set, get_line(&self.hessian.set, entry),
            -step, &self.state[self.size],
        )

    cdef double curvature(self, Py_ssize_t entry) noexcept nogil:
        return (<const double*>get_line(&self.hessian.set, entry).values)[entry]


cdef class ResidualQuadratic(Quadratic):
    """State: values, weighted residuals (n_outputs x n_samples), and sums of those."""

    cdef void hold(self, weights, state, Py_ssize_t n_values):
        self.weights, self.state, self.n = weights, state, weights.shape[1]
        self.n_values, self.n_residuals = n_values, weights.size
        self.residuals = &self.state[n_values]
        self.sums = self.residuals + self.n_residuals

    cdef void complete(self, double* jump) noexcept nogil:
        """Fill in the rest of a jump in the state, from that in the values."""
        cdef Py_ssize_t e, n_rest = self.state.shape[0] - self.n_values
        self.residuals = jump + self.n_values
        self.sums = self.residuals + self.n_residuals
        memset(self.residuals, 0, n_rest * sizeof(double))
        for e in range(self.n_values):
            if jump[e] != 0:
                self.move(e, jump[e])
        self.residuals = &self.state[self.n_values]
        self.sums = self.residuals + self.n_residuals

    cdef double change(self, const double* jump) noexcept nogil:
        """In the quadratic, if the state jumped so."""
        cdef Py_ssize_t i, k
        cdef const double* weights
        cdef const double* residuals = self.residuals
        cdef double result = 0
        jump += self.n_values
        for k in range(self.weights.shape[0]):
            weights = &self.weights[k, 0]
            for i in range(self.n):
                result += jump[i] * (residuals[i] + jump[i] / 2) / weights[i]
            jump, residuals = jump + self.n, residuals + self.n
        return result + self.change_in_sums(jump)

    cdef double change_in_sums(self, const double* jump) noexcept nogil:
        return 0


cdef class ColumnQuadratic(ResidualQuadratic):
    """A weighted least-squares problem in the predictions, one output at a time.

    Each output's residuals have a sum, which lets a step along a centred column cost
    its non-zeros only. `centring` is the share of the columns' means that is removed.
    """

    cdef Lines columns
    cdef const Py_ssize_t[::1] features, outputs
    cdef const double[::1] weight_sums, squares
    cdef readonly double[::1] means
    cdef double centring
    cdef bint has_equal_weights, has_intercept

    def __init__(
        self,
        Lines columns,
        features,
        outputs,
        weights,
        moments,
        double centring,
        bint has_intercept,
        state,
    ):
        """`moments` are the weighted sums of the columns, and of their squares."""
        self.columns, self.centring, totals = columns, centring, weights.sum(axis=1)
        self.features, self.outputs = as_indices(features), as_indices(outputs)
        self.weight_sums, self.has_intercept = totals, has_intercept
        self.has_equal_weights = weights.min() == weights.max()
        self.means, self.squares = moments[0] / totals[outputs], moments[1]
        self.hold(weights, state, len(features))

    cdef inline Line column(self, Py_ssize_t entry) noexcept nogil:
        return get_line(&self.columns.set, self.features[entry])

    cdef double negative_derivative(self, Py_ssize_t entry) noexcept nogil:
        cdef Py_ssize_t k = self.outputs[entry]
        return (
            line_dot(
                &self.columns.set, self.column(entry), self.residuals + k * self.n
            )
            - self.means[entry] * self.sums[k]
        )

    cdef void move(self, Py_ssize_t entry, double step) noexcept nogil:
        cdef Py_ssize_t k = self.outputs[entry]
        cdef const LineSet* lines = &self.columns.set
        cdef const double* weights = &self.weights[k, 0]
        cdef double* residuals = self.residuals + k * self.n
        if self.has_equal_weights:
            line_add(lines, self.column(entry), -step * weights[0], residuals)
        else:
            line_add_weighted(lines, self.column(entry), -step, weights, residuals)
        self.sums[k] -= self.centring * step * self.means[entry] * self.weight_sums[k]

    cdef double curvature(self, Py_ssize_t entry) noexcept nogil:
        cdef Py_ssize_t k = self.outputs[entry]
        cdef double square = self.squares[entry]
        cdef double offset = self.means[entry] ** 2 * self.weight_sums[k]
        return max(square - self.centring * offset, CANCELLATION * square)

    cdef double change_in_sums(self, const double* jump) noexcept nogil:
        cdef Py_ssize_t k
        cdef double result = 0
        for k in range(self.weight_sums.shape[0] if self.has_intercept else 0):
            result -= jump[k] * (self.sums[k] + jump[k] / 2) / self.weight_sums[k]
        return result


cdef class CoupledQuadratic(ResidualQuadratic):
    """The same where a sample's Hessian is diag(weights) - outer(links, links).

    There is one running sum for each sample. Feature -1 is the intercept.
    A centred step touches every sample, so only columns far from centred get one.
    """

    cdef Lines columns, ones
    cdef const Py_ssize_t[::1] features, outputs
    cdef const double[:, ::1] links
    cdef readonly double[::1] means
    cdef double[::1] curvatures

    def __init__(
        self,
        Lines columns,
        features,
        outputs,
        weights,
        links,
        const double[:, ::1] diagonals,
        bint centred,
        state,
    ):
        cdef const double[::1] totals = np.sum(diagonals, axis=1)
        cdef const LineSet* lines = &columns.set
        cdef Py_ssize_t e, k
        cdef double mean, square
        cdef Line line
        self.columns = columns
        self.features, self.outputs = as_indices(features), as_indices(outputs)
        self.hold(weights, state, len(features))
        self.links, self.ones = links, Lines(np.ones((1, self.n)))
        self.means, self.curvatures = np.zeros((2, len(features)))
        with nogil:
            for e in range(self.features.shape[0]):
                k = self.outputs[e]
                if self.features[e] < 0:
                    self.means[e], self.curvatures[e] = -1, totals[k]
                    continue
                line = get_line(&columns.set, self.features[e])
                square = line_weighted_square(lines, line, &diagonals[k, 0])
                mean = line_dot(lines, line, &diagonals[k, 0]) / totals[k]
                if centred and DENSE_ENOUGH * line.count > self.n:
                    self.means[e] = mean
                    square = max(
                        square - mean * mean * totals[k], CANCELLATION * square
                    )
                self.curvatures[e] = square

    cdef double residual_dot(
        self, const LineSet* lines, Py_ssize_t i, Py_ssize_t k
    ) noexcept nogil:
        cdef Line line = get_line(lines, i)
        return (
            line_dot(lines, line, self.residuals + k * self.n)
            + line_weighted_dot(lines, line, &self.links[k, 0], self.sums)
        )

    cdef void move_along(
        self, const LineSet* lines, Py_ssize_t i, Py_ssize_t k, double step
    ) noexcept nogil:
        cdef Line line = get_line(lines, i)
        line_add_weighted(
            lines, line, -step, &self.weights[k, 0], self.residuals + k * self.n
        )
        line_add_weighted(lines, line, step, &self.links[k, 0], self.sums)

    cdef double negative_derivative(self, Py_ssize_t entry) noexcept nogil:
        cdef Py_ssize_t j = self.features[entry], k = self.outputs[entry]
        cdef double total = 0
        if j >= 0:
            total = self.residual_dot(&self.columns.set, j, k)
        if self.means[entry] != 0:
            total -= self.means[entry] * self.residual_dot(&self.ones.set, 0, k)
        return total

    cdef void move(self, Py_ssize_t entry, double step) noexcept nogil:
        cdef Py_ssize_t j = self.features[entry], k = self.outputs[entry]
        if j >= 0:
            self.move_along(&self.columns.set, j, k, step)
        if self.means[entry] != 0:
            self.move_along(&self.ones.set, 0, k, -step * self.means[entry])

    cdef double curvature(self, Py_ssize_t entry) noexcept nogil:
        return self.curvatures[entry]

    cdef double change_in_sums(self, const double* jump) noexcept nogil:
        cdef Py_ssize_t i
        cdef double result = 0
        for i in range(self.n):
            result -= jump[i] * (self.sums[i] + jump[i] / 2)
        return result


cdef class Sweeper:
    """Proximal steps over the blocks of a quadratic."""

    def __init__(self, Quadratic quadratic, starts, terms, strengths, bint correlated):
        """`correlated` says that the entries of a block come from several columns."""
        cdef Py_ssize_t block, e
        cdef double largest
        self.quadratic, self.starts = quadratic, as_indices(starts)
        self.terms, self.strengths = terms, strengths
        self.curvatures, self.moves = np.zeros((2, len(strengths)))
        self.pulls, self.updated = np.empty((2, len(terms)))
        with nogil:
            for block in range(self.curvatures.shape[0]):
                largest = 0
                for e in range(self.starts[block], self.starts[block + 1]):
                    largest = max(largest, quadratic.curvature(e))
                if correlated and largest > 0:
                    largest = self.top_eigenvalue(block, largest)
                self.curvatures[block] = largest

    cdef double top_eigenvalue(self, Py_ssize_t block, double guess) noexcept nogil:
        """Power iteration. Anything above half the true value gives descent."""
        cdef Py_ssize_t e, first = self.starts[block], last = self.starts[block + 1]
        cdef double norm, value = guess, radius = LEAST_RADIUS
        for e in range(first, last):
            # An irregular start is orthogonal to no likely eigenvector.
            self.updated[e] = 1 + (e * GOLDEN_RATIO) % 1
            # Probes of the size of real steps leave only rounding errors behind.
            radius = max(
                radius,
                abs(self.quadratic.negative_derivative(e)) / guess,
                abs(self.quadratic.state[e]),
            )
        for _ in range(POWER_ITERATIONS):
            norm = 0
            for e in range(first, last):
                norm += self.updated[e] ** 2
            if norm == 0:
                break
            for e in range(first, last):
                self.updated[e] *= radius / sqrt(norm)
                self.pulls[e] = self.quadratic.negative_derivative(e)
            for e in range(first, last):
                self.quadratic.move(e, self.updated[e])
            for e in range(first, last):
                self.pulls[e] -= self.quadratic.negative_derivative(e)
            norm = 0
            for e in range(first, last):
                self.quadratic.move(e, -self.updated[e])
                self.updated[e] = self.pulls[e] / (radius * guess)
                norm += self.updated[e] ** 2
            value = max(value, guess * sqrt(norm))
        return value

    cdef double penalty_change(self, const double* jump) noexcept nogil:
        """Summed term by term, so that it stays accurate when it is tiny."""
        cdef Py_ssize_t block, e
        cdef double old, new, rise, rises, old_square, new_square, result = 0
        cdef const double* terms
        for block in range(self.strengths.shape[0]):
            rises = old_square = new_square = 0
            for e in range(self.starts[block], self.starts[block + 1]):
                old, terms = self.quadratic.state[e], &self.terms[e, 0]
                new = old + jump[e]
                if not terms[<int>LOWER] <= new <= terms[<int>UPPER]:
                    return INFINITY
                rise = (new - old) * (new + old)
                result += terms[<int>L1] * (fabs(new) - fabs(old))
                result += terms[<int>L2] * rise / 2
                rises += rise
                old_square, new_square = old_square + old * old, new_square + new * new
            if self.strengths[block] and rises:
                result += self.strengths[block] * (
                    rises / (sqrt(old_square) + sqrt(new_square))
                )
        return result

    def sweep(self, given_order):
        """Returns sum(curvature * step^2), which `moves` has block by block."""
        cdef const Py_ssize_t[::1] order = as_indices(given_order)
        cdef Py_ssize_t visit, block, e, first, last
        cdef double curvature, step, moved = 0
        cdef double* values = &self.quadratic.state[0]
        with nogil:
            for visit in range(order.shape[0]):
                block = order[visit]
                first, last = self.starts[block], self.starts[block + 1]
                curvature, self.moves[block] = self.curvatures[block], 0
                if curvature <= 0:
                    curvature = FLAT  # only the penalty depends on these entries
                for e in range(first, last):
                    self.pulls[e] = (
                        curvature * values[e] + self.quadratic.negative_derivative(e)
                    )
                minimise_block(
                    &self.pulls[first],
                    curvature,
                    &self.terms[first, 0],
                    N_TERMS,
                    self.strengths[block],
                    last - first,
                    &self.updated[first],
                )
                for e in range(first, last):
                    step = self.updated[e] - values[e]
                    if step != 0:
                        values[e] = self.updated[e]
                        self.quadratic.move(e, step)
                        self.moves[block] += curvature * step * step
                moved += self.moves[block]
        return moved
