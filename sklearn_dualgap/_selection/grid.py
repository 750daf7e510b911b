"""The strengths of a path, and the one at which the model first becomes empty."""

from dataclasses import replace

import numpy as np

from .._driver import Settings, Solution, solve
from .._estimators.base import MAX_ITER
from .._estimators.parameters import check_parameters
from .._problem import Point, Problem
from .._typing import Array
from ..penalties import ElasticNet, Penalty, SparseGroup
from ..solvers._registry import resolve
from .family import Family, LoneFits

_SPARSE_EPS, _RIDGE_EPS = 1e-3, 1e-6
_RIDGE_GAIN = 0.01  # of the empty model's objective: the most that the first fit gains
# scikit-learn's grid when there is nothing to fit.
_NO_STRENGTH = float(np.finfo(np.float64).resolution)


def strongest_first(values: Array, parameter: str) -> Array:
    """The order in which to visit these values."""
    return np.argsort(values if parameter == "C" else -values, kind="stable")


def make_grid(family: LoneFits, values: int | Array, eps: float | None) -> Array:
    """The values of alpha or C, strongest penalty first."""
    if not isinstance(values, int):
        return values[strongest_first(values, family.parameter)]
    if isinstance(family, Family):
        top, is_sparse = _top_of_all(family)
    else:
        check_parameters(family.model, family.model._rules)
        own = float(family.strengths(getattr(family.model, family.parameter)).max())
        top, is_sparse = (own or 1.0) / np.sqrt(eps or _RIDGE_EPS), False
    if not 0 < top < np.inf:
        return family.strengths(np.full(values, _NO_STRENGTH))
    eps = eps or (_SPARSE_EPS if is_sparse else _RIDGE_EPS)
    return family.strengths(np.sort(np.geomspace(top, top * eps, values))[::-1])


def _top_of_all(family: Family) -> tuple[float, bool]:
    problems = family.problems(1.0)
    penalty, ones = problems[0].penalty, np.ones(problems[0].shape)
    if not any(penalty.value(penalty.prox(sign * ones, 0.0)) for sign in (1, -1)):
        raise ValueError(
            f"{family.parameter} has no effect, as the penalty is 0 wherever the "
            "constraints hold. There is no path to follow."
        )
    with np.errstate(all="ignore"):
        empties, thetas = zip(*map(_empty_model, problems), strict=True)
        if any(empty.coef.any() for empty in empties):
            family.empty_models = list(empties)
        return max(map(_top_strength, problems, empties, thetas))


def _top_strength(problem: Problem, empty: Point, theta: Array) -> tuple[float, bool]:
    """As a multiple of the problem's penalty, and whether that empties the model."""
    norm = _norm_part(problem.penalty, problem.null_point().coef)
    # The pull on a constant column is only rounding.
    pulls = problem.pulls(theta)
    pulls[problem.design.spreads(problem.fit_intercept) == 0] = 0
    if not _is_signal(empty, pulls):
        return 0.0, True
    top = _dual_norm(norm, pulls)
    if not top:
        # A squared norm, whose conjugate falls as 1 / strength.
        gain = problem.dual_penalty(theta, pulls)
        return gain / (_RIDGE_GAIN * problem.mean_loss(empty.predictions)), False
    if not problem.loss._has_curvature:
        top = _least_over_subgradients(empty, norm, top)
    return top, True


def _is_signal(empty: Point, pulls: Array) -> bool:
    """Whether anything is left to fit, beyond rounding."""
    problem = empty.problem
    floor = 1e-24 * problem.null_objective
    return bool(pulls.any() and problem.mean_loss(empty.predictions) > floor)


def _norm_part(penalty: Penalty, base: Array, factor: float = 1.0) -> Penalty:
    """How the penalty grows near `base`: no squares, and only the bounds it touches."""
    if isinstance(penalty, ElasticNet) and penalty.l1:
        return ElasticNet(
            factor * penalty.l1,
            weights=penalty.weights,
            lower=np.where(penalty._lower < base, -np.inf, base),
            upper=np.where(penalty._upper > base, np.inf, base),
        )
    if isinstance(penalty, SparseGroup) and (penalty.strength or penalty.l1):
        return SparseGroup(
            penalty.groups,
            factor * penalty.strength,
            l1=factor * penalty.l1,
            weights=penalty.weights,
            l1_weights=penalty.l1_weights,
            positive=penalty.positive,
        )
    return penalty if factor == 1 else Penalty._posed(penalty, factor, base.shape)


def _dual_norm(norm: Penalty, pulls: Array) -> float:
    """0 if no multiple of the pulls is infeasible."""
    factor = 1.0
    # `dual_scale` only measures pulls that are too large.
    while (scale := norm.dual_scale(factor * pulls)) == 1 and factor < 1e280:
        factor *= 2.0**30
    return 1 / (scale * factor) if 0 < scale < 1 else 0.0


def _empty_model(problem: Problem) -> tuple[Point, Array]:
    """The best model of the unpenalised features alone, and its dual point."""
    start = problem.null_point()
    if (free := problem.penalty._free_directions()) is None:
        theta = start.theta
        return start, theta if start.is_balanced(theta) else problem.balanced(theta)
    lower, upper = np.array([[-np.inf], [np.inf]])
    if isinstance(problem.penalty, ElasticNet):
        lower, upper = problem.penalty._lower, problem.penalty._upper
        free = ((problem.penalty._l1 == 0) & (problem.penalty._l2 == 0),) * 2
    pinned = ElasticNet(
        lower=np.where(free[1], lower, start.coef),
        upper=np.where(free[0], upper, start.coef),
    )
    solution = _solve_closely(replace(problem, penalty=pinned))
    return solution.point, solution.witness.theta


def _solve_closely(problem: Problem) -> Solution:
    return solve(problem, resolve("auto", problem), Settings(1e-13, MAX_ITER, 0.0))


def _least_over_subgradients(empty: Point, norm: Penalty, upper: float) -> float:
    """With samples on a kink of the loss, one subgradient gives only an upper bound.

    The top is the largest ratio of the loss that a model saves to its norm. Solving at
    one such ratio gives a larger one, until the largest (Dinkelbach's method).
    """
    problem = empty.problem
    base = problem.null_point().coef
    loss, size = problem.mean_loss(empty.predictions), norm.value(empty.coef)
    lower, trial = 0.0, upper * (1 - 1e-3)
    for _ in range(30):
        scaled = replace(problem, penalty=_norm_part(norm, base, trial))
        point = _solve_closely(scaled).point
        saved = loss - problem.mean_loss(point.predictions)
        grown = norm.value(point.coef) - size
        if saved - trial * grown > 1e-11 * loss and grown > 0:
            lower = trial = min(saved / grown, upper)
        elif lower:
            break
        elif (trial := trial / 2) < 1e-6 * upper:
            return 0.0
    # At the top itself, a whole segment of models is optimal.
    return lower * (1 + 1e-9)
