"""Ridge regression on a sparse X, for several targets in each pass over it.

Minimises  |y - X w - b|^2 + sum(ridge * w^2)  by conjugate gradients (Hestenes and
Stiefel, 1952, "Methods of conjugate gradients for solving linear systems"), each target
with step lengths of its own. They work on the shorter side of X: on the normal
equations if it is tall, and on those of the residuals if it is wide.
"""

from collections.abc import Iterator
from functools import partial
from threading import Event

import numpy as np

from .._loops.residuals import column_dots
from .._numerics import conjugate_gradients, is_too_slow, reciprocal, weighted_sums
from .._problem import NULL_FRACTION, LeastSquares
from .._utils.cancellation import raise_if_cancelled
from .._utils.lanes import in_lanes
from .._utils.typing import Array

# The largest gap over its goal, and the coefficients if that is at most 1.
Steps = Iterator[tuple[float, Array]]

STRIP = 8  # targets, whose entries for one row or column fill a line of the cache
_SPARE = 0.2  # of tol, that the steps aim at: rounding to float32 may take the rest
_UNEVEN = 4  # the range of the diagonal from which Jacobi's preconditioner pays


def solve_strips(
    batch: LeastSquares, tol: float, n_steps: int, n_lanes: int
) -> Array | None:
    """The coefficients; None if some strip does not promise to end in so many steps."""
    problem, has_failed = batch.problem, Event()
    coef = np.empty(problem.shape)

    def solve(index: int) -> None:
        own, errors = slice(STRIP * index, STRIP * (index + 1)), [np.inf]
        with np.errstate(all="ignore"):
            for error, found in () if has_failed.is_set() else _Strip(batch, own, tol):
                if error <= 1:
                    coef[:, own] = found
                    return
                errors.append(min(errors[-1], error))
                if not error < np.inf or is_too_slow(errors[1:], 1.0, n_steps):
                    break
                raise_if_cancelled()
        has_failed.set()

    n_strips = -(-problem.n_outputs // STRIP)
    in_lanes(solve, n_strips, min(n_lanes, n_strips))
    return None if has_failed.is_set() else coef


class _Strip:
    def __init__(self, batch: LeastSquares, targets: slice, tol: float) -> None:
        self.X, self.design = batch.problem.centred, batch.problem.design
        self.ridge, self.nulls = batch.penalty.squares, batch.null_objectives[targets]
        self.y = self._centred(batch.problem.y[:, targets].copy())
        self.tol = tol

    def __iter__(self) -> Steps:
        is_wide = self.design.n_samples < self.design.n_features
        return self._in_rows() if is_wide else self._in_columns()

    def _centred(self, values: Array) -> Array:
        """In place."""
        if self.X.has_intercept:
            values -= weighted_sums(self.design.weights, values)
        return values

    def _error(self, gaps: Array, objectives: Array) -> float:
        goals = _SPARE * self.tol * np.maximum(objectives, NULL_FRACTION * self.nulls)
        return float((gaps * reciprocal(goals)).max())

    def _in_columns(self) -> Steps:
        design, ridge, squares = self.design, self.ridge, self.X.mean_squares

        def multiply(coef: Array) -> Array:
            product = design.weighted_rmatvec(self._centred(design.matvec(coef)))
            product += ridge[:, None] * coef
            return product

        pulls, reaches = design.weighted_rmatvec(self.y), 1 / ridge
        scaled = partial(np.multiply, ((squares > 0) / (squares + ridge))[:, None])
        dots = partial(column_dots, np.ones(len(ridge)))
        for step in conjugate_gradients(multiply, pulls, scaled, dots):
            gaps = column_dots(reaches, step.residual, step.residual) / 2
            objectives = self.nulls - dots(pulls, step.solution) / 2
            yield self._error(gaps, objectives), step.solution

    def _in_rows(self) -> Steps:
        """The unknown is theta, and the equations are symmetric under the weights."""
        design, dots = self.design, partial(column_dots, self.design.weights)
        reaches = (self.X.mean_squares > 0) / self.ridge
        diagonal = 1 + design.weights * design.row_squares(reaches)

        def answer(theta: Array) -> Array:
            coef = design.weighted_rmatvec(theta)
            coef *= reaches[:, None]
            return coef

        def multiply(theta: Array) -> Array:
            product = self._centred(design.matvec(answer(theta)))
            product += theta
            return product

        def scaled(residual: Array) -> Array:
            return self._centred(residual / diagonal[:, None])

        is_even = diagonal.max() < _UNEVEN * diagonal.min()
        precondition = np.asarray if is_even else scaled
        for step in conjugate_gradients(multiply, self.y, precondition, dots):
            objectives, found = dots(self.y, step.solution) / 2, step.solution
            error = self._error(dots(step.residual, step.residual) / 2, objectives)
            if error <= 1:  # the witness will be the residuals, whose gap is this one
                moves = answer(self._centred(step.residual.copy()))
                gaps = column_dots(self.ridge, moves, moves) / 2
                error = self._error(gaps, objectives)
                found = answer(self._centred(found.copy())) if error <= 1 else found
            yield error, found
