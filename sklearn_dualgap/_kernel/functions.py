"""Kernel functions, evaluated in float64 on one block of samples against another."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils.extmath import row_norms, safe_sparse_dot

from .._loops.gaussian import to_gaussian
from .._typing import Array, Matrix

TILE = (
    768  # the side of a block: enough for BLAS, and it stays in the processor's cache
)
_DENSE_ENOUGH = 0.03  # the share of non-zeros from which BLAS beats a sparse product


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


def as_dense(matrix: Matrix) -> Array:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def _inner_products(left: Matrix, right: Matrix) -> Array:
    if isinstance(left, np.ndarray) and isinstance(right, np.ndarray):
        return np.ascontiguousarray(left @ right.T)
    left, right = (
        as_dense(side) if side.size > _DENSE_ENOUGH * np.prod(side.shape) else side
        for side in (left, right)
    )
    return np.ascontiguousarray(safe_sparse_dot(left, right.T, dense_output=True))


class Kernel(ABC):
    """`is_definite` tells whether theory makes every matrix positive semi-definite."""

    is_definite = False
    rounding = 1e-14  # of an entry, relative to the diagonal

    @abstractmethod
    def _evaluate(self, left: Any, right: Any) -> Array: ...

    def prepare(self, samples: Any) -> Any:
        """The samples as `block` takes them."""
        return samples

    def block(self, left: Any, right: Any) -> Array:
        with np.errstate(all="ignore"):
            values = self._evaluate(left, right)
            if not max(values.max(), -values.min()) < 1e100:
                raise ValueError(
                    "The kernel has values that are not finite, or beyond 1e100. "
                    "Rescale X, or change the kernel's parameters."
                )
        return values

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
    is_definite = True

    def _evaluate(self, left: Matrix, right: Matrix) -> Array:
        return _inner_products(left, right)

    def expand(self, samples: Any, basis: Any, coef: Array) -> Array:
        return samples @ (basis.T @ coef)


@dataclass
class _Measured:
    """Samples with their squared norms."""

    X: Matrix
    squares: Array

    def __getitem__(self, rows: Array | slice) -> "_Measured":
        return _Measured(self.X[rows], self.squares[rows])

    @property
    def shape(self) -> tuple[int, int]:
        return self.X.shape


@dataclass
class Gaussian(Kernel):
    """`centre` is subtracted first, lest distances cancel far from the origin."""

    gamma: float
    centre: Array | None
    is_definite = True

    def prepare(self, samples: Matrix) -> _Measured:
        X = samples if self.centre is None else as_dense(samples) - self.centre
        return _Measured(X, row_norms(X, squared=True))

    def _evaluate(self, left: _Measured, right: _Measured) -> Array:
        values = _inner_products(left.X, right.X)
        to_gaussian(values, left.squares, right.squares, self.gamma)
        return values

    def block(self, left: _Measured, right: _Measured) -> Array:
        return self._evaluate(left, right)  # it cannot overflow


@dataclass
class Polynomial(Kernel):
    gamma: float
    coef0: float
    degree: float

    def __post_init__(self) -> None:
        self.is_definite = self.coef0 >= 0 and self.degree % 1 == 0

    def _evaluate(self, left: Matrix, right: Matrix) -> Array:
        base = _inner_products(left, right)
        base *= self.gamma
        base += self.coef0
        if self.degree not in range(1, 9):
            return np.power(base, self.degree, out=base)
        values = base.copy()
        for _ in range(int(self.degree) - 1):  # many times faster than np.power
            values *= base
        return values


@dataclass
class Function(Kernel):
    """Any function from two blocks of samples to their kernel matrix."""

    function: Callable[[Any, Any], Matrix]
    is_definite: bool = False

    def _evaluate(self, left: Any, right: Any) -> Array:
        values = np.asarray(as_dense(self.function(left, right)))
        if values.shape != (shape := (count(left), count(right))):
            raise ValueError(
                f"The kernel must return an array of shape {shape} for {shape[0]} and "
                f"{shape[1]} samples. It returned shape {values.shape}."
            )
        self.rounding = _rounding(values.dtype)
        return np.ascontiguousarray(values, dtype=np.float64)


class Precomputed(Kernel):
    """Its samples are the numbers of the matrix's rows, or of its columns."""

    def __init__(self, matrix: Matrix) -> None:
        self.matrix, self.rounding = matrix, _rounding(matrix.dtype)

    def _evaluate(self, left: Array, right: Array) -> Array:
        values = as_dense(self.matrix[np.ix_(left, right)])
        return np.ascontiguousarray(values, dtype=np.float64)


def _rounding(dtype: np.dtype) -> float:
    return 2e-7 if dtype == np.float32 else Kernel.rounding
