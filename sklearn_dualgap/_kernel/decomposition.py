"""The support vector machines' solver: dual ascent on one working set at a time.

Maximises the dual of  loss(K a + b) + l2 a' K a / 2  for a kinked loss: a quadratic
with bounds and a fixed sum. Follows Joachims (1999), "Making large-scale SVM learning
practical", with large working sets that are solved by the pair steps of Platt (1998),
"Sequential minimal optimization: a fast algorithm for training support vector
machines".
"""

from collections.abc import Iterator
from math import isfinite, isqrt

import numpy as np

from .._driver import restate
from .._loops.kernel_rows import KernelRows
from .._loops.pair_steps import restore_sum
from .._problem import Point, Problem
from .._utils.typing import Array
from ..losses import PiecewiseQuadratic
from ..solvers import Candidate, Progress
from .box_quadratic import Box, maximise
from .direct import DirectSolver
from .problem import KernelPoint, KernelProblem
from .refinement import refined

SMALL = 600  # samples, up to which the exact optimum costs no more than a rough one
_LEAST_NEW = 200  # samples that join a working set
_REFINEMENTS = 4
_HARD_MARGIN = 1e-12  # the l2 that bounds the coefficients when there is no penalty
# Of the largest violation, or of that outside, to which a set is solved...
_ROUGH = 0.1
_FINEST = 0.003  # ...but no closer than tol needs, nor than this share at once
# One sample in so many joins; and of those, one in so many is among the worst.
_NEW_SHARE, _WORST_SHARE = 8, 8
_NEW_PER_VIOLATOR = 3  # as those near a violation will soon be in one
_ROUNDING, _DRIFTED = 1e-14, 1e-13  # of the coefficients' size, in their sum
# Matrices of the working set's size would fill the budget; it needs three.
_SET_SHARE = 6
_WHOLE_SHARE = 2.25  # times K: its rows, a quarter for the active ones, and a factor
_MARGIN = 0.25  # of tol, at which a solve stops whose gap is only estimated
_LEAST_SET = 16  # samples, whatever the budget


