"""Column access to a matrix stored by rows, transposing only what is asked for."""

import numpy as np

from . import _threads
from ._design import Design, compressed
from ._loops import layout
from ._loops.lines import Lines
from ._typing import Array


def column_lines(design: Design, features: Array) -> tuple[Lines, Array]:
    """Lines that include these columns, and the number of each one's line."""
    if not design.by_rows:
        return design.lines, features
    if "columns" not in design.memo:
        store = _SparseStore if design.is_sparse else _DenseStore
        design.memo["columns"] = store(design)
    return design.memo["columns"].fetch(design, features)


def column_counts(design: Design, features: Array) -> Array:
    """How many entries each of these columns stores."""
    if not design.is_sparse:
        return np.full(len(features), design.n_samples)
    if not design.by_rows:
        return design.X.indptr[features + 1] - design.X.indptr[features]
    if "columns" not in design.memo:
        design.memo["columns"] = _SparseStore(design)
    return design.memo["columns"].counts[:, features].sum(axis=0)


class _Store:
    """Columns in order of arrival, in a buffer of which only the used part is paged in.

    A store does not refer to its design: the cycle would keep both alive after a fit.
    """

    lines: Lines

    def __init__(self, design: Design) -> None:
        self.slots = np.full(design.n_features, -1, np.intp)
        self.n_stored = 0

    def fetch(self, design: Design, features: Array) -> tuple[Lines, Array]:
        missing = np.unique(features[self.slots[features] < 0])
        if len(missing) or not self.n_stored:
            self.lines = self._append(design, missing)
            self.slots[missing] = self.n_stored + np.arange(len(missing))
            self.n_stored += len(missing)
        return self.lines, self.slots[features]

    def _append(self, design: Design, columns: Array) -> Lines:
        raise NotImplementedError


class _DenseStore(_Store):
    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self.buffer = np.empty(design.X.shape[::-1], design.X.dtype)

    def _append(self, design: Design, columns: Array) -> Lines:
        stored = self.buffer[: self.n_stored + len(columns)]
        rows = np.arange(design.n_samples)
        design.block(rows, columns, out=stored[self.n_stored :].T)
        return Lines(stored)


class _SparseStore(_Store):
    def __init__(self, design: Design) -> None:
        super().__init__(design)
        X = design.X
        self.row_starts = X.indptr.astype(np.int64)
        self.values, self.rows = np.empty_like(X.data), np.empty_like(X.indices)
        self.starts = np.zeros(1, np.int64)
        n_copies = max(1, design.n_entries // (4 * design.n_features or 1))
        self.ranges = _threads.split(design.n_samples, 3 * design.n_entries, n_copies)

        def count(start: int, stop: int) -> Array:
            counts = np.zeros(design.n_features, np.int64)
            layout.count_positions(X.indices[X.indptr[start] : X.indptr[stop]], counts)
            return counts

        # One row per thread, so that each knows where its part of a column goes.
        self.counts = np.array(_threads.run(count, self.ranges))

    def _append(self, design: Design, columns: Array) -> Lines:
        counts = self.counts[:, columns]
        ends = self.starts[-1] + counts.sum(axis=0).cumsum()
        cursors = np.ascontiguousarray(ends - counts[::-1].cumsum(axis=0)[::-1])
        slots = np.full(design.n_features, -1, np.int32)
        slots[columns] = np.arange(len(columns))

        def copy(start: int, stop: int) -> None:
            layout.transpose_selected(
                design.X.data,
                design.X.indices,
                self.row_starts,
                slots,
                cursors[self.ranges.index((start, stop))],
                self.values,
                self.rows,
                start,
                stop,
            )

        _threads.run(copy, self.ranges)
        self.starts = np.concatenate([self.starts, ends])
        shape = len(self.starts) - 1, design.n_samples
        return Lines(compressed(self.values, self.rows, self.starts, shape, True))
