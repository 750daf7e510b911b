"""Kernel logistic regression: Newton's method, with steps by conjugate gradients."""

from collections.abc import Iterator
from itertools import count, islice
from math import isqrt

import numpy as np

from .._linalg import EPSILON, inner
from .._problem import Point, Problem
from .._typing import Array
from ..solvers._base import Candidate, Progress, Solver
from .conjugate_gradients import (
    Root,
    conjugate_gradients,
    landmark_features,
    preconditioner,
)
from .functions import Linear
from .problem import KernelPoint

_MAX_STEPS = 300  # of conjugate gradients in one of Newton's
_SMALL = 256  # samples, up to which the exact optimum costs no more than a rough one


class KernelNewton(Solver):
    """Each step needs only products with K.

    The intercept's step is damped a little, which is to add a large constant to K.
    """

    name = "newton"

    def refusal(self, problem: Problem) -> str | None:
        return None if problem.loss._has_curvature else "it needs a smooth loss"

    def iterate(self, start: Point, progress: Progress) -> Iterator[Candidate]:
        assert isinstance(start, KernelPoint)
        problem, point = start.problem, start
        gram, (n_samples, n_outputs) = problem.design, problem.shape
        side = min(12 * isqrt(n_samples), isqrt(gram.budget // 24))
        rank = min(side // n_outputs, gram.budget // (6 * n_samples))
        features = np.empty((n_samples, 0))
        with gram.until(progress.deadline):
            features = landmark_features(gram, max(rank, 1), progress.seed)
        if progress.out_of_time():
            return
        constant = 0.0
        if problem.fit_intercept:
            constant = 1e3 * (problem.mean(features**2) + 4 * problem.l2)
            features = np.column_stack([features, np.full(n_samples, constant**0.5)])
        gram.reserve(gram.budget * 7 // 8 - features.size - 4 * side**2)
        for n_steps in count(1):
            moved, decrement = _step(point, features, constant, progress)
            if moved is None:
                break
            for _ in range(8 if n_samples <= _SMALL else 0):
                if not 1e-20 < decrement / moved.objective < 1e-2:
                    break
                closer, decrement = _step(moved, features, constant, progress)
                moved = closer or moved
            point = moved
            if isinstance(gram.kernel, Linear) or not n_steps % 8:
                point = point.exported(
                    np.float64
                )  # lest the values drift from K @ coef
            yield Candidate(self.name, point, point.theta)
            if decrement < 1e-20 * point.objective:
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
    curvature = np.maximum(problem.loss.curvature(problem.y, theta), 1e-12)
    normals = None
    if problem.loss._couples_outputs:
        normals = np.sqrt(curvature / curvature.sum(axis=1, keepdims=True))
    root = Root(np.sqrt(weights * curvature), normals)

    def product(coef: Array) -> Array:
        return problem.design.matvec(coef) + constant * coef.sum(axis=0)

    drift = constant * point.coef.sum(axis=0)
    gradient = weights * theta - l2 * point.coef
    right = root.project(gradient / root.scales - root.scales * drift)
    inverse = preconditioner(features, root, l2)
    steps = conjugate_gradients(product, root, l2, inverse, right)
    change, decrement = None, 0.0
    with problem.design.until(progress.deadline):
        for change, response, residual in islice(steps, _MAX_STEPS):
            shift = drift + constant * change.sum(axis=0)
            values = response - constant * change.sum(axis=0)
            decrement = inner(gradient, values) + float(problem.weights @ theta @ shift)
            # The residual bounds the step's error in the norm of the decrement.
            forcing = np.clip(np.sqrt(abs(decrement / point.objective)) / 4, 1e-4, 0.1)
            error = inner(residual, residual)
            if error <= max(forcing * decrement, 1e-24 * point.objective):
                break
            if progress.out_of_time():
                break
    if change is None or not decrement > 0:
        return None, 0.0
    noise = 4 * EPSILON * point.objective
    for length in 0.5 ** np.arange(30):
        moved = KernelPoint(
            problem,
            point.coef + length * change,
            point.intercept + length * shift,
            point.values + length * values,
            tracked=True,
        )
        falls = moved.objective <= point.objective - length * decrement / 10 + noise
        # Only a kernel that is not positive semi-definite has negative norms.
        if falls and l2 * moved.squared_norm >= -noise:
            return moved, decrement
    return None, 0.0
