"""The problem, its points and its dual points, when the rows are on a cluster.

These answer the certificate's questions with sums over the blocks.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from dask.delayed import Delayed

from .._design import CentredDesign, Design, DesignSummary, Moments, Storage
from .._problem import Point, Problem
from .._utils.lazy import is_computed, lazy
from .._utils.typing import Array
from . import rounds, shard
from .balance import balancing_step
from .shard import Recipe, Shard, Summary

_MAX_GATHERED = 2**20  # entries of X and y: 8 MiB, as a block's Hessian may be
_BALANCING_ROUNDS = 3  # a large imbalance leaves a rounding error of its own
_BALANCED = 1e-15  # of the size of theta: an imbalance that is only rounding


class ShardedDesign(Design):
    """The size and statistics of X, and references to its blocks; it has no `X`."""

    def __init__(
        self,
        blocks: list[Delayed],
        rows: list[Delayed],
        storages: list[Storage],
        moments: Moments,
    ) -> None:
        DesignSummary.__init__(self, storages, moments)
        self.blocks, self.rows = blocks, rows
        self.lengths = [storage.n_samples for storage in storages]

    def _take_again(self, means: Array, variances: Array, is_cancelled: Array) -> None:
        """The blocks' own means were too coarse to merge exactly.

        If the merged one was off by more than the spread, that takes a second round.
        """
        columns = np.flatnonzero(is_cancelled)
        for _ in range(2):
            if not len(columns):
                break
            message = columns, means[columns]
            found = rounds.tasks(shard.deviations, message, self.blocks, self.rows)
            shifts, squares = rounds.combined(found, rounds.add)
            means[columns] += shifts
            variances[columns] = np.maximum(squares - shifts**2, 0)
            columns = columns[shifts**2 > variances[columns]]

    def sparse_rows(self, n_columns: int) -> None:
        """None are at hand."""

    def including(self, columns: Array) -> tuple[Design, Array]:
        return self, np.arange(self.n_features)


@dataclass(eq=False)
class Theta:
    """A dual point that is never gathered. `anchors` are blocks of multipliers."""

    design: ShardedDesign
    X: CentredDesign
    recipe: Recipe
    anchors: rounds.Blocks

    __array_ufunc__ = None  # a NumPy scalar defers to __rmul__

    @property
    def theta(self) -> "Theta":
        """It is its own `Rows`."""
        return self

    @property
    def shape(self) -> tuple[int, int]:
        return self.design.n_samples, self.recipe.coef.shape[1]

    def tasks(self, question: Callable[[Shard], Any]) -> list[Delayed]:
        parts = self.design.blocks, self.design.rows, self.anchors
        return rounds.tasks(shard.visit, (self.recipe, question), *parts)

    def total(self, question: Callable[[Shard], Any]) -> Any:
        """One round."""
        return rounds.combined(self.tasks(question), rounds.add)

    @lazy
    def summary(self) -> Summary:
        return self.total(shard.summary)

    @lazy
    def gradient(self) -> Array:
        """Of the mean loss, as a table in the centred coordinates."""
        return -self.X.table_of_products(self.summary.pulls, self.summary.sums)

    @lazy
    def dual_loss(self) -> float:
        if is_computed(self, "summary"):
            return self.summary.dual_loss
        return self.total(shard.dual_loss)

    def summarise_with(self, curvature: Callable[[Shard], Array] | None) -> Any:
        """Find the summary now, and return the curvature from the same round."""
        found = self.total(partial(shard.summary, curvature=curvature))
        self.summary = found._replace(curvature=None)
        return found.curvature

    def changed(self, **changes: Any) -> "Theta":
        return replace(self, recipe=replace(self.recipe, **changes))

    def then(self, step: Callable[[Shard], Array]) -> "Theta":
        return self.changed(steps=(*self.recipe.steps, step))

    def __rmul__(self, factor: float) -> "Theta":
        return self.then(partial(_scale, factor))


def _scale(factor: float, block: Shard) -> Array:
    return factor * block.theta


@dataclass(eq=False, kw_only=True)
class ShardedProblem(Problem):
    """`y` has a row for each class, or one row of means, with the weights `shares`.

    The design has no `weights`, so an inherited method that needs the rows fails.
    """

    design: ShardedDesign
    shares: Array
    targets: Array | slice

    has_rows = False

    def point(self, coef: Array, intercept: Array) -> "ShardedPoint":
        recipe = Recipe(self.targets, self.loss, coef, intercept)
        anchors = [None] * len(self.design.blocks)
        return ShardedPoint(self, Theta(self.design, self.centred, recipe, anchors))

    @property
    def can_gather(self) -> bool:
        return self.design.n_samples * sum(self.shape) <= _MAX_GATHERED

    def gathered(self) -> Problem | None:
        if not self.can_gather:
            return None
        blocks = self._null_theta.total(shard.contents)
        X, y, weights = map(np.concatenate, zip(*blocks, strict=True))
        terms = self.loss, self.penalty, self.fit_intercept
        return Problem(Design(X, weights), y, *terms, idle=self.idle)

    def pulls(self, theta: Any) -> Array:
        return theta.summary.pulls

    def sums(self, theta: Any) -> tuple[Array, float]:
        return theta.summary.sums, float(theta.summary.sizes.sum())

    def norm(self, theta: Any) -> float:
        return theta.summary.square**0.5

    def rows(self, theta: Any, design: Design | None = None) -> Theta:
        return theta

    def zero_theta(self) -> Any:
        return 0.0 * self._null.theta

    def clipped(self, theta: Any) -> Any:
        return theta  # a residual is in the domain, and every step stays there

    def balanced(self, theta: Any) -> Any:
        for _ in range(_BALANCING_ROUNDS):
            theta = theta.then(balancing_step(theta.summary))
            sums, size = self.sums(theta)
            if not np.abs(sums).max() > _BALANCED * size:
                break
        return theta

    def dual_scale(self, theta: Any, pulls: Array) -> float:
        return self.scaling_penalty.dual_scale(pulls)

    def dual_loss(self, theta: Any) -> float:
        return theta.dual_loss

    @lazy
    def _null_intercept(self) -> Array:
        if not self.fit_intercept:
            return np.zeros(self.n_outputs)
        return self.loss.best_constant(self.y, self.shares)

    @property
    def _null(self) -> "ShardedPoint":
        return ShardedPoint(self, self._null_theta)

    @lazy
    def _null_theta(self) -> Theta:
        """A point would refer back to the problem, and the cycle keep blocks alive."""
        return self.point(np.zeros(self.shape), self._null_intercept).theta

    @property
    def null_objective(self) -> float:
        return self._null_theta.summary.loss

    def null_point(self) -> "ShardedPoint":
        null = self._null
        if np.isfinite(self.penalty.value(null.coef)):
            return null
        return self.point(self.penalty.prox(null.coef, 0.0), null.intercept)


class ShardedPoint(Point):
    """One round evaluates it. For a kinked loss, theta may be a smoothed residual."""

    problem: ShardedProblem
    theta: Any

    def __init__(self, problem: ShardedProblem, theta: Theta) -> None:
        super().__init__(problem, theta.recipe.coef, theta.recipe.intercept)
        self.theta = theta

    @lazy
    def objective(self) -> float:
        return self.theta.summary.loss + self.problem.penalty.value(self.coef)

    @lazy
    def imbalance(self) -> Array:
        return self.theta.summary.sums

    def with_best_intercept(self) -> "ShardedPoint":
        return self  # not worth a round: every step moves the intercepts too

    def kept(self) -> "ShardedPoint":
        return self  # the solver writes to nothing that it has yielded
