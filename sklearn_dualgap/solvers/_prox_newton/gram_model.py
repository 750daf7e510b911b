"""A quadratic model held as a matrix, with Newton's steps on the support.

Sweeps find the support, and an active-set step then solves on it exactly. That
alternation follows Wen, Yin, Goldfarb and Zhang (2010), "A fast algorithm for sparse
reconstruction based on shrinkage, subspace optimization, and continuation".
"""

from typing import Any

import numpy as np

from ..._loops.active_set import descend_in_box
from ..._loops.coordinate import GramQuadratic
from ..._loops.pivoting import ActiveSet
from ..._numerics import TINY, Cholesky, inner, reciprocal, upper_factor
from ..._problem import Problem
from ..._utils.typing import Array
from .._base import Progress
from .group_barrier import follow_barrier
from .model import CompiledModel, Model
from .working_set import Entries, WorkingSet

_MOST_PIVOTED = 200  # unknowns; beyond, updating the factor costs more than sweeps
_SIDE_PER_SWEEP = 40  # a factorisation costs a sweep for so many rows
_PLAIN_SOLVES = 12  # after which groups get the slower, surer method, once
_LEAST_UPDATES, _UPDATE_BUDGET = 20, 5e7  # of the factor: a count, and multiplications
# Of the step at which the first group turns round.
_GROUP_LENGTHS = 0.25 ** np.arange(5)
_TURNED = 1 - 1e-12  # of its way to zero, from which a group is put there


class MatrixModel(Model):
    """`matrix` is the centred Hessian in the entries, and then in any intercepts."""

    def __init__(
        self,
        problem: Problem,
        entries: Entries,
        values: Array,
        pulls: Array,
        imbalance: Array,
        matrix: Array,
    ) -> None:
        self.entries, self.matrix = entries, matrix
        self.centred, self.n_outputs = problem.centred, problem.n_outputs
        n_intercepts = len(matrix) - entries.size
        places = entries.features, entries.outputs
        pulls = self.centred.entry_products(pulls, imbalance, *places)
        parts = values, np.zeros(n_intercepts), pulls, imbalance[:n_intercepts]
        self.state = np.concatenate(parts)
        self.unknowns, self.negative_gradient = self.state.reshape(2, -1)
        # A constant column's is only rounding.
        self.negative_gradient[matrix.diagonal() <= 0] = 0
        self._next_solve = 2 + len(matrix) // _SIDE_PER_SWEEP

    def intercept_step(self, step: Array) -> Array:
        entries = self.entries
        if len(self.matrix) == entries.size:
            return np.zeros(self.n_outputs)
        places = entries.features, entries.outputs, self.n_outputs
        return self.unknowns[entries.size :] - self.centred.entry_shift(step, *places)

    def _change(self, free: Array, rows: Array, new: Array) -> tuple[float, Array]:
        """In the model and in its gradient, if the `free` unknowns took new values."""
        step, trial = new - self.unknowns[free], self.unknowns.copy()
        trial[free] = new
        image = np.einsum("e,ef->f", step, rows)
        change = inner(step, image[free] / 2 - self.negative_gradient[free])
        size = self.entries.size
        return change + self.entries.penalty_change(self.values, trial[:size]), image

    def _move_if_better(self, free: Array, rows: Array, new: Array) -> bool:
        change, image = self._change(free, rows, new)
        if change < 0:
            self.unknowns[free] = new
            self.negative_gradient -= image
        return change < 0


