"""Small problems on one design, without a loop of checks: one proof serves them all."""

import time
from dataclasses import replace

import numpy as np

from .._certificate import Proof, prove_outputs
from .._problem import Point, Problem
from .._utils.lanes import in_lanes
from ..solvers import Progress
from ..solvers._newton import FiniteNewton, Fitted
from .restatement import restate
from .results import AMPLE_ITERATIONS, Check, Exit, Parts, Settings, Solution
from .several import useful_lanes


def solve_small(
    problems: list[Problem], settings: Settings
) -> list[Solution | Point | None]:
    """Those of one-vs-rest, or a single one.

    One that is left to the general solvers gets a start for them, or None.
    """
    first, nothing = problems[0], [None] * len(problems)
    if not (
        settings.max_iter >= AMPLE_ITERATIONS
        and FiniteNewton.suits(first, len(problems))
        and (ridge := _shared_ridge(problems))
        and not restate(first)
    ):
        return [*nothing]
    with np.errstate(all="ignore"):
        fits = _fits(problems, ridge, settings)
        problems = problems[: len(fits)]
        joint = replace(first, y=np.hstack([problem.y for problem in problems]))
        table = np.hstack([fit.table for fit in fits])
        if not np.isfinite(table).all():
            return [*nothing]
        intercept = joint.centred.raw_intercept(table[:-1], table[-1])
        point = joint.point(table[:-1], intercept).exported(settings.dtype)
        theta = np.hstack([fit.theta for fit in fits])
        proofs = prove_outputs(point, theta, ridge, settings.tol)
    coefs = np.ascontiguousarray(point.coef.T)[:, :, None]
    points = map(Point, problems, coefs, point.intercept[:, None])
    return [
        *(
            proof and _solution(own, proof, fit.n_steps, settings) or own
            for own, proof, fit in zip(points, proofs, fits, strict=True)
        ),
        *nothing[len(fits) :],
    ]


def _shared_ridge(problems: list[Problem]) -> float:
    """0 unless the problems differ in y alone, and all coefficients have the same."""
    first = problems[0]
    if not all(
        each.design is first.design
        and each.loss == first.loss
        and each.fit_intercept == first.fit_intercept
        and each.offset is first.offset
        for each in problems[1:]
    ):
        return 0.0
    ridges = [problem.penalty.as_ridge() for problem in problems]
    if any(ridge is None or ridge.size > 1 for ridge in ridges):
        return 0.0
    strengths = {problem.penalty.strong_convexity for problem in problems}
    return strengths.pop() if len(strengths) == 1 else 0.0


def _fits(problems: list[Problem], ridge: float, settings: Settings) -> list[Fitted]:
    """Only the first, if the method gives up on that: the rest would be as hard."""
    progress = Progress(settings.deadline, settings.seed, settings.tol)
    first, *rest = problems
    newtons = [FiniteNewton(first, ridge)]
    if not (opening := newtons[0].fit(first.y, progress)).is_finished or not rest:
        return [opening]
    n_lanes = min(useful_lanes(first), len(rest))
    newtons += [FiniteNewton(first, ridge) for _ in range(n_lanes - 1)]

    def fit(index: int) -> Fitted:
        return newtons[index % n_lanes].fit(rest[index].y, progress)

    return [opening, *in_lanes(fit, len(rest), n_lanes)]


def _solution(
    point: Point, proof: Proof, n_steps: int, settings: Settings
) -> Solution | None:
    objective, gap = proof.objective, proof.objective - proof.bound
    if not 0 < gap <= settings.tol * objective:
        return None
    point.objective, elapsed = objective, time.perf_counter() - settings.started
    history = [Check(n_steps, elapsed, objective, proof.bound, gap)]
    parts = Parts([n_steps], np.array([gap]), gap / objective)
    return Solution(point, proof.witness, history, "newton", Exit.CONVERGED, parts)
