"""Ridge regression's leave-one-out residuals at every strength, without any refit.

Leaving out sample i turns its residual r into r / (1 - h), where h is its entry on the
diagonal of the hat matrix (Allen, 1974, "The relationship between variable selection
and data augmentation and a method for prediction"). On a wide table both r and 1 - h
are near 0, so there they come from the rows' Gram matrix, where nothing cancels.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from .._design import (
    CentredDesign,
    column_spectrum,
    levelled_row_gram,
    row_ranges,
    row_spectrum,
    whole_gram,
)
from .._numerics import Cholesky, upper_inverse
from .._utils.cancellation import raise_if_cancelled
from .._utils.memory import require_memory
from .._utils.typing import Array

Block = tuple[slice, slice, Array]

_MILD = 5e7  # the raw trace over the least eigenvalue: half of the digits are left
_FEW_RIDGES = 5  # whose factors and inverses cost less than the spectrum
_SQUARES = 4  # matrices that LAPACK holds at once, for a decomposition


class LeaveOneOut(ABC):
    """The penalty is ``ridge * |w / factors|^2 / 2``, against the mean loss."""

    products: tuple[Array, Array] | None = None  # of the centred columns: X'X and X'y

    def __init__(
        self, X: CentredDesign, y: Array, factors: Array, ridges: Array
    ) -> None:
        self.X, self.factors, self.ridges = X, factors, ridges
        self.weights = X.design.weights
        self.y_centres = self.weights @ y * X.has_intercept
        self.y = y - self.y_centres
        self._decompose()

    @staticmethod
    def of(X: CentredDesign, y: Array, factors: Array, ridges: Array) -> "LeaveOneOut":
        n, p = X.design.n_samples, X.design.n_features
        require_memory(8 * _SQUARES * min(n, p) ** 2, "Leave-one-out, without cv=,")
        if n > p + X.has_intercept:
            return _ByColumns(X, y, factors, ridges)
        if len(ridges) <= _FEW_RIDGES:
            with suppress(FloatingPointError):
                return _ByInverses(X, y, factors, ridges)
        return _BySpectrum(X, y, factors, ridges)

    @abstractmethod
    def _decompose(self) -> None: ...

    @abstractmethod
    def residuals(self) -> Iterator[Block]:
        """Some rows, some ridges, and the residuals by (ridge, target, row)."""

    @abstractmethod
    def coef(self, ridges: Array) -> Array:
        """Of the fit to all the rows, with one ridge for all targets or for each."""


class _ByColumns(LeaveOneOut):
    def _decompose(self) -> None:
        X, ridge = self.X, self.ridges.min()
        gram, cross = self.products = whole_gram(X), X.weighted_rmatvec(self.y)[:-1]
        self.squares, vectors = column_spectrum(X, gram, self.factors, ridge)
        self.basis = vectors * self.factors[:, None]
        self.parts = self.basis.T @ cross

    def residuals(self) -> Iterator[Block]:
        inverses = 1 / np.add.outer(self.squares, self.ridges)
        (n, n_targets), p = self.y.shape, len(self.squares)
        # With few targets, one product serves all the ridges.
        step = max(p // n_targets, 1)
        for rows in row_ranges(n, max(p, n_targets)):
            scores = self.X.rows_times(rows, self.basis)
            part = slice(rows[0], rows[-1] + 1)
            leverages = inverses.T @ np.square(scores.T) + self.X.has_intercept
            inflation = 1 / (1 - leverages * self.weights[rows])
            targets = np.ascontiguousarray(self.y[part].T)
            for first in range(0, len(self.ridges), step):
                own = inverses[:, first : first + step, None] * self.parts[:, None]
                fits = (own.reshape(p, -1).T @ scores.T).reshape(
                    -1, n_targets, len(rows)
                )
                np.subtract(targets, fits, out=fits)
                fits *= inflation[first : first + step, None]
                yield part, slice(first, first + step), fits

    def coef(self, ridges: Array) -> Array:
        return self.basis @ (self.parts / (self.squares[:, None] + ridges))


class _ByRows(LeaveOneOut):
    """With A the inverse of the rows' Gram matrix plus the ridge, the dual solution is
    A y, and a residual is its entry over that on the diagonal of A."""

    diagonals: Array  # by row and ridge

    @property
    def roots(self) -> Array:
        return np.sqrt(self.weights)[:, None]

    @property
    def raw_trace(self) -> float:
        """Of the Gram matrix before centring, which sets the size of its errors."""
        return float(self.X.design.moments.mean_squares @ np.square(self.factors))

    @abstractmethod
    def _dual(self, ridges: Array) -> Array: ...

    def residuals(self) -> Iterator[Block]:
        for k, ridge in enumerate(self.ridges):
            residuals = self._dual(ridge) / (self.roots * self.diagonals[:, [k]])
            yield slice(None), slice(k, k + 1), residuals.T[None]

    def coef(self, ridges: Array) -> Array:
        return self._primal(self._dual(ridges))

    def _primal(self, dual: Array) -> Array:
        return self.X.rmatvec(self.roots * dual)[:-1] * np.square(self.factors)[:, None]


class _BySpectrum(_ByRows):
    def _decompose(self) -> None:
        X, ridges = self.X, self.ridges
        self.squares, self.vectors = row_spectrum(X, self.factors, ridges.min())
        self.parts = self.vectors.T @ (self.roots * self.y)
        inverses = 1 / np.add.outer(self.squares, ridges)
        self.diagonals = np.square(self.vectors) @ inverses

    def _dual(self, ridges: Array) -> Array:
        return self._solve(self.parts, ridges)

    def _solve(self, parts: Array, ridges: Array) -> Array:
        return self.vectors @ (parts / (self.squares[:, None] + ridges))

    def coef(self, ridges: Array) -> Array:
        """Large columns may cancel in the product, so then it is refined once."""
        coef = self._primal(dual := self._dual(ridges))
        if self.raw_trace < _MILD * (self.squares[-1] + np.min(ridges)):
            return coef
        left = self.roots * (self.y - self.X.matvec(coef)) - ridges * dual
        return coef + self._primal(self._solve(self.vectors.T @ left, ridges))


class _ByInverses(_ByRows):
    """From a Cholesky factor for each ridge, if the Gram matrix is accurate enough."""

    def _decompose(self) -> None:
        gram, level = levelled_row_gram(self.X, self.factors)
        squares, right = gram.diagonal().copy(), self.roots * self.y
        self.diagonals = np.empty((len(gram), len(self.ridges)))
        self.duals = np.empty((len(self.ridges), *right.shape))
        for k in self.ridges.argsort():
            raise_if_cancelled()
            np.fill_diagonal(gram, squares + (ridge := self.ridges[k]))
            inverse = upper_inverse(Cholesky(gram).upper)
            diagonal = np.einsum("ij,ij->i", inverse, inverse)
            if not self.raw_trace * min(1 / ridge, diagonal.sum()) < _MILD:
                raise FloatingPointError("The Gram matrix has too few digits.")
            if length := level @ level:  # less the intercept's direction
                diagonal -= np.square(level) / length / (length + ridge)
            self.diagonals[:, k] = diagonal
            self.duals[k] = inverse @ (inverse.T @ right)

    def _dual(self, ridges: Array) -> Array:
        places = (np.reshape(ridges, (-1, 1)) == self.ridges).argmax(axis=1)
        return np.take_along_axis(self.duals, places[None, None], axis=0)[0]