class Decomposition(DirectSolver):
    """Solves for the free samples and some violators, on their block of K.

    Only the samples that then have moved need their whole rows of K.
    """

    name = "smo"

    def __init__(self, shrinking: bool) -> None:
        self.shrinking = shrinking
        self.earlier: Array | None = None

    def takes_over(self, problem: KernelProblem, coef: Array) -> bool:
        """Whether `at_once` will start from another fit's coefficients.

        That spares the product with K that a point of them would need.
        """
        if len(coef) <= SMALL and _WHOLE_SHARE * coef.size**2 <= problem.design.usable:
            self.earlier = _feasible_coef(problem, coef)
        return self.earlier is not None

    def refusal(self, problem: Problem) -> str | None:
        return "it needs a kinked loss" if problem.loss.has_curvature else None

    def iterate(self, start: Point, progress: Progress) -> Iterator[Candidate]:
        assert isinstance(start, KernelPoint)
        point, points = start, self._points(start, progress)
        while True:
            moved = None
            with start.problem.design.until(progress.deadline):
                moved = next(points, None)
            if moved is None:
                break
            yield Candidate(self.name, point := moved)
        if not progress.out_of_time():
            yield from self.refinements(point, self.name)

    def at_once(
        self, problem: KernelProblem, guess: KernelPoint | None, progress: Progress
    ) -> KernelPoint | None:
        assert isinstance(problem.loss, PiecewiseQuadratic)
        if guess or problem.loss.is_robust and restate(problem):
            return None
        if (matrix := self._whole(problem)) is None:
            return None
        y = problem.y[:, 0]
        box = Box(np.zeros(len(y)), y.copy(), *_bounds(problem), problem.loss.epsilon)
        if self.earlier is not None:
            box = Box(
                self.earlier,
                y - matrix.times(self.earlier),
                *_bounds(problem),
                problem.loss.epsilon,
            )
        tol = _MARGIN * progress.tol * (len(y) > SMALL)
        intercept = maximise(matrix, box, 0.0, progress.out_of_time, tol, y)
        restore_sum(box.coef, box.lower, box.upper)
        coef, values = box.coef[:, None], matrix.times(box.coef)[:, None]
        if not isfinite(intercept) or progress.out_of_time():
            return _with_intercept(problem, coef, values)
        return KernelPoint(problem, coef, np.array([intercept]), values)

    def _whole(self, problem: KernelProblem) -> KernelRows | None:
        """K, if all the samples are to be one working set."""
        gram, n_samples = problem.design, len(problem.y)
        if _WHOLE_SHARE * n_samples**2 > gram.usable:
            return None
        if (rows := gram.formula()) or (self.shrinking and n_samples > SMALL):
            return rows
        return KernelRows(gram.whole())

    def refinements(self, point: KernelPoint, name: str) -> Iterator[Candidate]:
        problem = point.problem
        for _ in range(_REFINEMENTS):
            if (coef := refined(point, *_bounds(problem))) is None:
                return
            if abs(coef.sum()) > _DRIFTED * np.abs(coef).sum():  # a bound intervened
                coef = feasible_start(problem, coef).coef
            values = KernelPoint(problem, coef, point.intercept).compensated().values
            yield Candidate(name, point := _with_intercept(problem, coef, values))

    def _points(self, start: KernelPoint, progress: Progress) -> Iterator[KernelPoint]:
        problem, point = start.problem, start
        assert isinstance(problem.loss, PiecewiseQuadratic)
        gram, y, n_samples = problem.design, problem.y[:, 0], len(problem.y)
        capacity = min(max(isqrt(gram.budget // _SET_SHARE), _LEAST_SET), n_samples)
        if not (matrix := self._whole(problem)):
            gram.reserve(gram.usable - 3 * capacity**2)
        lower, upper = _bounds(problem)
        random = np.random.default_rng(0)
        while True:
            errors = y - point.values[:, 0]
            box = Box(point.coef[:, 0], errors, lower, upper, problem.loss.epsilon)
            right, left = box.derivatives()
            top, bottom = right.max(), left.min()
            if not top > bottom:
                return
            level = (top + bottom) / 2 if point is start else point.intercept
            gains = right - level, level - left
            if matrix:
                rows = np.arange(n_samples)
            else:
                rows = gram.cached_first(_working_set(box, gains, capacity, random))
            tolerance = tol = 0.0
            if point is start:
                tolerance = _ROUGH * (top - bottom)
            elif not matrix:
                enough = max(min(progress.target / progress.gap, 1) / 4, _FINEST)
                outside = np.delete(np.maximum(*gains), rows).max(initial=0)
                tolerance = max(
                    _ROUGH * min(outside, top - bottom), (top - bottom) * enough
                )
            elif n_samples > SMALL:
                tol = _MARGIN * progress.target / point.objective
            part, coef = box.part(rows), point.coef.copy()
            block = matrix or gram.square(rows)
            maximise(block, part, tolerance, progress.out_of_time, tol, y[rows])
            del block  # before the rows of K take its place
            coef[rows, 0] = part.coef
            if np.array_equal(coef, point.coef):
                return
            restore_sum(coef[:, 0], lower, upper)
            if gram.kernel.is_linear:
                values = gram.matvec(coef)
            elif matrix:
                values = matrix.times(coef[:, 0])[:, None]
            else:
                values = point.values + gram.matvec(coef - point.coef)
            point = _with_intercept(problem, coef, values, is_tracked=not matrix)
            yield point


def _working_set(
    box: Box, gains: tuple[Array, Array], capacity: int, random: np.random.Generator
) -> Array:
    """The free samples if there is room, and others that would gain by a rise or fall.

    While violators abound, a random choice beats the worst: those are outliers, and a
    model fitted to them is far from the optimum.
    """
    n_samples, free = len(box.coef), box.free()
    n_new = max(n_samples // _NEW_SHARE, int(np.count_nonzero(box.coef)), _LEAST_NEW)
    n_new = min(n_new, max(capacity - len(free), capacity // 3))
    chosen = np.zeros(n_samples, dtype=bool)
    sizes = np.maximum(*gains)
    if len(free) + n_new > capacity:
        n_new, priorities = capacity, sizes
    else:
        chosen[free], sizes[free] = True, -np.inf
        n_new = min(
            n_new, max(_NEW_PER_VIOLATOR * int(np.count_nonzero(sizes > 0)), _LEAST_NEW)
        )
        priorities = np.where(sizes > 0, random.random(n_samples), sizes)
    # The sum is fixed, so nothing moves without some of the worst of both kinds.
    n_worst = n_new // _WORST_SHARE + 1
    for own, size in zip(
        (priorities, *gains), (n_new - 2 * n_worst, n_worst, n_worst), strict=True
    ):
        size = min(max(size, 1), n_samples)
        chosen[own.argpartition(-size)[-size:]] = True
    return np.flatnonzero(chosen)


def _bounds(problem: KernelProblem) -> tuple[Array, Array]:
    scales = problem.weights / (problem.l2 or _HARD_MARGIN)
    lower, upper = problem.loss.dual_bounds(problem.y)
    return scales * np.ravel(lower), scales * np.ravel(upper)


def _feasible_coef(problem: KernelProblem, coef: Array) -> Array:
    """The coefficients of another fit, shrunk to meet this problem's constraints."""
    coef = np.clip(coef, *_bounds(problem))
    restore_sum(coef, *_bounds(problem))
    sides = coef > 0, coef < 0
    totals = [abs(coef[side].sum()) for side in sides]
    for side, total in zip(sides, totals, strict=True):
        if total > (1 + _ROUNDING) * min(totals):
            coef[side] *= min(totals) / total
    return coef


def feasible_start(problem: KernelProblem, coef: Array) -> KernelPoint:
    coef = _feasible_coef(problem, coef[:, 0])[:, None]
    return _with_intercept(problem, coef, problem.design.matvec(coef))


def _with_intercept(
    problem: KernelProblem, coef: Array, values: Array, is_tracked: bool = False
) -> KernelPoint:
    intercept = problem.loss.best_shift(problem.y, values, problem.weights)
    return KernelPoint(problem, coef, intercept, values, is_tracked)
