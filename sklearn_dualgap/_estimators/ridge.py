"""Least squares with an L2 penalty, for regression and classification."""

from abc import abstractmethod
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags, check_array
from sklearn.utils.class_weight import compute_sample_weight
from sklearn.utils.multiclass import is_multilabel

from .._design import formats
from .._driver import MAX_ITER, Solution, Solved
from .._problem import Problem
from .._utils.memory import check_memory
from .._utils.typing import Array
from ..losses import Squared
from ..solvers import Solver
from . import inputs
from .base import CertifiedModel
from .blockwise import blockwise
from .classifier import CertifiedClassifier, one_hot, signs
from .docstrings import shared_docs
from .export import Exportable
from .parameters import ARRAY, number
from .regressor import CertifiedRegressor
from .training_set import TrainingSet


class _Ridge(CertifiedModel):
    _rules = {"alpha": number(0) | ARRAY}
    _takes_dask = True

    alpha: Any

    @abstractmethod
    def _targets(self, data: TrainingSet) -> Array:
        """One column for each problem."""

    def _strengths(self, data: TrainingSet, n_targets: int) -> Array:
        alphas = np.atleast_1d(self.alpha)
        alphas = alphas.repeat(n_targets) if alphas.shape == (1,) else alphas
        return inputs.as_weights("alpha", alphas, n_targets) / data.total_weight

    def _joint_problem(self, data: TrainingSet) -> Problem | None:
        if self.bounds is not None or not isinstance(self.alpha, Real):
            return None
        penalty = self._elastic_net(data, 0.0, float(self.alpha) / data.total_weight)
        return data.problem(self._targets(data), Squared(), penalty, self.fit_intercept)

    def _problems(self, data: TrainingSet) -> list[Problem]:
        targets = np.ascontiguousarray(self._targets(data).T)[:, :, None]
        strengths = self._strengths(data, len(targets))
        return [
            data.problem(
                y,
                Squared(),
                self._elastic_net(data, 0.0, strengths[output], len(targets), output),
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
        self.coef_ = coef[0] if len(coef) == 1 else coef
        self.intercept_ = intercept if self.fit_intercept else 0.0
        counts = [count for solution in solutions for count in solution.n_iters]
        self.n_iter_ = np.array(counts, dtype=np.int32)


@shared_docs
class DualGapRidge(Exportable, _Ridge, CertifiedRegressor):
    """Least squares with an L2 penalty; replaces ``Ridge``.

    For each target, minimises the weighted mean of ``(y - x w - b)^2 / 2`` plus
    ``alpha * |w|_2^2 / (2 S)``, where S is the sum of the weights.

    Parameters
    ----------
    alpha : float or array-like of shape (n_targets,), default=1.0
        The strength of the penalty, for all targets or for each; 0 gives ordinary least
        squares.
    {fit_intercept standardize positive bounds penalty_weights controls copy_X}

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,) or (n_targets, n_features)
        The coefficients.
    intercept_ : float or ndarray of shape (n_targets,)
        The intercept.
    n_iter_ : ndarray of shape (n_targets,)
        Each target's number of iterations.
    {certificate}

    See Also
    --------
    DualGapRidgeCV : Chooses ridge's strength.
    DualGapLinearRegression : Least squares without a penalty.
    DualGapKernelRidge : Ridge regression with a kernel.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_dualgap import DualGapRidge
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = DualGapRidge(alpha=0.1).fit(X, y)
    >>> model.converged_
    True
    """

    _counterpart = "linear_model.Ridge"
    _multi_output = True

    def __init__(
        self,
        alpha: ArrayLike = 1.0,
        *,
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
        copy_X: bool = True,
    ) -> None:
        self.alpha = alpha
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
        self.copy_X = copy_X

    def _targets(self, data: TrainingSet) -> Array:
        return data.y.reshape(len(data.y), -1)

    def _target_groups(self, data: TrainingSet) -> list[Array]:
        """Targets that share an alpha of their own, to be solved as one; or none."""
        if (
            np.size(self.alpha) == 1
            or self.bounds is not None
            or not self._is_free(data)
        ):
            return []
        strengths = self._strengths(data, data.y[0].size)
        return [np.flatnonzero(strengths == own) for own in np.unique(strengths)]

    def _solutions(
        self, data: TrainingSet, started: float, solved: Solved | None = None
    ) -> list[Solution]:
        if not (groups := self._target_groups(data)):
            return super()._solutions(data, started, solved)
        model, solutions, data.workspace.is_reused = copy(self), [], True
        for columns in groups:
            model.alpha = float(np.ravel(self.alpha)[columns[0]])
            own = replace(data, y=data.y.take(columns, axis=1))
            given = solved and solved.of_outputs(columns)
            solutions += model._solutions(own, started, given)
        return solutions

    def _store(self, data: TrainingSet, solutions: list[Solution]) -> None:
        groups = self._target_groups(data)
        super()._store(data, solutions)
        if groups:
            places = np.concatenate(groups).argsort()
            self.coef_, self.n_iter_ = self.coef_[places], self.n_iter_[places]
            self.dual_coef_ = self.dual_coef_.take(places, axis=1)
            if self.fit_intercept:
                self.intercept_ = self.intercept_[places]

    def _store_model(
        self,
        coef: Array,
        intercept: Array,
        data: TrainingSet,
        solutions: list[Solution],
    ) -> None:
        super()._store_model(coef, intercept, data, solutions)
        if self.fit_intercept and data.y.ndim == 1:
            self.intercept_ = intercept[0]


@shared_docs
class DualGapRidgeClassifier(Exportable, _Ridge, CertifiedClassifier):
    """Ridge regression on targets of -1 and 1; replaces ``RidgeClassifier``.

    Each class is fitted against the rest. ``y`` may also be an indicator matrix with
    one column per label.

    Parameters
    ----------
    alpha : float or array-like of shape (n_targets,), default=1.0
        The strength of the penalty, for all targets or for each; 0 gives ordinary least
        squares.
    {fit_intercept standardize}
    {class_weight positive bounds penalty_weights controls copy_X}

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The class labels, or the column numbers of an indicator matrix.
    coef_ : ndarray of shape (n_features,) or (n_classes, n_features)
        The coefficients; one vector for two classes.
    intercept_ : ndarray of shape (1,) or (n_classes,)
        The intercepts; 0.0 without ``fit_intercept``.
    n_iter_ : ndarray of shape (1,) or (n_classes,)
        Each target's number of iterations.
    {certificate}

    See Also
    --------
    DualGapRidgeClassifierCV : Chooses the strength by cross-validation.
    DualGapLogistic : A linear classifier that gives probabilities.

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from sklearn_dualgap import DualGapRidgeClassifier
    >>> X, y = load_wine(return_X_y=True)
    >>> model = DualGapRidgeClassifier().fit(X, y)
    >>> model.converged_
    True
    """

    _counterpart = "linear_model.RidgeClassifier"

    def __init__(
        self,
        alpha: ArrayLike = 1.0,
        *,
        fit_intercept: bool = True,
        standardize: bool = False,
        class_weight: Any = None,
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
        copy_X: bool = True,
    ) -> None:
        self.alpha = alpha
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.class_weight = class_weight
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
        self.copy_X = copy_X

    @blockwise
    def decision_function(self, X: Any) -> Array:
        """Score each class or label; with two classes, the second against the first.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The samples.

        Returns
        -------
        scores : ndarray of shape (n_samples,) or (n_samples, n_classes)
            The scores.
        """
        return self._linear_predictions(X)

    @blockwise
    def predict(self, X: Any) -> Array:
        """Predict the class of highest score, or every label of positive score.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The samples.

        Returns
        -------
        y : ndarray of shape (n_samples,) or (n_samples, n_classes)
            The class labels, or an indicator matrix if ``fit`` was given one.
        """
        if getattr(self, "_is_multilabel", False):
            return (self.decision_function(X) > 0).astype(int)
        return super().predict(X)

    def _encode(self, y: Any, weights: Array) -> tuple[Array, Array]:
        self._is_multilabel = bool(is_multilabel(y))
        if not self._is_multilabel:
            return super()._encode(y, weights)
        check_memory(len(weights), 0, np.shape(y)[1])
        y = check_array(formats.as_dense(y), input_name="y")
        inputs.check_finite(y, input_name="y")
        inputs.check_length("y", y, len(weights))
        if self.class_weight is not None:
            weights = weights * compute_sample_weight(self.class_weight, y)
        self.classes_ = np.arange(y.shape[1])
        return np.where(y > 0, 1.0, -1.0), weights

    def _targets(self, data: TrainingSet) -> Array:
        if self._is_multilabel:
            return np.ascontiguousarray(data.y)
        if len(self.classes_) == 2:
            return signs(data.y)
        return one_hot(data.y, len(self.classes_), -1.0)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_label = True
        return tags
