"""Conjugate gradients on the dual variables of the samples at a kink.

Coordinate ascent finds those quickly, but crawls among them if they are nearly as many
as the features that they touch, as under a weak penalty on short rows.
"""

import numpy as np

from .._design import Design
from .._linalg import TINY, inner
from .._typing import Array
from ..losses._piecewise import PiecewiseQuadratic

_MAX_STEPS = 100
_LENGTHS = 0.4 ** np.arange(8)  # of the step, each clipped to the bounds


def face_step(
    design: Design,
    loss: PiecewiseQuadratic,
    y: Array,
    z: Array,
    theta: Array,
    reaches: Array,
    coef_reach: float,
    intercept_reach: float,
) -> Array:
    """A better theta. The coefficients and the intercept follow v by their reaches."""
    free = np.flatnonzero(loss._is_loose(y, theta))
    if not len(free):
        return theta
    rows, weights = (
        Design(design.X[free], design.weights[free]),
        design.weights[free, None],
    )
    y, z, old = y[free], z[free], theta[free]
    lower, upper = loss.dual_bounds(y)
    if loss.epsilon:
        lower, upper = np.where(old > 0, 0, lower), np.where(old < 0, 0, upper)
    gradient = y - z - loss.epsilon * np.sign(old)
    diagonal = reaches[free, None] + intercept_reach + TINY

    def multiply(v: Array) -> Array:
        return coef_reach * rows.matvec(rows.rmatvec(v)) + intercept_reach * v.sum()

    def clipped(change: Array) -> tuple[float, Array]:
        moved = np.clip(old + change / weights, lower, upper)
        change = (moved - old) * weights
        return inner(change, gradient - multiply(change) / 2), moved

    step, residual = np.zeros(old.shape), gradient
    direction = residual / diagonal
    size, best = inner(residual, direction), (0.0, old)
    for count in range(1, _MAX_STEPS + 1):
        image = multiply(direction)
        if not (curvature := inner(direction, image)) > 0:
            break
        step, residual = (
            step + size / curvature * direction,
            residual - size / curvature * image,
        )
        previous, size = size, inner(residual, residual / diagonal)
        direction = residual / diagonal + size / previous * direction
        if count % 10 == 0:
            trial = clipped(step)
            if not trial[0] > best[0]:
                break
            best = trial
    for length in _LENGTHS[1:]:
        trial = clipped(length * step)
        if trial[0] > best[0]:
            best = trial
        elif best[0] > 0:
            break
    theta = theta.copy()
    theta[free] = best[1]
    return theta
