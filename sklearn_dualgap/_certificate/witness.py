"""From any candidate to a dual point that is feasible to rounding."""

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from .._problem import Point, Problem
from .._utils.typing import Array
from .equalities import Repair, centred_pulls, project
from .negligible import Directions

_EXPONENTS, _EXPONENT_TOL = (-8, 0), 0.05  # of ten, for the best multiple, to about 10%
_FORGOTTEN = np.empty((0, 0))


class Witness(NamedTuple):
    """A dual point, X.T @ v for it, and its dual objective.

    If `compensated`, the pulls are those of the centred columns, and are not rounded
    beyond their last digit. If it `is_proven`, its value is less its allowance.
    """

    theta: Any
    pulls: Array
    value: float
    repair: Repair | None = None
    compensated: bool = False
    is_proven: bool = False

    @property
    def has_pulls(self) -> bool:
        return self.pulls is not _FORGOTTEN

    def without_pulls(self) -> "Witness":
        """Itself, unless one plain product would find them again."""
        if self.repair or self.compensated:
            return self
        return self._replace(pulls=_FORGOTTEN)

    def scaled(self, problem: Problem, scale: float) -> "Witness":
        theta, pulls = self.theta, self.pulls
        if scale != 1:
            theta, pulls = scale * theta, scale * pulls
        value = problem.dual_loss(theta) - problem.dual_penalty(theta, pulls)
        return Witness(theta, pulls, value, self.repair, self.compensated)


def find_witness(
    point: Point,
    theta: Any = None,
    compensated: bool = False,
    negligible: Directions | None = None,
    targets: Array | None = None,
    is_quick: bool = False,
) -> Witness:
    """Make theta feasible; by default it is minus the loss's gradient at the point.

    In turn: the loss's domain, the intercept's constraint, the unpenalised features'
    constraints, and the penalty's domain. Each step preserves those before it.

    The `negligible` directions count as unpenalised. Their pulls are made exactly zero,
    or else exactly the `targets`. If it `is_quick`, it gives up on a theta that is far
    from meeting those constraints.
    """
    problem = point.problem
    compensated = (compensated or negligible is not None) and not problem.is_kernel
    gradient = point.theta if theta is None else None
    theta = point.theta if theta is None else problem.clipped(theta)
    if compensated and problem.fit_intercept or not point.is_balanced(theta):
        theta = problem.balanced(theta)
    if free := negligible or Directions.free(problem):
        if targets is not None and (unpenalised := Directions.free(problem)):
            targets = targets * ~(unpenalised.rises | unpenalised.falls)
        if not (found := project(point, theta, free, compensated, targets, is_quick)):
            return trivial_witness(problem)
        witness = Witness(
            found.theta, found.pulls, 0.0, found.repair, found.compensated
        )
    elif theta is not gradient and not point.is_balanced(theta):
        return trivial_witness(problem)
    elif compensated:
        witness = Witness(
            theta, centred_pulls(problem, theta, True)[:-1], 0.0, None, True
        )
    else:
        pulls = point.pulls if theta is gradient else problem.pulls(theta)
        witness = Witness(theta, pulls, 0.0)
    witness = witness.scaled(problem, problem.dual_scale(witness.theta, witness.pulls))
    return witness if np.isfinite(witness.value) else trivial_witness(problem)


def with_pulls(point: Point, witness: Witness) -> Witness:
    """Undoes `Witness.without_pulls`, to rounding."""
    return witness if witness.has_pulls else find_witness(point, witness.theta)


def compensated_witness(point: Point, witness: Witness) -> Witness:
    """The same, with pulls that do not cancel."""
    problem = point.problem
    if not (witness.repair and (found := witness.repair.compensate())):
        return find_witness(point, witness.theta, compensated=True)
    scale = problem.dual_scale(found.theta, found.pulls)
    if (norm := problem.norm(found.theta)) > 0:
        scale = min(scale, problem.norm(witness.theta) / norm)
    return Witness(found.theta, found.pulls, 0.0, found.repair, True).scaled(
        problem, scale
    )


def trivial_witness(problem: Problem) -> Witness:
    """Zero is always feasible, as the loss and the penalty are bounded below."""
    zero = Witness(problem.zero_theta(), np.zeros(problem.shape), 0.0)
    return zero.scaled(problem, 1.0)


def no_witness(problem: Problem) -> Witness:
    """The trivial one as read-only views, to stand in until a better one comes."""
    if problem.n_outputs == 1:  # whose compiled sums need a real column
        return trivial_witness(problem)
    shapes = problem.y.shape, problem.shape
    theta, pulls = (np.broadcast_to(0.0, shape) for shape in shapes)
    return Witness(theta, pulls, 0.0).scaled(problem, 1.0)


def best_multiple(problem: Problem, witness: Witness) -> Witness:
    """Far from the optimum, a small multiple of a witness proves far more."""

    def shrunk(exponent: float) -> Witness:
        return witness.scaled(problem, 10.0**exponent)

    search = minimize_scalar(
        lambda exponent: -shrunk(exponent).value,
        bounds=_EXPONENTS,
        method="bounded",
        options={"xatol": _EXPONENT_TOL},
    )
    return max(witness, shrunk(search.x), key=lambda each: each.value)
