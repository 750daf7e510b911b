"""The one builder of Gram matrices and Hessians in the coefficients."""

from functools import reduce
from operator import iadd
from typing import Any, NamedTuple

import numpy as np

from .._numerics import TINY, inner, reciprocal, strips, subtract_product
from .._utils import threads
from .._utils.thread_limit import run_with_serial_blas
from .._utils.typing import Array
from .centred import CentredDesign
from .plan import Plan, plan_hessian
from .sparse_gram import column_products, row_products
from .summary import BLOCK_SIZE

INTERCEPT = -1  # its number among the features
_LEAST_COMPLEMENT = 1e-15  # what 1 - p is taken for where p rounds to 1
_LEAST_FLOAT32 = 1e-9  # a factor whose products would be subnormal, and very slow
_LEAST_ROWS = 256  # in a block, for BLAS to reach its speed
_ROWS_PER_COPY = 2  # for each column, from which each thread sums a matrix of its own
_SURE_DIAGONAL = 0.8  # of the known one; a lower sampled entry has missed rare rows
_OFFSET = 30  # a squared mean over the variance, from which centring later would cancel


class Curvature(NamedTuple):
    """Each sample's Hessian: diag(values), less outer(values, values) if coupled."""

    values: Array
    coupled: bool = False

    def diagonal(self) -> Array:
        if not self.coupled:
            return self.values
        diagonal = 1 - self.values
        np.maximum(diagonal, _LEAST_COMPLEMENT, out=diagonal)
        diagonal *= self.values
        return diagonal

    def apply(self, change: Array) -> Array:
        if self.coupled:
            change = change - np.einsum("ik,ik->i", self.values, change)[:, None]
        return self.values * change

    def drift(self, earlier: "Curvature", weights: Array) -> float:
        """How much the curvature has changed since, from 0 to 1."""
        change, size = np.zeros(2)
        for rows in strips(self.values):
            now, then = self.of_rows(rows).diagonal(), earlier.of_rows(rows).diagonal()
            change += np.einsum("i,ik->", weights[rows], np.abs(now - then))
            size += np.einsum("i,ik->", weights[rows], np.maximum(now, then))
        return float(change / size)

    def of_rows(self, rows: Array | slice) -> "Curvature":
        return self._replace(values=self.values[rows])


def gram(X: CentredDesign, features: Array) -> Array:
    """The weighted products of these centred columns."""
    return hessian(X, Curvature(np.ones((X.design.n_samples, 1))), features)


