"""Kernel functions, evaluated in float64 on one block of samples against another."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.utils.extmath import row_norms

from .._design import Design
from .._design.formats import as_dense, inner_products
from .._design.storage import gather
from .._loops.compensated import squared_distances
from .._loops.gaussian import to_gaussian
from .._loops.kernel_rows import FormulaRows
from .._loops.lines import Lines
from .._numerics import EPSILON, Twofold
from .._utils.cancellation import raise_if_cancelled
from .._utils.typing import Array, Matrix

TILE = 768  # the side of a block: enough for BLAS, and it stays in cache
_CANCELLED = 64  # units in the last place of 1, that a Gaussian entry may be off by
_UNDERFLOW = 40  # an exponent beyond which a Gaussian entry is below those
_LEAST_EXPONENT = -300  # whose exponential is still far from subnormal
_LARGEST = 1e100  # entry whose sums of products cannot overflow
_FLOAT32_ERROR = 2e-7  # a few units in its last place
_CHEAP_WIDTH = 40  # features, whose products cost what a read from memory does
_DIAGONAL_TILE = 32  # samples: a larger block wastes more beside its diagonal
_SMALL_DEGREES = range(1, 9)  # for which repeated products are many times faster


def count(samples: Any) -> int:
    return samples.shape[0] if hasattr(samples, "shape") else len(samples)


def take(samples: Any, rows: Array | slice) -> Any:
    """Some rows of a matrix or, for a callable kernel, of any sequence."""
    if hasattr(samples, "iloc"):
        return samples.iloc[rows]
    if hasattr(samples, "shape") or isinstance(rows, slice):
        return samples[rows]
    return [samples[row] for row in rows]


def slices(size: int, side: int, start: int = 0) -> list[slice]:
    """Nearly equal parts of range(start, size), none longer than `side`."""
    n_parts = -((start - size) // side)
    ends = [start + (size - start) * part // n_parts for part in range(1, n_parts + 1)]
    return list(map(slice, [start, *ends], ends))


def _design(samples: Matrix) -> Design:
    return Design(samples, np.empty(0))


def _dense_rows(X: Matrix, rows: Array) -> tuple[Array, Array]:
    """A dense matrix that has these rows, and their numbers in it."""
    if isinstance(X, np.ndarray):
        return X, rows
    return as_dense(X[rows]), np.arange(len(rows))


def feature_weights(basis: Matrix, coef: Array) -> Twofold:
    """basis.T @ coef, which cancels badly if the coefficients are large."""
    return _design(basis).compensated_rmatvec(coef).normalised()


class Kernel(ABC):
    """`is_definite` tells whether theory makes every matrix positive semi-definite.

    Errors are relative to the product of two samples' `sizes`. `rounding` is that of
    the entries as they were given. `error` is that of a product with the matrix, and
    `compensated_error` is what `compensated_block` leaves of it.
    """

    is_definite = False
    is_linear = False  # then a product with K costs two with X
    has_cheap_sizes = False  # if so, `sizes` evaluates no block
    rounding = 1e-14
    error = 2 * EPSILON
    compensated_error = 0.0

    @abstractmethod
    def _evaluate(self, left: Any, right: Any) -> Array: ...

    def prepare(self, samples: Any) -> Any:
        """The samples as `block` takes them."""
        return samples

    def is_dear(self, samples: Any) -> bool:
        """Whether computing an entry costs more than fetching a stored one."""
        return not self.is_linear and samples.shape[1] > _CHEAP_WIDTH

    def block(self, left: Any, right: Any) -> Array:
        with np.errstate(all="ignore"):
            values = self._evaluate(left, right)
            if not max(values.max(), -values.min()) < _LARGEST:
                raise ValueError(
                    "The kernel has values that are not finite, or beyond 1e100. "
                    "Rescale X, or change the kernel's parameters."
                )
        return values

    def formula(self, samples: Any, rows: Array) -> FormulaRows | None:
        """The matrix of these rows as compiled code can compute it, if it can."""
        return None

    def compensated_block(self, left: Any, right: Any) -> Twofold:
        return Twofold.of(self.block(left, right))

    def sizes(self, samples: Any) -> Array:
        """The square roots of the diagonal, or more."""
        parts = (take(samples, rows) for rows in slices(count(samples), _DIAGONAL_TILE))
        diagonals = [self.block(part, part).diagonal() for part in parts]
        return np.sqrt(np.abs(np.concatenate(diagonals)))

    def expand(self, samples: Any, basis: Any, coef: Array) -> Array:
        """kernel(samples, basis) @ coef, block by block; `samples` are prepared."""
        basis = self.prepare(basis)
        values = np.zeros((count(samples), coef.shape[1]))
        for columns in slices(len(coef), TILE):
            part = take(basis, columns)
            for rows in slices(len(values), TILE):
                values[rows] += self.block(take(samples, rows), part) @ coef[columns]
        return values


class Linear(Kernel):
    is_definite = is_linear = has_cheap_sizes = True

    def _evaluate(self, left: Matrix, right: Matrix) -> Array:
        return inner_products(left, right)

    def sizes(self, samples: Matrix) -> Array:
        return row_norms(samples)

    def formula(self, samples: Matrix, rows: Array) -> FormulaRows | None:
        return Polynomial(1.0, 0.0, 1).formula(samples, rows)

    def expand(self, samples: Any, basis: Any, coef: Array) -> Array:
        if not len(coef):
            return np.zeros((count(samples), coef.shape[1]))
        weights, design = feature_weights(basis, coef), _design(samples)
        product = design.compensated_matvec(weights.high)
        return (product + design.matvec(weights.low)).rounded()


@dataclass
class _Measured:
    """Samples less a centre, with their squared norms, and as they were given."""

    X: Matrix
    squares: Array
    given: Matrix

    def __getitem__(self, rows: Array | slice) -> "_Measured":
        X = self.X[rows]
        given = X if self.given is self.X else self.given[rows]
        return _Measured(X, self.squares[rows], given)

    @property
    def shape(self) -> tuple[int, int]:
        return self.X.shape


@dataclass
class Gaussian(Kernel):
    """Distances come from inner products, but from differences where those cancel.

    `centre` is subtracted first, which makes that rare.
    """

    gamma: float
    centre: Array | None
    is_definite = has_cheap_sizes = True
    compensated_error = EPSILON

    def prepare(self, samples: Matrix) -> _Measured:
        X = samples if self.centre is None else as_dense(samples) - self.centre
        return _Measured(X, row_norms(X, squared=True), samples)

    def sizes(self, samples: _Measured) -> Array:
        return np.sqrt(1 + np.minimum(self.gamma * samples.squares, _CANCELLED))

    def formula(self, samples: _Measured, rows: Array) -> FormulaRows:
        return FormulaRows(*_dense_rows(samples.given, rows), self.gamma, 0.0, 0)

    def _evaluate(self, left: _Measured, right: _Measured) -> Array:
        values = inner_products(left.X, right.X)
        doubtful = None
        if self.gamma * (left.squares.max() + right.squares.max()) > _CANCELLED:
            totals = self.gamma * (left.squares[:, None] + right.squares)
            least = totals * (1 - _CANCELLED * EPSILON) - 2 * self.gamma * values
            # An entry is off by about itself times its total, in the last place.
            far = np.minimum(totals / _CANCELLED - 1, _UNDERFLOW)
            doubtful = np.flatnonzero(~(least >= far) & (totals > _CANCELLED))
        to_gaussian(values, left.squares, right.squares, self.gamma)
        if doubtful is not None and len(doubtful):
            lines = Lines(left.given), Lines(right.given)
            distances = squared_distances(*lines, *np.divmod(doubtful, values.shape[1]))
            values.put(
                doubtful, np.exp(np.maximum(-self.gamma * distances, _LEAST_EXPONENT))
            )
        return values

    def block(self, left: _Measured, right: _Measured) -> Array:
        with np.errstate(all="ignore"):
            return self._evaluate(left, right)  # its values cannot overflow


@dataclass
class Polynomial(Kernel):
    gamma: float
    coef0: float
    degree: float
    has_cheap_sizes = True

    def __post_init__(self) -> None:
        self.is_definite = self.coef0 >= 0 and self.degree % 1 == 0
        self.error = (2 + self.degree) * EPSILON
        self.compensated_error = self.error * (self.degree % 1 > 0)

    def sizes(self, samples: Matrix) -> Array:
        squares = self.gamma * row_norms(samples, squared=True) + abs(self.coef0)
        return squares ** (self.degree / 2)

    def formula(self, samples: Matrix, rows: Array) -> FormulaRows | None:
        if self.degree not in _SMALL_DEGREES:
            return None
        X, rows = _dense_rows(samples, rows)
        formula = FormulaRows(X, rows, self.gamma, self.coef0, int(self.degree))
        return formula if formula.bound < _LARGEST else None  # else `block` checks

    def compensated_block(self, left: Matrix, right: Matrix) -> Twofold:
        if self.degree % 1 or not self.degree:
            return super().compensated_block(left, right)
        products = _design(left).compensated_matvec(as_dense(right).T)
        values = base = (products * self.gamma + self.coef0).normalised()
        for _ in range(int(self.degree) - 1):
            values = values * base
        return values

    def _evaluate(self, left: Matrix, right: Matrix) -> Array:
        base = inner_products(left, right)
        base *= self.gamma
        base += self.coef0
        if self.degree not in _SMALL_DEGREES:
            return np.power(base, self.degree, out=base)
        values = base.copy()
        for _ in range(int(self.degree) - 1):
            values *= base
        return values


@dataclass
class Function(Kernel):
    """Any function from two blocks of samples to their kernel matrix."""

    function: Callable[[Any, Any], Matrix]
    is_definite: bool = False
    compensated_error: float = 0.0  # a user's function is taken at its word

    def is_dear(self, samples: Any) -> bool:
        return True

    def _evaluate(self, left: Any, right: Any) -> Array:
        values = np.asarray(as_dense(self.function(left, right)))
        if values.shape != (shape := (count(left), count(right))):
            raise ValueError(
                f"The kernel must return an array of shape {shape} for {shape[0]} and "
                f"{shape[1]} samples. It returned shape {values.shape}."
            )
        self.rounding, self.error = _rounding(values.dtype)
        return np.ascontiguousarray(values, dtype=np.float64)


class Precomputed(Kernel):
    """Its samples are the numbers of the matrix's rows, or of its columns."""

    def __init__(self, matrix: Matrix) -> None:
        self.matrix = matrix
        self.rounding, self.error = _rounding(matrix.dtype)

    def is_dear(self, samples: Any) -> bool:
        return False

    def _evaluate(self, left: Array, right: Array) -> Array:
        values = as_dense(self.matrix[np.ix_(left, right)])
        return np.ascontiguousarray(values, dtype=np.float64)


