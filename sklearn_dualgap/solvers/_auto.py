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


def _in_turn(problem: Problem) -> Iterator[tuple[Solver, list[Solver]]]:
    """Each solver with those after it, the last resort among them."""
    first, *rest = line_up(problem)
    if _is_small(problem) and not PrimalBarrier().refusal(problem):
        if first != BriefFISTA():  # it is surer than the augmented Lagrangian
            rest = [each for each in rest if each != AugmentedLagrangian()]
        rest.append(PrimalBarrier())
    yield first, rest
    for place, solver in enumerate(rest, start=1):
        yield solver, rest[place:]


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
        for solver, later in _in_turn(start.problem):
            latest, trail = start, []
            least, most = _turn(solver, later, start.problem)
            for candidate in solver.iterate(start, progress):
                yield candidate
                latest = candidate.point
                trail.append(
                    progress.gap if candidate.estimate is None else candidate.estimate
                )
                patience = _PATIENCE if later else _LAST_PATIENCE
                if len(trail) >= most or (
                    len(trail) >= least
                    and _is_too_slow(trail, progress.target, patience)
                ):
                    break
            if progress.gap < max(
                1e-11 * min(latest.objective, start.objective), 1e-15 * start.objective
            ):
                return  # what is left is rounding, which no other solver can remove
            if latest.objective < start.objective:
                start = latest


def _turn(solver: Solver, later: list[Solver], problem: Problem) -> tuple[float, float]:
    """How long a solver runs before its rate is judged, and how long at most."""
    if solver in (PrimalBarrier(), BriefFISTA()):  # these know when to stop
        return np.inf, np.inf
    if not later:
        is_second_order = isinstance(solver, Newton | AugmentedLagrangian)
        return 2 * _PATIENCE if is_second_order and _is_small(
            problem
        ) else np.inf, np.inf
    most = _PATIENCE if PrimalBarrier() in later else np.inf
    if isinstance(solver, SDCA):
        # At kinks, its steps on the free samples begin late, and then gain far more.
        return 8 if problem.loss._has_curvature else 30, np.inf
    # Second-order steps crawl only across the kinks of a loss, or through rounding.
    if InteriorPoint() in later or PrimalBarrier() in later:
        return 60 if isinstance(
            solver, InteriorPoint | AugmentedLagrangian
        ) else 40, most
    return 100 if isinstance(solver, CoordinateDescent) else np.inf, most


def _is_too_slow(gaps: list[float], target: float, patience: int) -> bool:
    """Whether the gap, falling at its recent rate, would need more iterations than this."""
    window = len(gaps) // 2
    now, before = min(gaps), min(gaps[:-window])
    if now <= target:
        return len(gaps) > 2 * patience
    rate = np.log(before / now) / window
    return bool(np.log(now / max(target, 1e-16 * gaps[0])) > rate * patience)
