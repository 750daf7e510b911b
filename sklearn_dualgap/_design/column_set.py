"""Some columns of X, each for one output, and their products on all the cores."""

from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from operator import iadd

import numpy as np

from .._loops.lines import Lines
from .._utils import threads
from .._utils.lazy import lazy
from .._utils.typing import Array
from .design import Design
from .storage import most_copies

COLUMN_OVERHEAD = 20  # entries that cost as much as starting on a column


@dataclass
class ColumnSet:
    """Line `slots[e]` stores `counts[e]` entries. Tables have a row for each output."""

    lines: Lines
    slots: Array
    outputs: Array
    counts: Array

    @classmethod
    def of(cls, design: Design, features: Array, outputs: Array) -> "ColumnSet":
        lines, slots = design.column_lines(features)
        return cls(lines, slots, outputs, design.column_counts(features))

    def subset(self, places: Array) -> "ColumnSet":
        own = self.slots[places], self.outputs[places], self.counts[places]
        return ColumnSet(self.lines, *own)

    @lazy
    def ranges(self) -> list[tuple[int, int]]:
        """Of equal cost, one for each thread."""
        if (n_parts := threads.n_threads(3 * self.n_entries)) == 1:
            return [(0, len(self.slots))]
        ends = (self.counts + COLUMN_OVERHEAD).cumsum()
        cuts = ends.searchsorted(ends[-1] * np.arange(1, n_parts) / n_parts)
        return list(pairwise([0, *cuts, len(ends)]))

    @lazy
    def n_entries(self) -> int:
        return int(self.counts.sum())

    def _part(self, start: int, stop: int) -> tuple[Array, Array]:
        return self.slots[start:stop], self.outputs[start:stop]

    def dot(self, table: Array) -> Array:
        """Each column's product with its output's row."""
        out = np.empty(len(self.slots))

        def fill(start: int, stop: int) -> None:
            self.lines.dot_entries(*self._part(start, stop), table, out[start:stop])

        threads.run(fill, self.ranges)
        return out

    def moments(self, weights: Array) -> Array:
        """The weighted sums of each column, and of its squares."""
        out = np.empty((2, len(self.slots)))

        def fill(start: int, stop: int) -> None:
            part = self._part(start, stop)
            self.lines.moments_of_entries(*part, weights, *out[:, start:stop])

        threads.run(fill, self.ranges)
        return out

    def combine(self, factors: Array, shape: tuple[int, int]) -> Array:
        """The table of the columns' sums with these factors; zeros cost nothing."""

        def partial_sum(start: int, stop: int) -> Array:
            out = np.zeros(shape)
            self.lines.add_entries(*self._part(start, stop), factors[start:stop], out)
            return out

        ranges = self.ranges
        if len(ranges) > 1:
            n_read = int(self.counts[factors != 0].sum())
            if len(ranges) > most_copies(n_read, shape[0] * shape[1]):
                ranges = [(0, len(factors))]
        return reduce(iadd, threads.run(partial_sum, ranges))
