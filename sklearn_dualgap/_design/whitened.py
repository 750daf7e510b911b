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
    A column that changes no prediction has no part in any direction.
    """

    def __init__(self, X: CentredDesign, ridge: Array, multiple: int) -> None:
        n, p, units = X.design.n_samples, len(ridge), 1 / np.sqrt(ridge)
        gram = whole_gram(X, n * p > BLOCK_SIZE and X.design.dtype == np.float32)
        varied = np.flatnonzero(X.mean_squares > 0)
        scaled = (gram * units * units[:, None])[varied][:, varied]
        values, vectors = np.linalg.eigh(scaled)
        values, rank = np.maximum(values[::-1], 0), len(varied)
        spreads = values + max(_FLOOR * values.max(initial=0), TINY)
        own, size = np.s_[1 : rank + 1], rank + multiple - rank % multiple
        self.basis = np.zeros((p + 1, size))
        self.basis[varied, own] = (
            vectors[:, ::-1] * units[varied, None] / np.sqrt(spreads)
        )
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
