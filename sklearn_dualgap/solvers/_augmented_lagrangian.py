"""The augmented Lagrangian method, with semismooth Newton steps.

The loss and the penalty are each replaced by a Moreau envelope around a dual point,
which makes them differentiable. Newton's method minimises the sum; then the dual points
move and the envelopes tighten. The envelopes' curvature comes from differences of the
proximal steps, so any loss and any penalty will do.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._linalg import inner
from .._problem import Point, Problem
from .._typing import Array
from ._base import Candidate, Progress, Solver
from ._dual_prox import DualProx, dual_prox_refusal
from ._frame import Frame, typical_response
from ._newton_system import PenaltyCurvature, newton_direction

_TIGHTEST = 1e-5  # an envelope's width over its argument; less would lose the curvature
_DAMPING = 1e-16, 1e-9  # as kinked losses have no curvature in most directions


@dataclass(frozen=True)
class AugmentedLagrangian(Solver):
    """A second-order method for any loss and any penalty, kinks included.

    An iteration is one Newton step. It costs far more than one of a first-order method,
    but badly scaled or correlated columns do it little harm.
    """

    name = "augmented_lagrangian"

    def refusal(self, problem: Problem) -> str | None:
        return dual_prox_refusal(problem)

    def iterate(self, start: Point, progress: Progress) -> Iterator[Candidate]:
        envelopes = _Envelopes(start)
        frame, n_steps = envelopes.frame, 0
        here = envelopes.at(frame.start, start.predictions)
        while True:
            pulls = frame.pulls(here.theta) - here.slopes
            direction = newton_direction(
                frame,
                envelopes.loss_curvature(here),
                PenaltyCurvature(frame, here.state + envelopes.lead, envelopes.width),
                pulls,
                envelopes.damping * envelopes.response,
                progress,
            )
            promise = inner(pulls, direction)
            if not np.isfinite(promise):
                return
            here, left = envelopes.search(here, direction, promise)
            n_steps += 1
            yield Candidate(self.name, envelopes.best_point(here), here.theta)
            if promise * left <= 0.01 * envelopes.unrest(here) or n_steps >= 50:
                envelopes.recentre(here, n_steps)
            elif n_steps % 4 or not envelopes.widen(here):
                continue
            z = frame.point(here.state).predictions
            here, n_steps = envelopes.at(here.state, z), 0


class _Place(NamedTuple):
    """A state and its predictions, with the envelopes' gradients there."""

    state: Array
    z: Array
    theta: Array
    slopes: Array  # of the penalty, at `feasible`
    feasible: Array


