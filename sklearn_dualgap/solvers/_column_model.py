"""A quadratic model held as residuals, whose sweeps run over the columns of X."""

import numpy as np

from .._columns import column_counts, column_lines
from .._hessian import Curvature
from .._linalg import inner, reciprocal
from .._loops.coordinate import ColumnQuadratic, CoupledQuadratic
from .._problem import Problem
from .._typing import Array
from ._anderson import Anderson
from ._quadratic import Model
from ._support_step import Support
from ._working_set import WorkingSet

_MEMORY = 10  # sweeps that an extrapolation mixes
_CRAWL = 0.7  # the share of the squared steps that is left after a slow sweep
_STIFFNESS = 10  # what partial centring leaves of it; less makes the sweeps oscillate


def _partial_centring(problem: Problem, work: WorkingSet, values: Array) -> float:
    """How far to centre the columns, although there is no intercept.

    The means make one direction stiff, and sweeps slow. Letting that part of the
    gradient lag behind, as an augmented Lagrangian does, leaves the solution unchanged.
    """
    means, variances, squares = (each[work.features] for each in problem.design.moments)
    ratios = means**2 * reciprocal(np.maximum(variances, squares / 20))
    used = ratios[values != 0] if values.any() else ratios
    return max(1 - _STIFFNESS / (used.sum() / problem.n_outputs + 1e-300), 0.0)


