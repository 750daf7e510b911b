"""Least squares from one Gram matrix, for all the targets or strengths at once.

Minimises  |y - X w - b|^2 / 2 + penalty(w)  for a `RowPenalty`. A ridge takes one
Cholesky factorisation, of the columns' Gram matrix or the rows'. Anything else takes
the compiled sweeps of `_loops.gram_descent`. Errors in the matrix are corrected from
the true residuals, as in Moler (1967), "Iterative refinement in floating point".
"""

import numpy as np

from .._design import (
    MAX_SIDE,
    DesignSummary,
    RowMoments,
    gram,
    plan_hessian,
)
from .._loops.gram_descent import GramDescent
from .._loops.pivoting import ActiveSet
from .._numerics import Cholesky, upper_factor
from .._problem import LeastSquares, Point, RowPenalty, row_norms
from .._utils.typing import Array
from ._base import Progress
from ._prox_newton import ProximalNewton, top_scoring

# What the general solvers spend on one target: passes over X if few features are used
# and if most are, and ns beside them.
_NARROW_PASSES, _WIDE_PASSES, _OVERHEAD = 12, 100, 1.5e6
_FIRST_SHARE, _ROUGH = 10, 1e-3  # a guess has one feature in so many, to this precision
_MOST = 0.6  # of the features
_THIN_SAMPLE = 0.25  # of the rows: such a Gram matrix costs as little as that guess
# Passes that the Gram matrix must cost for half of that to pay for more refinement: if
# X has to be rounded first, and if not.
_FLOAT32_FROM = 12, 1
MANY_TARGETS = 16  # from which a product with X costs more than reading it
_PRODUCT_COST = 1 / 75  # ns per row of X, for each entry of a Gram matrix
# Of tol, what the sweeps aim at, as their own test is only a guide: on a path, which
# has no second try, and otherwise.
_SPARE = 0.03, 0.3
_FINEST = 1e-11  # of a pull: an error that may be rounding
_FEW_ENTRIES = 10**4  # of a Gram matrix, whose sweeps may as well go on to that
_WIDE = 2  # times the rows: so many columns are mostly left out of the support
# Sweeps over sparse columns beat those over a larger Gram matrix, if it has so many
# entries for each of theirs.
_CACHED_SIDE, _ENTRIES_PER_NONZERO = 1200, 2


def gram_cost(design: DesignSummary, penalty: RowPenalty) -> float:
    """In nanoseconds; infinite if the matrix would be too large to be of use."""
    n, p = design.n_samples, design.n_features
    if _goes_in_row_space(design, penalty):
        return _PRODUCT_COST * n * n * (p + n) if n <= MAX_SIDE else np.inf
    if p > MAX_SIDE or p > _WIDE * n and p * p > _FEW_ENTRIES:
        return np.inf
    is_outgrown = p > _CACHED_SIDE and p * p > _ENTRIES_PER_NONZERO * design.n_entries
    if is_outgrown and design.has_short_rows and not penalty.is_ridge:
        return np.inf
    if p * p <= _FEW_ENTRIES and not design.has_short_rows:
        return _PRODUCT_COST * n * p * p
    return plan_hessian(design, p, 1, np.inf).cost


def general_cost(design: DesignSummary, has_wide_support: bool) -> float:
    """Of one target, in the general solvers."""
    passes = _WIDE_PASSES if has_wide_support else _NARROW_PASSES
    return passes * design.pass_cost(1) + _OVERHEAD


