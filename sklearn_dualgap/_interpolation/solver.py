"""Dual coordinate ascent, and the feasible primal points that follow from it.

Minimises a strongly convex penalty subject to  X w + b = y,  or to margins of at least
1. Follows Raj and Bach (2021), "Explicit regularization of stochastic gradient methods
through duality". On equalities with a ridge, this is Kaczmarz's method on random rows.
"""

import time
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial

import numpy as np

from .._certificate import find_witness, prove
from .._driver import Settings, solve
from .._problem import Point, Problem
from .._utils.typing import Array
from ..losses import Squared, SquaredHinge
from ..penalties import ElasticNet
from ..solvers import Auto, Candidate, Progress, Solver
from .dual import Dual
from .least_squares import LeastSquares
from .mirrors import NetMirror
from .problem import ConstrainedPoint, ConstrainedProblem

_LONGEST_RUN = 4e9  # nanoseconds, roughly, between two checks
_PATIENCE = 12  # runs without progress; they are too long to wait for a hundred
_GAIN = 0.01  # of the gap or of the bound, that counts as progress
# In epochs. The runs grow, as the best length is unknown.
_FIRST_RUN, _RUN_GROWTH, _MAX_RUN = 10, 1.25, 3000
_MAX_SLOWDOWN = 3  # of an epoch, that acceleration makes up for
_NEWTON_CREDIT = 2e7  # ns for Newton's steps after each run, beside twice the run's own
_NEAR = 1e-3  # of the coefficients: a projection so short that the support is right
_VALUE_ERROR = 1e-12  # of the objective, that exact zeros may cost


class DualAscent(Solver):
    """An iteration is a run of epochs, each run longer than the last.

    The runs restart the acceleration. "auto" follows each by Newton's steps for about
    as long. Equalities need `least_squares`, to project on them.
    """

    def __init__(self, method: str, least_squares: LeastSquares | None) -> None:
        self.method, self.least_squares = method, least_squares
        self.name = "accelerated" if method == "auto" else method
        self._support = np.empty(0, dtype=np.intp)

    def refusal(self, problem: Problem) -> str | None:
        return (
            None if isinstance(problem, ConstrainedProblem) else "it needs constraints"
        )

    def iterate(self, start: Point, progress: Progress) -> Iterator[Candidate]:
        assert isinstance(start, ConstrainedPoint)
        problem, is_auto = start.problem, self.method == "auto"
        dual = Dual(problem, progress)
        if is_auto and self.least_squares and problem.penalty.terms == (0, 1, 2):
            dual.move_to(self.least_squares.multipliers(start.coef))
            yield Candidate("least_squares", start, dual.theta())
        accelerated = self.method == "accelerated" or (
            is_auto and dual.epoch_cost(True) < _MAX_SLOWDOWN * dual.epoch_cost(False)
        )
        cost, n_epochs, credit = dual.epoch_cost(accelerated), float(_FIRST_RUN), 0.0
        gap, bound, n_idle = np.inf, 0.0, 0
        while n_idle < _PATIENCE:
            dual.run_epochs(int(n_epochs), accelerated)
            name = "accelerated" if accelerated else "dca"
            credit += (2 * n_epochs * cost + _NEWTON_CREDIT) * is_auto
            while credit > dual.newton_cost() and not progress.out_of_time():
                credit, name = credit - dual.newton_cost(), "newton"
                if not dual.newton_step():
                    credit = 0.0
            point = self._feasible(problem, dual.coef())
            yield Candidate(name, point if point.is_feasible else start, dual.theta())
            n_epochs = max(
                _FIRST_RUN, min(_RUN_GROWTH * n_epochs, _MAX_RUN, _LONGEST_RUN / cost)
            )
            assert progress.witness is not None
            n_idle += 1
            if (
                progress.gap < (1 - _GAIN) * gap
                or progress.witness.value > (1 + _GAIN) * bound
            ):
                gap, bound, n_idle = progress.gap, progress.witness.value, 0

    def _feasible(self, problem: ConstrainedProblem, coef: Array) -> ConstrainedPoint:
        if self.least_squares is None:
            return problem.scaled(coef)
        point = problem.projected(coef, self.least_squares, np.s_[:])
        support = np.flatnonzero(coef)
        # Once a sparse solution's support has settled, keep its zeros exact.
        has_settled = np.array_equal(support, self._support)
        is_near = np.abs(point.coef - coef).max() <= _NEAR * np.abs(coef).max()
        self._support = support
        if 0 < len(support) < len(coef) and (has_settled or is_near):
            design, deadline = problem.design, self.least_squares.deadline
            own = LeastSquares(
                design.with_columns(support),
                problem.fit_intercept,
                deadline,
                self.least_squares.thorough,
            )
            thin = problem.projected(coef, own, support)
            if thin.objective <= point.objective * (1 + _VALUE_ERROR):
                return thin
        return point


def find_interpolants(
    problems: list[ConstrainedProblem], settings: Settings
) -> Iterator[tuple[ConstrainedPoint, bool, LeastSquares]]:
    """For each, a feasible point or else the best fit; whether that answer is certain;
    and what projects on its constraints."""
    design, centred = problems[0].design, problems[0].fit_intercept
    zeros, everything = np.zeros(problems[0].shape), np.s_[:]
    solve_by = cache(partial(LeastSquares, design, centred, settings.deadline))
    for problem in problems:
        point = problem.projected(zeros, solve_by(False), everything)
        if point.is_feasible or _has_no_solution(point):
            yield point, True, solve_by(False)
            continue
        if time.perf_counter() < settings.deadline:
            exact = problem.projected(zeros, solve_by(True), everything)
            if exact.is_feasible:
                yield exact, True, solve_by(True)
                continue
        yield point, False, solve_by(False)


def _has_no_solution(fit: ConstrainedPoint) -> bool:
    """Whether the least squared error is proven to be above 0."""
    problem = fit.problem
    relaxed = Problem(
        problem.design, problem.y, Squared(), ElasticNet(), problem.fit_intercept
    )
    point = relaxed.point(fit.coef, fit.intercept)
    return prove(point, find_witness(point), 1.0).bound > 0


def find_separator(
    problem: ConstrainedProblem, settings: Settings
) -> tuple[ConstrainedPoint, bool]:
    """A feasible point, or else the best fit; and whether that answer is certain.

    The least squared hinge loss is 0 if the classes can be separated. Any dual bound
    above 0 therefore proves that they cannot.
    """
    plain = replace(problem, penalty=NetMirror(0.0, 1.0))
    dual = Dual(plain, Progress(settings.deadline, settings.seed))
    dual.run_epochs(_FIRST_RUN, accelerated=True)
    if (point := problem.scaled(dual.coef())).is_feasible:
        return point, True
    relaxed = Problem(
        problem.design, problem.y, SquaredHinge(), ElasticNet(), problem.fit_intercept
    )
    one_error = problem.weights.min()
    settings = replace(
        settings, observer=lambda check, *_: check.objective < one_error / 4
    )
    solution = solve(relaxed, Auto(), settings)
    if (point := problem.scaled(solution.point.coef)).is_feasible:
        return point, True
    point = ConstrainedPoint(problem, solution.point.coef, solution.point.intercept)
    return point, solution.witness.value > one_error / 2
