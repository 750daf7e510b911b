"""The penalised quadratic model of one proximal Newton step, and its descent by sweeps.

Cyclic coordinate descent, as in Friedman, Hastie and Tibshirani (2010), "Regularization
paths for generalized linear models via coordinate descent".
"""

from abc import ABC, abstractmethod

import numpy as np

from ..._loops.coordinate import Quadratic, Sweeper
from ..._utils.typing import Array
from .._base import Progress
from .working_set import Entries, WorkingSet

_UNPENALISED = np.array([0, 0, -np.inf, np.inf])
# The forcing term: a model is as exact as its step is short, so it is solved to this
# many times its first sweep's share of the objective, but at least this far.
_FORCING, _LOOSEST = 10, 0.01
_PATIENCE = 50  # sweeps without a smaller step, after which only rounding errors move


class Model(ABC):
    """`state` starts with the entries' values, then any changes in the intercepts."""

    state: Array
    entries: Entries

    @property
    def values(self) -> Array:
        return self.state[: self.entries.size]

    def descend(
        self,
        reduction: float,
        goal: float,
        max_sweeps: int,
        progress: Progress,
        objective: float = np.inf,
    ) -> tuple[float, int]:
        """Sweep until the steps' squared size falls by `reduction`, or to `goal`.

        Given the `objective`, the model is taken to be inexact. Returns that size in
        the first sweep, and the number of sweeps.
        """
        first = moved = self._sweep()
        reduction = max(
            reduction, min(_LOOSEST, _FORCING * first / (objective or np.inf))
        )
        goal, n_sweeps = max(goal, reduction * first), 1
        least, least_at = first, 1
        while moved > goal and n_sweeps < max_sweeps and not progress.out_of_time():
            self._accelerate(n_sweeps, moved, progress)
            moved = self._sweep()
            n_sweeps += 1
            if moved < least:
                least, least_at = moved, n_sweeps
            elif n_sweeps > 2 * least_at + _PATIENCE:
                break
        return first, n_sweeps

    @abstractmethod
    def _sweep(self) -> float:
        """Visit each block once. Returns the sum of curvature * step^2."""

    @abstractmethod
    def _accelerate(self, n_sweeps: int, moved: float, progress: Progress) -> None:
        """Between sweeps, jump to a better state if one is worth looking for."""

    @abstractmethod
    def intercept_step(self, step: Array) -> Array:
        """The change in the intercepts that goes with this change in the values."""


class CompiledModel(Model):
    """For a penalty of blocks. The intercepts come last, as unpenalised blocks."""

    entries: WorkingSet

    def _prepare(self, quadratic: Quadratic, n_intercepts: int) -> None:
        work = self.entries
        self.terms = np.empty((work.size + n_intercepts, 4))
        self.terms[: work.size], self.terms[work.size :] = work.terms, _UNPENALISED
        starts = np.concatenate([work.starts, work.size + 1 + np.arange(n_intercepts)])
        strengths = np.concatenate([work.strengths, np.zeros(n_intercepts)])
        self._blocks = np.arange(len(strengths))
        self._sweeper = Sweeper(
            quadratic, starts, self.terms, strengths, work.spans_features
        )

    def _sweep(self) -> float:
        return self._sweeper.sweep(self._blocks)

    def _smooth_piece(self, unknowns: Array) -> tuple[Array, Array, Array]:
        """Which unknowns are off their kinks and bounds, and how far they can go."""
        l1, _, lower, upper = self.terms.T
        kinked = l1 > 0
        free = (lower < unknowns) & (unknowns < upper) & ~(kinked & (unknowns == 0))
        lower = np.where(kinked & (unknowns > 0), np.maximum(lower, 0), lower)
        upper = np.where(kinked & (unknowns < 0), np.minimum(upper, 0), upper)
        return free, lower, upper
