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
    mask = max(_longest_run(X), _rarest_of_their_rows(X), key=np.count_nonzero)
    return mask if np.count_nonzero(~mask) <= most_others else None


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
