"""Several points of a path as arrays, so that NumPy is called once for all of them."""

from collections.abc import Callable

import numpy as np

from .._numerics import reciprocal
from .._utils.typing import Array
from .problem import INTERCEPT_STEPS, Point, Problem

_BALANCED = 1e-14  # of the size of theta: an imbalance that no bound would show


class PathPoints:
    """Of problems with one output and a loss with curvature, which differ in their
    penalty's strength alone. Each array has a row for each point.

    `table` has the coefficients of the `features`; the others are 0. The `predictions`
    must be from scratch. They and the `intercepts` are moved to the best intercepts.
    """

    def __init__(
        self,
        problems: list[Problem],
        features: Array,
        table: Array,
        intercepts: Array,
        predictions: Array,
    ) -> None:
        self.problems, self.features, self.table = problems, features, table
        self.intercepts, self.predictions = intercepts, predictions
        self.loss, self.weights = problems[0].loss, problems[0].weights
        self._y = np.tile(problems[0].y, (len(problems), 1))
        self.theta = self._applied(self.loss.residual, predictions)
        self.sums = self.mean(self.theta)
        self.sizes = self.mean(np.abs(self.theta))
        if problems[0].fit_intercept:
            self._balance()

    def mean(self, values: Array) -> Array:
        """The weighted mean over the samples."""
        return np.einsum("bi,i->b", values, self.weights)

    def mean_of(self, function: Callable[[Array, Array], Array], z: Array) -> Array:
        """The weighted mean of `function(y, z)`."""
        return self.mean(self._applied(function, z))

    def _applied(self, function: Callable[[Array, Array], Array], z: Array) -> Array:
        return function(self._y, z.reshape(-1, 1)).reshape(z.shape)

    def _balance(self) -> None:
        """Newton's steps in the intercepts, each kept if it halves its imbalance."""
        moves = np.ones(len(self.sums), bool)
        for _ in range(INTERCEPT_STEPS):
            moves &= np.abs(self.sums) > _BALANCED * self.sizes
            if not moves.any():
                return
            curvatures = self.mean_of(self.loss.curvature, self.theta)
            shifts = (self.sums * reciprocal(curvatures))[:, None]
            predictions = self.predictions + shifts
            theta = self._applied(self.loss.residual, predictions)
            sums = self.mean(theta)
            moves &= np.abs(sums) < np.abs(self.sums) / 2
            self.intercepts[moves] += shifts[moves]
            self.predictions[moves], self.theta[moves] = (
                predictions[moves],
                theta[moves],
            )
            self.sums[moves] = sums[moves]
            self.sizes = self.mean(np.abs(self.theta))

    def points(self, pulls: Array) -> list[Point]:
        """One by one, given the pulls of each row of theta."""
        coefs = np.zeros((*pulls.shape, 1))
        coefs[:, self.features, 0] = self.table
        points = []
        for row, problem in enumerate(self.problems):
            point = Point(problem, coefs[row], self.intercepts[row])
            point.predictions = self.predictions[row, :, None]
            point.theta, point.pulls = self.theta[row, :, None], pulls[row, :, None]
            points.append(point)
        return points
