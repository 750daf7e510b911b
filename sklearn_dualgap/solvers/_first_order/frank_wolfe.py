"""Mirror descent in the dual, which in the primal averages the penalty's responses.

Minimises  loss(X w + b) + penalty(w)  for a differentiable loss, and a penalty that is
strongly convex or has a bounded domain. The two views are those of Bach (2015),
"Duality between subgradient and conditional gradient methods". The momentum is
Nesterov's, with the loss's conjugate as the distance.

Theta stays at the residual of the coefficients. The intercept is kept at its best, so
it is part of the loss, which stays as smooth as it was.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._numerics import inner, minimise_along
from ..._problem import Point, Problem
from ..._utils.parametrised import check_option
from ..._utils.typing import Array
from .._base import Candidate, Progress, Solver

_FLAT = 1e-4  # Wolfe's share: these steps cost little beside a product, so be exact
_MAX_CONDITION = 1e30  # at which steps are too short to change anything
_RELAXATION, _LEAST_CONDITION = 1.1, 0.01  # of the estimate, after a step that passed
_UNMOVED = 1e-13  # of theta: a change that is only rounding
_HAS_DIGITS = 1e-8  # of the objective: a divergence that values can still measure


def _with_best_intercept(point: Point) -> Point:
    problem = point.problem
    point = point.with_best_intercept()
    if point.is_balanced(point.theta) or problem.loss.couples_outputs:
        return point
    loss = problem.loss.profiled(problem.y, point.predictions, problem.weights)
    shift = loss.best_shift(problem.y, point.predictions, problem.weights)
    return Point(
        problem, point.coef, point.intercept + shift, point.predictions + shift
    )


class _Segment:
    """From a point towards other coefficients, at the same mean prediction."""

    def __init__(self, point: Point, target: Array) -> None:
        problem = point.problem
        self.start, self.target, self.change = point, target, target - point.coef
        self.shift = problem.centred.raw_intercept(self.change, 0.0)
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
        """For the loss, plus the penalty's chord less what its convexity takes off."""
        start, problem = self.start, self.start.problem
        penalty = problem.penalty
        chord = penalty.value(self.target) - penalty.value(start.coef)
        convexity = penalty.strong_convexity * inner(self.change, self.change)

        def derivative_at(length: float) -> tuple[float, None]:
            theta = problem.residual(start.predictions + length * self.image)
            rise = chord + convexity * (length - 0.5) - problem.mean(theta * self.image)
            return rise, None

        found = minimise_along(derivative_at, derivative_at(0.0)[0], _FLAT, longest=1.0)
        return found[0] if found else 0.0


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
        if problem.loss.is_kinked:
            return "it needs a differentiable loss"
        if not problem.penalty.has_best_response:
            return "it needs a strongly convex penalty or a bounded set"
        return None

    def iterate(self, start: Point, progress: Progress) -> Iterator[Candidate]:
        penalty, point, count = start.problem.penalty, start, 0
        while np.isfinite(point.pulls).all():
            segment = _Segment(point, penalty.best_response(point.pulls))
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
        while condition < _MAX_CONDITION:
            # The largest share with  share^2 * condition <= 1 - share.
            share = 2 / (1 + np.sqrt(1 + 4 * condition))
            target = problem.penalty.best_response(
                pulls + share * (point.pulls - pulls)
            )
            moved = _Segment(point, target).at(share)
            if np.isfinite(moved.objective):
                moved = _with_best_intercept(moved)
            if not _local_condition(point, moved) <= condition:
                condition *= 2
                continue
            point = moved
            lag = moved.theta - theta
            condition = condition / _RELAXATION + _LEAST_CONDITION
            theta, pulls = theta + share * lag, pulls + share * (point.pulls - pulls)
            yield Candidate(self.name, point, theta, problem.mean(lag * lag))


def _local_condition(old: Point, new: Point) -> float:
    """The penalty's conjugate's curvature between two residuals, over the loss's."""
    problem, change = old.problem, new.pulls - old.pulls
    fall, rise = old.theta - new.theta, new.predictions - old.predictions
    if np.abs(fall).max() <= _UNMOVED * np.abs(old.theta).max():
        return 0.0
    divergence = problem.mean(fall * rise)
    if divergence > _HAS_DIGITS * old.objective:
        gain = problem.mean_loss(old.predictions) - problem.mean_loss(new.predictions)
        divergence = 2 * (gain - problem.mean(new.theta * rise))
    if not divergence > 0:
        return np.inf
    return inner(change, change) / (problem.penalty.strong_convexity * divergence)
