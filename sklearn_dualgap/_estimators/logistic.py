"""Logistic regression, binary and multinomial."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from sklearn.metrics import accuracy_score

from .._driver import MAX_ITER, Solution
from .._problem import Problem
from .._utils.typing import Array
from .._utils.warnings import warn
from ..losses import Logistic, MirroredLogistic, Softmax
from ..penalties import Penalty, SparseGroup
from ..solvers import Solver
from . import inputs
from .arguments import given
from .blockwise import blockwise
from .callbacks import CallbackSupport, fit_hooks, with_callbacks
from .classifier import CertifiedClassifier, one_hot, signs
from .docstrings import shared_docs
from .export import Exportable, one_vs_rest
from .log_odds import log_probabilities, probabilities
from .parameters import COMMON_RULES, NONE, number, option
from .training_set import TrainingSet

Fitted = TypeVar("Fitted", bound="DualGapLogistic")

_UNSET = option("deprecated")  # scikit-learn's default for a parameter on its way out
LOGISTIC_RULES = {
    "dual": COMMON_RULES["dual"] | _UNSET,
    "intercept_scaling": COMMON_RULES["intercept_scaling"] | _UNSET,
    "multi_class": option("auto", "ovr", "multinomial") | _UNSET,
}


@shared_docs
class DualGapLogistic(Exportable, CallbackSupport, CertifiedClassifier):
    """Logistic regression, multinomial from three classes on.

    Replaces ``LogisticRegression``. Minimises the weighted mean log loss plus
    ``(l1_ratio * |w|_1 + (1 - l1_ratio) * |w|_2^2 / 2) / (C * S)``, where S is the sum
    of the weights.

    Parameters
    ----------
    penalty : {"l1", "l2", "elasticnet", None}, default="deprecated"
        ``"l1"`` and ``"l2"`` override ``l1_ratio``, and None overrides ``C``. The
        default, scikit-learn's, leaves both in force.
    C : float, default=1.0
        The inverse of the penalty's strength; ``inf`` removes the penalty.
    alpha : float, default=1.0
        The strength itself, ``1 / C``. Change only one of the two.
    l1_ratio : float, default=0.0
        The L1 term's share, from 0 to 1.
    {fit_intercept standardize class_weight positive bounds penalty_weights controls}
    {multi_class dual intercept_scaling n_jobs}

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The class labels. One without weight gets a probability of 0, to rounding.
    coef_ : ndarray of shape (1, n_features) or (n_classes, n_features)
        The coefficients; one row for two classes.
    intercept_ : ndarray of shape (1,) or (n_classes,)
        The intercepts.
    n_iter_ : ndarray of shape (1,)
        The number of iterations.
    {certificate}

    See Also
    --------
    DualGapLogisticCV : Chooses ``C`` by cross-validation.
    DualGapSoftmax : Can select features for all classes at once.
    DualGapSVC : A linear classifier with a hinge loss.

    Examples
    --------
    >>> from sklearn.datasets import load_breast_cancer
    >>> from sklearn_dualgap import DualGapLogistic
    >>> X, y = load_breast_cancer(return_X_y=True)
    >>> DualGapLogistic().fit(X, y).converged_
    True
    """

    _takes_dask = True
    _counterpart = "linear_model.LogisticRegression"
    _rules = LOGISTIC_RULES | {
        "C": COMMON_RULES["C"] | _UNSET,
        "penalty": option("l1", "l2", "elasticnet", "deprecated") | NONE,
        "l1_ratio": number(0, 1, "[]") | NONE,
    }

    alpha: float = 1.0
    multi_class: str = "deprecated"

    def __init__(
        self,
        penalty: str | None = "deprecated",
        *,
        C: float = 1.0,
        alpha: float = 1.0,
        l1_ratio: float | None = 0.0,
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
        multi_class: str = "deprecated",
        dual: bool = False,
        intercept_scaling: float = 1,
        n_jobs: int | None = None,
    ) -> None:
        self.penalty = penalty
        self.C = C
        self.alpha = alpha
        self.l1_ratio = l1_ratio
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
        self.multi_class = multi_class
        self.dual = dual
        self.intercept_scaling = intercept_scaling
        self.n_jobs = n_jobs

    @with_callbacks
    def fit(
        self: Fitted, X: Any, y: Any, sample_weight: Any = None, offset: Any = None
    ) -> Fitted:
        """Fit the model, and certify it.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The samples.
        y : array-like of shape (n_samples,)
            The class labels.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights; a weight of 2 acts as a repeated sample.
        offset : array-like, default=None
            Added to :meth:`decision_function`, and of the same shape.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        with fit_hooks(self, X, y, sample_weight) as listen:
            self._fit(X, y, sample_weight, offset, listen)
        return self

    @blockwise
    def decision_function(self, X: Any, offset: Any = None) -> Array:
        """Score each class; with two classes, score the second against the first.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The samples.
        offset : array-like, default=None
            Added to the scores, and of their shape.

        Returns
        -------
        scores : ndarray of shape (n_samples,) or (n_samples, n_classes)
            The scores.
        """
        scores = super().decision_function(X)
        if offset is not None:
            scores += self._checked_offset(offset, len(scores))
        return scores

    @blockwise
    def predict(self, X: Any, offset: Any = None) -> Array:
        """Predict the class of highest score.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The samples.
        offset : array-like, default=None
            Added to :meth:`decision_function`, and of the same shape.

        Returns
        -------
        y : ndarray of shape (n_samples,)
            The class labels.
        """
        return self._labels_of(self._scores(X, offset))

    @blockwise
    def predict_proba(self, X: Any, offset: Any = None) -> Array:
        """Estimate the probability of each class.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The samples.
        offset : array-like, default=None
            Added to :meth:`decision_function`, and of the same shape.

        Returns
        -------
        probabilities : ndarray of shape (n_samples, n_classes)
            In the order of ``classes_``.
        """
        return probabilities(self._log_odds(X, offset))

    @blockwise
    def predict_log_proba(self, X: Any, offset: Any = None) -> Array:
        """Estimate the log-probability of each class, without underflow.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The samples.
        offset : array-like, default=None
            Added to :meth:`decision_function`, and of the same shape.

        Returns
        -------
        log_probabilities : ndarray of shape (n_samples, n_classes)
            In the order of ``classes_``.
        """
        return log_probabilities(self._log_odds(X, offset))

    @blockwise
    def score(
        self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None
    ) -> float:
        """The weighted share of the samples that :meth:`predict` gets right.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The samples.
        y : array-like of shape (n_samples,)
            The class labels.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights; a weight of 2 acts as a repeated sample.
        offset : array-like, default=None
            Added to :meth:`decision_function`, and of the same shape.

        Returns
        -------
        score : float
            The accuracy.
        """
        predicted = self.predict(X, **given(offset=offset))
        return accuracy_score(y, predicted, sample_weight=sample_weight)

    def _scores(self, X: Any, offset: Any) -> Array:
        """A subclass's own `decision_function` need not know of offsets."""
        return self.decision_function(X, **given(offset=offset))

    def _log_odds(self, X: Any, offset: Any) -> Array:
        scores = self._scores(X, offset)
        if self._is_one_vs_rest():
            return special.log_expit(scores)
        return 2 * scores if self._is_mirrored() else scores

    def _checked_offset(self, offset: Any, n_samples: int) -> Array:
        shape = (n_samples, len(self.classes_))[: 1 + (len(self.classes_) > 2)]
        if np.shape(offset) != shape:
            raise ValueError(f"offset must have shape {shape}, not {np.shape(offset)}.")
        flat = inputs.as_vector("offset", np.ravel(offset), int(np.prod(shape)))
        return flat.reshape(shape)

    def _as_offset(self, offset: Any, n_samples: int) -> Array:
        table = self._checked_offset(offset, n_samples).reshape(n_samples, -1)
        if self._is_multinomial() and table.shape[1] == 1:
            return table * [-0.5, 0.5]
        return table

    def _strength(self) -> float:
        if isinstance(self.C, str) or self.C == 1:
            return self.alpha
        if self.alpha != 1:
            raise ValueError(
                f"You must set either 'alpha' or 'C', but not both. Got C={self.C!r} "
                f"and alpha={self.alpha!r}."
            )
        return 1 / self.C

    def _strengths(self, data: TrainingSet) -> tuple[float, float]:
        if self.penalty == "elasticnet" and self.l1_ratio is None:
            raise ValueError("l1_ratio must be specified when penalty is elasticnet.")
        ratio = {"l1": 1.0, "l2": 0.0}.get(str(self.penalty), self.l1_ratio or 0.0)
        if self.l1_ratio and self.l1_ratio != ratio:
            warn(f"penalty={self.penalty!r} overrides l1_ratio={self.l1_ratio}.")
        strength = self._strength() / data.total_weight * (1 + self._is_mirrored())
        strength = strength if self.penalty else 0.0
        return ratio * strength, (1 - ratio) * strength

    def _penalty(self, data: TrainingSet) -> Penalty:
        n_outputs = len(self.classes_) if self._is_multinomial() else 1
        return self._elastic_net(data, *self._strengths(data), n_outputs)

    def _is_multinomial(self) -> bool:
        return len(self.classes_) > 2 and self.multi_class != "ovr"

    def _is_one_vs_rest(self) -> bool:
        return len(self.classes_) > 2 and not self._is_multinomial()

    def _is_mirrored(self) -> bool:
        return len(self.classes_) == 2 and self.multi_class == "multinomial"

    def _against_the_rest(self, data: TrainingSet, label: int) -> Problem:
        if data.offset is not None:
            data = replace(data, offset=data.offset[:, [label]])
        strengths, n_classes = self._strengths(data), len(self.classes_)
        penalty = self._elastic_net(data, *strengths, n_classes, label)
        return data.problem(
            signs(data.y, label), Logistic(), penalty, self.fit_intercept
        )

    def _problems(self, data: TrainingSet) -> list[Problem]:
        n_classes = len(self.classes_)
        if self._is_one_vs_rest():
            return [self._against_the_rest(data, label) for label in range(n_classes)]
        penalty, intercept = self._penalty(data), bool(self.fit_intercept)
        if self._is_multinomial():
            y = one_hot(data.y, n_classes, dtype=np.int8)
            return [data.problem(y, Softmax(), penalty, intercept)]
        loss = MirroredLogistic() if self._is_mirrored() else Logistic()
        return [data.problem(signs(data.y), loss, penalty, intercept)]

    def _store(self, data: TrainingSet, solutions: list[Solution]) -> None:
        super()._store(data, solutions)
        self.n_iter_ = np.array([own.n_iters[0] for own in solutions], dtype=np.int32)

    def to_sklearn(self) -> Any:
        """The same model as an estimator of scikit-learn, without the certificate.

        Returns
        -------
        estimator : estimator
            It has the same predictions and probabilities. With ``multi_class="ovr"``
            and three or more classes, it is a ``OneVsRestClassifier``.
        """
        theirs = super().to_sklearn()
        if self._is_one_vs_rest():
            return one_vs_rest(theirs)
        if self._is_mirrored():
            theirs.coef_, theirs.intercept_ = 2 * theirs.coef_, 2 * theirs.intercept_
        elif len(self.classes_) == 2 and self._is_multinomial():
            theirs.coef_ = theirs.coef_[[1]] - theirs.coef_[[0]]
            theirs.intercept_ = np.diff(theirs.intercept_)
        return theirs

    def _exported_params(self, names: set[str]) -> dict[str, Any]:
        ratio = {"l1": 1.0, "l2": 0.0}.get(str(self.penalty), self.l1_ratio or 0.0)
        strength = self._strength() if self.penalty else 0.0
        if "alpha" in names:
            own: dict[str, Any] = {"alpha": strength}
        else:
            own = {"C": 1 / strength if strength else np.inf}
        own |= {"l1_ratio": ratio, "solver": "saga"} if ratio else {}
        if ratio and "multi_class" in names:  # before 1.8, a ratio needs this penalty
            own["penalty"] = "elasticnet"
        return own | {
            "fit_intercept": self.fit_intercept,
            "class_weight": self.class_weight,
        }


