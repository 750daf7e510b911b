"""The Gram matrix of a sparse matrix's columns."""

from functools import partial, reduce
from operator import iadd

import numpy as np

from .._loops.lines import Lines
from .._loops.sparse_gram import GrowingRows, add_row_products
from .._utils import threads
from .._utils.typing import Array, Matrix
from .design import Design
from .storage import most_copies

_SUMMED_ROWS = 2048  # in one running sum: the errors of equal terms do not cancel
_STRIP = 128  # rows that stay in cache while they are mirrored


def row_products(design: Design, columns: Array, weights: Array) -> Array:
    """The same as `column_products`, for these columns of a CSR matrix and one of ones.

    It needs no copy of X, but is quick only while the result stays in cache.
    """
    n, side = design.n_samples, len(columns) + 1
    slots = np.full(design.n_features, -1, np.int32)
    slots[columns] = np.arange(len(columns))
    n_pairs = design.n_entries * (design.n_entries // n + 1)

    def block_sum(start: int, stop: int) -> Array:
        out = np.zeros((side, side))
        add_row_products(design.lines, slots, weights, out, start, stop)
        return out

    def partial_sum(start: int, stop: int) -> Array:
        step = max(_SUMMED_ROWS, side**2 // 8)
        sums = (
            block_sum(first, min(first + step, stop))
            for first in range(start, stop, step)
        )
        return reduce(iadd, sums)

    ranges = threads.split(n, 5 * design.n_entries, most_copies(n_pairs, side**2))
    matrix = reduce(iadd, threads.run(partial_sum, ranges))
    matrix.flat[:: side + 1] /= 2
    for first in range(0, side, _STRIP):
        strip, rest = slice(first, first + _STRIP), slice(first, None)
        both = matrix[strip, rest] + matrix[rest, strip].T
        matrix[strip, rest], matrix[rest, strip] = both, both.T
    return matrix


def column_products(X: Matrix, weights: Array, n_spare: int = 0) -> Array:
    """X.T @ diag(weights) @ X for a CSC matrix, from the pairs of its non-zeros.

    The result has so many further rows and columns of zeros.
    """
    n, side = X.shape
    rows = GrowingRows(np.bincount(X.indices, minlength=n))
    lines, lower = Lines(X.T), np.zeros((side + n_spare,) * 2)
    step = max(64, side // 8)  # each column meets only those appended so far
    for first in range(0, side, step):
        part = np.arange(first, min(first + step, side))
        rows.append(lines, part)
        multiply = partial(rows.multiply, lines, part, weights, lower[first:])
        threads.run(multiply, threads.split(len(part), X.nnz**2 / n / 8))
    for first in range(0, side, _STRIP):
        strip, below = slice(first, first + _STRIP), slice(first + _STRIP, None)
        corner = np.tril(lower[strip, strip])
        lower[strip, strip] = corner + np.tril(corner, -1).T
        lower[strip, below] = lower[below, strip].T
    return lower
