"""The columns that screening has let through so far, and their products."""

from abc import ABC, abstractmethod
from functools import partial

import numpy as np

from .. import _threads
from .._columns import column_counts, column_lines
from .._design import Design
from .._hessian import Curvature, hessian
from .._loops.sparse_gram import GrowingRows
from .._typing import Array


def _with_room(buffer: Array, used: tuple[int, int], needed: tuple[int, int]) -> Array:
    """The buffer, or a larger one that starts with the part of it in use."""
    if needed[0] <= len(buffer):
        return buffer
    height = 2 * needed[0]
    larger = np.empty((height, max(buffer.shape[1], height if needed[1] else 0)))
    larger[: used[0], : used[1]] = buffer[: used[0], : used[1]]
    return larger


class Shortlist(ABC):
    """Features in order of arrival."""

    def __init__(self, design: Design, centred: bool) -> None:
        self.design, self.centres = design, design.centres(centred)
        self.features = np.empty(0, np.intp)
        # A constant column can change no prediction that the intercept cannot.
        self.is_outside = design.spreads(centred) > 0
        self._gram = np.empty((0, 0))
        self._n_in_gram = 0

    def add(self, features: Array) -> None:
        self.is_outside[features] = False
        self.features = np.concatenate([self.features, features])

    def gram(self) -> Array:
        """The weighted products of the centred columns."""
        old, size = self._n_in_gram, len(self.features)
        if old < size:
            self._gram = gram = _with_room(self._gram, (old, old), (size, size))
            gram[old:size, :size] = self._products(old)
            gram[:old, old:size] = gram[old:size, :old].T
            self._n_in_gram = size
        return self._gram[:size, :size]

    @abstractmethod
    def _products(self, first: int) -> Array:
        """The rows of the Gram matrix from this one on."""

    @abstractmethod
    def predict(self, coefs: Array) -> Array:
        """X @ coef for each row of coefs, which has one entry per listed feature."""


class DenseShortlist(Shortlist):
    """With a copy of the columns, as the rows of `columns`."""

    def __init__(self, design: Design, centred: bool) -> None:
        super().__init__(design, centred)
        self.columns = self._buffer = np.empty((0, design.n_samples))

    def add(self, features: Array) -> None:
        used = self.columns.shape
        super().add(features)
        size = len(self.features)
        self._buffer = _with_room(self._buffer, used, (size, 0))
        self.columns = self._buffer[:size]
        self.design.block(np.arange(used[1]), features, out=self.columns[used[0] :].T)

    def _products(self, first: int) -> Array:
        centres = self.centres[self.features]
        weighted = self.columns[first:] - centres[first:, None]
        weighted *= self.design.weights
        return weighted @ self.columns.T - np.outer(weighted.sum(axis=1), centres)

    def predict(self, coefs: Array) -> Array:
        return coefs @ self.columns


class SparseShortlist(Shortlist):
    def __init__(self, design: Design, centred: bool) -> None:
        super().__init__(design, centred)
        X, n = design.X, design.n_samples
        sizes = np.diff(X.indptr) if design.by_rows else np.bincount(X.indices, None, n)
        self._rows = GrowingRows(sizes)

    def _products(self, first: int) -> Array:
        design, centres = self.design, self.centres[self.features]
        lines, slots = column_lines(design, self.features[first:])
        self._rows.append(lines, slots)
        products = np.outer(-centres[first:], centres)
        multiply = partial(self._rows.multiply, lines, slots, design.weights, products)
        row_size = self._n_entries(self.features) / design.n_samples
        work = 3 * row_size * self._n_entries(self.features[first:])
        _threads.run(multiply, _threads.split(len(slots), work))
        return products

    def _n_entries(self, features: Array) -> int:
        return int(column_counts(self.design, features).sum())

    def predict(self, coefs: Array) -> Array:
        lines, slots = column_lines(self.design, self.features)
        predictions = np.zeros((len(coefs), self.design.n_samples))
        outputs = np.zeros(len(slots), np.intp)

        def fill(start: int, stop: int) -> None:
            for row in range(start, stop):
                lines.add_entries(slots, outputs, coefs[row], predictions[row, None])

        work = 3 * len(coefs) * self._n_entries(self.features)
        _threads.run(fill, _threads.split(len(coefs), work))
        return predictions


class WholeList(Shortlist):
    """Every column at once, with no copy of any."""

    def __init__(self, design: Design, centred: bool) -> None:
        super().__init__(design, centred)
        self.centred = centred
        self.add(self.is_outside.nonzero()[0])

    def _products(self, first: int) -> Array:
        design, features = self.design, self.features
        flat = Curvature(np.ones((design.n_samples, 1)))
        return hessian(design, flat, features, 0 * features, self.centred)

    def predict(self, coefs: Array) -> Array:
        table = np.zeros((len(coefs), self.design.n_features))
        table[:, self.features] = coefs
        return row_products(self.design, table, transposed=True)


def row_products(design: Design, rows: Array, transposed: bool = False) -> Array:
    """rows @ X, or rows @ X.T, in C order."""
    if not design.is_sparse and design.X.dtype == np.float64:
        return rows @ (design.X.T if transposed else design.X)
    product = design.matvec if transposed else design.rmatvec
    return np.ascontiguousarray(product(rows.T).T)
