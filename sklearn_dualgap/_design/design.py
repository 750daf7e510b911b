"""X in any format, with the weights of its rows."""

from collections.abc import Callable
from functools import partial, reduce
from operator import add, iadd

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from .._loops import compensated, tiles
from .._loops.lines import Lines
from .._numerics import Twofold, inner, reciprocal
from .._utils import threads
from .._utils.aligned import LINE_BYTES, aligned_zeros
from .._utils.lazy import is_computed, lazy
from .._utils.typing import Array, Matrix
from .columns import DenseColumns, SparseColumns
from .disjoint import disjoint_columns
from .storage import (
    compressed,
    dense_product,
    gather,
    most_copies,
    without_zeros,
)
from .summary import BLOCK_SIZE, DesignSummary, Moments

MAX_SIDE = 4096  # no larger Gram or Hessian matrix is formed: 128 MiB
_NARROW = 256  # columns; BLAS sums such short rows on one core while the others spin
# Columns of a table, up to which BLAS's packing of X would dominate, or X's widening.
_THIN, _THIN_FOR_FLOAT32 = 16, 32
_CACHED_TABLE = 2**15  # its entries, which are read again for every few lines
# Entries of X on which a call to BLAS is the quickest: for a table of up to so many
# columns, and for a wider one.
_FEW_ENTRIES, _TILE = (2**14, 2**18), 4
_HUGE = 2**23  # entries from which memory limits it, so its threads need not be woken
_CANCELLED = 1e-8  # of the mean square: a variance that has lost half its digits
_BLURRED = 1e-2  # likewise, one that has lost two
# Dense X with at most this share of non-zeros, as one-hot columns have, is quicker to
# multiply as a sparse matrix; from so many entries on, which the cache does not hold.
_MOSTLY_ZEROS, _UNCACHED = 0.2, 2**20
_CACHED_SIDE = 1000  # of a Hessian whose entries can be updated in any order
_STRIP = LINE_BYTES // 8  # columns of a table that fill a line of the cache
_CROWDED = 8  # entries per column, with which even a text leaves few columns empty
_LEAST_SPLIT = 500  # columns; the whole Hessian of fewer takes milliseconds


class Split:
    """The columns that share no row, and the rest; each also as a matrix."""

    def __init__(self, X: Matrix, weights: Array, is_disjoint: Array) -> None:
        self._X, self._weights = X, weights
        self.block, self.border = map(np.flatnonzero, (is_disjoint, ~is_disjoint))

    @lazy
    def block_columns(self) -> Matrix:
        return self._X[:, self.block].astype(np.float64)

    @lazy
    def border_columns(self) -> "Design":
        return Design(self._X[:, self.border], self._weights)

    @property
    def cost(self) -> float:
        """Of one `BorderedCholesky`, in nanoseconds, roughly."""
        side = len(self.border) + 1
        products = len(self.block) * side * (10 + side / 60)
        return 60 * self._X.nnz + products + side**3 / 60 + 1e6


