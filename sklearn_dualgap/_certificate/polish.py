"""A witness for a point whose gradient is spoilt by rounding.

Scaling theta costs the largest error in a pull over the penalty's strength, which is
ruinous if a column is large or the penalty weak. Moving theta just enough to mend the
pulls costs each error times its own coefficient.
"""

import numpy as np
from scipy.linalg import qr, solve_triangular

from .._design import BLOCK_SIZE
from .._numerics import EPSILON, reciprocal, weighted_sums
from .._problem import Point, Problem
from .._utils.typing import Array
from .equalities import centred_pulls
from .negligible import Directions
from .witness import Witness, find_witness, trivial_witness

_ROUNDS, _FAILED_ROUNDS = 6, 2  # the most; and if none has given any witness
_MAX_SIDE = 1000  # of a QR decomposition that takes about a second
_URGENT = 1e2  # the weight that makes pivoting take an equality first
_DEPENDENT = 1e-13  # a pivot, over its weight


def can_polish(problem: Problem) -> bool:
    """Whether X is at hand, and small enough to decompose."""
    if not problem.has_matrix:
        return False
    rows, columns = _system_shape(problem)
    return rows * columns <= 4 * BLOCK_SIZE and min(rows, columns) <= _MAX_SIDE


def polish_work(problem: Problem) -> int:
    """The multiplications in one decomposition, roughly."""
    rows, columns = _system_shape(problem)
    return rows * columns * min(rows, columns)


def _system_shape(problem: Problem) -> tuple[int, int]:
    p, n_outputs = problem.shape
    return problem.design.n_samples * n_outputs, (p + 1) * n_outputs


def polished_witness(
    point: Point, theta: Array | None, compensated: bool, negligible: Directions | None
) -> Witness:
    problem, best = point.problem, trivial_witness(point.problem)
    theta = problem.clipped(point.theta if theta is None else theta)
    tight = np.zeros(problem.shape, bool)
    for n_rounds in range(1, _ROUNDS + 1):
        excess, moving = _excess(point, centred_pulls(problem, theta, True)[:-1])
        tight |= moving
        if not np.isfinite(excess).all():
            break
        theta = problem.clipped(theta - _least_change(problem, theta, excess, tight))
        targets = _less_rounding(problem, theta) if negligible else None
        witness = find_witness(point, theta, compensated, negligible, targets)
        best = max(best, witness, key=lambda each: each.value)
        if n_rounds >= _FAILED_ROUNDS and not (witness.theta.any() or best.theta.any()):
            break
    return best


def _less_rounding(problem: Problem, theta: Array) -> Array:
    """Theta's pulls, less what the last digits of theta may have added."""
    pulls = centred_pulls(problem, theta, True)[:-1]
    sizes = problem.centred.magnitudes[:, None]
    errors = 4 * EPSILON * problem.norm(theta) * sizes
    return pulls - np.clip(pulls, -errors, errors)


def _excess(point: Point, pulls: Array) -> tuple[Array, Array]:
    """How far the pulls are from a subgradient nearby, and where that matters."""
    coef, penalty = point.coef, point.problem.penalty
    step = (np.abs(coef).max() or 1.0) / (
        np.abs(pulls[coef != 0]).max(initial=0) or 1.0
    )
    if not np.isfinite(moved := coef + step * pulls).all():
        return moved, np.zeros(coef.shape, bool)
    moved = penalty.prox(moved, step)
    return (moved - coef) / step, (moved != coef) & (moved != 0)


def _least_change(problem: Problem, theta: Array, excess: Array, tight: Array) -> Array:
    """That has these pulls where tight, and theta's sums.

    The normal equations would square the condition number, which is the trouble here.
    """
    loss, X = problem.loss, problem.centred
    (n, n_outputs), weights = theta.shape, problem.weights[:, None]
    features, outputs = (tight & (X.mean_squares > 0)[:, None]).nonzero()
    goals = excess[features, outputs]
    features = np.ascontiguousarray(features)
    columns = X.block(np.arange(n), features)
    rises, falls = problem.penalty.free_directions() or (False, False)
    urgent = np.broadcast_to(rises | falls, problem.shape)[features, outputs]
    if X.has_intercept:
        urgent = np.append(urgent, [True] * n_outputs)
        columns = np.hstack([columns, np.ones((n, n_outputs))])
        outputs = np.append(outputs, np.arange(n_outputs))
        goals = np.append(goals, weighted_sums(problem.weights, theta))
    slack = loss.dual_slack(problem.y, theta)
    system = columns[:, None, :] * (np.arange(n_outputs)[:, None] == outputs)
    if loss.couples_outputs:  # each row of theta keeps its sum
        system -= (columns * slack[:, outputs])[:, None, :]
    roots = np.sqrt(np.maximum(slack, 0) * weights)
    system = (system * roots[:, :, None]).reshape(theta.size, -1)
    return _least_solution(system, goals, urgent).reshape(theta.shape) * roots / weights


def _least_solution(system: Array, goals: Array, urgent: Array) -> Array:
    """Of system.T @ x = goals. If not all can hold, the urgent and the large do."""
    norms = np.linalg.norm(system, axis=0)
    if not (norms.any() and np.isfinite(norms).all()):
        return np.zeros(len(system))
    ranks = np.where(urgent, _URGENT, (norms / norms.max()) ** 0.25)
    units = ranks * reciprocal(norms)
    q, r, order = qr(system * units, mode="economic", pivoting=True)
    independent = np.abs(r.diagonal()) > _DEPENDENT * ranks[order[: len(r)]]
    size = int(np.cumprod(independent).sum())
    right = (goals * units)[order[:size]]
    return q[:, :size] @ solve_triangular(r[:size, :size], right, "T")
