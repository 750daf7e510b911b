"""Coefficients that no penalty holds, or none that float64 can feel.

A pull is known only to rounding. Where the penalty is so weak that an error of that
size would spoil the bound, the penalty is dropped from it, and the pull made exact.
"""

from collections import deque
from typing import Any, NamedTuple

import numpy as np

from .._numerics import EPSILON
from .._problem import Point, Problem
from .._utils.typing import Array

_PULL_NOISE = 1e-14  # that solvers leave, over the sizes of the column and of theta
_FAINT = 1e-7  # a pull, likewise: a penalty that yields to it holds nothing back
_MAX_TRIALS = 200  # evaluations of the penalty, after which all suspects count
_SHARE_OF_TARGET = 0.1  # that rounding in the pulls may cost


class Directions(NamedTuple):
    """Masks of the coefficients that can rise, and fall, without limit."""

    rises: Array
    falls: Array

    @classmethod
    def free(cls, problem: Problem) -> "Directions | None":
        """Those in which the penalty is zero."""
        masks = problem.penalty.free_directions()
        if masks is None or not (masks[0].any() or masks[1].any()):
            return None
        return cls(*(np.broadcast_to(mask, problem.shape) for mask in masks))

    def are_pulled_by(self, pulls: Array) -> Array:
        return self.rises & (pulls > 0) | self.falls & (pulls < 0)


def negligible_directions(point: Point, target: float) -> Directions | None:
    """The free ones, and those where rounding alone would use up the target gap.

    None if there are none of the second kind.
    """
    problem = point.problem
    if problem.is_kernel:
        return None
    noise = _PULL_NOISE * problem.norm(point.theta) * problem.design.magnitudes
    budget, every = _SHARE_OF_TARGET * target, np.ones(len(noise), bool)
    masks = [_unaffordable(point, sign * noise, budget, every) for sign in (1, -1)]
    if not (masks[0].any() or masks[1].any()):
        return None
    free = Directions.free(problem) or (np.zeros(problem.shape, bool),) * 2
    return Directions(masks[0][:, None] | free[0], masks[1][:, None] | free[1])


def penalised_features(point: Point, theta: Any, among: Array) -> Array:
    """Of this mask, those whose penalty counts at their centred columns' scale."""
    problem = point.problem
    sizes = np.maximum(problem.centred.magnitudes, EPSILON * problem.design.magnitudes)
    faint = _FAINT * problem.norm(theta) * sizes
    for sign in (1, -1):
        among = among & ~_unaffordable(point, sign * faint, point.objective, among)
    return among


def _unaffordable(point: Point, errors: Array, budget: float, among: Array) -> Array:
    """Of this mask, those whose errors cost too much, by halving the sets that do."""
    problem, penalty = point.problem, point.problem.penalty
    # Scaling theta back into a norm's ball loses that share of the objective.
    leverage = max(point.objective / budget, 1.0) if budget else np.inf
    idle = penalty.conjugate(np.zeros(problem.shape))

    def is_affordable(features: Array) -> bool:
        pulls = np.zeros(problem.shape)
        pulls[features] = errors[features, None]
        if not penalty.dual_scale(min(leverage, 1 / EPSILON) * pulls) == 1:
            return False
        return penalty.conjugate(pulls) - idle <= budget

    found, order = np.zeros(len(errors), bool), np.abs(errors).argsort()
    suspects = deque([order[among[order]]] if among.any() else [])
    n_trials = 0
    while suspects:
        features, n_trials = suspects.popleft(), n_trials + 1
        if n_trials <= _MAX_TRIALS and is_affordable(features):
            continue
        if len(features) > 1 and n_trials <= _MAX_TRIALS:
            middle = (len(features) + 1) // 2
            suspects.extend([features[:middle], features[middle:]])
        else:
            found[features] = True
    return found
