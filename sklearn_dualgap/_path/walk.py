"""Solving a family's problems one after the other, each from a guess."""

from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np

from .._design import CentredDesign
from .._driver import RowSpace, Solution, has_small_row_space
from .._problem import Point, Problem
from .._utils.typing import Array
from .family import ProblemFamily
from .tracker import track

_MAX_EXTRAPOLATION = 2.0  # times the last step, beyond which a line is no guide


def walk(
    family: ProblemFamily, values: Array, first_guesses: Sequence[Point] = ()
) -> Iterator[list[Solution]]:
    """The solutions at each value, which come strongest penalty first."""
    problems = family.problems(values[0])
    if family.is_open and all(
        has_small_row_space(own, len(values)) for own in problems
    ):
        yield from _walk_in_row_space(family, values, problems[0].centred)
        return
    guesses = list(map(Point.under, first_guesses, problems))
    trail = deque([family.solve(problems, guesses)], maxlen=2)
    yield trail[0]
    n_solved = 1
    for solutions in track(family, values, trail[0]):
        trail.append(solutions)
        n_solved += 1
        yield solutions
    strengths = family.strengths(values)
    for index in range(n_solved, len(values)):
        problems = family.problems(values[index])
        recent = strengths[index - len(trail) : index + 1]
        guesses = [
            _guess(problem, [each[own].point for each in trail], recent)
            for own, problem in enumerate(problems)
        ]
        trail.append(family.solve(problems, guesses))
        yield trail[-1]


def _walk_in_row_space(
    family: ProblemFamily, values: Array, X: CentredDesign
) -> Iterator[list[Solution]]:
    space = RowSpace(X)
    reduced = family.on_design(space.design, family.tol / 2)
    for value, small in zip(values, walk(reduced, values), strict=True):
        problems = family.problems(value)
        points = [solution.point for solution in small]
        yield family.solve(problems, list(map(space.lifted, problems, points)))


def _guess(problem: Problem, trail: list[Point], strengths: Array) -> Point:
    """The last solution, or the line through the last two if that is better."""
    last = trail[-1]
    carried = last.under(problem)
    if len(trail) < 2 or not strengths.all() or strengths[0] == strengths[1]:
        return carried
    # A lasso's coefficients are piecewise linear in the strength. Most others are
    # closer to linear in its logarithm.
    steps = np.diff(strengths if problem.loss.is_quadratic else np.log(strengths))
    ratio = min(steps[1] / steps[0], _MAX_EXTRAPOLATION)
    with np.errstate(all="ignore"):
        coef = last.coef + ratio * (last.coef - trail[0].coef)
        if problem.penalty.as_ridge() is None:
            coef[coef * last.coef <= 0] = 0
        intercept = last.intercept + ratio * (last.intercept - trail[0].intercept)
        ahead = problem.point(problem.penalty.prox(coef, 0.0), intercept)
        return ahead if ahead.objective < carried.objective else carried