def first_guess(batch: LeastSquares) -> tuple[Point, bool]:
    """A cheap model, and whether the best one is likely to use most of the features.

    On a very tall X it is the first step of proximal Newton, from a sample of the rows.
    Otherwise it is the best model of the few features that are pulled most.
    """
    problem, penalty = batch.problem, batch.penalty
    null, X = problem.null_point(), problem.centred
    pulls = -null.gradient[:-1]
    if not _are_mostly_pulled(pulls, penalty):
        return null, False
    sample = plan_hessian(X.design, len(pulls), 1, 0, fixed=True)
    if problem.n_outputs == 1 and sample.n_rows <= _THIN_SAMPLE * len(problem.y):
        newton = ProximalNewton(problem, Progress(np.inf, 0), prefer_matrix=True)
        point = next(newton.points(null))
        return point, bool(np.count_nonzero(point.coef) > _MOST * len(pulls))
    distances = (row_norms(pulls[None])[0] - penalty.thresholds) / X.magnitudes
    size = max(min(len(pulls), len(problem.y)) // _FIRST_SHARE, 1)
    features = top_scoring(np.arange(len(pulls)), distances, size)
    own = penalty.restricted(features)
    stacks = np.zeros((2, *batch.stacked(pulls[features]).shape))
    stacks[1] = batch.stacked(pulls[features])
    _descent(gram(X, features), own, _ROUGH).minimise(
        np.ones(len(stacks[0])), stacks[0], stacks[1], False
    )
    coef = np.zeros(pulls.shape)
    coef[features] = batch.side_by_side(stacks[0])
    point = problem.point(coef, X.raw_intercept(coef, null.intercept))
    return point, _are_mostly_pulled(point.gradient[:-1], penalty)


def _are_mostly_pulled(pulls: Array, penalty: RowPenalty) -> bool:
    return bool((row_norms(pulls[None])[0] > penalty.thresholds).mean() > _MOST)


def suits_path(design: DesignSummary, penalty: RowPenalty, n_points: int) -> bool:
    """Whether the dense Gram matrix costs less than a few passes for each point."""
    n, p = design.n_samples, design.n_features
    # On a wider table, screening leaves out most of the columns.
    most = _WIDE * n if penalty.is_ridge else n // _WIDE
    is_narrow = p <= min(most, MAX_SIDE // 2) or p * p <= _FEW_ENTRIES
    cost = _PRODUCT_COST * n * p * p
    return is_narrow and cost <= n_points * (2 * design.pass_cost(1) + _OVERHEAD / 10)


def _goes_in_row_space(design: DesignSummary, penalty: RowPenalty) -> bool:
    return penalty.is_ridge and design.n_samples < design.n_features


def _descent(gram: Array, penalty: RowPenalty, precision: float) -> GramDescent:
    # A square makes the gap quadratic in the pulls' errors.
    finest = _FINEST**2 if penalty.has_squares else _FINEST
    terms = penalty.thresholds, penalty.squares, penalty.positive
    return GramDescent(gram, *terms, max(precision, finest), ActiveSet(upper_factor))


def follow_path(
    moments: RowMoments, penalty: RowPenalty, levels: Array, tol: float
) -> Array:
    """The stack of coefficients at these multiples of the penalty."""
    if penalty.is_ridge:  # one eigendecomposition serves every level
        units = 1 / np.sqrt(penalty.squares[:, None])
        values, vectors = np.linalg.eigh(moments.gram * units * units.T)
        vectors *= units * (moments.gram.diagonal() > 0)[:, None]  # constants stay at 0
        parts = (vectors.T @ moments.cross)[:, None] / np.add.outer(
            np.maximum(values, 0), levels
        )[:, :, None]
        return np.tensordot(vectors, parts, 1).swapaxes(0, 1)
    coefs, pulls = np.zeros((2, len(levels), *moments.cross.shape))
    pulls[0] = moments.cross
    _descent(moments.gram, penalty, _SPARE[0] * tol).minimise(
        levels, coefs, pulls, True
    )
    return coefs


class NormalEquations:
    def __init__(self, batch: LeastSquares, tol: float, cost: float) -> None:
        self.batch, self.penalty, self.X = batch, batch.penalty, batch.problem.centred
        penalty, design = self.penalty, self.X.design
        self.name = "newton" if penalty.is_ridge else "cd"
        self.in_row_space = _goes_in_row_space(design, penalty)
        self.products: tuple[Array, Array] | None = None  # for the certificate's use
        if self.in_row_space:
            matrix = batch.row_gram()
        else:
            y, self.cross = batch.problem.y, batch.cross()
            n_passes = cost / design.pass_cost(y.shape[1])
            matrix = batch.gram(n_passes > _FLOAT32_FROM[design.dtype == np.float32])
            if matrix.dtype == np.float64 and y.shape[1] >= MANY_TARGETS:
                self.products = matrix.copy(), self.cross
        if penalty.is_ridge:
            matrix = matrix.astype(np.float64, copy=False)
            diagonal = 1 / design.weights if self.in_row_space else penalty.squares
            matrix.flat[:: len(matrix) + 1] += diagonal
            self.factor = Cholesky(matrix)
        else:
            precision = _SPARE[penalty.has_squares] * tol * (matrix.size > _FEW_ENTRIES)
            self.descent = _descent(matrix, penalty, precision)

    def solve(self) -> Array:
        if self.in_row_space:
            batch = self.batch
            return self._from_rows(batch.problem.y - batch.means * self.X.has_intercept)
        if self.penalty.is_ridge and self.X.mean_squares.all():
            return self.factor.solve_columns(self.cross)
        return self.refine(np.zeros(self.cross.shape), self.cross)

    def _from_rows(self, residuals: Array) -> Array:
        pulls = self.X.rmatvec(self.factor.solve_columns(residuals))[:-1]
        return pulls / self.penalty.squares[:, None]

    def refine(self, coef: Array, pulls: Array) -> Array:
        """Better coefficients, given the pulls of these."""
        batch, squares = self.batch, self.penalty.squares[:, None]
        pulls = pulls * (self.X.mean_squares > 0)[:, None]  # or else they are rounding
        if self.in_row_space:  # by Woodbury's identity
            step = pulls / squares - coef
            return coef + step - self._from_rows(self.X.matvec(step))
        if self.penalty.is_ridge:
            return coef + self.factor.solve_columns(pulls - squares * coef)
        stacks = batch.stacked(coef).copy(), batch.stacked(pulls).copy()
        self.descent.minimise(np.ones(len(stacks[0])), *stacks, False)
        return batch.side_by_side(stacks[0])
