"""The linear system of an interior-point step, in the features or in the samples.

With v the change in the weighted dual point, G the samples' gains and E a diagonal:

    v = pushes - G (X coef + intercept),   E coef = slopes + X.T v,   sum(v) = -excess.

Coefficients whose E is infinite stay where they are.
"""

from abc import ABC, abstractmethod
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, qr, solve_triangular

from .._bordered import BorderedCholesky, Split, split_columns
from .._design import BLOCK_SIZE
from .._hessian import INTERCEPT, MAX_SIDE, Curvature, hessian
from .._linalg import Cholesky, reciprocal, weighted_sums
from .._problem import Problem
from .._typing import Array
from ._barriers import Barrier, Simplex

_SMALL_SIDE = 200  # up to here the features' form, the more accurate, costs nothing


class Shift(NamedTuple):
    """`felt` is the change in the predictions that the dual point should answer."""

    coef: Array
    intercept: Array
    predictions: Array
    felt: Array

    def plus(self, other: "Shift", times: float = 1.0) -> "Shift":
        return Shift(*(a + times * b for a, b in zip(self, other, strict=True)))


def diagonal_block(problem: Problem) -> Split | None:
    return split_columns(problem.design) if problem.n_outputs == 1 else None


def system_side(problem: Problem) -> int:
    """The side of the matrix to factor."""
    if split := diagonal_block(problem):
        return len(split.border) + 1
    n, (p, n_outputs) = problem.design.n_samples, problem.shape
    return n if n_outputs == 1 and p > max(n, _SMALL_SIDE) else (p + 1) * n_outputs


def is_affordable(problem: Problem) -> bool:
    if diagonal_block(problem):
        return True
    side, free = system_side(problem), problem.penalty._free_directions()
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
        self.problem, self.design = problem, problem.design
        self.centres = self.design.centres(problem.fit_intercept)

    @abstractmethod
    def factor(self, terms: list[Barrier], diagonal: Array) -> None:
        """For the loss's terms as they are linearised."""

    @abstractmethod
    def solve(self, pushes: Array, slopes: Array, excess: Array) -> Shift: ...

    def _centred_pulls(self, values: Array) -> Array:
        return self.design.rmatvec(values) - np.outer(self.centres, values.sum(axis=0))

    def _shift(self, coef: Array, centred_intercept: Array) -> Shift:
        intercept = centred_intercept - weighted_sums(self.centres, coef)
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
        if isinstance(term := terms[0], Simplex):
            # A sum over pairs of classes, in which nothing cancels.
            blocks = np.zeros((n_outputs, side, n_outputs, side))
            for one, other in combinations(range(n_outputs), 2):
                link = self._gram(term.gains[:, [one]] * term.shares[:, [other]])
                blocks[one, :, other] = blocks[other, :, one] = -link
                blocks[one, :, one] += link
                blocks[other, :, other] += link
            matrix = blocks.reshape(n_outputs * side, -1)
        else:
            matrix = self._gram(np.sum([term.gains for term in terms], axis=0))
        own = self._unknowns(diagonal, np.zeros(n_outputs))
        fixed = np.isinf(own)
        matrix.flat[:: len(own) + 1] += own
        if n_outputs > 1 and intercept:
            fixed[-1] = True  # only the intercepts' differences matter
        matrix[fixed] = matrix[:, fixed] = 0
        self.cholesky = Cholesky(matrix, 1e-15)

    def _gram(self, gains: Array) -> Array:
        outputs, centred = np.zeros_like(self.features), self.problem.fit_intercept
        return hessian(self.design, Curvature(gains), self.features, outputs, centred)

    def _unknowns(self, table: Array, last_row: Array) -> Array:
        return np.vstack([table, last_row])[self.features].T.ravel()

    def solve(self, pushes: Array, slopes: Array, excess: Array) -> Shift:
        slopes = slopes - np.outer(self.centres, excess) + self._centred_pulls(pushes)
        right = self._unknowns(slopes, excess + pushes.sum(axis=0))
        table = np.zeros((len(slopes) + 1, slopes.shape[1]))
        table[self.features] = self.cholesky.solve(right).reshape(table.shape[1], -1).T
        return self._shift(table[:-1], table[-1])


