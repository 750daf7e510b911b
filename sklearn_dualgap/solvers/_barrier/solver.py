"""The barrier method, as the last resort for small problems of any conditioning.

Minimises  loss(X w + b) + penalty(w)  for a penalty made of norms, squares and bounds.
Damped Newton steps minimise the problem with its kinks and bounds replaced by barriers,
whose weight then falls. Follows Boyd and Vandenberghe (2004), "Convex Optimization",
section 11.3. The steps do not depend on the units of the columns. They come from a QR
decomposition and from compensated products, so they lose no digits to squaring the
condition number.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._certificate import loss_arguments
from ..._design import CentredDesign, Products
from ..._numerics import FLAT, Twofold, inner, minimise_along, reciprocal
from ..._problem import Point, Problem
from ..._utils.typing import Array
from .._base import Candidate, Progress, Solver
from .penalty import SmoothPenalty
from .root_system import RootSystem, column_norms
from .smoothing import can_smooth, count_barriers, coupled_roots, smooth_loss

_MAX_UNKNOWNS = 400
_MAX_ENTRIES = 2**22  # of the dense matrix that is decomposed
# Times the start's gap: a start on its kinks is easier to centre at a larger weight.
_HEADROOM = 100
_REDUCTION = 0.1  # of the barriers' weight, once a point is centred
_CENTRED = 0.1  # Newton's decrement, over that weight
_MAX_STEPS = 60  # at one weight
_MAX_JUMPS = 4  # of those, that may end where rounding makes the derivative jump
_MAX_FAILURES = 2  # weights at which those were not enough
_OVERWHELMING = 1e4  # times the largest pull: a strength beyond which all act alike
_NEAR = 100  # the factor either side of the target gap, within which zeros are sought
_SNAPPING_COST = 0.1  # of the target gap, that exact zeros may cost
_LEAST_GAP = 1e-15  # of the objective
_OFF_BOUNDS, _INSIDE_BALL = 1e-6, 0.01  # the shares by which a start moves inwards
_TO_BOUNDARY = 0.99  # of the way to a bound, that a step may go
_LONGEST = 10.0  # times Newton's step
_UNDAMPED = 1e3  # times its natural size, from which damping holds a coefficient back
# Barriers alone push a coefficient to about that radius. At the first multiple of it,
# the objective must be pulling, so the radius becomes the second multiple of its size.
_HELD_BACK, _RELEASED = 2, 10
_REFINEMENTS = 2  # of the dual point: Newton's step, and one for that step's rounding


@dataclass(frozen=True)
class PrimalBarrier(Solver):
    name = "interior_point"

    def refusal(self, problem: Problem) -> str | None:
        size = (problem.shape[0] + 1) * problem.n_outputs
        if size > _MAX_UNKNOWNS or problem.y.size * size > _MAX_ENTRIES:
            return "the problem is too large"
        norms = problem.penalty.as_norm_sum(problem.shape)
        if not (norms and can_smooth(problem.loss)):
            return "it has no barrier for this loss or penalty"
        if norms.sorted_weights is not None and size**3 > _MAX_ENTRIES:
            return "the problem is too large"
        return None

    def iterate(self, start: Point, progress: Progress) -> Iterator[Candidate]:
        path = _Path(start)
        gap = min(_HEADROOM * progress.gap, start.objective)
        mu, n_failures, held = gap / path.n_barriers, 0, []
        while n_failures < _MAX_FAILURES and 0 < mu < np.inf:
            n_failures += not path.centre(mu, progress)
            point, gap, target = path.point(), mu * path.n_barriers, progress.target
            if gap < _NEAR * target:
                snapped = path.snapped()
                if snapped.objective <= point.objective + _SNAPPING_COST * target:
                    point = snapped
            theta, pulls = path.dual_point()
            held.append(Candidate(self.name, point, theta, pulls=pulls))
            # Exact zeros show only well below the target, so the last come first.
            if not target / _NEAR < gap < _NEAR * target:
                yield from reversed(held)
                held.clear()
            if gap < _LEAST_GAP * point.objective or progress.out_of_time():
                break
            mu *= _REDUCTION
        yield from reversed(held)


def _column_sizes(mean_squares: Array) -> Array:
    """1 for an empty column, whose coefficient only the penalty holds."""
    return np.sqrt(np.where(mean_squares > 0, mean_squares, 1))


def _natural_sizes(point: Point) -> Array:
    """Of a table: what it has now, or else what moves the predictions noticeably."""
    problem, X = point.problem, point.problem.centred
    unit = (
        np.abs(point.predictions - problem.y).mean()
        if problem.loss.depends_on_error
        else 1
    )
    raw = problem.design.moments.mean_squares
    units = _column_sizes(np.where(X.mean_squares > 0, X.mean_squares, raw))
    sizes = np.abs(point.coef) + ((unit or 1) / units)[:, None]
    terms = problem.design.magnitudes @ sizes
    return np.vstack([sizes, np.abs(point.intercept) + terms + unit])


class _SmoothedLoss:
    """At some coefficients, with a last row for the intercepts, and one weight."""

    def __init__(self, problem: Problem, table: Twofold, mu: float) -> None:
        self.problem, self.weights = problem, problem.weights[:, None]
        self.products = Products.of(CentredDesign(problem.design, False), True)
        high, low = table.high, table.low
        self.y, self.z = loss_arguments(problem.block(), high[:-1], high[-1], True)
        self.z += problem.design.matvec(low[:-1]) + low[-1]
        self.mu = mu / self.weights
        self.theta, curvature = self.at(self.z)
        curvature = curvature * self.weights
        if problem.loss.couples_outputs:
            self.roots = coupled_roots(curvature)
        else:
            self.roots = np.sqrt(curvature)[:, :, None] * np.eye(problem.n_outputs)

    def at(self, z: Array) -> tuple[Array, Array]:
        return smooth_loss(self.problem.loss, self.y, z, self.mu)

    def image(self, step: Array) -> Array:
        table = Twofold.of(step)
        if self.problem.loss.couples_outputs:  # a shift of all classes would only round
            table -= step[:, :1]
        return self.products.matvec(self.problem.design, table)

    def pulls(self, theta: Array) -> Twofold:
        problem, width = self.problem, self.problem.n_outputs
        pulls = self.products.rmatvec(problem.design, theta * self.weights)
        if problem.loss.couples_outputs:  # rounding must not pull all classes one way
            pulls = pulls @ (width * np.eye(width) - 1) * (1 / width)
        return pulls

    def hessian_root(self, columns: Array) -> Array:
        """R with R.T @ R the Hessian; `columns` are those of X, and one of ones."""
        return np.einsum("ij,ikl->ikjl", columns, self.roots).reshape(self.z.size, -1)

    def theta_after(self, theta: Array, image: Array) -> Array:
        """To first order, for a step with this image under the Hessian's root."""
        change = np.einsum("ikl,ik->il", self.roots, image.reshape(theta.shape))
        return self.problem.clipped(theta - change / self.weights)


