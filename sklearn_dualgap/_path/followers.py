"""Following the exact solution on a shortlist, from one strength to the next.

The active-set method is that of Osborne, Presnell and Turlach (2000), "A new approach
to variable selection in least squares problems".
"""

from abc import ABC, abstractmethod

import numpy as np

from .._design import MAX_SIDE, DenseShortlist, Shortlist, choose_shortlist
from .._loops.pivoting import ActiveSet
from .._numerics import backtrack, upper_factor
from .._problem import Point, Problem
from .._utils.typing import Array
from ..penalties import EntrywisePenalty

_MAX_COPY = 2**24  # entries of a dense copy that is larger than X itself
_BUDGET = 10, 3e6  # passes, and ns beside them: what a point costs the general solvers
_FACTOR_COST = 1 / 30  # ns per cubed side
_COLUMNS_PER_POINT = 10  # up to which the whole Gram matrix costs what certificates do
_MAX_STEPS, _TYPICAL_STEPS = 30, 3  # of Newton's method at one point
_NEARLY = 0.97  # of its threshold: a coefficient pulled so hard takes part in a step
_LAST_STEP = 0.03  # of the target gap: Newton's decrement, from which one step will do
_VALUE_ERROR = 1e-14  # of the objective


class Follower(ABC):
    """For one output and an elastic net. `values` are the listed coefficients."""

    shortlist: Shortlist

    def __init__(self, null: Point, tol: float) -> None:
        self.null, self.tol, self.active = null, tol, ActiveSet(upper_factor)
        # About what a point costs the general solvers, in nanoseconds.
        self.budget = _BUDGET[0] * null.problem.design.pass_cost(1) + _BUDGET[1]

    def terms(self, problem: Problem) -> Array:
        assert isinstance(problem.penalty, EntrywisePenalty)
        features = self.shortlist.features
        return problem.penalty.entry_terms(features, features)

    @abstractmethod
    def can_afford(self, n_listed: int, n_active: int) -> bool: ...

    @abstractmethod
    def restart(self, point: Point) -> None:
        """Go on from this point, whose support is listed."""

    @abstractmethod
    def step(self, problem: Problem) -> tuple[Array, float]:
        """The listed coefficients and the intercept that solve this problem."""


class GramFollower(Follower):
    """Squared loss, for which no step needs X."""

    def __init__(self, null: Point, tol: float, n_points: int) -> None:
        super().__init__(null, tol)
        problem, design = null.problem, null.problem.design
        assert isinstance(problem.penalty, EntrywisePenalty)
        most = min(design.n_samples, _COLUMNS_PER_POINT * n_points, MAX_SIDE)
        # Another path on these rows, such as another l1_ratio's, leaves its products.
        key, workspace = (problem.fit_intercept, most), problem.workspace
        listed = choose_shortlist(problem.centred, most)
        self.shortlist = workspace.recall(design, type(listed), key) or listed
        if not listed.is_outside.any():
            workspace.keep(design, key, self.shortlist)
        self.refactors = bool(problem.penalty.l2)
        self.values = np.empty(0)

    def can_afford(self, n_listed: int, n_active: int) -> bool:
        cost = _FACTOR_COST * n_active**3 if self.refactors else 0
        return n_listed <= MAX_SIDE and cost <= self.budget

    def restart(self, point: Point) -> None:
        features = self.shortlist.features
        self.gram, self.values = self.shortlist.gram(), point.coef[features, 0]
        self.pulls = -self.null.gradient[features, 0] - self.gram @ self.values

    def step(self, problem: Problem) -> tuple[Array, float]:
        if self.refactors:
            self.active.forget()
        self.active.minimise(self.gram, self.pulls, self.values, self.terms(problem))
        return self.values, self.null.intercept[0] - self.shortlist.shift(self.values)


class NewtonFollower(Follower):
    """Any smooth loss: proximal Newton steps from an extrapolated start.

    The last unknown is the intercept of the centred columns.
    """

    shortlist: DenseShortlist

    def __init__(self, null: Point, tol: float) -> None:
        super().__init__(null, tol)
        self.shortlist = DenseShortlist(null.problem.centred)

    def can_afford(self, n_listed: int, n_active: int) -> bool:
        n = self.null.problem.design.n_samples
        cost = (
            n * (n_listed + n_active * (2 + n_active / 40)) + _FACTOR_COST * n_active**3
        )
        return n * n_listed <= _MAX_COPY and _TYPICAL_STEPS * cost <= self.budget

    def restart(self, point: Point) -> None:
        self.rows = self.shortlist.centred_columns()
        values = point.coef[self.shortlist.features, 0]
        self.values = np.append(values, point.intercept + self.shortlist.shift(values))
        self.velocity = np.zeros(len(self.values))

    def step(self, problem: Problem) -> tuple[Array, float]:
        terms = np.vstack([self.terms(problem), [0, 0, -np.inf, np.inf]])
        last = self.values
        ahead = np.clip(last + self.velocity, terms[:, 2], terms[:, 3])
        ahead[(ahead * last <= 0) & (terms[:, 0] > 0)] = 0
        self.values = self._descend(problem, terms, ahead)
        self.velocity = self.values - last
        coef, level = self.values[:-1], self.values[-1]
        return coef, float(level - self.shortlist.shift(coef))

    def _evaluate(
        self, problem: Problem, terms: Array, values: Array
    ) -> tuple[Array, float]:
        predictions = (values @ self.rows)[:, None]
        if problem.offset is not None:
            predictions += problem.offset
        rates = terms[:, 0] + terms[:, 1] / 2 * (sizes := np.abs(values))
        return predictions, problem.mean_loss(predictions) + float(rates @ sizes)

    def _descend(self, problem: Problem, terms: Array, values: Array) -> Array:
        loss, y, weights = problem.loss, problem.y, problem.weights
        predictions, objective = self._evaluate(problem, terms, values)

        def change_at(length: float) -> tuple[float, tuple[Array, Array, float]]:
            moved = trial if length == 1 else values + length * step
            z, reached = self._evaluate(problem, terms, moved)
            return reached - objective, (moved, z, reached)

        for _ in range(_MAX_STEPS):
            theta = loss.residual(y, predictions)
            pulls = self.rows @ (weights * theta[:, 0])
            is_near = (np.abs(pulls) >= _NEARLY * terms[:, 0]) | (values != 0)
            near = np.flatnonzero(is_near)
            if not self.can_afford(len(values), len(near) // 2):
                break
            block = self.rows[near]
            block *= np.sqrt(weights * loss.curvature_at(y, predictions, theta)[:, 0])
            target = values[near]
            self.active.forget()
            self.active.minimise(block @ block.T, pulls[near], target, terms[near])
            trial = values.copy()
            trial[near] = target
            change = (target - values[near]) @ block
            # The next step's relative size is about the square of this one's, and the
            # gap follows it.
            if change @ change <= _LAST_STEP * self.tol * objective:
                return trial
            step, noise = trial - values, _VALUE_ERROR * objective
            if not (found := backtrack(change_at, noise=noise)):
                break
            values, predictions, objective = found[1]
        return values
