"""Column access to a matrix stored by rows, transposing only what is asked for."""

from abc import ABC, abstractmethod
from threading import Lock

import numpy as np

from .._loops import layout
from .._loops.lines import Lines
from .._utils import threads
from .._utils.typing import Array, Matrix
from .storage import compressed, gather, most_copies

_GROWTH = 2  # times what is needed; the part not yet used is never paged in


def _with_room(buffer: Array, n_used: int, n_needed: int, n_most: int) -> Array:
    """The buffer, or a longer one that starts with the part of it in use."""
    if n_needed <= len(buffer):
        return buffer
    # All at once rather than nearly all, so that no large buffer is ever copied.
    length = n_most if (_GROWTH + 1) * n_needed > n_most else _GROWTH * n_needed
    longer = np.empty((length, *buffer.shape[1:]), buffer.dtype)
    longer[:n_used] = buffer[:n_used]
    return longer


class ColumnStore(ABC):
    """Columns in order of arrival, in buffers that grow."""

    lines: Lines

    def __init__(self, X: Matrix) -> None:
        self.X, self.slots, self.n_stored = X, np.full(X.shape[1], -1, np.intp), 0
        self._lock = Lock()  # independent problems share it from several threads

    def fetch(self, features: Array) -> tuple[Lines, Array]:
        with self._lock:
            missing = np.unique(features[self.slots[features] < 0])
            if len(missing) or not self.n_stored:
                self.lines = self._append(missing)
                self.slots[missing] = self.n_stored + np.arange(len(missing))
                self.n_stored += len(missing)
            return self.lines, self.slots[features]

    @abstractmethod
    def _append(self, columns: Array) -> Lines: ...


class DenseColumns(ColumnStore):
    def __init__(self, X: Array) -> None:
        super().__init__(X)
        self.buffer = np.empty((0, len(X)), X.dtype)

    def _append(self, columns: Array) -> Lines:
        size = self.n_stored + len(columns)
        self.buffer = _with_room(self.buffer, self.n_stored, size, self.X.shape[1])
        stored = self.buffer[:size]
        gather(self.X, np.arange(len(self.X)), columns, stored[self.n_stored :].T)
        return Lines(stored)


class SparseColumns(ColumnStore):
    def __init__(self, X: Matrix) -> None:
        super().__init__(X)
        n_samples, n_features = X.shape
        self.row_starts = X.indptr.astype(np.int64)
        self.values, self.rows = X.data[:0].copy(), X.indices[:0].copy()
        self.starts = np.zeros(1, np.int64)
        self.ranges = threads.split(
            n_samples, 3 * X.nnz, most_copies(X.nnz, n_features)
        )

        def count(start: int, stop: int) -> Array:
            counts = np.zeros(n_features, np.int64)
            layout.count_positions(X.indices[X.indptr[start] : X.indptr[stop]], counts)
            return counts

        # One row per thread, so that each knows where its part of a column goes.
        self.counts = np.array(threads.run(count, self.ranges))
        self.totals = self.counts.sum(axis=0)

    def _append(self, columns: Array) -> Lines:
        X, counts = self.X, self.counts[:, columns]
        ends = self.starts[-1] + counts.sum(axis=0).cumsum()
        cursors = np.ascontiguousarray(ends - counts[::-1].cumsum(axis=0)[::-1])
        sizes = self.starts[-1], self.starts[-1] + counts.sum(), X.nnz
        self.values = _with_room(self.values, *sizes)
        self.rows = _with_room(self.rows, *sizes)
        slots = np.full(X.shape[1], -1, np.int32)
        slots[columns] = np.arange(len(columns))

        def copy(start: int, stop: int) -> None:
            layout.transpose_selected(
                X.data,
                X.indices,
                self.row_starts,
                slots,
                cursors[self.ranges.index((start, stop))],
                self.values,
                self.rows,
                start,
                stop,
            )

        threads.run(copy, self.ranges)
        self.starts = np.concatenate([self.starts, ends])
        shape = len(self.starts) - 1, X.shape[0]
        return Lines(compressed(self.values, self.rows, self.starts, shape, True))
