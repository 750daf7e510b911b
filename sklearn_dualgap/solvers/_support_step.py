"""Conjugate gradients on the coefficients that are off their kinks.

Sweeps crawl when the support's columns are close to dependent, and on a large support
a factorisation costs too much. This is for one output and a penalty without groups.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from operator import iadd

import numpy as np

from .. import _threads
from .._lazy import lazy
from .._linalg import inner, reciprocal
from .._loops.lines import Lines
from .._typing import Array

_MAX_STEPS = 15


@dataclass
class Support:
    """Some columns of a weighted least-squares problem, and what each costs to read.

    `variances` are the weighted sums of squares about the `means`.
    """

    lines: Lines
    slots: Array
    costs: Array
    means: Array
    variances: Array
    weights: Array
    fit_intercept: bool

    def slopes(self, residuals: Array) -> Array:
        slopes = np.empty(len(self.slots))

        def fill(start: int, stop: int) -> None:
            slots, out = self.slots[start:stop], slopes[start:stop]
            self.lines.dot_entries(slots, np.zeros_like(slots), residuals[None], out)

        _threads.run(fill, self._ranges)
        return slopes - self.fit_intercept * residuals.sum() * self.means

    def image(self, step: Array) -> Array:
        """What a step takes off the residuals."""

        def partial_sum(start: int, stop: int) -> Array:
            slots, out = self.slots[start:stop], np.zeros((1, len(self.weights)))
            self.lines.add_entries(slots, np.zeros_like(slots), step[start:stop], out)
            return out[0]

        return self.weights * reduce(iadd, _threads.run(partial_sum, self._ranges))

    def newton_step(self, slopes: Array, ridge: Array) -> Array:
        """An approximation, from a few iterations."""
        precondition = self._preconditioner(ridge)
        step, direction = np.zeros(len(slopes)), precondition(slopes)
        first = fit = inner(direction, slopes)
        for _ in range(_MAX_STEPS):
            bent = self.slopes(self.image(direction)) + ridge * direction
            if not (bend := inner(bent, direction)) > 0:
                break
            step += fit / bend * direction
            slopes = slopes - fit / bend * bent
            turned = precondition(slopes)
            last, fit = fit, inner(turned, slopes)
            if not fit > 1e-5 * first:
                break
            direction = turned + fit / last * direction
        return step

    def _preconditioner(self, ridge: Array) -> Callable[[Array], Array]:
        """The diagonal and, without an intercept, the stiff direction of the means."""
        if self.fit_intercept:
            inverse = reciprocal(self.variances + ridge)
            return lambda slopes: inverse * slopes
        total = self.weights.sum()
        least = total * self.means**2 / 20
        inverse = reciprocal(np.maximum(self.variances, least) + ridge)
        stiff = inverse * self.means
        share = total / (1 + total * inner(stiff, self.means))
        return lambda slopes: inverse * slopes - share * inner(stiff, slopes) * stiff

    @lazy
    def _ranges(self) -> list[tuple[int, int]]:
        """Of equal cost, one for each thread."""
        ends = self.costs.cumsum()
        n_parts = _threads.n_threads(3 * ends[-1])
        cuts = ends.searchsorted(ends[-1] * np.arange(1, n_parts) / n_parts)
        return list(pairwise([0, *cuts, len(ends)]))
