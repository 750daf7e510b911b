"""A point that moves within a working set, at the cost of its columns alone."""

import numpy as np

from ..._design import ColumnSet, Curvature
from ..._numerics import PAIRWISE_ERROR, backtrack
from ..._problem import Point
from ..._utils.lazy import lazy
from ..._utils.typing import Array
from .working_set import Entries

_FEW_COLUMNS = 0.25  # of all, up to which copying them out pays over several steps
_DROWNED = 1e-12  # of the loss: a change that a difference of its values cannot show
_CANCELLED = 1e-9  # of the predictions: a difference of theirs with too few digits


class Iterate:
    def __init__(self, start: Point, work: Entries) -> None:
        self.start, self.problem, self.work = start, start.problem, work
        self.values = start.coef[work.features, work.outputs]
        self.intercept, self.predictions = start.intercept, start.predictions
        self.theta, self._has_moved = start.theta, False
        self._known: Point | None = None  # this very point, if it came with its pulls
        design = self.problem.design
        self.has_columns = work.size <= _FEW_COLUMNS * design.n_features and (
            design.has_columns or not self.problem.loss.is_quadratic
        )

    @lazy
    def columns(self) -> ColumnSet:
        return ColumnSet.of(self.problem.design, self.work.features, self.work.outputs)

    def curvature(self) -> Curvature:
        return self.problem.curvature(self.predictions, self.theta)

    def pulls(self) -> Array:
        work = self.work
        if not self._has_moved:
            return self.start.pulls[work.features, work.outputs]
        return self.columns.dot(
            np.multiply(self.theta.T, self.problem.weights, order="C")
        )

    def make_room(self) -> None:
        """Once the first model has the pulls that it needs."""
        if self.problem.has_large_tables:
            self.start.forget()

    def _image(self, step: Array) -> Array:
        """The change in the predictions."""
        problem, work = self.problem, self.work
        if not self.has_columns:
            table = np.zeros(problem.shape)
            table[work.features, work.outputs] = step
            return problem.design.matvec(table)
        image = self.columns.combine(step, (problem.n_outputs, len(problem.y)))
        return np.ascontiguousarray(image.T)

    def advance(self, end: Array, shift: Array) -> float:
        """Backtrack from these values, with this change in the intercepts.

        Returns the length of the step.
        """
        problem, work, old = self.problem, self.work, self.values
        self.make_room()
        step, whole = end - old, None
        if not self.has_columns and problem.n_outputs == 1:
            whole = problem.point_with_pulls(self._coef(end), self.intercept + shift)
        if whole:
            image = whole.predictions - self.predictions
        if not whole or np.ptp(image) < _CANCELLED * np.abs(self.predictions).max():
            image = self._image(step)
            image += shift
        chord = work.penalty_change(old, end)
        descent, size = problem.overlap(self.theta, image)
        first, noise = chord - descent, PAIRWISE_ERROR * size + work.penalty_error
        mean_loss = None

        def change_at(length: float) -> tuple[float, tuple[Array, Array, Array]]:
            nonlocal mean_loss
            predictions = length * image
            predictions += self.predictions
            theta = problem.residual(predictions)
            values = end if length == 1 else old + length * step
            # By convexity the derivative proves descent, long after the objective's
            # own change has drowned in rounding.
            if (derivative := chord - problem.mean_product(theta, image)) <= noise:
                return -np.inf, (values, predictions, theta)
            mean_loss = mean_loss or problem.mean_loss(self.predictions)
            if abs(first) < _DROWNED * mean_loss:
                change = length * (first + derivative) / 2 - noise
            else:
                change = problem.mean_loss(predictions) - mean_loss
                change += work.penalty_change(old, values)
            return change, (values, predictions, theta)

        if not (found := -np.inf < first <= noise and backtrack(change_at, first)):
            return 0.0
        length, (self.values, self.predictions, self.theta) = found
        self.intercept = self.intercept + length * shift
        self._known, self._has_moved = whole if length == 1 else None, True
        return length

    def _coef(self, values: Array) -> Array:
        coef = self.start.coef.copy()
        coef[self.work.features, self.work.outputs] = values
        return coef

    def point(self) -> Point:
        coef, state = self._coef(self.values), (self.predictions, self.theta)
        return self._known or Point(self.problem, coef, self.intercept, *state)
