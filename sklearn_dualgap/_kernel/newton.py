"""Kernel logistic regression: Newton's method, with steps by conjugate gradients.

Minimises  loss(K a + b) + l2 a' K a / 2.  The symmetric form of the step, which needs
no inverse of K, is that of Rasmussen and Williams (2006), "Gaussian Processes for
Machine Learning", sections 3.4 and 3.5.
"""

from collections.abc import Iterator
from itertools import count, islice
from math import isqrt

import numpy as np

from .._numerics import EPSILON, backtrack, inner
from .._problem import Point, Problem
from .._utils.typing import Array
from ..solvers import Candidate, Progress, Solver
from .problem import KernelPoint
from .systems import Root, landmark_features, preconditioner, solution_steps

_MAX_STEPS = 300  # of conjugate gradients in one of Newton's
_STEPS_PER_UNKNOWN = 3  # exact arithmetic would need one
_SMALL = 256  # samples, up to which the exact optimum costs no more than a rough one
# So few get these further steps, once the decrement is this share of the objective.
_EXTRA_STEPS, _NEAR = 8, 1e-2
_SOLVED, _EXACT = 1e-20, 1e-24  # of the objective: a negligible decrement, and error
_FORCING = 1e-4, 0.1  # the range of the error that a step may have, over its decrement
_RANK_PER_ROOT = 12  # of the preconditioner, times the root of the number of samples
_CONSTANT = 1e3  # added to K for the intercept, over the size of its entries
_LEAST_CURVATURE = 1e-12  # the system divides by its root
_REFRESH_EVERY = 8  # steps, lest the values drift from K @ coef
# One part in so many of the budget for the landmarks' features; as much for four
# Hessians of theirs.
_BUDGET_PARTS = 6


class KernelNewton(Solver):
    """Each step needs only products with K.

    The intercept's step is damped a little, which is to add a large constant to K.
    """

    name = "newton"

    def refusal(self, problem: Problem) -> str | None:
        return None if problem.loss.has_curvature else "it needs a smooth loss"

    def iterate(self, start: Point, progress: Progress) -> Iterator[Candidate]:
        assert isinstance(start, KernelPoint)
        problem, point = start.problem, start
        gram, (n_samples, n_outputs) = problem.design, problem.shape
        side = min(
            _RANK_PER_ROOT * isqrt(n_samples), isqrt(gram.budget // (4 * _BUDGET_PARTS))
        )
        rank = min(side // n_outputs, gram.budget // (_BUDGET_PARTS * n_samples))
        features = np.empty((n_samples, 0))
        with gram.until(progress.deadline):
            features = landmark_features(gram, max(rank, 1), progress.seed)
        if progress.out_of_time():
            return
        constant = 0.0
        if problem.fit_intercept:
            constant = _CONSTANT * (problem.mean(features**2) + 4 * problem.l2)
            features = np.column_stack([features, np.full(n_samples, constant**0.5)])
        gram.reserve(gram.usable - features.size - 4 * side**2)
        last = np.inf
        for n_steps in count(1):
            moved, decrement = _step(point, features, constant, progress)
            if moved is None:
                break
            for _ in range(_EXTRA_STEPS if n_samples <= _SMALL else 0):
                if not _SOLVED < decrement / moved.objective < _NEAR:
                    break
                if not decrement < last / 2:  # damped steps do not get there soon
                    break
                last = decrement
                closer, decrement = _step(moved, features, constant, progress)
                moved = closer or moved
            last = decrement
            point = moved
            is_cheap = gram.kernel.is_linear or n_samples <= _SMALL
            if is_cheap or not n_steps % _REFRESH_EVERY:
                point = point.exported(np.float64)
            yield Candidate(self.name, point, point.theta)
            if decrement < _SOLVED * point.objective:
                break
        if progress.out_of_time():
            return
        # If K is singular, f may be optimal before its coefficients are a good witness.
        yield Candidate(self.name, point, problem.residual(point.predictions))


def _step(
    point: KernelPoint, features: Array, constant: float, progress: Progress
) -> tuple[KernelPoint | None, float]:
    """The next point, if there is a better one, and Newton's decrement."""
    problem, l2 = point.problem, point.problem.l2
    weights = problem.weights[:, None]
    theta = problem.residual(point.predictions)
    curvature = np.maximum(problem.loss.curvature(problem.y, theta), _LEAST_CURVATURE)
    normals = None
    if problem.loss.couples_outputs:
        normals = np.sqrt(curvature / curvature.sum(axis=1, keepdims=True))
    root = Root(np.sqrt(weights * curvature), normals)

    def product(coef: Array) -> Array:
        return problem.design.matvec(coef) + constant * coef.sum(axis=0)

    drift = constant * point.coef.sum(axis=0)
    gradient = weights * theta - l2 * point.coef
    right = root.project(gradient / root.scales - root.scales * drift)
    inverse = preconditioner(features, root, l2)
    steps = solution_steps(product, root, l2, inverse, right)
    change, decrement = None, 0.0
    with problem.design.until(progress.deadline):
        for change, response, residual in islice(
            steps, min(_MAX_STEPS, _STEPS_PER_UNKNOWN * right.size)
        ):
            shift = drift + constant * change.sum(axis=0)
            values = response - constant * change.sum(axis=0)
            decrement = inner(gradient, values) + float(problem.weights @ theta @ shift)
            # The residual bounds the step's error in the norm of the decrement.
            forcing = np.clip(np.sqrt(abs(decrement / point.objective)) / 4, *_FORCING)
            error = inner(residual, residual)
            if error <= max(forcing * decrement, _EXACT * point.objective):
                break
            if progress.out_of_time():
                break
    if change is None or not decrement > 0:
        return None, 0.0
    noise = 4 * EPSILON * point.objective

    def change_at(length: float) -> tuple[float, KernelPoint]:
        coef, intercept = point.coef + length * change, point.intercept + length * shift
        moved = KernelPoint(
            problem, coef, intercept, point.values + length * values, True
        )
        # Only a kernel that is not positive semi-definite has negative norms.
        is_valid = (
            problem.design.kernel.is_definite or l2 * moved.squared_norm >= -noise
        )
        return moved.objective - point.objective if is_valid else np.inf, moved

    found = backtrack(change_at, -decrement, noise)
    return (found[1], decrement) if found else (None, 0.0)
