"""The default: choose solvers from the kind of problem, and change over at a stall."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._design import MAX_SIDE, plan_hessian
from .._numerics import EPSILON
from .._problem import Point, Problem
from ..penalties import BlockPenalty
from ._alm import MAX_FULL, AugmentedLagrangian, SparseLagrangian
from ._barrier import PrimalBarrier
from ._base import Candidate, Progress, Solver, until_breakdown
from ._first_order import BriefFISTA
from ._interior_point import InteriorPoint, compiled_step_cost, is_affordable, step_cost
from ._newton import Newton
from ._prox_newton import CoordinateDescent
from ._stochastic import SDCA, ridge_per_error

_ALM, _BARRIER, _CD = AugmentedLagrangian(), PrimalBarrier(), CoordinateDescent()
_FISTA, _INTERIOR, _NEWTON, _SDCA = BriefFISTA(), InteriorPoint(), Newton(), SDCA()
_SPARSE_ALM = SparseLagrangian()

# Huber's scale falls to 0, where the loss has a kink, at about 1.5 features for each
# sample that must be an inlier. Newton's steps crawl from this ratio on, and also if
# those samples are under this share of all.
_FEATURES_PER_INLIER, _LEAST_INLIERS = 1.25, 0.093
_ROWS_PER_DUMMY = 10  # with fewer, some levels have no inlier, and no curvature
_DEAR_HESSIAN = 30  # passes over X: a few such cost what SDCA does on short rows
_EASY_TRACE = 200  # of the Hessian, over the ridge: on text, L-BFGS takes about 4 steps
_WEAK_TRACE = 1e4  # likewise: from here on, SDCA beats it on a wide dense X
_BRIEF_ROWS = 50  # entries, on which finding a random row costs more than reading it
_FEW_ENTRIES = 2.5e4  # of X, on which the Python around a pass costs more than either
_TALL_FOR_PASSES = 4, 1  # samples per feature, with long rows and with brief ones
_TALL_FOR_CLASSES = 2  # samples per coefficient; with fewer, they are nearly separable
_DEAR_STEP = 30, 2e7  # passes, and ns: SDCA needs more of them across kinks
_MILD_STEP, _MILD = (7, 2e6), 3  # the same, if its condition number is below this
# The ns alone, if the rows are close to orthogonal: so many per feature, at most.
_RIVALLED_STEP, _NEARLY_WIDE = 4e5, 1.5
_CHEAP_COMPILED_STEP = 3e6  # ns, below which SDCA also needs that condition number
_CHEAP_BARRIER = 10**5  # entries of its matrix, with which it takes under a second
# What is left may be rounding, which no other solver can remove: these shares of the
# objective and of the null model's.
_OF_OBJECTIVE, _OF_NULL = 1e-11, 1e-15


def _has_free_scale(problem: Problem) -> bool:
    return problem.loss.has_free_scale


def _has_positive_scale(problem: Problem) -> bool:
    design, share = problem.design, problem.loss.inlier_share
    if share <= _LEAST_INLIERS:  # as for all other losses: spare them the split
        return False
    most = _FEATURES_PER_INLIER * share * design.n_samples
    if design.split:
        most = design.n_samples / _ROWS_PER_DUMMY
    return design.n_features + 1 < most


def _has_no_curvature(problem: Problem) -> bool:
    return not problem.loss.has_curvature


def _may_have_kinks(problem: Problem) -> bool:
    return problem.loss.has_free_scale or not problem.loss.has_curvature


def _has_free_scale_and_no_factor(problem: Problem) -> bool:
    is_ridged = problem.penalty.strong_convexity > 0
    return problem.loss.has_free_scale and is_ridged and not is_affordable(problem)


def _has_dear_kinks(problem: Problem) -> bool:
    """Whether SDCA's epochs should beat the interior point's steps."""
    if not (_may_have_kinks(problem) and problem.penalty.strong_convexity):
        return False
    design, cost = problem.design, step_cost(problem)
    if _is_dear(problem, cost, *_DEAR_STEP):
        return True
    if cost < _RIVALLED_STEP or not problem.has_matrix:
        return False
    is_mild = design.norm_bound**2 < _MILD * ridge_per_error(problem)
    if design.n_samples <= _NEARLY_WIDE * design.n_features:
        is_cheap = compiled_step_cost(problem) < _CHEAP_COMPILED_STEP
        if (is_mild or not is_cheap) and _has_unlike_rows(problem):
            return True
    is_wide = design.n_samples < design.n_features
    return is_mild and (is_wide or _is_dear(problem, cost, *_MILD_STEP))


def _is_dear(problem: Problem, cost: float, n_passes: float, least: float) -> bool:
    return cost >= max(n_passes * problem.design.pass_cost(problem.n_outputs), least)


def _has_unlike_rows(problem: Problem) -> bool:
    """On a wide X, they are then close to orthogonal."""
    design = problem.design
    is_wide = design.n_samples < design.n_features
    return (
        design.lean.has_short_rows or is_wide and problem.centred.looks_uncorrelated()
    )


def _is_not_ridge(problem: Problem) -> bool:
    return problem.penalty.as_ridge() is None


def _suits_whole_passes(problem: Problem) -> bool:
    """Whether L-BFGS should beat SDCA: it reads X in order, and on all the cores."""
    design = problem.design
    trace = problem.loss.smoothness * design.norm_bound**2
    is_tiny = design.n_entries < _FEW_ENTRIES and trace < np.inf
    is_brief = design.n_entries <= _BRIEF_ROWS * design.n_samples and not is_tiny
    is_easy = trace < _EASY_TRACE * problem.penalty.strong_convexity
    rows_per_feature = design.n_samples / design.n_features
    if problem.n_outputs == 1:
        return is_easy or rows_per_feature >= _TALL_FOR_PASSES[is_brief]
    return rows_per_feature >= (1 if is_easy else _TALL_FOR_CLASSES * problem.n_outputs)


def _has_dear_hessian(problem: Problem) -> bool:
    design, n_outputs = problem.design, problem.n_outputs
    if not (ridge := problem.penalty.strong_convexity):
        return False
    if not design.has_short_rows:
        # With one output, the rows' Gram matrix gives the whole Hessian.
        is_wide = design.n_samples < design.n_features
        is_weak = problem.loss.smoothness * design.norm_bound**2 > _WEAK_TRACE * ridge
        return is_wide and is_weak and problem.loss.couples_outputs
    if _suits_whole_passes(problem):
        return False
    if n_outputs == 1 and design.split:
        cost = design.split.cost
    elif (side := design.n_features * n_outputs) > MAX_SIDE:
        return True
    else:
        cost = plan_hessian(design, side, n_outputs, 0).cost
    return cost > _DEAR_HESSIAN * design.pass_cost(n_outputs)


class Route(NamedTuple):
    kind: str
    applies: Callable[[Problem], bool]
    solvers: tuple[Solver, ...]


# The first row that applies gives the solvers, less those that refuse the problem. The
# manual's page on solvers has the same table.
ROUTES = (
    Route(
        "Huber's fitted scale, on a tall table",
        _has_positive_scale,
        (_NEWTON, _INTERIOR, _SDCA),
    ),
    # With more rows than columns, SDCA stalls as the scale falls to 0.
    Route(
        "Huber's fitted scale with an L2 term, too large to factor",
        _has_free_scale_and_no_factor,
        (_SDCA, _SPARSE_ALM, _SDCA),
    ),
    # SDCA crawls across kinks unless the rows are close to orthogonal. It also comes
    # last, as the other gives up if too many samples end on kinks.
    Route(
        "Huber's or a kinked loss with an L2 term, too large to factor quickly",
        _has_dear_kinks,
        (_SDCA, _INTERIOR, _SDCA),
    ),
    Route("Huber's fitted scale", _has_free_scale, (_INTERIOR, _NEWTON)),
    Route("a kinked loss", _has_no_curvature, (_INTERIOR, _SDCA)),
    # Many coefficients end at zero, so working sets skip most of X.
    Route(
        "a smooth loss with an L1 term, groups or bounds",
        _is_not_ridge,
        (_CD, _INTERIOR, _SDCA),
    ),
    Route(
        "a smooth loss with a weak ridge, whose Hessian is dear",
        _has_dear_hessian,
        (_SDCA, _NEWTON, _INTERIOR, _CD),
    ),
    # A Hessian makes the scales and correlations of the columns harmless.
    Route(
        "a smooth loss with a ridge or no penalty",
        lambda problem: True,
        (_NEWTON, _INTERIOR, _CD, _SDCA),
    ),
)
# If all of those refuse. These need only a prox: cheap steps while they gain quickly,
# then Newton's.
GENERAL_SOLVERS = _FISTA, _ALM


def line_up(problem: Problem) -> Iterator[Solver]:
    """The solvers that suit the problem, the likely fastest first.

    The rest are worked out only if the first does not finish.
    """
    route = next(route for route in ROUTES if route.applies(problem))
    able = (solver for solver in route.solvers if not solver.refusal(problem))
    if first := next(able, None):
        yield first
        rest = list(able)
        if _is_small(problem) or not isinstance(problem.penalty, BlockPenalty):
            # With a full factorisation, it is a better last resort than SDCA.
            rest = [*(solver for solver in rest if solver != _SDCA), _ALM]
    else:
        rest = list(GENERAL_SOLVERS)
    if _is_small(problem) and not _BARRIER.refusal(problem):  # which is surer still
        rest = [*(solver for solver in rest if not first or solver != _ALM), _BARRIER]
    yield from (solver for solver in rest if not solver.refusal(problem))


def _has_hessian(problem: Problem) -> bool:
    """Whether second-order steps can factor the whole of it."""
    if problem.design.n_features * problem.n_outputs <= MAX_SIDE:
        return True
    return problem.n_outputs == 1 and bool(problem.design.split)


def _is_small(problem: Problem) -> bool:
    return (problem.design.n_features + 1) * problem.n_outputs <= MAX_FULL


_UNCONFIRMED = 300  # iterations for a solver that thinks it has finished: twice a turn


class _Turn(NamedTuple):
    """A solver gets the `least` iterations, and more while its rate promises to finish
    within `patience` further ones, up to the `most`."""

    least: float = np.inf
    patience: int = 150
    most: float = np.inf

    def is_over(self, gaps: list[float], target: float) -> bool:
        if len(gaps) < self.least:
            return False
        window = len(gaps) // 2
        now, before = min(gaps), min(gaps[:-window])
        if len(gaps) >= self.most:
            return True
        if (
            now <= target
        ):  # by its own estimate, which the certificate has not borne out
            return before <= target and len(gaps) >= _UNCONFIRMED
        needed = np.log(now / max(target, EPSILON * gaps[0]))
        return bool(needed * window > np.log(before / now) * self.patience)


_WHOLE_TURN = _Turn()
_SHORT_SDCA_TURN = _Turn(8)  # the fewest iterations that show a rate
_KINKED_SDCA_TURN = _Turn(30)  # its steps on the free samples begin late, and gain most
_LONG_SDCA_TURN = _Turn(60)  # in which its proximal term finds its strength
_BEFORE_INTERIOR = _Turn(40)  # second-order steps crawl across the kinks of a loss
# Twice the steps of a hard fit. Its end comes before the driver would see a stall.
_BEFORE_BARRIER = _Turn(20, most=150)
_BEFORE_DEAR_BARRIER = _Turn(90, 3000)
_CD_TURN = _Turn(100)
_LAST_TURN = _Turn(300, 3000)  # after which a crawl is put down to rounding


def _turn_of(solver: Solver, later: list[Solver], problem: Problem) -> _Turn:
    if solver in (_INTERIOR, _BARRIER, _FISTA):  # these know when to stop
        return _WHOLE_TURN
    if not later:
        is_second_order = solver in (_NEWTON, _ALM) and _is_small(problem)
        return _LAST_TURN if is_second_order else _WHOLE_TURN
    if solver == _SDCA:
        if _may_have_kinks(problem):
            return _KINKED_SDCA_TURN
        return _SHORT_SDCA_TURN if _has_hessian(problem) else _LONG_SDCA_TURN
    if _INTERIOR in later:
        return _BEFORE_INTERIOR
    if _BARRIER in later:
        is_cheap = problem.design.n_entries * problem.n_outputs**2 <= _CHEAP_BARRIER
        return _BEFORE_BARRIER if is_cheap else _BEFORE_DEAR_BARRIER
    return _CD_TURN if solver == _CD else _WHOLE_TURN


@dataclass(frozen=True)
class Auto(Solver):
    """Choose a solver from the shape of the problem; change over if it stalls."""

    name = "auto"

    def refusal(self, problem: Problem) -> str | None:
        # The general solvers nearly always can, and are the quickest to ask.
        if all(solver.refusal(problem) for solver in GENERAL_SOLVERS):
            if not any(line_up(problem)):
                return "no solver handles its loss and penalty"
        return None

    def first_name(self, problem: Problem) -> str:
        return next(line_up(problem)).name

    def iterate(self, start: Point, progress: Progress) -> Iterator[Candidate]:
        problem, waiting = start.problem, line_up(start.problem)
        while solver := next(waiting, None):
            latest, gaps, turn = start, [], _WHOLE_TURN
            for candidate in until_breakdown(solver.iterate(start, progress)):
                latest, estimate = candidate.point, candidate.estimate
                yield candidate
                gaps.append(progress.gap if estimate is None else estimate)
                if len(gaps) == _SHORT_SDCA_TURN.least:  # no turn is shorter
                    waiting = iter(later := list(waiting))
                    turn = _turn_of(solver, later, problem)
                    progress.has_successor = bool(later)
                if progress.has_stalled or turn.is_over(gaps, progress.target):
                    break
            progress.has_stalled = progress.has_successor = False
            fresh = problem.point(latest.coef, latest.intercept)
            drift = fresh.objective - latest.objective  # of predictions that it tracked
            start = min(start, fresh, key=lambda point: point.objective)
            noise = _OF_OBJECTIVE * start.objective, _OF_NULL * problem.null_objective
            if progress.gap + drift < max(noise):
                return