class Design(DesignSummary):
    """A float32 or float64 matrix, dense, CSR or CSC, which is never written to.

    Sparse indices are in range and free of duplicates. `weights` are positive and sum
    to 1. Products take and return C-ordered float64 arrays with one column per output.
    """

    _nonzeros: "Design | None" = None  # a sparse copy that takes the products

    def __init__(self, X: Matrix, weights: Array) -> None:
        self.is_sparse = not isinstance(X, np.ndarray)
        if self.is_sparse:
            self.by_rows = X.format == "csr"
        else:
            X = X if X.flags.forc and X.flags.aligned else X.copy()
            self.by_rows = X.flags.c_contiguous
        self.X, self.weights, self.dtype = X, weights, X.dtype
        self.n_samples, self.n_features = X.shape
        self.n_entries = X.nnz if self.is_sparse else X.size
        self.lines = Lines(X if self.by_rows else X.T)

    def __reduce__(self) -> tuple[type, tuple[Matrix, Array]]:
        return Design, (self.X, self.weights)

    def expect_many_products(self) -> None:
        """Then a copy that skips the zeros may pay."""
        if self.n_entries >= _UNCACHED:
            self._nonzeros = self._sparse_copy

    @lazy
    def _sparse_copy(self) -> "Design | None":
        if self.is_sparse:
            return None
        X = without_zeros(self.X, self.by_rows, _MOSTLY_ZEROS)
        return None if X is None else Design(X, self.weights)

    @property
    def lean(self) -> "Design":
        """Itself, or a sparse copy of a dense X that is mostly zeros."""
        return self._sparse_copy or self

    def _quickest(self, width: int) -> "Design":
        """For products with a table of this width."""
        copy = self._nonzeros
        return (
            copy if copy and copy.pass_cost(width) < super().pass_cost(width) else self
        )

    def pass_cost(self, n_outputs: int) -> float:
        return DesignSummary.pass_cost(self._quickest(n_outputs), n_outputs)

    def sparse_rows(self, n_columns: int) -> "Design | None":
        own = self._nonzeros or self
        suits = own.is_sparse and own.by_rows and n_columns <= _CACHED_SIDE
        return own if suits else None

    def matvec(self, coef: Array) -> Array:
        """X @ coef."""
        return self._product(coef, self.by_rows, self.n_samples)

    def rmatvec(self, values: Array) -> Array:
        """X.T @ values."""
        return self._product(values, not self.by_rows, self.n_features)

    def weighted_rmatvec(self, values: Array) -> Array:
        """X.T @ diag(weights) @ values."""
        if self.has_equal_weights:  # a copy of the values may cost more than X does
            pulls = self.rmatvec(values)
            pulls *= self.weights[0]
            return pulls
        return self.rmatvec(values * self.weights[:, None])

    @lazy
    def has_equal_weights(self) -> bool:
        return bool((self.weights == self.weights[0]).all())

    def compensated_matvec(self, coef: Array) -> Twofold:
        """X @ coef in twice the precision, at a few times the cost."""
        return self._compensated_product(coef, self.by_rows, self.n_samples)

    def compensated_rmatvec(self, values: Array) -> Twofold:
        """X.T @ values in twice the precision."""
        return self._compensated_product(values, not self.by_rows, self.n_features)

    def stacked_products(self, rows: Array, transposed: bool = False) -> Array:
        """rows @ X, or rows @ X.T, in C order."""
        if not self.is_sparse and self.dtype == np.float64:
            return rows @ (self.X.T if transposed else self.X)
        product = self.matvec if transposed else self.rmatvec
        if not self.is_sparse or len(rows) < _STRIP // 2:
            return np.ascontiguousarray(product(rows.T).T)
        # Each entry of X then touches one line of the cache, in a table that fits it.
        out = np.empty((len(rows), self.n_samples if transposed else self.n_features))
        strip = aligned_zeros((rows.shape[1], _STRIP))
        for first in range(0, len(rows), _STRIP):
            own = rows[first : first + _STRIP]
            strip[:, : len(own)] = own.T
            out[first : first + _STRIP] = product(strip)[:, : len(own)].T
        return out

    def _compensated_product(self, operand: Array, along: bool, size: int) -> Twofold:
        if self._nonzeros:
            return self._nonzeros._compensated_product(operand, along, size)
        operand = np.ascontiguousarray(operand, dtype=np.float64)
        shape = 2, size, operand.shape[1]
        shared = np.zeros(shape) if along else None

        def part(start: int, stop: int) -> Twofold:
            high, low = np.zeros(shape) if shared is None else shared
            compensated.multiply(self.lines, along, operand, high, low, start, stop)
            return Twofold(high, low)

        n_lines = self.n_samples if self.by_rows else self.n_features
        n_copies = None if along else most_copies(self.n_entries, 2 * size)
        ranges = threads.split(n_lines, 4 * self.n_entries * shape[2], n_copies)
        parts = threads.run(part, ranges)
        return parts[0] if along else reduce(add, parts)

    def _product(self, operand: Array, along: bool, size: int) -> Array:
        operand = np.ascontiguousarray(operand, dtype=np.float64)
        width = operand.shape[1]
        if not (size and len(operand)):
            return np.zeros((size, width))
        if (quickest := self._quickest(width)) is not self:
            return quickest._product(operand, along, size)
        if not self.is_sparse:
            lines = self.X if self.by_rows else self.X.T
            if self._suits_tiles(width):
                return self._tiled_product(operand, along, size)
            if width > 1 or self.dtype == np.float64:
                return dense_product(lines, operand, along)
        kernel = self.lines.dot if along else self.lines.add
        return self._sweep(partial(kernel, operand), along, (size, width), width)

    def _suits_tiles(self, width: int) -> bool:
        length = self.n_features if self.by_rows else self.n_samples
        if not (self.n_entries and length * width <= _CACHED_TABLE):
            return False
        if self.dtype != np.float64:
            return width <= _THIN_FOR_FLOAT32
        if width > 1:
            return width <= _THIN and self.n_entries > _FEW_ENTRIES[width > _TILE]
        is_narrow = length <= _NARROW and self.n_entries > BLOCK_SIZE // 4
        return is_narrow or self.n_entries >= _HUGE

    def _tiled_product(self, operand: Array, along: bool, size: int) -> Array:
        width = operand.shape[1]
        if along:
            kernel = partial(tiles.multiply, self.lines, tiles.ALONG, operand.T.copy())
            return self._sweep(kernel, along, (size, width), width)
        kernel = partial(tiles.multiply, self.lines, tiles.ACROSS, operand)
        return np.ascontiguousarray(self._sweep(kernel, along, (width, size), width).T)

    def _sweep(
        self,
        kernel: Callable[[Array, int, int], None],
        along: bool,
        shape: tuple[int, int],
        width: int,
    ) -> Array:
        """Run over all lines; each fills its own part of the result or adds to all."""
        n_lines = self.n_samples if self.by_rows else self.n_features
        work = self.n_entries * (3 * width if self.is_sparse else 1 + width // 4)
        if along:
            out = np.empty(shape)
            threads.run(partial(kernel, out), threads.split(n_lines, work))
            return out

        def partial_sum(start: int, stop: int) -> Array:
            out = (
                aligned_zeros(shape)
                if self.is_sparse and width > 1
                else np.zeros(shape)
            )
            kernel(out, start, stop)
            return out

        n_copies = most_copies(self.n_entries * width, shape[0] * shape[1])
        ranges = threads.split(n_lines, work, at_most=n_copies)
        return reduce(iadd, threads.run(partial_sum, ranges))

    def _power_sums(self, linear: Array, square: Array, per_row: bool) -> Array:
        """Sums of linear * x and of square * x^2, for each row or each column."""
        if self._nonzeros:
            return self._nonzeros._power_sums(linear, square, per_row)
        along = per_row == self.by_rows
        kernel = self.lines.moments_along if along else self.lines.moments_across
        size = self.n_samples if per_row else self.n_features
        if linear is square and not (along or self.is_sparse) and self.n_entries:
            column = np.ascontiguousarray(linear)[:, None]
            tiled = partial(tiles.multiply, self.lines, tiles.MOMENTS, column)
            return self._sweep(tiled, along, (2, size), 2)
        linear, square = (np.ascontiguousarray(w, np.float64) for w in (linear, square))
        return self._sweep(partial(kernel, linear, square), along, (2, size), 2)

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
        self._take_again(means, variances, variances < _CANCELLED * squares)
        return Moments(means, variances, squares)

    @property
    def exact_variances(self) -> Array:
        """To nearly all their digits."""
        means, variances, squares = np.array(self.moments)
        self._take_again(
            means, variances, (0 < variances) & (variances < _BLURRED * squares)
        )
        return variances

    def _take_again(self, means: Array, variances: Array, is_cancelled: Array) -> None:
        """In place, from differences."""
        cancelled = is_cancelled.nonzero()[0]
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

    @lazy
    def sum_of_squares(self) -> float:
        """Of all entries. For sparse X, far cheaper than the moments."""
        values = self.X.data if self.is_sparse else self.X.ravel(order="K")
        return inner(values, values)

    def _total_square(self) -> float:
        if is_computed(self, "moments"):
            return super()._total_square()
        return self.sum_of_squares * float(self.weights.max())

    def is_within(self, limit: float) -> bool:
        """False for NaN. Mostly told by sums that a fit needs anyway."""
        with np.errstate(all="ignore"):
            if self.is_sparse:
                size = self.sum_of_squares / self.n_samples
            else:
                size = self.moments.mean_squares.max()
            return bool(size <= limit**2 or float(abs(self.X).max()) <= limit)

    @property
    def longest_row(self) -> int:
        """At least the number of entries that any row stores."""
        if self.is_sparse and self.by_rows:
            return int(np.diff(self.X.indptr).max())
        return self.n_features

    def presence(self, row_weights: Array) -> Array:
        """For each column, the total weight of the rows that store an entry of it."""
        if not self.is_sparse:
            return np.full(self.n_features, row_weights.sum())
        X = self.stored_by_rows.X
        return np.bincount(X.indices, row_weights.repeat(np.diff(X.indptr)), X.shape[1])

    def offset_columns(self, ratio: float) -> Array:
        """Those whose mean is this many standard deviations, but for constant ones."""
        if self.is_sparse and self.sum_of_squares < ratio**2 * self.n_samples:
            return np.empty(0, np.intp)  # not worth a pass for the moments
        _, variances, squares = self.moments
        columns = (ratio**2 * variances < squares).nonzero()[0]
        return columns[variances[columns] > 0] if len(columns) else columns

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
        if out is None:
            out = np.empty((len(rows), len(columns)), dtype)
        gather(self.X, rows, columns, out, centres, column_factors, row_factors)
        return out

    def as_float64(self) -> "Design":
        return Design(self.X.astype(np.float64, copy=False), self.weights)

    def row_arrays(self) -> tuple[Array, Array, Array, bool]:
        """Values, their columns, where each row starts, and whether rows are sparse."""
        X, (n, p) = self.stored_by_rows.X, self.X.shape
        if self.is_sparse:
            return X.data, X.indices, X.indptr, True
        return X.ravel(), np.arange(p), np.arange(n + 1, dtype=np.intp) * p, False

    def dense(self) -> Array:
        """A copy of X in float64."""
        return self.block(np.arange(self.n_samples), np.arange(self.n_features))

    @property
    def has_dense_rows(self) -> bool:
        """Whether the products read every entry, row by row."""
        return self.by_rows and not (self.is_sparse or self._nonzeros)

    @property
    def has_columns(self) -> bool:
        """Whether `column_lines` needs no copy."""
        return not self.by_rows

    def column_lines(self, features: Array) -> tuple[Lines, Array]:
        """Lines that include these columns, and the number of each one's line."""
        return self._columns.fetch(features) if self.by_rows else (self.lines, features)

    def column_counts(self, features: Array) -> Array:
        """How many entries each of these columns stores."""
        if not self.is_sparse:
            return np.full(len(features), self.n_samples)
        if not self.by_rows:
            return self.X.indptr[features + 1] - self.X.indptr[features]
        assert isinstance(self._columns, SparseColumns)
        return self._columns.totals[features]

    @lazy
    def _columns(self) -> DenseColumns | SparseColumns:
        return SparseColumns(self.X) if self.is_sparse else DenseColumns(self.X)

    @property
    def stored_by_rows(self) -> "Design":
        """The same matrix, whose `lines` are its rows; a copy only if it has to be."""
        return self if self.by_rows else self._row_copy

    @lazy
    def _row_copy(self) -> "Design":
        X = self.X.tocsr() if self.is_sparse else np.ascontiguousarray(self.X)
        return Design(X, self.weights)

    @lazy
    def centred_copy(self) -> "Design":
        """Dense, by rows, and with the columns' means taken off."""
        rows, columns = np.arange(self.n_samples), np.arange(self.n_features)
        return Design(self.block(rows, columns, self.moments.means), self.weights)

    @lazy
    def standardised_norms(self) -> Array:
        """Of the rows, squared, with each column at a mean of 0 and a variance of 1."""
        means, variances, _ = self.moments
        return self.row_squares(reciprocal(variances), means)

    @lazy
    def split(self) -> Split | None:
        """None unless many columns share no row, and the rest can be factored."""
        n, p = self.n_samples, self.n_features
        if not self.is_sparse or p < _LEAST_SPLIT:
            return None
        X = self.stored_by_rows.X
        if (mask := disjoint_columns(X, min(MAX_SIDE - 1, 2 * p // 3, n // 2))) is None:
            return None
        split = Split(X, self.weights, mask)
        return None if len(split.block) * len(split.border) > 2 * MAX_SIDE**2 else split

    def as_part_of(self, moments: Moments, weights: Array | None = None) -> "Design":
        """These rows, to be centred and scaled as the whole with these moments is."""
        if is_computed(self, "moments") and self.moments is moments:
            return self
        part = Design(self.X, self.weights if weights is None else weights)
        part.moments = moments
        return part

    def with_rows(self, rows: Array) -> "Design":
        """A copy of some of the rows, whose weights no longer sum to 1."""
        return Design(self.X[rows], self.weights[rows])

    def with_columns(self, columns: Array) -> "Design":
        """A copy of some of the columns."""
        copy = Design(self.X[:, columns], self.weights)
        if self.removed_means is not None:
            copy.removed_means = self.removed_means[columns]
        return copy

    def with_scaled_columns(self, factors: Array) -> "Design":
        """A copy in float64, in the same format."""
        X, by_rows = self.X, self.by_rows
        if self.is_sparse:
            own = factors[X.indices] if by_rows else factors.repeat(np.diff(X.indptr))
            X = compressed(X.data * own, X.indices, X.indptr, X.shape, by_rows)
        else:
            X = X * factors
        copy = Design(X, self.weights)
        if self.removed_means is not None:
            copy.removed_means = self.removed_means * factors
        return copy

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

    def with_merged_rows(self, groups: Array) -> tuple["Design", Matrix]:
        """One mean row for each group of rows, and the matrix that takes such means."""
        totals = np.bincount(groups, self.weights)
        places = groups, np.arange(self.n_samples)
        means = sparse.csr_array((self.weights / totals[groups], places))
        X = means @ self.X
        return Design(X.tocsr() if self.is_sparse else X, totals), means

    def signed_parts(self) -> tuple["Design", "Design"]:
        """Where X is positive, and where it is negative, as ones among zeros."""
        positive, negative = (
            mask.astype(np.float32) for mask in (self.X > 0, self.X < 0)
        )
        return Design(positive, self.weights), Design(negative, self.weights)

    @property
    def may_be_mostly_empty(self) -> bool:
        return self.is_sparse and self.n_entries <= _CROWDED * self.n_features

    def occupied_columns(self) -> Array:
        """All but some that are exactly zero."""
        if not self.is_sparse:
            return np.flatnonzero(self.X.any(axis=0))
        return np.flatnonzero(self.column_counts(np.arange(self.n_features)))

    def including(self, columns: Array) -> tuple["Design", Array]:
        """A design with these columns at least, and the numbers of all that it has."""
        if 2 * len(columns) > self.n_features:
            return self, np.arange(self.n_features)
        return self.with_columns(columns), columns

    def with_weighted_rows(self, rows: Array, weights: Array) -> "Design":
        """A copy of some of the rows, with weights of their own."""
        return Design(self.X[rows], weights)
