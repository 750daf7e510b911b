"""Least squares on an X that is too dear to factor: a ridge, or the least norm.

Minimises  |y - X w - b|^2  by conjugate gradients on the normal equations, whose
iterates from zero stay in the span of the rows (Hestenes and Stiefel, 1952, "Methods of
conjugate gradients for solving linear systems"). Columns of unequal sizes need a
preconditioner, which leaves that span; the norm is then minimised over the null space,
as in Gould, Hribar and Nocedal (2001), "On the solution of equality constrained
quadratic programming problems arising in optimization". A wide X can usually fit y
exactly. There, conjugate gradients on  X X' a = y  go first, as their vectors are the
short ones (Craig, 1955, "The N-step iteration procedures").
"""

from functools import partial
from itertools import islice

import numpy as np

from .._design import CentredDesign, ImplicitGram
from .._numerics import conjugate_gradients, inner, reciprocal, weighted_sums
from .._problem import NULL_FRACTION, LeastSquares
from .._utils.cancellation import raise_if_cancelled
from .._utils.typing import Array

_REDUCTION = 1e-20  # of the squared gradient; the proof cancels the rest
_SPARE = 0.1  # of tol, that a ridge aims at: rounding to float32 may take the rest
_PATIENCE = 20  # steps without a smaller residual, after which y cannot be fitted
# The largest square of a column over the least: the range in which a preconditioner is
# worth the further solves, and in which those find the least norm to four digits.
_UNEQUAL = 30, 1e8
_PLAIN_STEPS = 60  # about what those solves take on a table of categories
_NULL_NOISE = 1e-16  # of its square: the part of a vector that only seems to be null
_MAX_NULL_STEPS = 30  # each is a solve; one is needed for each one-hot variable


def solve_ridge(batch: LeastSquares, gram: ImplicitGram, tol: float) -> Array | None:
    """The coefficients; None if a rival would be quicker."""

    def is_enough(null: float, residual: Array, gained: float) -> bool:
        gap = inner(residual / gram.ridge, residual) / 2
        return gap <= _SPARE * tol * max(null - gained / 2, NULL_FRACTION * null)

    coefs = []
    for pulls, null in zip(batch.cross().T, batch.null_objectives, strict=True):
        coef, is_solved = gram.solve(
            pulls, _REDUCTION, is_enough=partial(is_enough, null)
        )
        if not is_solved:
            return None
        coefs.append(coef)
    return np.array(coefs).T.copy()


def iterative_step(gram: ImplicitGram, y: Array, tol: float) -> Array | None:
    """The table that fits these targets best; None if a rival would be quicker."""
    X, design = gram.X, gram.X.design
    enough = (tol * NULL_FRACTION) ** 0.5 / 2  # at which a gap to 0 meets tol
    means = weighted_sums(design.weights, y) * X.has_intercept
    coefs, n_steps = [], gram.n_steps // (2 * len(means))
    for target in (y - means).T:
        coef = None
        if design.n_samples < design.n_features:
            coef = _interpolate(X, target, enough, n_steps)
        if coef is None:
            coef, is_solved = _least_norm(gram, target, enough)
            if gram.has_rival and not is_solved:
                return None
        coefs.append(coef)
    return np.vstack([np.transpose(coefs), means])


def _least_norm(gram: ImplicitGram, y: Array, enough: float) -> tuple[Array, bool]:
    X, design = gram.X, gram.X.design
    pulls = X.weighted_rmatvec(y[:, None])[:-1, 0]
    all_but = (1 - enough**2) * inner(design.weights * y, y)

    def fits(residual: Array, gained: float) -> bool:
        return gained >= all_but

    spread = gram.scales.max() * X.mean_squares.max()
    may_scale = _UNEQUAL[0] < spread < _UNEQUAL[1] and design.n_samples > len(pulls)
    patience = _PLAIN_STEPS if may_scale else np.inf
    coef, is_solved = gram.solve(pulls, _REDUCTION, False, patience, fits)
    if is_solved or not may_scale:
        return coef, is_solved
    coef, is_solved = gram.solve(pulls, _REDUCTION, is_enough=fits)
    return _shortened(gram, coef) if is_solved else (coef, False)


def _shortened(gram: ImplicitGram, coef: Array) -> tuple[Array, bool]:
    """The shortest coefficients with the same predictions, and whether those are found.

    A preconditioned solve projects on the null space, in the metric of the columns'
    squares. So conjugate gradients minimise the norm there, in that metric.
    """
    failures = []

    def dot(left: Array, right: Array) -> float:
        return inner(gram.X.mean_squares * left, right)

    def null_gradient(vector: Array) -> Array:
        scaled = gram.scales * vector
        seen, is_solved = gram.solve(gram.multiply(scaled), _REDUCTION)
        failures.append(not is_solved)
        return scaled - seen

    right, shortest = null_gradient(-coef), coef
    noise = _NULL_NOISE * inner(gram.scales * coef, coef)
    steps = conjugate_gradients(null_gradient, right, np.copy, dot)
    for _ in range(_MAX_NULL_STEPS):
        if dot(right, right) <= noise or not (step := next(steps, None)):
            break
        if any(failures):
            break
        shortest, right = coef + step.solution, step.residual
    return shortest, not any(failures) and dot(right, right) <= noise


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
