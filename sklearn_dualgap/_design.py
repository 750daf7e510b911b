"""X in any format, with the weights of its rows."""

from collections.abc import Callable
from functools import partial, reduce
from operator import add, iadd
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from . import _threads
from ._lazy import lazy
from ._linalg import inner
from ._loops import compensated, layout
from ._loops.lines import Lines
from ._twofold import Twofold
from ._typing import Array, Matrix

BLOCK_SIZE = 2**21  # entries in a temporary dense block
_LEAST_SQUARE = 1e-280  # a sum of squares below this may have lost its terms


class Moments(NamedTuple):
    """Weighted statistics of each column. A constant column's variance is exactly 0."""

    means: Array
    variances: Array
    mean_squares: Array

    @property
    def magnitudes(self) -> Array:
        """At least the root mean squares, even where the squares have underflowed."""
        return np.sqrt(np.maximum(self.mean_squares, _LEAST_SQUARE))


class Design:
    """A float32 or float64 matrix, dense, CSR or CSC, which is never written to.

    Sparse indices are in range and free of duplicates. `weights` are positive and sum
    to 1. Products take and return C-ordered float64 arrays with one column per output.
    """

    def __init__(self, X: Matrix, weights: Array) -> None:
        self.is_sparse = not isinstance(X, np.ndarray)
        if self.is_sparse:
            self.by_rows = X.format == "csr"
        else:
            X = X if X.flags.forc and X.flags.aligned else X.copy()
            self.by_rows = X.flags.c_contiguous
        self.X, self.weights = X, weights
        self.n_samples: int = X.shape[0]
        self.n_features: int = X.shape[1]
        self.n_entries: int = X.nnz if self.is_sparse else X.size
        self.lines = Lines(X if self.by_rows else X.T)
        # BLAS sums many short lines on one core, while its other threads spin.
        is_narrow = self.by_rows and self.n_features <= 256 and X.size > BLOCK_SIZE
        self._suits_blas = X.dtype == np.float64 and not is_narrow
        # What solvers derive from X alone, shared by all the problems posed on it.
        self.memo: dict[str, Any] = {}

    def matvec(self, coef: Array) -> Array:
        """X @ coef."""
        return self._product(coef, self.by_rows, self.n_samples)

    def rmatvec(self, values: Array) -> Array:
        """X.T @ values."""
        return self._product(values, not self.by_rows, self.n_features)

    def compensated_matvec(self, coef: Array) -> Twofold:
        """X @ coef in twice the precision, at a few times the cost."""
        return self._compensated_product(coef, self.by_rows, self.n_samples)

    def compensated_rmatvec(self, values: Array) -> Twofold:
        """X.T @ values in twice the precision."""
        return self._compensated_product(values, not self.by_rows, self.n_features)

    def _compensated_product(self, operand: Array, along: bool, size: int) -> Twofold:
        operand = np.ascontiguousarray(operand, dtype=np.float64)
        shape = 2, size, operand.shape[1]
        shared = np.zeros(shape) if along else None

        def part(start: int, stop: int) -> Twofold:
            high, low = np.zeros(shape) if shared is None else shared
            compensated.multiply(self.lines, along, operand, high, low, start, stop)
            return Twofold(high, low)

        n_lines = self.n_samples if self.by_rows else self.n_features
        n_copies = None if along else max(1, self.n_entries // (8 * size or 1))
        ranges = _threads.split(n_lines, 4 * self.n_entries * shape[2], n_copies)
        parts = _threads.run(part, ranges)
        return parts[0] if along else reduce(add, parts)

    def _product(self, operand: Array, along: bool, size: int) -> Array:
        operand = np.ascontiguousarray(operand, dtype=np.float64)
        width = operand.shape[1]
        if not self.is_sparse and (width > 1 or self._suits_blas):
            return _dense_product(self.X if self.by_rows else self.X.T, operand, along)
        kernel = self.lines.dot if along else self.lines.add
        return self._sweep(partial(kernel, operand), along, (size, width), width)

    def _sweep(
        self,
        kernel: Callable[[Array, int, int], None],
        along: bool,
        shape: tuple[int, int],
        width: int,
    ) -> Array:
        """Run over all lines; each fills its own part of the result or adds to all."""
        n_lines = self.n_samples if self.by_rows else self.n_features
        work = self.n_entries * width * (3 if self.is_sparse else 1)
        if along:
            out = np.empty(shape)
            _threads.run(partial(kernel, out), _threads.split(n_lines, work))
            return out

        def partial_sum(start: int, stop: int) -> Array:
            out = np.zeros(shape)
            kernel(out, start, stop)
            return out

        # Each thread has its own copy of the result, which must not outgrow X.
        n_copies = max(1, self.n_entries * width // (4 * shape[0] * shape[1] or 1))
        ranges = _threads.split(n_lines, work, at_most=n_copies)
        return reduce(iadd, _threads.run(partial_sum, ranges))

    def _power_sums(self, linear: Array, square: Array, per_row: bool) -> Array:
        """Sums of linear * x and of square * x^2, for each row or each column."""
        along = per_row == self.by_rows
        kernel = self.lines.moments_along if along else self.lines.moments_across
        size = self.n_samples if per_row else self.n_features
        weights = np.array([linear, square])
        return self._sweep(partial(kernel, weights), along, (2, size), 2)

    def column_squares(self, row_weights: Array) -> Array:
        """The sum over each column of row_weights * x^2."""
        return self._power_sums(row_weights, row_weights, per_row=False)[1]

    def row_squares(self, column_weights: Array, centres: Array | None = None) -> Array:
        """The sum over each row of column_weights * (x - centres)^2."""
        if centres is None:
            return self._power_sums(column_weights, column_weights, per_row=True)[1]
        pulls = column_weights * centres
        cross, squares = self._power_sums(pulls, column_weights, per_row=True)
        return np.maximum(squares - 2 * cross + np.sum(pulls * centres), 0)

    @lazy
    def moments(self) -> Moments:
        means, squares = self._power_sums(self.weights, self.weights, per_row=False)
        variances = squares - means * means
        cancelled = (variances < 1e-8 * squares).nonzero()[0]
        n_columns = max(1, BLOCK_SIZE // self.n_samples)
        for start in range(0, len(cancelled), n_columns):
            columns = cancelled[start : start + n_columns]
            block = self.block(np.arange(self.n_samples), columns)
            first = block[0].copy()
            block -= first
            shifts = np.einsum("i,ij->j", self.weights, block)
            means[columns] = first + shifts
            variances[columns] = np.einsum(
                "i,ij->j", self.weights, (block - shifts) ** 2
            )
        return Moments(means, variances, squares)

    @lazy
    def sum_of_squares(self) -> float:
        """Of all entries. For sparse X, far cheaper than the moments."""
        values = self.X.data if self.is_sparse else self.X.ravel(order="K")
        return inner(values, values)

    @property
    def norm_bound(self) -> float:
        """At least the Euclidean norm of the columns' magnitudes."""
        if "moments" in vars(self):
            total = float(self.moments.mean_squares.sum())
        else:
            total = self.sum_of_squares * float(self.weights.max())
        return (total + self.n_features * _LEAST_SQUARE) ** 0.5

    def deviations(self, centred: bool) -> Array:
        """At least the root mean square of each column about its centre."""
        return np.sqrt(np.maximum(self.spreads(centred), _LEAST_SQUARE))

    def centres(self, centred: bool) -> Array:
        """What to subtract from each column: its mean, given an intercept."""
        return self.moments.means if centred else np.zeros(self.n_features)

    def spreads(self, centred: bool) -> Array:
        """The mean square of each column about its centre."""
        return self.moments.variances if centred else self.moments.mean_squares

    def block(
        self,
        rows: Array,
        columns: Array,
        centres: Array | None = None,
        column_factors: Array | None = None,
        row_factors: Array | None = None,
        out: Array | None = None,
        dtype: DTypeLike = np.float64,
    ) -> Array:
        """(X[rows, columns] - centres) * factors as a dense array."""
        source = self.X
        if self.is_sparse:
            part = (
                source[rows][:, columns] if self.by_rows else source[:, columns][rows]
            )
            source = part.toarray()
            rows, columns = np.arange(len(rows)), np.arange(len(columns))
        if out is None:
            out = np.empty((len(rows), len(columns)), dtype)
        copy = partial(
            layout.gather,
            source,
            rows,
            columns,
            np.zeros(len(columns)) if centres is None else centres,
            np.ones(len(columns)) if column_factors is None else column_factors,
            np.ones(len(rows)) if row_factors is None else row_factors,
            out,
        )
        _threads.run(copy, _threads.split(len(rows), 4 * out.size))
        return out

    def with_rows(self) -> "Design":
        """The same matrix stored row by row; a copy only if it has to be."""
        if self.by_rows:
            return self
        if "rows" not in self.memo:
            X = self.X.tocsr() if self.is_sparse else np.ascontiguousarray(self.X)
            self.memo["rows"] = Design(X, self.weights)
        return self.memo["rows"]

    def with_columns(self, columns: Array) -> "Design":
        """A copy of some of the columns."""
        return Design(self.X[:, columns], self.weights)

    def with_replaced(self, columns: Array, block: Array) -> "Design":
        """A copy in float64, with the dense block in place of these columns."""
        if not self.is_sparse:
            X = self.X.astype(np.float64)
            X[:, columns] = block
            return Design(X, self.weights)
        places = np.arange(self.n_features)
        places[columns] = self.n_features + np.arange(len(columns))
        wider = sparse.hstack([self.X, sparse.csc_array(block)], "csc", np.float64)
        return Design(wider[:, places].asformat(self.X.format), self.weights)

    def signed_parts(self) -> tuple["Design", "Design"]:
        """Where X is positive, and where it is negative, as ones among zeros."""
        positive, negative = (
            (mask).astype(np.float32) for mask in (self.X > 0, self.X < 0)
        )
        return Design(positive, self.weights), Design(negative, self.weights)

    def offset_columns(self, ratio: float) -> Array:
        """Those whose mean is this many standard deviations, but for constant ones."""
        if self.is_sparse and self.sum_of_squares < ratio**2 * self.n_samples:
            return np.empty(0, np.intp)  # not worth a pass for the moments
        _, variances, squares = self.moments
        columns = (ratio**2 * variances < squares).nonzero()[0]
        return columns[variances[columns] > 0] if len(columns) else columns

    def including(self, columns: Array) -> tuple["Design", Array]:
        """A design with these columns at least, and the numbers of all that it has."""
        if 2 * len(columns) > self.n_features:
            return self, np.arange(self.n_features)
        return self.with_columns(columns), columns


def _dense_product(lines: Array, operand: Array, along: bool) -> Array:
    """lines @ operand or lines.T @ operand, by BLAS in float64."""
    if lines.dtype == np.float64:
        if along and 1 < operand.shape[1] <= 32 and lines.size > BLOCK_SIZE:
            return _thin_product(lines, operand)
        product = operand.T @ (lines.T if along else lines)
        return np.ascontiguousarray(product.T)
    n_lines = max(1, BLOCK_SIZE // 8 // lines.shape[1])
    parts = [np.s_[start : start + n_lines] for start in range(0, len(lines), n_lines)]
    if along:
        return np.vstack([lines[part] @ operand for part in parts])
    return reduce(iadd, (lines[part].T @ operand[part] for part in parts))


def _thin_product(lines: Array, operand: Array) -> Array:
    """In small blocks, which BLAS multiplies without first copying them."""
    height = max(4, 500_000 // operand.size)
    n_blocks = len(lines) // height
    out, end = np.empty((len(lines), operand.shape[1])), n_blocks * height
    blocks = lines[:end].reshape(n_blocks, height, lines.shape[1])
    results = out[:end].reshape(n_blocks, height, operand.shape[1])
    _threads.run(
        lambda start, stop: np.matmul(blocks[start:stop], operand, results[start:stop]),
        _threads.split(n_blocks, lines.size),
    )
    out[end:] = lines[end:] @ operand
    return out


def compressed(
    data: Array, indices: Array, indptr: Array, shape: tuple[int, int], by_rows: bool
) -> Matrix:
    """A CSR or CSC array on the given buffers, which SciPy neither copies nor scans."""
    matrix = (sparse.csr_array if by_rows else sparse.csc_array)(
        shape, dtype=data.dtype
    )
    matrix.data, matrix.indices, matrix.indptr = data, indices, indptr
    return matrix
