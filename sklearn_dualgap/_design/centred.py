"""X with its columns' means taken off, without a copy.

With an intercept, X w + b equals (X - centres) w + c, where c is the *centred
intercept*. In those terms the intercept is orthogonal to every coefficient, and offsets
in the columns do no harm, so that is where solvers work. Without an intercept the
centres are zero. A *table* has a row for each feature, then one for c.
"""

import numpy as np
from numpy.typing import DTypeLike

from .._loops.lines import Lines
from .._loops.tables import DenseTable, SparseTable, Table
from .._numerics import inner, weighted_sums
from .._utils.lazy import lazy
from .._utils.typing import Array
from .design import Design
from .sparse_gram import column_products
from .summary import BLOCK_SIZE, LEAST_SQUARE

_PROBED_ROWS = 64  # whose pairs give a mean to about 10%
_UNCORRELATED = 1.3  # of the correlations' mean square eigenvalue, which is at least 1
_OFFSET = 3  # a mean over its deviation, from which a column is at least 90% filled
_VERY_SPARSE = 1 / 30  # the density below which a sparse product beats BLAS


class CentredDesign:
    def __init__(self, design: Design, has_intercept: bool) -> None:
        self.design, self.has_intercept = design, has_intercept

    @lazy
    def centres(self) -> Array:
        design = self.design
        return (
            design.moments.means if self.has_intercept else np.zeros(design.n_features)
        )

    @property
    def mean_squares(self) -> Array:
        """Of the centred columns: exactly 0 for one that can change no prediction."""
        moments = self.design.moments
        return moments.variances if self.has_intercept else moments.mean_squares

    @property
    def magnitudes(self) -> Array:
        """At least their roots, even where the squares have underflowed."""
        return np.sqrt(np.maximum(self.mean_squares, LEAST_SQUARE))

    def centred_intercept(self, coef: Array, intercept: Array | float) -> Array:
        return intercept + weighted_sums(self.centres, coef)

    def raw_intercept(self, coef: Array, centred_intercept: Array | float) -> Array:
        """The intercept b, of a model or of a step."""
        return centred_intercept - weighted_sums(self.centres, coef)

    def table(self, coef: Array, intercept: Array) -> Array:
        return np.vstack([coef, self.centred_intercept(coef, intercept)])

    def matvec(self, coef: Array, centred_intercept: Array | float = 0.0) -> Array:
        """(X - centres) @ coef + centred_intercept."""
        predictions = self.design.matvec(coef)
        predictions += self.raw_intercept(coef, centred_intercept)
        return predictions

    def rows_times(self, rows: Array, matrix: Array) -> Array:
        """Consecutive centred rows, times a matrix with a row for each feature."""
        design = self.design
        if self._is_very_sparse:
            X = design.stored_by_rows.X[rows[0] : rows[-1] + 1]
            return X @ matrix - self.centres @ matrix
        return self.block(rows, np.arange(design.n_features)) @ matrix

    def rmatvec(self, values: Array) -> Array:
        """The table of the centred columns' products with the values."""
        return self.table_of_products(self.design.rmatvec(values), values.sum(axis=0))

    def weighted_rmatvec(self, values: Array) -> Array:
        """Likewise, with the values times the weights."""
        sums = weighted_sums(self.design.weights, values)
        return self.table_of_products(self.design.weighted_rmatvec(values), sums)

    def table_of_products(self, products: Array, sums: Array) -> Array:
        """`rmatvec`, from X.T @ values and the sums of the values."""
        table = self.table_of_gradient(products, sums)
        if self.has_intercept:
            table[self._constant] = 0  # what is there is rounding
        return table

    def table_of_gradient(self, in_coef: Array, in_intercept: Array) -> Array:
        """From any function's gradient in w and b, that in w and c."""
        table = np.empty((len(in_coef) + 1, in_coef.shape[1]))
        table[:-1], table[-1] = in_coef, in_intercept * self.has_intercept
        if self.has_intercept:
            table[:-1] -= self.centres[:, None] * in_intercept
        return table

    @lazy
    def _constant(self) -> Array:
        return np.flatnonzero(self.mean_squares == 0)

    def entry_products(
        self, products: Array, sums: Array, features: Array, outputs: Array
    ) -> Array:
        """Some entries of that table, from the same entries of X.T @ values."""
        return products - self.centres[features] * sums[outputs]

    def entry_shift(
        self, values: Array, features: Array, outputs: Array, n_outputs: int
    ) -> Array:
        """What coefficients that are zero but for these add to c over b."""
        return np.bincount(outputs, self.centres[features] * values, n_outputs)

    def block(
        self,
        rows: Array,
        columns: Array,
        column_factors: Array | None = None,
        row_factors: Array | None = None,
        out: Array | None = None,
        dtype: DTypeLike = np.float64,
    ) -> Array:
        """Some of the centred entries times the factors, as a dense array."""
        factors = column_factors, row_factors
        return self.design.block(
            rows, columns, self.centres[columns], *factors, out, dtype
        )

    def row_squares(self, column_weights: Array) -> Array:
        """The sum over each centred row of column_weights * x^2."""
        return self.design.row_squares(column_weights, self.centres)

    def looks_uncorrelated(self) -> bool:
        return self.mean_square_eigenvalue() < _UNCORRELATED

    def mean_square_eigenvalue(self) -> float:
        """Of the columns' correlation matrix, roughly, from pairs of a few rows."""
        n, columns = self.design.n_samples, np.flatnonzero(self.mean_squares)
        rows = np.arange(0, n, -(-n // _PROBED_ROWS))
        block = self.block(rows, columns, 1 / np.sqrt(self.mean_squares[columns]))
        products = np.einsum("ij,kj->ik", block, block)  # BLAS would wake its threads
        # By the rows' own norms, so that rare columns, which they miss, only raise it.
        scale = products.trace() ** 2 * (1 - 1 / len(rows))
        np.fill_diagonal(products, 0)
        return len(columns) * inner(products, products) / scale if scale else np.inf

    def with_centred(self, columns: Array) -> Design:
        """A copy of X in which these columns are centred."""
        block = self.block(np.arange(self.design.n_samples), columns)
        copy = self.design.with_replaced(columns, block)
        copy.removed_means = np.zeros(copy.n_features)
        copy.removed_means[columns] = self.centres[columns]
        return copy

    def keeping_zeros(self) -> "CentredDesign":
        """X as it is, if `row_gram` would have to centre after multiplying.

        That serves whoever treats the intercept as a column of its own.
        """
        return CentredDesign(self.design, False) if self._is_very_sparse else self

    @property
    def _is_very_sparse(self) -> bool:
        design = self.design
        return design.n_entries < _VERY_SPARSE * design.n_samples * design.n_features

    def row_gram(self, column_weights: Array) -> Array:
        """The weighted products of all the centred rows with each other."""
        design, roots = self.design, np.sqrt(column_weights)
        if self._is_very_sparse:
            X = design.stored_by_rows.X.astype(np.float64, copy=False)
            gram = column_products(X.T, column_weights)
            if self.has_intercept:
                gram -= design.weights @ gram
                gram -= (gram @ design.weights)[:, None]
            return gram
        rows, columns = np.arange(design.n_samples), np.flatnonzero(roots)
        gram = np.zeros((len(rows), len(rows)))
        for part in np.array_split(columns, 1 + len(columns) * len(rows) // BLOCK_SIZE):
            block = self.block(rows, part, roots[part])
            gram += block @ block.T
        return gram

    @lazy
    def lean_rows(self) -> tuple[Lines, Array, Array]:
        """For a compiled loop that reads them often: the rows, the centres to take off,
        and the numbers of their columns, which may leave out those that do nothing."""
        used = np.flatnonzero(self.mean_squares)
        design, columns = self.design.lean.including(used)
        return design.stored_by_rows.lines, self.centres[columns], columns

    def narrow_table(
        self, columns: Array, keeps_zeros: bool
    ) -> tuple[Table, "CentredDesign"]:
        """These columns and any intercept's, and the centring that they have had."""
        n = self.design.n_samples
        if keeps_zeros:
            design, applied = self.for_row_sweeps()
            if len(columns) < design.n_features:
                design = design.with_columns(columns)
            rows = design.stored_by_rows.lines
            return SparseTable(rows, (n, len(columns)), self.has_intercept), applied
        table = np.ones((len(columns) + self.has_intercept, n))
        table[: len(columns)] = self.block(np.arange(n), columns).T
        return DenseTable(table), self

    def for_row_sweeps(self) -> tuple[Design, "CentredDesign"]:
        """Rows for a compiled loop, and the centring that they have had.

        A shared offset makes rows parallel. So dense ones are centred, and so are the
        columns of sparse ones that have such an offset, and hence few zeros.
        """
        design = self.design.lean
        if self.has_intercept and not design.is_sparse:
            return design.centred_copy, self
        applied = CentredDesign(design, False)
        if self.has_intercept and len(columns := self.design.offset_columns(_OFFSET)):
            design = CentredDesign(design, True).with_centred(columns)
            applied.centres[columns] = self.centres[columns]
        return design.stored_by_rows, applied
