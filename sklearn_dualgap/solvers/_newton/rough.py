"""Newton's steps for the softmax on the whitened float32 copy of X.

That copy is half the size of X, and in its coordinates a step needs no centring and no
change of basis. Its rounding poses a slightly different problem. So the points are
judged from scratch, and steps on X itself go on from any that falls short.
"""

from collections.abc import Generator, Iterator

import numpy as np

from ..._loops.softmax_line import SoftmaxLine
from ..._numerics import inner, minimise_along, reciprocal
from ..._problem import Point
from ..._utils.typing import Array
from .._base import Progress
from .contested import ContestedDirections
from .small import LONGEST, Step

_LEAST_GAIN = 1e-10  # of the objective: what float32's errors alone may gain
_LEAST_OBJECTIVE = 1e-12  # below which theta nears the end of float32's range


def rough_steps(
    start: Point, directions: ContestedDirections, progress: Progress
) -> Iterator[Step]:
    if last := (yield from _descend(start, directions, progress)):
        yield last  # whose check needs room, and finds the tables gone


def _descend(
    start: Point, directions: ContestedDirections, progress: Progress
) -> Generator[Step, None, Step | None]:
    """Tables have one row per class; `moved` is the change from the start.

    The penalty's gradient is `at_start` there, and `of_penalty` here.
    """
    problem, X, ridge = start.problem, directions.X, directions.ridge
    line = SoftmaxLine(problem.y, start.predictions, problem.weights)
    start.forget()
    origin = problem.centred.table(start.coef, start.intercept)
    origin[:-1][problem.centred.mean_squares == 0] = 0  # only the penalty feels those
    of_penalty = at_start = (directions.raw_ridge * origin[:-1].T) @ X.basis[:-1]
    moved, inverse_ridge = np.zeros(at_start.shape), reciprocal(ridge)

    def descent() -> Array:
        return line.unit * (line.forces.T @ X.rows).astype(np.float64) - of_penalty

    def derivative_at(length: float) -> tuple[float, None]:
        return linear + length * quadratic + line.derivative(length), None

    def penalty_at(length: float) -> float:
        return penalty + length * (linear + length * quadratic / 2)

    def has_fallen(length: float, _: None) -> bool:
        return line.mean_loss() + penalty_at(length) <= objective

    right, penalty = descent(), problem.penalty.value(origin[:-1])
    objective = line.mean_loss() + penalty
    while objective > _LEAST_OBJECTIVE:
        step = directions.solve(line, right)
        line.aim(X.rows @ step.T.astype(np.float32, order="C"))
        decrement = inner(step, right)
        linear, quadratic = inner(step, of_penalty), inner(step * ridge, step)
        found = minimise_along(
            derivative_at, -decrement, longest=LONGEST, has_fallen=has_fallen
        )
        if not found:
            break
        line.move(length := found[0])
        directions.adapt(length)
        moved += length * step
        penalty, of_penalty = penalty_at(length), at_start + ridge * moved
        objective = line.mean_loss() + penalty
        right, table = descent(), origin + X.basis @ moved.T
        estimate = inner(right * inverse_ridge, right) / 2
        intercept = problem.centred.raw_intercept(table[:-1], table[-1])
        reached = Step(problem.point(table[:-1], intercept), estimate, None, objective)
        is_judged = estimate < progress.tol * objective / 2
        if is_judged or not length * decrement > _LEAST_GAIN * objective:
            return reached
        yield reached
    return None
