"""The linear system of an interior-point step, in the features or in the samples.

With v the change in the weighted dual point, G the samples' scalings and E a diagonal:

    v = dual_step - G (X coef + intercept),
    E coef = residuals + X.T v,
    sum(v) = -imbalance.

Coefficients whose E is infinite stay where they are.
"""

from abc import ABC, abstractmethod
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, qr, solve_triangular

from ..._design import (
    BLOCK_SIZE,
    INTERCEPT,
    MAX_SIDE,
    BorderedCholesky,
    Curvature,
    Design,
    Split,
    hessian,
    plan_hessian,
)
from ..._numerics import Cholesky, reciprocal
from ..._problem import Problem
from ..._utils.typing import Array
from .barriers import Barrier

_SMALL_SIDE = 200  # up to here the features' form, the more accurate, costs nothing
_DAMPING = 1e-15  # as little as lets a factor exist: late steps need every digit
_DEPENDENT = 1e-9  # a pivot of unit columns, below which a free one need not move


class Shift(NamedTuple):
    """`effective` is the change in the predictions that theta should answer."""

    coef: Array
    intercept: Array
    predictions: Array
    effective: Array

    def plus(self, other: "Shift", times: float = 1.0) -> "Shift":
        return Shift(*(a + times * b for a, b in zip(self, other, strict=True)))


def diagonal_block(problem: Problem) -> Split | None:
    return problem.design.split if problem.n_outputs == 1 else None


def system_side(problem: Problem) -> int:
    """The side of the matrix to factor."""
    if split := diagonal_block(problem):
        return len(split.border) + 1
    n, (p, n_outputs) = problem.design.n_samples, problem.shape
    return n if n_outputs == 1 and p > max(n, _SMALL_SIDE) else (p + 1) * n_outputs


def step_cost(problem: Problem) -> float:
    """In nanoseconds, roughly."""
    if split := diagonal_block(problem):
        return split.cost
    return plan_hessian(
        problem.design, system_side(problem), problem.n_outputs, np.inf
    ).cost


def dense_step_cost(n_rows: int, side: int) -> float:
    """The same, for a compiled step on a dense table."""
    return n_rows * (25 + side * (1.5 + side / 24)) + _factor_cost(side)


def sparse_step_cost(design: Design, side: int) -> float:
    """The same, from the pairs of non-zeros in each row."""
    length = design.lean.n_entries / design.n_samples + 1
    return design.n_samples * (60 + length * (7 + length / 2)) + _factor_cost(side)


def _factor_cost(side: int) -> float:
    return side**2 * (4 + side / 90)


def is_affordable(problem: Problem) -> bool:
    if diagonal_block(problem):
        return True
    side, free = system_side(problem), problem.penalty.free_directions()
    n_free = (
        0 if free is None else np.broadcast_to(free[0] & free[1], problem.shape).sum()
    )
    return bool(side * max(side, n_free) <= MAX_SIDE**2)


def normal_equations(problem: Problem) -> "NormalEquations":
    if diagonal_block(problem):
        return Bordered(problem)
    wide = system_side(problem) <= problem.design.n_features
    return InSamples(problem) if wide else InFeatures(problem)


class NormalEquations(ABC):
    def __init__(self, problem: Problem) -> None:
        self.problem, self.design, self.X = problem, problem.design, problem.centred

    @abstractmethod
    def factor(self, terms: list[Barrier], diagonal: Array) -> None:
        """For the loss's terms as they are linearised."""

    @abstractmethod
    def solve(self, dual_step: Array, residuals: Array, imbalance: Array) -> Shift: ...

    def _shift(self, coef: Array, centred_intercept: Array) -> Shift:
        intercept = self.X.raw_intercept(coef, centred_intercept)
        predictions = self.design.matvec(coef)
        predictions += intercept
        return Shift(coef, intercept, predictions, predictions)


