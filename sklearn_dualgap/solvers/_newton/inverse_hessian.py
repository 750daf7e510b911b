"""Quasi-Newton directions, and when a fresh Hessian is worth its cost."""

from ..._design import Curvature
from ..._numerics import LBFGS
from ..._problem import Point, Problem
from ..._utils.typing import Array
from .preconditioners import Diagonal, Preconditioner

_LEAST_AGE = 3  # steps that a preconditioner gets beyond what the next would cost
# The curvature's drift from which a rebuild pays at once, and from which it will pay.
_LARGE_DRIFT, _SMALL_DRIFT = 0.3, 0.02
_SPACING = 2  # of the ages at which it is measured, where that costs as much as a step


class InverseHessian:
    """L-BFGS on top of a preconditioner, which is rebuilt when that should pay."""

    def __init__(
        self,
        problem: Problem,
        ridge: Array,
        kind: type[Preconditioner],
        effort: int = 0,
    ) -> None:
        n_outputs = problem.n_outputs
        self.preconditioner = kind(problem.centred, ridge, n_outputs)
        self.pass_cost, self.memory = problem.design.pass_cost(n_outputs), LBFGS()
        self.has_cheap_steps = kind is Diagonal or problem.design.has_short_rows
        self.built_at: Curvature | None = None
        self.effort, self.age, self.measure_at = effort, 0, 0

    @classmethod
    def of(
        cls, problem: Problem, ridge: Array, kind: type[Preconditioner]
    ) -> "InverseHessian":
        """A quadratic's does not depend on y, so that several targets share it."""
        if not problem.loss.is_quadratic:
            return cls(problem, ridge, kind)
        design, workspace = problem.design, problem.workspace
        key = problem.n_outputs, problem.fit_intercept, ridge.tobytes()
        if shared := workspace.recall(design, cls, key):
            shared.memory.clear()
        return shared or workspace.keep(design, key, cls(problem, ridge, kind))

    def solve(self, right: Array) -> Array:
        return self.memory.solve(right, self.preconditioner.solve)

    def observe(self, length: float, step: Array, change: Array) -> None:
        """Learn from a step, and the change in the gradient over it."""
        if not self.memory.update(step, change):
            self.memory.clear()

    def direction(self, point: Point, gradient: Array, is_struggling: bool) -> Array:
        self.age += 1
        if self.built_at is None or self._is_due(point, self.built_at, is_struggling):
            self.preconditioner.build(point.curvature, self.effort)
            self.built_at, self.age, self.measure_at = point.curvature, 0, 0
            self.memory.clear()
        return self.solve(-gradient)

    def _is_due(self, point: Point, built_at: Curvature, is_struggling: bool) -> bool:
        """Whether to rebuild, at an effort that this may raise."""
        plan = self.preconditioner.plan(self.effort)
        if not plan.exact:
            better = self.preconditioner.plan(self.effort + 1)
            if is_struggling or self.age > _LEAST_AGE + better.cost / self.pass_cost:
                self.effort += 1
                return True
        if point.problem.loss.is_quadratic:
            return False
        n_passes = plan.cost / self.pass_cost
        if plan.negligible or self.age < n_passes / 2:
            return plan.negligible
        if self.age < self.measure_at and self.has_cheap_steps:
            return False
        self.measure_at = _SPACING * self.age
        drift = point.curvature.drift(built_at, point.problem.weights)
        return drift > (
            _SMALL_DRIFT if self.age > _LEAST_AGE + n_passes else _LARGE_DRIFT
        )
