"""Finding columns that share no row, as the levels of one category do."""

import numpy as np

from .._utils.typing import Array, Matrix

_SAMPLE = 1000  # rows that show at a glance whether enough columns could be disjoint


def disjoint_columns(X: Matrix, most_others: int) -> Array | None:
    """A mask of the columns of a CSR matrix; None unless it leaves so few others."""
    n_rows = min(X.shape[0], _SAMPLE)  # each has one of the disjoint columns at most
    counts = np.bincount(X.indices[: X.indptr[n_rows]], minlength=X.shape[1])
    if np.sort(counts)[: max(X.shape[1] - most_others, 0)].sum() > n_rows:
        return None
    X = X if X.has_sorted_indices else X.sorted_indices()
    mask = _longest_run(X)
    # A category that fills every row and half of the columns is the largest.
    if mask.mean() < 0.5 or np.count_nonzero(mask[X.indices]) < X.shape[0]:
        mask = max(mask, _rarest_of_their_rows(X), key=np.count_nonzero)
    return mask if np.count_nonzero(~mask) <= most_others else None


def _longest_run(X: Matrix) -> Array:
    """Of consecutive columns that share no row, as an encoder lays them out."""
    columns, previous = np.arange(X.shape[1]), np.empty(X.nnz + 1, X.indices.dtype)
    previous[1:] = X.indices[: X.nnz]
    previous[X.indptr] = -1  # each entry's neighbour in its row, if it has one
    clashes = np.full(len(columns), -1, previous.dtype)  # `at` is slow on mixed types
    np.maximum.at(clashes, X.indices[: X.nnz], previous[:-1])
    starts = np.maximum.accumulate(clashes) + 1
    last = np.argmax(columns - starts)
    return (starts[last] <= columns) & (columns <= last)


def _rarest_of_their_rows(X: Matrix) -> Array:
    """The columns that are the rarest in every row that they touch, in any order."""
    ranks = np.bincount(X.indices, minlength=X.shape[1]).argsort().argsort()[X.indices]
    lengths = np.diff(X.indptr)
    least = np.minimum.reduceat(ranks, X.indptr[:-1][lengths > 0])
    is_beaten = ranks > np.repeat(least, lengths[lengths > 0])
    return np.bincount(X.indices, is_beaten, X.shape[1]) == 0
