"""Newton's equations for a smoothed loss plus a penalty known only by its prox."""

import numpy as np

from .._design import BLOCK_SIZE
from .._linalg import Cholesky, inner, weighted_sums
from .._typing import Array
from ._base import Progress
from ._frame import Frame

MAX_FULL = 400  # unknowns for which the whole matrix is factored
_MAX_BLOCK = 1000  # and for which a part of it is, to precondition the rest


class PenaltyCurvature:
    """The Hessian of the penalty's envelope: (identity - prox's Jacobian) / width."""

    def __init__(self, frame: Frame, state: Array, width: float) -> None:
        self.frame, self.state, self.width = frame, state, width
        self.answer = frame.prox(state, width)
        size = np.abs(state[:-1]).max() or 1.0
        removed = np.abs(state - self.answer).max()
        self.nudge = np.clip(1e-4 * removed, 1e-9 * size, 1e-6 * size)
        probe = np.random.default_rng(0).normal(size=state.shape)
        # The Jacobian is symmetric, so an entry that nothing moves moves nothing.
        self.moving = frame.prox(state + self.nudge * probe, width) != self.answer
        self.moving[-1] = True

    def apply(self, direction: Array) -> Array:
        own = direction * self.moving
        scale = self.nudge / (np.abs(own[:-1]).max() or 1.0)
        nudged = self.state + scale * own
        followed = self.frame.prox(nudged, self.width) - self.answer
        resisted = (nudged - self.state - followed) / scale
        return np.where(self.moving, resisted, direction) / self.width

    def matrix(self, entries: Array) -> Array:
        """In these entries of the flattened state."""
        matrix = np.eye(len(entries)) / self.width
        for place in np.flatnonzero(self.moving.flat[entries]):
            unit = np.zeros(self.state.shape)
            unit.flat[entries[place]] = 1
            matrix[place] = self.apply(unit).flat[entries]
        matrix = (matrix + matrix.T) / 2
        np.fill_diagonal(matrix, np.maximum(matrix.diagonal(), 0))
        return matrix


def newton_direction(
    frame: Frame,
    curvature: Array,
    penalty: PenaltyCurvature,
    pulls: Array,
    least_response: float,
    progress: Progress,
) -> Array:
    """By a factorisation if the unknowns are few, else by conjugate gradients."""
    problem = frame.problem
    spreads = np.append(problem.design.spreads(problem.fit_intercept), frame.widest)
    spreads = np.where(spreads > 0, spreads, frame.widest)[:, None]
    damping = least_response * spreads * np.ones(pulls.shape)
    is_full = pulls.size <= MAX_FULL
    entries = np.flatnonzero(penalty.moving | is_full)
    factor = None
    if len(entries) <= _MAX_BLOCK:
        matrix = _loss_matrix(frame, curvature, entries) + penalty.matrix(entries)
        if not np.isfinite(matrix).all():
            return np.full(pulls.shape, np.nan)
        factor = _factor(matrix + np.diag(damping.flat[entries]))
        if is_full:
            return factor.solve(pulls.ravel()).reshape(pulls.shape)

    diagonal = spreads * weighted_sums(problem.weights, curvature) + damping
    diagonal += np.where(penalty.moving, 0.01, 1) / penalty.width

    def precondition(vector: Array) -> Array:
        scaled = vector / diagonal
        if factor is not None:
            scaled.flat[entries] = factor.solve(vector.flat[entries])
        return scaled

    def multiply(vector: Array) -> Array:
        bent = curvature * frame.image(vector)
        if problem.loss._couples_outputs:
            bent -= curvature * (bent.sum(axis=1) / curvature.sum(axis=1))[:, None]
        return frame.pulls(bent) + penalty.apply(vector) + damping * vector

    # SciPy's cg cannot stop at a deadline, nor where differences lose the curvature.
    solution, rest, heading = np.zeros(pulls.shape), pulls, precondition(pulls)
    size = first_size = inner(rest, heading)
    for _ in range(300):
        product = multiply(heading)
        if not (bend := inner(heading, product)) > 0:
            return solution if solution.any() else heading
        solution, rest = solution + size / bend * heading, rest - size / bend * product
        scaled = precondition(rest)
        size, previous = inner(rest, scaled), size
        if size <= 1e-4 * first_size or progress.out_of_time():
            break
        heading = scaled + size / previous * heading
    return solution


def _factor(matrix: Array) -> Cholesky:
    """Errors in the differences can make it indefinite beyond a small damping."""
    try:
        return Cholesky(matrix)
    except FloatingPointError:
        return Cholesky(matrix + np.diag(np.abs(matrix).sum(axis=1)))


def _loss_matrix(frame: Frame, curvature: Array, entries: Array) -> Array:
    """From the rows with any curvature, which are few if the loss has kinks."""
    problem = frame.problem
    features, outputs = np.divmod(entries, problem.n_outputs)
    columns, places = np.unique(features, return_inverse=True)
    columns = columns[:-1]  # the last stands for the intercept
    active = np.flatnonzero(curvature.any(axis=1))
    matrix = np.zeros((len(entries), len(entries)))
    n_rows = BLOCK_SIZE // len(entries)
    for first in range(0, len(active), n_rows):
        rows = active[first : first + n_rows]
        block = problem.design.block(rows, columns, frame.centres[columns])
        block = np.column_stack([block, np.full(len(rows), frame.unit)])[:, places]
        values = curvature[rows] * problem.weights[rows, None]
        for output in range(problem.n_outputs):
            own = np.flatnonzero(outputs == output)
            scaled = block[:, own] * np.sqrt(values[:, [output]])
            matrix[np.ix_(own, own)] += scaled.T @ scaled
        if problem.loss._couples_outputs:
            block *= (values / np.sqrt(values.sum(axis=1, keepdims=True)))[:, outputs]
            matrix -= block.T @ block
    return matrix
