"""A dual point of a constrained problem, and two kinds of steps that improve it.

The coordinate steps are accelerated as in Fercoq and Richtarik (2015), "Accelerated,
parallel, and proximal coordinate descent".
"""

import numpy as np

from .._design import CentredDesign, Design
from .._kernel.box_quadratic import Box, maximise
from .._loops.mirror_steps import MirrorSteps
from .._numerics import minimise_along
from .._utils.typing import Array
from ..solvers import Progress
from .problem import ConstrainedProblem

_MAX_ROWS = 2000  # in one of Newton's steps
_LONGEST_RUN = 3e7  # ns for which the loop may run without a pause
_SPARE_ROWS = 20  # that join a step, beyond as many as are in use
_INTERCEPT_SHARE = 0.25  # how readily it moves, against a typical row's prediction
_BALANCED, _FEASIBLE = 1e-13, 1e-14  # relative errors in v's sum and in the constraints
_FORCING = 1e-3  # of the violation, to which the model is solved
# A flat conjugate is given this share of its largest curvature, times the violation
# from this value up: it will not be flat after a long step.
_LEAST_CURVATURE, _LEAST_VIOLATION = 1e-3, 1e-6
_FLAT = 0.1  # Wolfe's share
_NEARLY_FULL = _MAX_ROWS * 3 // 4  # rows in use, from which they compete for a place
# In ns: of a visit to an entry, plain or with a power to take, and of one to a row.
_ENTRY_COST, _POWER_COST, _ROW_COST = 3.0, 20.0, 30.0
# Likewise in a Newton step: its calls, each entry of X, and each pair of its rows,
# whose factorisation adds this much per row. A dense product takes this much per entry.
_CALLS_COST, _PASSES_COST, _PAIR_COST, _FACTOR_COST, _BLAS_COST = 3e5, 4, 40, 0.05, 0.05


