"""Copies from X's storage, and dense products that suit BLAS."""

from functools import partial, reduce
from operator import iadd

import numpy as np
from scipy import sparse

from .._loops import layout
from .._utils import threads
from .._utils.typing import Array, Matrix
from .summary import BLOCK_SIZE

_GLANCE = 32  # lines, which show whether most entries are zero
_WIDE = 32  # columns of an operand, from which transposing the result would show


def compressed(
    data: Array, indices: Array, indptr: Array, shape: tuple[int, int], by_rows: bool
) -> Matrix:
    """A CSR or CSC array on the given buffers, which SciPy neither copies nor scans."""
    kind = sparse.csr_array if by_rows else sparse.csc_array
    matrix = kind(shape, dtype=data.dtype)
    matrix.data, matrix.indices, matrix.indptr = data, indices, indptr
    return matrix


def gather(
    X: Matrix,
    rows: Array,
    columns: Array,
    out: Array,
    centres: Array | None = None,
    column_factors: Array | None = None,
    row_factors: Array | None = None,
) -> None:
    """Fill `out` with (X[rows, columns] - centres) * factors."""
    if sparse.issparse(X):
        X, rows, columns = _dense_part(X, rows, columns)
    copy = partial(
        layout.gather,
        X,
        rows,
        columns,
        np.zeros(len(columns)) if centres is None else centres,
        np.ones(len(columns)) if column_factors is None else column_factors,
        np.ones(len(rows)) if row_factors is None else row_factors,
        out,
    )
    threads.run(copy, threads.split(len(rows), 2 * out.size))


def _dense_part(X: Matrix, rows: Array, columns: Array) -> tuple[Array, Array, Array]:
    """A dense array that holds these rows and columns of X, and where they are."""
    by_rows, part = X.format == "csr", np.zeros((len(rows), len(columns)))
    lines, positions = (rows, columns) if by_rows else (columns, rows)
    slots = np.full(X.shape[by_rows], -1, np.intp)
    slots[positions] = np.arange(len(positions))  # one slot serves all its repeats
    stored = np.ascontiguousarray(X.data), np.ascontiguousarray(X.indices)
    ranges = X.indptr[lines], X.indptr[lines + 1]
    layout.scatter_selected(*stored, *ranges, slots, part if by_rows else part.T)
    places = np.arange(len(lines)), slots[positions]
    return (part, *places) if by_rows else (part, *places[::-1])


def without_zeros(X: Array, by_rows: bool, largest_share: float) -> Matrix | None:
    """A contiguous X as a sparse matrix, unless a larger share of it is not zero."""
    lines = X if by_rows else X.T
    most = min(largest_share * X.size, np.iinfo(np.int32).max)
    glance = lines[:: 1 + len(lines) // _GLANCE, :: 1 + lines.shape[1] // _GLANCE**2]
    if np.count_nonzero(glance) > largest_share * glance.size:
        return None
    starts = np.zeros(len(lines) + 1, np.int64)
    ranges = threads.split(len(lines), X.size)
    threads.run(partial(layout.count_nonzeros, lines, starts[1:]), ranges)
    if starts.cumsum(out=starts)[-1] > most:
        return None
    values, indices = np.zeros(starts[-1], X.dtype), np.zeros(starts[-1], np.int32)
    threads.run(partial(layout.copy_nonzeros, lines, starts, values, indices), ranges)
    return compressed(values, indices, starts.astype(np.int32), X.shape, by_rows)


def most_copies(n_entries: int, copy_size: int) -> int:
    """How many threads may hold a result of their own: a quarter of X's size in all."""
    return max(1, n_entries // max(4 * copy_size, 1))


def dense_product(lines: Array, operand: Array, along: bool) -> Array:
    """lines @ operand or lines.T @ operand, by BLAS in float64."""
    if lines.dtype == np.float64:
        if not 1 < operand.shape[1] <= _WIDE:
            return (lines if along else lines.T) @ operand
        product = operand.T @ (lines.T if along else lines)
        return np.ascontiguousarray(product.T)
    n_lines = max(1, BLOCK_SIZE // 8 // lines.shape[1])  # widened, they stay in cache
    parts = [np.s_[start : start + n_lines] for start in range(0, len(lines), n_lines)]
    if along:
        out = np.empty((len(lines), operand.shape[1]))
        for part in parts:
            np.matmul(lines[part], operand, out=out[part])
        return out
    return reduce(iadd, (lines[part].T @ operand[part] for part in parts))
