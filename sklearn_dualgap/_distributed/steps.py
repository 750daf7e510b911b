"""Steps in the coefficients of a working set, and the models that propose them.

Tables have a last row for the intercepts of the centred columns.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from .._numerics import inner
from .._utils.typing import Array
from ..penalties import BlockPenalty
from ..solvers import Progress
from ..solvers._prox_newton import WorkingSet, grow_working_set
from .problem import ShardedProblem, Theta
from .shard import Shard

_FIRST_SIZE = 256  # entries whose Hessian costs about the latency of a round
_NEARLY = 0.8  # of its threshold; lower than in memory, as a second set costs rounds
_LEAST_GROWTH = 0.25  # of the support, for which the Hessian's limit is worth keeping
# A fall in the loss is taken from gradients if it is below the first share of the loss,
# or if that was promised and it is below the second.
_DROWNED, _DOUBTFUL = 1e-11, 1e-9
# Levenberg and Marquardt's rule: damping falls by a factor after a whole step, and
# rises by it after a short one, or by its cube after none, from a least value.
_DAMPING_FACTOR, _SHORT, _LEAST_DAMPING = 10, 0.1, 1e-6


def choose_entries(problem: ShardedProblem, theta: Theta, limit: int) -> WorkingSet:
    """The support and the blocks pulled hardest; within `limit`, if that leaves any."""
    penalty, coef = problem.penalty, theta.recipe.coef
    assert isinstance(penalty, BlockPenalty)
    thresholds = penalty.block_pulls(coef)[1]
    if coef.size <= _FIRST_SIZE or not thresholds.any():
        return WorkingSet(problem, np.arange(len(thresholds)), is_complete=True)
    per_block = coef.size / len(thresholds)

    def capacity(n_used: int) -> int:
        n_new = max(n_used, int(_FIRST_SIZE / per_block), 1)
        n_free = int(limit / per_block) - n_used
        return min(n_new, n_free) if n_free > _LEAST_GROWTH * n_used else n_new

    return grow_working_set(problem, coef, -theta.gradient[:-1], _NEARLY, capacity)


class Step:
    """From theta's point to new values, with a shift of the centred intercepts."""

    def __init__(
        self, theta: Theta, work: WorkingSet, values: Array, shift: Array
    ) -> None:
        self.start, self.work, self.new = theta, work, values
        self.old = theta.recipe.coef[work.features, work.outputs]
        self.table = np.zeros(theta.gradient.shape)
        self.table[work.features, work.outputs] = values - self.old
        self.table[-1], self.coef = shift, self.table[:-1]
        self.intercept = theta.X.raw_intercept(self.coef, shift)
        # The fall in the objective, if the loss were linear.
        self.promised = -inner(theta.gradient, self.table) - self.penalty_change(1.0)

    def _values(self, length: float) -> Array:
        return self.new if length == 1 else self.old + length * (self.new - self.old)

    def penalty_change(self, length: float) -> float:
        return self.work.penalty_change(self.old, self._values(length))

    def end(self, length: float) -> Theta:
        coef = self.start.recipe.coef.copy()
        coef[self.work.features, self.work.outputs] = self._values(length)
        intercept = self.start.recipe.intercept + length * self.intercept
        return self.start.changed(coef=coef, intercept=intercept)

    def gain(self, end: Theta, length: float) -> float:
        """The fall in the objective; from the gradients, once rounding hides it."""
        loss = self.start.summary.smooth_loss
        fall = loss - end.summary.smooth_loss
        limit = _DOUBTFUL if self.promised < _DROWNED * loss else _DROWNED
        if abs(fall) < limit * loss:
            fall = -length * inner(self.start.gradient + end.gradient, self.table) / 2
        return fall - self.penalty_change(length)


class Model(ABC):
    """A model of the loss's curvature, kept by the client."""

    name: str

    def __init__(self, problem: ShardedProblem) -> None:
        self.problem = problem
        self.squares = np.append(problem.centred.mean_squares, 1)
        self.damping = 0.0

    @abstractmethod
    def propose(self, theta: Theta, work: WorkingSet, progress: Progress) -> Step:
        """The step that minimises the model plus the penalty."""

    @abstractmethod
    def request(self) -> Callable[[Shard], Array] | None:
        """What else to sum in the round that evaluates the next point."""

    @abstractmethod
    def receive(self, answer: Array) -> None: ...

    @abstractmethod
    def learn(self, step: Array, change: Array) -> None:
        """From the tables of a step taken, and of the change in the gradient."""

    def review(self, length: float) -> None:
        """Damp the next step if only so much of this one could be taken."""
        if length == 1:
            self.damping /= _DAMPING_FACTOR
        elif length < _SHORT:
            factor = _DAMPING_FACTOR ** (1 if length else 3)
            self.damping = max(factor * self.damping, _LEAST_DAMPING)

    def added_curvature(self, theta: Theta) -> float:
        softness = theta.recipe.softness or 1 / self.problem.loss.smoothness
        return self.damping / softness
