"""Proximal gradient descent, with and without momentum.

Minimises  loss(X w + b) + penalty(w)  for a differentiable loss and any penalty.
Follows Beck and Teboulle (2009), "A fast iterative shrinkage-thresholding algorithm for
linear inverse problems", with the restarts of O'Donoghue and Candes (2015), "Adaptive
restart for accelerated gradient schemes". The step is searched for through the prox, so
along no line.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ..._design import gram
from ..._numerics import inner
from ..._problem import Point, Problem
from ..._utils.parametrised import check_number, check_option
from ..._utils.typing import Array
from .._base import Candidate, Progress, Solver
from .._frame import Frame, typical_response

_GROWTH = 1.1  # of a step that would have passed its test at twice the length
_SAFETY, _MOST_SHRINKAGE = 0.7, 0.1  # of one that failed, towards what would just pass
_MAX_TRIALS = 200  # which cover the range of float64 that is in use
_SHORTEST = 1e-30  # of the first step: the loss is not smooth after all
# A squared step over its end, at which tracked differences are noise.
_CANCELLED = 1e-24
_MAX_GRAM_SIDE = 2048
# Newton's steps would cost about so many of these, plus so many per coefficient, up to
# a limit.
_BUDGET, _BUDGET_PER_COEFFICIENT, _MAX_BUDGET = 60, 6, 5000
# Every so many steps, the objective must have gained this share of itself or of the
# gap, or else the steps have shrunk by this factor within this last share of the run.
_REVIEW_EVERY, _OF_OBJECTIVE, _OF_GAP, _SHRINKAGE, _RECENT = 40, 1e-15, 1e-4, 0.9, 0.2


class _RowModel:
    """The loss, tracked through something affine in the state: the predictions."""

    def __init__(self, start: Point, frame: Frame) -> None:
        self.problem, self.frame, self.theta = start.problem, frame, start.theta

    def track(self, state: Array, point: Point) -> Array:
        return point.predictions

    def image(self, change: Array) -> Array:
        return self.frame.image(change)

    def pulls(self, tracked: Array) -> Array:
        self.theta = self.problem.residual(tracked)
        return self.frame.pulls(self.theta)

    def curvature(self, change: Array, image: Array, point: Point) -> float:
        """The derivative's rise since `pulls`; rounding drowns values far sooner."""
        fall = image if self.problem.loss.is_quadratic else self.theta - point.theta
        return inner(self.problem.weights[:, None] * image, fall)


class _GramModel(_RowModel):
    """Squared loss, tracked through its gradient, so that a step reads no rows."""

    def __init__(self, start: Point, frame: Frame) -> None:
        super().__init__(start, frame)
        self.gram = np.pad(
            gram(self.problem.centred, np.arange(len(start.coef))), (0, 1)
        )
        self.gram[-1, -1] = frame.unit**2
        self.first_pulls = frame.pulls(start.theta)

    def track(self, state: Array, point: Point) -> Array:
        return self.image(state - self.frame.start)

    def image(self, change: Array) -> Array:
        return self.gram @ change

    def pulls(self, tracked: Array) -> Array:
        return self.first_pulls - tracked

    def curvature(self, change: Array, image: Array, point: Point) -> float:
        return inner(change, image)


def _model(start: Point, frame: Frame) -> _RowModel:
    design = start.problem.design
    is_tall = design.n_features <= min(_MAX_GRAM_SIDE, np.sqrt(design.n_entries / 2))
    kind = _GramModel if is_tall and start.problem.loss.is_quadratic else _RowModel
    return kind(start, frame)


@dataclass(frozen=True)
class ProximalGradient(Solver):
    """Proximal gradient descent (ISTA), for a smooth loss and any penalty.

    Parameters
    ----------
    step : float, default=None
        A fixed step. By default, backtracking follows the local curvature up and down.
    """

    step: float | None = None
    name = "proximal_gradient"

    def __post_init__(self) -> None:
        if self.step is not None:
            check_number("step", self.step, positive=True)

    def refusal(self, problem: Problem) -> str | None:
        return "it needs a differentiable loss" if problem.loss.is_kinked else None

    def _momentum(self, previous: float, overshot: bool) -> float:
        """The next term of Nesterov's sequence; while it is 1 there is no momentum."""
        return 1.0

    def iterate(self, start: Point, progress: Progress) -> Iterator[Candidate]:
        problem, frame = start.problem, Frame(start)
        model = _model(start, frame)
        first_step = 1 / (frame.widest * typical_response(start))
        step, momentum = self.step or first_step, 1.0
        # The gap falls like the gradient, or like its square if nothing is rescaled.
        power = 1.0 if problem.penalty.strong_convexity else 0.5
        state = ahead = frame.start
        z = z_ahead = model.track(state, start)
        while True:
            pulls = model.pulls(z_ahead)
            for _ in range(_MAX_TRIALS):
                moved = frame.prox(ahead + step * pulls, step)
                point, change = frame.point(moved), moved - ahead
                square, z_moved = inner(change, change), model.track(moved, point)
                if self.step or not square:
                    break
                image = z_moved - z_ahead
                if square < _CANCELLED * inner(moved, moved):
                    image = model.image(change)
                curvature = step * model.curvature(change, image, point) / square
                if curvature <= 1:
                    break
                step *= np.fmax(_SAFETY / curvature, _MOST_SHRINKAGE)
            if not np.isfinite(square) or step < _SHORTEST * first_step:
                return
            yield Candidate(self.name, point, estimate=(square / step / step) ** power)
            if not square and ahead is state:
                return
            if square and not self.step and curvature < 0.5:
                step *= _GROWTH
            advance = moved - state
            following = self._momentum(momentum, inner(change, advance) <= 0)
            push = (momentum - 1) / following if following > 1 else 0.0
            ahead = moved + push * advance if push else moved
            z_ahead = z_moved + push * (z_moved - z)
            state, z, momentum = moved, z_moved, following


@dataclass(frozen=True)
class FISTA(ProximalGradient):
    """Accelerated proximal gradient descent, for a smooth loss and any penalty.

    Parameters
    ----------
    step : float, default=None
        A fixed step. By default, backtracking follows the local curvature up and down.
    restart : bool, default=True
        Whether to drop the momentum whenever it points uphill.
    """

    restart: bool = True
    name = "fista"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_option("restart", self.restart, (False, True))

    def _momentum(self, previous: float, overshot: bool) -> float:
        if overshot and self.restart:
            return 1.0
        return (1 + np.sqrt(1 + 4 * previous**2)) / 2


class BriefFISTA(FISTA):
    """Gives up once it has spent what Newton steps would cost, or if it is stuck."""

    def iterate(self, start: Point, progress: Progress) -> Iterator[Candidate]:
        budget = min(_BUDGET + _BUDGET_PER_COEFFICIENT * start.coef.size, _MAX_BUDGET)
        objective, least, improved_at = start.objective, np.inf, 0
        candidates = islice(super().iterate(start, progress), budget)
        for count, candidate in enumerate(candidates, 1):
            yield candidate
            # The gap goes on falling with the steps long after the objective settles.
            if (estimate := candidate.estimate or np.inf) < _SHRINKAGE * least:
                least, improved_at = estimate, count
            # A loss may have kinks that it does not declare.
            if count % _REVIEW_EVERY == 0:
                previous, objective = objective, candidate.point.objective
                least_gain = max(_OF_OBJECTIVE * objective, _OF_GAP * progress.gap)
                is_shrinking = improved_at > (1 - _RECENT) * count
                if not (is_shrinking or abs(previous - objective) > least_gain):
                    return
