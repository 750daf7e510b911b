"""The linear system of an interior-point step, in the features or in the samples.

With v the change in the weighted dual point, G the samples' gains and E a diagonal:

    v = pushes - G (X coef + intercept),   E coef = slopes + X.T v,   sum(v) = -excess.

Coefficients whose E is infinite stay where they are.
"""

from abc import ABC, abstractmethod
from itertools import combinations
from typing import NamedTuple

import numpy as np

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


def system_side(problem: Problem) -> int:
    """The side of the matrix to factor."""
    n, (p, n_outputs) = problem.design.n_samples, problem.shape
    return n if n_outputs == 1 and p > max(n, _SMALL_SIDE) else (p + 1) * n_outputs


def is_affordable(problem: Problem) -> bool:
    return system_side(problem) <= MAX_SIDE


def normal_equations(problem: Problem) -> "NormalEquations":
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

    def factor(self, terms: list[Barrier], diagonal: Array) -> None:
        n_outputs, intercept = self.problem.n_outputs, self.problem.fit_intercept
        self.columns = np.isfinite(diagonal).any(axis=1).nonzero()[0]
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

    def factor(self, terms: list[Barrier], diagonal: Array) -> None:
        gains = np.sum([term.gains for term in terms], axis=0)
        self.gains = gains * self.design.weights[:, None]
        reaches, spreads = reciprocal(diagonal), self.spreads[:, None]
        # What has no diagonal gets a slight one, which only shortens its steps.
        free = 1e3 * (float((reaches * spreads).max()) or 1 / float(gains.min()))
        reaches = np.where(diagonal > 0, reaches, free * reciprocal(spreads))
        self.intercept_reach = free * self.problem.fit_intercept
        if not np.array_equal(reaches, self.reaches):
            self.reaches, self.kernel = reaches, self._kernel(reaches[:, 0])
        matrix = self.kernel + self.intercept_reach
        matrix.flat[:: len(matrix) + 1] += 1 / self.gains[:, 0]
        self.cholesky = Cholesky(matrix, 1e-15)

    def _kernel(self, reaches: Array) -> Array:
        design, roots = self.design, np.sqrt(reaches)
        if self.stays_sparse:
            scaled = design.X.multiply(roots[None]).tocsr()
            return (scaled @ scaled.T).toarray()
        rows, columns = np.arange(design.n_samples), reaches.nonzero()[0]
        kernel = np.zeros((len(rows), len(rows)))
        for part in np.array_split(columns, 1 + len(columns) * len(rows) // BLOCK_SIZE):
            block = design.block(rows, part, self.centres[part], roots[part])
            kernel += block @ block.T
        return kernel

    def solve(self, pushes: Array, slopes: Array, excess: Array) -> Shift:
        slopes = slopes - np.outer(self.centres, excess)
        alone = self._shift(self.reaches * slopes, self.intercept_reach * excess)
        change = self.cholesky.solve((pushes / self.gains - alone.predictions)[:, 0])
        change = change[:, None]
        shift = self._shift(
            self.reaches * (slopes + self._centred_pulls(change)),
            self.intercept_reach * (excess + change.sum(axis=0)),
        )
        # Large gains would magnify the rounding errors in the true predictions.
        return shift._replace(felt=(pushes - change) / self.gains)
