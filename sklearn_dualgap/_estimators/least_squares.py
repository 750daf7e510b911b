"""The elastic net's problems, which its estimators and its path functions share."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags

from .._driver import MAX_ITER, Solution
from .._problem import Problem
from .._utils.typing import Array
from ..losses import Squared
from ..penalties import SparseGroup
from ..solvers import Solver
from .regressor import CertifiedRegressor
from .training_set import TrainingSet


class ElasticNetModel(CertifiedRegressor):
    """One problem for each target."""

    _multi_output = True
    _takes_dask = True

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        l1_ratio: float = 0.5,
        fit_intercept: bool = True,
        standardize: bool = False,
        positive: bool = False,
        bounds: tuple[Any, Any] | None = None,
        penalty_weights: ArrayLike | None = None,
        solver: str | Solver = "auto",
        tol: float = 1e-6,
        max_iter: int = MAX_ITER,
        max_time: float | None = None,
        warm_start: bool = False,
        random_state: Any = None,
        verbose: int = 0,
        callback: Callable[..., Any] | None = None,
        precompute: Any = False,
        copy_X: bool = True,
        selection: str = "cyclic",
    ) -> None:
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.positive = positive
        self.bounds = bounds
        self.penalty_weights = penalty_weights
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.max_time = max_time
        self.warm_start = warm_start
        self.random_state = random_state
        self.verbose = verbose
        self.callback = callback
        self.precompute = precompute
        self.copy_X = copy_X
        self.selection = selection

    def _strengths(self) -> tuple[float, float]:
        return self.alpha * self.l1_ratio, self.alpha * (1 - self.l1_ratio)

    def _joint_problem(self, data: TrainingSet) -> Problem | None:
        if self.bounds is not None:
            return None
        y = data.y.reshape(len(data.y), -1)
        penalty = self._elastic_net(data, *self._strengths())
        return data.problem(y, Squared(), penalty, self.fit_intercept)

    def _problems(self, data: TrainingSet) -> list[Problem]:
        l1, l2 = self._strengths()
        targets = self._target_columns(data)
        return [
            data.problem(
                y,
                Squared(),
                self._elastic_net(data, l1, l2, len(targets), output),
                self.fit_intercept,
            )
            for output, y in enumerate(targets)
        ]

    def _store_model(
        self,
        coef: Array,
        intercept: Array,
        data: TrainingSet,
        solutions: list[Solution],
    ) -> None:
        super()._store_model(coef, intercept, data, solutions)
        gaps = np.concatenate([solution.duality_gaps for solution in solutions])
        self.dual_gap_ = gaps[0] if len(gaps) == 1 else gaps


class MultiTaskModel(ElasticNetModel):
    """One problem, which selects the same features for all the targets."""

    def _joint_problem(self, data: TrainingSet) -> Problem:
        return self._problems(data)[0]

    def _problems(self, data: TrainingSet) -> list[Problem]:
        if data.y.ndim == 1:
            single = type(self).__name__.replace("MultiTask", "")
            raise ValueError(f"For mono-task outputs, use {single}: y must be 2D.")
        penalty = SparseGroup(
            np.arange(data.design.n_features),
            self.alpha * self.l1_ratio,
            l2=self.alpha * (1 - self.l1_ratio),
            weights=self._penalty_weights(data),
            positive=self.positive,
        )
        intercept = bool(self.fit_intercept)
        return [data.problem(data.y, Squared(), penalty, intercept)]

    def _store_model(
        self,
        coef: Array,
        intercept: Array,
        data: TrainingSet,
        solutions: list[Solution],
    ) -> None:
        super()._store_model(coef, intercept, data, solutions)
        self.coef_, point = coef, solutions[0].point
        self.eps_ = self.tol * point.problem.gap_scale(point.objective)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.single_output = False
        return tags
