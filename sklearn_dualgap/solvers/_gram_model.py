"""A quadratic model held as a matrix, with exact steps on the support."""

import numpy as np

from .._linalg import Cholesky, inner, reciprocal
from .._loops.active_set import descend_in_box
from .._loops.coordinate import GramQuadratic
from .._problem import Problem
from .._typing import Array
from ._group_barrier import follow_barrier
from ._quadratic import Model
from ._working_set import WorkingSet

_PLAIN_SOLVES = 12  # after which groups get the slower, surer method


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
        self._next_solve, self._n_solves = 2 + len(matrix) // 40, 0

    def intercept_step(self, step: Array) -> Array:
        if len(self.matrix) == self.work.size:
            return np.zeros(self.n_outputs)
        shifts = np.bincount(self.work.outputs, self.centres * step, self.n_outputs)
        return self.unknowns[self.work.size :] - shifts

    def _accelerate(self, n_sweeps: int, moved: float) -> None:
        """Newton's step on the entries off their kinks, once sweeps cost as much."""
        if n_sweeps < self._next_solve:
            return
        unknowns, (l1, l2, _, _) = self.unknowns, self.terms.T
        free, lower, upper = self._smooth_piece(unknowns)
        slopes = self.slopes - l1 * np.sign(unknowns) - l2 * unknowns
        self._n_solves += 1
        plain_groups = self.work.has_groups and self._n_solves != _PLAIN_SOLVES
        if self.work.has_groups:
            blocks, norms, tensions = self._group_geometry()
        if plain_groups:
            free &= (norms > 0) | (tensions < 0)
            tensions = np.maximum(tensions, 0)
            slopes -= tensions * unknowns
            l2 = l2 + tensions
        free = free.nonzero()[0]
        self._next_solve = n_sweeps + 2 + len(free) // 40
        if self.work.has_groups and self._n_solves > 2 * _PLAIN_SOLVES:
            self._next_solve += n_sweeps // 2  # what still moves is mostly rounding
        if not len(free):
            return
        rows = self.matrix.take(free, axis=0)
        matrix, old = rows.take(free, axis=1), unknowns[free]
        matrix.flat[:: len(free) + 1] += l2[free]
        lower, upper = lower[free], upper[free]
        if self.work.has_groups and not plain_groups:
            strengths = np.append(self.work.strengths, 0)
            new = follow_barrier(
                matrix, slopes[free], old, (lower, upper), blocks[free], strengths
            )
            self._move_if_better(free, rows, new)
            return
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
