"""Newton's method, with L-BFGS updates between fresh Hessians.

Minimises  loss(X w + b) + sum(ridge * w^2) / 2  for a twice differentiable loss. L-BFGS
starts from a Hessian that may be sampled or out of date, as in Byrd, Chin, Neveitt and
Nocedal (2011), "On the use of stochastic Hessian information in optimization methods
for machine learning". Any other penalty gets proximal Newton steps on explicit
Hessians.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from ..._design import plan_hessian
from ..._numerics import inner, minimise_along, reciprocal
from ..._problem import Point, Problem
from ..._utils.typing import Array
from ...losses import PiecewiseQuadratic
from .._base import NO_GAIN, Candidate, Progress, Solver
from .._prox_newton import CoordinateDescent, ProximalNewton
from .contested import ContestedDirections
from .inverse_hessian import InverseHessian
from .preconditioners import (
    Diagonal,
    Preconditioner,
    RowSpace,
    WholeHessian,
    choose_preconditioner,
)
from .rough import rough_steps
from .small import LONGEST, Step, is_small, small_steps

Steps = Iterator[Step]

_EFFORT_AFTER_BLOCKS = 2  # of a whole Hessian: rare columns need more than a few rows
_MAX_CONTESTED = 60  # steps, which is twice what a separable problem needs
# Plain L-BFGS goes first if a Hessian costs so many of its steps, of so many ns beside
# their passes. So many show its rate, and so many are needed with a Hessian too.
_DEAR, _STEP_COST, _RATE_STEPS, _NEWTON_STEPS = 8, 2e5, 4, 4
_HESSIANS = 3  # that a fit builds, if they are cheap
# The correlations' mean square eigenvalue, below which plain steps beat even a Hessian
# that costs less than one of them.
_INDEPENDENT = 1.15
_CHEAP_WHITENING = 1.5  # plain steps, which the first few whitened ones save
_FAINT_TRACE = 20  # of the loss's Hessian, over the ridge: a few plain steps suffice
_FEW_COLUMNS = 100  # of a dense X, whose Hessian costs as little as a plain step
_NEARLY_SQUARE, _WHOLE_PATIENCE = 1.5, 8  # samples per feature; steps without a gain
_UNFELT = 1e-20  # of a column's square: a ridge that the certificate would drop
_PATIENCE = 8  # steps that gain nothing; after this many...
_STRUGGLING = 3  # ...the Hessian is made more exact
_ESTIMATE_GAIN = 0.9  # the ratio to its best, below which the gap's estimate has fallen
_STRAIGHT = 0.2  # a `_bend` that costs less than the pass over X that it saves
_VALUE_ERROR = 1e-14  # of the objective


@dataclass(frozen=True)
class Newton(Solver):
    """Second-order steps, for tall, correlated or badly scaled data."""

    name = "newton"

    def refusal(self, problem: Problem) -> str | None:
        return CoordinateDescent().refusal(problem)

    def iterate(self, start: Point, progress: Progress) -> Iterator[Candidate]:
        problem = start.problem
        if (ridge := problem.penalty.as_ridge()) is None:
            for point in ProximalNewton(problem, progress, True).points(start):
                yield Candidate(self.name, point, is_lent=False)
            return
        ridge = np.broadcast_to(ridge[:, 0], problem.design.n_features)
        descent = _SmoothDescent(problem, ridge)
        for method in descent.methods(start, progress):
            for point, estimate, theta, objective in method(start):
                yield Candidate(
                    self.name, point, theta, estimate, None, objective, False
                )
                start = point


def _while_quick(steps: Steps, n_steps: float, progress: Progress) -> Steps:
    """For as long as their rate promises to finish sooner than a Hessian's would."""
    gaps: list[float] = []
    for step in steps:
        yield step
        gaps.append(min(step.estimate, *gaps[-1:], np.inf))
        if len(gaps) >= _RATE_STEPS:
            window = len(gaps) // 2 + 1
            target = max(progress.tol, NO_GAIN) * step.point.objective
            gained = np.log(gaps[-1 - window] / gaps[-1]) / window
            left = n_steps + _NEWTON_STEPS - len(gaps) / 2
            if not np.log(gaps[-1] / target) < gained * left:
                return


def _bend(length: float, mean_square: float) -> float:
    """The relative error of a gradient that is interpolated along a step this large."""
    return abs(length - 1) * mean_square**0.5 if abs(length - 1) < 0.5 else np.inf


