"""Newton's steps for the softmax on the whitened float32 copy of X.

That copy is half the size of X, and in its coordinates a step needs no centring and no
change of basis. Its rounding poses a slightly different problem. So the points are
judged from scratch, and steps on X itself go on from any that falls short.
"""

from collections.abc import Iterator

import numpy as np

from ..._numerics import inner, minimise_along, reciprocal
from ..._problem import Point
from ..._utils.typing import Array
from .._base import Progress
from .contested import ContestedDirections
from .small import LONGEST, Step

_LEAST_GAIN = (
    1e-10  # of the objective: what a step may gain from float32's errors alone
)
_LEAST_OBJECTIVE = 1e-12  # below which theta nears the end of float32's range
_NORMAL = np.float32(2.0**-70)  # adding it and taking it off clears what is subnormal


def rough_steps(
    start: Point, directions: ContestedDirections, progress: Progress
) -> Iterator[Step]:
    """Tables have one row per class; `moved` is the change from the start.

    The penalty's gradient is `at_start` there, and `of_penalty` here.
    """
    problem, X, ridge = start.problem, directions.X, directions.ridge
    loss, y, unit = problem.loss, problem.y, problem.weights.max()
    factors = np.repeat(problem.weights / unit, y.shape[1]).reshape(y.shape)
    origin = problem.centred.table(start.coef, start.intercept)
    at_start = (directions.raw_ridge * start.coef.T) @ X.basis[:-1]
    moved, inverse_ridge = np.zeros(at_start.shape), reciprocal(ridge)
    z, theta, objective = start.predictions, start.theta, start.objective
    of_penalty = at_start

    def descent() -> Array:
        forces = np.multiply(theta, factors, dtype=np.float32)
        forces += _NORMAL
        forces -= _NORMAL
        return unit * (forces.T @ X.rows).astype(np.float64) - of_penalty

    def derivative_at(length: float) -> tuple[float, tuple[Array, Array]]:
        trial = z + (image if length == 1 else length * image)
        own = loss.residual(y, trial)
        return linear + length * quadratic - unit * inner(weighted, own), (trial, own)

    def objective_at(length: float, z: Array) -> float:
        return (
            problem.mean_loss(z) + penalty + length * (linear + length * quadratic / 2)
        )

    def has_fallen(length: float, state: tuple[Array, Array]) -> bool:
        return objective_at(length, state[0]) <= objective_at(0, z)

    right, penalty = descent(), problem.penalty.value(start.coef)
    while objective > _LEAST_OBJECTIVE:
        step = directions.solve(loss.curvature_at(y, z, theta), right)
        image = (X.rows @ step.T.astype(np.float32, order="C")).astype(np.float64)
        weighted, decrement = image * factors, inner(step, right)
        linear, quadratic = inner(step, of_penalty), inner(step * ridge, step)
        found = minimise_along(
            derivative_at, -decrement, longest=LONGEST, has_fallen=has_fallen
        )
        if not found:
            return
        length, (z, theta) = found
        directions.adapt(length)
        moved += length * step
        penalty += length * (linear + length * quadratic / 2)
        of_penalty = at_start + ridge * moved
        right, table = descent(), origin + X.basis @ moved.T
        estimate, gain = inner(right * inverse_ridge, right) / 2, length * decrement
        # An earlier objective is higher, and enough to show that the steps must go on.
        if estimate <= progress.tol * objective or gain <= _LEAST_GAIN * objective:
            objective = objective_at(0, z)
        intercept = problem.centred.raw_intercept(table[:-1], table[-1])
        yield Step(problem.point(table[:-1], intercept), estimate, None, objective)
        was_judged = estimate < progress.tol * objective / 2
        if was_judged or not gain > _LEAST_GAIN * objective:
            return
