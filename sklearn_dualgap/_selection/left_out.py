"""Leave-one-out errors and predictions, as scikit-learn's scorers take them."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin

from .._estimators.training_set import TrainingSet
from .._path import LeaveOneOut
from .._utils.memory import require_memory
from .._utils.typing import Array


class GivenValues(RegressorMixin, BaseEstimator):
    """For a scorer: a model whose input is its predictions."""

    def predict(self, values: Array) -> Array:
        return values


class GivenScores(ClassifierMixin, BaseEstimator):
    """Likewise, with its scores."""

    def __init__(self, classes: Array, is_multilabel: bool) -> None:
        self.classes_, self.is_multilabel = classes, is_multilabel

    def decision_function(self, scores: Array) -> Array:
        return scores

    def predict(self, scores: Array) -> Array:
        if self.is_multilabel:
            return (scores > 0).astype(int)
        return self.classes_.take(scores > 0 if scores.ndim == 1 else scores.argmax(1))


def left_out_errors(
    fits: LeaveOneOut, data: TrainingSet, is_tabled: bool
) -> tuple[Array, Array | None]:
    """scikit-learn's mean of weight times squared error, by (alpha, target).

    Also the residuals by (alpha, target, row), if asked.
    """
    n_kept, n_targets = fits.y.shape
    errors, table = np.zeros((len(fits.ridges), n_targets)), None
    if is_tabled:
        require_memory(8 * errors.size * n_kept, "The leave-one-out predictions")
        table = np.empty((*errors.shape, n_kept))
    for rows, ridges, residuals in fits.residuals():
        if table is not None:
            table[ridges, :, rows] = residuals
        errors[ridges] += np.square(residuals, out=residuals) @ fits.weights[rows]
    return errors * (data.total_weight / data.n_rows), table


def left_out_predictions(
    fits: LeaveOneOut, data: TrainingSet, X: Any, targets: Array, residuals: Array
) -> Array:
    """For all the rows; one without weight is left out of every fit."""
    table = np.subtract(targets.T, residuals, out=residuals)
    if data.kept is None:
        return table
    full, others = np.empty((*table.shape[:2], len(data.kept))), X[~data.kept]
    full[:, :, data.kept] = table
    for own, ridge in zip(full, fits.ridges, strict=True):
        coef = fits.coef(ridge)
        own[:, ~data.kept] = (
            others @ coef + fits.X.raw_intercept(coef, fits.y_centres)
        ).T
    return full
