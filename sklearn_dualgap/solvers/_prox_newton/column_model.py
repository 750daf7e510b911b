"""A quadratic model held as residuals, whose sweeps run over the columns of X.

Sweeps are extrapolated as in Bertrand and Massias (2021), "Anderson acceleration of
coordinate descent". Where they crawl all the same, conjugate gradients take over.
"""

from typing import NamedTuple

import numpy as np

from ..._design import COLUMN_OVERHEAD, ColumnSet, Curvature
from ..._loops.coordinate import ColumnQuadratic, CoupledQuadratic
from ..._loops.extrapolation import Extrapolation
from ..._numerics import TINY, reciprocal
from ..._problem import Problem
from ..._utils.lazy import lazy
from ..._utils.typing import Array
from .._base import Progress
from .model import CompiledModel
from .support_step import LEAST_VARIANCE, Support
from .working_set import WorkingSet

_MEMORY = 4, 10  # sweeps that an extrapolation mixes, as the room for them allows
_LEAST_ROOM = 2**20  # values, or else as many as X has
_MIXED_PER_ENTRY = 3  # residuals that are mixed in the time that a product reads one
_CRAWL = 0.7  # the share of the squared steps that is left after a slow sweep
_SWEEPS_PER_SOLVE = 4  # between steps on the support, for it to settle again
# Iterations of such a step, at first and at most, as each costs a sweep and the support
# will still change; and their growth, as a model that needs another is ill-conditioned.
_SUPPORT_STEPS, _STEPS_GROWTH = (8, 300), 2.0
_MEAN_CONDITION = 10  # what partial centring leaves; less makes the sweeps oscillate
# Blocks are revisited if, at this share of a sweep's cost, they hold this share of its
# movement; and so often, until they hold this share of what the others do.
_REVISIT_COST, _REVISIT_MOVEMENT, _MAX_REVISITS, _SETTLED = 1 / 8, 0.6, 5, 0.1
_CALL_COST = 1e4  # entries that cost as much as a call from Python


def _partial_centring(problem: Problem, work: WorkingSet, values: Array) -> float:
    """How far to centre the columns, although there is no intercept.

    The means give one direction a huge curvature, which makes sweeps slow. Letting that
    part of the gradient lag, as an augmented Lagrangian does, leaves the same solution.
    """
    means, variances, squares = (each[work.features] for each in problem.design.moments)
    ratios = means**2 * reciprocal(np.maximum(variances, LEAST_VARIANCE * squares))
    used = ratios[values != 0] if values.any() else ratios
    return max(1 - _MEAN_CONDITION / (used.sum() / problem.n_outputs + TINY), 0.0)


class ModelWeights(NamedTuple):
    """The samples' weighted Hessians, in tables with a row for each output.

    They are diag(weights) - outer(links, links), whose diagonal is `diagonals`.
    """

    weights: Array
    diagonals: Array
    links: Array | None = None

    @classmethod
    def of(cls, problem: Problem, curvature: Curvature) -> "ModelWeights":
        def by_output(table: Array) -> Array:
            table = np.multiply(table.T, problem.weights, order="C")
            return np.maximum(table, TINY, out=table)

        if problem.loss.is_quadratic:  # one row serves all the outputs
            weights = by_output(curvature.values[:, :1])
            return cls(*[np.broadcast_to(weights, curvature.values.T.shape)] * 2)
        diagonals = by_output(curvature.diagonal())
        if not curvature.coupled:
            return cls(diagonals, diagonals)
        links = np.multiply(curvature.values.T, np.sqrt(problem.weights), order="C")
        return cls(by_output(curvature.values), diagonals, links)


