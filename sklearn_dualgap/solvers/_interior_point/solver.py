"""A primal-dual interior-point method.

Minimises  loss(X w + b) + penalty(w)  where both are made of linear and quadratic
pieces and bounds: a linear or quadratic program, whose structure the normal equations
keep. The steps are those of Mehrotra (1992), as Portnoy and Koenker (1997) apply them
to quantile regression, and for the hinge see Ferris and Munson (2002), "Interior-point
methods for massive support vector machines".
"""

from collections.abc import Iterator
from dataclasses import dataclass

from ..._design import MAX_SIDE
from ..._loops.box_path import SHORTEST
from ..._problem import NULL_FRACTION, Point, Problem
from ...losses import PiecewiseQuadratic
from ...penalties import EntrywisePenalty
from .._base import NO_GAIN, Candidate, Progress, Solver
from .central_path import CentralPath
from .compiled_path import CompiledPath
from .normal_equations import (
    NormalEquations,
    Orthogonal,
    diagonal_block,
    is_affordable,
    normal_equations,
)
from .reduction import Reduction, is_reducible, smoothed_solutions
from .subsample import sampled_reduction

_NAME = "interior_point"
_PATIENCE = 25  # steps without progress
# Reducing pays from so many rows per column or columns per row, plus a number for which
# whole steps are quick anyway.
_TALL, _WIDE = (60, 5000), (5, 2000)
_ROUGH = 1e-3  # of the objective: a gap at which a reduction's mistakes show
_NEAR = 30  # times a gap: how far off the path's own estimate of it may be
_NEGLIGIBLE = 0.01  # of the target gap: what a reduction's mistakes may cost
_SNAPPING_COST = 10  # times the gap, or that share of the target, that zeros may cost
_ZEROS_SHOW, _MAX_HELD = 1e-3, 8  # a share of the target gap, and steps to reach it
_LEAST_COMPILED_GAP = 1e-14  # of the objective; digits beyond need the careful steps
_GAP_GAIN = 0.99  # the ratio to its best, below which the gap has fallen
# Rounding ends the path at a gap this share of the first one, or of the objective.
_OF_FIRST_GAP, _OF_OBJECTIVE = 1e-24, 1e-17


@dataclass(frozen=True)
class InteriorPoint(Solver):
    """A few dozen Newton steps, for hinge, pinball and other piecewise losses.

    Each step factors a matrix whose side is the smaller dimension of X. The number of
    steps hardly depends on the scales of the columns or on the penalty's strength.
    """

    name = _NAME

    def refusal(self, problem: Problem) -> str | None:
        loss, penalty, is_single = problem.loss, problem.penalty, problem.n_outputs == 1
        is_piecewise = isinstance(loss, PiecewiseQuadratic) and not loss.is_quadratic
        if not (is_piecewise and is_single or loss.couples_outputs and loss.is_kinked):
            return "it needs a loss made of linear and quadratic pieces"
        is_simplex = penalty.has_fixed_sums and is_single
        if not (isinstance(penalty, EntrywisePenalty) or is_simplex):
            return "it needs a penalty that is a sum over coefficients, or a simplex"
        if not (is_affordable(problem) or is_reducible(problem)):
            return f"it would have to factor a matrix of more than {MAX_SIDE} rows"
        return None

    def iterate(self, start: Point, progress: Progress) -> Iterator[Candidate]:
        problem = start.problem
        if is_reducible(problem) and _is_large(problem):
            yield from _solve_reduced(start, progress)
        yield from _solve(problem, progress)
        if Orthogonal.suits(problem):  # rounding has spoilt the cheaper steps
            yield from _follow_path(Orthogonal(problem), progress)


def _is_large(problem: Problem) -> bool:
    """Whether most of the rows, or of the columns, are likely not to matter."""
    assert isinstance(problem.penalty, EntrywisePenalty)
    n, p = problem.design.n_samples, problem.design.n_features
    if diagonal_block(problem):
        return False
    sparse_solution = problem.penalty.l1 > 0 and p > _WIDE[0] * n + _WIDE[1]
    return n > _TALL[0] * p + _TALL[1] or sparse_solution or not is_affordable(problem)


def _solve(
    problem: Problem, progress: Progress, guide: Point | None = None
) -> Iterator[Candidate]:
    if path := CompiledPath.of(problem, guide):
        yield from _follow_compiled_path(path, progress)
    if is_affordable(problem):
        yield from _follow_path(normal_equations(problem), progress)


def _solve_reduced(start: Point, progress: Progress) -> Iterator[Candidate]:
    problem = start.problem
    if not (reduction := sampled_reduction(start, progress)):
        for guide in smoothed_solutions(start, progress):
            point = Point(problem, guide.coef, guide.intercept, guide.predictions)
            yield Candidate(_NAME, point, guide.theta)
        reduction = Reduction(problem, guide)
    while is_affordable(reduced := reduction.pose()):
        for candidate in _solve(reduced, progress, reduction.lowered_guide(reduced)):
            assert candidate.theta is not None
            point, theta = reduction.lift(candidate.point, candidate.theta)
            gap = candidate.estimate or 0.0
            if gap < _ROUGH * candidate.point.objective:
                slack = max(_NEAR * gap, _NEGLIGIBLE * _target_at(point, progress))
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
        if path.gap > _NEAR * target and not held:
            yield Candidate(_NAME, point, path.theta(), min(path.gap, point.objective))
            continue
        if path.penalty_terms:
            point = _sparser(point, path.snapped(), path.gap, target)
        held.append(Candidate(_NAME, point, path.theta()))
        if (
            path.gap < _ZEROS_SHOW * target
            or len(held) >= _MAX_HELD
            or progress.out_of_time()
        ):
            yield from reversed(held)
            held.clear()
    yield from reversed(held)


def _follow_compiled_path(
    path: CompiledPath, progress: Progress
) -> Iterator[Candidate]:
    """A candidate for each compiled call; a small problem takes just one."""
    for is_last in path.advance(max(_ZEROS_SHOW * progress.tol, _LEAST_COMPILED_GAP)):
        point, theta = path.solution()
        if is_last and (snapped := path.snapped()):
            point = _sparser(point, snapped, path.gap, progress.tol * path.objective)
        # Until the zeros show, an estimate must not invite the check that ends the fit.
        estimate = max(min(path.gap, path.objective), _NEAR * progress.target)
        yield Candidate(_NAME, point, theta, None if is_last else estimate)


def _sparser(point: Point, snapped: Point, gap: float, target: float) -> Point:
    cost = snapped.objective - point.objective
    is_cheap = cost <= max(_SNAPPING_COST * gap, target / _SNAPPING_COST)
    return snapped if is_cheap else point


def _target_at(point: Point, progress: Progress) -> float:
    """The gap to aim for, which has fallen with the objective since the last check."""
    checked = progress.gap + (progress.witness.value if progress.witness else 0.0)
    target = progress.target * min(max(point.objective / checked, NULL_FRACTION), 1.0)
    return max(target, NO_GAIN * point.objective)


def _steps(equations: NormalEquations) -> Iterator[CentralPath]:
    """The path after each step, until rounding leaves nothing to gain."""
    path = CentralPath(equations)
    least, idle = path.gap, 0
    while idle < _PATIENCE and path.gap > _OF_FIRST_GAP * path.first_gap:
        try:
            length = path.step()
        except FloatingPointError:
            return
        if not length > SHORTEST:
            return
        yield path
        if path.gap < _OF_OBJECTIVE * path.point().objective:
            return
        idle = 0 if path.gap < _GAP_GAIN * least else idle + 1
        least = min(least, path.gap)
