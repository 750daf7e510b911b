"""Truncated Newton directions for the softmax, whose whole Hessian is too large.

Near the optimum, few classes contest each sample. The Hessian of those is kept, and the
Gram matrix of X stands in for the rest, as if it were spread evenly over the samples. A
further multiple of that matrix damps the steps, as in Marquardt (1963), "An algorithm
for least-squares estimation of nonlinear parameters". Conjugate gradients solve with
it, preconditioned by one block for each class, and stop early as in Dembo and Steihaug
(1983), "Truncated-Newton algorithms for large-scale unconstrained optimization".
From a cold start, the cheaper `EvenDirections` go first for as long as they gain.
"""

from functools import partial

import numpy as np

from ..._design import BLOCK_SIZE, MAX_SIDE, Whitened
from ..._loops.contested import ROW_MULTIPLE, Contests
from ..._loops.softmax_line import SoftmaxLine
from ..._numerics import TINY, reciprocal
from ..._problem import Point, Problem
from ..._utils import threads
from ..._utils.aligned import aligned_zeros
from ..._utils.thread_limit import shared_limit
from ..._utils.typing import Array
from ...losses import Softmax
from .even import EvenDirections
from .preconditioners import decomposition_cost

_LEAST_SIDE = 64  # of a Hessian; a smaller one is as quick to form and factor
_NEGLECTED = 0.1, 3e-3  # the share of the curvature left out: at first, and later
# A length that is off by this factor shows that the rest matters; and its fall then.
_MISLED, _MENDING = 2, 10
_RIVALS, _GROWTH = 3, 1.25  # kept per sample at most, and its growth near the optimum
_SPREAD = 0.1  # of a small missing share that counts: most of it is on outlying samples
# The damping's share of the curvature from the null model and from a warm start; its
# fall after a step of at least this length, and its rise after one of at most that.
_FIRST_DAMPING = 0.03, 1e-3
_FALL, _LONG, _RISE, _SHORT = 5, 0.7, 3, 0.4
_FORCING = 0.003, 0.1  # the range of the squared residual's reduction
_MAX_STEPS = 50  # of conjugate gradients, by when a better preconditioner would pay
_ROWS_PER_UNKNOWN = 3  # in a block, which only preconditions
_LEAST_RANK = 64  # of the blocks, unless they are whole
_ENTRY_COST, _VALUE_COST = 12, 0.15  # in ns
_ZERO_COST = 15  # ns over a fit, for each zero that a sparse X would have skipped
_WAIT = 2e5  # ns for each class; blocks that are made sooner go stale, and add steps


def _key(problem: Problem, ridge: Array) -> tuple[bool, bytes]:
    return problem.fit_intercept, (ridge / ridge[0]).astype(np.float32).tobytes()


