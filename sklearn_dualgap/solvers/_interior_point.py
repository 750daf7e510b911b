"""A primal-dual interior-point method for losses with kinks."""

from collections.abc import Iterator
from dataclasses import dataclass

from .._hessian import MAX_SIDE
from .._problem import Point, Problem
from ..losses import CrammerSinger
from ..losses._piecewise import PiecewiseQuadratic
from ..penalties import ElasticNet, Simplex
from ._base import Candidate, Progress, Solver
from ._central_path import CentralPath
from ._normal_equations import (
    NormalEquations,
    Orthogonal,
    diagonal_block,
    is_affordable,
    normal_equations,
)
from ._reduction import Reduction, is_reducible, smoothed_solutions

_NAME = "interior_point"
_PATIENCE = 25  # steps without progress


@dataclass(frozen=True)
class InteriorPoint(Solver):
    """A few dozen Newton steps, for hinge, pinball and other piecewise losses.

    Each step factors a matrix whose side is the smaller dimension of X. The number of
    steps hardly depends on the scales of the columns or on the penalty's strength.
    """

    name = _NAME

    def refusal(self, problem: Problem) -> str | None:
        loss = problem.loss
        if loss._is_quadratic or not (
            isinstance(loss, CrammerSinger)
            or isinstance(loss, PiecewiseQuadratic)
            and problem.n_outputs == 1
        ):
            return "it needs a loss made of linear and quadratic pieces"
        is_simplex = type(problem.penalty) is Simplex and problem.n_outputs == 1
        if not (isinstance(problem.penalty, ElasticNet) or is_simplex):
            return "it needs a penalty that is a sum over coefficients, or a simplex"
        if not (is_affordable(problem) or is_reducible(problem)):
            return f"it would have to factor a matrix of more than {MAX_SIDE} rows"
        return None

    def iterate(self, start: Point, progress: Progress) -> Iterator[Candidate]:
        problem = start.problem
        if is_reducible(problem) and _is_large(problem):
            yield from _solve_reduced(start, progress)
        if is_affordable(problem):
            yield from _follow_path(normal_equations(problem), progress)
        if Orthogonal.suits(problem):  # rounding has spoilt the cheaper steps
            yield from _follow_path(Orthogonal(problem), progress)


def _is_large(problem: Problem) -> bool:
    """Whether most of the rows, or of the columns, are likely not to matter."""
    assert isinstance(problem.penalty, ElasticNet)
    n, p = problem.design.n_samples, problem.design.n_features
    if diagonal_block(problem):
        return False
    sparse_solution = problem.penalty.l1 > 0 and p > 5 * n + 2000
    return n > 60 * p + 5000 or sparse_solution or not is_affordable(problem)


def _solve_reduced(start: Point, progress: Progress) -> Iterator[Candidate]:
    problem = start.problem
    for guide in smoothed_solutions(start, progress):
        point = Point(problem, guide.coef, guide.intercept, guide.predictions)
        yield Candidate(_NAME, point, guide.theta)
    reduction = Reduction(problem, guide)
    while is_affordable(reduced := reduction.pose()):
        for candidate in _follow_path(normal_equations(reduced), progress):
            assert candidate.theta is not None
            point, theta = reduction.lift(candidate.point, candidate.theta)
            gap = candidate.estimate or 0.0
            if gap < 1e-3 * candidate.point.objective:
                slack = max(30 * gap, _target_at(point, progress) / 100)
                if reduction.widen(point, theta, slack):
                    yield Candidate(_NAME, point, theta)
                    break
            yield Candidate(_NAME, point, theta, candidate.estimate)
        else:
            return


def _follow_path(equations: NormalEquations, progress: Progress) -> Iterator[Candidate]:
    """The last few steps are offered together, the best first.

    They converge fast, and it takes a gap well below the target to tell which
    coefficients are exactly zero.
    """
    held: list[Candidate] = []
    for path in _steps(equations):
        point = path.point()
        target = _target_at(point, progress)
        if path.gap > 30 * target and not held:
            yield Candidate(_NAME, point, path.theta(), min(path.gap, point.objective))
            continue
        if path.penalty_terms:
            snapped = path.snapped()
            loss = snapped.objective - point.objective
            point = snapped if loss <= max(10 * path.gap, target / 10) else point
        held.append(Candidate(_NAME, point, path.theta()))
        if path.gap < 1e-3 * target or len(held) >= 8 or progress.out_of_time():
            yield from reversed(held)
            held.clear()
    yield from reversed(held)


def _target_at(point: Point, progress: Progress) -> float:
    """The gap to aim for, which has fallen with the objective since the last check."""
    checked = progress.gap + (progress.witness.value if progress.witness else 0.0)
    target = progress.target * min(max(point.objective / checked, 1e-6), 1.0)
    return max(target, 1e-13 * point.objective)


def _steps(equations: NormalEquations) -> Iterator[CentralPath]:
    """The path after each step, until rounding leaves nothing to gain."""
    path = CentralPath(equations)
    least, idle = path.gap, 0
    while idle < _PATIENCE and path.gap > 1e-24 * path.first_gap:
        try:
            length = path.step()
        except FloatingPointError:
            return
        if not length > 1e-12:
            return
        yield path
        if path.gap < 1e-17 * path.point().objective:
            return
        idle = 0 if path.gap < 0.99 * least else idle + 1
        least = min(least, path.gap)
