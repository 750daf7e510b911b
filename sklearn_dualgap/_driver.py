"""The one loop that runs a solver, judges its candidates and stops it."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ._certificate import (
    Directions,
    Proof,
    Witness,
    best_multiple,
    bound_below,
    can_polish,
    find_witness,
    negligible_directions,
    polish_work,
    polished_witness,
    prove,
    trivial_witness,
)
from ._lazy import lazy
from ._linalg import EPSILON
from ._problem import NULL_FRACTION, Point, Problem
from ._restatement import Clipped, Orthonormal, Restatement, restate
from .losses import Squared
from .solvers import Auto
from .solvers._base import Candidate, Progress, Solver

_INFLATED = 10  # times the bulk's objective, from which tol is held against that
_LEAST_GAP = 1e-12  # of an inflated objective: about all that solvers can resolve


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
    fit by returning True. If the problem is a restatement, `lift` takes its points to
    the user's problem, of which the observer is told.
    """

    tol: float
    max_iter: int
    started: float
    deadline: float = np.inf
    dtype: DTypeLike = np.float64
    seed: int = 0
    observer: Callable[[Check, float], bool | None] | None = None
    lift: Callable[[Point], Point] | None = None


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
    # Trial steps may overflow; only finite values are ever kept.
    with np.errstate(all="ignore"):
        if restatement := restate(problem):
            return _solve_restated(restatement, solver, settings, guess)
        start = problem.null_point()
        if guess is not None:
            guess = guess.with_best_intercept()
            start = guess if guess.objective < start.objective else start
        if not start.objective < np.inf and problem.has_rows and not problem.is_kernel:
            start = _finite_start(problem, settings)
        run = _Run(start, solver, settings)
        solution = run.finish()
        is_stuck = solution.exit is Exit.STALLED and solution.relative_gap > _LEAST_GAP
        if not (is_stuck and run.orthonormal):
            return solution
        solution = _solve_restated(run.orthonormal, solver, settings, None, solution)
        if solution.exit is Exit.STALLED and run.gave_way and run.negligible:
            # The penalty is not negligible on coefficients as large as those.
            return _Run(start, solver, settings, solution).finish()
        return solution


def _finite_start(problem: Problem, settings: Settings) -> Point:
    """Where constraints make the loss overflow: the allowed predictions nearest to 0."""
    nearest = replace(problem, y=np.zeros(problem.y.shape), loss=Squared())
    if nearest.null_point().objective < np.inf and not problem.loss._is_quadratic:
        own = replace(settings, tol=1e-6, dtype=np.float64, observer=None, lift=None)
        found = solve(nearest, Auto(), own).point
        return problem.point(found.coef, found.intercept)
    return problem.null_point()


def judge(point: Point, solver: Solver, settings: Settings) -> Solution:
    """The certificate of exactly this point, from its own gradient; max_iter is 0."""
    with np.errstate(all="ignore"):
        return _Run(point, solver, settings).finish()


def _solve_restated(
    restatement: Restatement,
    solver: Solver,
    settings: Settings,
    guess: Point | None,
    earlier: Solution | None = None,
) -> Solution:
    """Solve it, and prove the result on the original; more closely if that falls short."""
    tol, history = settings.tol / 2, earlier.history if earlier else []
    while True:

        def lift(point: Point, own: Restatement = restatement) -> Point:
            return (
                settings.lift(own.lifted(point)) if settings.lift else own.lifted(point)
            )

        n_iter = history[-1].n_iter if history else 0
        own = replace(
            settings,
            tol=tol,
            max_iter=settings.max_iter - n_iter,
            dtype=np.float64,
            lift=lift,
        )
        inner = solve(
            restatement.problem, solver, own, guess and restatement.lowered(guess)
        )
        guess = restatement.lifted(inner.point)
        # What an observer was shown is of the user's problem already.
        shift = 0.0 if settings.observer else guess.objective - inner.point.objective
        history = history[:-1] + [
            Check(n_iter + n, seconds, objective + shift, bound + shift, gap)
            for n, seconds, objective, bound, gap in inner.history
        ]
        may_go_on = inner.exit in (Exit.CONVERGED, Exit.STALLED)
        if may_go_on and (revised := restatement.revised(inner.point)):
            restatement = revised
            continue
        outer = _Run(guess, solver, replace(settings, observer=None), earlier)
        solution = outer.conclude(inner, history)
        if (
            solution.exit is not Exit.STALLED
            or inner.exit is not Exit.CONVERGED
            or not isinstance(restatement, Clipped)
            or inner.relative_gap < _LEAST_GAP
            or tol < 1e-4 * settings.tol
        ):
            return solution
        tol, earlier = min(tol, inner.relative_gap) / 100, solution


