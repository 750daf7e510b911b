"""Working sets and sweeps for a separable penalty that is known only by its prox.

Coefficients are ranked by how far a proximal gradient step would move them, as in
Bertrand, Klopfenstein, Bannier, Gidel and Massias (2022), "Beyond L1: faster and better
sparse models with skglm". The sweeps call Python, so semismooth Newton steps do most of
the work, with the prox's derivative from differences.
"""

import numpy as np

from ..._design import MAX_SIDE
from ..._numerics import (
    PAIRWISE_ERROR,
    TINY,
    Cholesky,
    backtrack,
    reciprocal,
    weighted_sums,
)
from ..._problem import Point
from ..._utils.typing import Array
from ...penalties import SeparablePenalty
from .._base import Progress
from .gram_model import MatrixModel
from .working_set import Entries, top_scoring

_LEAST_NEW = 100  # entries that may join; or as many as are not zero
_NUDGE = 1e-7  # of the prox's argument: about half the digits, as differences need
_FIXED = 1e-6  # a derivative of the prox that only the errors of differences explain
_NEWTON_TRIALS = 12  # lengths, down to 1e-8


class SeparableSet(Entries):
    """The coefficients that are not zero, and those that would move furthest."""

    def __init__(self, point: Point) -> None:
        problem, coef = point.problem, point.coef
        assert isinstance(problem.penalty, SeparablePenalty)
        self.penalty, self.coef = problem.penalty, coef.copy()
        self.penalty_error = PAIRWISE_ERROR * self.penalty.value(coef)
        levels = weighted_sums(problem.weights, point.curvature.diagonal())
        curvatures = np.maximum(np.outer(problem.centred.mean_squares, levels), TINY)
        ahead = coef - point.gradient[:-1] / curvatures
        features = np.arange(len(coef))[:, None]
        moves = self.penalty.prox_entries(ahead, 1 / curvatures, features) - coef
        scores = (np.abs(moves) * np.sqrt(curvatures)).ravel()
        is_used = coef.ravel() != 0
        moving, used = np.flatnonzero((scores > 0) & ~is_used), np.flatnonzero(is_used)
        new = top_scoring(moving, scores[moving], max(len(used), _LEAST_NEW))
        wanted = np.sort(np.concatenate([used, new]))
        kept = top_scoring(wanted, scores[wanted], MAX_SIDE - problem.n_outputs)
        self.features, self.outputs = np.divmod(kept, problem.n_outputs)
        self.is_complete = len(kept) == len(used) + len(moving)

    def penalty_change(self, old: Array, new: Array) -> float:
        return self._value(new) - self._value(old)

    def _value(self, values: Array) -> float:
        self.coef[self.features, self.outputs] = values
        return self.penalty.value(self.coef)


class SeparableModel(MatrixModel):
    entries: SeparableSet

    def _sweep(self) -> float:
        prox, features = self.entries.penalty.prox_entries, self.entries.features
        unknowns, right, moved = self.unknowns, self.negative_gradient, 0.0
        for entry, curvature in enumerate(np.maximum(self.matrix.diagonal(), TINY)):
            new = unknowns[entry] + right[entry] / curvature
            if entry < len(features):
                new = prox(new, 1 / curvature, features[entry])
            if step := new - unknowns[entry]:
                unknowns[entry] = new
                right -= step * self.matrix[entry]
                moved += curvature * step * step
        return moved

    def _prox(self, values: Array, steps: Array) -> Array:
        """Of all the unknowns, of which the intercepts are unpenalised."""
        size, penalty = self.entries.size, self.entries.penalty
        own = penalty.prox_entries(values[:size], steps[:size], self.entries.features)
        return np.append(own, values[size:])

    def _accelerate(self, n_sweeps: int, moved: float, progress: Progress) -> None:
        """Newton's step towards a fixed point of the proximal gradient step."""
        old, steps = self.unknowns, reciprocal(self.matrix.diagonal())
        ahead = old + steps * self.negative_gradient
        answer, nudges = self._prox(ahead, steps), _NUDGE * np.abs(ahead)
        rates = (self._prox(ahead + nudges, steps) - answer) * reciprocal(nudges)
        # An entry that is about to leave its kink waits for the next sweep.
        is_free = (rates > _FIXED) & (steps > 0) & ((old != 0) | (answer == ahead))
        if not len(free := np.flatnonzero(is_free)):
            return
        rates = np.where(rates[free] > 1 - _FIXED, 1, rates[free])
        rows = self.matrix.take(free, axis=0)
        matrix = rows.take(free, axis=1) + np.diag((1 / rates - 1) / steps[free])
        step = np.zeros(len(old))
        step[free] = Cholesky(matrix).solve(
            (answer - old)[free] / (rates * steps[free])
        )

        def change_at(length: float) -> tuple[float, Array]:
            new = self._prox(old + length * step, 0 * steps)[free]
            change = self._change(free, rows, new)[0]
            # Zero is where most penalties have their kink.
            stopped = np.where(new * old[free] < 0, 0, new)
            if (other := self._change(free, rows, stopped)[0]) < change:
                return other, stopped
            return change, new

        if found := backtrack(change_at, max_trials=_NEWTON_TRIALS):
            self._move_if_better(free, rows, found[1])
