"""What workers do with one block of rows. No task changes its arguments."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._design import (
    BLOCK_SIZE,
    CentredDesign,
    Curvature,
    Design,
    Moments,
    Plan,
    hessian,
)
from .._numerics import inner
from .._utils.typing import Array, Matrix
from ..losses import Loss, PiecewiseQuadratic, Smoothed


class Rows(NamedTuple):
    """What goes with a block of X. `weights` sum to 1; `share` is the block's own."""

    y: Array
    weights: Array
    share: float
    kept: Array | None


@dataclass(frozen=True)
class Recipe:
    """How each worker finds its rows of a dual point, in a model-sized message.

    Start from the residual at the coefficients, then take each of the steps.
    `targets` holds each class's row of y, or says which columns of y to take.
    """

    targets: Array | slice
    loss: Loss
    coef: Array
    intercept: Array
    softness: float = 0.0
    steps: tuple[Callable[["Shard"], Array], ...] = ()


class Shard:
    """A block at a recipe. Its sums are parts of the weighted means over all rows."""

    offset = None

    def __init__(
        self, recipe: Recipe, X: Matrix, rows: Rows, anchor: Array | None
    ) -> None:
        self.design, self.rows, self.loss = Design(X, rows.weights), rows, recipe.loss
        self.weights = rows.weights[:, None] * rows.share
        if isinstance(recipe.targets, slice):
            self.y = np.ascontiguousarray(rows.y[:, recipe.targets])
        else:
            self.y = recipe.targets[rows.y]
        self.predictions = self.image(recipe.coef, recipe.intercept)
        self.smooth, self.softness = self.loss, recipe.softness
        self.anchor = 0.0 if anchor is None else anchor
        self.shifted = self.predictions
        if recipe.softness:  # the augmented Lagrangian, at the multipliers `anchor`
            assert isinstance(self.loss, PiecewiseQuadratic)
            self.smooth = Smoothed(self.loss, recipe.softness)
            self.shifted = self.predictions - recipe.softness * self.anchor
        self.theta = self.smooth.residual(self.y, self.shifted)
        for step in recipe.steps:
            self.theta = step(self)

    def image(self, coef: Array, intercept: Array) -> Array:
        if not coef.any():
            return np.zeros(self.y.shape) + intercept
        return self.design.matvec(coef) + intercept

    def sums(self, values: Array) -> Array:
        """Pairwise, as rows sorted by class would pile up rounding errors."""
        return np.multiply(values.T, self.weights.T, order="C").sum(axis=1)

    def mean(self, values: Array) -> float:
        return float(self.sums(values).sum())

    def smooth_loss(self, change: Array | float = 0.0) -> float:
        return self.mean(self.smooth.value(self.y, self.shifted + change))

    def curvature(self, width: float = 0.0) -> Curvature:
        """With a `width`, rows near a smoothed kink's curved part count a little."""
        values = self.smooth.curvature(self.y, self.theta)
        if width:
            distances = (self.y - self.shifted) / self.softness - self.theta
            values = np.maximum(
                values, width / self.softness / (width + 4 * distances**2)
            )
        return Curvature(values, self.loss.couples_outputs)


def visit(
    message: tuple[Recipe, Callable[[Shard], Any]],
    X: Matrix,
    rows: Rows,
    anchor: Array | None,
) -> Any:
    recipe, question = message
    with np.errstate(all="ignore"):  # trial steps may overflow
        return question(Shard(recipe, X, rows, anchor))


class Summary(NamedTuple):
    """All that a step or a certificate needs to know of a dual point."""

    loss: float
    smooth_loss: float
    dual_loss: float
    pulls: Array
    sums: Array
    sizes: Array
    square: float
    drift: float  # the mean square distance from the anchor
    flows: Array | None  # for softmax: the probability that each class gives another
    curvature: Array | None


def summary(shard: Shard, curvature: Callable[[Shard], Array] | None = None) -> Summary:
    theta, y, predictions = shard.theta, shard.y, shard.predictions
    loss = shard.mean(shard.loss.value(y, predictions))
    weighted, moved = theta * shard.weights, theta - shard.anchor
    return Summary(
        loss,
        loss if shard.smooth is shard.loss else shard.smooth_loss(),
        dual_loss(shard),
        shard.design.rmatvec(weighted),
        shard.sums(theta),
        shard.sums(np.abs(theta)),
        inner(weighted, theta),
        inner(moved * shard.weights, moved),
        y.T @ np.maximum(-weighted, 0) if shard.loss.couples_outputs else None,
        curvature and curvature(shard),
    )


def dual_loss(shard: Shard) -> float:
    return shard.mean(shard.loss.dual_value(shard.y, shard.theta))


def dual_point(shard: Shard) -> Array:
    return shard.theta


def contents(shard: Shard) -> list[tuple[Array, Array, Array]]:
    """Its X, y and weights, in a list that a sum over the blocks extends."""
    return [(shard.design.dense(), shard.y, shard.weights[:, 0])]


def losses_along(step: Array, shift: Array, lengths: Array, shard: Shard) -> Array:
    image = shard.image(step, shift)
    return np.array([shard.smooth_loss(t * image) for t in lengths])


@dataclass(frozen=True)
class HessianOf:
    """A block's part of `hessian`, about the centres of the whole columns."""

    features: Array
    outputs: Array
    centred: bool
    moments: Moments
    plan: Plan | None = None
    fraction: float = 1.0  # of the rows
    metric: Callable[[Shard], Curvature] = Shard.curvature

    def __call__(self, shard: Shard) -> Array:
        design = shard.design.as_part_of(self.moments)
        n_rows = int(np.ceil(self.fraction * design.n_samples))
        plan = self.plan and replace(self.plan, n_rows=n_rows)
        X = CentredDesign(design, self.centred)
        entries = self.features, self.outputs
        matrix = hessian(X, self.metric(shard), *entries, plan)
        return matrix * shard.rows.share


def mean_curvature(shard: Shard) -> Array:
    return shard.sums(shard.curvature().diagonal())


def deviations(message: tuple[Array, Array], X: Matrix, rows: Rows) -> Array:
    """Its part in some columns' mean and mean square, about these centres."""
    (columns, centres), design = message, Design(X, rows.weights)
    sums = np.empty((2, len(columns)))
    n_parts = 1 + len(columns) * design.n_samples // BLOCK_SIZE
    for part in np.array_split(np.arange(len(columns)), n_parts):
        block = design.block(np.arange(design.n_samples), columns[part], centres[part])
        sums[:, part] = rows.weights @ block, rows.weights @ np.square(block)
    return sums * rows.share