class _Run:
    """Plain float64 steers the fit, until a proof shows that it has misled.

    From then on the run `is_careful`: it proves each candidate before comparing it.
    """

    def __init__(
        self,
        start: Point,
        solver: Solver,
        settings: Settings,
        earlier: Solution | None = None,
    ) -> None:
        """It goes on from an `earlier` solution, whose model and bound it must beat."""
        self.problem, self.settings, self.solver = start.problem, settings, solver
        self.point, self.earlier = start, earlier
        self.progress = Progress(settings.deadline, settings.seed, settings.tol)
        self.solver_name = solver._first_name(self.problem)
        self.history = list(earlier.history) if earlier else []
        self.n_iter = self.history[-1].n_iter if earlier else 0
        self.schedule = _Schedule(settings.tol, self.n_iter)
        self.is_careful = earlier is not None
        self.gave_way = False
        self.polish_at = 3 if can_polish(self.problem) else np.inf

    @lazy
    def orthonormal(self) -> Orthonormal | None:
        free = vars(self).get("negligible") or Directions.free(self.problem)
        return Orthonormal.of(self.problem, free)

    def _should_give_way(self) -> bool:
        """To an orthonormal basis, as soon as a witness shows the need."""
        repair = self.witness.repair
        if repair and repair.is_delicate and not self.earlier and self.orthonormal:
            self.gave_way = self.orthonormal.is_needed
        return self.gave_way

    def _begin(self, theta: Any, is_quick: bool = False) -> None:
        self.witness = self.latest_witness = self._witness(self.point, theta, is_quick)
        if self.earlier:
            self._offer(self.earlier.witness)
            if not self.point.objective < self.earlier.point.objective:
                self.point = self.earlier.point

    @lazy
    def negligible(self) -> Directions | None:
        """Asked for only once the gap lags, as well-scaled problems have none."""
        target = max(self.settings.tol, _LEAST_GAP) * self.problem.gap_scale(
            self.point.objective
        )
        return negligible_directions(self.point, target)

    def finish(self) -> Solution:
        candidates = self.solver.iterate(self.point, self.progress)
        self._begin(None, is_quick=self.settings.max_iter > 0)
        exit_ = self._record(self._limit_reached())
        candidate = None
        while exit_ is None:
            if self._should_give_way():
                return self._solution(self._record(Exit.STALLED) or Exit.STALLED)
            unchecked, candidate = candidate, next(candidates, None)
            if candidate is None:
                if unchecked is not None:
                    self._consider(unchecked)
                last = self._limit_reached() or Exit.STALLED
                exit_ = self._record(last) or last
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
        return self._solution(exit_)

    def conclude(self, inner: Solution, history: list[Check]) -> Solution:
        """Judge the start, with the witness of a restatement's solution."""
        self.history, self.n_iter = list(history), history[-1].n_iter
        self.solver_name, self.is_careful = inner.solver, True
        self._begin(theta := inner.witness.theta)
        if repair := inner.witness.repair:
            self._pin(
                self.point,
                theta,
                Directions(repair.tight, repair.tight),
                inner.witness.pulls,
            )
        self._pin(self.point, theta, self.negligible)
        limit = Exit.STALLED if inner.exit is Exit.CONVERGED else inner.exit
        return self._solution(self._record(limit) or limit)

    def _solution(self, exit_: Exit) -> Solution:
        history, proven = self.history, self.history[-1].dual_objective
        for place, (n_iter, seconds, objective, bound, _) in enumerate(history):
            if bound > proven:  # which rounding may have put there
                history[place] = Check(
                    n_iter, seconds, objective, proven, max(objective - proven, 0)
                )
        return Solution(self.point, self.witness, history, self.solver_name, exit_)

    def _limit_reached(self) -> Exit | None:
        is_late = self.progress.out_of_time()
        if self.n_iter >= self.settings.max_iter:
            return Exit.MAX_ITER
        return Exit.MAX_TIME if is_late else None

    def _consider(self, candidate: Candidate) -> None:
        """Keep the best primal point and the best witness, whenever each was found."""
        point, theta = candidate.point, candidate.theta
        if candidate.pulls is not None and not self.is_careful:
            self._become_careful(None)
        if self.is_careful:
            point = point.kept().exported(np.float64)
        if self.problem.is_paired:
            witness = self._witness(point)
            gap = self.point.objective - self.witness.value
            if point.objective - witness.value <= gap:
                self.point, self.witness = point.kept(), witness
            return
        # A projection is dear, and that of least squares is optimal from any start.
        is_enough = point.objective - self.witness.value <= self.progress.target / 2
        if self.is_careful or not (self.witness.repair and is_enough):
            self.latest_witness = self._witness(point, theta)
        gain, gap = self.point.objective - point.objective, self.progress.gap
        if self._is_better(point):
            self.point = point.kept()
        self._offer(self.latest_witness)
        target, left = self.progress.target, self.point.objective - self.witness.value
        if not left > target:
            return
        has_settled = abs(gain) < 1e-4 * target and left > gap / 2
        estimate = np.inf if candidate.estimate is None else candidate.estimate
        is_lagging = has_settled or left > 1e3 * estimate or self.is_careful
        if (is_lagging or vars(self).get("negligible")) and self.negligible:
            self._pin(point, theta, self.negligible)
        if candidate.pulls is not None:
            everywhere = Directions(*np.ones((2, *self.problem.shape), bool))
            for pins in self.negligible, everywhere:
                self._pin(point, theta, pins, candidate.pulls)
        if (
            (has_settled or candidate.pulls is not None and abs(gain) < target)
            and self.n_iter >= self.polish_at
            and self.point.objective - self.witness.value > target
            # A dear polish waits until the solver's cheap steps have stopped gaining.
            and self.n_iter - self.schedule.improved_at
            >= min(self.n_iter // 10, polish_work(self.problem) // 10**7)
        ):
            self.polish_at = 1.3 * self.n_iter
            self._polish(point, theta)

    def _witness(
        self, point: Point, theta: Any = None, is_quick: bool = False
    ) -> Witness:
        witness = find_witness(point, theta, self.is_careful, is_quick=is_quick)
        return self._adopt(point, witness) if self.is_careful else witness

    def _pin(
        self, point: Point, theta: Any, pins: Directions | None, pulls: Any = None
    ) -> None:
        """If the gap is still open, try a witness with exactly these pulls, or none."""
        if pins and self._measure(self.point)[1] > self.settings.tol:
            witness = find_witness(point, theta, True, pins, pulls)
            self._offer(self._adopt(point, witness) if self.is_careful else witness)

    def _adopt(self, point: Point, witness: Witness) -> Witness:
        """Prove the witness, and give the point its exact objective."""
        proof = prove(point, witness, self.settings.tol)
        vars(point)["objective"] = proof.objective
        return proof.witness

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

    def _polish(self, point: Point, theta: Any) -> None:
        witness = polished_witness(point, theta, self.is_careful, self.negligible)
        self._offer(self._adopt(point, witness) if self.is_careful else witness)

    def _try_everything(self) -> None:
        """For a better witness, when the solver has no more to give."""
        for theta in None, self.witness.theta:
            self._pin(self.point, theta, self.negligible)
            if (
                self._measure(self.point)[1] > self.settings.tol
                and self.polish_at < np.inf
            ):
                self._polish(self.point, theta)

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
        is_open = relative > self.settings.tol and not self.gave_way
        if limit is Exit.STALLED and is_open and not self.problem.is_paired:
            self._try_everything()
        # Under a strong penalty the empty model is within tol, but ranks no samples.
        has_moved = self.n_iter or self.point.coef.any() or relative <= 1e-14
        target = self._target(check, relative)
        if limit or check.duality_gap <= target and has_moved:
            limit = self._try_to_end(limit, check)
            check, relative = self._measure(self.point)
        shown = check
        if observer := self.settings.observer:
            if not limit or self.settings.lift:
                shown, relative = self._for_observer()
            if observer(shown, relative) and not limit:
                limit = self._try_to_end(Exit.OBSERVER, check)
                check = self._measure(self.point)[0]
        if self.history and self.history[-1].n_iter == check.n_iter:
            self.history.pop()
        self.history.append(check if limit else shown)
        self.progress.gap, self.progress.witness = check.duality_gap, self.witness
        self.progress.target = target
        return limit

    def _target(self, check: Check, relative: float) -> float:
        """The gap that ends the fit. It is below tol if outliers inflate the objective."""
        problem, tol = self.problem, self.settings.tol
        target = tol * problem.gap_scale(check.objective)
        if relative < 100 * tol and problem.has_rows and problem.loss._is_robust:
            bulk = problem.gap_scale(self.point.objective_of_bulk())
            if check.objective > _INFLATED * bulk:
                return min(target, max(tol * bulk, _LEAST_GAP * check.objective))
        return target

    def _for_observer(self) -> tuple[Check, float]:
        """Proven, as all that is reported is; but the fit goes on as it would have."""
        point, witness = self.point.exported(np.float64), self.witness
        if self.settings.lift:
            point = self.settings.lift(point)
            witness = find_witness(point, witness.theta, compensated=True)
        return self._measure(point, prove(point, witness, self.settings.tol))

    def _try_to_end(self, limit: Exit | None, check: Check) -> Exit | None:
        """Judge the point exactly as it would be returned."""
        if limit and check.duality_gap > check.objective / 10:
            multiple = best_multiple(self.problem, self.latest_witness)
            self._offer(
                self._adopt(self.point, multiple) if self.is_careful else multiple
            )
        exported, witness = self.point.exported(self.settings.dtype), self.witness
        if self.problem.is_paired:
            witness = find_witness(exported)
        proof = prove(exported, witness, self.settings.tol)
        final, relative = self._measure(exported, proof)
        if relative <= self.settings.tol:
            limit = Exit.CONVERGED
        elif final.duality_gap > 2 * check.duality_gap and limit in (
            None,
            Exit.STALLED,
        ):
            if proof.witness.compensated and not self.is_careful:
                self._become_careful(limit)
                return limit and self._try_to_end(limit, self._measure(self.point)[0])
            if final.duality_gap > 4 * check.duality_gap:
                narrow = self.settings.dtype != np.float64
                limit = Exit.ROUNDING if narrow else Exit.STALLED
        if limit:
            self.point, self.witness = exported, proof.witness
            vars(exported)["objective"] = proof.objective
        return limit

    def _become_careful(self, limit: Exit | None) -> None:
        self.is_careful, self.point = True, self.point.exported(np.float64)
        self.witness = self._adopt(self.point, self.witness)
        self.schedule = _Schedule(self.settings.tol, self.n_iter)
        self._offer(self._witness(self.point))
        if limit:
            self._try_everything()

    def _measure(self, point: Point, proof: Proof | None = None) -> tuple[Check, float]:
        objective, witness = proof or (point.objective, self.witness)
        bound = bound_below(point, objective, witness.value)
        gap, elapsed = objective - bound, time.perf_counter() - self.settings.started
        check = Check(self.n_iter, elapsed, objective, bound, gap)
        return check, relative_gap(gap, objective, point.problem.null_objective)


class _Schedule:
    """When a check is worth its cost, and when more iterations are not."""

    def __init__(self, tol: float, n_iter: int) -> None:
        self.least_gain = min(max(tol / 10, 1e-13), 1e-7)  # relative to the objective
        self.checked_at = self.improved_at = n_iter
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
