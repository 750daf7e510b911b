"""Dual coordinate ascent, for small problems that differ only in their targets.

Minimises  loss(X w + b) + ridge |w|^2 / 2  for a loss of linear pieces, such as the
hinge; `KinkedRounds` has the method. Its passes are cheap, but their number grows with
the condition number, so it gets no more time than the interior-point method would take.
"""

from math import log, sqrt

import numpy as np

from ..._loops.kinked_ascent import KinkedRounds
from ..._problem import Problem
from ..._utils.lazy import lazy
from ..._utils.typing import Array
from ...losses import PiecewiseQuadratic
from .._base import Fitted, Progress
from .._interior_point import compiled_step_cost, is_affordable, step_cost

# Entries of X. On long rows, a round then ends within about 0.1 s. On more short ones,
# SDCA's damping and revisits pay for its overhead; and they do on fewer, if the entries
# times the root of the condition number exceed the last.
_MAX_ENTRIES, _MAX_SHORT_WORK = (5e6, 5e5), 2e6
_MAX_ROUNDS = 100  # the least max_iter that allows this method
_AIM = 0.9  # of tol: the proof's allowance may take the rest
_ROW_COST, _ENTRY_COST = 28.0, (0.6, 1.5)  # ns in a pass: on long rows, and on short
_RIVAL_STEPS, _RIVAL_SET_UP = 15, 5e5  # of the interior point, and its ns beside them
_FEW_PASSES = 25  # that those steps cost at the least
_MANY_PASSES = 1000, 300  # on long rows; and on short, where SDCA can damp the columns
# Passes to a gap of 1e-6, and more for each unit of the root of the condition number:
# for a classifier, and for a regressor, more of whose samples end on a kink.
_LEAST_PASSES, _PASSES_PER_ROOT = 10, (15, 70)
_TRIAL = 0.3  # of its passes, after which its rate must promise to finish in time


def _affordable_passes(problem: Problem) -> float:
    lean = problem.design.lean
    step = compiled_step_cost(problem)
    if step == np.inf and is_affordable(problem):
        step = step_cost(problem)
    cost = _ROW_COST * lean.n_samples
    cost += _ENTRY_COST[lean.has_short_rows] * lean.n_entries
    passes = (_RIVAL_SET_UP + _RIVAL_STEPS * step) / cost
    return min(passes, _MANY_PASSES[lean.has_short_rows])


def ridge_per_error(problem: Problem) -> float:
    """A row's square over this is SDCA's condition number, at errors of the null
    model's size."""
    errors = problem.null_objective if problem.loss.depends_on_error else 1.0
    return problem.penalty.strong_convexity * problem.design.n_samples * errors


def _condition_root(problem: Problem) -> float:
    trace = float(problem.centred.mean_squares.sum())
    strength = ridge_per_error(problem)
    return sqrt(trace / strength) if trace and strength > 0 else np.inf


def _likely_passes(problem: Problem, root: float) -> float:
    n, n_used = problem.design.n_samples, np.count_nonzero(problem.centred.mean_squares)
    # Fewer rows than columns are close to orthogonal, whatever the ridge.
    crowding = n / max(int(n_used), n)
    per_root = _PASSES_PER_ROOT[problem.loss.depends_on_error]
    return _LEAST_PASSES + per_root * root * crowding**2


class KinkedAscent:
    """For any targets in place of the problem's."""

    name = "sdca"

    @staticmethod
    def suits(problem: Problem) -> bool:
        if not problem.loss.is_kinked:
            return False
        lean = problem.design.lean
        if lean.n_entries > _MAX_ENTRIES[lean.has_short_rows]:
            return False
        root = _condition_root(problem)
        if lean.has_short_rows and lean.n_entries * root > _MAX_SHORT_WORK:
            return False
        passes = _likely_passes(problem, root)
        return passes < _FEW_PASSES or passes < _affordable_passes(problem)

    def __init__(self, problem: Problem, ridge: float) -> None:
        self.problem = problem
        X = problem.centred
        rows, centres, self.columns = X.lean_rows
        is_held = np.zeros(problem.design.n_features)
        is_held[self.columns] = 1
        norms = X.row_squares(is_held)
        self.rounds = KinkedRounds(
            rows, centres, norms, problem.weights, ridge, X.has_intercept
        )

    def fit(self, y: Array, progress: Progress) -> Fitted:
        """Until its own gap meets tol, or is unlikely to do so in time."""
        rounds, loss = self.rounds, self.problem.loss
        assert isinstance(loss, PiecewiseQuadratic)
        rounds.begin(y[:, 0], *loss.dual_bounds(y[:, 0]), loss.epsilon, progress.seed)
        tol, first_gap = _AIM * progress.tol, rounds.gap
        n_rounds, is_finished = 0, False
        while not (is_finished or n_rounds == _MAX_ROUNDS or progress.out_of_time()):
            rounds.advance(tol)
            n_rounds, target = n_rounds + 1, tol * rounds.objective
            is_finished = rounds.gap <= target
            if not (is_finished or self._is_on_course(first_gap, target)):
                break
        table, theta = rounds.solution()
        return Fitted.of(
            self.problem, self.columns, table, theta, n_rounds, is_finished
        )

    @lazy
    def most_passes(self) -> float:
        return _affordable_passes(self.problem)

    def _is_on_course(self, first_gap: float, target: float) -> bool:
        """Whether the passes to come should cost less than starting afresh."""
        gap, n_passes = self.rounds.gap, self.rounds.n_passes
        if not 0 < target < gap < np.inf:
            return False
        if n_passes < _FEW_PASSES or n_passes < _TRIAL * self.most_passes:
            return True
        rate = log(max(first_gap / gap, 1)) / n_passes
        is_promising = log(gap / target) < rate * self.most_passes
        return is_promising and n_passes < 2 * self.most_passes
