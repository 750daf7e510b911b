"""Conjugate gradients on the coefficients that are off their kinks.

Sweeps crawl when the support's columns are close to dependent, and on a large support
a factorisation costs too much. The steps are those of `_loops.boxed_gradients`. This is
for one output and a penalty without groups.
"""

from dataclasses import dataclass

import numpy as np

from ..._design import ColumnSet
from ..._loops.boxed_gradients import BoxedGradients
from ..._numerics import inner, reciprocal
from ..._utils.typing import Array
from .._base import ENTRIES_PER_CALL, Progress

LEAST_VARIANCE = 1 / 20  # of a column's squared mean: a constant one is no outlier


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

    def descend(
        self, negative_gradient: Array, max_steps: int, progress: Progress
    ) -> tuple[Array, Array]:
        """A step within the limits, and what it takes off the residuals."""
        columns, centres = self.columns, self.fit_intercept * self.means
        terms = centres, self.ridge, self.lower, self.upper, *self._preconditioner()
        shared = columns if len(columns.ranges) > 1 else None
        steps = BoxedGradients(
            columns.lines, columns.slots, self.weights, terms, negative_gradient, shared
        )
        step_work = 2 * (columns.n_entries + len(self.weights))
        per_call = 1 + int(ENTRIES_PER_CALL // step_work)
        for n_left in range(max_steps, 0, -per_call):
            if not steps.advance(min(per_call, n_left)) or progress.out_of_time():
                break
        return np.asarray(steps.solution), np.asarray(steps.image)

    def _preconditioner(self) -> tuple[Array, Array]:
        """The diagonal and, without an intercept, the rank-one term of the means."""
        if self.fit_intercept:
            return reciprocal(self.variances + self.ridge), np.zeros(len(self.means))
        total = self.weights.sum()
        least = LEAST_VARIANCE * total * self.means**2
        inverse = reciprocal(np.maximum(self.variances, least) + self.ridge)
        scaled = inverse * self.means
        share = total / (1 + total * inner(scaled, self.means))
        return inverse, np.sqrt(share) * scaled
