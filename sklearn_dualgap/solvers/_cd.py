"""Coordinate descent on working sets, inside proximal Newton steps.

Each step replaces the loss by its second-order expansion, which is exact for squared
loss, and minimises that plus the penalty over the working set.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._columns import column_counts, column_lines
from .._hessian import MAX_SIDE, Curvature
from .._linalg import EPSILON, inner, weighted_sums
from .._problem import Point, Problem
from .._typing import Array
from ..penalties._base import BlockPenalty
from ._base import Candidate, Progress, Solver
from ._column_model import ColumnModel
from ._gram_model import GramModel
from ._hessian_store import HessianStore
from ._quadratic import Model
from ._working_set import WorkingSet, choose_working_set

_MAX_SWEEPS = 1000
_SWEEP_OVERHEAD = 6e4  # ns of Python between two sweeps over columns


@dataclass(frozen=True)
class CoordinateDescent(Solver):
    """Coordinate descent with working sets and screening, for sparse solutions."""

    name = "cd"

    def refusal(self, problem: Problem) -> str | None:
        if not problem.loss._has_curvature:
            return "it needs a loss with a second derivative"
        if not isinstance(problem.penalty, BlockPenalty):
            return "it needs a penalty that is a sum over coefficients or groups"
        return None

    def iterate(self, start: Point, progress: Progress) -> Iterator[Candidate]:
        for point in ProximalNewton(start.problem, progress).points(start):
            yield Candidate(self.name, point)


class ProximalNewton:
    """With `prefer_matrix`, every Hessian within the memory budget is formed."""

    def __init__(
        self, problem: Problem, progress: Progress, prefer_matrix: bool = False
    ) -> None:
        self.problem, self.progress = problem, progress
        self.hessians = HessianStore.of(problem)
        self.may_lag = True  # partial centring, until it first fails to descend
        self.flattest = 0.0  # the least curvature of a sample in sweeps, over the mean
        # What a Hessian may cost, in sweeps: as many as a model has needed without.
        self.sweeps_expected = 10.0 if problem.design.is_sparse else 30.0
        if prefer_matrix:
            self.sweeps_expected = np.inf

    def points(self, point: Point) -> Iterator[Point]:
        least, idle, last_unrest = np.inf, 0, np.inf
        while idle < 6:
            work = choose_working_set(point, self.progress)
            before = point.objective
            point, unrest = self._improve(point, work)
            yield point
            gained = before - point.objective > 1e-13 * abs(before)
            # A sampled Hessian is to blame if a step near the optimum gains little.
            near = before - point.objective < 0.03 * before
            slow = near and work.is_complete and unrest > last_unrest / 50
            refined = slow and self.hessians.refine()
            idle = 0 if gained or refined or unrest < least / 2 else idle + 1
            least, last_unrest = min(least, unrest), np.inf if refined else unrest

    def _improve(self, point: Point, work: WorkingSet) -> tuple[Point, float]:
        """Also returns how far from stationary the point was."""
        problem, progress = self.problem, self.progress
        if not work.size:
            return point.with_best_intercept(), 0.0
        iterate = _Iterate(point, work)
        # The gap falls like the steps; their squares are what the sweeps report.
        wanted = 0.2 * progress.target / progress.gap if progress.gap else 1.0
        least = (
            1e-6 if work.is_complete and progress.gap < point.objective / 4 else 0.05
        )
        reduction = float(np.clip(wanted, least, 0.3)) ** 2
        unrest = goal = 0.0
        for step in range(10):
            model, max_sweeps = self._model(iterate, work)
            if isinstance(model, GramModel):
                forcing = 1e-12 if work.is_complete else 1e-3
                first, _ = model.descend(forcing, 0.0, max_sweeps, progress)
            else:
                scale = np.inf if problem.loss._is_quadratic else point.objective
                first, count = model.descend(
                    reduction, goal, max_sweeps, progress, scale
                )
                self.sweeps_expected = max(self.sweeps_expected, 1.5 * count)
            if step == 0:
                unrest, goal = first, reduction * first
            length = iterate.advance(model)
            self._trust(length)
            if (
                not length
                or problem.loss._is_quadratic
                or not iterate.has_columns
                or first <= 30 * goal
                or progress.out_of_time()
            ):
                break
        return iterate.point().with_best_intercept(), unrest

    def _trust(self, length: float) -> None:
        """Be more cautious after a shortened step, and less after a whole one."""
        self.may_lag &= length > 0.2
        if length < 1:
            self.flattest = float(np.clip(4 * self.flattest, 0.05, 1))
        else:
            self.flattest = self.flattest / 3 if self.flattest > 1e-4 else 0.0

    def _model(self, iterate: "_Iterate", work: WorkingSet) -> tuple[Model, int]:
        """The cheaper form of the quadratic model, and the sweeps it may take."""
        problem, design = self.problem, self.problem.design
        curvature = iterate.curvature()
        max_sweeps = _MAX_SWEEPS
        if work.size + problem.n_outputs <= MAX_SIDE:
            n_entries = int(column_counts(design, work.features).sum())
            plan = self.hessians.plan_for(problem, n_entries, work.size + 1)
            sweep_cost = (2.0 if design.is_sparse else 0.7) * (1 + curvature.coupled)
            sweep_cost = sweep_cost * (n_entries + 20 * work.size) + _SWEEP_OVERHEAD
            cost = plan.cost + work.size**3 / 15  # a few factorisations on the support
            if (
                plan.negligible
                or cost <= self.sweeps_expected * sweep_cost
                or self.hessians.holds(problem, work, curvature)
            ):
                matrix = self.hessians.fetch(problem, work, curvature, plan)
                imbalance = weighted_sums(problem.weights, iterate.theta)
                pulls = iterate.pulls()
                return GramModel(
                    problem, work, iterate.values, pulls, imbalance, matrix
                ), max_sweeps
            max_sweeps = min(max_sweeps, int(cost / sweep_cost))
        iterate.has_columns = True
        if self.flattest and not (curvature.coupled or problem.loss._is_quadratic):
            # A rare column whose samples are all flat would be thrown far away.
            least = self.flattest * curvature.values.mean()
            curvature = Curvature(np.maximum(curvature.values, least))
        model = ColumnModel(
            problem, work, iterate.values, iterate.theta, curvature, self.may_lag
        )
        return model, max_sweeps


class _Iterate:
    """A point that moves within a working set, at the cost of its columns alone."""

    def __init__(self, start: Point, work: WorkingSet) -> None:
        self.start, self.problem, self.work = start, start.problem, work
        self.values = start.coef[work.features, work.outputs]
        self.intercept, self.predictions = start.intercept, start.predictions
        self.theta = start.theta
        design = self.problem.design
        # Copying out the columns pays if they are few and serve several steps.
        self.has_columns = 4 * work.size <= design.n_features and (
            not self.problem.loss._is_quadratic or not design.by_rows
        )

    def curvature(self) -> Curvature:
        return self.problem.curvature(self.predictions, self.theta)

    def pulls(self) -> Array:
        work = self.work
        if self.theta is self.start.theta:
            return self.start.pulls[work.features, work.outputs]
        lines, slots = column_lines(self.problem.design, work.features)
        pulls = np.empty(work.size)
        weighted = np.multiply(self.theta.T, self.problem.weights, order="C")
        lines.dot_entries(slots, work.outputs, weighted, pulls)
        return pulls

    def _image(self, step: Array) -> Array:
        """The change in the predictions."""
        problem, work = self.problem, self.work
        if not self.has_columns:
            return problem.design.matvec(self._scattered(step))
        lines, slots = column_lines(problem.design, work.features)
        image = np.zeros(problem.y.shape[::-1])
        lines.add_entries(slots, work.outputs, step, image)
        return np.ascontiguousarray(image.T)

    def _scattered(self, values: Array) -> Array:
        coef = np.zeros(self.problem.shape)
        coef[self.work.features, self.work.outputs] = values
        return coef

    def advance(self, model: Model) -> float:
        """Backtrack from the model's minimiser. Returns the length of the step."""
        problem, old = self.problem, self.values
        step = model.values - old
        shift = model.intercept_step(step)
        image = self._image(step) + shift
        weighted = image * problem.weights[:, None]
        chord = self.work.penalty_change(old, model.values)
        promised = chord - inner(weighted, self.theta)
        noise = 8 * EPSILON * inner(np.abs(weighted), np.abs(self.theta))
        length, mean_loss = 1.0, None
        for _ in range(40 if -np.inf < promised <= noise else 0):
            predictions = self.predictions + length * image
            theta = problem.residual(predictions)
            values = model.values.copy() if length == 1 else old + length * step
            # By convexity the slope proves descent, long after the objective's own
            # change has drowned in rounding.
            slope = chord - inner(weighted, theta)
            if not slope <= noise:
                if mean_loss is None:
                    mean_loss = problem.mean_loss(self.predictions)
                change = problem.mean_loss(predictions) - mean_loss
                change += self.work.penalty_change(old, values)
                if abs(promised) < 1e-12 * mean_loss:
                    change = length * (promised + slope) / 2 - noise
                if not change <= 0.01 * length * promised:
                    length /= 2 if length > 0.1 else 8
                    continue
            self.values, self.intercept = values, self.intercept + length * shift
            self.predictions, self.theta = predictions, theta
            return length
        return 0.0

    def point(self) -> Point:
        coef = self._scattered(self.values)
        point = Point(self.problem, coef, self.intercept, self.predictions)
        vars(point)["theta"] = self.theta
        return point
