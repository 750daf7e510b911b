"""One run of a solver: its checks, its history and its end."""

import time
from contextlib import ExitStack
from typing import Any

import numpy as np

from .._certificate import (
    Directions,
    Proof,
    bound_below,
    find_witness,
    polish_work,
    prove,
    with_pulls,
)
from .._numerics import EPSILON
from .._problem import Point
from .._utils.lazy import is_computed, lazy
from .._utils.thread_limit import shared_limit
from ..solvers import Candidate, Progress, Solver
from ..solvers._base import until_breakdown
from .incumbent import Incumbent
from .restatement import Orthonormal
from .results import Check, Exit, Settings, Solution
from .schedule import Schedule, target_gap

_SETTLED = 1e-4  # of the target gap: a gain so small that only the witness can lag
# A pinned witness, or a projection that fails, costs many cheap steps. So the next try
# waits until the steps have grown by this factor.
_RETRY_SPACING = 1.25
_FRUITFUL, _FREE_TRIES = 0.5, 3  # of the gap; and tries before a rest
_MISLED = 1e3  # times a solver's own estimate: a gap that is not the model's fault
_POLISH_SPACING = 1.3  # as for pins, but a polish costs more
_WORK_PER_STEP = 10**7  # multiplications of a polish that are worth one step's wait...
_LONGEST_WAIT, _LEAST_WAIT = 0.1, 3  # ...up to this share of the steps, or so many
_EXACT = 1e-14  # a relative gap at which the empty model is the solution
_RUINED = 2  # times the null objective
_WIDE = 0.1  # of the objective: a gap at which a multiple of the witness may prove more
# On a small problem, the idle threads of NumPy's BLAS and of SciPy's spin against each
# other's calls. Limiting them has a cost, which the quickest fits are spared.
_SMALL = 2**17  # predictions times unknowns
_SERIAL_AFTER = 2  # steps