@shared_docs
class DualGapSoftmax(DualGapLogistic):
    """Multinomial logistic regression, with one row of ``coef_`` per class.

    It differs from :class:`DualGapLogistic` in keeping two rows for two classes, and in
    offering a penalty that selects the same features for all classes.

    Parameters
    ----------
    penalty : {"l1", "l2", "elasticnet", None}, default="deprecated"
        ``"l1"`` and ``"l2"`` override ``l1_ratio``, and None overrides ``C``. The
        default, scikit-learn's, leaves both in force.
    C : float, default=1.0
        The inverse of the penalty's strength; ``inf`` removes the penalty.
    alpha : float, default=1.0
        The strength itself, ``1 / C``. Change only one of the two.
    l1_ratio : float, default=0.0
        The L1 term's share, from 0 to 1.
    grouped : bool, default=False
        Whether the L1 term sums each feature's Euclidean norm across the classes.
    {fit_intercept standardize class_weight positive bounds penalty_weights controls}
    {dual intercept_scaling n_jobs}

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The class labels. One without weight gets a probability of 0, to rounding.
    coef_ : ndarray of shape (n_classes, n_features)
        The coefficients.
    intercept_ : ndarray of shape (n_classes,)
        The intercepts, which sum to 0.
    n_iter_ : ndarray of shape (1,)
        The number of iterations.
    {certificate}

    See Also
    --------
    DualGapLogistic : A linear classifier that gives probabilities.
    DualGapClassifier : Classification with any loss and any penalty.

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from sklearn_dualgap import DualGapSoftmax
    >>> X, y = load_wine(return_X_y=True)
    >>> model = DualGapSoftmax(l1_ratio=1, grouped=True).fit(X, y)
    >>> model.converged_, model.coef_.shape
    (True, (3, 13))
    """

    def __init__(
        self,
        penalty: str | None = "deprecated",
        *,
        C: float = 1.0,
        alpha: float = 1.0,
        l1_ratio: float | None = 0.0,
        grouped: bool = False,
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
        dual: bool = False,
        intercept_scaling: float = 1,
        n_jobs: int | None = None,
    ) -> None:
        super().__init__(
            penalty,
            C=C,
            alpha=alpha,
            l1_ratio=l1_ratio,
            fit_intercept=fit_intercept,
            standardize=standardize,
            class_weight=class_weight,
            positive=positive,
            bounds=bounds,
            penalty_weights=penalty_weights,
            solver=solver,
            tol=tol,
            max_iter=max_iter,
            max_time=max_time,
            warm_start=warm_start,
            random_state=random_state,
            verbose=verbose,
            callback=callback,
            dual=dual,
            intercept_scaling=intercept_scaling,
            n_jobs=n_jobs,
        )
        self.grouped = grouped
        del self.multi_class  # which is no parameter of this class

    def _is_multinomial(self) -> bool:
        return True

    def _penalty(self, data: TrainingSet) -> Penalty:
        l1, l2 = self._strengths(data)
        if not (self.grouped and l1):
            return self._elastic_net(data, l1, l2, len(self.classes_))
        if self.bounds is not None:
            raise ValueError("bounds need a separable penalty, so not grouped=True.")
        return SparseGroup(
            np.arange(data.design.n_features),
            l1,
            l2=l2,
            weights=self._penalty_weights(data),
            positive=self.positive,
        )
