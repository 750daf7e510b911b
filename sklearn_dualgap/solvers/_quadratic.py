"""The penalised quadratic model on a working set, and its descent by sweeps."""

from abc import ABC, abstractmethod

import numpy as np

from .._hessian import INTERCEPT
from .._loops.coordinate import Quadratic, Sweeper
from .._typing import Array
from ._base import Progress
from ._working_set import WorkingSet

_UNPENALISED = np.array([0, 0, -np.inf, np.inf])


def with_intercepts(work: WorkingSet, n_intercepts: int) -> tuple[Array, Array]:
    """The features and outputs of the working set's entries, then of the intercepts."""
    features = np.concatenate([work.features, np.full(n_intercepts, INTERCEPT)])
    return features, np.concatenate([work.outputs, np.arange(n_intercepts)])


class Model(ABC):
    """`state` starts with the entries' values, then any changes in the intercepts."""

    state: Array

    def _prepare(
        self, quadratic: Quadratic, work: WorkingSet, n_intercepts: int
    ) -> None:
        self.work = work
        self.terms = np.empty((work.size + n_intercepts, 4))
        self.terms[: work.size], self.terms[work.size :] = work.terms, _UNPENALISED
        starts = np.concatenate([work.starts, work.size + 1 + np.arange(n_intercepts)])
        strengths = np.concatenate([work.strengths, np.zeros(n_intercepts)])
        self._blocks = np.arange(len(strengths))
        self._sweeper = Sweeper(
            quadratic, starts, self.terms, strengths, work.spans_features
        )

    @property
    def values(self) -> Array:
        return self.state[: self.work.size]

    def descend(
        self,
        reduction: float,
        goal: float,
        max_sweeps: int,
        progress: Progress,
        scale: float = np.inf,
    ) -> tuple[float, int]:
        """Sweep until the steps' squared size falls by `reduction`, or to `goal`.

        A model of a curved loss is as exact as its step is short, so one whose first
        sweep is large against `scale`, the objective, is not solved far.

        Returns that size in the first sweep, and the number of sweeps.
        """
        first = moved = self._sweeper.sweep(self._blocks)
        reduction = max(reduction, min(0.01, 10 * first / (scale or np.inf)))
        goal, n_sweeps = max(goal, reduction * first), 1
        least, least_at = first, 1
        while moved > goal and n_sweeps < max_sweeps and not progress.out_of_time():
            self._accelerate(n_sweeps, moved)
            moved = self._sweeper.sweep(self._blocks)
            n_sweeps += 1
            if moved < least:
                least, least_at = moved, n_sweeps
            elif n_sweeps > 2 * least_at + 50:  # rounding errors are all that moves
                break
        return first, n_sweeps

    def _smooth_piece(self, unknowns: Array) -> tuple[Array, Array, Array]:
        """Which unknowns are off their kinks and bounds, and how far they can go."""
        l1, _, lower, upper = self.terms.T
        kinked = l1 > 0
        free = (lower < unknowns) & (unknowns < upper) & ~(kinked & (unknowns == 0))
        lower = np.where(kinked & (unknowns > 0), np.maximum(lower, 0), lower)
        upper = np.where(kinked & (unknowns < 0), np.minimum(upper, 0), upper)
        return free, lower, upper

    @abstractmethod
    def _accelerate(self, n_sweeps: int, moved: float) -> None:
        """Between sweeps, jump to a better state if one is worth looking for."""

    @abstractmethod
    def intercept_step(self, step: Array) -> Array:
        """The change in the intercepts that goes with this change in the values."""