class InFeatures(NormalEquations):
    """Factors  X.T G X + E, with the unknowns of one output after the other."""

    cholesky: Cholesky | BorderedCholesky

    def factor(self, terms: list[Barrier], diagonal: Array) -> None:
        n_outputs, intercept = self.problem.n_outputs, self.problem.fit_intercept
        self.columns = np.flatnonzero(np.isfinite(diagonal).any(axis=1))
        self.features = np.append(self.columns, [INTERCEPT] * intercept).astype(np.intp)
        side = len(self.features)
        if n_outputs > 1:  # a sum over pairs of classes, in which nothing cancels
            scalings = terms[0].scalings
            shares = scalings / scalings.sum(axis=1, keepdims=True)
            blocks = np.zeros((n_outputs, side, n_outputs, side))
            for one, other in combinations(range(n_outputs), 2):
                link = self._gram(scalings[:, [one]] * shares[:, [other]])
                blocks[one, :, other] = blocks[other, :, one] = -link
                blocks[one, :, one] += link
                blocks[other, :, other] += link
            matrix = blocks.reshape(n_outputs * side, n_outputs * side)
        else:
            matrix = self._gram(np.sum([term.scalings for term in terms], axis=0))
        own = np.vstack([diagonal, np.zeros(n_outputs)])[self.features].T.ravel()
        fixed = np.isinf(own)
        matrix.flat[:: len(own) + 1] += own
        if n_outputs > 1 and intercept:
            fixed[-1] = True  # only the intercepts' differences matter
        matrix[fixed] = matrix[:, fixed] = 0
        self.cholesky = Cholesky(matrix, _DAMPING)

    def _gram(self, scalings: Array) -> Array:
        return hessian(self.X, Curvature(scalings), self.features)

    def solve(self, dual_step: Array, residuals: Array, imbalance: Array) -> Shift:
        pulls = residuals + self.design.rmatvec(dual_step)
        right = self.X.table_of_gradient(pulls, imbalance + dual_step.sum(axis=0))
        table: Array = np.zeros(right.shape)
        right = right[self.features].T.ravel()
        table[self.features] = self.cholesky.solve(right).reshape(table.shape[1], -1).T
        return self._shift(table[:-1], table[-1])


class Bordered(InFeatures):
    """The same for one output, where most of the columns share no row."""

    def factor(self, terms: list[Barrier], diagonal: Array) -> None:
        self.features = np.arange(len(diagonal) + self.problem.fit_intercept)
        scalings = np.sum([term.scalings for term in terms], axis=0)[:, 0]
        self.cholesky = BorderedCholesky(self.X, scalings, diagonal[:, 0], _DAMPING)


class Orthogonal(NormalEquations):
    """Decomposes  [sqrt(G) X; sqrt(E)]  by QR, for one output and a small X.

    That is dearer than the others, but does not square the condition number.
    """

    @staticmethod
    def suits(problem: Problem) -> bool:
        n, (p, n_outputs) = problem.design.n_samples, problem.shape
        return n_outputs == 1 and (n + p) * (p + 1) <= BLOCK_SIZE

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        design, centred = self.design, problem.fit_intercept
        rows, columns = np.arange(design.n_samples), np.arange(design.n_features)
        units = np.sqrt(reciprocal(self.X.mean_squares))
        block = self.X.block(rows, columns, units)
        # The intercept comes last.
        self.block = np.column_stack([block, np.ones(len(rows))])
        self.units = np.append(units, float(centred))
        self.moving: Array | None = None

    def factor(self, terms: list[Barrier], diagonal: Array) -> None:
        diagonal = np.append(diagonal, 0.0)
        if self.moving is None:
            self.moving = self._independent(diagonal)
        scalings = np.sum([term.scalings for term in terms], axis=0)[:, 0]
        self.roots = np.sqrt(scalings * self.design.weights)
        diagonal_root = np.diag(
            np.sqrt(diagonal[self.moving]) * self.units[self.moving]
        )
        matrix = np.vstack(
            [self.block[:, self.moving] * self.roots[:, None], diagonal_root]
        )
        if not (matrix.size and np.isfinite(matrix).all()):
            raise FloatingPointError("The system is empty or not finite.")
        # With the largest rows first, each row keeps its own relative accuracy.
        order = np.argsort(-np.abs(matrix).max(axis=1))
        q, self.r, pivots = qr(matrix[order], mode="economic", pivoting=True)
        if not self.r.diagonal().all():
            raise FloatingPointError("The system is singular.")
        self.q = q[np.argsort(order)[: len(scalings)]]
        self.unknowns = self.moving[pivots]

    def _independent(self, diagonal: Array) -> Array:
        """The unknowns that may move, less the free ones that others can replace."""
        moving = np.isfinite(diagonal) & (self.units > 0)
        if len(free := np.flatnonzero(moving & (diagonal == 0))):
            r, pivots = qr(self.block[:, free], mode="r", pivoting=True)
            sizes = np.abs(r.diagonal())
            moving[free[pivots[np.count_nonzero(sizes > _DEPENDENT * sizes[0]) :]]] = (
                False
            )
        return np.flatnonzero(moving)

    def solve(self, dual_step: Array, residuals: Array, imbalance: Array) -> Shift:
        residuals = self.X.table_of_gradient(residuals, imbalance)[:, 0] * self.units
        solve = partial(solve_triangular, self.r, check_finite=False)
        half = (
            solve(residuals[self.unknowns], "T")
            + (dual_step[:, 0] / self.roots) @ self.q
        )
        table = np.zeros((len(residuals), 1))
        table[self.unknowns, 0] = solve(half) * self.units[self.unknowns]
        effective = (self.q @ half / self.roots)[:, None]
        return self._shift(table[:-1], table[-1])._replace(effective=effective)


