"""From a problem to its solution, by way of any restatements that it needs."""

import time
from dataclasses import replace
from functools import partial

import numpy as np

from .._certificate import Directions, Proof, bound_below, negligible_directions
from .._problem import Point, Problem
from ..losses import Squared
from ..solvers import Auto, Solver
from .incumbent import needs_steps
from .restatement import (
    Centred,
    Clipped,
    Restatement,
    Standardised,
    Truncated,
    restate,
)
from .results import LEAST_GAP, Check, Exit, Settings, Solution
from .row_space import RowSpace, suits_row_space
from .run import Run

_TIGHTENING = 100  # of tol, when a clipped problem's witness falls short
_SPOILT = 2  # times the objective that a model would have with an exact intercept
_START_TOL = 1e-6  # for a start at which the loss is finite; it need not be the best
_NEAR_ZERO = 1e-3  # half the mean square of predictions that serve as well as zeros
# Times the null objective. A Newton step lowers an exponential only by a factor of e.
_BLOWN_UP = 1e6
# A column of noise gains about 1 / n of the objective; so many times that is a signal.
_BEYOND_CHANCE = 20


def solve(
    problem: Problem, solver: Solver, settings: Settings, guess: Point | None = None
) -> Solution:
    """Run the solver, from the guess if that is better than the null model."""
    # Trial steps may overflow; only finite values are ever kept.
    with np.errstate(all="ignore"):
        solution = _solve(problem, solver, settings, guess)
        if solution.exit is Exit.ROUNDING and problem.has_matrix:
            return _without_noise(solution, solver, settings)
        return solution


def _solve(
    problem: Problem, solver: Solver, settings: Settings, guess: Point | None
) -> Solution:
    if restatement := restate(problem):
        solution = _solve_restated(restatement, solver, settings, guess)
        if isinstance(restatement, Clipped) and _is_stuck(solution):
            return _start_again(solution.point, solver, settings, solution)
        return solution
    is_free = isinstance(solver, Auto) and not (guess or settings.observer)
    seconds = settings.deadline - time.perf_counter()
    if is_free and settings.max_iter and suits_row_space(problem, seconds):
        return _solve_in_row_space(problem, settings)
    if problem.has_matrix:
        problem.design.expect_many_products()
    start = _start(problem, settings, guess)
    run = Run(start, solver, settings)
    solution = run.finish()
    is_stuck = _is_stuck(solution)
    if is_stuck and (gathered := problem.gathered()):
        guess = gathered.point(solution.point.coef, solution.point.intercept)
        return _go_on(solution, guess, settings)
    if not (is_stuck and run.orthonormal):
        return solution
    solution = _solve_restated(run.orthonormal, solver, settings, None, solution)
    if solution.exit is Exit.STALLED and run.gave_way and run.best.negligible:
        # The penalty is not negligible on coefficients as large as those.
        return Run(start, solver, settings, solution).finish()
    return solution


def _start_again(
    start: Point, solver: Solver, settings: Settings, earlier: Solution
) -> Solution:
    """Without the restatement that failed. No solver takes a standardised penalty."""
    if standardised := Standardised.of(start.problem):
        return _solve_restated(standardised, solver, settings, start, earlier)
    return Run(start, solver, settings, earlier).finish()


def _without_noise(found: Solution, solver: Solver, settings: Settings) -> Solution:
    """The same bound, with a model that does not fit the last digits of float32 X.

    Such a model has huge coefficients, which ruin its predictions in float32.
    """
    point, problem = found.point, found.point.problem
    free = negligible_directions(point, settings.tol * point.objective)
    truncated = Truncated.of(problem, free or Directions.free(problem))
    if not (truncated and truncated.is_needed):
        return found
    n_left = settings.max_iter - found.history[-1].n_iter
    own = replace(settings, max_iter=n_left, dtype=np.float64, observer=None, lift=None)
    inner = replace(truncated.problem, is_final=False)  # it may need standardising
    plain = truncated.lifted(solve(inner, solver, own).point)
    plain = plain.exported(settings.dtype)
    chance = truncated.n_dropped / problem.design.n_samples
    if not plain.objective <= point.objective * (1 + _BEYOND_CHANCE * chance):
        return found
    found = replace(found, point=plain, exit=Exit.REPEATED)
    run = Run(plain, solver, replace(settings, observer=None), found)
    return run.conclude(found, found.history)


def judge(
    point: Point, solver: Solver, settings: Settings, proof: Proof | None = None
) -> Solution:
    """The certificate of exactly this point, from its own gradient; max_iter is 0.

    A `proof` that is at hand serves, if it meets tol.
    """
    if proof:
        objective, bound = proof.objective, proof.bound
        bound = bound_below(point, objective, bound)
        gap, elapsed = objective - bound, time.perf_counter() - settings.started
        if point.problem.relative_gap(gap, objective) <= settings.tol:
            history = [Check(0, elapsed, objective, bound, gap)]
            return Solution(point, proof.witness, history, solver.name, Exit.CONVERGED)
    with np.errstate(all="ignore"):
        return Run(point, solver, settings).finish()