class _Path:
    def __init__(self, start: Point) -> None:
        problem = self.problem = start.problem
        norms = problem.penalty.as_norm_sum(problem.shape)
        assert norms is not None
        pull = problem.design.norm_bound * max(problem.norm(start.theta), 1)
        n_kinks = count_barriers(problem.loss, problem.y)
        self.penalty = SmoothPenalty(
            norms, problem.shape, _OVERWHELMING * pull, n_kinks
        )
        self.columns = np.pad(
            problem.design.dense(), ((0, 0), (0, 1)), constant_values=1
        )
        # Few barriers among many would be all but kinks, so the loss's count for more.
        self.loss_factor = max(self.penalty.n_barriers // max(n_kinks, 1), 1)
        self.n_barriers = max(self.penalty.n_barriers + self.loss_factor * n_kinks, 1)
        lower, upper = self.penalty.lower, self.penalty.upper
        intercepts = np.full(problem.n_outputs, problem.fit_intercept)
        self.moving = np.flatnonzero(np.append(lower < upper, intercepts))
        # Off the bounds, by so little that the predictions hardly change.
        sizes = np.repeat(
            _column_sizes(problem.design.moments.mean_squares), problem.n_outputs
        )
        coef = start.coef.ravel()
        units = min(start.objective, 1.0) / sizes
        margins = _OFF_BOUNDS * np.maximum(np.abs(coef), units)
        margins = np.minimum(margins, (upper - lower) / 4)
        coef = np.clip(coef, lower + margins, upper - margins)
        if (usage := self.penalty.ball_usage(coef)) > 1 - _INSIDE_BALL:
            coef *= (1 - _INSIDE_BALL) / usage
        self.sums = start.coef.sum(axis=0) if problem.penalty.has_fixed_sums else None
        self.table = np.vstack([self._with_sums(coef), start.intercept])
        # Near a kink, the centre is narrower than the last digit of a large term.
        self.remainder = np.zeros(self.table.shape)
        self.before, self.n_centres, self.n_jumps = self.table, 0, 0
        self.damping_radii = _UNDAMPED * _natural_sizes(start).ravel()

    def _damping(self, table: Array) -> tuple[Array, Array]:
        """The two derivatives of an L1 term that vanishes with the barriers' weight.

        Along a direction that costs nothing, a logarithm would fall for ever. The
        remedy is that of Waechter and Biegler (2006), "On the implementation of an
        interior-point filter line-search algorithm for large-scale nonlinear
        programming", section 3.7.
        """
        radii = np.hypot(self.damping_radii, table.ravel())
        strengths = self.n_barriers * self.mu / self.damping_radii
        return strengths * table.ravel() / radii, strengths * (
            self.damping_radii / radii
        ) ** 2 / radii

    def _with_sums(self, coef: Array) -> Array:
        coef = coef.reshape(self.problem.shape)
        if self.sums is None:
            return coef
        return coef * (self.sums * reciprocal(coef.sum(axis=0)))

    def point(self) -> Point:
        return self.problem.point(self.table[:-1].copy(), self.table[-1].copy())

    def dual_point(self) -> tuple[Array, Array]:
        """Theta and the penalty's gradient after Newton's step, to first order."""
        theta, gradient, damping = self.loss.theta, self.penalty_gradient, self.damping
        ends = np.cumsum([theta.size, len(self.penalty_root)])
        for _ in range(_REFINEMENTS):
            if not self.system:
                break
            right = self._descent(theta, gradient, damping) @ self.directions
            image = self.system.image(right.rounded()[0])
            of_loss, of_penalty, of_damping = np.split(image, ends)
            theta = self.loss.theta_after(theta, of_loss)
            gradient = gradient + of_penalty @ self.penalty_root
            damping = damping + of_damping * self.damping_root
        return theta, gradient.reshape(self.problem.shape)

    def snapped(self) -> Point:
        """With the coefficients that are heading for zero or a bound put there.

        Their distances from it fall as mu does.
        """
        problem, penalty = self.problem, self.penalty
        coef, before = self.table[:-1].ravel(), self.before[:-1].ravel()
        moved, kinks = coef, np.where(penalty.has_kink, 0, np.inf)
        for limit in kinks, penalty.lower, penalty.upper:
            is_arriving = abs(coef - limit) < _REDUCTION**0.5 * abs(before - limit)
            moved = np.where(is_arriving, limit, moved)
        moved = self._with_sums(np.clip(moved, penalty.lower, penalty.upper))
        intercept = problem.centred.raw_intercept(
            moved - self.table[:-1], self.table[-1]
        )
        return problem.point(moved, intercept)

    def centre(self, mu: float, progress: Progress) -> bool:
        """Whether the steps came near the minimum for this weight."""
        tangent = _REDUCTION * (self.table - self.before)
        self.before, self.mu = self.table, mu
        if self.n_centres > 1:  # Newton's first step would overshoot each kink
            self._linearise()
            self.step = tangent
            self._move(self._own_descent(tangent.reshape(-1, 1))[0])
        self.n_centres, self.n_jumps = self.n_centres + 1, 0
        for _ in range(_MAX_STEPS):
            self.step, decrement = self._newton_step()
            if not decrement > _CENTRED * mu or progress.out_of_time():
                return bool(decrement <= _CENTRED * mu)
            if not self._move(decrement) or self.n_jumps > _MAX_JUMPS:
                break
        return False

    def _move(self, decrement: float) -> bool:
        """Along `step`, in which the objective falls at this rate, if it can."""
        step = self._length(decrement) * self.step
        moved = (Twofold(self.table, self.remainder) + step).normalised()
        if not (step.any() and self.penalty.allows(moved.high[:-1].ravel())):
            return False
        self.table, self.remainder = moved.high, moved.low
        sizes = np.abs(self.table).ravel()
        is_held = sizes > _HELD_BACK * self.damping_radii
        self.damping_radii[is_held] = _RELEASED * sizes[is_held]
        return True

    def _directions(self, norms: Array) -> Array:
        """In which the table may move. Its lightest entry keeps each sum fixed."""
        directions = np.eye(self.table.size)
        if self.sums is not None:
            places = np.arange(self.table[:-1].size).reshape(self.problem.shape)
            for own in places.T:
                directions[own[norms[own].argmin()], own] -= 1
        return directions[:, self.moving]

    def _linearise(self) -> None:
        """The parts of the gradient, at the present table and weight."""
        exact = Twofold(self.table, self.remainder)
        self.loss = _SmoothedLoss(self.problem, exact, self.loss_factor * self.mu)
        self.penalty_gradient = self.penalty.gradient(self.table[:-1].ravel(), self.mu)
        self.damping, curvature = self._damping(self.table)
        self.damping_root = np.sqrt(curvature)

    def _descent(self, theta: Array, of_penalty: Array, of_damping: Array) -> Twofold:
        """Minus the gradient with these parts, as one row."""
        gradient = np.pad(of_penalty, (0, self.problem.n_outputs)) + of_damping
        return self.loss.pulls(theta).reshape(1, -1) - gradient

    def _own_descent(self, directions: Array) -> Array:
        parts = self.loss.theta, self.penalty_gradient, self.damping
        return (self._descent(*parts) @ directions).rounded()[0]

    def _newton_step(self) -> tuple[Array, float]:
        """Also returns Newton's decrement, which is NaN if there is no step."""
        self._linearise()
        table = self.table
        self.penalty_root = self.penalty.hessian_root(table[:-1].ravel(), self.mu)
        root = np.pad(self.penalty_root, ((0, 0), (0, self.problem.n_outputs)))
        roots = self.loss.hessian_root(self.columns), root, np.diag(self.damping_root)
        matrix = np.vstack(roots)
        self.directions = self._directions(column_norms(matrix))
        right = self._own_descent(self.directions)
        is_finite = np.isfinite(right).all()
        self.system = RootSystem.of(matrix @ self.directions) if is_finite else None
        if not self.system:
            return np.zeros(table.shape), np.nan
        amounts, decrement = self.system.solve(right)
        return (self.directions @ amounts).reshape(table.shape), decrement

    def _length(self, decrement: float) -> float:
        penalty, loss = self.penalty, self.loss
        coef, step = self.table[:-1].ravel(), self.step[:-1].ravel()
        slacks = np.where(step > 0, penalty.upper - coef, coef - penalty.lower)
        longest = np.min(slacks / np.abs(step), where=step != 0, initial=np.inf)
        image = loss.image(self.step)
        weighted = image * loss.weights

        def derivative_at(length: float) -> tuple[float, float]:
            of_penalty = penalty.gradient(coef + length * step, self.mu) @ step
            of_penalty += (
                self._damping(self.table + length * self.step)[0] @ self.step.ravel()
            )
            theta, _ = loss.at(loss.z + length * image)
            derivative = of_penalty - inner(theta, weighted)
            return derivative, derivative

        longest = min(_TO_BOUNDARY * longest, _LONGEST)
        if not (found := minimise_along(derivative_at, -decrement, longest=longest)):
            return 0.0
        length, derivative = found
        self.n_jumps += length < longest and derivative < -FLAT * decrement
        return length
