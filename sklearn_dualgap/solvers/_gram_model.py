"""A quadratic model held as a matrix, with exact steps on the support."""

import numpy as np

from .._hessian import INTERCEPT, MAX_SIDE, Curvature, Plan, hessian, plan_hessian
from .._linalg import Cholesky, inner, reciprocal
from .._loops.active_set import descend_in_box
from .._loops.coordinate import GramQuadratic
from .._problem import Problem
from .._typing import Array
from ._quadratic import Model, with_intercepts
from ._working_set import WorkingSet


class HessianStore:
    """Builds the working sets' Hessians, and reuses the latest while it still fits."""

    def __init__(self) -> None:
        self.effort = 0
        self.plan: Plan | None = None
        self._spent = 0.0
        self._entries: tuple[Array, Array]

    @classmethod
    def of(cls, problem: Problem) -> "HessianStore":
        if not problem.loss._is_quadratic:
            return cls()
        # This Hessian depends on X alone: other targets and strengths can share it.
        key = f"gram, {problem.n_outputs} outputs, intercept={problem.fit_intercept}"
        return problem.design.memo.setdefault(key, cls())

    def plan_for(self, problem: Problem, n_entries: int, side: int) -> Plan:
        design, fixed = problem.design, problem.loss._is_quadratic
        return plan_hessian(
            design, side, problem.n_outputs, self.effort, n_entries, fixed
        )

    def refine(self) -> bool:
        """Spend more on the next Hessian. Returns False if this one was exact."""
        if self.plan is None or self.plan.exact:
            return False
        self.effort, self.plan = self.effort + 1, None
        return True

    def holds(self, problem: Problem, work: WorkingSet, curvature: Curvature) -> bool:
        if self.plan is None or (self._places[work.features, work.outputs] < 0).any():
            return False
        if problem.loss._is_quadratic:
            return True
        return (
            not self.plan.negligible
            and curvature.drift(self._curvature, problem.weights) < 0.03
        )

    def fetch(
        self, problem: Problem, work: WorkingSet, curvature: Curvature, plan: Plan
    ) -> Array:
        """For the working set's entries and then the intercepts, columns centred."""
        n_intercepts = problem.n_outputs * problem.fit_intercept
        features, outputs = with_intercepts(work, n_intercepts)
        if not self.holds(problem, work, curvature):
            self._build(problem, features, outputs, curvature, plan)
        places = self._places[features, outputs]
        if len(places) == len(self._matrix) and (np.diff(places) > 0).all():
            return self._matrix
        return self._matrix.take(places, axis=0).take(places, axis=1)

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
        if problem.loss._is_quadratic and side <= MAX_SIDE:
            # Once the parts have cost as much as the whole, as on a path, build that.
            whole = self.plan_for(problem, design.n_entries, side)
            self._spent += plan.cost
            if whole.cost <= 1.2 * self._spent:
                plan, self._spent = whole, 0.0
                features, outputs = np.divmod(np.arange(side), n_outputs)
                features[features == design.n_features] = INTERCEPT
        self._matrix = hessian(
            design, curvature, features, outputs, problem.fit_intercept, plan
        )
        self._matrix.flat[:: len(features) + 1] *= 1 + plan.damping
        if self.plan is None:
            self._places = np.full((design.n_features + 1, n_outputs), -1, np.int32)
        else:
            self._places[self._entries] = -1
        self._entries = features, outputs
        self._places[self._entries] = np.arange(len(features))
        self.plan, self._curvature = plan, curvature


