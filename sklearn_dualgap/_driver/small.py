"""Small problems on one design, without a loop of checks: one proof serves many."""

import time
from dataclasses import replace

import numpy as np

from .._certificate import Proof, bound_below, find_witness, prove, prove_outputs
from .._problem import Point, Problem
from .._utils.lanes import in_lanes
from ..losses import PiecewiseQuadratic
from ..solvers import Progress
from ..solvers._base import Fitted, SmallMethod
from ..solvers._newton import FiniteNewton
from ..solvers._stochastic import KinkedAscent
from .restatement import restate
from .results import AMPLE_ITERATIONS, Check, Exit, Parts, Settings, Solution
from .schedule import target_gap
from .several import useful_lanes

_METHODS: tuple[type[SmallMethod], ...] = FiniteNewton, KinkedAscent
_PROVEN_AT_ONCE = 2**17  # entries of a table, of which the proof holds several


def solve_small(
    problems: list[Problem], settings: Settings
) -> list[Solution | Point | None]:
    """Those of one-vs-rest, or a single one.

    One that is left to the general solvers gets a start for them, or None.
    """
    first = problems[0]
    found: list[Solution | Point | None] = []
    with np.errstate(all="ignore"):
        if (
            settings.max_iter >= AMPLE_ITERATIONS
            and _is_piecewise(first)
            and (ridge := _shared_ridge(problems))
            and (method := next((own for own in _METHODS if own.suits(first)), None))
            and not restate(first)
        ):
            fits = _fits(problems, method, ridge, settings)
            size = 1 + _PROVEN_AT_ONCE // max(first.design.n_samples, first.shape[0])
            while fits:
                group, fits = fits[:size], fits[size:]
                own = problems[len(found) : len(found) + len(group)]
                found += _proven(own, group, method.name, ridge, settings)
    return found + [None] * (len(problems) - len(found))


def _is_piecewise(problem: Problem) -> bool:
    loss = problem.loss
    return (
        isinstance(loss, PiecewiseQuadratic)
        and not (loss.is_quadratic or loss.has_free_scale)
        and problem.has_matrix
        and problem.n_outputs == 1
        and problem.offset is None
    )


def _fits(
    problems: list[Problem], method: type[SmallMethod], ridge: float, settings: Settings
) -> list[Fitted]:
    """Only the first, if the method gives up on that: the rest would be as hard."""
    progress = Progress(settings.deadline, settings.seed, settings.tol)
    first, *rest = problems
    workers = [method(first, ridge)]
    if not (opening := workers[0].fit(first.y, progress)).is_finished or not rest:
        return [opening]
    n_lanes = min(useful_lanes(first), len(rest))
    workers += [method(first, ridge) for _ in range(n_lanes - 1)]

    def fit(index: int) -> Fitted:
        return workers[index % n_lanes].fit(rest[index].y, progress)

    return [opening, *in_lanes(fit, len(rest), n_lanes)]


def _proven(
    problems: list[Problem],
    fits: list[Fitted],
    solver: str,
    ridge: float,
    settings: Settings,
) -> list[Solution | Point | None]:
    joint = replace(problems[0], y=np.hstack([problem.y for problem in problems]))
    table = np.hstack([fit.table for fit in fits])
    if not np.isfinite(table).all():
        return [None] * len(problems)
    intercept = joint.centred.raw_intercept(table[:-1], table[-1])
    point = joint.point(table[:-1], intercept).exported(settings.dtype)
    theta = np.hstack([fit.theta for fit in fits])
    proofs = prove_outputs(point, theta, ridge, settings.tol)
    coefs = np.ascontiguousarray(point.coef.T)[:, :, None]
    points = map(Point, problems, coefs, point.intercept[:, None])
    return [
        _solution(own, proof, solver, fit, settings) or own
        for own, proof, fit in zip(points, proofs, fits, strict=True)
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


def _solution(
    point: Point, proof: Proof | None, solver: str, fit: Fitted, settings: Settings
) -> Solution | None:
    """Without a shared proof, the fit may still have a sharper one of its own."""
    problem, tol = point.problem, settings.tol
    if proof:
        objective = scale = proof.objective
    elif fit.is_finished:
        proof = prove(point, find_witness(point, fit.theta), tol)
        objective, scale = proof.objective, problem.gap_scale(proof.objective)
    else:
        return None
    bound = bound_below(point, objective, proof.bound)
    gap, elapsed = objective - bound, time.perf_counter() - settings.started
    check = Check(fit.n_steps, elapsed, objective, bound, gap)
    if not 0 < gap <= tol * scale:
        return None
    # The test spares other losses their null models.
    if problem.loss.is_robust and gap > target_gap(point, check, tol):
        return None
    point.objective = objective
    parts = Parts([fit.n_steps], np.array([gap]), gap / scale)
    return Solution(point, proof.witness, [check], solver, Exit.CONVERGED, parts)
