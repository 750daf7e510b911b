"""The augmented Lagrangian method for Huber's loss and scale, on a sparse X.

Minimises  loss(X w + b) + ridge |w|^2 / 2.  Where the scale falls to 0, a proximal term
on theta keeps a curved piece in place of the kink. Truncated Newton steps minimise the
result, and their products read only the rows on that piece. Follows Yan and Li (2020),
"An efficient augmented Lagrangian method for support vector machine".
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._loops.piecewise_line import PiecewiseLine
from ..._problem import Point, Problem
from ...losses import PiecewiseQuadratic
from .._base import Candidate, Progress, Solver
from .._newton import row_newton

# The width falls by this factor after a round of at most so many Newton steps.
_TIGHTENING, _QUICK_ROUND = 2, 12
_NARROWEST = 1e-6  # of the first width; theta would be mostly rounding beyond
_MAX_STEPS = 30  # in a round
_SOLVED = 0.03  # of the proximal term: a step that gains less ends the round
# Conjugate gradients get twice the steps, within this range, after a Newton step of at
# least this length: the same rows then stay curved, and restarts only slow them.
_SOLVE_STEPS, _LONG = (100, 2000), 0.7


@dataclass(frozen=True)
class SparseLagrangian(Solver):
    """For a Hessian too large to factor, where SDCA crawls."""

    name = "augmented_lagrangian"

    def refusal(self, problem: Problem) -> str | None:
        loss, ridge = problem.loss, problem.penalty.as_ridge()
        if not (loss.has_free_scale and problem.n_outputs == 1):
            return "it needs one output, and Huber's loss with its scale"
        if ridge is None or ridge.size > 1 or not problem.penalty.strong_convexity:
            return "it needs one ridge for all the coefficients"
        if not (problem.has_matrix and problem.design.lean.has_short_rows):
            return "it needs a sparse X"
        return None

    def iterate(self, start: Point, progress: Progress) -> Iterator[Candidate]:
        state = _State(start, progress)
        n_steps = 0
        while np.isfinite(state.in_pulls):
            is_solved, n_steps = state.step(), n_steps + 1
            yield Candidate(self.name, state.point(), state.theta, state.gap())
            if is_solved or n_steps == _MAX_STEPS:
                state.move_anchor(_TIGHTENING if n_steps <= _QUICK_ROUND else 1)
                n_steps = 0


class _State:
    """`width` is the strength of the proximal term, which holds theta at `anchor`."""

    def __init__(self, start: Point, progress: Progress) -> None:
        problem = self.problem = start.problem
        assert isinstance(problem.loss, PiecewiseQuadratic)
        self.loss, X = problem.loss, problem.centred
        ridge = problem.penalty.strong_convexity
        self.newton, self.columns = row_newton(problem, ridge)
        table = X.table(start.coef, start.intercept)
        self.table = table[np.append(self.columns, -1)].T.copy()
        self.z = self.point().predictions
        self.anchor = progress.witness.theta if progress.witness else start.theta
        largest = float(np.max(self.loss.dual_bounds(problem.y)[1]))
        self.width = problem.mean(np.abs(problem.y - self.z)) / largest
        self.least_width = _NARROWEST * self.width
        self._pose()

    def _pose(self) -> None:
        """The loss with the proximal term, from the present predictions."""
        problem, width = self.problem, self.width
        errors = problem.y - self.z + width * self.anchor
        # Huber's scale is the multiplier of theta's norm, which adds to the width.
        own = self.loss.profiled(errors, 0 * errors, problem.weights)
        assert isinstance(own, PiecewiseQuadratic)
        lower, upper = own.dual_bounds(errors[:, 0])
        terms = problem.weights, own.epsilon, max(width, own.softness)
        self.line = PiecewiseLine(errors[:, 0], lower, upper, *terms)
        self.theta = self.line.theta
        self.in_pulls = self.newton.measure(self.table, self.theta)  # of the gap

    def step(self) -> bool:
        """Returns whether further ones would gain little before the anchor moves."""
        self.newton.factorise(self.line.curvature)
        step, image, first, linear, quadratic = self.newton.step(self.table)
        length = self.line.minimise(image, linear, quadratic) if first < 0 else 0.0
        shift = self.line.shift() if self.problem.fit_intercept else 0.0
        wanted = int(self.newton.max_steps * (2 if length > _LONG else 1 / 2))
        self.newton.max_steps = min(max(wanted, _SOLVE_STEPS[0]), _SOLVE_STEPS[1])
        self.table += length * step
        self.table[0, -1] += shift
        self.z = self.z + (length * image + shift)
        self._pose()
        term = self.width * self.problem.norm(self.theta - self.anchor) ** 2 / 2
        return self.in_pulls < term or -first * length < _SOLVED * term

    def move_anchor(self, tightening: float) -> None:
        self.anchor = self.theta
        self.width = max(self.width / tightening, self.least_width)
        self._pose()

    def gap(self) -> float:
        """If theta were balanced."""
        problem, theta = self.problem, self.theta
        minorant = problem.mean(self.loss.dual_value(problem.y, theta) - theta * self.z)
        return problem.mean_loss(self.z) - minorant + self.in_pulls

    def point(self) -> Point:
        coef = np.zeros(self.problem.shape)
        coef[self.columns, 0] = self.table[0, :-1]
        intercept = self.problem.centred.raw_intercept(coef, self.table[0, -1:])
        return Point(self.problem, coef, intercept)
