"""Approximate Hessians of a smooth problem, which solve for tables in centred terms."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from ..._design import (
    INTERCEPT,
    MAX_SIDE,
    BorderedCholesky,
    CentredDesign,
    Curvature,
    Design,
    Plan,
    hessian,
    plan_hessian,
)
from ..._numerics import Cholesky, reciprocal, weighted_sums
from ..._utils.typing import Array

_SMALL_SIDE = 1600  # a whole Hessian of this side is never the wrong choice
_FEW_FEATURES = 150  # which need no subspace, however few the samples
_SUBSPACE_SIDE = 800  # at the least effort
_LEAST_RANK = 4  # of a subspace that is worth having
_ROWS_PER_FEATURE = 5  # that show the principal directions well enough
_LEAST_RIDGE = 1e-10  # of a column's square, which keeps a free one's unit finite
_FLAT = 1e-8  # of the largest curvature of a sample
_NULL = 1e-13  # of the largest eigenvalue: one that is only rounding
_DIAGONAL_COST = 20.0  # ns per entry: rebuilding is cheap, but loses L-BFGS's pairs
# On a wide X, the loss has curvature in only one direction for each sample, and only
# that share of its diagonal counts beside a ridge. Measured on text, down to this.
_LEAST_SHARE = 0.03


class Preconditioner(ABC):
    """`effort` counts from 0; `plan` says what building at that effort costs."""

    def __init__(self, X: CentredDesign, ridge: Array, n_outputs: int) -> None:
        self.X, self.design, self.ridge, self.n_outputs = X, X.design, ridge, n_outputs

    @classmethod
    def first_cost(cls, X: CentredDesign, ridge: Array, n_outputs: int) -> float:
        """Of getting to its first solve, in nanoseconds."""
        return cls(X, ridge, n_outputs).plan(0).cost

    @abstractmethod
    def plan(self, effort: float) -> Plan: ...

    @abstractmethod
    def build(self, curvature: Curvature, effort: float) -> None: ...

    @abstractmethod
    def solve(self, table: Array) -> Array: ...


def choose_preconditioner(
    design: Design, ridge: Array, n_outputs: int
) -> type[Preconditioner]:
    n, p = design.n_samples, design.n_features
    largest_side = MAX_SIDE if n_outputs == 1 else _SMALL_SIDE
    if n_outputs == 1 and design.split:
        return DiagonalBlock
    if (
        n_outputs == 1
        and n < p <= MAX_SIDE**2 // n
        and (design.moments.mean_squares < ridge / _LEAST_RIDGE).all()
    ):
        return RowSpace
    if p <= max(2 * n, _FEW_FEATURES) and (p + 1) * n_outputs <= largest_side:
        return WholeHessian
    if (
        min(n, p) <= MAX_SIDE
        and min(n, p) * p <= max(MAX_SIDE**2, design.n_entries)
        and _LEAST_RANK * n_outputs <= _SUBSPACE_SIDE
    ):
        return LeadingSubspace
    return Diagonal


def decomposition_cost(design: Design) -> float:
    """Of the principal directions of X, and its rows in them, in nanoseconds."""
    least, most = sorted((design.n_samples, design.n_features))
    return least**2 * (most / 30 + least / 8 + 50)


class WholeHessian(Preconditioner):
    def __init__(self, X: CentredDesign, ridge: Array, n_outputs: int) -> None:
        super().__init__(X, ridge, n_outputs)
        self.n_rows = len(ridge) + X.has_intercept
        self.side = self.n_rows * n_outputs
        self.features, self.outputs = np.divmod(np.arange(self.side), n_outputs)
        self.diagonal = np.append(ridge, 0)[self.features]
        self.features[self.features == len(ridge)] = INTERCEPT

    def plan(self, effort: float) -> Plan:
        return plan_hessian(self.design, self.side, self.n_outputs, effort)

    def build(self, curvature: Curvature, effort: float) -> None:
        plan = self.plan(effort)
        matrix = hessian(self.X, curvature, self.features, self.outputs, plan)
        matrix.flat[:: self.side + 1] += self.diagonal
        self.factor = Cholesky(matrix, plan.damping)

    def solve(self, table: Array) -> Array:
        result = np.zeros(table.shape)
        solved = self.factor.solve(table[: self.n_rows].ravel())
        result[: self.n_rows] = solved.reshape(self.n_rows, -1)
        return result


class DiagonalBlock(Preconditioner):
    """The whole Hessian of one output, where most of the columns share no row."""

    def plan(self, effort: float) -> Plan:
        assert self.design.split is not None
        return Plan(self.design.n_samples, np.float64, self.design.split.cost, True)

    def build(self, curvature: Curvature, effort: float) -> None:
        self.factor = BorderedCholesky(self.X, curvature.values[:, 0], self.ridge)

    def solve(self, table: Array) -> Array:
        result, size = np.zeros(table.shape), len(self.ridge) + self.X.has_intercept
        result[:size, 0] = self.factor.solve(table[:size, 0])
        return result


class RowSpace(Preconditioner):
    """The whole Hessian of one output on a wide X, by Woodbury's identity.

    Only the rows that have curvature take part, which under a hinge are few.
    """

    def __init__(self, X: CentredDesign, ridge: Array, n_outputs: int) -> None:
        super().__init__(X, ridge, n_outputs)
        self.gram, self.n_curved = X.row_gram(1 / ridge), X.design.n_samples

    @classmethod
    def first_cost(cls, X: CentredDesign, ridge: Array, n_outputs: int) -> float:
        n = X.design.n_samples
        return n * len(ridge) * (2 + n / 75) + _factor_cost(n)

    def plan(self, effort: float) -> Plan:
        # Each solve takes a pass of its own, so a fresh factor pays twice as soon.
        return Plan(self.n_curved, np.float64, _factor_cost(self.n_curved) / 2, True)

    def build(self, curvature: Curvature, effort: float) -> None:
        weights = self.design.weights * curvature.values[:, 0]
        self.rows = np.flatnonzero(weights > _FLAT * weights.max())
        self.roots, self.n_curved = np.sqrt(weights[self.rows]), len(self.rows)
        matrix = self.gram[self.rows][:, self.rows] * self.roots * self.roots[:, None]
        matrix.flat[:: len(matrix) + 1] += 1
        self.factor = Cholesky(matrix)
        self.of_ones = self.factor.solve(self.roots)

    def solve(self, table: Array) -> Array:
        step = table[:-1] / self.ridge[:, None]
        parts = self.factor.solve(self.roots * self.X.matvec(step)[self.rows, 0])
        level = 0.0
        if self.X.has_intercept:
            level = (table[-1, 0] - self.roots @ parts) / (self.roots @ self.of_ones)
        forces = np.zeros((self.design.n_samples, 1))
        forces[self.rows, 0] = self.roots * (parts + level * self.of_ones)
        step -= self.X.rmatvec(forces)[:-1] / self.ridge[:, None]
        return np.vstack([step, [level]])


def _factor_cost(side: int) -> float:
    return side**2 * (8 + side / 100)


class LeadingSubspace(Preconditioner):
    """The whole Hessian in the leading principal directions of X, a diagonal beyond.

    In the other directions the penalty matters more than the coupling of classes. For
    wide X, the leading directions are all that the loss depends on.
    """

    def __init__(self, X: CentredDesign, ridge: Array, n_outputs: int) -> None:
        super().__init__(X, ridge, n_outputs)
        # In these units the penalty's Hessian is the identity.
        self.units = np.sqrt(
            reciprocal(np.maximum(ridge, _LEAST_RIDGE * X.mean_squares))
        )
        self.eigenvalues, self.basis = self._principal_directions()
        self.rank = 0

    @classmethod
    def first_cost(cls, X: CentredDesign, ridge: Array, n_outputs: int) -> float:
        return decomposition_cost(X.design) + _factor_cost(_SUBSPACE_SIDE)

    def _principal_directions(self) -> tuple[Array, Array]:
        n, p, weights = self.design.n_samples, len(self.ridge), self.design.weights
        rows = np.arange(n)
        if n > (n_rows := _ROWS_PER_FEATURE * p):
            rows = np.sort(np.random.default_rng(0).choice(n, n_rows, replace=False))
        roots = np.sqrt(weights[rows] / weights[rows].sum())
        block = self.X.block(rows, np.arange(p), self.units, roots)
        if p <= n:
            values, vectors = np.linalg.eigh(block.T @ block)
            return np.maximum(values[::-1], 0), np.ascontiguousarray(vectors.T[::-1])
        values, vectors = np.linalg.eigh(block @ block.T)
        kept = (values > _NULL * values[-1]).nonzero()[0][::-1]
        return values[kept], (vectors[:, kept] / np.sqrt(values[kept])).T @ block

    def _rank(self, effort: float) -> int:
        side = min(_SUBSPACE_SIDE * 2 ** max(int(effort) - 1, 0), MAX_SIDE)
        side = MAX_SIDE if self.n_outputs == 1 else side
        return min(side // self.n_outputs - 1, len(self.eigenvalues))

    @staticmethod
    def _row_effort(effort: float) -> float:
        """Most further effort goes into the rank, rather than into more rows."""
        return min(effort, 1 + effort / 4)

    def _leading(self, effort: float) -> WholeHessian:
        if (rank := self._rank(effort)) > self.rank:
            scores = self.X.matvec((self.basis[:rank] * self.units).T)
            X = CentredDesign(Design(scores, self.design.weights), self.X.has_intercept)
            self.rank = rank
            self.leading = WholeHessian(X, np.ones(rank), self.n_outputs)
        return self.leading

    def plan(self, effort: float) -> Plan:
        rank, scores = self._rank(effort), self._leading(0).design
        side = (rank + 1) * self.n_outputs
        plan = plan_hessian(scores, side, self.n_outputs, self._row_effort(effort))
        return replace(plan, exact=plan.exact and rank == self._rank(effort + 2))

    def build(self, curvature: Curvature, effort: float) -> None:
        self._leading(effort).build(curvature, self._row_effort(effort))
        levels = weighted_sums(self.design.weights, curvature.diagonal())
        self.inverse = 1 / (1 + np.outer(self.eigenvalues, levels))

    def solve(self, table: Array) -> Array:
        scaled = table[:-1] * self.units[:, None]
        parts = self.basis @ scaled
        leading = self.leading.solve(np.vstack([parts[: self.rank], table[-1]]))
        solved = parts * self.inverse
        solved[: self.rank] = leading[:-1]
        if len(self.basis) == len(scaled):
            result = (solved.T @ self.basis).T
        else:
            result = scaled + ((solved - parts).T @ self.basis).T
        return np.vstack([result * self.units[:, None], leading[-1]])


class Diagonal(Preconditioner):
    def plan(self, effort: float) -> Plan:
        cost = _DIAGONAL_COST * self.design.n_entries
        return Plan(self.design.n_samples, np.float64, cost, exact=True)

    def build(self, curvature: Curvature, effort: float) -> None:
        levels = weighted_sums(self.design.weights, curvature.diagonal())
        is_shared = (self.ridge > 0) & self.design.has_short_rows
        share = min(max(self.design.n_samples / len(self.ridge), _LEAST_SHARE), 1)
        squares = np.where(is_shared, share, 1) * self.X.mean_squares
        diagonal = self.ridge[:, None] + np.outer(squares, levels)
        self.inverse = reciprocal(np.vstack([diagonal, levels * self.X.has_intercept]))

    def solve(self, table: Array) -> Array:
        return table * self.inverse
