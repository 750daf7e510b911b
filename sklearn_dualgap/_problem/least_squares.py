"""Least squares with many targets or strengths, as arrays rather than one by one.

Coefficients and pulls are held as stacks, with the axes (problem, feature, output).
"""

from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np

from .._design import CentredDesign, RowMoments, whole_gram, whole_moments
from .._loops.residuals import column_moments
from .._utils.typing import Array
from ..penalties import BlockPenalty, EntrywisePenalty, Penalty
from .problem import Problem

_RANGE = 1e-60, 1e60  # of strengths whose products with the data stay within float64


class RowPenalty(NamedTuple):
    """``sum_j thresholds_j |W_j| + squares_j |W_j|^2 / 2``, in the norms of the rows.

    Each of the two is positive for all the features or for none.
    """

    thresholds: Array
    squares: Array
    positive: bool
    has_thresholds: bool
    has_squares: bool

    @classmethod
    def of(cls, penalty: Penalty, n_features: int) -> "RowPenalty | None":
        """None unless it has that form, and leaves no feature free."""
        if not isinstance(penalty, BlockPenalty):
            return None
        features = np.arange(n_features)
        terms = penalty.entry_terms(features, 0 * features).T.copy()
        if not isinstance(penalty, EntrywisePenalty):
            strengths = penalty.feature_strengths(n_features)
            if strengths is None or terms[0].any():
                return None
            terms[0] = strengths
        elif not penalty.treats_outputs_alike:
            return None
        least, most = terms.min(axis=1).tolist(), terms.max(axis=1).tolist()
        if (
            not any(most[:2])
            or any(most[k] and least[k] < _RANGE[0] for k in (0, 1))
            or max(most[:2]) > _RANGE[1]
            or (least[2], most[2]) not in ((0, 0), (-np.inf, -np.inf))
            or least[3] < np.inf
        ):
            return None
        return cls(terms[0], terms[1], most[2] == 0, most[0] > 0, most[1] > 0)

    @property
    def is_ridge(self) -> bool:
        return not (self.has_thresholds or self.positive)

    def restricted(self, features: Array | slice) -> "RowPenalty":
        return RowPenalty(self.thresholds[features], self.squares[features], *self[2:])

    def allows(self, levels: Array) -> bool:
        """Whether so many times this penalty is still of this kind."""
        return bool(_RANGE[0] < levels.min() and levels.max() < _RANGE[1])

    def values(self, norms: Array) -> Array:
        """For each problem, from the norms of its rows."""
        values = np.zeros(len(norms))
        if self.has_thresholds:
            values += np.einsum("bj,j->b", norms, self.thresholds)
        if self.has_squares:
            values += np.einsum("bj,j,bj->b", norms, self.squares, norms) / 2
        return values


def row_norms(stack: Array) -> Array:
    if stack.shape[2] == 1:
        return np.abs(stack[:, :, 0])
    return np.sqrt(np.einsum("bjk,bjk->bj", stack, stack))


class _Gram(NamedTuple):
    matrix: Array


class _Cross(NamedTuple):
    y: Array
    products: Array


def _is_least_squares(problem: Problem) -> bool:
    return problem.loss.is_quadratic and problem.has_matrix and problem.offset is None


class LeastSquares:
    """A problem's outputs: each a problem of its own, unless the penalty joins them."""

    def __init__(self, problem: Problem, penalty: RowPenalty) -> None:
        self.problem, self.penalty = problem, penalty
        is_joint = not isinstance(problem.penalty, EntrywisePenalty)
        self.width = problem.n_outputs if is_joint else 1
        self.means, variances = column_moments(problem.y, problem.weights)
        self.mean_squares = variances + self.means**2
        spreads = variances if problem.fit_intercept else self.mean_squares
        self.null_objectives = self.totals(spreads) / 2

    @classmethod
    def of(cls, problem: Problem) -> "LeastSquares | None":
        if _is_least_squares(problem):
            if penalty := RowPenalty.of(problem.penalty, problem.design.n_features):
                return cls(problem, penalty)
        return None

    @classmethod
    def unpenalised(cls, problem: Problem) -> "LeastSquares | None":
        penalty, p = problem.penalty, problem.design.n_features
        if not (_is_least_squares(problem) and isinstance(penalty, EntrywisePenalty)):
            return None
        if not ((free := penalty.free_directions()) and free[0].all()):
            return None
        terms = penalty.entry_terms(np.arange(p), np.zeros(p, np.intp)).T
        has_l1, has_l2, has_floor, _ = np.count_nonzero(terms, axis=1).tolist()
        is_positive = not has_floor and penalty.treats_outputs_alike
        if has_l1 or has_l2 or not (is_positive or free[1].all()):
            return None
        return cls(problem, RowPenalty(terms[0], terms[1], is_positive, False, False))

    def cross(self) -> Array:
        """The centred columns' products with y."""
        X, y, workspace = self.problem.centred, self.problem.y, self.problem.workspace
        kept = workspace.recall(X.design, _Cross, X.has_intercept)
        if kept and np.array_equal(kept.y, y):
            return kept.products
        products = X.table_of_products(X.design.weighted_rmatvec(y), self.means)[:-1]
        if workspace.is_reused:
            workspace.keep(X.design, X.has_intercept, _Cross(y, products))
        return products

    def gram(self, may_round: bool = False) -> Array:
        """Of all the columns; the caller may write to it."""
        return self._shared(may_round, lambda X: whole_gram(X, may_round))

    def row_gram(self) -> Array:
        """Of the rows, with each column divided by its ridge."""
        squares = self.penalty.squares
        shares = squares[0] / squares
        gram = self._shared(shares.tobytes(), lambda X: X.row_gram(shares))
        gram /= squares[0]
        return gram

    def _shared(self, key: Hashable, build: Callable[[CentredDesign], Array]) -> Array:
        problem, workspace = self.problem, self.problem.workspace
        if not workspace.is_reused:
            return build(problem.centred)
        key = key, problem.fit_intercept
        kept = workspace.recall(problem.design, _Gram, key) or workspace.keep(
            problem.design, key, _Gram(build(problem.centred))
        )
        return kept.matrix.copy()

    def moments(self) -> RowMoments:
        """Over all the rows, with the outputs as one problem."""
        squares = 2 * self.null_objectives.sum(), self.mean_squares.sum()
        return whole_moments(self.problem.centred, self.cross(), self.means, *squares)

    def stacked(self, table: Array) -> Array:
        """From one column for each output."""
        return table[None] if self.width > 1 else table.T[:, :, None]

    def side_by_side(self, stack: Array) -> Array:
        """The other way round."""
        return stack[0] if self.width > 1 else stack[:, :, 0].T

    def totals(self, values: Array) -> Array:
        """For each problem, from one value for each output."""
        return values.sum(keepdims=True) if self.width > 1 else values
