"""Ordinary least squares."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._driver import MAX_ITER, Solution, Solved, solve_directly
from .._problem import Problem
from .._utils.typing import Array
from ..losses import Squared
from ..solvers import Solver
from .base import points_of, settings_of
from .docstrings import shared_docs
from .export import Exportable
from .regressor import CertifiedRegressor
from .training_set import TrainingSet


@shared_docs
class DualGapLinearRegression(Exportable, CertifiedRegressor):
    """Ordinary least squares; replaces ``LinearRegression``.

    For each target, minimises the weighted mean of ``(y - x w - b)^2 / 2``. If many
    models do that, it returns the one whose coefficients have the least norm. It may
    return another with ``positive``, a warm start, a chosen solver or Dask input.

    Parameters
    ----------
    {fit_intercept positive controls copy_X n_jobs}

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,) or (n_targets, n_features)
        The coefficients.
    intercept_ : float or ndarray of shape (n_targets,)
        The intercept.
    rank_ : int
        The rank of X, after centring if there is an intercept. Only for a fit of least
        norm to a dense X with fewer than 4,096 rows or columns.
    singular_ : ndarray of shape (min(n_samples, n_features),)
        The singular values of that matrix, likewise.
    n_iter_ : int or list of int
        Each target's number of iterations.
    {certificate}

    See Also
    --------
    DualGapRidge : With an L2 penalty.

    Examples
    --------
    >>> from sklearn_dualgap import DualGapLinearRegression
    >>> X, y = [[0, 0], [1, 1], [2, 2]], [1, 3, 5]
    >>> model = DualGapLinearRegression().fit(X, y)
    >>> model.coef_.round(6), model.rank_, model.converged_
    (array([1., 1.]), 1, True)
    """

    _counterpart = "linear_model.LinearRegression"
    _multi_output = _takes_dask = True
    bounds = penalty_weights = None

    def __init__(
        self,
        *,
        fit_intercept: bool = True,
        positive: bool = False,
        solver: str | Solver = "auto",
        tol: float = 1e-6,
        max_iter: int = MAX_ITER,
        max_time: float | None = None,
        warm_start: bool = False,
        random_state: Any = None,
        verbose: int = 0,
        callback: Callable[..., Any] | None = None,
        copy_X: bool = True,
        n_jobs: int | None = None,
    ) -> None:
        self.fit_intercept = fit_intercept
        self.positive = positive
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.max_time = max_time
        self.warm_start = warm_start
        self.random_state = random_state
        self.verbose = verbose
        self.callback = callback
        self.copy_X = copy_X
        self.n_jobs = n_jobs

    def _problem(self, data: TrainingSet, y: Array) -> Problem:
        penalty = self._elastic_net(data, 0.0, 0.0)
        return data.problem(y, Squared(), penalty, self.fit_intercept)

    def _joint_problem(self, data: TrainingSet) -> Problem:
        return self._problem(data, data.y.reshape(len(data.y), -1))

    def _problems(self, data: TrainingSet) -> list[Problem]:
        return [self._problem(data, y) for y in self._target_columns(data)]

    def _solutions(
        self, data: TrainingSet, started: float, solved: Solved | None = None
    ) -> list[Solution]:
        """A fit that is only watched still starts from the solution of least norm."""
        for name in "rank_", "singular_":
            self.__dict__.pop(name, None)
        is_warm = self.warm_start and hasattr(self, "coef_")
        if is_warm or self._solver_choice != "auto" or not data.has_rows:
            return super()._solutions(data, started)
        settings = settings_of(self, data.dtype, started)
        solution, start, factors = solve_directly(self._joint_problem(data), settings)
        if factors and not self.positive and not data.design.has_short_rows:
            values, self.rank_ = factors.singular_values(), int(factors.rank)
            n_values = min(data.n_rows, data.design.n_features)
            self.singular_ = np.zeros(n_values, data.dtype)
            self.singular_[: len(values)] = values * data.total_weight**0.5
        if solution and self._is_free(data):
            return [solution]
        problems, start = self._problems(data), solution.point if solution else start
        guesses = points_of(problems, start.coef.T, start.intercept) if start else None
        return self._solve(problems, guesses, data, started)

    def _store_model(
        self,
        coef: Array,
        intercept: Array,
        data: TrainingSet,
        solutions: list[Solution],
    ) -> None:
        super()._store_model(coef, intercept, data, solutions)
        self.coef_ = coef[0] if data.y.ndim == 1 else coef