def _is_stuck(solution: Solution) -> bool:
    return solution.exit is Exit.STALLED and solution.relative_gap > LEAST_GAP


def _start(problem: Problem, settings: Settings, guess: Point | None) -> Point:
    start = problem.null_point()
    if guess is not None:
        # On a dense table, the steps that follow mend the intercept for nothing.
        is_dense = problem.has_matrix and not problem.design.has_short_rows
        if not (is_dense and settings.max_iter and needs_steps(guess, settings.tol)):
            guess = guess.with_best_intercept()
        start = guess if guess.objective < start.objective else start
    loss = problem.loss
    is_eventless = loss.is_for_counts and problem.has_rows and not problem.y.any()
    if is_eventless and problem.fit_intercept:
        # A low enough intercept then leaves no loss, whatever the bounds.
        return _with_best_shift(start)
    is_sane = start.objective < np.inf
    if loss.has_curvature and loss.smoothness == np.inf:
        is_sane = start.objective <= _BLOWN_UP * (problem.null_objective + 1)
    if is_sane or loss.is_quadratic or not problem.has_rows:
        return start
    # Constraints have made the loss blow up: find the allowed predictions nearest 0.
    nearest = replace(problem, y=np.zeros(problem.y.shape), loss=Squared())
    own = replace(
        settings,
        tol=_START_TOL,
        dtype=np.float64,
        observer=lambda check, *_: check.objective < _NEAR_ZERO,
        lift=None,
        observer_spacing=2.0,
    )
    found = solve(nearest, Auto(), own).point
    found = problem.point(found.coef, found.intercept)
    if not found.objective < np.inf:
        found = _with_best_shift(found)
    return start if start.objective < found.objective else found


def _with_best_shift(point: Point) -> Point:
    problem = point.problem
    if not problem.fit_intercept:
        return point
    shift = problem.loss.best_shift(problem.y, point.predictions, problem.weights)
    return problem.point(point.coef, point.intercept + shift)


def _solve_in_row_space(problem: Problem, settings: Settings) -> Solution:
    """Its bounds are for a rounded X, so only its model is carried over."""
    space = RowSpace(problem.centred)
    own = replace(settings, tol=settings.tol / 2, dtype=np.float64)
    small = solve(space.lowered(problem), Auto(), own)
    small = replace(small, history=small.history[-1:])
    solution = _go_on(small, space.lifted(problem, small.point), settings)
    if _is_stuck(solution):  # columns of very different sizes can spoil the basis
        return _start_again(problem.null_point(), Auto(), settings, solution)
    has_moved = solution.history[-1].n_iter > small.history[-1].n_iter
    return solution if has_moved else replace(solution, solver=small.solver)


def _go_on(earlier: Solution, guess: Point, settings: Settings) -> Solution:
    """From its model, as a point of the same problem held in another way."""
    *history, last = earlier.history
    own = replace(settings, max_iter=settings.max_iter - last.n_iter)
    solution = solve(guess.problem, Auto(), own, guess)
    history += [
        each._replace(n_iter=last.n_iter + each.n_iter) for each in solution.history
    ]
    return replace(solution, history=history)


def _solve_restated(
    restatement: Restatement,
    solver: Solver,
    settings: Settings,
    guess: Point | None,
    earlier: Solution | None = None,
) -> Solution:
    """Solve it, and prove the result on the original."""
    tol, history = settings.tol / 2, earlier.history if earlier else []
    while True:
        n_iter = history[-1].n_iter if history else 0
        own = replace(
            settings,
            tol=tol,
            max_iter=settings.max_iter - n_iter,
            dtype=np.float64,
            lift=partial(_lift, restatement, settings),
        )
        guess = guess and restatement.lowered(guess)
        inner = solve(restatement.problem, solver, own, guess)
        guess = restatement.lifted(inner.point)
        # What an observer was shown is of the user's problem already.
        shift = 0.0 if settings.observer else guess.objective - inner.point.objective
        history = history[:-1] + [
            Check(n_iter + n, seconds, objective + shift, bound + shift, gap)
            for n, seconds, objective, bound, gap in inner.history
        ]
        may_go_on = inner.exit in (Exit.CONVERGED, Exit.STALLED)
        if may_go_on and (revised := restatement.revised(inner.point)):
            restatement = revised
            continue
        outer = Run(guess, solver, replace(settings, observer=None), earlier)
        solution = outer.conclude(inner, history)
        if isinstance(restatement, Centred) and _is_stuck(solution):
            # Huge coefficients times the offsets may have left the intercept no digits.
            null, fair = guess.problem.null_point(), _SPOILT * inner.point.objective
            if min(null.objective, fair) < solution.point.objective:
                return _start_again(null, solver, settings, solution)
        tol = min(tol, inner.relative_gap) / _TIGHTENING
        is_short = solution.exit is Exit.STALLED and inner.exit is Exit.CONVERGED
        if not (is_short and isinstance(restatement, Clipped) and tol > LEAST_GAP):
            return solution
        earlier = solution


def _lift(restatement: Restatement, outer: Settings, point: Point) -> Point:
    point = restatement.lifted(point)
    return outer.lift(point) if outer.lift else point
