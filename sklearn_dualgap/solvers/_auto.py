"""The default: choose by cost, and change over when the gap stalls."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._hessian import MAX_SIDE, pass_cost, plan_hessian
from .._problem import Point, Problem
from ._base import Candidate, Progress, Solver
from ._cd import CoordinateDescent
from ._general_choice import general_line_up
from ._interior_point import InteriorPoint
from ._kinked_choice import kinked_line_up
from ._newton import Newton
from ._sdca import SDCA

_PATIENCE = 150  # iterations that a solver may need before the next one takes over


def line_up(problem: Problem) -> list[Solver]:
    """The solvers that suit the problem, the likely fastest first."""
    design, penalty = problem.design, problem.penalty
    side = design.n_features * problem.n_outputs
    order: list[Solver]
    if kinked := kinked_line_up(problem):
        order = kinked
    elif penalty._ridge() is None:
        # Many coefficients end at zero, so working sets skip most of X.
        order = [CoordinateDescent(), InteriorPoint(), SDCA()]
    elif (
        design.is_sparse
        and penalty.strong_convexity
        and (
            side > MAX_SIDE
            or plan_hessian(design, side, problem.n_outputs, 0).cost
            > 10 * pass_cost(design, problem.n_outputs)
        )
    ):
        # No affordable Hessian, and sparse rows are close to orthogonal.
        order = [SDCA(), Newton(), InteriorPoint(), CoordinateDescent()]
    else:
        # A Hessian makes the scales and correlations of the columns harmless.
        order = [Newton(), InteriorPoint(), CoordinateDescent(), SDCA()]
    able = [solver for solver in order if not solver.refusal(problem)]
    return able or general_line_up(problem)


@dataclass(frozen=True)
class Auto(Solver):
    """Choose a solver from the shape of the problem; change over if it stalls."""

    name = "auto"

    def refusal(self, problem: Problem) -> str | None:
        return None if line_up(problem) else "no solver handles its loss and penalty"

    def _first_name(self, problem: Problem) -> str:
        return line_up(problem)[0].name

    def iterate(self, start: Point, progress: Progress) -> Iterator[Candidate]:
        solvers = line_up(start.problem)
        for place, solver in enumerate(solvers, start=1):
            latest, trail = start, []
            patience = _least_iterations(solver, solvers[place:])
            for candidate in solver.iterate(start, progress):
                yield candidate
                latest = candidate.point
                trail.append(
                    progress.gap if candidate.estimate is None else candidate.estimate
                )
                if len(trail) >= patience and _is_too_slow(trail, progress.target):
                    break
            if progress.gap < 1e-11 * start.objective:
                return  # what is left is rounding, which no other solver can remove
            if latest.objective < start.objective:
                start = latest


def _least_iterations(solver: Solver, later: list[Solver]) -> float:
    """How long a solver runs before its rate is judged."""
    if later and isinstance(solver, SDCA):
        return 8
    # Second-order steps crawl only across the kinks of a loss.
    return 40 if InteriorPoint() in later else np.inf


def _is_too_slow(gaps: list[float], target: float) -> bool:
    """Whether the gap, falling at its recent rate, would exhaust our patience."""
    window = len(gaps) // 2
    now, before = min(gaps), min(gaps[:-window])
    if now <= target:
        return len(gaps) > 2 * _PATIENCE
    rate = np.log(before / now) / window
    return bool(np.log(now / max(target, 1e-16 * gaps[0])) > rate * _PATIENCE)