def whole_gram(X: CentredDesign, may_round: bool = False) -> Array:
    """Of all the columns. If it `may_round`, it may be in float32."""
    design, centres, squares = X.design, X.centres, X.mean_squares
    is_varied = squares > 0
    is_rounded = may_round and (
        _LEAST_FLOAT32**2 < squares.min(where=is_varied, initial=1)
        and design.moments.mean_squares.max() < _LEAST_FLOAT32**-2
    )
    if (
        design.is_sparse
        or not design.has_equal_weights
        or (centres * centres * is_varied > _OFFSET * squares).any()
    ):
        return gram(X, np.arange(design.n_features))
    dtype = np.float32 if is_rounded else np.float64
    n_rows = (
        design.n_samples
        if design.dtype == dtype
        else max(BLOCK_SIZE // len(squares), len(squares))
    )
    starts = range(0, design.n_samples, n_rows)
    blocks = (
        design.X[start : start + n_rows].astype(dtype, copy=False) for start in starts
    )
    matrix = reduce(iadd, (block.T @ block for block in blocks))
    matrix *= dtype(design.weights[0])
    if X.has_intercept:
        means: Array = centres.astype(matrix.dtype)
        matrix -= means[:, None] * means
    if not is_varied.all():
        matrix[~is_varied] = matrix[:, ~is_varied] = 0
    return matrix


def cross_gram(X: CentredDesign, features: Array) -> Array:
    """The table of all the columns' products with these few, from one pass over X."""
    rows = np.arange(X.design.n_samples)
    return X.rmatvec(X.block(rows, features, row_factors=X.design.weights))


def hessian(
    X: CentredDesign,
    curvature: Curvature,
    features: Array,
    outputs: Array | None = None,
    plan: Plan | None = None,
    row_factors: Array | float = 1.0,
) -> Array:
    """Of the mean loss, with one row for each (feature, output) pair.

    Intercepts come last. The default plan is the exact one. `row_factors` multiply the
    samples' Hessians.
    """
    design, n_outputs = X.design, curvature.values.shape[1]
    real, weights = features[features != INTERCEPT], design.weights * row_factors
    if plan is None:
        n_entries = int(design.column_counts(real).sum())
        plan = plan_hessian(design, len(features), n_outputs, np.inf, n_entries)
    if plan.sparse:
        full = _sparse_gram(X, weights * curvature.values[:, 0], real)
        return np.ascontiguousarray(full[: len(features), : len(features)])

    if n_outputs == 1 and plan.exact and plan.negligible:
        return _small_gram(X, weights * curvature.values[:, 0], real, len(features))

    columns = real if n_outputs == 1 else np.unique(real)
    scales = np.sqrt(X.mean_squares[columns])  # float32 has little range
    rows, weights = _sample_rows(X, curvature, weights, plan)
    if n_outputs == 1:
        weights = weights * curvature.values[rows, 0]
        places = np.arange(len(features))
    else:
        places = np.where(
            features == INTERCEPT, len(columns), columns.searchsorted(features)
        )
    level = weights.max(initial=0) or 1.0
    roots = np.sqrt(weights / level)
    if plan.dtype is np.float32:
        roots[roots < _LEAST_FLOAT32] = 0
    if not roots.all():  # most samples may be on a flat piece of their loss
        rows, roots = rows[roots != 0], roots[roots != 0]

    side, units = len(features), reciprocal(scales)
    ranges = _row_ranges(len(rows), side)
    n_rows = max(_LEAST_ROWS, BLOCK_SIZE // max(side * len(ranges), 1))
    order: Any = "C" if n_outputs == 1 and design.by_rows else "F"

    def partial_sum(start: int, stop: int) -> Array:
        total = np.zeros((side, side))
        shape = min(stop - start, n_rows), len(units) + 1
        buffer: Array = np.empty(shape, plan.dtype, order)
        for first in range(start, stop, n_rows):
            part = np.s_[first : min(first + n_rows, stop)]
            block = buffer[: len(roots[part])]
            X.block(rows[part], columns, units, roots[part], block[:, :-1])
            block[:, -1] = roots[part]
            if n_outputs == 1:
                total += block[:, :side].T @ block[:, :side]
            else:
                assert outputs is not None
                local = curvature.of_rows(rows[part])
                total += _several_outputs(block.T, local, places, outputs)
        return total

    total = reduce(iadd, run_with_serial_blas(partial_sum, ranges))
    if plan.uniform and plan.n_rows < design.n_samples:
        least = np.append(scales > 0, True)[places] * (_SURE_DIAGONAL / level)
        total.flat[:: len(total) + 1] = np.maximum(total.diagonal(), least)
    sizes = np.append(scales, 1)[places] * np.sqrt(level)
    total *= sizes
    total *= sizes[:, None]
    return total


def _small_gram(X: CentredDesign, weights: Array, columns: Array, side: int) -> Array:
    """In one block and few calls. A last row that `side` leaves is the intercept's."""
    roots, block = np.sqrt(weights), np.empty((len(weights), len(columns) + 1))
    is_varied = 1.0 * (X.mean_squares[columns] > 0)
    X.block(np.arange(len(roots)), columns, is_varied, roots, block[:, :-1])
    block[:, -1] = roots
    return block[:, :side].T @ block[:, :side]


def _row_ranges(n_rows: int, side: int) -> list[tuple[int, int]]:
    """One for each thread, if each then has many rows; or else one, for BLAS's."""
    n_parts = threads.n_threads(n_rows * side // 2)
    if n_parts > 1 and n_rows >= _ROWS_PER_COPY * side * n_parts:
        return threads.split(n_rows, n_rows * side // 2)
    return [(0, n_rows)]


def _several_outputs(
    columns: Array, curvature: Curvature, places: Array, outputs: Array
) -> Array:
    def narrowed(factors: Array) -> Array:
        if columns.dtype == np.float32:
            factors = np.where(factors > _LEAST_FLOAT32, factors, 0)
        return np.ascontiguousarray(factors.T, columns.dtype)

    if curvature.coupled:
        linked = columns[places]
        linked *= narrowed(curvature.values)[outputs]
        total = linked @ linked.T
        np.negative(total, out=total)
    else:
        total = np.zeros((len(places), len(places)), columns.dtype)
    # An output's own block is not formed as a difference, which would cancel.
    for output, roots in enumerate(narrowed(np.sqrt(curvature.diagonal()))):
        own = (outputs == output).nonzero()[0]
        scaled = columns[places[own]] * roots
        total[own[:, None], own] = scaled @ scaled.T
    return total


def _sparse_gram(X: CentredDesign, weights: Array, columns: Array) -> Array:
    """With a last row for the intercept. Only well-filled columns are made dense."""
    design, centres, squares = X.design, X.centres[columns], X.mean_squares[columns]
    if rows := design.sparse_rows(len(columns)):
        matrix = row_products(rows, columns, weights)
    else:
        raw = design.X[:, columns].tocsc().astype(np.float64, copy=False)
        matrix = column_products(raw, weights, n_spare=1)
        matrix[-1, :-1] = raw.T @ weights
    inside, sums = matrix[:-1, :-1], matrix[-1, :-1] - centres * weights.sum()
    left = np.column_stack([sums + centres * weights.sum(), centres])
    subtract_product(inside, left, np.array([centres, sums]))
    for place in np.flatnonzero(centres**2 > _OFFSET * squares):
        column = X.block(np.arange(design.n_samples), columns[[place]])
        weighted = weights[:, None] * column
        products = X.rmatvec(weighted)[:, 0]
        inside[place] = inside[:, place] = products[columns]
        inside[place, place], sums[place] = inner(weighted, column), weighted.sum()
    matrix[-1] = matrix[:, -1] = np.append(sums, weights.sum())
    constant = np.append(squares == 0, False)
    matrix[constant] = matrix[:, constant] = 0
    return matrix


def _sample_rows(
    X: CentredDesign, curvature: Curvature, weights: Array, plan: Plan
) -> tuple[Array, Array]:
    """Rows drawn by their share of the Hessian, with weights that keep it unbiased."""
    n = X.design.n_samples
    if plan.n_rows >= n:
        return np.arange(n), weights
    shares = weights * np.einsum("ik->i", curvature.diagonal())
    if not plan.uniform:  # a rare category's few rows must not be missed
        norms = X.design.standardised_norms
        shares *= norms + (norms.mean() + 1)
    chances = np.zeros(n)
    for _ in range(3):  # certain rows leave their excess to the others
        open_rows = chances < 1
        places_left = plan.n_rows - (n - np.count_nonzero(open_rows))
        chances = shares * (max(places_left, 1) / (shares[open_rows].sum() + TINY))
        chances[~open_rows] = 1
    rows = (np.random.default_rng(0).random(n) < chances).nonzero()[0]
    return rows, weights[rows] / np.minimum(chances[rows], 1)