class Stored(Kernel):
    """Another kernel's matrix on some samples, whose numbers are its own samples."""

    def __init__(self, kernel: Kernel, samples: Any) -> None:
        self.kernel, self.samples, n = kernel, samples, count(samples)
        self.matrix = np.empty((n, n))
        for rows in slices(n, max(TILE**2 // n, 1)):
            raise_if_cancelled()
            self.matrix[rows] = kernel.block(take(samples, rows), samples)
        self.is_definite = kernel.is_definite
        self.has_cheap_sizes = kernel.has_cheap_sizes
        self.rounding, self.error = kernel.rounding, kernel.error
        self.compensated_error = kernel.compensated_error

    def _evaluate(self, left: Array, right: Array) -> Array:
        values = np.empty((len(left), len(right)))
        gather(self.matrix, left, right, values, None, None, None)
        return values

    def block(self, left: Array, right: Array) -> Array:
        return self._evaluate(left, right)  # its values have been checked

    def compensated_block(self, left: Array, right: Array) -> Twofold:
        sides = take(self.samples, left), take(self.samples, right)
        return self.kernel.compensated_block(*sides)

    def sizes(self, samples: Array) -> Array:
        if self.has_cheap_sizes:
            return self.kernel.sizes(take(self.samples, samples))
        return super().sizes(samples)


def _rounding(dtype: np.dtype) -> tuple[float, float]:
    """A plain product takes symmetry for granted, which float32 may have lost."""
    return (
        (_FLOAT32_ERROR,) * 2
        if dtype == np.float32
        else (Kernel.rounding, Kernel.error)
    )
