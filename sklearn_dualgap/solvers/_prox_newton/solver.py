"""Proximal Newton: coordinate descent on a quadratic model, over a working set.

Minimises  loss(X w + b) + penalty(w)  for a twice differentiable loss, and a penalty
that is a sum over coefficients or groups. For squared loss the model is exact, and this
is plain coordinate descent. Follows Yuan, Ho and Lin (2012), "An improved GLMNET for
L1-regularized logistic regression".
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._design import COLUMN_OVERHEAD, MAX_SIDE
from ..._numerics import weighted_sums
from ..._problem import Point, Problem
from ...penalties import BlockPenalty, SeparablePenalty
from .._base import NO_GAIN, Candidate, Progress, Solver
from .column_model import ColumnModel, ModelWeights
from .gram_model import GramModel, MatrixModel
from .hessian_store import HessianStore
from .iterate import Iterate
from .model import Model
from .separable import SeparableModel, SeparableSet
from .working_set import Entries, WorkingSet, choose_working_set

_MAX_SWEEPS = 1000
_MAX_STEPS = 10  # of Newton's method on one working set
_PATIENCE = 6  # working sets that gain nothing
_SWEEP_OVERHEAD = 1.5e4  # ns of Python between two sweeps over columns
_SOLVE_COST = 1 / 15  # ns per cubed side, for a few factorisations on the support
# Sweeps that a model is expected to need, on short rows and on others; and the margin
# over what one has needed. A Hessian is formed if it costs less.
_SWEEPS_EXPECTED, _SWEEP_MARGIN = (10.0, 30.0), 1.5
# A Hessian is sampled too thinly if a step that gains less than this share of the
# objective, and so is near the optimum, does not divide the next one's size by this.
_NEAR, _FAST = 0.03, 50
_NEAR_INSIDE, _FAST_INSIDE = 1e-4, 10  # likewise, among the steps on one working set
# Steps are to shrink by this share of what the gap has to, within limits that depend on
# whether the working set may be the last.
_SAFETY, _LOOSEST, _TIGHTEST_LAST, _TIGHTEST = 0.2, 0.3, 1e-6, 0.05
_LAST_GAP = 0.25  # of the objective, below which a complete set may be the last
# Squared steps shrink so far on a matrix, whose sweeps are cheap: if it is complete, or
# not.
_MATRIX_REDUCTIONS = 1e-12, 1e-3
_NEARLY_SOLVED = 30  # times the goal: a first sweep this small needs no further model
_FAILED = 0.2  # a length below which partial centring is to blame
# The trust region, in changes of the predictions that the mean curvature would price at
# the whole objective. Measured on text, where 1 to 2 do alike.
_RADIUS = 1.5


@dataclass(frozen=True)
class CoordinateDescent(Solver):
    """Coordinate descent with working sets and screening, for sparse solutions."""

    name = "cd"

    def refusal(self, problem: Problem) -> str | None:
        if not problem.loss.has_curvature:
            return "it needs a loss with a second derivative"
        if not isinstance(problem.penalty, BlockPenalty | SeparablePenalty):
            return "it needs a penalty that is a sum over coefficients or groups"
        return None

    def iterate(self, start: Point, progress: Progress) -> Iterator[Candidate]:
        for point in ProximalNewton(start.problem, progress).points(start):
            yield Candidate(self.name, point, is_lent=False)


class ProximalNewton:
    """With `prefer_matrix`, every Hessian within the memory budget is formed."""

    def __init__(
        self, problem: Problem, progress: Progress, prefer_matrix: bool = False
    ) -> None:
        self.problem, self.progress = problem, progress
        self.hessians = HessianStore.of(problem)
        self.may_lag = True  # partial centring, until it first fails to descend
        self.sweeps_expected = _SWEEPS_EXPECTED[not problem.design.has_short_rows]
        self.is_compiled = isinstance(problem.penalty, BlockPenalty)
        if prefer_matrix or not self.is_compiled:
            self.sweeps_expected = np.inf

    def points(self, point: Point) -> Iterator[Point]:
        least, n_idle, last_size = np.inf, 0, np.inf
        while n_idle < _PATIENCE:
            work: Entries = (
                choose_working_set(point, self.progress)
                if self.is_compiled
                else SeparableSet(point)
            )
            before = point.objective
            point, size = self._improve(point, work)
            yield point
            gain = before - point.objective
            is_slow = gain < _NEAR * before and size > last_size / _FAST
            refined = is_slow and work.is_complete and self.hessians.refine()
            is_moving = gain > NO_GAIN * abs(before) or refined or size < least / 2
            n_idle = 0 if is_moving else n_idle + 1
            least, last_size = min(least, size), np.inf if refined else size

    def _improve(self, point: Point, work: Entries) -> tuple[Point, float]:
        """Also returns the first sweep's squared size, which is 0 at the optimum."""
        problem, progress = self.problem, self.progress
        if not work.size:
            return point.with_best_intercept(), 0.0
        iterate, reduction = Iterate(point, work), self._reduction(point, work)
        first_size = last_size = goal = 0.0
        for n_steps in range(_MAX_STEPS):
            model, max_sweeps = self._model(iterate, work, point.objective)
            if isinstance(model, MatrixModel):
                own = _MATRIX_REDUCTIONS[not work.is_complete]
                size, _ = model.descend(own, 0.0, max_sweeps, progress)
            else:
                scale = np.inf if problem.loss.is_quadratic else point.objective
                size, count = model.descend(
                    reduction, goal, max_sweeps, progress, scale
                )
                self.sweeps_expected = max(self.sweeps_expected, _SWEEP_MARGIN * count)
            if not n_steps:
                first_size, goal = size, reduction * size
            elif isinstance(model, MatrixModel):
                if last_size / _FAST_INSIDE < size < _NEAR_INSIDE * point.objective:
                    self.hessians.refine()
            last_size = size
            end = model.values.copy()
            shift = model.intercept_step(end - iterate.values)
            del model  # lest its memory be held during the search
            length = iterate.advance(end, shift)
            self.may_lag &= length > _FAILED
            if (
                not length
                or problem.loss.is_quadratic
                or not iterate.has_columns
                or size <= _NEARLY_SOLVED * goal
                or progress.out_of_time()
            ):
                break
        point = iterate.point()
        del iterate
        return point.with_best_intercept(), first_size

    def _reduction(self, point: Point, work: Entries) -> float:
        """The gap falls like the steps, whose squares are what the sweeps report."""
        gap, target = self.progress.gap, self.progress.target
        may_be_last = work.is_complete and gap < _LAST_GAP * point.objective
        tightest = _TIGHTEST_LAST if may_be_last else _TIGHTEST
        return min(max(_SAFETY * target / gap if gap else 1.0, tightest), _LOOSEST) ** 2

    def _model(
        self, iterate: Iterate, work: Entries, objective: float
    ) -> tuple[Model, int]:
        """The cheaper form of the quadratic model, and the sweeps it may take."""
        problem, design = self.problem, self.problem.design
        curvature, max_sweeps = iterate.curvature(), _MAX_SWEEPS
        if work.size + problem.n_outputs <= MAX_SIDE:
            n_entries = int(design.column_counts(work.features).sum())
            side, is_exact = work.size + 1, work.is_saturated
            plan = self.hessians.plan_for(problem, n_entries, side, is_exact)
            sweep_cost = design.entry_cost * (n_entries + COLUMN_OVERHEAD * work.size)
            sweep_cost = sweep_cost * (1 + curvature.coupled) + _SWEEP_OVERHEAD
            cost = plan.cost + _SOLVE_COST * work.size**3
            if (
                plan.negligible
                or work.is_saturated
                or cost <= self.sweeps_expected * sweep_cost
                or self.hessians.holds(problem, work, curvature)
            ):
                matrix = self.hessians.fetch(problem, work, curvature, plan)
                imbalance = weighted_sums(problem.weights, iterate.theta)
                arrays = iterate.values, iterate.pulls(), imbalance, matrix
                if isinstance(work, WorkingSet):
                    return GramModel(problem, work, *arrays), max_sweeps
                return SeparableModel(problem, work, *arrays), max_sweeps
            max_sweeps = min(max_sweeps, int(cost / sweep_cost))
        assert isinstance(work, WorkingSet)
        iterate.has_columns = True
        iterate.make_room()
        weights = ModelWeights.of(problem, curvature)
        del curvature
        arguments = iterate.values, iterate.theta, weights, self.may_lag
        model = ColumnModel(problem, work, iterate.columns, *arguments)
        if not (problem.loss.is_quadratic or work.has_groups):
            model.restrict(_RADIUS * (objective / model.level) ** 0.5)
        return model, max_sweeps
