"""Small dense linear algebra."""

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from ._typing import Array

EPSILON = float(np.finfo(np.float64).eps)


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
    return np.divide(1, values, out=np.zeros(values.shape), where=values > 1e-290)


class Cholesky:
    """The factor of a positive semi-definite matrix, damped just enough to exist.

    Unknowns whose diagonal entry is 0 are solved as 0.
    """

    def __init__(self, matrix: Array, damping: float = 1e-14) -> None:
        diagonal = matrix.diagonal()
        self._present = diagonal > 1e-290
        while True:
            damped = matrix.copy()
            np.fill_diagonal(
                damped, np.where(self._present, diagonal * (1 + damping), 1)
            )
            lower, failed = dpotrf(damped.T, lower=True, overwrite_a=True)
            if not failed:
                break
            if damping > 1e4:
                raise FloatingPointError("A Hessian matrix is not finite.")
            damping *= 30
        self.upper: Array = lower.T

    def solve(self, right: Array) -> Array:
        return dpotrs(self.upper.T, right * self._present, lower=True)[0]
