"""Preconditioned conjugate gradients, for  A x = b  with A symmetric.

Follows Hestenes and Stiefel (1952), "Methods of conjugate gradients for solving linear
systems". SciPy's `cg` takes only vectors, and cannot stop at a deadline, on a caller's
own test, or where rounding makes the curvature negative.
"""

from collections.abc import Callable, Iterator
from itertools import islice
from math import log
from typing import Any, NamedTuple

import numpy as np

from .._utils.typing import Array
from .arithmetic import TINY, inner

Operator = Callable[[Array], Array]

_RATE_STEPS = 4  # the fewest that show a rate
_GRACE = 0.25  # of the steps allowed: the first few go to outlying eigenvalues


class Iterate(NamedTuple):
    """`length` is that of the step along the direction which was multiplied last."""

    solution: Array
    residual: Array
    length: Any
    error: Any  # the preconditioned residual's squared norm, over that at the start


def _ratio(numerator: Any, denominator: Any) -> Any:
    """0 where the denominator is negligible."""
    if isinstance(denominator, float):  # NumPy takes microseconds over one number
        return numerator / denominator if abs(denominator) > TINY else 0.0
    return numerator / np.where(abs(denominator) > TINY, denominator, np.inf)


def conjugate_gradients(
    multiply: Operator,
    right: Array,
    precondition: Operator,
    dot: Callable[[Array, Array], Any] = inner,
    is_definite: bool = True,
) -> Iterator[Iterate]:
    """From x = 0, for as long as steps can be taken.

    A `dot` that returns one number for each column solves the columns independently.
    If A `is_definite`, only rounding gives a negative curvature, which ends the steps.
    """
    solution, residual = np.zeros(right.shape), right
    direction = precondition(residual)
    size = first_size = dot(residual, direction)
    while True:
        image = multiply(direction)
        curvature = dot(direction, image)
        length = _ratio(size, np.maximum(curvature, 0) if is_definite else curvature)
        if not np.count_nonzero(abs(length) > 0):
            return
        solution, residual = solution + length * direction, residual - length * image
        preconditioned = precondition(residual)
        previous, size = size, dot(residual, preconditioned)
        yield Iterate(solution, residual, length, _ratio(size, first_size))
        direction = preconditioned + _ratio(size, previous) * direction


def is_too_slow(errors: list[float], goal: float, patience: float) -> bool:
    """Whether these, the least so far, will miss the goal after so many steps."""
    n_steps = len(errors) - 1
    if n_steps < max(_RATE_STEPS, _GRACE * patience):
        return False
    window = n_steps // 2
    rate = log(errors[-1 - window] / errors[-1]) / window
    return log(errors[-1] / goal) > rate * (patience - n_steps)


def solve_iteratively(
    multiply: Operator,
    right: Array,
    precondition: Operator,
    reduction: float,
    max_steps: int,
    should_stop: Callable[[], bool] = lambda: False,
) -> Array:
    """Until the error has fallen to `reduction`; zeros if no step can be taken."""
    solution = np.zeros(right.shape)
    for iterate in islice(
        conjugate_gradients(multiply, right, precondition), max_steps
    ):
        solution = iterate.solution
        if not iterate.error > reduction or should_stop():
            break
    return solution