class Dual:
    """v, for the objective  y . v - penalty*(X.T @ v).

    `pulls` is X.T @ v, summed over the steps. If the margin is thin, v is huge and a
    fresh product would cancel; this way, later steps correct the rounding of earlier.
    """

    def __init__(self, problem: ConstrainedProblem, progress: Progress) -> None:
        self.problem, self.progress = problem, progress
        # A v that sums to 0 cannot tell if rows are centred, and steps are far longer.
        design = self.design = problem.centred.for_row_sweeps()[0]
        self.y = problem.y[:, 0]
        n_samples = design.n_samples
        n_features = design.n_features
        self.lower, self.upper = (
            np.full(n_samples, np.ravel(bound), dtype=np.float64)
            for bound in problem.loss.dual_bounds(problem.y)
        )
        curvatures = problem.penalty.row_curvatures(design)
        self._steps = MirrorSteps(
            *design.row_arrays(),
            n_features,
            self.y,
            (self.lower, self.upper),
            curvatures,
            problem.penalty.terms,
        )
        self.v, self.pulls = np.zeros(n_samples), np.zeros(n_features)
        # The method of multipliers enforces the intercept's constraint on v.
        self._intercept = float(design.weights @ self.y) * problem.fit_intercept
        self._intercept_step = (
            _INTERCEPT_SHARE * float(curvatures.mean()) * problem.fit_intercept
        )
        self._random = np.random.default_rng(progress.seed)

    def move_to(self, v: Array) -> None:
        self.v, self.pulls = (
            v,
            self.pulls + self.design.rmatvec((v - self.v)[:, None])[:, 0],
        )

    def coef(self) -> Array:
        return self.problem.penalty.respond(self.pulls)[:, None]

    def theta(self) -> Array:
        return (self.v / self.problem.weights)[:, None]

    def epoch_cost(self, accelerated: bool) -> float:
        """In nanoseconds, roughly, as is `newton_cost`."""
        n_samples, n_features = self.design.n_samples, self.design.n_features
        if self.problem.penalty.terms[2] == 2:
            return _ENTRY_COST * self.design.n_entries + _ROW_COST * n_samples
        n_powers = n_samples * n_features if accelerated else self.design.n_entries
        return _POWER_COST * n_powers + _ROW_COST

    def run_epochs(self, n_epochs: int, accelerated: bool) -> None:
        """Coordinate steps, with no momentum from earlier runs."""
        n_samples = len(self.v)
        duals = np.array([self.v, np.zeros(n_samples)])
        pulls = np.array([self.pulls, np.zeros(len(self.pulls))])
        rate, n_left = 1 / n_samples, n_epochs * n_samples
        per_run = 1 + int(_LONGEST_RUN * n_samples / self.epoch_cost(accelerated))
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
                self._intercept_step,
            )
        # The weight of u is the square of the rate before the last step.
        mix = rate**2 / (1 - rate) if rate < 1 else 0.0
        self.v = np.clip(duals[0] + mix * duals[1], self.lower, self.upper)
        self.pulls = pulls[0] + mix * pulls[1]
        self._intercept += self._intercept_step * self.v.sum()

    def newton_cost(self) -> float:
        size, n_entries = min(self._n_step_rows(), len(self.v)), self.design.n_entries
        product = n_entries / len(self.v)
        product *= 1 if self.design.has_short_rows else _BLAS_COST
        per_pair = product + _PAIR_COST + _FACTOR_COST * size
        return _CALLS_COST + _PASSES_COST * n_entries + size**2 * per_pair

    def _n_step_rows(self) -> int:
        return min(2 * int(np.count_nonzero(self.v)) + _SPARE_ROWS, _MAX_ROWS)

    def newton_step(self) -> bool:
        """Maximise a quadratic model over some rows. Returns whether that gained."""
        problem, penalty = self.problem, self.problem.penalty
        if (
            problem.fit_intercept
            and abs(self.v.sum()) > _BALANCED * np.abs(self.v).sum()
        ):
            self.move_to(problem.balanced(self.theta())[:, 0] * problem.weights)
        pulls = self.pulls
        errors = self.y - self.design.matvec(self.coef())[:, 0]
        if problem.fit_intercept and self.v.any():
            self._intercept = float(np.average(errors, weights=np.abs(self.v)))
        errors -= self._intercept
        violations = np.where(
            self.v == 0,
            np.maximum(errors * (self.upper > 0), -errors * (self.lower < 0)),
            np.abs(errors),
        )
        violation = violations.max() / np.abs(self.y).max()
        if not violation > _FEASIBLE:
            return False
        if np.count_nonzero(self.v) < _NEARLY_FULL:
            violations[self.v != 0] = np.inf
        rows = np.sort(np.argsort(-violations, kind="stable")[: self._n_step_rows()])
        X = self.design.with_rows(rows)
        slacks = self.lower - self.v, self.upper - self.v
        box = Box(np.zeros(len(errors)), errors, *slacks, 0.0).part(rows)
        tolerance = _FORCING * np.abs(self.y).max() * violation * min(violation, 1)
        direction = self._model_optimum(X, pulls, box, violation, tolerance)
        rise = float((self.y[rows] - self._intercept) @ direction)
        shift = X.rmatvec(direction[:, None])[:, 0]

        def derivative_at(length: float) -> tuple[float, None]:
            return float(shift @ penalty.respond(pulls + length * shift)) - rise, None

        found = minimise_along(derivative_at, derivative_at(0.0)[0], _FLAT, longest=1.0)
        if not found:
            return False
        length = found[0]
        self.v[rows] += length * direction
        self.pulls = pulls + length * shift
        return True

    def _model_optimum(
        self, rows: Design, pulls: Array, box: Box, violation: float, tolerance: float
    ) -> Array:
        diagonal, vector = self.problem.penalty.hessian(pulls)
        least = (
            np.clip(violation, _LEAST_VIOLATION, 1)
            * _LEAST_CURVATURE
            / self.problem.penalty.terms[1]
        )
        matrix = CentredDesign(rows, False).row_gram(np.maximum(diagonal, least))
        image = rows.matvec(vector[:, None])
        matrix -= image * image.T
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
