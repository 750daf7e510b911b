"""The plain proof of `prove`, for several points of a path at once.

The witness is a multiple of each point's own theta. Only features that are pulled
about as hard as their thresholds can change that multiple or the penalty's conjugate,
so the others are read just once.
"""

import numpy as np

from .._numerics import PAIRWISE_ERROR, summation_error
from .._problem import SMALL_IMBALANCE, PathPoints, Point, RowPenalty
from .._utils.typing import Array
from .least_squares import feasible_scales, gap_scales
from .proof import Proof, imbalance_share, plain_share, prediction_allowance
from .witness import Witness

# Between a level times the first penalty and a point's own, which round differently.
_LEVEL_ERROR = 2 * PAIRWISE_ERROR


def prove_along(
    batch: PathPoints, pulls: Array, penalty: RowPenalty, levels: Array, tol: float
) -> tuple[list[Point], list[Proof | None]]:
    """The points, whose penalties are these multiples of `penalty`, and their proofs.

    A point has none if its allowance is too large for plain products.
    """
    problem, points = batch.problems[0], batch.points(pulls)
    magnitudes = problem.design.magnitudes
    rounding = summation_error(problem.design.n_samples)
    shares = np.zeros(len(levels))
    if problem.fit_intercept:
        shares = imbalance_share(batch.sums, batch.sizes, rounding)
    # Of a pull, over the size of its column.
    errors = (rounding + 2 * shares) * np.sqrt(batch.mean(batch.theta * batch.theta))
    scales, conjugates, rises = _penalty_terms(
        penalty, levels, pulls, errors, magnitudes
    )
    theta, lengths = scales[:, None] * batch.theta, np.abs(batch.table)
    values = batch.mean_of(problem.loss.dual_value, theta) - conjugates
    if problem.offset is not None:
        values -= batch.mean(theta * problem.offset.T)
    objectives = batch.mean_of(problem.loss.value, batch.predictions)
    objectives += levels * penalty.restricted(batch.features).values(lengths)
    terms = lengths @ magnitudes[batch.features]
    allowances = rises + (rounding + shares + _LEVEL_ERROR) * (
        np.abs(objectives) + np.abs(values) + conjugates
    )
    budgets = plain_share(tol) * gap_scales(objectives, problem.null_objective)
    is_feasible = ~(shares > 2 * SMALL_IMBALANCE + rounding)
    if penalty.positive:
        is_feasible &= (batch.table >= 0).all(axis=1)

    def proof_of(row: int) -> Proof | None:
        if not is_feasible[row]:
            return None
        point = points[row]
        point.objective = float(objectives[row])
        allowance = allowances[row] + prediction_allowance(
            point, errors[row], terms[row]
        )
        if not allowance <= min(budgets[row], values[row]):
            del point.objective  # `prove` does not allow for the level's error
            return None
        bound, scaled = float(values[row] - allowance), scales[row] * point.pulls
        witness = Witness(theta[row, :, None], scaled, bound, is_proven=True)
        return Proof(point.objective, witness)

    return points, list(map(proof_of, range(len(points))))


def _penalty_terms(
    penalty: RowPenalty, levels: Array, pulls: Array, errors: Array, magnitudes: Array
) -> tuple[Array, Array, Array]:
    """For each point: the scale that keeps its pulls feasible whatever their errors,
    the penalty's conjugate there, and how far those errors can raise it."""
    levels = levels * (1 - _LEVEL_ERROR)
    sizes = np.maximum(pulls, 0) if penalty.positive else np.abs(pulls)
    reach = sizes.max(axis=0) + errors.max() * magnitudes
    near = np.flatnonzero(~(reach < levels.min() * penalty.thresholds))  # or NaN
    ones, zeros = np.ones(len(levels)), np.zeros(len(levels))
    if not len(near):
        return ones, zeros, zeros
    sizes, slips = sizes[:, near], np.outer(errors, magnitudes[near])
    thresholds = np.outer(levels, penalty.thresholds[near])
    if not penalty.has_squares:
        return feasible_scales(thresholds, sizes + slips), zeros, zeros
    squares = np.outer(levels, penalty.squares[near])
    stated, worst = (
        (excess / squares * excess).sum(axis=1) / 2
        for excess in np.maximum([sizes - thresholds, sizes + slips - thresholds], 0)
    )
    return ones, stated, worst - stated
