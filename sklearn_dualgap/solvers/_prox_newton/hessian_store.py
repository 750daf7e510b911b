"""The Hessians of successive working sets."""

import numpy as np

from ..._design import (
    INTERCEPT,
    MAX_SIDE,
    Curvature,
    Plan,
    cross_gram,
    hessian,
    plan_hessian,
)
from ..._problem import Problem
from ..._utils.typing import Array
from .working_set import Entries

_FEW_COLUMNS = 12  # whose products with X cost about one pass
_MAX_DRIFT = 0.03  # of the curvature, with which a step still gains over a digit
_WHOLE_BIAS = 1.2  # in favour of the whole Gram matrix, which is the last one needed


class HessianStore:
    """Builds the working sets' Hessians, and reuses the latest while it still fits."""

    def __init__(self) -> None:
        self.effort = 0
        self.plan: Plan | None = None
        self._spent = 0.0
        self._entries: tuple[Array, Array]
        self._matrix: Array
        self._places: Array  # of each entry in the matrix, or -1

    @classmethod
    def of(cls, problem: Problem) -> "HessianStore":
        if not problem.loss.is_quadratic:
            return cls()
        # This Hessian depends on X alone: other targets and strengths can share it.
        design, workspace = problem.design, problem.workspace
        key = problem.n_outputs, problem.fit_intercept
        return workspace.recall(design, cls, key) or workspace.keep(design, key, cls())

    def plan_for(
        self, problem: Problem, n_entries: int, side: int, is_exact: bool = False
    ) -> Plan:
        design, fixed = problem.design, problem.loss.is_quadratic
        effort = np.inf if is_exact else self.effort
        return plan_hessian(design, side, problem.n_outputs, effort, n_entries, fixed)

    def refine(self) -> bool:
        """Spend more on the next Hessian. Returns False if this one was exact."""
        if self.plan is None or self.plan.exact:
            return False
        self.effort, self.plan = self.effort + 1, None
        return True

    def holds(self, problem: Problem, work: Entries, curvature: Curvature) -> bool:
        if self.plan is None or (self._places[work.features, work.outputs] < 0).any():
            return False
        return problem.loss.is_quadratic or (
            not self.plan.negligible
            and curvature.drift(self._curvature, problem.weights) < _MAX_DRIFT
        )

    def fetch(
        self, problem: Problem, work: Entries, curvature: Curvature, plan: Plan
    ) -> Array:
        """For the working set's entries and then the intercepts, columns centred."""
        features, outputs = work.with_intercepts(
            problem.n_outputs * problem.fit_intercept
        )
        self._extend(problem, features)
        if not self.holds(problem, work, curvature):
            self._build(problem, features, outputs, curvature, plan)
        places = self._places[features, outputs]
        if len(places) == len(self._matrix) and (np.diff(places) > 0).all():
            return self._matrix
        return self._matrix.take(places, axis=0).take(places, axis=1)

    def _extend(self, problem: Problem, features: Array) -> None:
        """Add a few columns to a costly Gram matrix, rather than form it again."""
        design, plan = problem.design, self.plan
        if (
            plan is None
            or not problem.loss.is_quadratic
            or problem.n_outputs > 1
            or plan.n_rows < design.n_samples
            or plan.cost < design.pass_cost(1)
        ):
            return
        new, size = features[self._places[features, 0] < 0], len(self._matrix)
        if not 0 < len(new) <= min(_FEW_COLUMNS, MAX_SIDE - size):
            return
        known = np.concatenate([self._entries[0], new])
        products = cross_gram(problem.centred, new)[known]
        self._matrix = np.pad(self._matrix, (0, len(new)))
        self._matrix[:, size:], self._matrix[size:] = products, products.T
        self._matrix[size:, size:] *= 1 + plan.damping * np.eye(len(new))
        self._entries = known, np.zeros(len(known), np.intp)
        self._places[self._entries] = np.arange(len(known))

    def _build(
        self,
        problem: Problem,
        features: Array,
        outputs: Array,
        curvature: Curvature,
        plan: Plan,
    ) -> None:
        design, n_outputs = problem.design, problem.n_outputs
        side = (design.n_features + problem.fit_intercept) * n_outputs
        if problem.loss.is_quadratic and side <= MAX_SIDE:
            # Once the parts have cost as much as the whole, as on a path, build that.
            whole = self.plan_for(problem, design.n_entries, side)
            self._spent += plan.cost
            if whole.cost <= _WHOLE_BIAS * self._spent:
                plan, self._spent = whole, 0.0
                features, outputs = np.divmod(np.arange(side), n_outputs)
                features[features == design.n_features] = INTERCEPT
        self._curvature = curvature  # lest two be held
        self._matrix = hessian(problem.centred, curvature, features, outputs, plan)
        self._matrix.flat[:: len(features) + 1] *= 1 + plan.damping
        if problem.loss.is_quadratic and not plan.exact:
            # Whole centred columns are orthogonal to the intercept's; samples are not.
            own = np.flatnonzero(features == INTERCEPT)
            self._matrix[own] = self._matrix[:, own] = 0
            self._matrix[own, own] = curvature.values[0, 0]
        if self.plan is None:
            self._places = np.full((design.n_features + 1, n_outputs), -1, np.int32)
        else:
            self._places[self._entries] = -1
        self._entries = features, outputs
        self._places[self._entries] = np.arange(len(features))
        self.plan = plan
