"""The barrier method, as the last resort for small problems of any conditioning.

Minimises  loss(X w + b) + penalty(w)  for a penalty made of norms, squares and bounds.
Damped Newton steps minimise the problem with its kinks and bounds replaced by barriers,
whose weight then falls. The steps do not depend on the units of the columns. They come
from a QR decomposition and from compensated products, so they lose no digits to
squaring the condition number. The rows may be in memory or on a cluster.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr, solve_triangular

from .._certificate import Products, loss_arguments
from .._linalg import reciprocal
from .._problem import Point, Problem
from .._rows import Block
from .._twofold import Twofold
from .._typing import Array
from ._base import Candidate, Progress, Solver
from ._smoothing import SmoothPenalty, can_smooth, coupled_roots, smooth_loss

_MAX_UNKNOWNS = 400
_MAX_ENTRIES = 2**22  # of the dense matrix that is decomposed
_REDUCTION = 0.1  # of the barriers' weight, once a point is centred
_CENTRED = 0.1  # Newton's decrement, over that weight
_MAX_STEPS = 60  # at one weight
_DEPENDENT = 2e-15  # a pivot of unit columns
_LENGTHS = np.append(1.5 ** np.arange(6, -7, -1), 0.08 * 5.0 ** -np.arange(1, 16))[::-1]
_OVERWHELMING = 1e4  # times the largest pull: a strength beyond which all act alike
_NEAR = 100  # the factor either side of the target gap, within which zeros are sought


@dataclass(frozen=True)
class PrimalBarrier(Solver):
    name = "interior_point"

    def refusal(self, problem: Problem) -> str | None:
        size = (problem.shape[0] + 1) * problem.n_outputs
        n_rows = problem.design.n_samples * problem.n_outputs
        if size > _MAX_UNKNOWNS or n_rows * size > _MAX_ENTRIES:
            return "the problem is too large"
        if not can_smooth(problem.loss) or not problem.penalty._as_norms(problem.shape):
            return "it has no barrier for this loss or penalty"
        return None

    def iterate(self, start: Point, progress: Progress) -> Iterator[Candidate]:
        path = _Path(start)
        mu = min(progress.gap, start.objective) / path.n_barriers
        n_failures, held = 0, []
        while n_failures < 2 and 0 < mu < np.inf and not progress.out_of_time():
            n_failures += not path.centre(mu, progress)
            point, gap = path.point(), mu * path.n_barriers
            if gap < _NEAR * progress.target:
                snapped = path.snapped()
                if snapped.objective <= point.objective + progress.target / 10:
                    point = snapped
            held.append(Candidate(self.name, point, path.theta(), pulls=path.pulls()))
            # Exact zeros show only well below the target, so the last come first.
            if not progress.target / _NEAR < gap < _NEAR * progress.target:
                yield from reversed(held)
                held.clear()
            if gap < max(progress.target / _NEAR**2, 1e-15 * point.objective):
                break
            mu *= _REDUCTION
        yield from reversed(held)


class _State(NamedTuple):
    """Coefficients with a last row for the intercepts, and mu."""

    table: Array
    mu: float


class _Linearisation(NamedTuple):
    """Minus the loss's gradient, and each block's factor of its Hessian."""

    pulls: Twofold
    factors: list[Array]


def _exact(block: Block) -> Products:
    return Products(np.zeros(block.design.n_features), compensated=True)


def _arguments(state: _State, block: Block) -> tuple[Array, Array, Array]:
    y, z = loss_arguments(block, state.table[:-1], state.table[-1], True)
    return y, z, state.mu / block.weights


def _triangular(matrix: Array) -> Array:
    """With the largest rows first and pivoting, each row keeps its own accuracy."""
    units = reciprocal(np.abs(matrix).max(axis=0))
    scaled = matrix * units
    order = np.argsort(-np.abs(scaled).max(axis=1))
    r, pivots = qr(scaled[order], mode="r", pivoting=True, check_finite=False)
    return r[: r.shape[1], pivots.argsort()] * reciprocal(units)


def _linearise(state: _State, block: Block) -> _Linearisation:
    theta, gains = smooth_loss(block.loss, *_arguments(state, block))
    design, gains = block.design, gains * block.weights
    X = design.block(np.arange(design.n_samples), np.arange(design.n_features))
    if block.loss._couples_outputs:
        roots = coupled_roots(gains)
    else:
        roots = np.sqrt(gains)[:, :, None] * np.eye(gains.shape[1])
    matrix = np.einsum("ij,ikl->ikjl", np.column_stack([X, np.ones(len(X))]), roots)
    matrix = matrix.reshape(theta.size, -1)
    if len(matrix) > 2 * matrix.shape[1] and np.isfinite(matrix).all():
        matrix = _triangular(matrix)
    pulls = _exact(block).pulls(design, theta * block.weights)
    if block.loss._couples_outputs:  # rounding must not pull all the classes one way
        pulls = pulls @ (len(theta.T) * np.eye(len(theta.T)) - 1) * (1 / len(theta.T))
    return _Linearisation(pulls, [matrix])


def _slopes(state: _State, step: Array, lengths: Array, block: Block) -> Array:
    """Of the loss along the step, at each length."""
    y, z, mu = _arguments(state, block)
    image = _exact(block).image(block.design, Twofold.of(step))
    moved = (z + lengths[:, None, None] * image).reshape(-1, z.shape[1])
    y, mu = (np.tile(part, (len(lengths), 1)) for part in (y, mu))
    theta = smooth_loss(block.loss, y, moved, mu)[0]
    return -theta.reshape(len(lengths), -1) @ (image * block.weights).ravel()


def _dual_point(state: _State, step: Array, block: Block) -> Array:
    """Theta after Newton's step, to first order: its pulls are the penalty's slopes."""
    theta, gains = smooth_loss(block.loss, *_arguments(state, block))
    image = _exact(block).image(block.design, Twofold.of(step))
    if block.loss._couples_outputs:
        image -= np.take_along_axis(image, gains.argmax(axis=1)[:, None], axis=1)
        image -= np.sum(gains * image, 1, keepdims=True) / gains.sum(1, keepdims=True)
    return block.loss._clip(block.y, theta - gains * image)


class _Path:
    def __init__(self, start: Point) -> None:
        problem = self.problem = start.problem
        norms = problem.penalty._as_norms(problem.shape)
        assert norms is not None
        pull = problem.design.norm_bound * max(problem.norm(start.theta), 1)
        self.penalty = SmoothPenalty(norms, problem.shape, _OVERWHELMING * pull)
        self.rows = problem.rows(start.theta)
        n_terms = problem.design.n_samples * problem.n_outputs
        self.n_barriers = self.penalty.n_barriers + 2 * n_terms
        lower, upper = self.penalty.lower, self.penalty.upper
        intercepts = np.full(problem.n_outputs, problem.fit_intercept)
        self.moving = np.flatnonzero(np.append(lower < upper, intercepts))
        # Off the bounds, by so little that the predictions hardly change.
        sizes = np.repeat(problem.design.moments.magnitudes, problem.n_outputs)
        coef = start.coef.ravel()
        margins = 1e-6 * np.maximum(
            np.abs(coef), min(start.objective, 1.0) / np.maximum(sizes, 1e-30)
        )
        margins = np.minimum(margins, (upper - lower) / 4)
        coef = np.clip(coef, lower + margins, upper - margins)
        coef *= min(1, (1 - 1e-4) / (self.penalty.ball_usage(coef) or 1))
        self.sums = start.coef.sum(axis=0) if norms.has_fixed_sums else None
        self.table = np.vstack([self._with_sums(coef), start.intercept])

    def _with_sums(self, coef: Array) -> Array:
        coef = coef.reshape(self.problem.shape)
        if self.sums is None:
            return coef
        return coef * (self.sums * reciprocal(coef.sum(axis=0)))

    def point(self) -> Point:
        return self.problem.point(self.table[:-1].copy(), self.table[-1].copy())

    def theta(self) -> Array:
        return self.rows.then(partial(_dual_point, self.state, self.step)).theta

    def pulls(self) -> Array:
        """The penalty's slopes after Newton's step, to first order."""
        (table, mu), step = self.state, self.step[:-1].ravel()
        root = self.penalty.hessian_root(coef := table[:-1].ravel(), mu)
        slopes = self.penalty.gradient(coef, mu) + root @ step @ root
        return slopes.reshape(self.problem.shape)

    def snapped(self) -> Point:
        """With the coefficients that are heading for zero or a bound put there.

        Their distances from it fall as mu does.
        """
        problem, penalty = self.problem, self.penalty
        coef, before = self.table[:-1].ravel(), self.before[:-1].ravel()
        moved, kinks = coef, np.where(penalty.has_kink, 0, np.inf)
        for limit in kinks, penalty.lower, penalty.upper:
            is_arriving = np.abs(coef - limit) < _REDUCTION**0.5 * np.abs(
                before - limit
            )
            moved = np.where(is_arriving, limit, moved)
        moved = np.clip(moved, penalty.lower, penalty.upper)
        moved = self._with_sums(moved)
        shift = problem.design.centres(problem.fit_intercept) @ (
            self.table[:-1] - moved
        )
        return problem.point(moved, self.table[-1] + shift)

    def centre(self, mu: float, progress: Progress) -> bool:
        """Whether the steps came near the minimum for this weight."""
        self.before = self.table
        for _ in range(_MAX_STEPS):
            self.state = _State(self.table, mu)
            self.step, decrement = self._newton_step()
            if not decrement > _CENTRED * mu or progress.out_of_time():
                return bool(decrement <= _CENTRED * mu)
            moved = self.table + self._length(decrement) * self.step
            if np.array_equal(moved, self.table) or not self.penalty.allows(
                moved[:-1].ravel()
            ):
                break
            self.table = moved
        return False

    def _directions(self, norms: Array) -> Array:
        """In which the table may move. Its lightest entry keeps each sum fixed."""
        directions = np.eye(self.table.size)
        if self.sums is not None:
            places = np.arange(self.table[:-1].size).reshape(self.problem.shape)
            for own in places.T:
                directions[own[norms[own].argmin()], own] -= 1
        return directions[:, self.moving]

    def _newton_step(self) -> tuple[Array, float]:
        (table, mu), step = self.state, np.zeros(self.table.shape)
        coef, n_outputs = table[:-1].ravel(), table.shape[1]
        pulls, factors = self.rows.total(partial(_linearise, self.state))
        slopes = np.append(self.penalty.gradient(coef, mu), np.zeros(n_outputs))
        descent = pulls - slopes.reshape(table.shape)
        root = np.pad(self.penalty.hessian_root(coef, mu), ((0, 0), (0, n_outputs)))
        matrix = np.vstack([*factors, root])
        directions = self._directions(np.hypot.reduce(matrix, axis=0, initial=0))
        matrix = matrix @ directions
        descent = (
            Twofold(descent.high.reshape(1, -1), descent.low.reshape(1, -1))
            @ directions
        ).rounded()[0]
        if not (
            matrix.size and np.isfinite(matrix).all() and np.isfinite(descent).all()
        ):
            return step, np.nan
        units = reciprocal(np.hypot.reduce(matrix, axis=0, initial=0))
        matrix *= units
        order = np.argsort(-np.abs(matrix).max(axis=1))
        r, pivots = qr(matrix[order], mode="r", pivoting=True, check_finite=False)
        rank = int(np.cumprod(np.abs(r.diagonal()) > _DEPENDENT).sum())
        if not rank:
            return step, np.nan
        r, used = r[:rank, :rank], pivots[:rank]
        half = solve_triangular(r, (descent * units)[used], "T", check_finite=False)
        amounts = solve_triangular(r, half, check_finite=False) * units[used]
        step = (directions[:, used] @ amounts).reshape(table.shape)
        return step, float(half @ half)

    def _length(self, decrement: float) -> float:
        """Where the slope changes sign, by two grids, each of which takes one round."""
        penalty, coef, step = (
            self.penalty,
            self.table[:-1].ravel(),
            self.step[:-1].ravel(),
        )
        rooms = np.where(step > 0, penalty.upper - coef, coef - penalty.lower)
        longest = 0.99 * np.min(rooms / np.abs(step), where=step != 0, initial=np.inf)

        def bracket(lengths: Array) -> tuple[float, float]:
            slopes = self.rows.total(partial(_slopes, self.state, self.step, lengths))
            slopes += (
                penalty.gradient(coef + lengths[:, None] * step, self.state.mu) @ step
            )
            count = int(np.cumprod(slopes <= 0.01 * decrement * (lengths == 1)).sum())
            ends = np.concatenate([[0], lengths, lengths[-1:]])
            return ends[count], ends[count + 1]

        lengths = _LENGTHS * min(1.0, longest)
        low, high = bracket(np.unique(np.minimum(lengths, longest)))
        if low == high or low == 1:
            return low
        if not low:  # a direction without curvature has made the step far too long
            low, high = bracket(high * 1e3 ** np.arange(-30.0, 0))
        return max(low, bracket(np.geomspace(low or high / 1e3, high, 16)[1:])[0])
