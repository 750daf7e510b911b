"""The common problem in a kernel's feature space, where coefficients weigh samples."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import DTypeLike

from .._numerics import inner
from .._problem import NullModel, Point, Problem
from .._utils.lazy import lazy
from .._utils.typing import Array
from ..losses import PiecewiseQuadratic
from ..penalties import ElasticNet
from .gram import Gram


class FunctionNorm(ElasticNet):
    """The squared L2 penalty in the feature space, which has no columns to solve on."""

    def free_directions(self) -> None:
        return None  # without a penalty, `dual_scale` leaves only the zero witness


@dataclass(eq=False)
class KernelProblem(Problem):
    """Minimise  mean loss(y, K @ coef + intercept) + l2 coef' K coef / 2.

    The pulls are K @ v. At the optimum, coef is v / l2.
    """

    design: Gram  # type: ignore[assignment]

    is_kernel = True

    @property
    def l2(self) -> float:
        return self.penalty.strong_convexity

    @property
    def is_paired(self) -> bool:
        return isinstance(self.loss, PiecewiseQuadratic)

    def point(self, coef: Array, intercept: Array) -> "KernelPoint":
        return KernelPoint(self, coef, intercept)

    def theta_of(self, coef: Array) -> Array:
        """The dual point that has these coefficients."""
        if not self.l2:
            return self.zero_theta()
        return coef / (self.weights / self.l2)[:, None]

    def pulls(self, theta: Array) -> Array:
        return self.design.matvec(theta * self.weights[:, None])

    def dual_scale(self, theta: Array, pulls: Array) -> float:
        return 1.0 if self.l2 else 0.0

    def dual_penalty(self, theta: Array, pulls: Array) -> float:
        return self.mean(theta * pulls) / (2 * self.l2) if self.l2 else 0.0

    def null_point(self) -> "KernelPoint":
        return KernelPoint(self, np.zeros(self.shape), self.null_model.intercept)


def majority_model(y: Array, weights: Array) -> NullModel:
    """The null model of the hinge loss, without the search that others need."""
    negative, positive = np.bincount(y > 0, weights, 2).tolist()
    intercept = np.array([float((positive > negative) - (positive < negative))])
    return NullModel(intercept, 2 * min(negative, positive))


class KernelPoint(Point):
    """`values` is K @ coef. It `is_tracked` if a solver summed that over its steps.

    If it `is_through_features`, that is X @ (X.T @ coef) in plain float64.
    """

    problem: KernelProblem
    is_through_features = False

    def __init__(
        self,
        problem: KernelProblem,
        coef: Array,
        intercept: Array,
        values: Array | None = None,
        is_tracked: bool = False,
    ) -> None:
        self.values = problem.design.matvec(coef) if values is None else values
        super().__init__(problem, coef, intercept, self.values + intercept)
        self.is_tracked = is_tracked

    @lazy
    def squared_norm(self) -> float:
        return inner(self.coef, self.values)

    def objective_at(self, mean_loss: float) -> float:
        square = self.squared_norm
        if self.problem.design.kernel.is_definite:
            square = abs(square)  # only rounding makes it negative
        return mean_loss + self.problem.l2 * square / 2

    def about_its_intercept(self) -> "KernelPoint":
        """The same errors, with the intercept taken off the targets."""
        problem = replace(self.problem, y=self.problem.y - self.intercept)
        return KernelPoint(problem, self.coef, 0 * self.intercept, self.values)

    def compensated(self) -> "KernelPoint":
        """With values as exact as the kernel can make them."""
        gram = self.problem.design
        multiply = gram.compensated_matvec if gram.can_compensate else gram.matvec
        return KernelPoint(self.problem, self.coef, self.intercept, multiply(self.coef))

    @lazy
    def theta(self) -> Array:
        """Not the loss's gradient: its pulls need no product, unless it was clipped."""
        return self.problem.clipped(self.problem.theta_of(self.coef))

    @lazy
    def pulls(self) -> Array:
        if np.array_equal(self.theta, self.problem.theta_of(self.coef)):
            return self.problem.l2 * self.values
        return self.problem.pulls(self.theta)

    def with_best_intercept(self) -> "KernelPoint":
        return self

    def kept(self) -> "KernelPoint":
        return self  # the kernel solvers never overwrite what they have yielded

    def exported(self, dtype: DTypeLike) -> "KernelPoint":
        intercept = self.intercept
        if self.problem.loss.couples_outputs:
            intercept = intercept - intercept.mean()
        values = None if self.is_tracked else self.values
        return KernelPoint(self.problem, self.coef, intercept, values)