class Bordered(InFeatures):
    """The same for one output, where most of the columns share no row."""

    def factor(self, terms: list[Barrier], diagonal: Array) -> None:
        design, centred = self.design, self.problem.fit_intercept
        self.features = np.arange(design.n_features + centred)
        gains = np.sum([term.gains for term in terms], axis=0)[:, 0]
        self.cholesky = BorderedCholesky(design, gains, diagonal[:, 0], centred, 1e-15)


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
        units = np.sqrt(reciprocal(design.spreads(centred)))
        block = design.block(rows, columns, self.centres, units)
        # The intercept comes last.
        self.block = np.column_stack([block, np.ones(len(rows))])
        self.units = np.append(units, float(centred))
        self.moving: Array | None = None

    def factor(self, terms: list[Barrier], diagonal: Array) -> None:
        diagonal = np.append(diagonal, 0.0)
        if self.moving is None:
            self.moving = self._independent(diagonal)
        gains = np.sum([term.gains for term in terms], axis=0)[:, 0]
        self.roots = np.sqrt(gains * self.design.weights)
        ties = np.diag(np.sqrt(diagonal[self.moving]) * self.units[self.moving])
        matrix = np.vstack([self.block[:, self.moving] * self.roots[:, None], ties])
        if not (matrix.size and np.isfinite(matrix).all()):
            raise FloatingPointError("The system is empty or not finite.")
        # With the largest rows first, each row keeps its own relative accuracy.
        order = np.argsort(-np.abs(matrix).max(axis=1))
        q, self.r, pivots = qr(matrix[order], mode="economic", pivoting=True)
        if not self.r.diagonal().all():
            raise FloatingPointError("The system is singular.")
        self.q = q[np.argsort(order)[: len(gains)]]
        self.unknowns = self.moving[pivots]

    def _independent(self, diagonal: Array) -> Array:
        """The unknowns that may move, less the free ones that others can replace."""
        moving = np.isfinite(diagonal) & (self.units > 0)
        if len(free := np.flatnonzero(moving & (diagonal == 0))):
            r, pivots = qr(self.block[:, free], mode="r", pivoting=True)
            sizes = np.abs(r.diagonal())
            moving[free[pivots[np.count_nonzero(sizes > 1e-9 * sizes[0]) :]]] = False
        return np.flatnonzero(moving)

    def solve(self, pushes: Array, slopes: Array, excess: Array) -> Shift:
        slopes = np.append(slopes[:, 0] - self.centres * excess, excess) * self.units
        solve = partial(solve_triangular, self.r, check_finite=False)
        half = solve(slopes[self.unknowns], "T") + (pushes[:, 0] / self.roots) @ self.q
        table = np.zeros((len(slopes), 1))
        table[self.unknowns, 0] = solve(half) * self.units[self.unknowns]
        felt = (self.q @ half / self.roots)[:, None]
        return self._shift(table[:-1], table[-1])._replace(felt=felt)


class InSamples(NormalEquations):
    """Factors  1 / G + X (1 / E) X.T, for wide X and one output."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        design = self.design
        size = design.n_samples * design.n_features
        self.stays_sparse = design.is_sparse and design.n_entries < size / 30
        centred = problem.fit_intercept and not self.stays_sparse
        self.centres, self.spreads = design.centres(centred), design.spreads(centred)
        self.reaches = np.empty((0, 1))
        self.rows = np.arange(design.n_samples)

    def factor(self, terms: list[Barrier], diagonal: Array) -> None:
        gains = np.sum([term.gains for term in terms], axis=0)
        self.gains = gains * self.design.weights[:, None]
        reaches = reciprocal(diagonal)
        if not self.reaches.size:
            self._choose_free((diagonal[:, 0] == 0).nonzero()[0])
        if not np.array_equal(reaches, self.reaches):
            self.reaches, self.kernel = reaches, self._kernel(reaches[:, 0])
        # Adding the free columns' constraints to the system keeps it well conditioned.
        self.tie = float(self.kernel.diagonal().mean()) / max(self.basis.shape[1], 1)
        matrix = self.kernel + self.tie * (self.basis @ self.basis.T)
        matrix.flat[:: len(matrix) + 1] += 1 / self.gains[:, 0]
        self.cholesky = Cholesky(matrix, 1e-15)
        if self.basis.size:
            self.answers = cho_solve(
                (self.cholesky.upper, False), self.basis, False, False
            )
            self.complement = Cholesky(self.basis.T @ self.answers, 1e-15)

    def _choose_free(self, free: Array) -> None:
        """Enough unpenalised columns to span them all; the others need not move."""
        units = np.sqrt(reciprocal(self.spreads[free]))
        block = self.design.block(self.rows, free, self.centres[free], units)
        if len(free) > len(self.rows):
            kept = qr(block, mode="r", pivoting=True)[1][: len(self.rows)]
            free, units, block = free[kept], units[kept], block[:, kept]
        intercept = np.ones((len(block), int(self.problem.fit_intercept)))
        self.free, self.units = free, units[:, None]
        self.basis = np.hstack([block, intercept])

    def _kernel(self, reaches: Array) -> Array:
        design, roots = self.design, np.sqrt(reaches)
        if self.stays_sparse:
            scaled = design.X.multiply(roots[None]).tocsr()
            return (scaled @ scaled.T).toarray()
        rows, columns = self.rows, reaches.nonzero()[0]
        kernel = np.zeros((len(rows), len(rows)))
        for part in np.array_split(columns, 1 + len(columns) * len(rows) // BLOCK_SIZE):
            block = design.block(rows, part, self.centres[part], roots[part])
            kernel += block @ block.T
        return kernel

    def solve(self, pushes: Array, slopes: Array, excess: Array) -> Shift:
        slopes = slopes - np.outer(self.centres, excess)
        right = pushes / self.gains
        right -= self._shift(self.reaches * slopes, np.zeros(1)).predictions
        own = np.vstack([slopes[self.free] * self.units, excess])[
            : self.basis.shape[1], 0
        ]
        change = self.cholesky.solve(right[:, 0] - self.tie * (self.basis @ own))
        moves = np.zeros(len(self.free) + 1)
        if len(own):
            moves[: len(own)] = self.complement.solve(own + change @ self.basis)
            change -= self.answers @ moves[: len(own)]
        coef = self.reaches * (slopes + self._centred_pulls(change[:, None]))
        coef[self.free] = moves[:-1, None] * self.units
        # Large gains would magnify the rounding errors in the true predictions.
        felt = (pushes - change[:, None]) / self.gains
        return self._shift(coef, moves[-1:])._replace(felt=felt)