class ContestedDirections:
    """Inside, a table has one row per class, in the whitened coordinates."""

    @staticmethod
    def suits(problem: Problem) -> bool:
        design, p = problem.design, problem.design.n_features
        return (
            type(problem.loss) is Softmax
            and p <= min(design.n_samples, MAX_SIDE // 2)
            and (p + 1) * problem.n_outputs >= _LEAST_SIDE
            and design.n_samples * p <= max(4 * BLOCK_SIZE, 3 * design.n_entries)
        )

    @staticmethod
    def first_cost(problem: Problem, ridge: Array) -> float:
        """In nanoseconds: of whitening, unless a path has paid, and of filling in X."""
        is_paid = problem.workspace.recall(
            problem.design, Whitened, _key(problem, ridge)
        )
        design = problem.design
        n_zeros = design.n_samples * design.n_features - design.n_entries
        return _ZERO_COST * n_zeros + (0.0 if is_paid else decomposition_cost(design))

    def __init__(self, start: Point, ridge: Array) -> None:
        problem, design, shape = start.problem, start.problem.design, ridge / ridge[0]
        key = _key(problem, ridge)
        self.X = X = problem.workspace.recall(design, Whitened, key) or (
            problem.workspace.keep(
                design, key, Whitened(problem.centred, shape, ROW_MULTIPLE)
            )
        )
        self.raw_ridge = ridge
        self.ridge, self.scale = ridge[0] * X.ridge, start.objective + TINY
        self.contests = Contests(
            X.rows, design.weights, X.importances, problem.n_outputs
        )
        self.damping = _FIRST_DAMPING[bool(start.coef.any())]
        self.neglected, self.most = _NEGLECTED[0], float(_RIVALS * design.n_samples)
        self.factors = np.empty((problem.n_outputs, 0, 0), np.float32)
        self.units, self.spent = np.empty((problem.n_outputs, 0)), 0.0
        self.even = None if start.coef.any() else EvenDirections(X.squares, self.ridge)
        self.length = 1.0  # of the latest step
        self.wasted = 0.0  # ns, on solves that the blocks were too weak to finish

    def direction(self, point: Point, gradient: Array, is_struggling: bool) -> Array:
        problem, basis = point.problem, self.X.basis
        line = SoftmaxLine(problem.y, point.predictions, problem.weights)
        with shared_limit(1):  # BLAS's threads would spin against the next product's
            return basis @ self.solve(line, -gradient.T @ basis).T

    def solve(self, line: SoftmaxLine, right: Array) -> Array:
        """Newton's equations, in the whitened coordinates."""
        if self.even:
            step = self.even.solve(line.curvatures, right, self.length)
            if step is not None:
                return step
            self.even = None
        contests, X = self.contests, self.X
        contests.select(line, self.neglected, self.most)
        totals, missing = line.curvatures, np.maximum(contests.missing, 0)
        # A rare class may miss all of its curvature, although the whole misses little.
        shares = np.maximum(
            missing.sum() / (totals.sum() + TINY), missing / (totals + TINY)
        )
        levels = (_SPREAD + (1 - _SPREAD) * shares) * missing + self.damping * totals
        diagonal = levels[:, None] * X.squares + self.ridge
        if rank := self._affordable_rank():
            self._factor(rank, diagonal)
        levels += totals - missing
        units = np.sqrt(reciprocal(levels[:, None] * X.squares + self.ridge))
        units[:, : self.units.shape[1]] = self.units
        limits = self.scale, _FORCING, _MAX_STEPS
        step, n_steps = contests.solve(right, diagonal, units, self.factors, *limits)
        n_values = contests.n_entries * len(self.ridge) + self.factors.size
        cost = n_steps * (_ENTRY_COST * contests.n_entries + _VALUE_COST * n_values)
        self.spent += cost
        self.wasted += cost * (n_steps == _MAX_STEPS)
        return step

    def observe(self, length: float, step: Array, change: Array) -> None:
        self.adapt(length)

    def adapt(self, length: float) -> None:
        """To the length that the line search chose."""
        self.length = length
        if self.neglected > _NEGLECTED[1]:
            self.neglected = max(self.neglected / 2, _NEGLECTED[1])
        elif not 1 / _MISLED < length < _MISLED:
            self.neglected /= _MENDING
        if length > _LONG:
            self.damping /= _FALL
        elif length < _SHORT:
            self.damping = min(_RISE * self.damping, 1.0)
        if self.damping < _FIRST_DAMPING[1]:
            self.most *= _GROWTH

    def _affordable_rank(self) -> int:
        """Of new blocks that cost as much as the steps since the last; or else 0."""
        n_classes, least = self.units.shape
        most_entries = max(MAX_SIDE**2, self.X.rows.size)
        rank = len(self.ridge)
        while rank >= max(least, min(_LEAST_RANK, len(self.ridge))):
            n_rows = min(self.contests.n_entries / n_classes, _ROWS_PER_UNKNOWN * rank)
            cost = n_rows * rank * (1 + rank / 100) + rank**2 * (4 + rank / 80)
            if (
                n_classes * (cost + _WAIT) <= self.spent
                and n_classes * rank**2 <= most_entries
            ):
                return rank
            rank = rank // (2 * ROW_MULTIPLE) * ROW_MULTIPLE
        return 0

    def _factor(self, rank: int, diagonal: Array) -> None:
        n_classes, self.spent = len(diagonal), 0.0
        if rank != self.units.shape[1]:
            self.units = np.empty((n_classes, rank))
            self.factors = aligned_zeros((n_classes, rank, rank), np.float32)
        n_rows = _ROWS_PER_UNKNOWN * rank
        task = partial(self.contests.factor, diagonal, n_rows, self.factors, self.units)
        work = n_classes * rank * n_rows * (rank > _LEAST_RANK)
        parts = threads.split(n_classes, work)
        with shared_limit(1):  # SciPy's BLAS would wake its threads against NumPy's
            threads.run(task, parts)
