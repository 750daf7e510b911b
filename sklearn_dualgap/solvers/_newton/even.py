"""L-BFGS directions for the softmax, in the whitened coordinates.

They start from the Hessian that each class would have if its curvature were spread
evenly over the samples, as in Böhning (1992), "Multinomial logistic regression
algorithm". That is close to the truth while the features tell little of the classes.
"""

import numpy as np

from ..._numerics import LBFGS, inner, reciprocal
from ..._utils.typing import Array

_SLOW = 0.5  # the share of the decrement that is left after a slow step


class EvenDirections:
    """`squares` and `ridge` are the diagonals of the Gram matrix and of the penalty."""

    def __init__(self, squares: Array, ridge: Array) -> None:
        self.squares, self.ridge, self.memory = squares, ridge, LBFGS()
        self.decrement = np.inf
        self.latest: tuple[Array, Array] | None = None  # step, and right-hand side

    def solve(self, curvatures: Array, right: Array, length: float) -> Array | None:
        """None after a slow step. `length` is that of the previous step."""
        inverse = reciprocal(np.outer(curvatures, self.squares) + self.ridge)

        def precondition(table: Array) -> Array:
            solved = table * inverse
            return solved - solved.mean(axis=0)  # which changes no loss

        before, self.decrement = self.decrement, inner(right * inverse, right)
        if not self.decrement < _SLOW * before:
            return None
        if self.latest:
            self.memory.update(length * self.latest[0], self.latest[1] - right)
        self.latest = self.memory.solve(right, precondition), right
        return self.latest[0]
