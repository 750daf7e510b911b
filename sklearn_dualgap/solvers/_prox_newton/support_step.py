"""Conjugate gradients on the coefficients that are off their kinks.

Sweeps crawl when the support's columns are close to dependent, and on a large support
a factorisation costs too much. A coefficient that reaches a kink or a bound stays
there, and the others go on without a restart, along a direction that is conjugate to
the clipped step (Hestenes and Stiefel, 1952, "Methods of conjugate gradients for
solving linear systems"). This is for one output and a penalty without groups.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._design import ColumnSet
from ..._numerics import inner, reciprocal
from ..._utils.typing import Array
from .._base import Progress

LEAST_VARIANCE = 1 / 20  # of a column's squared mean: a constant one is no outlier
_REDUCTION = 1e-5  # of the squared residual


@dataclass
class Support:
    """Some columns of a weighted least-squares problem.

    `variances` are the weighted sums of squares about the `means`. Each coefficient has
    a `ridge`, and may change by `lower` to `upper`.
    """

    columns: ColumnSet
    means: Array
    variances: Array
    ridge: Array
    lower: Array
    upper: Array
    weights: Array
    fit_intercept: bool

    def pulls(self, residuals: Array) -> Array:
        """Minus the gradient, with any intercept at its best."""
        pulls = self.columns.dot(residuals[None])
        return pulls - self.fit_intercept * residuals.sum() * self.means

    def predictions(self, step: Array) -> Array:
        """The change in them that a step makes, before any intercept answers."""
        return self.columns.combine(step, (1, len(self.weights)))[0]

    def descend(
        self, negative_gradient: Array, max_steps: int, progress: Progress
    ) -> tuple[Array, Array]:
        """A step within the limits, and what it takes off the residuals."""
        total, image = np.zeros(len(self.means)), np.zeros(len(self.weights))
        precondition, is_free = self._preconditioner(), np.ones(len(total), bool)
        right = negative_gradient
        direction = precondition(right)
        first_size = inner(right, direction)
        for n_steps in range(1, max_steps + 1):
            if not (found := self._search(total, direction, right)):
                break
            moved, change = found
            step, total, taken = moved - total, moved, self.weights * change
            image += taken
            if n_steps == max_steps or progress.out_of_time():
                break
            is_free &= (self.lower < total) & (total < self.upper)
            fall = self.pulls(taken) + self.ridge * step
            right = (right - fall) * is_free
            preconditioned = precondition(right) * is_free
            if not inner(preconditioned, right) > _REDUCTION * first_size:
                break
            share = -inner(preconditioned, fall) / (inner(step, fall) or np.inf)
            direction = preconditioned + share * step * is_free
            if not (share > 0 and inner(direction, right) > 0):
                direction = preconditioned
        return total, image

    def _search(
        self, start: Array, direction: Array, negative_gradient: Array
    ) -> tuple[Array, Array] | None:
        """The minimum along the direction, clipped; or else the first limit on the way.

        Also returns the change in the predictions.
        """
        change = self.predictions(direction)
        rate = inner(negative_gradient, direction)
        if not (rate > 0 and (curvature := self._curvature(direction, change)) > 0):
            return None
        length = rate / curvature
        moved = np.clip(aim := start + length * direction, self.lower, self.upper)
        if (moved == aim).all():
            return moved, length * change
        step, clipped = moved - start, length * change + self.predictions(moved - aim)
        if inner(negative_gradient, step) > self._curvature(step, clipped) / 2:
            return moved, clipped
        lengths = np.full(len(step), np.inf)
        np.divide(step, direction, out=lengths, where=moved != aim)
        length = lengths.min()
        moved = np.where(lengths == length, moved, start + length * direction)
        return moved, length * change

    def _curvature(self, step: Array, change: Array) -> float:
        """Along a step that makes this change in the predictions."""
        if self.fit_intercept:
            change = change - inner(self.means, step)
        return inner(self.weights * change, change) + inner(self.ridge * step, step)

    def _preconditioner(self) -> Callable[[Array], Array]:
        """The diagonal and, without an intercept, the rank-one term of the means."""
        if self.fit_intercept:
            inverse = reciprocal(self.variances + self.ridge)
            return lambda right: inverse * right
        total = self.weights.sum()
        least = LEAST_VARIANCE * total * self.means**2
        inverse = reciprocal(np.maximum(self.variances, least) + self.ridge)
        scaled = inverse * self.means
        share = total / (1 + total * inner(scaled, self.means))
        return lambda right: inverse * right - share * inner(scaled, right) * scaled
