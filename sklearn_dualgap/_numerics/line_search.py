"""Step lengths along a direction in which a convex function falls.

`backtrack` enforces Armijo's condition on values. `minimise_along` enforces the strong
Wolfe condition on derivatives, which keep their digits long after differences of values
have drowned in rounding, and it can lengthen a step too. Both follow Nocedal and Wright
(2006), "Numerical Optimization", chapter 3.

Each takes a function from a length to a number and whatever else the caller wants back
of the length that is chosen.
"""

from collections.abc import Callable
from math import inf, sqrt
from typing import TypeVar

State = TypeVar("State")

SUFFICIENT_DECREASE = 0.01  # Armijo's share of what the derivative promises
FLAT = 0.2  # Wolfe's share of the first derivative: a fairly exact search
_MAX_BACKTRACKS = 40  # which reach a length of 1e-34
_SHORT = 0.1  # a length that has failed shows that the model is far off, so...
_QUICK_SHRINKAGE = 8  # ...from there on it shrinks by this factor instead of 2
_MAX_TRIALS = 60
_GROWTH = 1.2, 4.0  # the least and the most by which a step is lengthened at once
_MARGIN = 0.1  # of the bracket, that a trial keeps from both its ends
_RESOLUTION = 1e-9  # of the length: a bracket as narrow surrounds a kink


def backtrack(
    change_at: Callable[[float], tuple[float, State]],
    derivative: float = 0.0,
    noise: float = 0.0,
    max_trials: int = _MAX_BACKTRACKS,
) -> tuple[float, State] | None:
    """The first of ever shorter lengths from 1 at which the function falls enough.

    `change_at` gives its change from length 0, to within `noise`. With the default
    `derivative`, any decrease is enough.
    """
    length = 1.0
    for _ in range(max_trials):
        change, state = change_at(length)
        if change <= SUFFICIENT_DECREASE * length * derivative + noise:
            return length, state
        del state  # lest two be held
        length /= 2 if length > _SHORT else _QUICK_SHRINKAGE
    return None


def minimise_along(
    derivative_at: Callable[[float], tuple[float, State]],
    first: float,
    flat: float = FLAT,
    longest: float = inf,
    has_fallen: Callable[[float, State], bool] | None = None,
) -> tuple[float, State] | None:
    """A length at which the derivative is within `flat` times the `first` of zero.

    Failing that, the longest one found at which it is still negative. Past the minimum
    a gentle rise may have undone a steep fall, so unless the derivatives so far rule
    that out, `has_fallen` must vouch for the length; by default, one more does. A NaN
    counts as too far.
    """
    low, low_derivative, high, high_derivative = 0.0, first, inf, inf
    best, length, last_side = None, min(1.0, longest), 0
    for n_trials in range(1, _MAX_TRIALS if first < 0 else 0):
        derivative, state = derivative_at(length)
        is_flat = abs(derivative) <= -flat * first
        if derivative <= 0:
            best, low, low_derivative, side = (length, state), length, derivative, -1
            if is_flat or length >= longest:
                break
        elif is_flat and (
            (length - low) * derivative <= -low * low_derivative
            or (
                has_fallen(length, state)
                if has_fallen
                else derivative_at(length / 2)[0] < -derivative
            )
        ):
            return length, state
        else:
            high, high_derivative, side = length, derivative, 1
        if high == inf:  # to where the secant from the start meets zero
            secant = first / min(first - derivative, first / _GROWTH[1])
            length = min(length * max(secant, _GROWTH[0]), longest)
        elif high - low < _RESOLUTION * low:
            break
        elif side == last_side:  # false position is creeping up from one end
            length = sqrt(low * high) if low else high * _MARGIN ** (n_trials / 2)
        else:
            share = low_derivative / (low_derivative - high_derivative)
            share = min(share, 1 - _MARGIN) if share > _MARGIN else _MARGIN
            length = low + share * (high - low)
        last_side = side
    return best
