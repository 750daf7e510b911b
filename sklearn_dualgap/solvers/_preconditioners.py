"""Approximate inverse Hessians of a smooth problem.

Each acts on a table with one row per feature and a last row for the intercepts, in
coordinates where the columns of X are centred.
"""

from abc import ABC, abstractmethod

import numpy as np

from .._bordered import BorderedCholesky, Split, split_columns
from .._design import Design
from .._hessian import INTERCEPT, MAX_SIDE, Curvature, Plan, hessian, plan_hessian
from .._linalg import Cholesky, reciprocal, weighted_sums
from .._problem import Problem
from .._typing import Array

_SMALL_SIDE = 1600  # a whole Hessian of this side is never the wrong choice
_SUBSPACE_SIDE = 800  # at the least effort


class Preconditioner(ABC):
    """`effort` counts from 0; `plan` says what building at that effort costs."""

    @abstractmethod
    def plan(self, effort: float) -> Plan: ...

    @abstractmethod
    def build(self, curvature: Curvature, effort: float) -> None: ...

    @abstractmethod
    def apply(self, table: Array) -> Array: ...


def choose_preconditioner(problem: Problem, ridge: Array) -> Preconditioner:
    n, (p, n_outputs) = problem.design.n_samples, problem.shape
    side = (p + 1) * n_outputs
    if n_outputs == 1 and (split := split_columns(problem.design)):
        return DiagonalBlock(problem, ridge, split)
    wide = p > max(2 * n, 150)
    if not wide and side <= (MAX_SIDE if n_outputs == 1 else _SMALL_SIDE):
        return WholeHessian(problem.design, ridge, n_outputs, problem.fit_intercept)
    affordable = min(n, p) * p <= max(MAX_SIDE**2, problem.design.n_entries)
    if affordable and min(n, p) <= MAX_SIDE and 4 * n_outputs <= _SUBSPACE_SIDE:
        return LeadingSubspace(problem, ridge)
    return Diagonal(problem, ridge)


class WholeHessian(Preconditioner):
    def __init__(
        self, design: Design, ridge: Array, n_outputs: int, intercept: bool
    ) -> None:
        self.design, self.n_outputs, self.intercept = design, n_outputs, intercept
        self.n_rows = design.n_features + intercept
        self.side = self.n_rows * n_outputs
        self.features, self.outputs = np.divmod(np.arange(self.side), n_outputs)
        self.ridge = np.append(ridge, 0)[self.features]
        self.features[self.features == design.n_features] = INTERCEPT

    def plan(self, effort: float) -> Plan:
        return plan_hessian(self.design, self.side, self.n_outputs, effort)

    def build(self, curvature: Curvature, effort: float) -> None:
        plan = self.plan(effort)
        matrix = hessian(
            self.design, curvature, self.features, self.outputs, self.intercept, plan
        )
        matrix.flat[:: self.side + 1] += self.ridge
        self.factor = Cholesky(matrix, plan.damping)

    def apply(self, table: Array) -> Array:
        result = np.zeros(table.shape)
        solved = self.factor.solve(table[: self.n_rows].ravel())
        result[: self.n_rows] = solved.reshape(self.n_rows, -1)
        return result


class DiagonalBlock(Preconditioner):
    """The whole Hessian of one output, where most of the columns share no row."""

    def __init__(self, problem: Problem, ridge: Array, split: Split) -> None:
        self.design, self.intercept = problem.design, problem.fit_intercept
        self.ridge, self.cost = ridge, split.cost

    def plan(self, effort: float) -> Plan:
        return Plan(self.design.n_samples, np.float64, self.cost, exact=True)

    def build(self, curvature: Curvature, effort: float) -> None:
        values = curvature.values[:, 0]
        self.factor = BorderedCholesky(self.design, values, self.ridge, self.intercept)

    def apply(self, table: Array) -> Array:
        result, size = np.zeros(table.shape), len(self.ridge) + self.intercept
        result[:size, 0] = self.factor.solve(table[:size, 0])
        return result