class _Envelopes:
    def __init__(self, start: Point) -> None:
        problem = self.problem = start.problem
        self.frame, self.response = Frame(start), typical_response(start)
        self.prox = None if problem.loss._has_curvature else DualProx(start)
        self.theta, self.slopes = start.theta, np.zeros(self.frame.start.shape)
        self.dual_step = self.response
        spreads = problem.design.spreads(problem.fit_intercept)
        spread = np.median(spreads[spreads > 0]) if spreads.any() else 1.0
        self.width = 1 / (self.response * spread)
        self.lead = self.width * self.slopes
        self.guesses_left, self.damping = 2, _DAMPING[1]

    def at(self, state: Array, z: Array) -> _Place:
        if self.prox is None:
            theta = self.problem.residual(z)
        else:
            theta = self.prox(self.theta, z, self.dual_step)
        shifted = state + self.lead
        feasible = self.frame.prox(shifted, self.width)
        return _Place(state, z, theta, (shifted - feasible) / self.width, feasible)

    def best_point(self, place: _Place) -> Point:
        """The prox has exact zeros, but while it moves far its loss can be huge."""
        exact = self.frame.point(place.feasible)
        rough = self.frame.point(place.state)
        return rough if rough.objective < exact.objective / 1.01 else exact

    def loss_curvature(self, place: _Place) -> Array:
        """As `Curvature.values`, but the rows of a coupled loss may have any sum."""
        problem, theta = self.problem, place.theta
        if self.prox is None:
            return problem.curvature(place.z, theta).values
        if problem.loss._couples_outputs:
            return self.dual_step * (problem.loss._room(problem.y, theta) > 0)
        nudge = 1e-4 * (np.abs(theta).mean() or 1.0) / self.dual_step
        fall = theta - self.prox(self.theta, place.z + nudge, self.dual_step)
        return np.clip(fall / nudge, 0, self.dual_step)

    def search(
        self, here: _Place, direction: Array, promise: float
    ) -> tuple[_Place, float]:
        """Go to where the slope has mostly vanished, by false position and bisection.

        Also returns a guess at the share of the promised gain that is left.
        """
        image = self.frame.image(direction)

        def visit(length: float) -> tuple[_Place, float]:
            place = self.at(here.state + length * direction, here.z + length * image)
            slope = inner(place.slopes, direction)
            return place, slope - self.problem.mean(place.theta * image)

        low, high, low_slope, high_slope = 0.0, np.inf, -promise, np.inf
        length = 1.0
        best = here
        for trial in range(60 if promise > 0 else 0):
            place, slope = visit(length)
            if -0.1 * promise <= slope <= (0.1 if trial == 0 else 0.01) * promise and (
                # A long, gentle rise can undo a short, steep fall.
                (length - low) * slope <= -low * low_slope
                or visit(length / 2)[1] < -slope
            ):
                self._adapt_damping(length)
                return place, abs(slope) / promise if trial == 0 else 1.0
            if slope < 0:
                low, low_slope, best = length, slope, place
            else:
                high, high_slope = length, slope
            share = low_slope / (low_slope - high_slope)
            if high == np.inf:
                length *= 4
            elif trial % 2 == 0 and share > 1e-3:
                length = low + share * (high - low)
            else:
                length = np.sqrt(low * high) if low else high / 10
            if high - low < 1e-9 * low:
                break
        return best, 0.0 if best is here else 1.0

    def _adapt_damping(self, length: float) -> None:
        """Levenberg and Marquardt's rule: less of it while whole steps succeed."""
        factor = 0.1 if length > 0.5 else 10 if length < 0.01 else 1
        self.damping = np.clip(self.damping * factor, *_DAMPING)

    def unrest(self, place: _Place) -> float:
        """What moving the dual points stands to gain."""
        change = place.slopes - self.slopes
        total = self.width * inner(change, change)
        if self.prox is not None:
            total += self.problem.mean((place.theta - self.theta) ** 2) / self.dual_step
        return total

    def _natural_width(self, place: _Place) -> float:
        """At which the prox would move the coefficients by their own size, or 0."""
        slope = np.abs(place.slopes).max()
        return np.abs(place.state[:-1]).max() / slope if slope else 0.0

    def widen(self, place: _Place) -> bool:
        """Mend a first guess that left the penalty's kinks too sharp to get started."""
        wanted = 0.3 * self._natural_width(place)
        if not self.guesses_left or not 3 * self.width < wanted:
            return False
        self.width, self.guesses_left = wanted, self.guesses_left - 1
        return True

    def recentre(self, place: _Place, n_steps: int) -> None:
        """Tighter envelopes need fewer rounds, but more Newton steps in each."""
        self.theta, self.slopes, self.guesses_left = place.theta, place.slopes, 0
        self.response = typical_response(self.frame.point(place.state))
        factor = 8 if n_steps <= 2 else 4 if n_steps <= 5 else 2 if n_steps <= 15 else 1
        self.dual_step = min(self.dual_step * factor, 0.1 * self.response / _TIGHTEST)
        if least := _TIGHTEST * self._natural_width(place):
            self.width = np.clip(least, self.width / factor, self.width * 1e3)
        self.lead = self.width * self.slopes
