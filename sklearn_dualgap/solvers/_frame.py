"""The coordinates in which the first-order and primal-dual solvers work.

The coefficients and the intercepts form one array, the intercepts in its last row.
They are those of the centred columns, in units that make them respond like the widest
column, so one step size suits both whatever the offsets and units of X.
"""

import numpy as np

from .._lazy import lazy
from .._linalg import inner, weighted_sums
from .._problem import Point
from .._typing import Array
from ..losses import CrammerSinger, Loss
from ..losses._piecewise import PiecewiseQuadratic


def is_kinked(loss: Loss) -> bool:
    """Whether it is known to have no derivative somewhere."""
    return isinstance(loss, PiecewiseQuadratic | CrammerSinger) and not is_smooth(loss)


def is_smooth(loss: Loss) -> bool:
    """Whether it is known to have one everywhere."""
    return loss._has_curvature or loss.smoothness < np.inf


def largest_curvature(point: Point) -> float:
    """A smooth loss's bound on it or, if there is none, what it is at this point."""
    bound = point.problem.loss.smoothness
    return bound if bound < np.inf else float(point.curvature.values.max())


def typical_response(point: Point) -> float:
    """Roughly how far theta moves per unit of prediction."""
    problem = point.problem
    if problem.loss._has_curvature:
        return problem.mean(point.curvature.diagonal()) / problem.n_outputs
    # A kinked loss: theta's whole range, over the size of the errors.
    errors = problem.mean(np.abs(problem.y - point.predictions))
    return problem.mean(np.abs(point.theta)) / (errors or 1.0) or 1.0


class Frame:
    """The linear map from such a state to the predictions."""

    def __init__(self, start: Point) -> None:
        problem = self.problem = start.problem
        self.centres = problem.design.centres(problem.fit_intercept)
        self.widest = float(problem.design.spreads(problem.fit_intercept).max()) or 1.0
        self.unit = np.sqrt(self.widest) if problem.fit_intercept else 0.0
        level = start.intercept + weighted_sums(self.centres, start.coef)
        self.start = np.vstack([start.coef, level / (self.unit or 1.0)])

    def intercept(self, state: Array) -> Array:
        return self.unit * state[-1] - weighted_sums(self.centres, state[:-1])

    def point(self, state: Array) -> Point:
        return Point(self.problem, state[:-1], self.intercept(state))

    def image(self, change: Array) -> Array:
        """The change in the predictions."""
        return self.problem.design.matvec(change[:-1]) + self.intercept(change)

    def pulls(self, theta: Array) -> Array:
        """The adjoint of `image`: minus the gradient, if theta is the residual."""
        problem = self.problem
        pulls = np.zeros(self.start.shape)
        pulls[:-1] = problem.pulls(theta)
        if problem.fit_intercept:
            imbalance = weighted_sums(problem.weights, theta)
            pulls[:-1] -= self.centres[:, None] * imbalance
            pulls[-1] = self.unit * imbalance
        return pulls

    def prox(self, state: Array, step: float) -> Array:
        """The penalty's. A state that has overflowed is left for the caller to find."""
        if not np.isfinite(state).all():
            return state
        return np.concatenate([self.problem.penalty.prox(state[:-1], step), state[-1:]])

    @lazy
    def squared_norm(self) -> float:
        """Of the map, by the power method and with a margin for its error."""
        vector = np.zeros((len(self.start), 1))
        vector[:-1, 0] = np.random.default_rng(0).normal(size=len(vector) - 1)
        vector = np.tile(vector, self.problem.n_outputs)
        size = 0.0
        for round_ in range(100):
            vector /= np.sqrt(inner(vector, vector)) or 1.0
            vector = self.pulls(self.image(vector)) / self.widest
            size, previous = np.sqrt(inner(vector, vector)), size
            if round_ >= 10 and size <= 1.001 * previous:
                break
        return 1.05 * self.widest * max(size, 1.0)
