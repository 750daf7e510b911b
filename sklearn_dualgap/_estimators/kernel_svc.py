"""Support vector classification with a kernel, one class against another."""

import time
from collections.abc import Callable, Iterator
from itertools import combinations, pairwise
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import ClassifierMixin
from sklearn.exceptions import NotFittedError
from sklearn.utils.metaestimators import available_if

from .._design.formats import as_dense
from .._driver import MAX_ITER, Solution
from .._kernel.functions import count, take
from .._utils.typing import Array, Matrix
from ..losses import Hinge
from .classifier import encode_labels
from .kernel_docstrings import kernel_docs
from .kernel_machine import KERNEL_RULES, KernelData, Task, rows_of
from .kernel_svm import SupportVectorMachine
from .one_vs_one import class_scores, coupled, fit_sigmoids, pair_numbers, votes
from .parameters import BOOLEAN, option

_CALIBRATION_FOLDS = 5  # as in LIBSVM


def _has_probabilities(model: "DualGapKernelSVC") -> bool:
    if model.probability == "deprecated" or not model.probability:
        raise AttributeError("predict_proba is not available when probability=False")
    return True


@kernel_docs
class DualGapKernelSVC(ClassifierMixin, SupportVectorMachine):
    """Support vector classification with a kernel.

    Replaces ``SVC``. For each pair of classes, minimises the weighted mean of
    ``max(0, 1 - y (f(x) + b))`` plus ``|f|^2 / (2 C S)``, where S is the sum of that
    pair's weights. The certificate's attributes hold the sums over the pairs.

    Parameters
    ----------
    C : float, default=1.0
        The inverse of the penalty's strength.
    {kernel degree gamma coef0 shrinking}
    probability : bool, default="deprecated"
        Whether to enable ``predict_proba``, by Platt scaling on five more fits. The
        default, scikit-learn's, means False. No certificate covers the scaling.
    {tol cache_size class_weight max_iter}
    decision_function_shape : {"ovr", "ovo"}, default="ovr"
        Whether ``decision_function`` has a column per class, or per pair of classes.
    break_ties : bool, default=False
        Whether a tie in the vote goes to the highest score, or to the first class.
    random_state : int or RandomState, default=None
        Seeds the folds of ``probability=True``. None is a fixed seed.
    {max_time warm_start verbose callback}

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The class labels. One without weight loses to every class that has some.
    class_weight_ : ndarray of shape (n_classes,)
        The factor on each class's weights.
    dual_coef_ : {ndarray, sparse matrix} of shape (n_classes - 1, n_SV)
        The coefficient of each support vector against each other class, laid out as
        in ``SVC``. Divided by C times the sample's weight it is that pair's witness,
        which is 0 for all other samples.
    intercept_ : ndarray of shape (n_classes * (n_classes - 1) / 2,)
        The intercept of each pair.
    n_support_ : ndarray of shape (n_classes,)
        The number of support vectors in each class.
    probA_, probB_ : ndarray of shape (n_classes * (n_classes - 1) / 2,)
        The parameters of Platt scaling; empty unless ``probability=True``.
    n_iter_ : ndarray of shape (n_classes * (n_classes - 1) / 2,)
        The number of working sets for each pair.
    {support_ support_vectors_ fit_status_ shape_fit_ objective_ dual_objective_}
    {duality_gap_ relative_gap_ converged_ history_ solver_}
    {n_features_in_ feature_names_in_}

    See Also
    --------
    DualGapSVC : A linear classifier with a hinge loss.
    DualGapKernelLogistic : A kernel classifier that gives probabilities.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sklearn_dualgap import DualGapKernelSVC
    >>> X, y = load_iris(return_X_y=True)
    >>> DualGapKernelSVC().fit(X, y).converged_
    True
    """

    _rules = KERNEL_RULES | {
        "break_ties": BOOLEAN,
        "decision_function_shape": option("ovr", "ovo"),
        "probability": BOOLEAN | option("deprecated"),
        "shrinking": BOOLEAN,
    }

    def __init__(
        self,
        *,
        C: float = 1.0,
        kernel: str | Callable[..., Any] = "rbf",
        degree: int = 3,
        gamma: str | float = "scale",
        coef0: float = 0.0,
        shrinking: bool = True,
        probability: bool | str = "deprecated",
        tol: float = 1e-6,
        cache_size: float = 200,
        class_weight: Any = None,
        max_iter: int = MAX_ITER,
        decision_function_shape: str = "ovr",
        break_ties: bool = False,
        random_state: Any = None,
        max_time: float | None = None,
        warm_start: bool = False,
        verbose: int = False,
        callback: Callable[..., Any] | None = None,
    ) -> None:
        self.C = C
        self.kernel = kernel
        self.degree = degree
        self.gamma = gamma
        self.coef0 = coef0
        self.shrinking = shrinking
        self.probability = probability
        self.tol = tol
        self.cache_size = cache_size
        self.class_weight = class_weight
        self.max_iter = max_iter
        self.decision_function_shape = decision_function_shape
        self.break_ties = break_ties
        self.random_state = random_state
        self.max_time = max_time
        self.warm_start = warm_start
        self.verbose = verbose
        self.callback = callback

    def decision_function(self, X: Any) -> Array:
        """Score each class or pair; with two classes, the second against the first.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The samples or, if precomputed, their kernel with the training samples.

        Returns
        -------
        scores : ndarray of shape (n_samples,) or (n_samples, n_scores)
            A class's score is its votes plus a fraction that grows with its margins.
            A pair's score is positive for its first class.
        """
        scores = self._pair_scores(X)
        if len(self.classes_) == 2:
            return -scores[:, 0]
        if self.decision_function_shape == "ovo":
            return scores
        return class_scores(scores, len(self.classes_))

    def predict(self, X: Any) -> Array:
        """Predict the class that wins most pairs.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The samples or, if precomputed, their kernel with the training samples.

        Returns
        -------
        y : ndarray of shape (n_samples,)
            The class labels.
        """
        if self.break_ties and self.decision_function_shape == "ovo":
            raise ValueError(
                "break_ties must be False when decision_function_shape is 'ovo'"
            )
        scores = self._pair_scores(X)
        tally = class_scores if self.break_ties else votes
        return self.classes_[tally(scores, len(self.classes_)).argmax(axis=1)]

    @available_if(_has_probabilities)
    def predict_proba(self, X: Any) -> Array:
        """Estimate the probability of each class, if ``probability=True``.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The samples or, if precomputed, their kernel with the training samples.

        Returns
        -------
        probabilities : ndarray of shape (n_samples, n_classes)
            In the order of ``classes_``. The largest need not be that of `predict`.
        """
        scores = self._pair_scores(X)
        if not len(self.probA_):
            raise NotFittedError(
                "predict_proba is not available when fitted with probability=False"
            )
        return coupled(-(scores * self.probA_ + self.probB_), len(self.classes_))

    @available_if(_has_probabilities)
    def predict_log_proba(self, X: Any) -> Array:
        """Estimate the log-probability of each class, if ``probability=True``.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The samples or, if precomputed, their kernel with the training samples.

        Returns
        -------
        log_probabilities : ndarray of shape (n_samples, n_classes)
            In the order of ``classes_``.
        """
        return np.log(self.predict_proba(X))

    @property
    def _sign(self) -> float:
        """That of a pair's first class in the attributes: SVC flips it for two."""
        return -1.0 if len(self.classes_) == 2 else 1.0

    def _class_slices(self) -> Iterator[tuple[slice, Array]]:
        """Each class's support vectors, and the pairs of their rows of coefficients."""
        ends = pairwise([0, *self.n_support_.cumsum()])
        for (start, stop), pairs in zip(
            ends, pair_numbers(len(self.classes_)), strict=True
        ):
            yield slice(start, stop), pairs

    def _pair_scores(self, X: Any) -> Array:
        """Positive for each pair's first class."""
        kernel, samples = self._queries(X)
        coef = as_dense(self.dual_coef_).T
        scores = np.tile(self.intercept_, (count(samples), 1))
        for own, pairs in self._class_slices():
            scores[:, pairs] += kernel.expand(
                samples, take(self._basis, own), coef[own]
            )
        return self._sign * scores

    def _expansion_matrix(self) -> Matrix:
        coef = as_dense(self.dual_coef_)
        matrix = np.zeros((len(self.intercept_), coef.shape[1]))
        for own, pairs in self._class_slices():
            matrix[pairs, own] = coef[:, own]
        is_sparse = sparse.issparse(self.dual_coef_)
        return type(self.dual_coef_)(matrix) if is_sparse else matrix

    def _encode(self, y: Any, weights: Array) -> tuple[Array, Array]:
        self.classes_, labels, scaled = encode_labels(y, weights, self.class_weight)
        before, after = np.bincount(labels, weights), np.bincount(labels, scaled)
        ones = np.ones(len(before))
        usable = (before > 0) & np.isfinite(before)  # an overflow is refused later
        self.class_weight_ = np.divide(after, before, out=ones, where=usable)
        return labels, scaled

    def _posed_pairs(self, data: KernelData) -> list[tuple[int, int, int]]:
        """The number and the classes of each pair that has any weight."""
        present = np.bincount(data.y, data.weights) > 0
        pairs = enumerate(combinations(range(len(present)), 2))
        return [(pair, i, j) for pair, (i, j) in pairs if present[i] or present[j]]

    def _tasks(self, data: KernelData) -> Iterator[Task]:
        pairs = self._posed_pairs(data)
        table = self._earlier_table(len(self.classes_) - 1, len(data.y))

        def tasks() -> Iterator[Task]:
            for _, i, j in pairs:
                gram = data.gram((data.y == i) | (data.y == j))
                is_first = data.y[gram.rows] == i
                y = np.where(is_first, self._sign, -self._sign)
                places = np.where(is_first, j - 1, i), gram.rows
                earlier = None if table is None else table[places]
                yield from self._task(data, gram, y, Hinge(), earlier)

        return tasks()

    def _store_model(self, data: KernelData, solutions: list[Solution]) -> None:
        n_classes = len(self.classes_)
        table = np.zeros((n_classes - 1, len(data.y)))
        self.intercept_ = np.zeros(n_classes * (n_classes - 1) // 2)
        self.n_iter_ = np.zeros(len(self.intercept_), dtype=np.int32)
        for (pair, i, j), solution in zip(
            self._posed_pairs(data), solutions, strict=True
        ):
            rows, point = rows_of(solution), solution.point
            table[np.where(data.y[rows] == i, j - 1, i), rows] = point.coef[:, 0]
            self.intercept_[pair] = point.intercept[0]
            self.n_iter_[pair] = solution.history[-1].n_iter
        support = np.flatnonzero(table.any(axis=0))
        labels = data.y[support]
        self._store_support(data, table, support[labels.argsort(kind="stable")])
        self.n_support_ = np.bincount(labels, minlength=n_classes).astype(np.int32)
        self.probA_, self.probB_ = np.empty((2, 0))

    def _finish(
        self, data: KernelData, solutions: list[Solution], started: float
    ) -> str | None:
        if not hasattr(self, "predict_proba"):
            return None
        deadline = np.inf if self.max_time is None else started + self.max_time
        scores, remark = self._held_out_scores(data, deadline), None
        if scores is None:
            scores = np.zeros((len(data.y), len(self.intercept_)))
            for (pair, _, _), own in zip(
                self._posed_pairs(data), solutions, strict=True
            ):
                scores[rows_of(own), pair] = self._sign * own.point.predictions[:, 0]
            remark = (
                f"{type(self).__name__} reached max_time before it had calibrated its "
                "probabilities on held-out samples. They are calibrated on the "
                "training samples, and may be overconfident. Raise max_time."
            )
        self.probA_, self.probB_ = fit_sigmoids(scores, data.y, data.sample_weight)
        return remark

    def _held_out_scores(self, data: KernelData, deadline: float) -> Array | None:
        """Each sample's pair scores from a fit without it, unless it is its class."""
        random = self.random_state
        if not isinstance(random, np.random.RandomState):
            random = np.random.RandomState(random or 0)
        folds = np.full(len(data.y), -1)
        for label in range(len(self.classes_)):
            rows = np.flatnonzero((data.y == label) & (data.weights > 0))
            if len(rows) > 1:
                folds[random.permutation(rows)] = (
                    np.arange(len(rows)) % _CALIBRATION_FOLDS
                )
        changes = dict(probability=False, class_weight=None, callback=None, verbose=0)
        options = self.get_params(deep=False) | changes | {"gamma": self._gamma}
        scores = np.empty((len(data.y), len(self.intercept_)))
        for fold in np.unique(folds):
            held = folds == fold
            weights = data.weights if fold < 0 else data.weights * ~held
            left = deadline - time.perf_counter()
            model = type(self)(**options | {"max_time": left})
            if left > 0:
                own = model._prepare(data.X, data.y, weights)
                model._fit_prepared(own, time.perf_counter())
            if time.perf_counter() >= deadline:
                return None
            scores[held] = model._pair_scores(take(data.X, np.flatnonzero(held)))
        return scores
