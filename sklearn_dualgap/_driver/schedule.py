"""When a check is worth its cost, and when more iterations are not."""

import numpy as np

from .._certificate import Witness
from .._problem import Point
from ..solvers._base import Candidate, Progress


class Schedule:
    def __init__(self, tol: float, n_iter: int) -> None:
        self.least_gain = min(max(tol / 10, 1e-13), 1e-7)  # relative to the objective
        self.checked_at = self.improved_at = n_iter
        self.gap_per_estimate = 0.5
        self.best_gap = self.best_objective = self.best_estimate = np.inf

    def is_due(self, n_iter: int, candidate: Candidate, progress: Progress) -> bool:
        estimate = candidate.estimate
        if estimate is None:
            return True
        if estimate < 0.9 * self.best_estimate:
            self.best_estimate, self.improved_at = estimate, n_iter
        return (
            estimate * self.gap_per_estimate <= progress.target
            or n_iter - self.checked_at >= max(30, self.checked_at // 3)
        )

    def update(
        self, n_iter: int, candidate: Candidate, point: Point, witness: Witness
    ) -> None:
        objective, gap = point.objective, point.objective - witness.value
        self.checked_at = n_iter
        if candidate.estimate:
            self.gap_per_estimate = 0.95 * gap / candidate.estimate
        noise = self.least_gain * abs(objective)
        if gap < 0.99 * self.best_gap or objective < self.best_objective - noise:
            self.best_gap, self.best_objective = gap, objective
            self.improved_at = n_iter

    def has_stalled(self, n_iter: int) -> bool:
        return n_iter - self.improved_at > max(100, 2 * self.improved_at)
