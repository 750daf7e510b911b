"""The columns that screening has let through so far, and their products."""

from abc import ABC, abstractmethod

import numpy as np

from .._columns import column_lines
from .._design import Design
from .._loops.sparse_gram import extend_gram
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
        X = design.X
        if design.by_rows:
            self._row_starts = X.indptr[:-1].astype(np.int64)
        else:
            counts = np.bincount(X.indices, minlength=design.n_samples)
            self._row_starts = (counts.cumsum() - counts).astype(np.int64)
        self._rows = (
            self._row_starts.copy(),
            np.empty(design.n_entries, np.int32),
            np.empty(design.n_entries),
        )

    def _products(self, first: int) -> Array:
        design, centres = self.design, self.centres[self.features]
        lines, slots = column_lines(design, self.features[first:])
        rows = np.zeros((len(slots), len(centres)))
        extend_gram(
            lines, slots, first, design.weights, self._row_starts, *self._rows, rows
        )
        rows[:, first:] += np.tril(rows[:, first:], -1).T
        rows -= np.outer(centres[first:], centres)
        return rows

    def predict(self, coefs: Array) -> Array:
        lines, slots = column_lines(self.design, self.features)
        predictions = np.zeros((len(coefs), self.design.n_samples))
        outputs = np.zeros(len(slots), np.intp)
        for index, coef in enumerate(coefs):
            lines.add_entries(slots, outputs, coef, predictions[index : index + 1])
        return predictions
