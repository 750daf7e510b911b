"""Proximal stochastic gradient descent, with and without variance reduction.

Minimises  loss(X w + b) + penalty(w)  one sample's gradient at a time. SGD follows
Duchi and Singer (2009), "Efficient online and batch learning using forward backward
splitting". SVRG follows Xiao and Zhang (2014), "A proximal stochastic gradient method
with progressive variance reduction".
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from ..._loops.sample_steps import gradient_epoch
from ..._numerics import inner
from ..._problem import Point, Problem
from ..._utils.parametrised import check_number
from ..._utils.typing import Array
from ...losses import CompiledLoss
from ...penalties import BlockPenalty
from .._base import ENTRIES_PER_CALL, Candidate, Progress, Solver
from .._frame import largest_curvature, typical_response
from .sdca import SDCA, draw_rows

# An epoch's weight in the average is this over its number: early ones fade.
_AVERAGED = 4
_STEP_GROWTH = 1.2  # after an epoch that gained, back towards the safe step
_VALUE_ERROR = 1e-12  # of the objective: a rise that is no reason to halve the step
_INTERCEPT_SHARE = 0.1  # the intercept's column, squared, over the mean row's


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
        if not isinstance(problem.loss, CompiledLoss) or problem.loss.has_free_scale:
            return "it has no compiled step for this loss"
        if SDCA().refusal(problem):
            return "it needs a penalty that is a sum over features"
        return None

    def iterate(self, start: Point, progress: Progress) -> Iterator[Candidate]:
        problem, n = start.problem, start.problem.design.n_samples
        rows = _Rows(start, progress, by_length=False)
        kinked = problem.loss.is_kinked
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
                share = _AVERAGED / (epoch + _AVERAGED)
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
        if problem.loss.is_kinked:
            return "it needs a differentiable loss"
        return super().refusal(problem)

    def iterate(self, start: Point, progress: Progress) -> Iterator[Candidate]:
        problem, point = start.problem, start
        rows = _Rows(start, progress, by_length=True)
        mean_square = inner(problem.weights, rows.squares)
        step = safe = self.step or 0.5 / (largest_curvature(start) * mean_square)
        while True:
            state = rows.state_of(point)
            pulls = rows.X.table_of_products(point.pulls, point.imbalance)
            pulls[-1] = point.imbalance
            order = rows.random.permutation(draw_rows(rows.chances, rows.random))
            rows.run(order, step, state, point.theta, pulls)
            moved = rows.point(state)
            if self.step and not np.isfinite(moved.objective):
                return
            if self.step or moved.objective <= point.objective * (1 + _VALUE_ERROR):
                point, step = moved, min(_STEP_GROWTH * step, safe)
            else:
                step /= 2
            yield Candidate(self.name, point)


class _Rows:
    """What the compiled epoch needs to know of the problem."""

    def __init__(self, start: Point, progress: Progress, by_length: bool) -> None:
        problem = self.problem = start.problem
        penalty, n_features = problem.penalty, problem.design.n_features
        assert isinstance(penalty, BlockPenalty)
        assert isinstance(problem.loss, CompiledLoss)
        self.has_exact_step = problem.loss.has_exact_step
        self.progress, self.random = progress, np.random.default_rng(progress.seed)
        design, self.X = problem.centred.for_row_sweeps()
        self.design, n = design, design.n_samples
        self.loss_step = problem.loss.dual_step(
            problem.y, start.predictions, np.empty(n)
        )
        self.terms = penalty.term_table(problem.shape)
        self.strengths = penalty.feature_strengths(n_features)

        squares = design.row_squares(np.ones(n_features))
        floor = _INTERCEPT_SHARE * inner(design.weights, squares) or 1.0
        self.intercept_scale = floor if problem.fit_intercept else 0.0
        self.squares = squares + floor
        chances = design.weights * self.squares if by_length else np.ones(n)
        self.chances = chances / chances.sum()
        self.factors = design.weights / self.chances
        presence = design.presence(self.chances)
        self.absent = presence == 0
        self.rarities = 1 / np.where(self.absent, 1, presence)

    def state_of(self, point: Point) -> Array:
        state = self.X.table(point.coef, point.intercept)
        if self.absent.any():  # no row would ever move these
            least = self.problem.penalty.prox(np.zeros(self.problem.shape), 0.0)
            state[:-1][self.absent] = least[self.absent]
        return state

    def point(self, state: Array) -> Point:
        return Point(
            self.problem, state[:-1], self.X.raw_intercept(state[:-1], state[-1])
        )

    def run(
        self, order: Array, step: float, state: Array, theta: Array, pulls: Array | None
    ) -> None:
        assert self.strengths is not None
        work = self.design.n_entries * self.problem.n_outputs
        for part in np.array_split(order, 1 + int(work // ENTRIES_PER_CALL)):
            gradient_epoch(
                self.design.lines,
                self.loss_step,
                self.has_exact_step,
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
