"""Solving a family's problems one after the other, each from a guess."""

from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._driver import Solution
from .._problem import Point, Problem
from .._typing import Array
from .family import Family, LoneFits
from .row_space import RowSpace, has_small_row_space
from .tracker import track


def models(family: LoneFits, values: Array) -> Iterator[Any]:
    """`family.model` as a lone fit would leave it, at each value in turn."""
    if isinstance(family, Family):
        return map(family.fitted, values, walk(family, values))
    family.model.warm_start = True
    return map(family.fit, values)


def walk(
    family: Family, values: Array, coef_init: Array | None = None
) -> Iterator[list[Solution]]:
    """The solutions at each value, which come strongest penalty first."""
    problems, guesses = family.problems(values[0]), None
    if family.is_open and all(
        has_small_row_space(own, len(values)) for own in problems
    ):
        yield from _walk_in_row_space(family, values, problems[0].fit_intercept)
        return
    if family.empty_models:
        guesses = list(map(_carried, problems, family.empty_models))
    elif coef_init is not None:
        family.model.coef_ = coef_init
        guesses = family.model._guesses(problems)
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
    family: Family, values: Array, centred: bool
) -> Iterator[list[Solution]]:
    space = RowSpace(family, centred)
    for value, small in zip(values, walk(space.family, values), strict=True):
        problems = family.problems(value)
        points = [solution.point for solution in small]
        yield family.solve(problems, list(map(space.lifted, problems, points)))


def _carried(problem: Problem, point: Point) -> Point:
    """The same model under another penalty."""
    carried = problem.point(point.coef.copy(), point.intercept.copy())
    known = vars(point).keys() & {"predictions", "theta", "pulls"}
    vars(carried).update({name: vars(point)[name] for name in known})
    return carried


def _guess(problem: Problem, trail: list[Point], strengths: Array) -> Point:
    """The last solution, or the line through the last two if that is better."""
    last = trail[-1]
    carried = _carried(problem, last)
    if len(trail) < 2 or not strengths.all() or strengths[0] == strengths[1]:
        return carried
    # A lasso's coefficients are piecewise linear in the strength. Most others are
    # closer to linear in its logarithm.
    steps = np.diff(strengths if problem.loss._is_quadratic else np.log(strengths))
    reach = min(steps[1] / steps[0], 2.0)
    with np.errstate(all="ignore"):
        coef = last.coef + reach * (last.coef - trail[0].coef)
        if problem.penalty._ridge() is None:
            coef[coef * last.coef <= 0] = 0
        intercept = last.intercept + reach * (last.intercept - trail[0].intercept)
        ahead = problem.point(problem.penalty.prox(coef, 0.0), intercept)
        return ahead if ahead.objective < carried.objective else carried
