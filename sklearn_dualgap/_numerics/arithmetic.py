"""Sums and reciprocals in float64, and the size of their rounding errors."""

import numpy as np

from .._loops.residuals import total, total_size, total_square
from .._utils.threads import CACHED_SIZE, row_blocks
from .._utils.typing import Array

EPSILON = float(np.finfo(np.float64).eps)
TINY = 1e-290  # a positive number up to this counts as 0, lest its reciprocal overflow
PAIRWISE_ERROR = 8 * EPSILON  # of a pairwise sum of rounded terms, over their sizes
_SHORT = 8192  # entries, up to which BLAS keeps to one thread


def summation_error(n_terms: int) -> float:
    """Of a sum of products in any order, over the sum of their sizes.

    The worst case up to 256 terms. Beyond, rounding errors would all have to be of one
    sign to exceed 16 standard deviations.
    """
    return min(n_terms + 2, 16 * n_terms**0.5) * EPSILON / 2


def inner(left: Array, right: Array) -> float:
    """The sum of products. Long vectors avoid BLAS, whose threads go on spinning."""
    if left.size <= _SHORT:
        return float(np.vdot(left, right))
    return total(left.ravel(), right.reshape(-1, 1))


def weighted_sums(weights: Array, values: Array) -> Array:
    """weights @ values."""
    if values.size <= _SHORT:
        return weights @ values
    if _is_long_column(values):
        return np.array([total(weights, values)])
    return np.einsum("i,ik->k", weights, values)


def weighted_size(weights: Array, values: Array) -> float:
    """The total of weights @ abs(values)."""
    if _is_long_column(values):
        return total_size(weights, values)
    return float(weighted_sizes(weights, values).sum())


def weighted_sizes(weights: Array, values: Array) -> Array:
    """weights @ abs(values), without a copy of them all."""
    sizes = np.zeros(values.shape[1])
    for rows in strips(values):
        sizes += weighted_sums(weights[rows], np.abs(values[rows]))
    return sizes


def weighted_norm(weights: Array, values: Array) -> float:
    """The root of the total of weights @ values**2."""
    if _is_long_column(values):
        return total_square(weights, values) ** 0.5
    if values.size > _SHORT:
        return inner(weights, np.einsum("ik,ik->i", values, values)) ** 0.5
    return inner(values * weights[:, None], values) ** 0.5


def subtract_product(matrix: Array, left: Array, right: Array) -> None:
    """matrix -= left @ right, in strips: a whole temporary's pages would cost more."""
    for rows in strips(matrix):
        matrix[rows] -= np.dot(left[rows], right)


def strips(table: Array, size: int = CACHED_SIZE) -> list[slice]:
    """Its rows, in runs of about so many entries."""
    return row_blocks(table.shape, size)


def _is_long_column(values: Array) -> bool:
    """That is summed pairwise, and without a temporary, whose pages cost more."""
    return values.size > _SHORT and values.shape[1] == 1


def reciprocal(values: Array) -> Array:
    """1 / values, and 0 where a value is negligible."""
    return np.divide(1, values, out=np.zeros(values.shape), where=values > TINY)
