"""Proximal stochastic gradient descent, with and without variance reduction."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from .._linalg import inner, weighted_sums
from .._loops.sample_steps import gradient_epoch
from .._parametrised import check_number
from .._problem import Point, Problem
from .._typing import Array
from ..losses._piecewise import PiecewiseQuadratic
from ..penalties._base import BlockPenalty
from ._base import Candidate, Progress, Solver
from ._frame import is_kinked, largest_curvature, typical_response
from ._sdca import SDCA, centred_rows, draw_rows

_ENTRIES_PER_CALL = 1e7  # between two chances for Ctrl-C and max_time


@dataclass(frozen=True)
class SGD(Solver):
    """Proximal stochastic gradient descent over shuffled epochs, for a loose `tol`.

    The step falls like 1 / t under a strongly convex penalty, and else like its root.
    With a kinked loss, the candidates are averages over the epochs.

    Parameters
    ----------
    step : float, default=None
        The first step. The default is safe for the longest row.
    """

    step: float | None = None
    name = "sgd"

    def __post_init__(self) -> None:
        if self.step is not None:
            check_number("step", self.step, positive=True)

    def refusal(self, problem: Problem) -> str | None:
        if not problem.loss._has_dual_step:
            return "it has no compiled step for this loss"
        if SDCA().refusal(problem):
            return "it needs a penalty that is a sum over features"
        return None

    def iterate(self, start: Point, progress: Progress) -> Iterator[Candidate]:
        problem, n = start.problem, start.problem.design.n_samples
        rows = _Rows(start, progress, by_length=False)
        kinked = is_kinked(problem.loss)
        response = typical_response(start) if kinked else largest_curvature(start)
        first = self.step or 1 / (response * (rows.factors * rows.squares).max())
        decay = first * problem.penalty.strong_convexity * n / 2
        state, theta = rows.state_of(start), start.theta.copy()
        mean_state, mean_theta = state.copy(), theta.copy()
        for epoch in count():
            slowing = 1 + decay * (epoch + 0.5) if decay else np.sqrt(1 + epoch)
            rows.run(rows.random.permutation(n), first / slowing, state, theta, None)
            if not np.isfinite(state).all():
                return
            if kinked:
                share = 4 / (epoch + 4)  # early epochs fade quickly
                mean_state += share * (state - mean_state)
                mean_theta += share * (theta - mean_theta)
                yield Candidate(self.name, rows.point(mean_state), mean_theta)
            else:
                yield Candidate(self.name, rows.point(state))


@dataclass(frozen=True)
class SVRG(SGD):
    """Stochastic variance-reduced gradient descent, for a smooth loss.

    An iteration is one full gradient and one stochastic step per sample. Rows are drawn
    in proportion to their weight times their squared length.

    Parameters
    ----------
    step : float, default=None
        A fixed step. By default it starts at half the inverse of the mean row's
        curvature, and is halved whenever an iteration raises the objective.
    """

    name = "svrg"

    def refusal(self, problem: Problem) -> str | None:
        if is_kinked(problem.loss):
            return "it needs a differentiable loss"
        return super().refusal(problem)

    def iterate(self, start: Point, progress: Progress) -> Iterator[Candidate]:
        problem, point = start.problem, start
        rows = _Rows(start, progress, by_length=True)
        mean_square = inner(problem.weights, rows.squares)
        step = safe = self.step or 0.5 / (largest_curvature(start) * mean_square)
        while True:
            state, imbalance = rows.state_of(point), point.imbalance
            pulls = np.vstack(
                [point.pulls - np.outer(rows.centres, imbalance), imbalance]
            )
            order = rows.random.permutation(draw_rows(rows.chances, rows.random))
            rows.run(order, step, state, point.theta, pulls)
            moved = rows.point(state)
            if self.step and not np.isfinite(moved.objective):
                return
            if self.step or moved.objective <= point.objective * (1 + 1e-12):
                point, step = moved, min(1.2 * step, safe)
            else:
                step /= 2
            yield Candidate(self.name, point)


class _Rows:
    """What the compiled epoch needs to know of the problem."""

    def __init__(self, start: Point, progress: Progress, by_length: bool) -> None:
        problem = self.problem = start.problem
        penalty, (n_features, width) = problem.penalty, problem.shape
        assert isinstance(penalty, BlockPenalty)
        self.progress, self.random = progress, np.random.default_rng(progress.seed)
        design, self.centres = centred_rows(problem)
        self.design, n = design, design.n_samples
        self.loss_step = problem.loss._dual_step(
            problem.y, start.predictions, np.empty(n)
        )
        features, outputs = np.divmod(np.arange(n_features * width), width)
        self.terms = penalty._terms(features, outputs).reshape(n_features, width, 4)
        self.strengths = penalty._feature_strengths(n_features)

        squares = design.row_squares(np.ones(n_features))
        floor = 0.1 * inner(design.weights, squares) or 1.0
        self.intercept_scale = floor if problem.fit_intercept else 0.0
        self.squares = squares + floor
        chances = design.weights * self.squares if by_length else np.ones(n)
        self.chances = chances / chances.sum()
        self.factors = design.weights / self.chances
        presence: Array = np.ones(n_features)
        if design.is_sparse:
            each = np.repeat(self.chances, np.diff(design.X.indptr))
            presence = np.bincount(design.X.indices, each, n_features)
        self.absent = presence == 0
        self.rarities = 1 / np.where(self.absent, 1, presence)

    def state_of(self, point: Point) -> Array:
        level = point.intercept + weighted_sums(self.centres, point.coef)
        state = np.vstack([point.coef, level])
        if self.absent.any():  # no row would ever move these
            least = self.problem.penalty.prox(np.zeros(self.problem.shape), 0.0)
            state[:-1][self.absent] = least[self.absent]
        return state

    def point(self, state: Array) -> Point:
        shift = weighted_sums(self.centres, state[:-1])
        return Point(self.problem, state[:-1], state[-1] - shift)

    def run(
        self, order: Array, step: float, state: Array, theta: Array, pulls: Array | None
    ) -> None:
        assert self.strengths is not None
        work = self.design.n_entries * self.problem.n_outputs
        for part in np.array_split(order, 1 + int(work // _ENTRIES_PER_CALL)):
            gradient_epoch(
                self.design.lines,
                self.loss_step,
                isinstance(self.problem.loss, PiecewiseQuadratic),
                part,
                self.factors,
                self.problem.offset,
                theta,
                pulls,
                step,
                self.intercept_scale,
                self.rarities,
                self.terms,
                self.strengths,
                state,
            )
            if self.progress.out_of_time():
                break
