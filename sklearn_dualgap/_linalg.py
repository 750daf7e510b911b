"""Small dense linear algebra."""

import numpy as np
from scipy.linalg.blas import dtrsv
from scipy.linalg.lapack import dpotrf

from ._typing import Array

EPSILON = float(np.finfo(np.float64).eps)
TINY = 1e-290  # a positive number up to this counts as 0, lest its reciprocal overflow


def summation_error(n_terms: int) -> float:
    """Of a sum of products in any order, over the sum of their sizes.

    The worst case up to 256 terms. Beyond, rounding errors would all have to be of one
    sign to exceed 16 standard deviations.
    """
    return min(n_terms + 2, 16 * n_terms**0.5) * EPSILON / 2


def inner(left: Array, right: Array) -> float:
    """The sum of products. Long vectors avoid BLAS, whose threads go on spinning."""
    if left.size <= 8192:
        return float(np.vdot(left, right))
    return float(np.einsum("i,i->", left.ravel(), right.ravel()))


def weighted_sums(weights: Array, values: Array) -> Array:
    """weights @ values."""
    if values.size <= 8192:
        return weights @ values
    if values.shape[1] == 1:  # pairwise summation, which is the more accurate
        return np.sum(weights * values[:, 0], keepdims=True)
    return np.einsum("i,ik->k", weights, values)


def reciprocal(values: Array) -> Array:
    """1 / values, and 0 where a value is negligible."""
    return np.divide(1, values, out=np.zeros(values.shape), where=values > TINY)


class Cholesky:
    """The factor of a positive semi-definite matrix, damped just enough to exist.

    Unknowns whose diagonal entry is 0 are solved as 0.
    """

    def __init__(self, matrix: Array, damping: float = 1e-14) -> None:
        diagonal = matrix.diagonal()
        self._present = diagonal > TINY
        while True:
            damped = matrix.copy()
            damped.flat[:: len(matrix) + 1] = np.where(
                self._present, diagonal * (1 + damping), 1
            )
            if (upper := _upper_factor(damped)) is not None:
                break
            if damping > 1e4:
                raise FloatingPointError("A Hessian matrix is not finite.")
            damping *= 30
        self.upper = upper

    def solve(self, right: Array) -> Array:
        lower = self.upper.T
        half = dtrsv(lower, right * self._present, lower=True, overwrite_x=True)
        return dtrsv(lower, half, lower=True, trans=1, overwrite_x=True)


def _upper_factor(matrix: Array) -> Array | None:
    """SciPy's call is the cheaper, but its BLAS threads would fight with NumPy's."""
    if not 128 <= len(matrix) < 1500:  # beyond that, NumPy's copies cost more still
        lower, failed = dpotrf(matrix.T, lower=True, overwrite_a=True)
        return None if failed else lower.T
    try:
        return np.ascontiguousarray(np.linalg.cholesky(matrix.T).T)
    except np.linalg.LinAlgError:
        return None
