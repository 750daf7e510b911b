"""Proximal gradient descent, with and without momentum."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from .._hessian import Curvature, hessian
from .._linalg import inner
from .._parametrised import check_number, check_option
from .._problem import Point, Problem
from .._typing import Array
from ._base import Candidate, Progress, Solver
from ._frame import Frame, is_kinked, typical_response

_GROWTH = 1.1  # of a step that passed its test with room to spare
_MAX_TRIALS = 200
_MAX_GRAM_SIDE = 2048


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

    def bend(self, change: Array, image: Array, point: Point) -> float:
        """The rise in slope since `pulls`; rounding drowns the values far sooner."""
        fall = image if self.problem.loss._is_quadratic else self.theta - point.theta
        return inner(self.problem.weights[:, None] * image, fall)


class _GramModel(_RowModel):
    """Squared loss, tracked through its gradient, so that a step reads no rows."""

    def __init__(self, start: Point, frame: Frame) -> None:
        super().__init__(start, frame)
        design, features = self.problem.design, np.arange(len(start.coef))
        level = Curvature(np.ones((design.n_samples, 1)))
        self.gram = np.zeros((len(features) + 1,) * 2)
        self.gram[:-1, :-1] = hessian(
            design, level, features, 0 * features, self.problem.fit_intercept
        )
        self.gram[-1, -1] = frame.unit**2
        self.first_pulls = frame.pulls(start.theta)

    def track(self, state: Array, point: Point) -> Array:
        return self.image(state - self.frame.start)

    def image(self, change: Array) -> Array:
        return self.gram @ change

    def pulls(self, tracked: Array) -> Array:
        return self.first_pulls - tracked

    def bend(self, change: Array, image: Array, point: Point) -> float:
        return inner(change, image)


def _model(start: Point, frame: Frame) -> _RowModel:
    design = start.problem.design
    is_tall = design.n_features <= min(_MAX_GRAM_SIDE, np.sqrt(design.n_entries / 2))
    kind = _GramModel if is_tall and start.problem.loss._is_quadratic else _RowModel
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
        return "it needs a differentiable loss" if is_kinked(problem.loss) else None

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
                if square < 1e-24 * inner(moved, moved):
                    image = model.image(change)
                bend = step * model.bend(change, image, point) / square
                if bend <= 1:
                    break
                step *= max(0.7 / bend, 0.1) if bend < np.inf else 0.1
            if not np.isfinite(square) or step < 1e-30 * first_step:
                return
            yield Candidate(self.name, point, estimate=(square / step / step) ** power)
            if not square and ahead is state:
                return
            if square and not self.step and bend < 0.5:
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
        budget, objective = min(60 + 6 * start.coef.size, 5000), start.objective
        least, improved_at = np.inf, 0
        candidates = islice(super().iterate(start, progress), budget)
        for count, candidate in enumerate(candidates, 1):
            yield candidate
            # The gap goes on falling with the steps long after the objective settles.
            if (estimate := candidate.estimate or np.inf) < 0.9 * least:
                least, improved_at = estimate, count
            if count % 40 == 0:  # a loss may have kinks that it does not declare
                previous, objective = objective, candidate.point.objective
                least_gain = max(1e-15 * objective, 1e-4 * progress.gap)
                is_shrinking = improved_at > 0.8 * count
                if not (is_shrinking or abs(previous - objective) > least_gain):
                    return
