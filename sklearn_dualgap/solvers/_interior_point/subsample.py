"""The reduction of a tall, narrow problem, guided by a sample of its rows.

Follows Portnoy and Koenker (1997), "The Gaussian hare and the Laplacian tortoise:
computability of squared-error versus absolute-error estimators". From m rows, the
predictions are off by about sqrt(p / m), so that share of all the rows is in doubt.
"""

import numpy as np

from ..._problem import Point, Problem
from ..._utils.typing import Array
from ...losses import PiecewiseQuadratic
from .._base import Progress
from .compiled_path import CompiledPath
from .normal_equations import dense_step_cost
from .reduction import Doubt, Reduction, prediction_spreads

_SAMPLE_SIZE = 1.5  # times (p n^2)^(1/3), at which the two solves cost least together
_SAMPLE_GAP = 0.3  # times p / m, which is about what sampling costs the objective
_STANDARD_ERRORS = 3.0  # on each side of a kink, within which a row is in doubt
_KINK_ROWS = 4  # the least variance of theta, in rows on a kink for each column


def sampled_reduction(start: Point, progress: Progress) -> Reduction | None:
    """None if a step on the sample costs over a pass, as a smoothed guide then wins."""
    problem = start.problem
    n, side = problem.design.n_samples, problem.design.n_features + 1
    size = int(_SAMPLE_SIZE * (side * n * n) ** (1 / 3))
    if dense_step_cost(size, side) > problem.design.pass_cost(1):
        return None
    spreads = prediction_spreads(problem)
    needs = problem.weights * spreads
    sample = _sample(problem, needs * (size / needs.sum()), progress.seed)
    if not (sample and (path := CompiledPath.of(sample, start))):
        return None
    for _ in path.advance(_SAMPLE_GAP * side / size):
        if progress.out_of_time():
            break
    if not path.is_finite:
        return None
    point, theta = path.solution()
    n_rows = int(n * _share_in_doubt(sample, theta))
    guide = Point(problem, point.coef, point.intercept)
    return Reduction(problem, guide, Doubt(n_rows, spreads))


def _sample(problem: Problem, chances: Array, seed: int) -> Problem | None:
    """The likelier a row is to be drawn, the less it counts."""
    rows = (np.random.default_rng(seed).random(len(chances)) < chances).nonzero()[0]
    if not len(rows):  # the spreads have overflowed
        return None
    weights = problem.weights[rows] / np.minimum(chances[rows], 1)
    return Problem(
        problem.design.with_weighted_rows(rows, weights / weights.sum()),
        problem.y[rows],
        problem.loss,
        problem.penalty,
        problem.fit_intercept,
        None if problem.offset is None else problem.offset[rows],
    )


def _share_in_doubt(sample: Problem, theta: Array) -> float:
    """Of the rows, which may be on another piece than the sample's solution says."""
    assert isinstance(sample.loss, PiecewiseQuadratic)
    _, lower, upper = sample.loss.pieces(sample.y[:1])
    ratio = (sample.design.n_features + 1) / sample.design.n_samples
    variance = (sample.norm(theta) / np.mean(upper - lower)) ** 2 + _KINK_ROWS * ratio
    return float(2 * _STANDARD_ERRORS * np.sqrt(variance * ratio))
