"""When a check is worth its cost, and when more iterations are not."""

import numpy as np

from .._certificate import Witness
from .._problem import Point
from ..solvers import Candidate, Progress
from .results import LEAST_GAP, Check

_LEAST_GAINS = 1e-13, 1e-7  # of the objective: the range of what counts as progress
_SHARE_OF_TOL = 0.1  # within that range
_ESTIMATE_GAIN, _GAP_GAIN = 0.9, 0.99  # the same for these, as a ratio to their best
_LONGEST_WAIT = 30  # iterations between checks; or a third of those so far, if more
_EARLY = 0.95  # a check slightly too soon costs less than an iteration too many
# Before any check has told: a gradient gives the gap but for the intercept's part, and
# the first target is too loose; a dual method's estimate lags behind its gap.
_FIRST_GAP_PER_ESTIMATE = 2.0, 0.5
_PATIENCE = 100  # iterations without progress; or twice those before, if more
_INFLATED = 10  # times the bulk's objective, from which tol is held against that
_NEAR = 100  # times tol, from which the bulk's objective is worth computing


def target_gap(point: Point, check: Check, tol: float) -> float:
    """The gap that ends the fit: below tol if outliers inflate the objective."""
    problem = point.problem
    target = tol * problem.gap_scale(check.objective)
    relative = problem.relative_gap(check.duality_gap, check.objective)
    if relative < _NEAR * tol and problem.has_rows and problem.loss.is_robust:
        bulk = problem.gap_scale(point.objective_of_bulk())
        if check.objective > _INFLATED * bulk:
            return min(target, max(tol * bulk, LEAST_GAP * check.objective))
    return target


class Schedule:
    def __init__(self, tol: float, n_iter: int) -> None:
        self.least_gain = min(
            max(_SHARE_OF_TOL * tol, _LEAST_GAINS[0]), _LEAST_GAINS[1]
        )
        self.checked_at = self.improved_at = n_iter
        self.gap_per_estimate: float | None = None
        self.best_gap = self.best_objective = self.best_estimate = np.inf

    def is_due(self, n_iter: int, candidate: Candidate, progress: Progress) -> bool:
        estimate = candidate.estimate
        if estimate is None:
            return True
        if estimate < _ESTIMATE_GAIN * self.best_estimate:
            self.best_estimate, self.improved_at = estimate, n_iter
        first = _FIRST_GAP_PER_ESTIMATE[candidate.theta is not None]
        factor = first if self.gap_per_estimate is None else self.gap_per_estimate
        due_at = self.checked_at + max(_LONGEST_WAIT, self.checked_at // 3)
        if n_iter >= due_at:
            return True
        if not estimate * factor <= progress.target:
            return False
        # The target dates from the last check, and the objective may have fallen since.
        # With the predictions at hand, that is far cheaper to find than a witness.
        point, objective = candidate.point, candidate.rough_objective
        if point.is_tracked and candidate.theta is None:
            objective = point.objective
        if objective is None:
            return True
        gap = estimate * (self.gap_per_estimate or 1.0)
        return gap <= progress.tol * point.problem.gap_scale(objective)

    def update(
        self, n_iter: int, candidate: Candidate, point: Point, witness: Witness
    ) -> None:
        objective, gap = point.objective, point.objective - witness.value
        self.checked_at = n_iter
        if candidate.estimate:
            self.gap_per_estimate = _EARLY * gap / candidate.estimate
        gap = abs(gap)  # a bound that overshoots shows rounding, not progress
        noise = self.least_gain * abs(objective)
        if gap < _GAP_GAIN * self.best_gap or objective < self.best_objective - noise:
            self.best_gap, self.best_objective = gap, objective
            self.improved_at = n_iter

    def has_stalled(self, n_iter: int) -> bool:
        return n_iter - self.improved_at > max(_PATIENCE, 2 * self.improved_at)
