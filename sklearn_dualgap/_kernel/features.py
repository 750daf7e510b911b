"""A support vector machine with the linear kernel, solved as a linear model."""

import time
from collections.abc import Iterator

import numpy as np

from .._design import Design
from .._driver import Settings, solve
from .._problem import Point, Problem
from .._typing import Array
from ..losses._piecewise import PiecewiseQuadratic
from ..penalties import ElasticNet
from ..solvers import Auto
from ..solvers._base import Candidate, Progress
from .decomposition import SMALL, Decomposition, feasible_start
from .problem import KernelPoint

_TOL = 1e-10  # tight enough to tell which samples are support vectors
_MAX_ITER = 1000
_AT_BOUND = 1e-7  # a theta this near a bound is on it, whatever its sample's error


class ThroughFeatures(Decomposition):
    """Solves for the features' weights, and reads the samples' from the witness.

    That needs no kernel matrix. A small one is quicker still, so that is tried first.
    """

    def iterate(self, start: Point, progress: Progress) -> Iterator[Candidate]:
        assert isinstance(start, KernelPoint)
        if len(start.coef) <= SMALL:
            yield from super().iterate(start, progress)
        problem, gram = start.problem, start.problem.design
        design = Design(gram.samples, gram.weights)
        linear = Problem(
            design, problem.y, problem.loss, ElasticNet(l2=problem.l2), True
        )
        guess = linear.point(design.rmatvec(start.coef), start.intercept)
        tol = _TOL if design.n_features < design.n_samples else progress.tol / 4
        settings = Settings(tol, _MAX_ITER, time.perf_counter(), progress.deadline)
        solution = solve(linear, Auto(), settings, guess)
        design.memo.clear()
        theta = _on_bounds(solution.point, solution.witness.theta)
        point = feasible_start(problem, theta * (gram.weights / problem.l2)[:, None])
        yield Candidate(solution.solver, point)
        yield from self.refinements(point, solution.solver)
        yield from super().iterate(point, progress)


def _on_bounds(point: Point, theta: Array) -> Array:
    """An interior point leaves each theta near its bound, or its sample near a kink."""
    problem, loss = point.problem, point.problem.loss
    assert isinstance(loss, PiecewiseQuadratic)
    errors = np.abs(problem.y - point.predictions)
    distances = np.abs(errors - loss.epsilon) / (problem.mean(errors) or 1.0)
    slopes = loss.residual(problem.y, point.predictions)
    return np.where(np.abs(theta - slopes) < distances + _AT_BOUND, slopes, theta)
