"""Steps in the coefficients of a working set, and the models that propose them.

Tables have a last row for the intercepts of the centred columns.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from .._linalg import inner, reciprocal, weighted_sums
from .._typing import Array
from ..penalties._base import BlockPenalty
from ..solvers._base import Progress
from ..solvers._working_set import WorkingSet
from .problem import ShardedProblem, Theta
from .shard import Shard

_FIRST_SIZE = 256  # entries whose Hessian costs about the latency of a round


def choose_entries(problem: ShardedProblem, theta: Theta, limit: int) -> WorkingSet:
    """The support and the blocks pulled hardest; within `limit`, if that has room."""
    penalty, coef = problem.penalty, theta.recipe.coef
    assert isinstance(penalty, BlockPenalty)
    pulls, thresholds = penalty._block_pulls(theta.slopes[:-1])
    if coef.size <= _FIRST_SIZE or not thresholds.any():
        return WorkingSet(problem, np.arange(len(pulls)), is_complete=True)
    support = penalty._support(coef)
    pulled = pulls > 0.8 * thresholds
    pulled[support] = False
    blocks = np.flatnonzero(pulled)
    spreads = problem.design.spreads(problem.fit_intercept)
    norms = np.sqrt(penalty._block_spreads(spreads, blocks, problem.n_outputs))
    order = np.argsort((thresholds - pulls)[blocks] * reciprocal(norms), kind="stable")
    per_block = coef.size / len(pulls)
    room = max(len(support), int(_FIRST_SIZE / per_block), 1)
    if 4 * (free := int(limit / per_block) - len(support)) > len(support):
        room = min(room, free)
    chosen = np.sort(np.concatenate([support, blocks[order[:room]]]))
    return WorkingSet(problem, chosen, len(blocks) <= room)


class Step:
    """From theta's point to new values, with a shift of the centred intercepts."""

    def __init__(
        self, theta: Theta, work: WorkingSet, values: Array, shift: Array
    ) -> None:
        self.start, self.work, self.new = theta, work, values
        self.old = theta.recipe.coef[work.features, work.outputs]
        self.table = np.zeros(theta.slopes.shape)
        self.table[work.features, work.outputs] = values - self.old
        self.table[-1], self.coef = shift, self.table[:-1]
        centres = theta.design.centres(theta.centred)
        self.intercept = shift - weighted_sums(centres, self.coef)
        # The fall in the objective, if the loss were linear.
        self.promised = inner(theta.slopes, self.table) - self.penalty_change(1.0)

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
        """The fall in the objective; from the slopes, once rounding hides it."""
        loss = self.start.summary.smooth_loss
        fall = loss - end.summary.smooth_loss
        if (
            abs(fall) < 1e-11 * loss
            or self.promised < 1e-11 * loss
            and abs(fall) < 1e-9 * loss
        ):
            fall = length * inner(self.start.slopes + end.slopes, self.table) / 2
        return fall - self.penalty_change(length)


class Model(ABC):
    """A picture of the loss's curvature, kept by the client."""

    name: str

    def __init__(self, problem: ShardedProblem) -> None:
        self.problem = problem
        self.spreads = np.append(problem.design.spreads(problem.fit_intercept), 1)
        self.damping = 0.0

    @abstractmethod
    def propose(self, theta: Theta, work: WorkingSet, progress: Progress) -> Step:
        """The step that minimises the picture plus the penalty."""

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
            self.damping /= 10
        elif length < 0.1:
            self.damping = max((10 if length else 1000) * self.damping, 1e-6)

    def added_curvature(self, theta: Theta) -> float:
        softness = theta.recipe.softness or 1 / self.problem.loss.smoothness
        return self.damping / softness
