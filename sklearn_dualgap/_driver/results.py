"""What a fit is told, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from .._certificate import Witness
from .._problem import Point
from .._utils.typing import Array

MAX_ITER = 10_000  # the default
AMPLE_ITERATIONS = 100  # a max_iter that does not ask for a truncated fit
LEAST_GAP = 1e-12  # of the objective: about all that solvers can resolve


class Exit(Enum):
    CONVERGED = auto()
    MAX_ITER = auto()
    MAX_TIME = auto()
    ROUNDING = auto()  # of the coefficients to their dtype
    REPEATED = auto()  # columns, to the precision of float32
    STALLED = auto()
    OBSERVER = auto()


class Check(NamedTuple):
    """One entry of the history."""

    n_iter: int
    time: float
    objective: float
    dual_objective: float
    duality_gap: float


@dataclass(frozen=True)
class Settings:
    """When to stop. Times are read from `time.perf_counter`.

    An observer gets a check at every iteration, with its relative gap and its model,
    and stops the fit by returning True. If the problem is a restatement, `lift` takes
    its points to the user's problem, of which the observer is told.
    """

    tol: float
    max_iter: int
    started: float
    deadline: float = np.inf
    dtype: DTypeLike = np.float64
    seed: int = 0
    observer: Callable[[Check, float, Point], bool | None] | None = None
    lift: Callable[[Point], Point] | None = None
    observer_spacing: float = 1.0  # the iterations must grow by this between its checks


class Parts(NamedTuple):
    """Of independent problems that were solved as one; the worst sets the last."""

    n_iters: list[int]
    duality_gaps: Array
    relative_gap: float


@dataclass(frozen=True)
class Solution:
    point: Point
    witness: Witness
    history: list[Check]
    solver: str
    exit: Exit
    parts: Parts | None = None

    @property
    def n_iters(self) -> list[int]:
        """Of each independent problem."""
        return self.parts.n_iters if self.parts else [self.history[-1].n_iter]

    @property
    def duality_gaps(self) -> Array:
        if self.parts:
            return self.parts.duality_gaps
        return np.array([self.history[-1].duality_gap])

    @property
    def relative_gap(self) -> float:
        if self.parts:
            return self.parts.relative_gap
        last = self.history[-1]
        return self.point.problem.relative_gap(last.duality_gap, last.objective)
