"""The Hessian of the mean loss in some of the coefficients, exact or from a sample."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from . import _threads
from ._columns import column_counts
from ._design import BLOCK_SIZE, Design
from ._linalg import reciprocal
from ._loops.lines import Lines
from ._loops.sparse_gram import GrowingRows
from ._typing import Array, Matrix

MAX_SIDE = 4096  # no larger Gram or Hessian matrix is formed: 128 MiB
INTERCEPT = -1  # its number among the features
_NEGLIGIBLE_COST = 1e6  # ns


class Curvature(NamedTuple):
    """Each sample's Hessian: diag(values), less outer(values, values) if coupled."""

    values: Array
    coupled: bool = False

    def diagonal(self) -> Array:
        values = self.values
        return values * np.maximum(1 - values, 1e-15) if self.coupled else values

    def apply(self, change: Array) -> Array:
        if self.coupled:
            change = change - np.einsum("ik,ik->i", self.values, change)[:, None]
        return self.values * change

    def drift(self, earlier: "Curvature", weights: Array) -> float:
        """How much the curvature has changed since, from 0 to 1."""
        now, then = self.diagonal(), earlier.diagonal()
        change = np.einsum("i,ik->", weights, np.abs(now - then))
        return float(change / np.einsum("i,ik->", weights, np.maximum(now, then)))


@dataclass(frozen=True)
class Plan:
    """How much to spend on a Hessian. Costs are rough, in nanoseconds."""

    n_rows: int
    dtype: type
    cost: float
    exact: bool
    sparse: bool = False
    uniform: bool = False  # whether to draw rows by their weights alone

    @property
    def damping(self) -> float:
        """The relative error of the entries."""
        return 1e-6 if self.dtype is np.float32 else 1e-14

    @property
    def negligible(self) -> bool:
        return self.cost <= _NEGLIGIBLE_COST


def pass_cost(design: Design, n_outputs: int) -> float:
    """Of a product with X and one with its transpose."""
    per_entry = 2 + 0.8 * n_outputs if design.is_sparse else 0.5 + 0.12 * n_outputs
    return per_entry * design.n_entries + 30 * design.n_samples * n_outputs + 5e4


def plan_hessian(
    design: Design,
    side: int,
    n_outputs: int,
    effort: float,
    n_entries: int | None = None,
    fixed: bool = False,
) -> Plan:
    """About a pass at effort 0, four times as much per level, and exact in the end.

    `n_entries` is how many the columns store, if they are not all of X. A `fixed`
    Hessian serves to the end of the fit, so from effort 1 on it takes all the rows.
    """
    n = design.n_samples
    row_cost, factor_cost = 1.5 * side + side**2 / 150, side**3 / 60 + 8 * side**2
    n_entries = design.n_entries if n_entries is None else n_entries
    if design.is_sparse:
        row_cost += 3 * side + 5 * design.n_entries / n
        sparse_cost = 1.5 * n_entries**2 / n + 30 * n_entries + 1e6
        if n_outputs == 1 and sparse_cost < n * row_cost / 3:
            return Plan(n, np.float64, sparse_cost + factor_cost, True, sparse=True)
    exact_cost = 2 * n * row_cost + factor_cost
    wanted = max(5 * side, pass_cost(design, n_outputs) / row_cost)
    if fixed:
        wanted = 2 * wanted if effort == 0 else max(n, 5 * side) * 6.0 ** (effort - 1)
    else:  # 1000 rows per unknown are accurate to a few percent
        wanted = min(wanted, 1000 * side) * 4.0**effort
    if exact_cost <= 2 * _NEGLIGIBLE_COST or wanted >= 6 * max(n, 5 * side):
        return Plan(n, np.float64, exact_cost, exact=True)
    n_rows = n if 1.5 * wanted > n else int(wanted)
    cost = n_rows * row_cost + factor_cost + (20 * n if n_rows < n else 0)
    return Plan(n_rows, np.float32, cost, exact=False, uniform=fixed)


