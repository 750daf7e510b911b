"""What every solver provides, and what it may know of the fit."""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from .._certificate import Witness
from .._problem import Point, Problem
from .._utils.cancellation import raise_if_cancelled
from .._utils.typing import Array

NO_GAIN = 1e-13  # of the objective: a change that may be rounding
ENTRIES_PER_CALL = 2e7  # of X, between two chances for Ctrl-C and max_time


class Candidate(NamedTuple):
    """The result of one iteration.

    Once resumed, the solver may overwrite `theta`, and the point too if it `is_lent`.
    `theta` is its own dual point, if it has one; it need not be feasible. `estimate` is
    anything cheap that falls with the gap: it only schedules checks, and without it
    every candidate is checked. `pulls` are those that theta would have but for its
    rounding; a solver gives them if plain float64 products would misjudge the point.
    `rough_objective` also only schedules checks, for a point without its predictions.
    """

    solver: str
    point: Point
    theta: Array | None = None
    estimate: float | None = None
    pulls: Array | None = None
    rough_objective: float | None = None
    is_lent: bool = True


@dataclass
class Progress:
    """The state of the fit at its latest check."""

    deadline: float
    seed: int
    tol: float = 0.0
    gap: float = np.inf
    target: float = 0.0  # the gap that would end the fit
    witness: Witness | None = None
    # A solver that has another to hand over to is told of a stall, and not stopped.
    has_successor: bool = False
    has_stalled: bool = False

    def out_of_time(self) -> bool:
        raise_if_cancelled()
        return time.perf_counter() >= self.deadline


class Solver(ABC):
    """A method that proposes candidates; it never decides that it has converged.

    Attributes
    ----------
    name : str
        What ``solver_`` reports.
    """

    name: str

    @abstractmethod
    def refusal(self, problem: Problem) -> str | None:
        """Why this solver cannot handle the problem, or None if it can."""

    @abstractmethod
    def iterate(self, start: Point, progress: Progress) -> Iterator[Candidate]:
        """Yield a candidate per iteration, and return only when unable to move."""

    def first_name(self, problem: Problem) -> str:
        """What to report if the starting point is already optimal."""
        return self.name


class Fitted(NamedTuple):
    """The model as a table in the centred coordinates, and theta; both are columns."""

    table: Array
    theta: Array
    n_steps: int
    is_finished: bool

    @classmethod
    def of(
        cls,
        problem: Problem,
        columns: Array,
        values: Array,
        theta: Array,
        n_steps: int,
        is_finished: bool,
    ) -> "Fitted":
        """From the values of these columns' coefficients, then the intercept's."""
        table = np.zeros((problem.design.n_features + 1, 1))
        table[columns, 0], table[-1] = values[:-1], values[-1]
        return cls(table, theta.reshape(-1, 1), n_steps, is_finished)


class SmallMethod(Protocol):
    """Fits a piecewise loss of one output under one ridge, with no checks on the way.

    One object serves any targets in place of its problem's.
    """

    name: str

    @staticmethod
    def suits(problem: Problem) -> bool: ...

    def __init__(self, problem: Problem, ridge: float) -> None: ...

    def fit(self, y: Array, progress: Progress) -> Fitted: ...


def until_breakdown(candidates: Iterator[Candidate]) -> Iterator[Candidate]:
    """A solver whose numbers have left the range of float64 has stalled."""
    with suppress(FloatingPointError):
        yield from candidates
