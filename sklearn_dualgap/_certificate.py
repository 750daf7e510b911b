"""From any candidate to a feasible dual point, and so to a lower bound."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from ._design import Design
from ._equalities import cancel_free_pulls
from ._linalg import EPSILON, inner, weighted_sums
from ._problem import Point, Problem
from ._typing import Array


@dataclass(frozen=True)
class Witness:
    """A feasible dual point, X.T @ v for it, and its dual objective."""

    theta: Array
    pulls: Array
    value: float


def find_witness(
    point: Point, theta: Array | None = None, forgiving: bool = False
) -> Witness:
    """Make theta feasible; by default it is minus the loss's gradient at the point.

    In turn: the loss's domain, the intercept's constraint, the unpenalised features'
    constraints, and the penalty's domain. Each step preserves those before it. If
    `forgiving`, a pull may leave that domain by its own rounding error.
    """
    problem = point.problem
    gradient = point.theta if theta is None else None
    theta = point.theta if theta is None else problem.clipped(theta)
    if not point.is_balanced(theta):
        theta = problem.balanced(theta)
    if (free := problem.penalty._free_directions()) is not None:
        theta = cancel_free_pulls(point, theta, *free)
    if theta is not gradient and not point.is_balanced(theta):
        return trivial_witness(problem)
    pulls = point.pulls if theta is gradient else problem.pulls(theta)
    scale = problem.dual_scale(theta, pulls)
    if forgiving and problem.penalty.dual_scale(pulls) < 1:
        errors = np.minimum(_pull_errors(problem, theta), _forgivable(problem, theta))
        pulls = pulls - np.clip(pulls, -errors, errors)
        scale = problem.dual_scale(theta, pulls)
    witness = _scaled(problem, theta, pulls, scale)
    return witness if np.isfinite(witness.value) else trivial_witness(problem)


def trivial_witness(problem: Problem) -> Witness:
    """Zero is always feasible, as the loss and the penalty are bounded below."""
    return _scaled(problem, problem.zero_theta(), np.zeros(problem.shape), 1.0)


def best_multiple(problem: Problem, witness: Witness) -> Witness:
    """Far from the optimum, a small multiple of a witness proves far more."""

    def shrunk(exponent: float) -> Witness:
        return _scaled(problem, witness.theta, witness.pulls, 10.0**exponent)

    search = minimize_scalar(
        lambda exponent: -shrunk(exponent).value,
        bounds=(-8, 0),
        method="bounded",
        options={"xatol": 0.05},
    )
    return max(witness, shrunk(search.x), key=lambda each: each.value)


def rounding_error(point: Point, witness: Witness) -> float:
    """What cancellation in the products with X may have taken off the gap."""
    problem, coef = point.problem, np.abs(point.coef)
    if problem.is_paired or not isinstance(problem.design, Design):
        return 0.0
    size = problem.sums(witness.theta)[1]
    if coef.any():
        size += problem.sums(point.theta)[1]
    blur = EPSILON * _largest_terms(point, witness)
    if blur * (size + _likely_steepening(problem, blur)) <= 1e-12 * point.objective:
        return 0.0
    moments = problem.design.moments
    terms = weighted_sums(np.sqrt(moments.mean_squares), coef) + np.abs(point.intercept)
    blur = EPSILON * float(terms.max())
    if (
        coef.any()
        and blur * _likely_steepening(problem, blur) > 1e-12 * point.objective
    ):
        size += point.steepening(2 * blur)
    error = blur * size
    # The coefficients that attain the conjugate may be far larger than the point's.
    errors = np.copysign(_pull_errors(problem, witness.theta), witness.pulls)
    if (worse := problem.penalty.conjugate(witness.pulls + errors)) < np.inf:
        error += abs(worse - problem.penalty.conjugate(witness.pulls))
    return error


def _likely_steepening(problem: Problem, blur: float) -> float:
    """At a kink, a slope jumps by about 1."""
    smoothness = problem.loss.smoothness
    return problem.n_outputs * (smoothness * blur if smoothness < np.inf else 1.0)


def _largest_terms(point: Point, witness: Witness) -> float:
    """By Cauchy and Schwarz, if that saves a pass for the moments; else inf."""
    problem, design = point.problem, point.problem.design
    if "moments" in vars(design) or not problem.penalty.strong_convexity:
        return np.inf
    length = np.sqrt(inner(witness.pulls, witness.pulls))
    length /= problem.penalty.strong_convexity
    length += np.sqrt(inner(point.coef, point.coef))
    row_norm = np.sqrt(design.sum_of_squares * design.weights.max())
    return float(row_norm * length + np.abs(point.intercept).max())


def _pull_errors(problem: Problem, theta: Array) -> Array:
    sizes = np.sqrt(problem.design.moments.mean_squares)[:, None]
    return 4 * EPSILON * problem.sums(theta)[1] * sizes  # a long sum rounds often


def _forgivable(problem: Problem, theta: Array) -> Array:
    """A trace of each pull's own terms, which are tiny if its rows' thetas are."""
    squares = (theta.T * problem.weights) ** 2
    return 1e-11 * np.sqrt([problem.design.column_squares(each) for each in squares]).T


def _scaled(problem: Problem, theta: Array, pulls: Array, scale: float) -> Witness:
    if scale != 1:
        theta, pulls = scale * theta, scale * pulls
    value = problem.dual_loss(theta) - problem.dual_penalty(theta, pulls)
    return Witness(theta, pulls, value)