class Run:
    """It may go on from an `earlier` solution, whose model and bound it must beat."""

    def __init__(
        self,
        start: Point,
        solver: Solver,
        settings: Settings,
        earlier: Solution | None = None,
    ) -> None:
        self.problem, self.settings, self.solver = start.problem, settings, solver
        self.start, self.earlier = start, earlier
        self.progress = Progress(settings.deadline, settings.seed, settings.tol)
        self.solver_name: str | None = None  # of the latest candidate
        self.history = list(earlier.history) if earlier else []
        self.n_iter = self.history[-1].n_iter if earlier else 0
        self.schedule = Schedule(settings.tol, self.n_iter)
        self.gave_way, self.observe_at = False, 0
        self.witness_at, self.pin_at, self.polish_at = 0, 0.0, 3.0
        self.n_fruitless = self.rest_until = 0

    def finish(self) -> Solution:
        with ExitStack() as until_end:
            return self._iterate(until_end)

    def _iterate(self, until_end: ExitStack) -> Solution:
        candidates = until_breakdown(self.solver.iterate(self.start, self.progress))
        self._begin(None, self.earlier is not None, self.settings.max_iter > 0)
        exit_ = self._record(self._limit_reached())
        candidate, serial_at = None, self.n_iter + _SERIAL_AFTER
        while exit_ is None:
            if self.n_iter == serial_at and self._is_small():
                until_end.enter_context(shared_limit(1))
            if self._should_give_way():
                return self._end(Exit.STALLED)
            self._rest()
            unchecked, candidate = candidate, next(candidates, None)
            if candidate is None:
                if unchecked is not None:
                    self._consider(unchecked)
                return self._end(self._limit_reached() or Exit.STALLED)
            self.n_iter += 1
            if self.solver_name is None and self.problem.has_large_tables:
                self.start.forget()
            if self.solver_name not in (None, candidate.solver):
                # A new solver gets a full chance of its own.
                self.schedule.improved_at = self.n_iter
                self.n_fruitless = self.rest_until = 0
            self.solver_name = candidate.solver
            limit = self._limit_reached()
            due = self.schedule.is_due(self.n_iter, candidate, self.progress)
            if due or limit or self._is_observed():
                is_bare = not is_computed(candidate.point, "predictions")
                self._consider(candidate)
                if is_bare and self.problem.has_large_tables:  # the solver needs none
                    candidate.point.forget()
                best = self.best
                self.schedule.update(self.n_iter, candidate, best.point, best.witness)
                if self.schedule.has_stalled(self.n_iter):
                    limit = limit or self._end_turn()
                exit_, candidate = self._record(limit), None
        return self._solution(exit_)

    def conclude(self, inner: Solution, history: list[Check]) -> Solution:
        """Judge the start, with the witness of a restatement's solution."""
        self.history, self.n_iter = list(history), history[-1].n_iter
        self.solver_name, theta = inner.solver, inner.witness.theta
        self._begin(theta, is_careful=True, is_quick=False)
        best = self.best
        if repair := inner.witness.repair:
            pins = Directions(repair.tight, repair.tight)
            best.pin(best.point, theta, pins, inner.witness.pulls)
        if best.is_open:
            best.pin(best.point, theta, best.negligible)
        return self._end(Exit.STALLED if inner.exit is Exit.CONVERGED else inner.exit)

    @lazy
    def orthonormal(self) -> Orthonormal | None:
        best, problem = self.best, self.problem
        free = best.negligible if best.has_negligible else Directions.free(problem)
        return Orthonormal.of(problem, free)

    def _rest(self) -> None:
        self.best.rest()
        self.progress.witness = self.best.witness

    def _is_small(self) -> bool:
        problem, (n_features, n_outputs) = self.problem, self.problem.shape
        n_unknowns = (n_features + 1) * n_outputs
        return problem.has_rows and problem.y.size * n_unknowns <= _SMALL

    def _should_give_way(self) -> bool:
        """To an orthonormal basis or to memory, as soon as a witness shows the need."""
        repair = self.best.witness.repair
        if self.n_fruitless and self.problem.can_gather:
            self.gave_way = True
        if repair and repair.is_delicate and not self.earlier and self.orthonormal:
            self.gave_way = self.orthonormal.is_needed
        return self.gave_way

    def _is_observed(self) -> bool:
        return self.settings.observer is not None and self.n_iter >= self.observe_at

    def _end_turn(self) -> Exit | None:
        """At a stall, which ends the fit unless another solver can take over."""
        if not self.progress.has_successor:
            return Exit.STALLED
        self.progress.has_successor, self.progress.has_stalled = False, True
        self.schedule.improved_at = self.n_iter
        return None

    def _begin(self, theta: Any, is_careful: bool, is_quick: bool) -> None:
        self.best = Incumbent(
            self.start, theta, self.settings.tol, is_careful, is_quick
        )
        if self.earlier:
            self.best.take_over(self.earlier)

    def _end(self, limit: Exit) -> Solution:
        return self._solution(self._record(limit) or limit)

    def _solution(self, exit_: Exit) -> Solution:
        history, proven = self.history, self.history[-1].dual_objective
        for place, check in enumerate(history):
            if check.dual_objective > proven:  # rounding may have put it there
                gap = max(check.objective - proven, 0)
                history[place] = check._replace(dual_objective=proven, duality_gap=gap)
        name = self.solver_name or self.solver.first_name(self.problem)
        return Solution(self.best.point, self.best.witness, history, name, exit_)

    def _limit_reached(self) -> Exit | None:
        is_late = self.progress.out_of_time()
        if self.n_iter >= self.settings.max_iter:
            return Exit.MAX_ITER
        return Exit.MAX_TIME if is_late else None

    def _consider(self, candidate: Candidate) -> None:
        """Judge the candidate, and seek a better witness if that is what lags."""
        best, theta, target = self.best, candidate.theta, self.progress.target
        is_delicate = candidate.pulls is not None
        if is_delicate and not best.is_careful:
            self._become_careful()
        before, gap_before = best.point.objective, best.gap
        self.progress.witness = None  # until the record, lest it outlive a better one
        seeks_witness = is_delicate or self.n_iter >= self.witness_at
        seeks_witness &= self.n_iter > self.rest_until
        point = best.consider(candidate, target, seeks_witness)
        if self.problem.is_paired or not (seeks_witness and best.gap > target):
            return
        self._space_out_witnesses(gap_before)
        gain = abs(before - point.objective)
        has_settled = gain < _SETTLED * target and best.gap > self.progress.gap / 2
        estimate = np.inf if candidate.estimate is None else candidate.estimate
        is_lagging = has_settled or best.gap > _MISLED * estimate
        is_due = is_delicate or self.n_iter >= self.pin_at
        if is_due and (is_lagging or best.is_careful or best.has_negligible):
            self.pin_at = _RETRY_SPACING * self.n_iter
            best.pin(point, theta, best.negligible)
        if is_delicate:
            everywhere = Directions(*np.ones((2, *self.problem.shape), bool))
            for pins in best.negligible, everywhere:
                best.pin(point, theta, pins, candidate.pulls)
        if (
            (has_settled or is_delicate and gain < target)
            and self.n_iter >= self.polish_at
            # A dear polish waits until the solver's cheap steps have stopped gaining.
            and self.n_iter - self.schedule.improved_at
            >= min(
                max(int(_LONGEST_WAIT * self.n_iter), _LEAST_WAIT),
                polish_work(self.problem) // _WORK_PER_STEP,
            )
        ):
            self.polish_at = _POLISH_SPACING * self.n_iter
            best.polish(point, theta)

    def _space_out_witnesses(self, gap_before: float) -> None:
        """On nearly dependent columns a projection costs a hundred steps. The more of
        them in a row have gained nothing, the more candidates go without one."""
        latest = self.best.latest_witness
        is_dear = self.best.is_careful or self.problem.can_gather
        has_failed = latest.value == 0 and is_dear
        if latest.value == 0:
            self.witness_at = int(_RETRY_SPACING * self.n_iter)
        if self.best.gap < _FRUITFUL * gap_before:
            self.n_fruitless = 0
        elif latest.repair.is_delicate if latest.repair else has_failed:
            self.n_fruitless += 1
            self.rest_until = self.n_iter + max(self.n_fruitless - _FREE_TRIES, 0)

    def _become_careful(self) -> None:
        self.best.become_careful()
        self.schedule = Schedule(self.settings.tol, self.n_iter)

    def _record(self, limit: Exit | None) -> Exit | None:
        """Add a check to the history. Returns the exit, if this check is the last."""
        best = self.best
        if best.witness.value < 0:
            best.try_zero()
        check, relative = self._measure(best.point)
        if relative <= 4 * EPSILON:
            limit = limit or Exit.STALLED
        if limit is Exit.STALLED and not self.gave_way:
            best.try_everything()
        # Under a strong penalty the empty model is within tol, but ranks no samples.
        has_moved = self.n_iter or best.point.coef.any() or relative <= _EXACT
        target = target_gap(best.point, check, self.settings.tol)
        if limit or check.duality_gap <= target and has_moved:
            limit = self._try_to_end(limit, check)
            check, relative = self._measure(best.point)
        shown = check
        if (observer := self.settings.observer) and (limit or self._is_observed()):
            self.observe_at = int(self.settings.observer_spacing * self.n_iter)
            point = best.point
            if not limit or self.settings.lift:
                point, (shown, relative) = self._for_observer()
            if observer(shown, relative, point) and not limit:
                limit = self._try_to_end(Exit.OBSERVER, check)
                check = self._measure(best.point)[0]
        if self.history and self.history[-1].n_iter == check.n_iter:
            self.history.pop()
        self.history.append(check if limit else shown)
        self.progress.gap, self.progress.witness = check.duality_gap, best.witness
        self.progress.target = target
        return limit

    def _for_observer(self) -> tuple[Point, tuple[Check, float]]:
        """Proven, as all that is reported is; but the fit goes on as it would have."""
        self.best.secure()
        point = self.best.point.exported(np.float64)
        witness = with_pulls(point, self.best.witness)
        if self.settings.lift:
            point = self.settings.lift(point)
            witness = find_witness(point, witness.theta, compensated=True)
        return point, self._measure(point, prove(point, witness, self.settings.tol))

    def _try_to_end(self, limit: Exit | None, check: Check) -> Exit | None:
        """Judge the point exactly as it would be returned."""
        best, settings = self.best, self.settings
        if limit and check.duality_gap > _WIDE * check.objective:
            best.try_multiples()
        exported = best.point.exported(settings.dtype)
        if self._is_ruined(exported):
            exported = self.problem.null_point().exported(settings.dtype)
        witness = find_witness(exported) if self.problem.is_paired else best.witness
        proof = prove(exported, with_pulls(exported, witness), settings.tol)
        final, relative = self._measure(exported, proof)
        has_misled = final.duality_gap > 2 * check.duality_gap
        if relative <= settings.tol:
            limit = Exit.CONVERGED
        elif has_misled and limit in (None, Exit.STALLED):
            if proof.witness.compensated and not best.is_careful:
                self._become_careful()
                if not limit:
                    return None
                best.try_everything()
                return self._try_to_end(limit, self._measure(best.point)[0])
            if final.duality_gap > 4 * check.duality_gap:
                limit = Exit.STALLED if settings.dtype == np.float64 else Exit.ROUNDING
        if limit:
            best.point, best.witness = exported, proof.witness
            exported.objective = proof.objective
        return limit

    def _is_ruined(self, exported: Point) -> bool:
        """Whether rounding has made it infinite, or far worse than the empty model."""
        if not np.isfinite(exported.coef).all():
            return True
        if self.settings.dtype == np.float64:
            return False
        if exported.objective <= _RUINED * self.problem.null_objective:
            return False
        null = self.problem.null_point().exported(self.settings.dtype)
        return _RUINED * null.objective < exported.objective

    def _measure(self, point: Point, proof: Proof | None = None) -> tuple[Check, float]:
        objective, witness = proof or (point.objective, self.best.witness)
        objective = objective if objective < np.inf else np.inf  # also for a NaN
        bound = bound_below(point, objective, witness.value)
        gap, elapsed = objective - bound, time.perf_counter() - self.settings.started
        check = Check(self.n_iter, elapsed, objective, bound, gap)
        return check, point.problem.relative_gap(gap, objective)