class LeadingSubspace(Preconditioner):
    """The whole Hessian in the leading principal directions of X, a diagonal beyond.

    In the other directions the penalty matters more than the coupling of classes. For
    wide X, the leading directions are all that the loss depends on.
    """

    def __init__(self, problem: Problem, ridge: Array) -> None:
        self.problem, design = problem, problem.design
        self.centres = design.centres(problem.fit_intercept)
        spreads = design.spreads(problem.fit_intercept)
        # In these units the penalty's Hessian is the identity.
        self.units = np.sqrt(reciprocal(np.maximum(ridge, 1e-10 * spreads)))
        self.eigenvalues, self.basis = self._principal_directions()
        self.rank = 0

    def _principal_directions(self) -> tuple[Array, Array]:
        design = self.problem.design
        n, p = design.n_samples, design.n_features
        rows = np.arange(n)
        if n > 5 * p:
            rows = np.sort(np.random.default_rng(0).choice(n, 5 * p, replace=False))
        roots = np.sqrt(design.weights[rows] / design.weights[rows].sum())
        block = design.block(rows, np.arange(p), self.centres, self.units, roots)
        if p <= n:
            values, vectors = np.linalg.eigh(block.T @ block)
            return np.maximum(values[::-1], 0), np.ascontiguousarray(vectors.T[::-1])
        values, vectors = np.linalg.eigh(block @ block.T)
        kept = (values > 1e-13 * values[-1]).nonzero()[0][::-1]
        return values[kept], (vectors[:, kept] / np.sqrt(values[kept])).T @ block

    def _rank(self, effort: float) -> int:
        side = min(_SUBSPACE_SIDE * 2 ** max(int(effort) - 1, 0), MAX_SIDE)
        if self.problem.n_outputs == 1:
            side = MAX_SIDE
        return min(side // self.problem.n_outputs - 1, len(self.eigenvalues))

    def _leading(self, effort: float) -> WholeHessian:
        if (rank := self._rank(effort)) > self.rank:
            problem, self.rank = self.problem, rank
            directions = (self.basis[:rank] * self.units).T
            scores = problem.design.matvec(directions) - self.centres @ directions
            self.leading = WholeHessian(
                Design(scores, problem.weights),
                np.ones(rank),
                problem.n_outputs,
                problem.fit_intercept,
            )
        return self.leading

    def plan(self, effort: float) -> Plan:
        rank, problem = self._rank(effort), self.problem
        side = (rank + 1) * problem.n_outputs
        plan = plan_hessian(
            self._leading(0).design,
            side,
            problem.n_outputs,
            min(effort, 1 + effort / 4),
        )
        grows = rank < self._rank(effort + 2)
        return Plan(plan.n_rows, plan.dtype, plan.cost, plan.exact and not grows)

    def build(self, curvature: Curvature, effort: float) -> None:
        self._leading(effort).build(curvature, min(effort, 1 + effort / 4))
        levels = weighted_sums(self.problem.weights, curvature.diagonal())
        self.gains = 1 / (1 + np.outer(self.eigenvalues, levels))

    def apply(self, table: Array) -> Array:
        scaled = table[:-1] * self.units[:, None]
        parts = self.basis @ scaled
        leading = self.leading.apply(np.vstack([parts[: self.rank], table[-1]]))
        solved = parts * self.gains
        solved[: self.rank] = leading[:-1]
        if len(self.basis) == len(scaled):
            result = (solved.T @ self.basis).T
        else:
            result = scaled + ((solved - parts).T @ self.basis).T
        return np.vstack([result * self.units[:, None], leading[-1]])


class Diagonal(Preconditioner):
    def __init__(self, problem: Problem, ridge: Array) -> None:
        self.problem, self.ridge = problem, ridge

    def plan(self, effort: float) -> Plan:
        design = self.problem.design
        return Plan(design.n_samples, np.float64, 20.0 * design.n_entries, exact=True)

    def build(self, curvature: Curvature, effort: float) -> None:
        problem, design = self.problem, self.problem.design
        spreads = design.spreads(problem.fit_intercept)
        levels = weighted_sums(problem.weights, curvature.diagonal())
        # Rare columns' own diagonals mislead where the rows are what is correlated.
        loss_part = np.outer(spreads, levels)
        diagonal = (
            self.ridge[:, None] + np.where(self.ridge[:, None] > 0, 0.03, 1) * loss_part
        )
        self.gains = reciprocal(np.vstack([diagonal, levels * problem.fit_intercept]))

    def apply(self, table: Array) -> Array:
        return table * self.gains
