"""The dual constraints of unpenalised coefficients, met in a few rounds."""

from functools import partial
from typing import Any

import numpy as np

from .._equalities import _ROUNDING, cancel_free_pulls
from .._hessian import INTERCEPT
from .._linalg import Cholesky, reciprocal, weighted_sums
from .._problem import Problem
from .._typing import Array
from .problem import ShardedPoint
from .shard import HessianOf, Shard

_MAX_PROJECTIONS = 10


def count_free(problem: Problem) -> int:
    if (free := problem.penalty._free_directions()) is None:
        return 0
    return int(np.broadcast_to(free[0] | free[1], problem.shape).sum())


@cancel_free_pulls.register
def _(point: ShardedPoint, theta: Any, rises: Array, falls: Array) -> Any:
    """Each projection takes a round for its matrix, and one to see the result."""
    problem, design = point.problem, point.problem.design
    centred, coef = problem.fit_intercept, point.coef
    # A one-sided constraint is an equality unless its coefficient is at its bound.
    reach = np.abs(coef) + 1
    lowest, highest = (problem.penalty.prox(coef + s * reach, 0.0) for s in (-1, 1))
    tight = rises & (falls | (lowest < coef)) | falls & (highest > coef)
    sizes, last_error = np.sqrt(design.moments.mean_squares)[:, None], np.inf
    for _ in range(_MAX_PROJECTIONS):
        summary = theta.summary
        wrong = np.maximum(summary.pulls * rises, -summary.pulls * falls)
        violated = wrong > _ROUNDING * sizes * np.sqrt(summary.square)
        if not violated.any() and point.is_balanced(theta):
            return theta
        error = float((wrong * reciprocal(sizes)).max())
        if violated.any() and not (violated & ~tight).any() and error > last_error / 2:
            break
        tight, last_error = tight | violated, error
        mask = np.vstack([tight, np.full(problem.n_outputs, centred)])
        features, outputs = map(np.ascontiguousarray, mask.nonzero())
        features[features == design.n_features] = INTERCEPT
        ask = HessianOf(features, outputs, centred, design.moments, metric=Shard.room)
        table = np.zeros(mask.shape)
        table[mask] = Cholesky(theta.total(ask)).solve(theta.slopes[mask])
        shift = table[-1] - weighted_sums(design.centres(centred), table[:-1])
        theta = theta.then(partial(_project, table[:-1], shift))
    return problem.zero_theta()


def _project(coef: Array, shift: Array, shard: Shard) -> Array:
    moved = shard.theta - shard.room().apply(shard.image(coef, shift))
    moved[np.abs(moved) < 1e-9 * np.abs(shard.theta)] = 0  # it has reached the edge
    return shard.loss._clip(shard.y, moved)