class _SmoothDescent:
    """Works on tables in the centred coordinates."""

    def __init__(self, problem: Problem, ridge: Array) -> None:
        self.problem, self.ridge = problem, ridge[:, None]
        is_felt = ridge > _UNFELT * problem.design.moments.mean_squares
        self.inverse_ridge = reciprocal(self.ridge) * is_felt[:, None]
        self.has_free = not is_felt.all()

    def methods(
        self, start: Point, progress: Progress
    ) -> Iterator[Callable[[Point], Steps]]:
        """The quickest first, where it applies; the last is the surest."""
        problem, ridge = self.problem, self.ridge[:, 0]

        def plain_steps(n_steps: float, point: Point) -> Steps:
            plain = InverseHessian(problem, ridge, Diagonal)
            return _while_quick(self.points(point, plain), n_steps, progress)

        is_compiled = not self.has_free and is_small(problem)
        if went_plain := not is_compiled and self._is_mostly_ridge(start):
            yield partial(plain_steps, _DEAR)
        kind = choose_preconditioner(problem.design, ridge, problem.n_outputs)
        if is_compiled:
            yield lambda point: small_steps(point, ridge, progress)
        elif not self.has_free:
            is_contested = ContestedDirections.suits(problem)
            if is_contested:
                cost = ContestedDirections.first_cost(problem, ridge)
            else:
                cost = kind.first_cost(problem.centred, ridge, problem.n_outputs)
            n_steps = cost / (problem.design.pass_cost(problem.n_outputs) + _STEP_COST)
            is_needless = went_plain or kind is Diagonal or problem.loss.is_quadratic
            # The contested steps begin with quicker ones of that kind.
            is_needless |= is_contested and n_steps <= _CHEAP_WHITENING
            if not is_needless and (
                n_steps > _DEAR or self._looks_easy(start, n_steps)
            ):
                yield partial(
                    plain_steps, max(n_steps, min(_HESSIANS * n_steps, _DEAR))
                )
            if self._suits_whole_steps(kind):
                yield lambda _: self._whole_steps(start, kind)
            if is_contested:
                yield partial(self._contested_steps, kind, progress)
        yield lambda point: self.points(point, InverseHessian.of(problem, ridge, kind))

    def _is_mostly_ridge(self, point: Point) -> bool:
        """Then a Hessian costs more than the fit, unless the columns are few."""
        problem, design = self.problem, self.problem.design
        is_narrow = design.n_features < _FEW_COLUMNS and not design.has_short_rows
        if self.has_free or is_narrow:
            return False
        trace = inner(problem.centred.mean_squares, self.inverse_ridge[:, 0])
        return trace * problem.mean(point.curvature.diagonal()) < _FAINT_TRACE

    def _looks_easy(self, start: Point, n_steps: float) -> bool:
        """Whether the Hessian may be close to its diagonal. A warm start is spared the
        test, as its few Newton steps leave plain ones nothing to gain."""
        X, design = self.problem.centred, self.problem.design
        if start.coef.any() or design.n_samples <= _NEARLY_SQUARE * design.n_features:
            return False
        if design.has_short_rows:  # which meet too seldom to show a correlation
            return n_steps > _RATE_STEPS
        if n_steps < 1:
            return X.mean_square_eigenvalue() < _INDEPENDENT
        return X.looks_uncorrelated()

    def _contested_steps(
        self, kind: type[Preconditioner], progress: Progress, point: Point
    ) -> Steps:
        """Until their unfinished solves have cost more than a whole Hessian."""
        problem, ridge = self.problem, self.ridge[:, 0]
        directions, k = ContestedDirections(point, ridge), problem.n_outputs
        side = (len(ridge) + problem.fit_intercept) * k

        def steps(point: Point) -> Steps:
            for step in rough_steps(point, directions, progress):
                yield step
                point = step.point
            yield from self.points(point, directions)

        for step in islice(steps(point), _MAX_CONTESTED):
            yield step
            if directions.wasted and kind is WholeHessian:
                plan = plan_hessian(problem.design, side, k, _EFFORT_AFTER_BLOCKS)
                if directions.wasted > plan.cost:
                    whole = InverseHessian(problem, ridge, kind, _EFFORT_AFTER_BLOCKS)
                    yield from self.points(step.point, whole)
                    return

    def _suits_whole_steps(self, kind: type[Preconditioner]) -> bool:
        problem, design = self.problem, self.problem.design
        return (
            isinstance(problem.loss, PiecewiseQuadratic)
            and not (problem.loss.is_quadratic or problem.loss.has_free_scale)
            and kind in (RowSpace, WholeHessian)
            and design.n_samples <= _NEARLY_SQUARE * design.n_features
        )

    def _whole_steps(self, point: Point, kind: type[Preconditioner]) -> Steps:
        """The primal-dual active-set method: exact Hessians, and no line search.

        With about as many features as samples, a search would stop each step at the
        first few that come back to the curved piece. This may cycle, so it ends, at its
        best point, once the steps stop gaining.
        """
        problem, workspace = self.problem, self.problem.workspace
        key = problem.fit_intercept, problem.n_outputs, self.ridge.tobytes()
        hessian = workspace.recall(problem.design, kind, key) or workspace.keep(
            problem.design,
            key,
            kind(problem.centred, self.ridge[:, 0], problem.n_outputs),
        )
        gradient, best, n_idle, least = self._gradient(point), point, 0, np.inf
        while n_idle < _WHOLE_PATIENCE:
            hessian.build(point.curvature, np.inf)
            step = hessian.solve(-gradient)
            shift = problem.centred.raw_intercept(step[:-1], step[-1])
            point = problem.point(point.coef + step[:-1], point.intercept + shift)
            if not np.isfinite(point.objective):
                break
            gradient = self._gradient(point)
            yield Step(point, self._estimate(gradient))
            n_idle = 0 if point.objective < _ESTIMATE_GAIN * least else n_idle + 1
            least = min(least, point.objective)
            best = min(best, point, key=lambda each: each.objective)
        yield Step(best, self._estimate(self._gradient(best)))

    def _estimate(self, gradient: Array) -> float:
        """Of the gap, but for any free coefficients' part."""
        return inner(gradient[:-1] * self.inverse_ridge, gradient[:-1]) / 2

    def points(
        self, point: Point, inverse: InverseHessian | ContestedDirections
    ) -> Steps:
        gradient, least, n_idle = self._gradient(point), np.inf, 0
        while n_idle < _PATIENCE:
            direction = inverse.direction(point, gradient, n_idle >= _STRUGGLING)
            if self.problem.loss.couples_outputs:
                # Shifting all classes alike changes only the penalty, least at mean 0.
                direction -= direction.mean(axis=1, keepdims=True)
                direction[:-1] -= point.coef.mean(axis=1, keepdims=True)
            decrement = -inner(direction, gradient)
            length, point = self._line_search(point, direction, not n_idle)
            previous, gradient = gradient, self._gradient(point)
            inverse.observe(length, length * direction, gradient - previous)
            estimate = self._estimate(gradient)
            if self.has_free:
                assert isinstance(inverse, InverseHessian)
                estimate += inner(inverse.solve(gradient), gradient) / 2
            yield Step(point, estimate)
            gained = length * decrement > NO_GAIN * self.problem.null_objective
            n_idle = 0 if gained or estimate < _ESTIMATE_GAIN * least else n_idle + 1
            least = min(least, estimate)

    def _gradient(self, point: Point) -> Array:
        gradient = point.gradient.copy()
        gradient[:-1] += self.ridge * point.coef
        return gradient

    def _line_search(
        self, point: Point, direction: Array, is_gaining: bool
    ) -> tuple[float, Point]:
        problem, step, whole = self.problem, direction[:-1], None
        shift = problem.centred.raw_intercept(step, direction[-1])
        if is_gaining:  # or else a difference of predictions may be all rounding
            whole = problem.point_with_pulls(point.coef + step, point.intercept + shift)
        if whole:
            image = whole.predictions - point.predictions
        else:
            image = problem.design.matvec(step)
            image += shift
        penalised, along = self.ridge * step, partial(problem.mean_product, image)
        linear, quadratic = inner(penalised, point.coef), inner(penalised, step)

        def derivative_at(length: float) -> tuple[float, tuple[Array, Array]]:
            if whole and length == 1:
                predictions, theta = whole.predictions, whole.theta
            else:
                predictions = length * image
                predictions += point.predictions
                theta = problem.residual(predictions)
            derivative = linear + length * quadratic - along(theta)
            return derivative, (predictions, theta)

        def moved(length: float, state: tuple[Array, Array]) -> Point:
            if whole and length == 1:
                return whole
            coef = point.coef + length * step
            return Point(problem, coef, point.intercept + length * shift, *state)

        def has_fallen(length: float, state: tuple[Array, Array]) -> bool:
            if problem.loss.is_quadratic:
                return True
            trial = tried[length] = moved(length, state)
            return trial.objective <= (1 + _VALUE_ERROR) * point.objective

        tried: dict[float, Point] = {}  # each knows its objective, for the next search
        first = linear - along(point.theta)
        found = minimise_along(
            derivative_at, first, longest=LONGEST, has_fallen=has_fallen
        )
        if found is None:
            return 0.0, point
        length, end = found[0], tried.get(found[0]) or moved(*found)
        if whole and 0 < _bend(length, along(image)) < _STRAIGHT:
            end.gradient = length * whole.gradient + (1 - length) * point.gradient
        return length, end