class ColumnModel(Model):
    def __init__(
        self,
        problem: Problem,
        work: WorkingSet,
        values: Array,
        theta: Array,
        curvature: Curvature,
        may_lag: bool,
    ) -> None:
        self.n_outputs, self.coupled = problem.n_outputs, curvature.coupled
        self.fit_intercept = problem.fit_intercept
        self._is_sparse = problem.design.is_sparse
        lines, slots = self._columns = column_lines(problem.design, work.features)

        def by_output(table: Array, factors: Array = problem.weights) -> Array:
            return np.multiply(table.T, factors, order="C")

        self.weights = np.maximum(by_output(curvature.values), 1e-290)
        residuals = by_output(theta)
        n_intercepts = self.n_outputs if self.coupled and self.fit_intercept else 0
        sums = np.zeros(len(theta)) if self.coupled else residuals.sum(axis=1)
        parts = values, np.zeros(n_intercepts), residuals.ravel(), sums
        self.state = np.concatenate(parts)
        self.n_values = work.size + n_intercepts
        quadratic: ColumnQuadratic | CoupledQuadratic
        if self.coupled:
            quadratic = CoupledQuadratic(
                lines,
                np.concatenate([slots, np.full(n_intercepts, -1)]),
                np.concatenate([work.outputs, np.arange(n_intercepts)]),
                self.weights,
                by_output(curvature.values, np.sqrt(problem.weights)),
                np.maximum(by_output(curvature.diagonal()), 1e-290),
                self.fit_intercept,
                self.state,
            )
        else:
            quadratic = ColumnQuadratic(
                lines, slots, work.outputs, self.weights, self.state
            )
            self.centring = 1.0
            if not self.fit_intercept:
                self.centring = may_lag * _partial_centring(problem, work, values)
                self.state[-self.n_outputs :] = 0
            quadratic.centring = self.centring
        self.means = np.asarray(quadratic.means)[: work.size]
        self._prepare(quadratic, work, n_intercepts)
        costs = work.block_sums(column_counts(problem.design, work.features) + 20)
        self._costs = np.append(costs, np.full(n_intercepts, len(theta)))
        spreads = problem.design.spreads(self.fit_intercept)[work.features]
        self._units = np.append(np.sqrt(spreads), np.ones(n_intercepts))
        self._anderson = Anderson(_MEMORY, self.n_values, len(self.state))
        self._swept_from = self.state[: self.n_values].copy()
        self._moves: list[float] = []
        self._crawls = False

    def intercept_step(self, step: Array) -> Array:
        if not self.fit_intercept:
            return np.zeros(self.n_outputs)
        if not self.coupled:
            return self.state[-self.n_outputs :] / self.weights.sum(axis=1)
        shifts = np.bincount(self.work.outputs, self.means * step, self.n_outputs)
        return self.state[self.work.size : self.n_values] - shifts

    def _accelerate(self, n_sweeps: int, moved: float) -> None:
        self._moves.append(moved)
        self._crawls |= n_sweeps > 3 and moved > _CRAWL**2 * self._moves[-3]
        if self._crawls and self._is_sparse:
            self._revisit_restless(self._blocks, moved)
        if not (self.coupled or self.fit_intercept):
            self.state[-self.n_outputs :] *= self.centring
        if not self._crawls or self.n_outputs > 1 or self.work.has_groups:
            self._extrapolate()
        elif n_sweeps % 4 == 0:
            self._step_on_support()

    def _revisit_restless(self, blocks: Array, moved: float) -> None:
        """Sweep a cheap part of these blocks again, if most of the movement is there.

        In sparse data, what converges last is often a few nearly equal rare columns.
        """
        moves, costs = np.asarray(self._sweeper.moves)[blocks], self._costs[blocks]
        if costs.sum() < 3e4:
            return
        order = np.argsort(-moves / costs)
        chosen = np.sort(order[costs[order].cumsum() <= costs.sum() / 8])
        restless, own = blocks[chosen], moves[chosen].sum()
        if own < 0.6 * moved:
            return
        cost = costs[chosen].sum()
        repeats = np.tile(restless, max(1, int(1e4 / cost)))
        for _ in range(5):
            self._sweeper.sweep(repeats)
            still = np.asarray(self._sweeper.moves)[restless].sum()
            if still < (moved - own) / 10:
                break
            self._revisit_restless(restless, still)

    def _extrapolate(self) -> None:
        values = self.state[: self.n_values]
        self._anderson.record((values - self._swept_from) * self._units, self.state)
        if (jump := self._anderson.jump()) is not None:
            self._jump_if_better(jump)
        self._swept_from[:] = values

    def _step_on_support(self) -> None:
        free, lower, upper = self._smooth_piece(self.values)
        if not len(free := free.nonzero()[0]):
            return
        (lines, slots), means = self._columns, self.means[free]
        uncentred = (1 - self.centring) * self.weights.sum() * means**2
        variances = np.asarray(self._sweeper.curvatures)[free] - uncentred
        columns = lines, slots[free], self._costs[free], means, variances
        support = Support(*columns, self.weights[0], self.fit_intercept)
        old, (l1, l2, _, _) = self.values[free], self.terms[free].T
        residuals = np.s_[self.n_values : -1]
        slopes = support.slopes(self.state[residuals]) - l1 * np.sign(old) - l2 * old
        step = support.newton_step(slopes, l2)
        for length in 1.0, 0.5, 0.2:
            jump = np.zeros(len(self.state))
            jump[free] = np.clip(old + length * step, lower[free], upper[free]) - old
            jump[residuals] = -support.image(jump[free])
            # Without an intercept the last entry is the lag, which this step clears.
            jump[-1] = jump[residuals].sum() if self.fit_intercept else -self.state[-1]
            if self._jump_if_better(jump):
                break

    def _jump_if_better(self, jump: Array) -> bool:
        trial = self.state + jump
        values = trial[: self.n_values]
        feasible = ((self.terms[:, 2] <= values) & (values <= self.terms[:, 3])).all()
        if is_better := bool(feasible and self._change(trial, jump) < 0):
            self.state[:] = trial
        return is_better

    def _change(self, trial: Array, jump: Array) -> float:
        end = self.n_values + self.weights.size
        squares = jump * (trial + self.state)
        change = float(np.sum(squares[self.n_values : end] / self.weights.ravel()))
        if self.coupled:
            change -= float(squares[end:].sum())
        elif self.fit_intercept:
            change -= inner(squares[end:], 1 / self.weights.sum(axis=1))
        return change / 2 + self.work.penalty_change(
            self.values, trial[: self.work.size]
        )
