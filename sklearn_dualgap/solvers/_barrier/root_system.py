"""Newton's equations, from a QR decomposition of a root of the Hessian.

With the largest rows first and column pivoting, each row keeps its own relative
accuracy (Cox and Higham, 1998, "Stability of Householder QR factorization for weighted
least squares problems").
"""

import numpy as np
from scipy.linalg import qr, solve_triangular
from scipy.linalg.lapack import dormqr

from ..._numerics import reciprocal
from ..._utils.typing import Array

_DEPENDENT = 2e-15  # a pivot of unit columns


def column_norms(matrix: Array) -> Array:
    """Without overflow or underflow in the squares."""
    largest = np.abs(matrix).max(axis=0)
    scaled = matrix * reciprocal(largest)
    return largest * np.sqrt(np.einsum("ij,ij->j", scaled, scaled))


class RootSystem:
    """Solves  root.T @ root @ x = right,  on the columns that are independent."""

    def __init__(self, root: Array) -> None:
        self._units = reciprocal(column_norms(root))
        root = root * self._units
        self._order = np.argsort(-np.abs(root).max(axis=1))
        (self._reflectors, self._scales), r, pivots = qr(
            root[self._order], mode="raw", pivoting=True, check_finite=False
        )
        self.rank = int(np.cumprod(np.abs(r.diagonal()) > _DEPENDENT).sum())
        self._r, self._used = r[: self.rank, : self.rank], pivots[: self.rank]

    @classmethod
    def of(cls, root: Array) -> "RootSystem | None":
        """None if there is nothing to solve for, or the root has overflowed."""
        system = cls(root) if root.size and np.isfinite(root).all() else None
        return system if system and system.rank else None

    def _half(self, right: Array) -> Array:
        right = (right * self._units)[self._used]
        return solve_triangular(self._r, right, "T", check_finite=False)

    def solve(self, right: Array) -> tuple[Array, float]:
        """x, and its product with `right`."""
        half, solution = self._half(right), np.zeros(len(right))
        solution[self._used] = solve_triangular(self._r, half, check_finite=False)
        return solution * self._units, float(half @ half)

    def image(self, right: Array) -> Array:
        """root @ x, without the cancellation of that product in its largest rows."""
        half = np.zeros((len(self._order), 1))
        half[: self.rank, 0] = self._half(right)
        reflectors = self._reflectors[:, : len(self._scales)]
        image = np.empty(len(half))
        rotated = dormqr("L", "N", reflectors, self._scales, half, 1)[0]
        image[self._order] = rotated[:, 0]
        return image
