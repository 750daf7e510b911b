"""The dual constraints of unpenalised coefficients, which scaling cannot meet."""

from collections.abc import Callable
from functools import singledispatch

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from ._design import Design
from ._hessian import INTERCEPT, MAX_SIDE, Curvature, hessian
from ._linalg import Cholesky, reciprocal, weighted_sums
from ._problem import Point
from ._typing import Array

_ROUNDING = 2e-14  # of a pull, relative to the norms of its column and of theta
_MAX_ROUNDS = 30


@singledispatch  # on the kind of point, as its rows may be on a cluster
def cancel_free_pulls(point: Point, theta: Array, rises: Array, falls: Array) -> Array:
    """A theta near the given one that pulls no coefficient in a free direction.

    It stays in the loss's domain and balanced. Each round is a projection, in a metric
    that vanishes at the edge of the domain. If they fail, the answer is zero.
    """
    problem = point.problem
    design, loss, y, weights = problem.design, problem.loss, problem.y, problem.weights
    rises, falls = (np.broadcast_to(mask, problem.shape) for mask in (rises, falls))
    columns = np.flatnonzero((rises | falls).any(axis=1))
    if not len(columns):
        return theta
    # A one-sided constraint holds as an equality unless its coefficient is at a bound.
    coef, nudge = point.coef, np.abs(point.coef) + 1
    tight = (rises & (problem.penalty.prox(coef - nudge, 0.0) < coef)) | (
        falls & (problem.penalty.prox(coef + nudge, 0.0) > coef)
    )
    tight |= rises & falls
    if 2 * len(columns) <= design.n_features:
        design = design.with_columns(columns)
        rises, falls, tight = rises[columns], falls[columns], tight[columns]
    sizes = np.sqrt(design.moments.mean_squares)[:, None]
    first_norm = np.sqrt(problem.mean(theta * theta))
    project, last_error, setbacks = None, np.inf, 0
    fallback = np.zeros(theta.shape)
    for round_ in range(_MAX_ROUNDS):
        norm = np.sqrt(problem.mean(theta * theta))
        if not norm > 1e-12 * first_norm:
            break
        pulls = design.rmatvec(theta * weights[:, None])
        wrong = np.maximum(pulls * rises, -pulls * falls)
        violated = wrong > _ROUNDING * sizes * norm
        if not violated.any() and point.is_balanced(theta):
            # A column may touch only rows in which theta is far below its norm.
            squares = np.square(theta).max(axis=1) * weights**2
            terms = np.sqrt(design.column_squares(squares))[:, None]
            violated = wrong > 5e-11 * terms
            if not violated.any():
                if round_:
                    return theta
                fallback = theta  # one projection usually gains a few more digits
        error = float((wrong * reciprocal(sizes)).max())
        slow = error > last_error / 10
        setbacks += error > last_error / 2
        if setbacks > 3:
            break
        if project is None or slow or (violated & ~tight).any():
            tight |= violated
            room = Curvature(loss._room(y, theta), loss._couples_outputs)
            project = _projection(design, room, tight, problem.fit_intercept)
        moved = theta - project(pulls, weighted_sums(weights, theta))
        # The optimum may lie on the edge, which these steps only ever approach.
        moved[np.abs(moved) < 1e-9 * np.abs(theta) + 1e-18 * norm] = 0
        theta, last_error = loss._clip(y, moved), error
    return fallback


def _projection(
    design: Design, room: Curvature, tight: Array, intercept: bool
) -> Callable[[Array, Array], Array]:
    """From theta's pulls and sums to the least change that cancels them."""
    n_outputs = tight.shape[1]
    centres = design.centres(intercept)
    # The last row of these masks and tables stands for the intercept.
    mask = np.vstack([tight, np.full(n_outputs, intercept)])
    mask[:-1] &= design.spreads(intercept)[:, None] > 0

    def gather(pulls: Array, sums: Array) -> Array:
        return np.vstack([pulls - np.outer(centres, sums), sums])[mask]

    def spread(unknowns: Array) -> Array:
        table = np.zeros(mask.shape)
        table[mask] = unknowns
        shift = table[-1] - weighted_sums(centres, table[:-1])
        return room.apply(design.matvec(table[:-1]) + shift)

    features, outputs = mask.nonzero()
    if not len(features):
        return lambda pulls, sums: np.zeros(room.values.shape)
    if len(features) <= MAX_SIDE:
        features = np.where(features == design.n_features, INTERCEPT, features)
        outputs = np.ascontiguousarray(outputs)
        factor = Cholesky(hessian(design, room, features, outputs, intercept))
        return lambda pulls, sums: spread(factor.solve(gather(pulls, sums)))

    def multiply(unknowns: Array) -> Array:
        values = spread(unknowns) * design.weights[:, None]
        return gather(design.rmatvec(values), values.sum(axis=0))

    shape = len(features), len(features)
    precisions = reciprocal(np.append(design.spreads(intercept), 1))[features]
    system = LinearOperator(shape, multiply, dtype=float)
    scaling = LinearOperator(shape, lambda vector: precisions * vector, dtype=float)
    return lambda pulls, sums: spread(
        cg(system, gather(pulls, sums), rtol=1e-8, maxiter=100, M=scaling)[0]
    )
