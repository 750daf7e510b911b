"""Second-order steps: Newton's method, corrected by L-BFGS between fresh Hessians."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._hessian import Curvature, pass_cost
from .._linalg import inner, reciprocal, weighted_sums
from .._problem import Point, Problem
from .._typing import Array
from ._base import Candidate, Progress, Solver
from ._cd import CoordinateDescent, ProximalNewton
from ._preconditioners import choose_preconditioner

_MEMORY = 12  # pairs kept by L-BFGS
_UNFELT = 1e-20


@dataclass(frozen=True)
class Newton(Solver):
    """Second-order steps, for tall, correlated or badly scaled data."""

    name = "newton"

    def refusal(self, problem: Problem) -> str | None:
        return CoordinateDescent().refusal(problem)

    def iterate(self, start: Point, progress: Progress) -> Iterator[Candidate]:
        problem = start.problem
        if (ridge := problem.penalty._ridge()) is None:
            for point in ProximalNewton(problem, progress, True).points(start):
                yield Candidate(self.name, point)
            return
        ridge = np.broadcast_to(ridge[:, 0], problem.design.n_features)
        for point, estimate in _SmoothDescent(problem, ridge).points(start):
            yield Candidate(self.name, point, estimate=estimate)


class _SmoothDescent:
    """Works on tables of coefficients with a last row for the centred intercepts."""

    def __init__(self, problem: Problem, ridge: Array) -> None:
        self.problem, self.ridge = problem, ridge[:, None]
        design = problem.design
        self.centres = design.centres(problem.fit_intercept)
        self.constant = (design.spreads(problem.fit_intercept) == 0).nonzero()[0]
        # The certificate drops a penalty that is below the rounding of its column.
        is_felt = ridge > _UNFELT * design.moments.mean_squares
        self.precisions = reciprocal(self.ridge) * is_felt[:, None]
        self.has_free = not is_felt.all()
        self.inverse = _InverseHessian.of(problem, ridge)

    def points(self, point: Point) -> Iterator[tuple[Point, float]]:
        slopes = self._slopes(point)
        least, idle = np.inf, 0
        while idle < 8:
            self.inverse.review(point, struggling=idle >= 3)
            direction = self.inverse.apply(slopes)
            if self.problem.loss._couples_outputs:
                # Shifting all classes alike changes only the penalty, least at mean 0.
                direction -= direction.mean(axis=1, keepdims=True)
                direction[:-1] -= point.coef.mean(axis=1, keepdims=True)
            decrement = inner(direction, slopes)
            moved, length = self._line_search(point, direction)
            new_slopes = self._slopes(moved)
            self.inverse.learn(length * direction, slopes - new_slopes)
            point, slopes = moved, new_slopes
            estimate = inner(slopes[:-1] * self.precisions, slopes[:-1]) / 2
            if self.has_free:
                estimate += inner(self.inverse.apply(slopes), slopes) / 2
            yield point, estimate
            gained = length * decrement > 1e-13 * self.problem.null_objective
            idle = 0 if gained or estimate < 0.9 * least else idle + 1
            least = min(least, estimate)

    def _slopes(self, point: Point) -> Array:
        """Minus the gradient."""
        slopes = np.zeros((len(self.ridge) + 1, self.problem.n_outputs))
        slopes[:-1] = point.pulls
        if self.problem.fit_intercept:
            slopes[:-1] -= self.centres[:, None] * point.imbalance
            slopes[-1] = point.imbalance
        slopes[self.constant] = 0  # what is there is rounding
        slopes[:-1] -= self.ridge * point.coef
        return slopes

    def _line_search(self, point: Point, direction: Array) -> tuple[Point, float]:
        """Find where the slope is small, which rounding blurs far less than values."""
        problem, step = self.problem, direction[:-1]
        shift = direction[-1] - weighted_sums(self.centres, step)
        image = problem.design.matvec(step)
        image += shift
        weighted, penalised = image * problem.weights[:, None], self.ridge * step
        base, bend = inner(penalised, point.coef), inner(penalised, step)
        first = base - inner(weighted, point.theta)
        low, low_slope, high, high_slope = 0.0, first, np.inf, np.inf
        best, length = None, 1.0
        for _ in range(60 if first < 0 else 0):
            predictions = point.predictions + length * image
            theta = problem.residual(predictions)
            slope = base + length * bend - inner(weighted, theta)
            if slope <= 0 or (
                slope <= -0.2 * first
                and self._descends(
                    point, predictions, length * (base + length * bend / 2)
                )
            ):
                best = length, predictions, theta
                if slope >= 0.2 * first or length >= 1e4:
                    break
            if slope <= 0:
                low, low_slope = length, slope
            else:
                high, high_slope = length, slope
            if high == np.inf:
                length *= float(
                    np.clip(first / min(first - slope, 0.1 * first), 1.2, 4)
                )
            else:
                share = low_slope / (low_slope - high_slope)
                length = low + (high - low) * min(share if share > 0.1 else 0.1, 0.9)
        if best is None:
            return point, 0.0
        length, predictions, theta = best
        coef, intercept = point.coef + length * step, point.intercept + length * shift
        moved = Point(problem, coef, intercept, predictions)
        vars(moved)["theta"] = theta
        return moved, length

    def _descends(
        self, point: Point, predictions: Array, penalty_change: float
    ) -> bool:
        """Past the minimum, a small slope proves nothing unless the step is short."""
        if self.problem.loss._is_quadratic:
            return True
        before = self.problem.mean_loss(point.predictions)
        change = self.problem.mean_loss(predictions) - before + penalty_change
        return change <= 1e-14 * before


class _InverseHessian:
    """L-BFGS on top of a preconditioner, which is rebuilt when that should pay."""

    def __init__(self, problem: Problem, ridge: Array) -> None:
        self.problem, self.ridge = problem, ridge
        self.preconditioner = choose_preconditioner(problem, ridge)
        self.pass_cost = pass_cost(problem.design, problem.n_outputs)
        self.pairs: deque[tuple[Array, Array, float]] = deque(maxlen=_MEMORY)
        self.built_at: Curvature | None = None
        self.effort = self.age = 0

    @classmethod
    def of(cls, problem: Problem, ridge: Array) -> "_InverseHessian":
        """A quadratic's does not depend on y, so that several targets share it."""
        if not problem.loss._is_quadratic:
            return cls(problem, ridge)
        key = f"ridge, {problem.n_outputs} outputs, intercept={problem.fit_intercept}"
        inverse = problem.design.memo.get(key)
        if inverse is None or not np.array_equal(inverse.ridge, ridge):
            inverse = problem.design.memo[key] = cls(problem, ridge)
        inverse.pairs.clear()
        return inverse

    def review(self, point: Point, struggling: bool) -> None:
        self.age += 1
        if self.built_at is None:
            return self._rebuild(point)
        plan = self.preconditioner.plan(self.effort)
        better = self.preconditioner.plan(self.effort + 1)
        if not plan.exact and (
            struggling or self.age > 3 + better.cost / self.pass_cost
        ):
            self.effort += 1
            return self._rebuild(point)
        if self.problem.loss._is_quadratic:
            return None
        if plan.negligible:
            return self._rebuild(point)
        if self.age >= plan.cost / self.pass_cost / 2:
            drift = point.curvature.drift(self.built_at, self.problem.weights)
            if drift > 0.3 or (
                drift > 0.02 and self.age > 3 + plan.cost / self.pass_cost
            ):
                self._rebuild(point)
        return None

    def _rebuild(self, point: Point) -> None:
        self.preconditioner.build(point.curvature, self.effort)
        self.built_at, self.age = point.curvature, 0
        self.pairs.clear()

    def learn(self, step: Array, change: Array) -> None:
        if (bend := inner(step, change)) > 1e-290:
            self.pairs.append((step, change, bend))
        else:
            self.pairs.clear()

    def apply(self, slopes: Array) -> Array:
        shares = []
        for step, change, bend in reversed(self.pairs):
            shares.append(inner(step, slopes) / bend)
            slopes = slopes - shares[-1] * change
        direction = self.preconditioner.apply(slopes)
        if self.pairs:
            step, change, bend = self.pairs[-1]
            direction *= bend / max(
                inner(change, self.preconditioner.apply(change)), 1e-300
            )
        for (step, change, bend), share in zip(self.pairs, shares[::-1], strict=True):
            direction += (share - inner(change, direction) / bend) * step
        return direction
