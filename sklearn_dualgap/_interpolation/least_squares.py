"""The least-squares solution of least norm, for one matrix and many targets."""

import time

import numpy as np
from scipy.linalg import pinv, pinvh
from scipy.sparse.linalg import LinearOperator, lsqr

from .._design import Design
from .._kernel.functions import as_dense
from .._typing import Array
from ..losses import Squared

_MAX_SVD_WORK = 1e9
_MAX_GRAM_SIDE = 2500
_MAX_LSQR_STEPS = 3000


class LeastSquares:
    """By the pseudo-inverse of X, centred and weighted, or by LSQR if that is large.

    `is_reliable` turns False once LSQR has run out of steps or of time.
    """

    def __init__(self, design: Design, fit_intercept: bool, deadline: float) -> None:
        self.design, self.fit_intercept, self.deadline = design, fit_intercept, deadline
        self._centres = design.centres(fit_intercept)
        self._scales = np.sqrt(design.weights)
        self._inverse, self.is_reliable = self._pseudo_inverse(), True

    def _pseudo_inverse(self) -> Array | None:
        X, side = self.design.X, min(self.design.X.shape)
        size = self.design.n_samples * self.design.n_features
        is_small = size * max(side, 50) <= _MAX_SVD_WORK
        if not is_small and (self.design.is_sparse or side > _MAX_GRAM_SIDE):
            return None
        matrix = as_dense(X) - self._centres
        if self.fit_intercept:  # or the means' rounding would count as a direction
            matrix -= self.design.weights @ matrix
        matrix *= self._scales[:, None]
        if is_small:
            return pinv(matrix, check_finite=False)
        if len(matrix) == side:
            return matrix.T @ pinvh(matrix @ matrix.T, check_finite=False)
        return pinvh(matrix.T @ matrix, check_finite=False) @ matrix.T

    def _times(self, coef: Array) -> Array:
        if time.perf_counter() > self.deadline:
            self.is_reliable = False
            return np.zeros(len(self._scales))  # which ends LSQR
        product = self.design.matvec(coef[:, None])[:, 0]
        return self._scales * (product - self._centres @ coef)

    def _transposed_times(self, values: Array) -> Array:
        values = self._scales * values
        return self.design.rmatvec(values[:, None])[:, 0] - self._centres * values.sum()

    def _solve(self, right: Array, transposed: bool = False) -> Array:
        if self._inverse is not None:
            return (self._inverse.T if transposed else self._inverse) @ right
        matrix = LinearOperator(
            self.design.X.shape, self._times, self._transposed_times, dtype=float
        )
        matrix = matrix.T if transposed else matrix
        answer, stop = lsqr(matrix, right, 0, 1e-9, 1e-9, 0, _MAX_LSQR_STEPS)[:2]
        self.is_reliable &= stop != 7
        return answer

    def correction(self, errors: Array) -> tuple[Array, Array]:
        """The least change of the coefficients, and the intercept's, to fit these."""
        level = (
            Squared()._best_constant(errors, self.design.weights) * self.fit_intercept
        )
        coef = self._solve(self._scales * (errors - level)[:, 0])[:, None]
        return coef, level - self._centres @ coef

    def multipliers(self, coef: Array) -> Array:
        """The v with X.T @ v nearest to coef; with an intercept, it sums to 0."""
        answer = self._solve(coef[:, 0], transposed=True)
        if self._inverse is not None:
            answer += self._inverse.T @ (coef[:, 0] - self._transposed_times(answer))
        return self._scales * answer
