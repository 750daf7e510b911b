"""The linear algebra of a truncated Newton step, on the rows that have curvature.

It has the calls of `SmallNewton`, for one output and one ridge. The Hessian is never
formed: conjugate gradients multiply by it, with Jacobi's preconditioner.
"""

from .lines cimport Line, Lines, get_line, line_add, line_dot, lines_dot
from .vectors cimport inner

import numpy as np

cdef double ROW_WORK = 10, FEATURE_WORK = 2  # in a product, as so many entries
cdef double FORCING = 0.01  # of the squared residual: its reduction in one solve
cdef int MAX_STEPS = 100  # in one solve, after which a fresh set of rows gains more


cdef class RowNewton:
    """A table is one row: the coefficients, then the centred intercept.

    `squares` has the mean square of each centred column, then 1 or 0 for an intercept
    or none. `n_passes` is its work so far, in products with all the rows. A solve
    takes at most `max_steps` of them.
    """

    cdef readonly double n_passes
    cdef public int max_steps
    cdef Lines rows
    cdef const double[::1] centres, squares, weights
    cdef double[:, ::1] vectors
    cdef double[::1] gradient, inverse, factors
    cdef Py_ssize_t[::1] curved
    cdef Py_ssize_t n, p, n_curved
    cdef double ridge, pass_work

    def __init__(self, Lines rows, centres, squares, weights, double ridge):
        self.rows, self.centres, self.squares = rows, centres, squares
        self.weights, self.ridge = weights, ridge
        self.max_steps = MAX_STEPS
        self.n, self.p = len(weights), len(centres)
        self.n_passes, self.pass_work = 0, FEATURE_WORK * self.p
        cdef Py_ssize_t i
        for i in range(self.n):
            self.pass_work += get_line(&rows.set, i).count + ROW_WORK
        self.gradient, self.inverse = np.empty((2, self.p + 1))
        self.vectors = np.empty((4, self.p + 1))
        self.factors, self.curved = np.empty(self.n), np.empty(self.n, np.intp)

    cdef void begin(self, const double* table, double* out) noexcept nogil:
        """The penalty's gradient."""
        cdef Py_ssize_t j
        cdef double ridge = self.ridge
        for j in range(self.p):
            out[j] = ridge * table[j]

    cdef void centre(self, double total, double* out) noexcept nogil:
        """After rows were added, in amounts of this total."""
        cdef Py_ssize_t j
        cdef const double* centres = &self.centres[0]
        for j in range(self.p):
            out[j] -= total * centres[j]
        out[self.p] = total * self.squares[self.p]

    def measure(self, const double[:, ::1] table, const double[:, :] theta):
        """Take the gradient here. Returns the gap if the intercept were optimal."""
        cdef double* gradient = &self.gradient[0]
        cdef double amount, total = 0
        cdef Py_ssize_t i
        with nogil:
            self.begin(&table[0, 0], gradient)
            for i in range(self.n):
                amount = -self.weights[i] * theta[i, 0]
                if amount != 0:
                    line_add(
                        &self.rows.set, get_line(&self.rows.set, i), amount, gradient
                    )
                    total += amount
            self.centre(total, gradient)
        return inner(gradient, gradient, self.p) / self.ridge / 2

    def factorise(self, const double[:, :] curvature):
        """List the rows that have curvature, and make the preconditioner."""
        cdef Py_ssize_t i, j, count = 0
        cdef double level = 0
        with nogil:
            for i in range(self.n):
                self.curved[count] = i
                self.factors[count] = self.weights[i] * curvature[i, 0]
                level += self.factors[count]
                count += curvature[i, 0] > 0
            self.n_curved = count
            self.inverse[self.p] = self.squares[self.p] / level if level > 0 else 0
            # The loss has curvature in only one direction for each row.
            level *= min(<double>count / self.p, 1)
            for j in range(self.p):
                self.inverse[j] = (self.squares[j] > 0) / (
                    self.ridge + level * self.squares[j]
                )

    cdef inline double intercept(self, const double* table) noexcept nogil:
        return table[self.p] - inner(&self.centres[0], table, self.p)

    cdef void multiply(self, const double* table, double* out) noexcept nogil:
        cdef double amount, total = 0, shift = self.intercept(table)
        cdef Py_ssize_t i, n_entries = 0
        cdef Line row
        self.begin(table, out)
        for i in range(self.n_curved):
            row = get_line(&self.rows.set, self.curved[i])
            amount = self.factors[i] * (line_dot(&self.rows.set, row, table) + shift)
            line_add(&self.rows.set, row, amount, out)
            total += amount
            n_entries += row.count
        self.centre(total, out)
        self.n_passes += (
            n_entries + ROW_WORK * self.n_curved + FEATURE_WORK * self.p
        ) / self.pass_work

    cdef void solve(self, double* step) noexcept nogil:
        cdef Py_ssize_t j, side = self.p + 1
        cdef const double* inverse = &self.inverse[0]
        cdef double* residual = &self.vectors[0, 0]
        cdef double* scaled = residual + side
        cdef double* direction = scaled + side
        cdef double* product = direction + side
        cdef double size, previous, enough, length
        for j in range(side):
            step[j], residual[j] = 0, -self.gradient[j]
            direction[j] = inverse[j] * residual[j]
        size = inner(residual, direction, side)
        enough = FORCING * size
        for _ in range(self.max_steps):
            self.multiply(direction, product)
            length = size / inner(direction, product, side)
            if not length > 0:
                return
            for j in range(side):
                step[j] += length * direction[j]
                residual[j] -= length * product[j]
            for j in range(side):
                scaled[j] = inverse[j] * residual[j]
            previous, size = size, inner(residual, scaled, side)
            if not size > enough:
                return
            length = size / previous
            for j in range(side):
                direction[j] = scaled[j] + length * direction[j]

    def step(self, const double[:, ::1] table):
        """The step from where `measure` was, and the change in the predictions.

        Also returns the derivative along it of the whole objective, and the first two
        of the penalty.
        """
        steps, images = np.empty((1, self.p + 1)), np.empty((self.n, 1))
        cdef double[:, ::1] step_view = steps, image = images
        cdef double* step = &step_view[0, 0]
        cdef double shift
        cdef Py_ssize_t i
        with nogil:
            self.solve(step)
            shift = self.intercept(step)
            lines_dot(&self.rows.set, 0, self.n, step, &image[0, 0])
            for i in range(self.n):
                image[i, 0] += shift
            self.n_passes += 1
        return (
            steps,
            images,
            inner(step, &self.gradient[0], self.p + 1),
            self.ridge * inner(step, &table[0, 0], self.p),
            self.ridge * inner(step, step, self.p),
        )