class ColumnModel(CompiledModel):
    def __init__(
        self,
        problem: Problem,
        work: WorkingSet,
        columns: ColumnSet,
        values: Array,
        theta: Array,
        tables: ModelWeights,
        may_lag: bool,
    ) -> None:
        self.n_outputs, self.coupled = problem.n_outputs, tables.links is not None
        self.fit_intercept = problem.fit_intercept
        self.entries, self._has_rare_columns = work, problem.design.has_short_rows
        self._columns, lines, slots = columns, columns.lines, columns.slots
        self.weights, diagonals, links = tables
        n_intercepts = self.n_outputs if self.coupled and self.fit_intercept else 0
        self.n_values = work.size + n_intercepts
        self.state = self._first_state(values, theta, problem.weights)
        quadratic: ColumnQuadratic | CoupledQuadratic
        if links is not None:
            quadratic = CoupledQuadratic(
                lines,
                np.concatenate([slots, np.full(n_intercepts, -1)]),
                np.concatenate([work.outputs, np.arange(n_intercepts)]),
                self.weights,
                links,
                diagonals,
                self.fit_intercept,
                self.state,
            )
        else:
            if problem.loss.is_quadratic:  # the weights are those of the design
                means, _, squares = problem.design.moments
                moments = np.array([means[work.features], squares[work.features]])
            else:
                moments = columns.moments(self.weights)
            self.centring = 1.0
            if not self.fit_intercept:
                self.centring = may_lag * _partial_centring(problem, work, values)
                self.state[-self.n_outputs :] = 0
            fixed = lines, slots, work.outputs, self.weights, moments
            centres = self.centring, self.fit_intercept
            quadratic = ColumnQuadratic(*fixed, *centres, self.state)
        self.level = float(diagonals.sum())  # the mean curvature
        self.means = np.asarray(quadratic.means)[: work.size]
        self._prepare(quadratic, n_intercepts)
        counts = columns.counts
        costs = work.block_sums(counts + COLUMN_OVERHEAD)
        self._costs = np.append(costs, np.full(n_intercepts, len(theta)))
        squares = problem.centred.mean_squares[work.features]
        self._units = np.append(np.sqrt(squares), np.ones(n_intercepts))
        self._entry_sizes = np.sqrt(squares * (len(theta) / np.maximum(counts, 1)))
        self._room = max(problem.design.n_entries, _LEAST_ROOM)
        self._moves: list[float] = []
        self._crawls, self._most_steps = False, _SUPPORT_STEPS[0]

    def _first_state(self, values: Array, theta: Array, weights: Array) -> Array:
        end = self.n_values + theta.size
        state = np.zeros(end + (len(theta) if self.coupled else self.n_outputs))
        state[: len(values)] = values
        residuals = state[self.n_values : end].reshape(theta.T.shape)
        np.multiply(theta.T, weights, out=residuals)
        if not self.coupled:
            state[end:] = residuals.sum(axis=1)
        return state

    def _sweep(self) -> float:
        _ = self._extrapolation  # made only now, as the diagonals are gone
        return super()._sweep()

    @lazy
    def _extrapolation(self) -> Extrapolation:
        room = self._room
        memory = min(max(room // (2 * self.n_values), _MEMORY[0]), _MEMORY[1])
        most_mixed = min(room, _MIXED_PER_ENTRY * self._costs.sum())
        mixes_residuals = memory * self.weights.size <= most_mixed
        return Extrapolation(self._sweeper, self._units, memory, mixes_residuals)

    def restrict(self, radius: float) -> None:
        """Let no value move the predictions of its own samples much further than this.

        A rare column whose samples are all flat would be thrown far away, and the line
        search would then cut the steps of all the others short.
        """
        reach, values = radius / self._entry_sizes, self.values
        _, _, lower, upper = self.terms[: len(values)].T
        np.fmax(lower, values - reach, out=lower)
        np.fmin(upper, values + reach, out=upper)

    def intercept_step(self, step: Array) -> Array:
        if not self.fit_intercept:
            return np.zeros(self.n_outputs)
        if not self.coupled:
            return self.state[-self.n_outputs :] / self.weights.sum(axis=1)
        shifts = np.bincount(self.entries.outputs, self.means * step, self.n_outputs)
        return self.state[self.entries.size : self.n_values] - shifts

    def _accelerate(self, n_sweeps: int, moved: float, progress: Progress) -> None:
        self._moves.append(moved)
        self._crawls |= n_sweeps > 3 and moved > _CRAWL**2 * self._moves[-3]
        if self._crawls and self._has_rare_columns:
            self._revisit(self._blocks, moved)
        if not (self.coupled or self.fit_intercept):
            self.state[-self.n_outputs :] *= self.centring
        if not self._crawls or self.n_outputs > 1 or self.entries.has_groups:
            self._extrapolation.extrapolate()
        elif n_sweeps % _SWEEPS_PER_SOLVE == 0:
            self._step_on_support(progress)

    def _revisit(self, blocks: Array, moved: float) -> None:
        """Sweep a cheap part of these blocks again, if most of the movement is there.

        In sparse data, what converges last is often a few nearly equal rare columns.
        """
        moves, costs = np.asarray(self._sweeper.moves)[blocks], self._costs[blocks]
        if costs.sum() < 3 * _CALL_COST:
            return
        order = np.argsort(-moves / costs)
        chosen = np.sort(order[costs[order].cumsum() <= _REVISIT_COST * costs.sum()])
        busy, own = blocks[chosen], moves[chosen].sum()
        if own < _REVISIT_MOVEMENT * moved:
            return
        cost = costs[chosen].sum()
        repeats = np.tile(busy, max(1, int(_CALL_COST / cost)))
        for _ in range(_MAX_REVISITS):
            self._sweeper.sweep(repeats)
            still = np.asarray(self._sweeper.moves)[busy].sum()
            if still < _SETTLED * (moved - own):
                break
            self._revisit(busy, still)

    def _step_on_support(self, progress: Progress) -> None:
        free, lower, upper = self._smooth_piece(self.values)
        if not len(free := free.nonzero()[0]):
            return
        means = self.means[free]
        uncentred = (1 - self.centring) * self.weights.sum() * means**2
        variances = np.asarray(self._sweeper.curvatures)[free] - uncentred
        old, (l1, l2) = self.values[free], self.terms.T[:2].take(free, axis=1)
        columns = self._columns.subset(free), means, variances
        terms = l2, lower[free] - old, upper[free] - old
        support = Support(*columns, *terms, self.weights[0], self.fit_intercept)
        residuals = self.state[self.n_values : -1]
        right = support.pulls(residuals) - l1 * np.sign(old) - l2 * old
        step, image = support.descend(right, self._most_steps, progress)
        self._most_steps = min(int(_STEPS_GROWTH * self._most_steps), _SUPPORT_STEPS[1])
        self.values[free] = np.clip(old + step, lower[free], upper[free])
        residuals -= image
        # Without an intercept the last entry is the lag, which this step clears.
        self.state[-1] = residuals.sum() if self.fit_intercept else 0
