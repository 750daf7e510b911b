"""Singular values and vectors of the centred X, with each row times its weight's root.

They come from the smaller Gram matrix where its rounding is harmless, and otherwise
from the triangle of a QR factorisation, which is built block by block (Demmel, Grigori,
Hoemmen and Langou, 2012, "Communication-optimal parallel and sequential QR and LU
factorizations").
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np
from scipy.linalg.lapack import dsyev, dtpqrt

from .._numerics import EPSILON, TINY
from .._utils.cancellation import raise_if_cancelled
from .._utils.typing import Array
from .centred import CentredDesign
from .summary import BLOCK_SIZE

_HARMLESS = 1e-8  # of the least eigenvalue plus the ridge: a Gram matrix's error
_SHOWN = 1e-6  # the same, where the singular values are only shown to the user
_SHOWN_IN_FLOAT32 = 1e-2  # which shows no such error beside the largest value
_CLEAR = 1e-8  # a Gram matrix's error, of an eigenvalue whose direction it knows well
_PANEL = 32  # columns that LAPACK eliminates at a time
_CACHED, _LEAST_ROWS = 2**16, 256  # entries and rows of a block, for LAPACK's speed


def _triangle(blocks: Iterable[Array], width: int) -> Array:
    """R, of the blocks one below the other. They are overwritten."""
    upper = np.zeros((width, width), order="F")
    for block in blocks:
        raise_if_cancelled()
        upper = dtpqrt(0, min(_PANEL, width), upper, block, True, True)[0]
    return upper


def row_ranges(n_rows: int, width: int) -> Iterator[Array]:
    step = max(_CACHED // width, _LEAST_ROWS, min(2 * width, BLOCK_SIZE // width))
    for start in range(0, n_rows, step):
        yield np.arange(start, min(start + step, n_rows))


def _cholesky_root(gram: Array, ridge: float) -> Array | None:
    """With the ridge. If only the scales differ, it is as good as the triangle of X."""
    units, identity = np.sqrt(gram.diagonal() + ridge + TINY), np.eye(len(gram))
    scaled = (gram + ridge * identity) / units / units[:, None]
    try:
        np.linalg.cholesky(scaled - EPSILON * len(gram) / _HARMLESS * identity)
    except np.linalg.LinAlgError:
        return None
    return np.linalg.cholesky(scaled).T * units


def _eigenpairs(
    gram: Array, ridge: float, blocks: Iterable[Array]
) -> tuple[Array, Array]:
    """Largest first. The blocks stack to a matrix whose Gram matrix this is."""
    error = EPSILON * gram.trace()
    if error <= _HARMLESS * (gram.diagonal().min() + ridge):
        values, vectors = np.linalg.eigh(gram)
        if error <= _HARMLESS * (values[0] + ridge):
            return np.maximum(values[::-1], 0), np.ascontiguousarray(vectors[:, ::-1])
    root, added = _cholesky_root(gram, ridge), ridge
    if root is None:
        root, added = _triangle(blocks, len(gram)), 0.0
    _, lengths, rows = np.linalg.svd(root)
    return np.maximum(lengths**2 - added, 0), np.ascontiguousarray(rows.T)


def _column_blocks(X: CentredDesign, factors: Array) -> Iterator[Array]:
    columns, roots = np.arange(len(factors)), np.sqrt(X.design.weights)
    for rows in row_ranges(len(roots), len(columns)):
        out = np.empty((len(rows), len(columns)), order="F")
        yield X.block(rows, columns, factors, roots[rows], out)


def column_spectrum(
    X: CentredDesign, gram: Array, factors: Array, ridge: float
) -> tuple[Array, Array]:
    """The squared singular values and the right vectors, of the columns times factors.

    They are accurate enough for this ridge to be added to the squares. `gram` is
    `whole_gram`.
    """
    return _eigenpairs(
        gram * factors * factors[:, None], ridge, _column_blocks(X, factors)
    )


def levelled_row_gram(X: CentredDesign, factors: Array) -> tuple[Array, Array]:
    """The rows' Gram matrix, with a column added for the intercept; and that column.

    As the longest direction, it cannot mix with others of length 0.
    """
    roots = np.sqrt(X.design.weights)
    gram = X.row_gram(factors * factors)
    gram *= roots
    gram *= roots[:, None]
    longest = np.abs(gram).sum(axis=1).max() or 1.0
    level = roots * np.sqrt(2 * longest) * X.has_intercept
    gram += np.outer(level, level)
    return gram, level


def _row_blocks(X: CentredDesign, factors: Array, level: Array) -> Iterator[Array]:
    rows, roots = np.arange(len(level)), np.sqrt(X.design.weights)
    yield level[None].copy()
    for columns in row_ranges(len(factors), len(rows)):
        yield X.block(rows, columns, factors[columns], roots).T


def row_spectrum(X: CentredDesign, factors: Array, ridge: float) -> tuple[Array, Array]:
    """Likewise with the left vectors, of which the intercept's is left out."""
    (gram, level), first = levelled_row_gram(X, factors), int(X.has_intercept)
    squares, vectors = _eigenpairs(gram, ridge, _row_blocks(X, factors, level))
    return squares[first:], np.ascontiguousarray(vectors[:, first:])


def singular_values(
    X: CentredDesign, rank: int, gram: Array, level: Array | None
) -> Array:
    """Largest first, and 0 beyond the rank. With a `level`, `gram` is of the rows."""
    first, ones = int(level is not None and X.has_intercept), np.ones(len(X.centres))
    # NumPy's checks take longer than LAPACK does on a small matrix.
    is_small = len(gram) <= _PANEL
    squares = (dsyev(gram, False)[0] if is_small else np.linalg.eigvalsh(gram))[::-1]
    values = np.sqrt(np.maximum(squares, 0))
    shown = _SHOWN if X.design.dtype == np.float64 else _SHOWN_IN_FLOAT32
    if rank and EPSILON * squares[0] > shown * squares[first + rank - 1]:
        blocks = partial(_column_blocks, X, ones)
        if level is not None:
            blocks = partial(_row_blocks, X, ones, level)
        values = _small_values_too(gram, first + rank, blocks)
    padded = np.zeros(min(X.design.n_samples, len(ones)))
    padded[:rank] = values[first : first + rank]
    return padded


def _small_values_too(
    gram: Array, rank: int, blocks: Callable[[], Iterable[Array]]
) -> Array:
    """The singular values, where the Gram matrix alone leaves the least in doubt."""
    squares, vectors = np.linalg.eigh(gram)
    error = EPSILON * squares[-1]
    n_small = np.searchsorted(squares, error / _CLEAR)
    # Their directions are known well, so X times those has the same small values.
    images = (block @ vectors[:, :n_small] for block in blocks())
    squares[:n_small] = np.linalg.eigvalsh(sum(each.T @ each for each in images))
    if _CLEAR * error <= _SHOWN * squares[-rank]:
        return np.sqrt(np.sort(squares.clip(0))[::-1])
    units = np.sqrt(gram.diagonal() + TINY)
    scaled, vectors = np.linalg.eigh(gram / units / units[:, None])
    if EPSILON * scaled[-1] <= _SHOWN * scaled[-rank]:  # only the scales differ
        root = (vectors[:, -rank:] * np.sqrt(scaled[-rank:])).T * units
    else:
        root = _triangle(blocks(), len(gram))
    return np.linalg.svd(root, compute_uv=False)
