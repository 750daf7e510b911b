"""A float32 copy of X in which both its Gram matrix and a ridge are diagonal."""

import numpy as np

from .._numerics import TINY, reciprocal
from .._utils.aligned import aligned_zeros
from .._utils.typing import Array
from .centred import CentredDesign
from .hessian import whole_gram
from .summary import BLOCK_SIZE

_FLOOR = 1e-11  # of the largest eigenvalue: a smaller one may be rounding


class Whitened:
    """`rows` is [X - centres, 1] @ basis: the ones, then the principal directions.

    `squares` and `ridge` are the two diagonals. Zeros pad the rows to a `multiple`.
    """

    def __init__(self, X: CentredDesign, ridge: Array, multiple: int) -> None:
        n, p, units = X.design.n_samples, len(ridge), 1 / np.sqrt(ridge)
        gram = whole_gram(X, n * p > BLOCK_SIZE and X.design.dtype == np.float32)
        # A constant column is a direction of its own, or rounding would move it from 0.
        varied, constant = map(
            np.flatnonzero, (X.mean_squares > 0, X.mean_squares <= 0)
        )
        values, vectors, rank = np.zeros(p), np.zeros((p, p)), len(varied)
        scaled = (gram * units * units[:, None])[np.ix_(varied, varied)]
        values[p - rank :], vectors[varied, p - rank :] = np.linalg.eigh(scaled)
        vectors[constant, np.arange(p - rank)] = 1
        values, size = np.maximum(values[::-1], 0), p + multiple - p % multiple
        spreads = values + max(_FLOOR * values[0], TINY)
        own = np.s_[1 : p + 1]
        self.basis = np.zeros((p + 1, size))
        self.basis[:p, own] = vectors[:, ::-1] * units[:, None] / np.sqrt(spreads)
        self.basis[p, 0] = X.has_intercept
        self.squares, self.ridge = np.zeros((2, size))
        self.squares[0], self.squares[own] = X.has_intercept, values / spreads
        self.ridge[own] = 1 / spreads

        scales = np.sqrt(X.mean_squares)  # float32 has little range
        mixes = (self.basis[:p] * scales[:, None]).astype(np.float32)
        self.rows = aligned_zeros((n, size), np.float32)
        for rows in np.array_split(np.arange(n), 1 + n * p // BLOCK_SIZE):
            block = X.block(rows, np.arange(p), reciprocal(scales), dtype=np.float32)
            np.matmul(block, mixes, out=self.rows[rows[0] : rows[-1] + 1])
        self.rows[:, 0] = X.has_intercept
        # A rare feature's few samples carry all its curvature.
        leverages = np.einsum("ij,ij->i", self.rows, self.rows).astype(np.float64)
        self.importances = X.design.weights * (leverages + leverages.mean() + TINY)
        self.importances /= self.importances.max()
