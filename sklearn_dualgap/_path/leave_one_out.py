"""Ridge regression's leave-one-out residuals at every strength, from one spectrum.

Leaving out sample i turns its residual r into r / (1 - h), where h is its entry on the
diagonal of the hat matrix (Allen, 1974, "The relationship between variable selection
and data augmentation and a method for prediction"). On a wide table both r and 1 - h
are near 0, so there they are summed from the rows' spectrum, where nothing cancels.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from .._design import (
    CentredDesign,
    column_spectrum,
    row_ranges,
    row_spectrum,
    whole_gram,
)
from .._utils.memory import require_memory
from .._utils.typing import Array

Block = tuple[slice, slice, Array]

_MILD = 1e6  # the trace of the uncentred Gram matrix, over the least eigenvalue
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
        kind = _ByColumns if n > p + X.has_intercept else _ByRows
        return kind(X, y, factors, ridges)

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
            scores, part = (
                self.X.rows_times(rows, self.basis),
                slice(rows[0], rows[-1] + 1),
            )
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
    def _decompose(self) -> None:
        self.squares, self.vectors = row_spectrum(
            self.X, self.factors, self.ridges.min()
        )
        self.roots = np.sqrt(self.weights)[:, None]
        self.parts = self.vectors.T @ (self.roots * self.y)

    def _dual(self, parts: Array, ridges: Array) -> Array:
        return self.vectors @ (parts / (self.squares[:, None] + ridges))

    def residuals(self) -> Iterator[Block]:
        diagonals = np.square(self.vectors) @ (
            1 / np.add.outer(self.squares, self.ridges)
        )
        for k, ridge in enumerate(self.ridges):
            residuals = self._dual(self.parts, ridge) / (self.roots * diagonals[:, [k]])
            yield slice(None), slice(k, k + 1), residuals.T[None]

    def coef(self, ridges: Array) -> Array:
        """Large columns may cancel in the product, so then it is refined once."""
        dual = self._dual(self.parts, ridges)
        coef = self._primal(dual)
        raw_square = self.X.design.moments.mean_squares @ np.square(self.factors)
        if raw_square < _MILD * (self.squares[-1] + np.min(ridges)):
            return coef
        left = self.roots * (self.y - self.X.matvec(coef)) - ridges * dual
        return coef + self._primal(self._dual(self.vectors.T @ left, ridges))

    def _primal(self, dual: Array) -> Array:
        return self.X.rmatvec(self.roots * dual)[:-1] * np.square(self.factors)[:, None]
