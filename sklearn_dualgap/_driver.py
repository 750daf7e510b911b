"""The one loop that runs a solver, judges its candidates and stops it."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ._certificate import (
    Witness,
    best_multiple,
    find_witness,
    rounding_error,
    trivial_witness,
)
from ._linalg import EPSILON
from ._polish import can_polish, polish_work, polished_witness
from ._problem import Point, Problem
from .solvers._base import Candidate, Progress, Solver

NULL_FRACTION = 1e-6  # of the null objective: the least scale of a relative gap


class Exit(Enum):
    CONVERGED = auto()
    MAX_ITER = auto()
    MAX_TIME = auto()
    ROUNDING = auto()  # of the coefficients to their dtype
    STALLED = auto()
    OBSERVER = auto()


class Check(NamedTuple):
    """One entry of the history."""

    n_iter: int
    time: float
    objective: float
    dual_objective: float
    duality_gap: float


def relative_gap(gap: float, objective: float, null_objective: float) -> float:
    scale = max(objective, NULL_FRACTION * null_objective)
    return gap / scale if gap and 0 < scale < np.inf else np.inf if gap else 0.0


@dataclass(frozen=True)
class Settings:
    """When to stop. Times are read from `time.perf_counter`.

    An observer gets a check at every iteration, with its relative gap, and stops the
    fit by returning True.
    """

    tol: float
    max_iter: int
    started: float
    deadline: float = np.inf
    dtype: DTypeLike = np.float64
    seed: int = 0
    observer: Callable[[Check, float], bool | None] | None = None


@dataclass(frozen=True)
class Solution:
    point: Point
    witness: Witness
    history: list[Check]
    solver: str
    exit: Exit

    @property
    def relative_gap(self) -> float:
        last, null_objective = self.history[-1], self.point.problem.null_objective
        return relative_gap(last.duality_gap, last.objective, null_objective)


def solve(
    problem: Problem, solver: Solver, settings: Settings, guess: Point | None = None
) -> Solution:
    """Run the solver, from the guess if that is better than the null model."""
    with np.errstate(all="ignore"):
        start = problem.null_point()
        if guess is not None:
            guess = guess.with_best_intercept()
            start = guess if guess.objective < start.objective else start
    return solve_from(start, solver, settings)


def solve_from(start: Point, solver: Solver, settings: Settings) -> Solution:
    """Run the solver from exactly this point."""
    # Trial steps may overflow; only finite values are ever kept.
    with np.errstate(all="ignore"):
        return _Run(start, solver, settings).finish()


class _Run:
    def __init__(self, start: Point, solver: Solver, settings: Settings) -> None:
        self.problem, self.settings = start.problem, settings
        self.point = start
        self.witness = self.latest_witness = find_witness(start)
        self.progress = Progress(settings.deadline, settings.seed)
        self.candidates = solver.iterate(start, self.progress)
        self.solver_name = solver._first_name(self.problem)
        self.schedule = _Schedule(settings.tol)
        self.history: list[Check] = []
        self.n_iter = 0
        self.doubt = 0.0  # the rounding error in the final gap
        self.polish_at = 3 if can_polish(self.problem) else np.inf

    def finish(self) -> Solution:
        exit_ = self._record(self._limit_reached())
        candidate = None
        while exit_ is None:
            unchecked, candidate = candidate, next(self.candidates, None)
            if candidate is None:
                if unchecked is not None:
                    self._consider(unchecked)
                exit_ = self._record(Exit.STALLED) or Exit.STALLED
                break
            self.n_iter += 1
            if candidate.solver != self.solver_name:  # it gets a full chance of its own
                self.solver_name = candidate.solver
                self.schedule.improved_at = self.n_iter
            limit = self._limit_reached()
            due = self.schedule.is_due(self.n_iter, candidate, self.progress)
            if due or limit or self.settings.observer:
                self._consider(candidate)
                self.schedule.update(self.n_iter, candidate, self.point, self.witness)
                if self.schedule.has_stalled(self.n_iter):
                    limit = limit or Exit.STALLED
                exit_, candidate = self._record(limit), None
        return Solution(self.point, self.witness, self.history, self.solver_name, exit_)

    def _limit_reached(self) -> Exit | None:
        if self.n_iter >= self.settings.max_iter:
            return Exit.MAX_ITER
        return Exit.MAX_TIME if self.progress.out_of_time() else None

    def _consider(self, candidate: Candidate) -> None:
        """Keep the best primal point and the best witness, whenever each was found."""
        point = candidate.point
        if self.problem.is_paired:
            witness = find_witness(point)
            gap = self.point.objective - self.witness.value
            if point.objective - witness.value <= gap:
                self.point, self.witness = point.kept(), witness
            return
        gain, gap = self.point.objective - point.objective, self.progress.gap
        if self._is_better(point):
            self.point = point.kept()
        self.latest_witness = find_witness(point, candidate.theta)
        self._offer(self.latest_witness)
        left = self.point.objective - self.witness.value
        target = self.progress.target
        if (
            self.n_iter >= self.polish_at
            and abs(gain) < 1e-4 * target
            and left > max(target, gap / 2)
            # A dear polish waits until the solver's cheap steps have stopped gaining.
            and self.n_iter - self.schedule.improved_at
            >= min(self.n_iter // 10, polish_work(self.problem) // 10**7)
        ):
            self.polish_at = 1.3 * self.n_iter
            self._offer(polished_witness(point, candidate.theta))

    def _is_better(self, point: Point) -> bool:
        """Among objectives equal to rounding, the later point is the more accurate.

        But where a segment of models is optimal, the empty one keeps its exact zeros.
        """
        best = self.point
        noise = 8 * EPSILON * abs(best.objective)
        if not point.objective <= best.objective + noise:
            return False
        is_tie = point.objective >= best.objective - noise
        if is_tie and not self.problem.penalty.strong_convexity:
            return bool(best.coef.any() or not point.coef.any())
        return True

    def _polish(self) -> None:
        if self.polish_at < np.inf:
            self._offer(polished_witness(self.point))
            self._offer(polished_witness(self.point, self.witness.theta))

    def _offer(self, witness: Witness) -> None:
        if witness.value > self.witness.value and not self.problem.is_paired:
            self.witness = witness

    def _record(self, limit: Exit | None) -> Exit | None:
        """Add a check to the history. Returns the exit, if this check is the last."""
        if self.witness.value < 0:
            self._offer(trivial_witness(self.problem))
        check, relative = self._measure(self.point)
        if relative <= 4 * EPSILON:
            limit = limit or Exit.STALLED
        observer = self.settings.observer
        if limit is Exit.STALLED and relative > self.settings.tol:
            self._polish()
        # Under a strong penalty the empty model is within tol, but ranks no samples.
        has_moved = self.n_iter or self.point.coef.any() or relative <= 1e-14
        if limit or relative <= self.settings.tol and has_moved:
            limit = self._try_to_end(limit, check)
            if limit:
                check, relative = self._measure(self.point)
        if observer and observer(check, relative) and not limit:
            limit = self._try_to_end(Exit.OBSERVER, check)
            check, relative = self._measure(self.point)
        if self.history and self.history[-1].n_iter == check.n_iter:
            self.history.pop()
        self.history.append(check)
        scale = max(check.objective, NULL_FRACTION * self.problem.null_objective)
        self.progress.gap, self.progress.witness = check.duality_gap, self.witness
        self.progress.target = self.settings.tol * scale
        return limit

    def _try_to_end(self, limit: Exit | None, check: Check) -> Exit | None:
        """Judge the point exactly as it would be returned."""
        if limit and check.duality_gap > check.objective / 10:
            self._offer(best_multiple(self.problem, self.latest_witness))
        exported = self.point.exported(self.settings.dtype)
        unrounded = self.witness
        if self.problem.is_paired:
            self.witness = find_witness(exported)
        self._allow_for_rounding(exported)
        final, relative = self._measure(exported)
        if relative <= self.settings.tol:
            limit = Exit.CONVERGED
        elif final.duality_gap > 4 * check.duality_gap and limit in (
            None,
            Exit.STALLED,
        ):
            narrow = self.settings.dtype != np.float64
            limit = Exit.ROUNDING if narrow else Exit.STALLED
        if limit:
            self.point = exported
        else:
            self.witness, self.doubt = unrounded, 0.0
        return limit

    def _allow_for_rounding(self, point: Point) -> None:
        doubt = rounding_error(point, self.witness)
        if doubt > 1e-13 * point.objective and not doubt < self.witness.value:
            # Zero has no rounding of its own, which leaves the objective's.
            trivial = trivial_witness(self.problem)
            least = rounding_error(point, trivial)
            if not self.witness.value - doubt > trivial.value - least:
                self.witness, doubt = trivial, least
        self.doubt = doubt if doubt > 1e-13 * point.objective else 0.0

    def _measure(self, point: Point) -> tuple[Check, float]:
        objective, bound = point.objective, self.witness.value
        if bound > objective * (1 - 2 * EPSILON):
            # No gap is known to less than rounding, and a bound that overshoots the
            # objective shows how much rounding there is.
            least = 2 * EPSILON * abs(objective) if point.coef.any() else 0.0
            overshoot = bound - objective
            noise = overshoot if overshoot > 64 * EPSILON * abs(objective) else 0.0
            bound = objective - max(least, noise)
        bound -= self.doubt
        gap = objective - bound
        elapsed = time.perf_counter() - self.settings.started
        check = Check(self.n_iter, elapsed, objective, bound, gap)
        return check, relative_gap(gap, objective, self.problem.null_objective)


class _Schedule:
    """When a check is worth its cost, and when more iterations are not."""

    def __init__(self, tol: float) -> None:
        self.least_gain = np.clip(tol / 10, 1e-13, 1e-7)  # relative to the objective
        self.checked_at = self.improved_at = 0
        self.gap_per_estimate = 0.5
        self.best_gap = self.best_objective = self.best_estimate = np.inf

    def is_due(self, n_iter: int, candidate: Candidate, progress: Progress) -> bool:
        estimate = candidate.estimate
        if estimate is None:
            return True
        if estimate < 0.9 * self.best_estimate:
            self.best_estimate, self.improved_at = estimate, n_iter
        return (
            estimate * self.gap_per_estimate <= progress.target
            or n_iter - self.checked_at >= max(30, self.checked_at // 3)
        )

    def update(
        self, n_iter: int, candidate: Candidate, point: Point, witness: Witness
    ) -> None:
        objective, gap = point.objective, point.objective - witness.value
        self.checked_at = n_iter
        if candidate.estimate:
            self.gap_per_estimate = 0.95 * gap / candidate.estimate
        noise = self.least_gain * abs(objective)
        if gap < 0.99 * self.best_gap or objective < self.best_objective - noise:
            self.best_gap, self.best_objective = gap, objective
            self.improved_at = n_iter

    def has_stalled(self, n_iter: int) -> bool:
        return n_iter - self.improved_at > max(100, 2 * self.improved_at)