class InSamples(NormalEquations):
    """Factors  1 / G + X (1 / E) X.T, for wide X and one output."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.X = self.X.keeping_zeros()
        self.inverse_diagonal = np.empty((0, 1))
        self.rows = np.arange(self.design.n_samples)

    def factor(self, terms: list[Barrier], diagonal: Array) -> None:
        scalings = np.sum([term.scalings for term in terms], axis=0)
        self.scalings = scalings * self.design.weights[:, None]
        inverse_diagonal = reciprocal(diagonal)
        if not self.inverse_diagonal.size:
            self._choose_free((diagonal[:, 0] == 0).nonzero()[0])
        if not np.array_equal(inverse_diagonal, self.inverse_diagonal):
            self.inverse_diagonal = inverse_diagonal
            self.kernel = self.X.row_gram(inverse_diagonal[:, 0])
        # Adding the free columns' constraints to the system keeps it well conditioned.
        self.augmentation = float(self.kernel.diagonal().mean()) / max(
            self.basis.shape[1], 1
        )
        matrix = self.kernel + self.augmentation * (self.basis @ self.basis.T)
        matrix.flat[:: len(matrix) + 1] += 1 / self.scalings[:, 0]
        self.cholesky = Cholesky(matrix, _DAMPING)
        if self.basis.size:
            self.answers = cho_solve(
                (self.cholesky.upper, False), self.basis, False, False
            )
            self.complement = Cholesky(self.basis.T @ self.answers, _DAMPING)

    def _choose_free(self, free: Array) -> None:
        """Enough unpenalised columns to span them all; the others need not move."""
        units = np.sqrt(reciprocal(self.X.mean_squares[free]))
        block = self.X.block(self.rows, free, units)
        if len(free) > len(self.rows):
            kept = qr(block, mode="r", pivoting=True)[1][: len(self.rows)]
            free, units, block = free[kept], units[kept], block[:, kept]
        intercept = np.ones((len(block), int(self.problem.fit_intercept)))
        self.free, self.units = free, units[:, None]
        self.basis = np.hstack([block, intercept])

    def solve(self, dual_step: Array, residuals: Array, imbalance: Array) -> Shift:
        residuals = self.X.table_of_gradient(residuals, imbalance)[:-1]
        right = dual_step / self.scalings
        right -= self._shift(self.inverse_diagonal * residuals, np.zeros(1)).predictions
        own = np.vstack([residuals[self.free] * self.units, imbalance])[
            : self.basis.shape[1], 0
        ]
        change = self.cholesky.solve(
            right[:, 0] - self.augmentation * (self.basis @ own)
        )
        moves = np.zeros(len(self.free) + 1)
        if len(own):
            moves[: len(own)] = self.complement.solve(own + change @ self.basis)
            change -= self.answers @ moves[: len(own)]
        coef = self.inverse_diagonal * (
            residuals + self.X.rmatvec(change[:, None])[:-1]
        )
        coef[self.free] = moves[:-1, None] * self.units
        # Large scalings would magnify the rounding errors in the true predictions.
        effective = (dual_step - change[:, None]) / self.scalings
        return self._shift(coef, moves[-1:])._replace(effective=effective)