def hessian(
    design: Design,
    curvature: Curvature,
    features: Array,
    outputs: Array,
    centred: bool,
    plan: Plan | None = None,
) -> Array:
    """One row for each (feature, output) pair; intercepts come last.

    With `centred`, the columns of X are taken less their means. The default plan is
    the exact one.
    """
    n_outputs = curvature.values.shape[1]
    real = features[features != INTERCEPT]
    if plan is None:
        n_entries = int(column_counts(design, real).sum())
        plan = plan_hessian(design, len(features), n_outputs, np.inf, n_entries)
    if plan.sparse:
        full = _sparse_gram(design, curvature.values[:, 0], real, centred)
        return np.ascontiguousarray(full[: len(features), : len(features)])

    columns = real if n_outputs == 1 else np.unique(real)
    centres = design.centres(centred)[columns]
    scales = np.sqrt(design.spreads(centred)[columns])  # float32 has little range
    rows, weights = _sample_rows(design, curvature, centred, plan)
    if n_outputs == 1:
        weights = weights * curvature.values[rows, 0]
        places = np.arange(len(features))
    else:
        places = np.where(
            features == INTERCEPT, len(columns), columns.searchsorted(features)
        )
    level = weights.max() or 1.0
    roots = np.sqrt(weights / level)
    if plan.dtype is np.float32:
        roots[roots < 1e-9] = 0  # subnormal products are very slow

    total = np.zeros((len(features), len(features)))
    n_rows = min(len(rows), max(256, BLOCK_SIZE // max(len(features), 1)))
    order: Any = "C" if n_outputs == 1 and design.by_rows else "F"
    buffer: Array = np.empty((n_rows, len(columns) + 1), plan.dtype, order)
    for start in range(0, len(rows), n_rows):
        part = np.s_[start : start + n_rows]
        block = buffer[: len(roots[part])]
        factors = reciprocal(scales), roots[part]
        design.block(rows[part], columns, centres, *factors, out=block[:, :-1])
        block[:, -1] = roots[part]
        if n_outputs == 1:
            block = block[:, : len(features)]
            total += block.T @ block
        else:
            local = curvature._replace(values=curvature.values[rows[part]])
            total += _several_outputs(block.T, local, places, outputs)
    if plan.uniform and plan.n_rows < design.n_samples:
        # Rows that the sample missed; the true diagonal is known.
        known = np.append(scales > 0, True)[places] / level
        total.flat[:: len(total) + 1] = np.maximum(total.diagonal(), 0.8 * known)
    units = np.append(scales, 1)[places] * np.sqrt(level)
    total *= units
    total *= units[:, None]
    return total


def _several_outputs(
    columns: Array, curvature: Curvature, places: Array, outputs: Array
) -> Array:
    def narrowed(factors: Array) -> Array:
        if columns.dtype == np.float32:
            factors = np.where(factors > 1e-9, factors, 0)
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


def _sparse_gram(
    design: Design, curvature: Array, columns: Array, centred: bool
) -> Array:
    """With a last row for the intercept. Only well-filled columns are made dense."""
    X = design.X[:, columns].tocsc().astype(np.float64, copy=False)
    weights = design.weights * curvature
    centres = design.centres(centred)[columns]
    sums = X.T @ weights - centres * weights.sum()
    gram = np.empty((len(columns) + 1, len(columns) + 1))
    inside = gram[:-1, :-1]
    inside[:] = _column_products(X, weights)
    inside -= np.array([sums + centres * weights.sum(), centres]).T @ [centres, sums]
    for place in (centres**2 > 30 * design.spreads(centred)[columns]).nonzero()[0]:
        column = X[:, [place]].toarray().ravel() - centres[place]
        weighted = weights * column
        inside[place] = inside[:, place] = X.T @ weighted - centres * weighted.sum()
        inside[place, place], sums[place] = weighted @ column, weighted.sum()
    gram[-1] = gram[:, -1] = np.append(sums, weights.sum())
    constant = np.append(design.spreads(centred)[columns] == 0, False)
    gram[constant] = gram[:, constant] = 0
    return gram


def _column_products(X: Matrix, weights: Array) -> Array:
    """X.T @ diag(weights) @ X for a CSC matrix, from the pairs of its non-zeros."""
    n, side = X.shape
    rows = GrowingRows(np.bincount(X.indices, minlength=n))
    lines, lower = Lines(X.T), np.zeros((side, side))
    step = max(64, side // 8)  # each column meets only those appended so far
    for first in range(0, side, step):
        part = np.arange(first, min(first + step, side))
        rows.append(lines, part)
        multiply = partial(rows.multiply, lines, part, weights, lower[first:])
        _threads.run(multiply, _threads.split(len(part), X.nnz**2 / n / 8))
    for first in range(0, side, 128):  # a strip at a time stays in cache
        strip, below = slice(first, first + 128), slice(first + 128, None)
        corner = np.tril(lower[strip, strip])
        lower[strip, strip] = corner + np.tril(corner, -1).T
        lower[strip, below] = lower[below, strip].T
    return lower


def _sample_rows(
    design: Design, curvature: Curvature, centred: bool, plan: Plan
) -> tuple[Array, Array]:
    """Rows drawn by their share of the Hessian, with weights that keep it unbiased."""
    n = design.n_samples
    if plan.n_rows >= n:
        return np.arange(n), design.weights
    shares = design.weights * np.einsum("ik->i", curvature.diagonal())
    if not plan.uniform:
        key = f"leverage, centred={centred}"
        if key not in design.memo:
            # Standardised row norms: a rare category's few rows must not be missed.
            precisions = reciprocal(design.spreads(centred))
            norms = design.row_squares(precisions, design.centres(centred))
            design.memo[key] = norms + norms.mean() + 1
        shares *= design.memo[key]
    chances = np.zeros(n)
    for _ in range(3):  # certain rows leave their excess to the others
        open_rows = chances < 1
        places_left = plan.n_rows - (n - np.count_nonzero(open_rows))
        chances = shares * (max(places_left, 1) / (shares[open_rows].sum() + 1e-300))
        chances[~open_rows] = 1
    rows = (np.random.default_rng(0).random(n) < chances).nonzero()[0]
    return rows, design.weights[rows] / np.minimum(chances[rows], 1)
