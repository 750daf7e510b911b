"""Exact Newton steps on a table so small that the calls from Python are the cost."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._loops.small_newton import SmallNewton
from ..._numerics import minimise_along
from ..._problem import Point, Problem
from ..._utils.typing import Array
from ...losses import PiecewiseQuadratic
from .._base import NO_GAIN, Progress

_LARGEST_COST = 7e5  # ns of a step, from which sampled and reused Hessians are quicker
_WORTH_SAVING = 1e5  # and from which it pays to see whether one can be spared
_MAX_STEPS = 50  # after which the more careful descent goes on
LONGEST = 1e4  # times Newton's step; on separable data there is no minimum to find


class Step(NamedTuple):
    """Its end, and the rest as for a `Candidate`."""

    point: Point
    estimate: float
    theta: Array | None = None
    rough_objective: float | None = None


def _step_cost(problem: Problem) -> float:
    n, (p, k) = problem.design.n_samples, problem.shape
    n_blocks = k * (k - 1) / 2 if problem.loss.couples_outputs else k
    return n_blocks * n * (p + 4) * (1 + p / 25) + (k * (p + 1)) ** 3 / 10


def is_small(problem: Problem) -> bool:
    return _step_cost(problem) <= _LARGEST_COST and not problem.loss.has_free_scale


def small_newton(problem: Problem, ridge: Array) -> SmallNewton:
    """With a copy of the centred X."""
    X, n, p = problem.centred, len(problem.y), len(ridge)
    terms = problem.weights, np.append(ridge, 0), problem.n_outputs
    newton = SmallNewton(*terms, problem.loss.couples_outputs)
    X.block(np.arange(n), np.arange(p), out=newton.transposed[:p].T)
    newton.transposed[p] = X.has_intercept
    return newton


def small_steps(point: Point, ridge: Array, progress: Progress) -> Iterator[Step]:
    """For as long as they gain.

    The gradient shows a gap far above the point's error if the ridge is weak. Theta as
    the step's own model predicts it does not, as its pulls match the ridge exactly. So
    one step that promises to be the last keeps the old Hessian, and offers that theta.
    """
    problem = point.problem
    X, loss, y, p = problem.centred, problem.loss, problem.y, len(ridge)
    newton = small_newton(problem, ridge)
    table = X.table(point.coef, point.intercept).T.copy()
    z, theta, least_gain = point.predictions, point.theta, NO_GAIN * point.objective
    is_frugal = _step_cost(problem) > _WORTH_SAVING and not (
        loss.couples_outputs or isinstance(loss, PiecewiseQuadratic)
    )
    drift = np.inf  # the last step's mean square, which is about the curvature's change

    newton.measure(table, theta)
    for _ in range(_MAX_STEPS):
        is_last = drift < 1 and drift * newton.decrement() < progress.target
        if not is_last:
            curvature = loss.curvature_at(y, z, theta)
            newton.factorise(curvature)
        step, image, *derivatives = newton.step(table)
        if not (found := _search(problem, z, image, *derivatives)):
            return
        length, end = found
        gain, table = -length * derivatives[0], table + length * step
        drift = length**2 * problem.norm(image) ** 2 if is_frugal else np.inf
        is_promising = length == 1 and gain * drift < progress.target
        predicted = theta - curvature * image if is_promising else None
        z, theta = end
        del image  # lest it add to the peak of memory, which comes with the check
        coef = np.ascontiguousarray(table[:, :p].T)
        point = Point(problem, coef, X.raw_intercept(coef, table[:, p]), z, theta)
        if predicted is not None:
            gap = problem.mean(np.square(theta - predicted) / curvature) / 2
            fresh = problem.point(coef, point.intercept)  # as the proof will need it
            if gap < progress.target and gap < progress.tol * fresh.objective:
                yield Step(fresh, gap, predicted)
                is_last = True
        if is_last:
            is_frugal, drift = False, np.inf
        yield Step(point, newton.measure(table, theta))
        if not gain > least_gain:
            return


def _search(
    problem: Problem,
    z: Array,
    image: Array,
    first: float,
    linear: float,
    quadratic: float,
) -> tuple[float, tuple[Array, Array]] | None:
    """The length of a step from `SmallNewton`, and the predictions and theta there."""

    def derivative_at(length: float) -> tuple[float, tuple[Array, Array]]:
        moved = z + length * image
        theta = problem.loss.residual(problem.y, moved)
        descent = problem.mean_product(theta, image)
        return linear + length * quadratic - descent, (moved, theta)

    return minimise_along(derivative_at, first, longest=LONGEST)