class GramModel(MatrixModel, CompiledModel):
    entries: WorkingSet

    def __init__(self, problem: Problem, entries: WorkingSet, *arrays: Array) -> None:
        super().__init__(problem, entries, *arrays)
        quadratic = GramQuadratic(self.matrix, self.state)
        self._prepare(quadratic, len(self.matrix) - entries.size)
        self._n_solves = 0

    def descend(self, *limits: Any) -> tuple[float, int]:
        """On a small or singular matrix, pivoting finds the support before sweeps."""
        allows_zero = self.terms[:, 2].max() <= 0 <= self.terms[:, 3].min()
        is_plain = allows_zero and self.n_outputs == 1 and not self.entries.has_groups
        is_small = len(self.matrix) <= _MOST_PIVOTED
        if not (is_plain and (is_small or self.entries.is_saturated)):
            return super().descend(*limits)
        # The sweep only measures: most of what it lets in would have to leave again.
        start, first = self.state.copy(), self._sweep()
        self.state[:], arrays = start, (self.negative_gradient, self.unknowns)
        ActiveSet(upper_factor).minimise(self.matrix, *arrays, self.terms)
        return first, 1

    def _accelerate(self, n_sweeps: int, moved: float, progress: Progress) -> None:
        """Newton's step on the entries off their kinks, once sweeps cost as much."""
        if n_sweeps < self._next_solve:
            return
        unknowns, (l1, l2, _, _) = self.unknowns, self.terms.T
        has_groups = self.entries.has_groups
        free, lower, upper = self._smooth_piece(unknowns)
        right = self.negative_gradient - l1 * np.sign(unknowns) - l2 * unknowns
        self._n_solves += 1
        by_barrier = has_groups and self._n_solves == _PLAIN_SOLVES
        if has_groups:
            blocks, norms, curvatures = self._group_geometry()
        if has_groups and not by_barrier:
            free &= (norms > 0) | (curvatures < 0)
            curvatures = np.maximum(curvatures, 0)
            right, l2 = right - curvatures * unknowns, l2 + curvatures
        free = free.nonzero()[0]
        self._next_solve = n_sweeps + 2 + len(free) // _SIDE_PER_SWEEP
        # Without groups, each solve may have to settle one entry.
        if self._n_solves > 2 * _PLAIN_SOLVES + len(unknowns) * (not has_groups):
            self._next_solve += n_sweeps // 2  # what still moves is mostly rounding
        if not len(free):
            return

        rows = self.matrix.take(free, axis=0)
        matrix, old, right = rows.take(free, axis=1), unknowns[free], right[free]
        matrix.flat[:: len(free) + 1] += l2[free]
        bounds = lower[free], upper[free]
        if by_barrier:
            strengths = np.append(self.entries.strengths, 0)
            trials = [
                follow_barrier(matrix, right, old, bounds, blocks[free], strengths)
            ]
        elif has_groups:  # a norm is flat along its own direction
            radial = (unknowns * np.sqrt(curvatures) * reciprocal(norms))[free]
            matrix -= np.outer(radial, radial) * (blocks[free, None] == blocks[free])
            new = _newton_point(matrix, right, old, bounds)
            trials = self._group_trials(old, new, blocks[free])
        else:
            trials = [_newton_point(matrix, right, old, bounds)]
        for trial in trials:
            if self._move_if_better(free, rows, trial):
                break

    def _group_geometry(self) -> tuple[Array, Array, Array]:
        """Each unknown's block, its norm, and that norm's curvature, or else -1."""
        work, n_blocks = self.entries, len(self.entries.blocks)
        blocks = np.full(len(self.unknowns), n_blocks)
        blocks[: work.size] = np.repeat(np.arange(n_blocks), np.diff(work.starts))
        norms = np.sqrt(np.bincount(blocks, self.unknowns**2, n_blocks + 1))
        strengths = np.append(work.strengths, 0)
        curvatures = np.where(strengths > 0, strengths * reciprocal(norms), -1)
        return blocks, norms[blocks], curvatures[blocks]

    def _group_trials(self, old: Array, new: Array, blocks: Array) -> list[Array]:
        """Ever shorter steps, in which a group that turns round stops at zero."""
        step, strengths = new - old, np.append(self.entries.strengths, 0)
        size = len(strengths)
        inward = -np.bincount(blocks, old * step, size) * (strengths > 0)
        rates = (inward * reciprocal(np.bincount(blocks, old * old, size)))[blocks]
        lengths = dict.fromkeys([1.0, *_GROUP_LENGTHS / max(float(rates.max()), 1.0)])
        return [np.where(t * rates >= _TURNED, 0, old + t * step) for t in lengths]


def _newton_point(
    matrix: Array, right: Array, old: Array, bounds: tuple[Array, Array]
) -> Array:
    """Towards old + solve(matrix, right), fixing each unknown that meets a bound."""
    new, right = old.copy(), np.where(matrix.diagonal() > TINY, right, 0)
    max_fixed = _LEAST_UPDATES + int(_UPDATE_BUDGET / len(old) ** 2)
    descend_in_box(Cholesky(matrix).upper, right, new, *bounds, max_fixed)
    return new
