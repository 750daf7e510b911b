"""Mirror descent in the dual, which in the primal averages the penalty's responses.

Theta stays at the residual of the coefficients. The intercept is kept at its best, so
it is part of the loss, which stays as smooth as it was.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from .._linalg import inner, weighted_sums
from .._parametrised import check_option
from .._problem import Point, Problem
from .._typing import Array
from ._base import Candidate, Progress, Solver
from ._frame import is_kinked


def _with_best_intercept(point: Point) -> Point:
    problem = point.problem
    point = point.with_best_intercept()
    if point.is_balanced(point.theta) or problem.loss._couples_outputs:
        return point
    loss = problem.loss._profiled(problem.y, point.predictions, problem.weights)
    shift = loss._best_shift(problem.y, point.predictions, problem.weights)
    return Point(
        problem, point.coef, point.intercept + shift, point.predictions + shift
    )


class _Segment:
    """From a point towards other coefficients, at the same mean prediction."""

    def __init__(self, point: Point, target: Array) -> None:
        problem = point.problem
        self.start, self.target, self.change = point, target, target - point.coef
        centres = problem.design.centres(problem.fit_intercept)
        self.shift = -weighted_sums(centres, self.change)
        self.image = problem.design.matvec(self.change) + self.shift

    def at(self, length: float) -> Point:
        start = self.start
        return Point(
            start.problem,
            # The projection only removes rounding, which could cross a bound.
            start.problem.penalty.prox(start.coef + length * self.change, 0.0),
            start.intercept + length * self.shift,
            start.predictions + length * self.image,
        )

    def best_length(self) -> float:
        """For the loss, plus the penalty's chord less its certain sag."""
        start, problem = self.start, self.start.problem
        penalty = problem.penalty
        chord = penalty.value(self.target) - penalty.value(start.coef)
        sag = penalty.strong_convexity * inner(self.change, self.change)

        def slope(length: float) -> float:
            theta = problem.residual(start.predictions + length * self.image)
            rise = chord + sag * (length - 0.5) - problem.mean(theta * self.image)
            return rise if rise < 1e300 else 1e300

        if slope(0.0) >= 0:
            return 0.0
        if slope(1.0) <= 0:
            return 1.0
        return brentq(slope, 0, 1, xtol=1e-300, rtol=1e-4, disp=False)


@dataclass(frozen=True)
class FrankWolfe(Solver):
    """Generalised Frank-Wolfe: move towards the penalty's best answer to the gradient.

    It needs a differentiable loss, and a strongly convex penalty or a bounded set. On a
    set it is the classical conditional gradient method.

    Parameters
    ----------
    line_search : bool, default=True
        Whether to search for each step, or to take ``2 / (k + 2)`` at iteration k.
    """

    line_search: bool = True
    name = "frank_wolfe"

    def __post_init__(self) -> None:
        check_option("line_search", self.line_search, (False, True))

    def refusal(self, problem: Problem) -> str | None:
        if is_kinked(problem.loss):
            return "it needs a differentiable loss"
        if not problem.penalty._has_best_coef:
            return "it needs a strongly convex penalty or a bounded set"
        return None

    def iterate(self, start: Point, progress: Progress) -> Iterator[Candidate]:
        penalty, point, count = start.problem.penalty, start, 0
        while np.isfinite(point.pulls).all():
            segment = _Segment(point, penalty._best_coef(point.pulls))
            length = segment.best_length() if self.line_search else 2 / (count + 2)
            if not length:
                return
            point, count = _with_best_intercept(segment.at(length)), count + 1
            gap = penalty.value(point.coef) + penalty.conjugate(point.pulls)
            gap -= inner(point.pulls, point.coef)
            yield Candidate(self.name, point, estimate=max(gap, 0.0))


@dataclass(frozen=True)
class DualMomentum(Solver):
    """Accelerated mirror descent in the dual, with the loss's conjugate as the mirror.

    It needs a differentiable loss and a strongly convex penalty. The momentum follows
    the local condition number, by backtracking.
    """

    name = "dual_momentum"

    def refusal(self, problem: Problem) -> str | None:
        if not problem.penalty.strong_convexity:
            return "it needs a strongly convex penalty"
        return FrankWolfe().refusal(problem)

    def iterate(self, start: Point, progress: Progress) -> Iterator[Candidate]:
        problem, point, condition = start.problem, start, 1.0
        theta, pulls = start.theta, start.pulls
        while condition < 1e30:
            # The largest share with  share^2 * condition <= 1 - share.
            share = 2 / (1 + np.sqrt(1 + 4 * condition))
            target = problem.penalty._best_coef(pulls + share * (point.pulls - pulls))
            moved = _Segment(point, target).at(share)
            if np.isfinite(moved.objective):
                moved = _with_best_intercept(moved)
            if not _local_condition(point, moved) <= condition:
                condition *= 2
                continue
            point, lag, condition = moved, moved.theta - theta, condition / 1.1 + 0.01
            theta, pulls = theta + share * lag, pulls + share * (point.pulls - pulls)
            yield Candidate(self.name, point, theta, problem.mean(lag * lag))


def _local_condition(old: Point, new: Point) -> float:
    """How much the penalty's conjugate bends between two residuals, over the mirror."""
    problem, change = old.problem, new.pulls - old.pulls
    fall, rise = old.theta - new.theta, new.predictions - old.predictions
    if np.abs(fall).max() <= 1e-13 * np.abs(old.theta).max():
        return 0.0
    bend = problem.mean(fall * rise)
    if bend > 1e-8 * old.objective:  # twice the divergence itself, while it has digits
        gain = problem.mean_loss(old.predictions) - problem.mean_loss(new.predictions)
        bend = 2 * (gain - problem.mean(new.theta * rise))
    if not bend > 0:
        return np.inf
    return inner(change, change) / (problem.penalty.strong_convexity * bend)