class GramModel(Model):
    def __init__(
        self,
        problem: Problem,
        work: WorkingSet,
        values: Array,
        pulls: Array,
        imbalance: Array,
        matrix: Array,
    ) -> None:
        self.matrix, self.n_outputs = matrix, problem.n_outputs
        n_intercepts = len(matrix) - work.size
        self.centres = problem.design.centres(problem.fit_intercept)[work.features]
        slopes = pulls - self.centres * imbalance[work.outputs]
        parts = values, np.zeros(n_intercepts), slopes, imbalance[:n_intercepts]
        self.state = np.concatenate(parts)
        self.unknowns, self.slopes = self.state.reshape(2, -1)
        self.slopes[matrix.diagonal() <= 0] = 0  # a constant column's is only rounding
        self._prepare(GramQuadratic(matrix, self.state), work, n_intercepts)
        self._next_solve = 2 + len(matrix) // 40

    def intercept_step(self, step: Array) -> Array:
        if len(self.matrix) == self.work.size:
            return np.zeros(self.n_outputs)
        shifts = np.bincount(self.work.outputs, self.centres * step, self.n_outputs)
        return self.unknowns[self.work.size :] - shifts

    def _accelerate(self, n_sweeps: int, moved: float) -> None:
        """Newton's step on the entries off their kinks, once sweeps cost as much."""
        if n_sweeps < self._next_solve:
            return
        unknowns, (l1, l2, lower, upper) = self.unknowns, self.terms.T
        kinked = l1 > 0
        free = (lower < unknowns) & (unknowns < upper) & ~(kinked & (unknowns == 0))
        slopes = self.slopes - l1 * np.sign(unknowns) - l2 * unknowns
        if self.work.has_groups:
            blocks, norms, tensions = self._group_geometry()
            free &= (norms > 0) | (tensions < 0)
            tensions = np.maximum(tensions, 0)
            slopes -= tensions * unknowns
            l2 = l2 + tensions
        free = free.nonzero()[0]
        self._next_solve = n_sweeps + 2 + len(free) // 40
        if not len(free):
            return
        rows = self.matrix.take(free, axis=0)
        matrix, old = rows.take(free, axis=1), unknowns[free]
        matrix.flat[:: len(free) + 1] += l2[free]
        lower = np.where(kinked & (unknowns > 0), np.maximum(lower, 0), lower)[free]
        upper = np.where(kinked & (unknowns < 0), np.minimum(upper, 0), upper)[free]
        if self.work.has_groups:
            # A norm is flat along its own direction.
            radial = (unknowns * np.sqrt(tensions) * reciprocal(norms))[free]
            matrix -= np.outer(radial, radial) * (blocks[free, None] == blocks[free])
        new = old.copy()
        factor = Cholesky(matrix).upper
        slopes = np.where(matrix.diagonal() > 1e-290, slopes[free], 0)
        descend_in_box(
            factor, slopes, new, lower, upper, 20 + int(5e7 / len(free) ** 2)
        )
        trials = (
            self._group_trials(old, new, blocks[free])
            if self.work.has_groups
            else [new]
        )
        for trial in trials:
            if self._move_if_better(free, rows, trial):
                break

    def _group_geometry(self) -> tuple[Array, Array, Array]:
        """Each unknown's block, its norm, and its strength over that; -1 if none."""
        work = self.work
        blocks = np.full(len(self.unknowns), len(work.blocks))
        blocks[: work.size] = np.repeat(
            np.arange(len(work.blocks)), np.diff(work.starts)
        )
        norms = np.sqrt(np.bincount(blocks, self.unknowns**2, len(work.blocks) + 1))
        strengths = np.append(work.strengths, 0)
        tensions = np.where(strengths > 0, strengths * reciprocal(norms), -1)
        return blocks, norms[blocks], tensions[blocks]

    def _group_trials(self, old: Array, new: Array, blocks: Array) -> list[Array]:
        """Ever shorter steps, in which a group that turns round stops at zero."""
        step, strengths = new - old, np.append(self.work.strengths, 0)
        size = len(strengths)
        inward = -np.bincount(blocks, old * step, size) * (strengths > 0)
        rates = (inward * reciprocal(np.bincount(blocks, old * old, size)))[blocks]
        first_turn = 1 / max(float(rates.max()), 1.0)
        lengths = dict.fromkeys([1.0, *(first_turn / 4**k for k in range(5))])
        return [np.where(t * rates >= 1 - 1e-12, 0, old + t * step) for t in lengths]

    def _move_if_better(self, free: Array, rows: Array, new: Array) -> bool:
        step, trial = new - self.unknowns[free], self.unknowns.copy()
        trial[free] = new
        bent = np.einsum("e,ef->f", step, rows)
        change = inner(step, bent[free] / 2 - self.slopes[free])
        change += self.work.penalty_change(self.values, trial[: self.work.size])
        if change < 0:
            self.unknowns[:] = trial
            self.slopes -= bent
        return change < 0
