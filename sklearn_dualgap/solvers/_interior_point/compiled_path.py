"""A kinked loss with an elastic net, posed for the compiled interior-point steps."""

from collections.abc import Iterator
from contextlib import nullcontext
from math import isfinite

import numpy as np

from ..._design import BLOCK_SIZE, Design
from ..._loops.box_path import BoxPath
from ..._numerics import THREADED_SIDE
from ..._problem import NULL_FRACTION, Point, Problem
from ..._utils.thread_limit import shared_limit
from ..._utils.typing import Array
from ...losses import PiecewiseQuadratic
from ...penalties import EntrywisePenalty
from .normal_equations import dense_step_cost, sparse_step_cost, step_cost
from .reduction import is_reducible

_MAX_ENTRIES = 4 * BLOCK_SIZE  # of the dense copy
_MAX_SIDE = 1000  # beyond, NumPy's threads factor more quickly
_NARROW = 16  # columns, among which looking for zeros does not pay
_NUMPY_COST = 1e6, 300  # ns that NumPy adds to a step, and more for each row
_CALL_COST = 2e7  # ns between two chances for Ctrl-C and max_time
_LEAST_OBJECTIVE = NULL_FRACTION / 10  # of the first gap, which is some null objectives
_MAX_STEPS = 150  # a path this long is lost in rounding


def _step_costs(design: Design, side: int) -> tuple[float, float]:
    """On a dense copy, and on the non-zeros alone."""
    if side > _MAX_SIDE:
        return np.inf, np.inf
    n = design.n_samples
    dense = dense_step_cost(n, side) if n * side <= _MAX_ENTRIES else np.inf
    return dense, sparse_step_cost(design, side) if side > _NARROW else np.inf


def compiled_step_cost(problem: Problem) -> float:
    """In nanoseconds; infinite if there are no compiled steps for it."""
    design = problem.design
    if not is_reducible(problem):
        return np.inf
    return min(_step_costs(design, design.n_features + 1))


def _beats_numpy(problem: Problem) -> bool:
    overhead = _NUMPY_COST[0] + _NUMPY_COST[1] * problem.design.n_samples
    excess = compiled_step_cost(problem) - overhead
    return excess <= 0 or excess < np.inf and excess <= step_cost(problem)


class CompiledPath:
    """Its unknowns are the coefficients that can move, then the centred intercept."""

    @classmethod
    def of(cls, problem: Problem, guide: Point | None = None) -> "CompiledPath | None":
        """None if there are bounds, or if the steps in NumPy would be cheaper.

        A problem made from another's rows starts from a `guide` that solves it roughly.
        """
        loss, penalty = problem.loss, problem.penalty
        if not _beats_numpy(problem):
            return None
        assert isinstance(loss, PiecewiseQuadratic)
        assert isinstance(penalty, EntrywisePenalty)
        l1, l2, lower, upper = penalty.term_table(problem.shape)[:, 0].T
        is_excluded = (lower == 0) & (upper == 0)
        if not (is_excluded | (upper == np.inf) & (lower == -np.inf)).all():
            return None
        features = ((problem.centred.mean_squares > 0) & ~is_excluded).nonzero()[0]
        pieces = loss.pieces(problem.y)
        if not (len(features) and np.isfinite(pieces[2] - pieces[1]).all()):
            return None
        return cls(problem, features, l1[features], l2[features], pieces, guide)

    def __init__(
        self,
        problem: Problem,
        features: Array,
        l1: Array,
        l2: Array,
        pieces: tuple[Array, Array, Array],
        guide: Point | None,
    ) -> None:
        self.problem, self.features = problem, features
        n, p = problem.design.n_samples, len(features)
        side, places = p + problem.fit_intercept, l1.nonzero()[0]
        dense, sparse = _step_costs(problem.design, side)
        table, self.X = problem.centred.narrow_table(features, sparse < dense)
        # Barrier terms count with their samples' weights, so that repeated rows follow
        # the same path. But a merged row would then be slow to reach its bound.
        weights, l1_weight = problem.weights[:, None], 1 / p
        if guide:
            weights = np.minimum(weights, 1 / n)
            l1_weight = weights.mean()
        self.stretch = problem.weights[:, None] / weights
        targets, lower, upper = pieces
        terms = np.zeros((4, targets.size + len(places)))
        of_loss = terms[:, : targets.size].reshape(4, -1, n, 1)
        of_loss[0] = targets if problem.offset is None else targets - problem.offset
        of_loss[1], of_loss[2], of_loss[3] = weights, lower, upper
        of_loss[2:] *= self.stretch
        of_l1, limits = terms[:, targets.size :], l1[places] / l1_weight
        of_l1[1], of_l1[2], of_l1[3] = l1_weight, -limits, limits
        ridge, start = np.zeros((2, side))
        ridge[:p] = l2
        if guide:
            start[:p] = guide.coef[features, 0]
            start[p:] = self.X.centred_intercept(guide.coef, guide.intercept)
            predictions = Point(problem, guide.coef, guide.intercept).predictions
            mu = np.abs(targets - predictions).min(axis=0).mean()
        else:
            start[p:], mu = problem.null_model.intercept, 2 * problem.null_objective
        self.path = BoxPath(table, ridge, terms, places, start, mu)
        self.steps_per_call = 1 + int(_CALL_COST / min(dense, sparse))
        self.is_serial = side >= THREADED_SIDE
        self.steps_left, self.first_gap = _MAX_STEPS, self.gap

    @property
    def gap(self) -> float:
        return self.path.gap

    @property
    def objective(self) -> float:
        return self.path.objective

    @property
    def is_finite(self) -> bool:
        return isfinite(self.gap + self.objective)

    def advance(self, share: float) -> Iterator[bool]:
        """To this relative gap. After each call, whether it can get no nearer."""
        least_gap = share * _LEAST_OBJECTIVE * self.first_gap
        while n_steps := min(self.steps_per_call, self.steps_left):
            with shared_limit(1) if self.is_serial else nullcontext():
                n_taken = self.path.advance(n_steps, share, least_gap)
            has_arrived = self.gap <= max(share * self.objective, least_gap)
            is_stuck = n_taken < n_steps and not has_arrived
            self.steps_left = 0 if is_stuck else self.steps_left - n_taken
            if self.is_finite:
                yield has_arrived or not self.steps_left
            if has_arrived:
                return

    def solution(self) -> tuple[Point, Array]:
        unknowns, theta = self.path.solution()
        return self._point(unknowns), theta[:, None] / self.stretch

    def snapped(self) -> Point | None:
        """With the coefficients that were heading for 0 put there, if any were."""
        if not (arriving := self.path.arriving()):
            return None
        unknowns = self.path.solution()[0]
        unknowns[arriving] = 0
        return self._point(unknowns)

    def _point(self, unknowns: Array) -> Point:
        problem, p = self.problem, len(self.features)
        coef = np.zeros(problem.shape)
        coef[self.features, 0] = unknowns[:p]
        intercept = unknowns[p:] if problem.fit_intercept else np.zeros(1)
        return Point(problem, coef, self.X.raw_intercept(coef, intercept))
