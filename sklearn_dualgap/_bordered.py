"""Hessians with a large diagonal block, as the levels of one category give.

Columns that share no row are eliminated first, at no cost, and only the Schur
complement of the others is factored.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ._design import Design
from ._hessian import INTERCEPT, MAX_SIDE, Curvature, hessian
from ._linalg import Cholesky, reciprocal
from ._typing import Array, Matrix

_LEAST_BLOCK = 500  # columns; the whole Hessian of fewer takes milliseconds
_MAX_BORDER = 2 * MAX_SIDE**2  # entries of the dense border
_SAMPLE = 1000  # rows that show at a glance whether a block could be large enough


class Split(NamedTuple):
    """The columns that share no row, and the rest; each also as a matrix."""

    block: Array
    border: Array
    block_columns: Matrix
    border_columns: Design

    @property
    def cost(self) -> float:
        """Of one factorisation, in nanoseconds, roughly."""
        n_entries = self.block_columns.nnz + self.border_columns.n_entries
        side = len(self.border) + 1
        return (
            60 * n_entries
            + len(self.block) * side * (10 + side / 60)
            + side**3 / 60
            + 1e6
        )


def split_columns(design: Design) -> Split | None:
    """None unless the block is large, and the rest can be factored."""
    if "split" not in design.memo:
        design.memo["split"] = _split(design)
    return design.memo["split"]


def _split(design: Design) -> Split | None:
    n, p = design.n_samples, design.n_features
    if not design.is_sparse or p < _LEAST_BLOCK:
        return None
    most, X = min(MAX_SIDE - 1, 2 * p // 3, n // 2), design.with_rows().X
    n_rows = min(n, _SAMPLE)  # each has one column of the block at most
    if len(np.unique(X.indices[: X.indptr[n_rows]])) > n_rows + most:
        return None
    X = X if X.has_sorted_indices else X.sorted_indices()
    in_block = max(_longest_run(X), _rarest_of_their_rows(X), key=np.count_nonzero)
    block, border = np.flatnonzero(in_block), np.flatnonzero(~in_block)
    if len(border) > most or len(block) * len(border) > _MAX_BORDER:
        return None
    return Split(
        block,
        border,
        X[:, block].astype(np.float64),
        Design(X[:, border], design.weights),
    )


def _row_numbers(X: Matrix) -> Array:
    return np.repeat(np.arange(X.shape[0]), np.diff(X.indptr))


def _longest_run(X: Matrix) -> Array:
    """Of consecutive columns that share no row, as an encoder lays them out."""
    rows, columns = _row_numbers(X), np.arange(X.shape[1])
    follows = rows[1:] == rows[:-1]
    clashes = np.full(X.shape[1], -1)
    np.maximum.at(clashes, X.indices[1:][follows], X.indices[:-1][follows])
    starts = np.maximum.accumulate(clashes) + 1
    last = np.argmax(columns - starts)
    return (starts[last] <= columns) & (columns <= last)


def _rarest_of_their_rows(X: Matrix) -> Array:
    """The columns that are the rarest in every row that they touch, in any order."""
    ranks = np.bincount(X.indices, minlength=X.shape[1]).argsort().argsort()[X.indices]
    least = np.full(X.shape[0], X.shape[1])
    np.minimum.at(least, rows := _row_numbers(X), ranks)
    return np.bincount(X.indices, ranks > least[rows], X.shape[1]) == 0


class BorderedCholesky:
    """Solves with the centred Hessian of one output, plus a diagonal.

    Vectors have an entry for each feature, then one for any intercept. A coefficient
    whose diagonal entry is infinite stays at zero.
    """

    def __init__(
        self,
        design: Design,
        curvature: Array,
        diagonal: Array,
        centred: bool,
        damping: float = 1e-14,
    ) -> None:
        split = split_columns(design)
        assert split is not None
        self.block, self.centred, rest = split.block, centred, split.border_columns
        self.border = np.append(split.border, [design.n_features] * centred).astype(
            np.intp
        )
        # Left uncentred, the block stays diagonal. The intercept makes up for it.
        self.centres = design.centres(centred)[self.block]
        weighted = sparse.diags_array(design.weights * curvature) @ split.block_columns
        squares = np.ravel(weighted.multiply(split.block_columns).sum(axis=0))
        self.roots = np.sqrt(reciprocal(squares * (1 + damping) + diagonal[self.block]))
        sums = np.ravel(weighted.sum(axis=0))[:, None]
        links = (weighted.T @ rest.X).toarray() - sums * design.centres(centred)[
            split.border
        ]
        self.links = np.hstack([links, sums][: 1 + centred]) * self.roots[:, None]
        features = np.append(
            np.arange(len(split.border)), [INTERCEPT] * centred
        ).astype(np.intp)
        own = np.append(diagonal, 0.0)[self.border]
        matrix = np.zeros((len(own), len(own)))
        if len(split.border):
            matrix = hessian(
                rest, Curvature(curvature[:, None]), features, 0 * features, centred
            )
        elif centred:
            matrix += design.weights @ curvature
        matrix.flat[:: len(own) + 1] = matrix.diagonal() * (1 + 10 * damping) + own
        matrix -= self.links.T @ self.links
        matrix[np.isinf(own)] = matrix[:, np.isinf(own)] = 0
        self.complement = Cholesky(matrix, damping) if len(own) else None

    def solve(self, right: Array) -> Array:
        half = self.roots * (
            right[self.block] + self.centred * self.centres * right[-1]
        )
        solution = np.zeros(len(right))
        if self.complement:
            solution[self.border] = self.complement.solve(
                right[self.border] - half @ self.links
            )
        solution[self.block] = self.roots * (half - self.links @ solution[self.border])
        if self.centred:
            solution[-1] += self.centres @ solution[self.block]
        return solution
