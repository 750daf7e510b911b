"""What the linear classifiers share."""

from typing import Any, TypeVar

import numpy as np
from scipy import sparse
from sklearn.base import ClassifierMixin
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.validation import check_is_fitted

from .._driver import Solution
from .._utils.typing import Array
from . import inputs
from .base import CertifiedModel
from .blockwise import blockwise
from .training_set import TrainingSet

Fitted = TypeVar("Fitted", bound="CertifiedClassifier")


def encode_labels(
    y: Any, weights: Array, class_weight: Any
) -> tuple[Array, Array, Array]:
    """The classes, each sample's number among them, and its weight in the fit."""
    classes, labels = inputs.as_labels(y)
    inputs.check_length("y", labels, len(weights))
    totals = np.bincount(labels, weights, len(classes))
    if class_weight == "balanced":
        share = totals.sum() / np.count_nonzero(totals)
        weights = weights * (share / np.where(totals > 0, totals, 1))[labels]
    elif class_weight is not None:
        inputs.as_weights("class_weight", [*class_weight.values()], len(class_weight))
        factors = compute_class_weight(class_weight, classes=classes, y=classes[labels])
        weights, totals = weights * factors[labels], totals * factors
    if np.count_nonzero(totals) < 2:
        present = classes[totals > 0].tolist()
        found = f"only one class, {present[0]!r}," if present else "no class"
        absent = classes[totals == 0].tolist()
        raise ValueError(
            f"A classifier needs at least 2 classes, but y has {found} of positive "
            "weight." + (f" These have none: {absent}." if absent else "")
        )
    return classes, labels, weights


def signs(labels: Array, positive: int = 1) -> Array:
    """One class against the rest, as the losses take it."""
    return np.where(labels == positive, 1.0, -1.0)[:, None]


def one_hot(
    labels: Array, n_classes: int, elsewhere: float = 0.0, dtype: type = np.float64
) -> Array:
    table: Array = np.full((len(labels), n_classes), elsewhere, dtype)
    table[np.arange(len(labels)), labels] = 1
    return table


class CertifiedClassifier(ClassifierMixin, CertifiedModel):
    class_weight: Any

    def fit(self: Fitted, X: Any, y: Any, sample_weight: Any = None) -> Fitted:
        """Fit the model, and certify it.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The training data.
        y : array-like of shape (n_samples,)
            The class labels.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights; a weight of 2 acts as a repeated sample.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        self._fit(X, y, sample_weight)
        return self

    @blockwise
    def decision_function(self, X: Any) -> Array:
        """Score each class; with two classes, score the second against the first.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The samples.

        Returns
        -------
        scores : ndarray of shape (n_samples,) or (n_samples, n_classes)
            The scores.
        """
        scores = self._linear_predictions(X)
        if scores.ndim == 1 or len(self.classes_) > 2:
            return scores
        return scores[:, 0] if scores.shape[1] == 1 else scores[:, 1] - scores[:, 0]

    @blockwise
    def predict(self, X: Any) -> Array:
        """Predict the class of highest score.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The samples.

        Returns
        -------
        y : ndarray of shape (n_samples,)
            The class labels.
        """
        return self._labels_of(self.decision_function(X))

    def _labels_of(self, scores: Array) -> Array:
        return self.classes_.take(scores > 0 if scores.ndim == 1 else scores.argmax(1))

    score = blockwise(ClassifierMixin.score)

    def sparsify(self: Fitted) -> Fitted:
        """Store ``coef_`` as a sparse matrix, and return the estimator."""
        check_is_fitted(self)
        self.coef_ = sparse.csr_matrix(self.coef_)
        return self

    def densify(self: Fitted) -> Fitted:
        """Store ``coef_`` as an array, and return the estimator."""
        check_is_fitted(self)
        if sparse.issparse(self.coef_):
            self.coef_ = self.coef_.toarray()
        return self

    def _encode(self, y: Any, weights: Array) -> tuple[Array, Array]:
        self.classes_, labels, weights = encode_labels(y, weights, self.class_weight)
        return labels, weights

    def _store_model(
        self,
        coef: Array,
        intercept: Array,
        data: TrainingSet,
        solutions: list[Solution],
    ) -> None:
        self.coef_, self.intercept_ = coef, intercept
        count = max(solution.history[-1].n_iter for solution in solutions)
        self.n_iter_: Any = np.array([count], dtype=np.int32)
