"""Cholesky factors of matrices that rounding may have left short of definite.

A factor's updates, as unknowns come and go, are compiled: see `_loops`.
"""

from contextlib import nullcontext

import numpy as np
from scipy.linalg.blas import dtrsv
from scipy.linalg.lapack import dpotrf, dpstrf, dtrtri

from .._utils.thread_limit import shared_limit
from .._utils.typing import Array
from .arithmetic import TINY

ROUNDING_DAMPING = 1e-14  # of the diagonal: the errors of a float64 Gram matrix
_DAMPING_GROWTH = 30  # ten failures cover the whole precision of float64
_MAX_DAMPING = 1e4  # a finite matrix with entries of its diagonal's size needs less
THREADED_SIDE = 128  # from which LAPACK's factorisation wakes its threads
# SciPy's calls are the cheaper, but in this range its BLAS threads would fight with
# NumPy's for longer than the factorisation takes.
_NUMPY_SIDES = range(THREADED_SIDE, 1500)
_SERIAL_SIDES = range(THREADED_SIDE, 900)  # in which one thread is as quick as several
_PANEL = 64  # rows of a triangle that SciPy factors or inverts without its threads
_INVERTIBLE = 1e-3  # of its column: the least pivot at which an inverse is as accurate


def upper_factor(matrix: Array) -> Array | None:
    """U with U.T @ U = matrix, which it may overwrite; None if that is not definite."""
    if (is_serial := len(matrix) in _SERIAL_SIDES) or len(matrix) not in _NUMPY_SIDES:
        with shared_limit(1) if is_serial else nullcontext():
            lower, failed = dpotrf(matrix.T, lower=True, overwrite_a=True)
        return None if failed else lower.T
    for first in range(0, len(matrix), _PANEL):  # each meets only those before it
        panel, above = matrix[first : first + _PANEL], matrix[:first, first:]
        panel[:, :first], rest = 0, panel[:, first:]
        rest -= above[:, :_PANEL].T @ above
        lower, failed = dpotrf(rest[:, :_PANEL].T, lower=True)
        if failed:
            return None
        rest[:, :_PANEL] = lower.T
        rest[:, _PANEL:] = _solve_panel(lower, rest[:, _PANEL:], True)
    return matrix


def _solve_panel(triangle: Array, right: Array, is_lower: bool) -> Array:
    sizes = np.abs(triangle).max(axis=int(is_lower))
    if (triangle.diagonal() > _INVERTIBLE * sizes).all():
        return dtrtri(triangle, lower=is_lower)[0] @ right
    if is_lower:  # reversed, it is upper triangular, so LU exchanges no rows
        return np.linalg.solve(triangle[::-1, ::-1], right[::-1])[::-1]
    return np.linalg.solve(triangle, right)


def upper_inverse(upper: Array) -> Array:
    """In place. It goes by halves where the large products should be NumPy's."""
    if len(upper) not in _NUMPY_SIDES:
        upper[:] = dtrtri(upper.T, lower=True, overwrite_c=True)[0].T
        return upper
    top, bottom = np.s_[: len(upper) // 2], np.s_[len(upper) // 2 :]
    first, second = upper_inverse(upper[top, top]), upper_inverse(upper[bottom, bottom])
    upper[top, bottom] = -(first @ upper[top, bottom]) @ second
    return upper


def pivoted_factor(matrix: Array, least_pivot: float) -> tuple[Array, Array]:
    """The lower factor of the rows whose pivots are larger, and those rows in order."""
    is_finite = np.isfinite(matrix).all()
    if not (is_finite and matrix.diagonal().max(initial=0) > least_pivot):
        return np.empty((0, 0)), np.empty(0, np.intp)
    with shared_limit(1) if _PANEL < len(matrix) < _NUMPY_SIDES.stop else nullcontext():
        factor, pivots, rank, _ = dpstrf(matrix, tol=least_pivot, lower=True)
    return np.tril(factor[:rank, :rank]), pivots[:rank].astype(np.intp) - 1


class Cholesky:
    """The factor of a positive semi-definite matrix, damped just enough to exist.

    Unknowns whose diagonal entry is 0 are solved as 0.
    """

    def __init__(self, matrix: Array, damping: float = ROUNDING_DAMPING) -> None:
        diagonal = matrix.diagonal().astype(np.float64)
        self._present = diagonal > TINY
        while True:
            damped = matrix.astype(np.float64, order="C")
            damped.flat[:: len(matrix) + 1] = np.where(
                self._present, diagonal * (1 + damping), 1
            )
            if (upper := upper_factor(damped)) is not None:
                break
            if damping > _MAX_DAMPING:
                raise FloatingPointError("A Hessian matrix is not finite.")
            damping *= _DAMPING_GROWTH
        self.upper = upper

    def solve(self, right: Array) -> Array:
        if not len(lower := self.upper.T):  # which BLAS refuses
            return right.copy()
        half = dtrsv(lower, right * self._present, lower=True, overwrite_x=True)
        return dtrsv(lower, half, lower=True, trans=1, overwrite_x=True)

    def solve_columns(self, right: Array) -> Array:
        if right.shape[1] == 1:
            return self.solve(right[:, 0])[:, None]
        return _substitute(
            self.upper,
            _substitute(self.upper.T, right * self._present[:, None], True),
            False,
        )


def _substitute(triangle: Array, right: Array, is_lower: bool) -> Array:
    """Solve in place by halves, so that all the large products are NumPy's."""
    if len(triangle) <= _PANEL:
        right[:] = _solve_panel(triangle, right, is_lower)
    else:
        halves = np.s_[: len(triangle) // 2], np.s_[len(triangle) // 2 :]
        first, second = halves if is_lower else halves[::-1]
        _substitute(triangle[first, first], right[first], is_lower)
        right[second] -= triangle[second, first] @ right[first]
        _substitute(triangle[second, second], right[second], is_lower)
    return right
