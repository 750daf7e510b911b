"""A dual point of a constrained problem, and two kinds of steps that improve it."""

import numpy as np
from scipy import sparse
from scipy.optimize import brentq
from sklearn.utils.extmath import safe_sparse_dot

from .._kernel.box_quadratic import Box, maximise
from .._loops.mirror_steps import MirrorSteps
from .._typing import Array
from ..solvers._base import Progress
from .problem import ConstrainedProblem

_MAX_ROWS = 2000  # in one of Newton's steps
_LONGEST_RUN = 10_000_000  # entries that the loop may visit without a pause


class Dual:
    """v, for the objective  y . v - penalty*(X.T @ v).

    `pulls` is X.T @ v, summed over the steps. If the margin is thin, v is huge and a
    fresh product would cancel; this way, later steps correct the rounding of earlier.
    """

    def __init__(self, problem: ConstrainedProblem, progress: Progress) -> None:
        self.problem, self.progress = problem, progress
        design, self.y = problem.design.with_rows(), problem.y[:, 0]
        n_samples, n_features = design.X.shape
        if design.is_sparse:
            self.X = design.X
            rows = self.X.data, self.X.indices, self.X.indptr
        else:
            # A v that sums to 0 cannot tell, and the steps may be far longer.
            self.X = (
                design.X - design.moments.means if problem.fit_intercept else design.X
            )
            starts = np.arange(n_samples + 1, dtype=np.intp) * n_features
            rows = self.X.ravel(), np.arange(n_features), starts
        self.lower, self.upper = (
            np.full(n_samples, np.ravel(bound), dtype=np.float64)
            for bound in problem.loss.dual_bounds(problem.y)
        )
        reaches = problem.penalty.reaches(self.X)
        self._steps = MirrorSteps(
            *rows,
            design.is_sparse,
            n_features,
            self.y,
            (self.lower, self.upper),
            reaches,
            problem.penalty.terms,
        )
        self.v, self.pulls = np.zeros(n_samples), np.zeros(n_features)
        # The method of multipliers enforces the intercept's constraint on v.
        self._intercept = float(design.weights @ self.y) * problem.fit_intercept
        self._intercept_reach = float(reaches.mean()) / 4 * problem.fit_intercept
        self._random = np.random.default_rng(progress.seed)

    def move_to(self, v: Array) -> None:
        self.v, self.pulls = v, self.pulls + self.X.T @ (v - self.v)

    def coef(self) -> Array:
        return self.problem.penalty.respond(self.pulls)[:, None]

    def theta(self) -> Array:
        return (self.v / self.problem.weights)[:, None]

    def epoch_cost(self, accelerated: bool) -> float:
        """In nanoseconds, roughly, as is `newton_cost`."""
        n_samples, n_features = self.X.shape
        if self.problem.penalty.terms[2] == 2:
            return 3.0 * self.X.size + 30 * n_samples
        return 20.0 * (n_samples * n_features if accelerated else self.X.size) + 50

    def run_epochs(self, n_epochs: int, accelerated: bool) -> None:
        """Coordinate steps, with no momentum from earlier runs."""
        n_samples = len(self.v)
        duals = np.array([self.v, np.zeros(n_samples)])
        pulls = np.array([self.pulls, np.zeros(len(self.pulls))])
        rate, n_left = 1 / n_samples, n_epochs * n_samples
        per_run = 1 + int(3 * _LONGEST_RUN * n_samples / self.epoch_cost(accelerated))
        while n_left and not self.progress.out_of_time():
            order = self._random.integers(n_samples, size=min(n_left, per_run))
            n_left -= len(order)
            rate = self._steps.run(
                order,
                duals,
                pulls,
                rate,
                accelerated,
                self._intercept,
                self._intercept_reach,
            )
        # The weight of u is the square of the rate before the last step.
        mix = rate**2 / (1 - rate) if rate < 1 else 0.0
        self.v = np.clip(duals[0] + mix * duals[1], self.lower, self.upper)
        self.pulls = pulls[0] + mix * pulls[1]
        self._intercept += self._intercept_reach * self.v.sum()

    def newton_cost(self) -> float:
        size = min(2 * int(np.count_nonzero(self.v)) + 20, len(self.v), _MAX_ROWS)
        per_pair = self.X.size / len(self.v) * (1 if sparse.issparse(self.X) else 0.05)
        return 3e5 + 4 * self.X.size + size**2 * (per_pair + 40 + size / 20)

    def newton_step(self) -> bool:
        """Maximise a quadratic model over some rows. Returns whether that gained."""
        problem, penalty = self.problem, self.problem.penalty
        if problem.fit_intercept and abs(self.v.sum()) > 1e-13 * np.abs(self.v).sum():
            self.move_to(problem.balanced(self.theta())[:, 0] * problem.weights)
        pulls = self.pulls
        errors = self.y - self.X @ penalty.respond(pulls)
        if problem.fit_intercept and self.v.any():
            self._intercept = float(np.average(errors, weights=np.abs(self.v)))
        errors -= self._intercept
        violations = np.where(
            self.v == 0,
            np.maximum(errors * (self.upper > 0), -errors * (self.lower < 0)),
            np.abs(errors),
        )
        violation = violations.max() / np.abs(self.y).max()
        if not violation > 1e-14:
            return False
        n_used = np.count_nonzero(self.v)
        if n_used < _MAX_ROWS * 3 // 4:
            violations[self.v != 0] = np.inf
        size = min(2 * n_used + 20, _MAX_ROWS)
        rows = np.sort(np.argsort(-violations, kind="stable")[:size])
        X = self.X[rows]
        rooms = self.lower - self.v, self.upper - self.v
        box = Box(np.zeros(len(errors)), errors, *rooms, 0.0).part(rows)
        tolerance = 1e-3 * np.abs(self.y).max() * violation * min(violation, 1)
        direction = self._model_optimum(X, pulls, box, violation, tolerance)
        rise = float((self.y[rows] - self._intercept) @ direction)
        shift = X.T @ direction

        def slope(length: float) -> float:
            return rise - float(shift @ penalty.respond(pulls + length * shift))

        first = slope(0.0)
        if not first > 0 or not np.isfinite(last := slope(1.0)):
            return False
        length = 1.0
        if last < -first / 10:
            length = brentq(slope, 0, 1, xtol=1e-300, rtol=1e-3, disp=False)
        self.v[rows] += length * direction
        self.pulls = pulls + length * shift
        return True

    def _model_optimum(
        self, X: Array, pulls: Array, box: Box, violation: float, tolerance: float
    ) -> Array:
        diagonal, vector = self.problem.penalty.hessian(pulls)
        # Where the conjugate is flat for now, it will not be after a long step.
        least = np.clip(violation, 1e-6, 1) * 1e-3 / self.problem.penalty.terms[1]
        roots = np.sqrt(np.maximum(diagonal, least))
        scaled = X @ sparse.diags_array(roots) if sparse.issparse(X) else X * roots
        matrix = safe_sparse_dot(scaled, scaled.T, dense_output=True)
        matrix -= np.outer(X @ vector, X @ vector)
        size = len(matrix)
        if not self.problem.fit_intercept:
            # One more coefficient, free and without effect, takes up the sum.
            matrix = np.pad(matrix, (0, 1))
            box.coef, box.errors = np.append(box.coef, 0), np.append(box.errors, 0)
            box.lower = np.append(box.lower, -np.inf)
            box.upper = np.append(box.upper, np.inf)
        matrix = np.ascontiguousarray(matrix)
        maximise(matrix, box, tolerance, self.progress.out_of_time)
        return box.coef[:size]
