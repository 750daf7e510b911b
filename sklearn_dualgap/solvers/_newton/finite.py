"""The finite Newton method, for small problems that differ only in their targets.

Minimises  loss(X w + b) + ridge |w|^2 / 2  for a smooth loss of linear and quadratic
pieces, such as the squared hinge. Each step solves the least squares of the samples on
the curved piece, and an exact line search follows. See Keerthi and DeCoste (2005), "A
modified finite Newton method for fast solution of large scale linear SVMs".
"""

import numpy as np

from ..._loops.piecewise_line import PiecewiseLine
from ..._loops.row_newton import RowNewton
from ..._loops.small_newton import SmallNewton
from ..._problem import Problem
from ..._utils.typing import Array
from ...losses import PiecewiseQuadratic
from .._base import NO_GAIN, Fitted, Progress
from .small import small_newton

_SPARE = 0.3  # of tol, that the steps aim at: rounding to float32 may take the rest
_MAX_STEPS = 50  # twice what a nearly separable table needs
_MAX_PASSES = 200  # of conjugate gradients, by when a preconditioner would have paid
# From so many entries on, sampled Hessians and SDCA win: on long rows, and on short.
_MAX_ENTRIES = 6e5, 1.5e6
# Hessians are formed up to so many columns, and so many for each entry of a row.
_NARROW, _COLUMNS_PER_ENTRY = 80, 10


def row_newton(problem: Problem, ridge: float) -> tuple[RowNewton, Array]:
    """Also returns the columns of X that its tables hold."""
    X = problem.centred
    rows, centres, columns = X.lean_rows
    squares = np.append(X.mean_squares[columns], X.has_intercept)
    return RowNewton(rows, centres, squares, problem.weights, ridge), columns


class FiniteNewton:
    """For any targets in place of the problem's."""

    name = "newton"

    @staticmethod
    def suits(problem: Problem) -> bool:
        loss, design = problem.loss, problem.design
        if not loss.has_curvature or loss.is_robust:
            return False
        lean = design.lean
        # On a wide dense X, the line search stops each step at the first few samples.
        is_wide = design.n_samples < design.n_features and not lean.has_short_rows
        return lean.n_entries <= _MAX_ENTRIES[lean.has_short_rows] and not is_wide

    def __init__(self, problem: Problem, ridge: float) -> None:
        self.problem = problem
        self.newton: SmallNewton | RowNewton
        n, p = problem.design.n_samples, problem.design.n_features
        if p <= min(_NARROW, _COLUMNS_PER_ENTRY * problem.design.lean.n_entries / n):
            self.newton = small_newton(problem, np.full(p, ridge))
            self.columns = np.arange(p)
        else:
            self.newton, self.columns = row_newton(problem, ridge)

    def fit(self, y: Array, progress: Progress) -> Fitted:
        """Until the gradient promises tol, or the steps stop paying."""
        problem, newton, loss = self.problem, self.newton, self.problem.loss
        assert isinstance(loss, PiecewiseQuadratic)
        lower, upper = loss.dual_bounds(y[:, 0])
        terms = problem.weights, loss.epsilon, loss.softness
        line = PiecewiseLine(y[:, 0], lower, upper, *terms)
        table, penalty = np.zeros((1, len(self.columns) + 1)), 0.0
        newton.measure(table, line.theta)
        n_steps, is_finished, first_passes = 0, False, self._n_passes
        while not (
            is_finished
            or n_steps == _MAX_STEPS
            or self._n_passes - first_passes > _MAX_PASSES
            or progress.out_of_time()
        ):
            newton.factorise(line.curvature)
            step, image, first, linear, quadratic = newton.step(table)
            if not -first > NO_GAIN**2 * (line.mean_loss + penalty):
                break
            length = line.minimise(image, linear, quadratic)
            table += length * step
            penalty += length * (linear + length * quadratic / 2)
            if problem.fit_intercept:
                table[0, -1] += line.shift()
            n_steps += 1
            goal = _SPARE * progress.tol * (line.mean_loss + penalty)
            is_finished = newton.measure(table, line.theta) <= goal
        theta = line.theta
        return Fitted.of(problem, self.columns, table[0], theta, n_steps, is_finished)

    @property
    def _n_passes(self) -> float:
        return self.newton.n_passes if isinstance(self.newton, RowNewton) else 0.0
