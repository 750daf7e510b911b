"""Following the exact solution on a shortlist, from one strength to the next."""

from abc import ABC, abstractmethod

import numpy as np

from .._hessian import MAX_SIDE, pass_cost
from .._loops.pivoting import ActiveSet
from .._problem import Point, Problem
from .._typing import Array
from ..penalties import ElasticNet
from .shortlist import DenseShortlist, Shortlist, SparseShortlist, WholeList

_MAX_COPY = 2**24  # entries of a dense copy that is larger than X itself


class Follower(ABC):
    """For one output and an elastic net. `values` are the listed coefficients."""

    shortlist: Shortlist

    def __init__(self, null: Point, tol: float) -> None:
        self.null, self.tol, self.active = null, tol, ActiveSet()
        # About what a point costs the general solvers, in nanoseconds.
        self.budget = 10 * pass_cost(null.problem.design, 1) + 3e6

    def terms(self, problem: Problem) -> Array:
        assert isinstance(problem.penalty, ElasticNet)
        features = self.shortlist.features
        return problem.penalty._terms(features, features)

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
        kind: type[Shortlist] = SparseShortlist if design.is_sparse else DenseShortlist
        # Then the whole Gram matrix costs about as much as the certificates.
        most = min(design.n_samples, 10 * n_points, MAX_SIDE)
        if not design.is_sparse and design.n_features <= most:
            kind = WholeList
        self.shortlist = kind(design, problem.fit_intercept)
        self.refactors = bool(getattr(problem.penalty, "l2", 0))
        self.values = np.empty(0)

    def can_afford(self, n_listed: int, n_active: int) -> bool:
        cost = n_active**3 / 30 if self.refactors else 0
        return n_listed <= MAX_SIDE and cost <= self.budget

    def restart(self, point: Point) -> None:
        features = self.shortlist.features
        self.gram, self.centres = (
            self.shortlist.gram(),
            self.shortlist.centres[features],
        )
        self.values = point.coef[features, 0]
        slopes = self.null.pulls[features, 0] - self.centres * self.null.imbalance
        self.slopes = slopes - self.gram @ self.values

    def step(self, problem: Problem) -> tuple[Array, float]:
        if self.refactors:
            self.active.forget()
        self.active.minimise(self.gram, self.slopes, self.values, self.terms(problem))
        return self.values, self.null.intercept[0] - self.centres @ self.values


class NewtonFollower(Follower):
    """Any smooth loss: proximal Newton steps from an extrapolated start.

    The last unknown is the intercept of the centred columns.
    """

    shortlist: DenseShortlist

    def __init__(self, null: Point, tol: float) -> None:
        super().__init__(null, tol)
        self.shortlist = DenseShortlist(null.problem.design, null.problem.fit_intercept)

    def can_afford(self, n_listed: int, n_active: int) -> bool:
        n = self.null.problem.design.n_samples
        cost = n * (n_listed + n_active * (2 + n_active / 40)) + n_active**3 / 30
        return n * n_listed <= _MAX_COPY and 3 * cost <= self.budget

    def restart(self, point: Point) -> None:
        problem, listed = point.problem, self.shortlist
        self.centres = listed.centres[listed.features]
        self.rows = np.full((len(self.centres) + 1, len(problem.y)), 1.0)
        np.subtract(listed.columns, self.centres[:, None], out=self.rows[:-1])
        self.rows[-1] *= problem.fit_intercept
        values = point.coef[listed.features, 0]
        self.values = np.append(values, point.intercept + self.centres @ values)
        self.velocity = np.zeros(len(self.values))

    def step(self, problem: Problem) -> tuple[Array, float]:
        terms = np.vstack([self.terms(problem), [0, 0, -np.inf, np.inf]])
        last = self.values
        ahead = np.clip(last + self.velocity, terms[:, 2], terms[:, 3])
        ahead[(ahead * last <= 0) & (terms[:, 0] > 0)] = 0
        self.values = self._descend(problem, terms, ahead)
        self.velocity = self.values - last
        coef, level = self.values[:-1], self.values[-1]
        return coef, float(level - self.centres @ coef)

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
        for _ in range(30):
            theta = loss.residual(y, predictions)
            slopes = self.rows @ (weights * theta[:, 0])
            near = ((np.abs(slopes) >= 0.97 * terms[:, 0]) | (values != 0)).nonzero()[0]
            if not self.can_afford(len(values), len(near) // 2):
                break
            block = self.rows[near]
            block *= np.sqrt(weights * loss.curvature(y, theta)[:, 0])
            target = values[near]
            self.active.forget()
            self.active.minimise(block @ block.T, slopes[near], target, terms[near])
            trial = values.copy()
            trial[near] = target
            change = (target - values[near]) @ block
            # The next step's relative size is about the square of this one's, and the
            # gap follows it.
            if change @ change <= 0.03 * self.tol * objective:
                return trial
            for _ in range(20):
                moved, reached = self._evaluate(problem, terms, trial)
                if reached <= objective * (1 + 1e-14):
                    break
                trial = (values + trial) / 2
            else:
                break
            values, predictions, objective = trial, moved, reached
        return values
