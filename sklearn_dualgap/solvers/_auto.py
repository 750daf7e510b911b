"""The default: choose by cost, and change over when the gap stalls."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._hessian import MAX_SIDE, pass_cost, plan_hessian
from .._problem import Point, Problem
from ..losses._scaled_huber import ScaledHuber
from ..penalties._base import BlockPenalty
from ._augmented_lagrangian import AugmentedLagrangian
from ._base import Candidate, Progress, Solver
from ._cd import CoordinateDescent
from ._fista import BriefFISTA
from ._interior_point import InteriorPoint
from ._newton import Newton
from ._newton_system import MAX_FULL
from ._normal_equations import diagonal_block, system_side
from ._primal_barrier import PrimalBarrier
from ._sdca import SDCA

_PATIENCE = 150  # iterations that a solver may need before the next one takes over
_LEAST_TURN = 8  # iterations that show a rate
_CHEAP_BARRIER = 10**5  # entries of its matrix, with which it takes under a second
_LAST_PATIENCE = (
    3000  # and that the last may need, before a crawl is put down to rounding
)


def line_up(problem: Problem) -> list[Solver]:
    """The solvers that suit the problem, the likely fastest first."""
    design, loss, penalty = problem.design, problem.loss, problem.penalty
    order: list[Solver]
    if isinstance(loss, ScaledHuber):
        # Its scale is 0, a kink, when the model can fit many of the samples exactly.
        order = [InteriorPoint(), Newton()]
        if design.n_samples > 10 * design.n_features + 200 and loss.threshold > 1.05:
            order.reverse()
    elif not loss._has_curvature:
        # SDCA crawls across kinks unless the rows are close to orthogonal. It also
        # comes last, as the other gives up if too many samples end on kinks.
        order = [InteriorPoint(), SDCA()]
        if penalty.strong_convexity and not _has_cheap_interior_steps(problem):
            order.insert(0, SDCA())
    elif penalty._ridge() is None:
        # Many coefficients end at zero, so working sets skip most of X.
        order = [CoordinateDescent(), InteriorPoint(), SDCA()]
    elif design.is_sparse and penalty.strong_convexity and _hessian_is_dear(problem):
        # Sparse rows are close to orthogonal.
        order = [SDCA(), Newton(), InteriorPoint(), CoordinateDescent()]
    else:
        # A Hessian makes the scales and correlations of the columns harmless.
        order = [Newton(), InteriorPoint(), CoordinateDescent(), SDCA()]
    able = [solver for solver in order if not solver.refusal(problem)]
    if not able:
        # These need only a prox: cheap steps while they gain quickly, then Newton's.
        able = [BriefFISTA(), AugmentedLagrangian()]
    elif _is_small(problem) or not isinstance(penalty, BlockPenalty):
        # With a full factorisation, it is a better last resort than SDCA.
        able = [able[0], *(each for each in able[1:] if each != SDCA())]
        able.append(AugmentedLagrangian())
    return [solver for solver in able if not solver.refusal(problem)]


def _with_last_resort(solvers: list[Solver], problem: Problem) -> list[Solver]:
    """Those after the first. A barrier is surer than an augmented Lagrangian."""
    if not _is_small(problem) or PrimalBarrier().refusal(problem):
        return solvers[1:]
    is_needed = solvers[0] == BriefFISTA()
    rest = [each for each in solvers[1:] if is_needed or each != AugmentedLagrangian()]
    return [*rest, PrimalBarrier()]


def _is_small(problem: Problem) -> bool:
    return (problem.design.n_features + 1) * problem.n_outputs <= MAX_FULL


def _has_cheap_interior_steps(problem: Problem) -> bool:
    design, n_outputs = problem.design, problem.n_outputs
    if split := diagonal_block(problem):
        cost = split.cost
    else:
        cost = plan_hessian(design, system_side(problem), n_outputs, 99).cost
    return cost < max(30 * pass_cost(design, n_outputs), 2e7)


def _hessian_is_dear(problem: Problem) -> bool:
    design, n_outputs = problem.design, problem.n_outputs
    if split := diagonal_block(problem):
        return split.cost > 10 * pass_cost(design, 1)
    if (side := design.n_features * n_outputs) > MAX_SIDE:
        return True
    cost = plan_hessian(design, side, n_outputs, 0).cost
    return cost > 10 * pass_cost(design, n_outputs)


@dataclass(frozen=True)
class Auto(Solver):
    """Choose a solver from the shape of the problem; change over if it stalls."""

    name = "auto"

    def refusal(self, problem: Problem) -> str | None:
        return None if line_up(problem) else "no solver handles its loss and penalty"

    def _first_name(self, problem: Problem) -> str:
        return line_up(problem)[0].name

    def iterate(self, start: Point, progress: Progress) -> Iterator[Candidate]:
        problem, solvers = start.problem, line_up(start.problem)
        solver, place, later = solvers[0], 0, None
        while True:
            latest, trail = start, []
            for candidate in solver.iterate(start, progress):
                yield candidate
                latest, estimate = candidate.point, candidate.estimate
                trail.append(progress.gap if estimate is None else estimate)
                if len(trail) < _LEAST_TURN:
                    continue
                later = later or _with_last_resort(solvers, problem)
                if _has_had_its_turn(
                    solver, later[place:], problem, trail, progress.target
                ):
                    break
            later = later or _with_last_resort(solvers, problem)
            start = min(start, latest, key=lambda point: point.objective)
            # What is left may be rounding, which no other solver can remove.
            noise = max(1e-11 * start.objective, 1e-15 * problem.null_objective)
            if progress.gap < noise or place == len(later):
                return
            solver, place = later[place], place + 1


def _has_had_its_turn(
    solver: Solver,
    later: list[Solver],
    problem: Problem,
    gaps: list[float],
    target: float,
) -> bool:
    """Each solver runs for some iterations, and then while its rate is good."""
    least, patience = np.inf, _PATIENCE
    if isinstance(solver, InteriorPoint | PrimalBarrier | BriefFISTA):
        return False  # these know when to stop
    if not later:
        if isinstance(solver, Newton | AugmentedLagrangian) and _is_small(problem):
            least, patience = 2 * _PATIENCE, _LAST_PATIENCE
    elif isinstance(solver, SDCA):
        # At kinks, its steps on the free samples begin late, and then gain far more.
        least = _LEAST_TURN if problem.loss._has_curvature else 30
    elif InteriorPoint() in later:
        least = 40  # second-order steps crawl across the kinks of a loss
    elif PrimalBarrier() in later:
        least = 90  # before the driver would take it for a stall
        if problem.design.n_entries * problem.n_outputs**2 > _CHEAP_BARRIER:
            patience = _LAST_PATIENCE
        elif len(gaps) >= _PATIENCE:
            return True
    elif isinstance(solver, CoordinateDescent):
        least = 100
    return len(gaps) >= least and _is_too_slow(gaps, target, patience)


def _is_too_slow(gaps: list[float], target: float, patience: int) -> bool:
    """Whether the gap, at its recent rate, needs more iterations than this."""
    window = len(gaps) // 2
    now, before = min(gaps), min(gaps[:-window])
    if now <= target:
        return len(gaps) > 2 * patience
    rate = np.log(before / now) / window
    return bool(np.log(now / max(target, 1e-16 * gaps[0])) > rate * patience)
