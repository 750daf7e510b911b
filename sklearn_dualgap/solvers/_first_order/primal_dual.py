"""Steps on the two sides of the saddle-point problem

min_w max_theta  penalty(w) + mean(dual_value(theta) - theta * (X w + b)).

Each side takes a full, gradient, mirror or proximal step, which gives the family that
descends from Arrow, Hurwicz and Uzawa (1958), "Studies in Linear and Non-Linear
Programming".
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._numerics import inner
from ..._problem import Point, Problem
from ..._utils.parametrised import check_number, check_option
from ..._utils.typing import Array
from .._base import Candidate, Progress, Solver
from .._dual_prox import DualProx, dual_prox_refusal
from .._frame import Frame, largest_curvature, typical_response

_RULES = "full", "gradient", "mirror", "proximal"
# A gradient step is the limit of a short proximal step, stretched. This needs no
# derivative, picks the least subgradient, and is good to about 8 digits.
_SHORT = 2.0**-26
_TIMID = 0.01  # of the loss's response: a dual step where nothing is strongly convex


def check_steps(solver: Solver) -> None:
    for name in ("primal_step", "dual_step"):
        if (step := getattr(solver, name)) is not None:
            check_number(name, step, positive=True)


def balanced_steps(start: Point, frame: Frame) -> tuple[float, float]:
    """Primal and dual steps whose product is the largest that is always stable."""
    problem, norm = start.problem, frame.squared_norm
    smoothness, convexity = problem.loss.smoothness, problem.penalty.strong_convexity
    dual_step = typical_response(start)
    if convexity and smoothness < np.inf:
        dual_step = min(np.sqrt(convexity * smoothness / norm), smoothness)
    elif smoothness < np.inf:
        dual_step = smoothness
    return 1 / (norm * dual_step), dual_step


def movement(
    problem: Problem, primal: Array, dual: Array, steps: tuple[float, float]
) -> float:
    """The squared length of a step in both variables, in the metric of its sizes."""
    return inner(primal, primal) / steps[0] + problem.mean(dual * dual) / steps[1]


@dataclass(frozen=True)
class PrimalDual(Solver):
    """Any of four updates of the coefficients, with any of four of the dual point.

    Not every pairing converges on every problem; the gap is true all the same. The
    intercept always takes a gradient step.

    Parameters
    ----------
    primal : {"full", "gradient", "mirror", "proximal"}, default="proximal"
        The update of the coefficients. ``"full"`` needs a strongly convex penalty or a
        bounded set, and ``"mirror"`` a strongly convex penalty.
    dual : {"full", "gradient", "mirror", "proximal"}, default="proximal"
        The update of the dual point. ``"mirror"`` needs a smooth loss.
    order : {"alternating", "simultaneous"}, default="alternating"
        Whether the dual update sees the new coefficients or the old ones.
    primal_step, dual_step : float, default=None
        The step sizes; a mirror step is a fraction, with 1 for a full update. The
        defaults come from the norm of X, the smoothness and the strong convexity.
    """

    primal: str = "proximal"
    dual: str = "proximal"
    order: str = "alternating"
    primal_step: float | None = None
    dual_step: float | None = None
    name = "primal_dual"

    def __post_init__(self) -> None:
        check_option("primal", self.primal, _RULES)
        check_option("dual", self.dual, _RULES)
        check_option("order", self.order, ("alternating", "simultaneous"))
        check_steps(self)

    def refusal(self, problem: Problem) -> str | None:
        if self.primal == "full" and not problem.penalty.has_best_response:
            return "primal='full' needs a strongly convex penalty or a bounded set"
        if self.primal == "mirror" and not problem.penalty.strong_convexity:
            return "primal='mirror' needs a strongly convex penalty"
        if self.dual == "mirror" and not problem.loss.is_smooth:
            return "dual='mirror' needs a smooth loss"
        return None if self.dual in ("full", "mirror") else dual_prox_refusal(problem)

    def iterate(self, start: Point, progress: Progress) -> Iterator[Candidate]:
        problem, frame = start.problem, Frame(start)
        response = (
            largest_curvature(start)
            if problem.loss.is_smooth
            else typical_response(start)
        )
        steps = self._proximal_steps(start, frame, response)
        primal = _PrimalSide(self, frame, steps[0], response)
        dual = _DualSide(self, start, steps[1], response)
        point, theta, state = start, start.theta, frame.start
        while True:
            moved = primal.update(state, frame.pulls(theta))
            old, point = point, frame.point(moved)
            seen = point if self.order == "alternating" else old
            previous, theta = theta, dual.update(theta, seen.predictions)
            distance = movement(problem, moved - state, theta - previous, steps)
            if not np.isfinite(distance):
                return
            yield Candidate(self.name, point, theta, distance)
            state = moved

    def _proximal_steps(
        self, start: Point, frame: Frame, response: float
    ) -> tuple[float, float]:
        """The default steps if both were proximal; the other rules convert them."""
        norm, convexity = frame.squared_norm, start.problem.penalty.strong_convexity
        caution = 1.0 if self.order == "alternating" else 0.5
        if self.primal == "full":
            # The second step is the intercept's, which must not outrun the dual point.
            dual_step = caution * (convexity / norm or _TIMID * response)
            return caution / (norm * (response + dual_step)), dual_step
        if self.dual != "full" and self.order == "alternating":
            return balanced_steps(start, frame)
        return caution / (norm * response), response


class _PrimalSide:
    def __init__(
        self, solver: PrimalDual, frame: Frame, step: float, response: float
    ) -> None:
        self.rule = solver.primal
        self.frame = frame
        self.penalty = frame.problem.penalty
        convexity, ridge = self.penalty.strong_convexity, self.penalty.as_ridge()
        self.intercept_step = step
        if self.rule == "mirror":
            step *= convexity / (1 + step * convexity)
        elif self.rule == "gradient":
            step /= 1 + step * (convexity if ridge is None else float(ridge.max()))
        self.step = solver.primal_step or step
        # The penalty's gradient, if it is a square or the start is cold.
        self.mirror_point = convexity * frame.start[:-1]

    def update(self, state: Array, pulls: Array) -> Array:
        step, frame = self.step, self.frame
        if self.rule == "proximal":
            return frame.prox(state + step * pulls, step)
        if self.rule == "gradient":
            short = frame.prox(state + _SHORT * step * pulls, _SHORT * step)
            return frame.prox(state + (short - state) / _SHORT, 0.0)
        if self.rule == "full":
            self.mirror_point = pulls[:-1]
        else:
            self.mirror_point = self.mirror_point + step * (
                pulls[:-1] - self.mirror_point
            )
        level = state[-1:] + self.intercept_step * pulls[-1:]
        return np.concatenate([self.penalty.best_response(self.mirror_point), level])


class _DualSide:
    def __init__(
        self, solver: PrimalDual, start: Point, step: float, response: float
    ) -> None:
        self.rule, self.problem = solver.dual, start.problem
        if self.rule in ("gradient", "proximal"):
            self.prox = DualProx(start)
        if self.rule == "mirror":
            step /= step + response
        elif self.rule == "gradient" and self.problem.loss.is_smooth:
            step /= 1 + step / response
        self.step = solver.dual_step or step
        self.mirror_point = start.predictions  # the gradient of `dual_value`

    def update(self, theta: Array, z: Array) -> Array:
        if self.rule == "proximal":
            return self.prox(theta, z, self.step)
        if self.rule == "gradient":
            short = self.prox(theta, z, _SHORT * self.step)
            return self.problem.clipped(theta + (short - theta) / _SHORT)
        if self.rule == "mirror":
            z = self.mirror_point = self.mirror_point + self.step * (
                z - self.mirror_point
            )
        return self.problem.residual(z)
