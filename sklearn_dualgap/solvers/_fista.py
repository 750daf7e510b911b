"""Proximal gradient descent, with and without momentum."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from .._linalg import inner
from .._parametrised import check_number, check_option
from .._problem import Point, Problem
from ._base import Candidate, Progress, Solver
from ._frame import Frame, is_kinked, typical_response

_GROWTH = 1.1  # of a step that passed its test with room to spare
_MAX_TRIALS = 200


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
        weights, is_quadratic = problem.weights[:, None], problem.loss._is_quadratic
        first_step = 1 / (frame.widest * typical_response(start))
        step, momentum = self.step or first_step, 1.0
        # The gap falls like the gradient, or like its square if nothing is rescaled.
        power = 1.0 if problem.penalty.strong_convexity else 0.5
        state = ahead = frame.start
        z = z_ahead = start.predictions
        while True:
            theta = problem.residual(z_ahead)
            pulls = frame.pulls(theta)
            for _ in range(_MAX_TRIALS):
                moved = frame.prox(ahead + step * pulls, step)
                point, change = frame.point(moved), moved - ahead
                square = inner(change, change)
                if self.step or not square:
                    break
                # Slopes measure the curvature long after values drown in rounding.
                image = point.predictions - z_ahead
                if square < 1e-24 * inner(moved, moved):
                    image = frame.image(change)
                fall = image if is_quadratic else theta - point.theta
                bend = step * inner(weights * image, fall) / square
                if bend <= 1:
                    break
                step *= max(0.7 / bend, 0.1) if bend < np.inf else 0.1
            if not np.isfinite(square) or step < 1e-30 * first_step:
                return
            yield Candidate(self.name, point, estimate=(square / step**2) ** power)
            if not square and ahead is state:
                return
            if square and not self.step and bend < 0.5:
                step *= _GROWTH
            advance = moved - state
            following = self._momentum(momentum, inner(change, advance) <= 0)
            push = (momentum - 1) / following if following > 1 else 0.0
            ahead = moved + push * advance if push else moved
            z_ahead = point.predictions + push * (point.predictions - z)
            state, z, momentum = moved, point.predictions, following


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
        budget, objective = min(60 + 6 * start.coef.size, 2500), start.objective
        candidates = islice(super().iterate(start, progress), budget)
        for count, candidate in enumerate(candidates, 1):
            yield candidate
            if count % 40 == 0:  # a loss may have kinks that it does not declare
                previous, objective = objective, candidate.point.objective
                if not abs(previous - objective) > 1e-15 * objective:
                    return
