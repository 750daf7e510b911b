"""Least squares of least norm, on an X that is too large to factor.

Minimises  |y - X w - b|^2  by LSQR, whose iterates from zero stay in the span of the
rows (Paige and Saunders, 1982, "LSQR: an algorithm for sparse linear equations and
sparse least squares"). A wide X can usually fit y exactly. There, conjugate gradients
on  X X' a = y  go first, as their vectors are the short ones (Craig, 1955, "The N-step
iteration procedures").
"""

from itertools import islice

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from .._design import CentredDesign
from .._numerics import conjugate_gradients, inner, reciprocal, weighted_sums
from .._problem import NULL_FRACTION
from .._utils.cancellation import raise_if_cancelled
from .._utils.typing import Array

TYPICAL_PASSES = 300
_GRADIENT_TOL = 1e-10  # of LSQR; the witness's projection cancels the rest
_PATIENCE = 20  # steps without a smaller residual, after which y cannot be fitted


def iterative_step(X: CentredDesign, tol: float, seconds: float, y: Array) -> Array:
    """The table that fits these targets best."""
    design = X.design
    affordable = seconds * 1e9 / (2 * y.shape[1] * design.pass_cost(1))
    side = min(design.n_samples, design.n_features)
    max_steps = int(min(2 * side + TYPICAL_PASSES, affordable))
    enough = (tol * NULL_FRACTION) ** 0.5 / 2  # at which a gap to 0 meets tol
    means = weighted_sums(design.weights, y) * X.has_intercept
    coefs = []
    for target in (y - means).T:
        coef = None
        if design.n_samples < design.n_features:
            coef = _interpolate(X, target, enough, max_steps // 2)
        coefs.append(_lsqr(X, target, enough, max_steps) if coef is None else coef)
    return np.vstack([np.transpose(coefs), means])


def _interpolate(
    X: CentredDesign, y: Array, enough: float, max_steps: int
) -> Array | None:
    """None unless the residual becomes small enough."""
    design, weights = X.design, X.design.weights

    def centred(values: Array) -> Array:
        return values - inner(weights, values) if X.has_intercept else values

    def coef_of(dual: Array) -> Array:
        raise_if_cancelled()
        return design.rmatvec((weights * centred(dual))[:, None])

    def dot(left: Array, right: Array) -> float:
        return inner(weights * left, right)

    scales = reciprocal(weights * X.row_squares(np.ones(design.n_features)))
    iterates = conjugate_gradients(
        lambda dual: centred(design.matvec(coef_of(dual))[:, 0]),
        y,
        lambda residual: scales * residual,
        dot,
    )
    goal, least, least_at = enough**2 * dot(y, y), np.inf, 0
    for n_steps, (dual, residual, *_) in enumerate(islice(iterates, max_steps)):
        if (square := dot(residual, residual)) <= goal:
            return coef_of(dual)[:, 0] * (X.mean_squares > 0)
        if square < least:
            least, least_at = square, n_steps
        elif n_steps > least_at + _PATIENCE:
            break
    return None


def _lsqr(X: CentredDesign, y: Array, enough: float, max_steps: int) -> Array:
    roots = np.sqrt(X.design.weights)

    def forward(coef: Array) -> Array:
        raise_if_cancelled()
        return roots * X.matvec(coef.reshape(-1, 1))[:, 0]

    def backward(values: Array) -> Array:
        return X.rmatvec((roots * values.ravel())[:, None])[:-1, 0]

    shape = X.design.n_samples, X.design.n_features
    operator = LinearOperator(shape, forward, backward, dtype=np.float64)
    limits = {"atol": _GRADIENT_TOL, "btol": enough, "conlim": 0}
    return lsqr(operator, roots * y, iter_lim=max_steps, **limits)[0]
