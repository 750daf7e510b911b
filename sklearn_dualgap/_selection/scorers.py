"""scikit-learn's scorers, and quicker equals of the usual ones."""

from collections.abc import Callable
from copy import copy
from inspect import signature
from typing import Any

import numpy as np
from sklearn.metrics import (
    brier_score_loss,
    check_scoring,
    get_scorer,
    get_scorer_names,
    log_loss,
    make_scorer,
)

from .._design import formats
from .._estimators.base import CertifiedModel
from .._estimators.classifier import CertifiedClassifier
from .._estimators.logistic import DualGapLogistic
from .._estimators.parameters import Rule
from .._estimators.regressor import CertifiedRegressor
from .._estimators.strength import is_ours
from .._utils.typing import Array, Matrix
from .._utils.warnings import warn
from ..losses import EpsilonInsensitive, Squared
from .folds import Rows

SCORER_NAME = Rule(
    lambda value: isinstance(value, str) and value in get_scorer_names(),
    "the name of a scorer",
)
_ACCURACIES = CertifiedClassifier.score, DualGapLogistic.score
_PROBABILITY_LOSSES = {"neg_log_loss": log_loss, "neg_brier_score": brier_score_loss}


def _class_options(metric: Callable[..., Any], classes: Array) -> dict[str, Any]:
    """The arguments that tell it the classes, of which the last is the positive."""
    if "labels" not in (accepted := signature(metric).parameters):
        return {}
    is_binary = "pos_label" in accepted and len(classes) == 2
    return {"labels": classes} | ({"pos_label": classes[1]} if is_binary else {})


def resolve_scorer(estimator: Any, scoring: Any, classes: Any = None) -> Any:
    """Told the classes, a loss of probabilities can score a fold that lacks one."""

    def informed(name: Any) -> Any:
        metric = _PROBABILITY_LOSSES.get(name) if isinstance(name, str) else None
        if not metric or classes is None:
            return name
        if not (options := _class_options(metric, classes)):
            return name
        return make_scorer(
            metric, greater_is_better=False, response_method="predict_proba", **options
        )

    scorer = check_scoring(estimator, scoring)  # also checks a list or a dict
    if isinstance(scoring, list | tuple | set):
        scoring = {name: name for name in scoring}
    if isinstance(scoring, dict):
        return check_scoring(estimator, {k: informed(v) for k, v in scoring.items()})
    return scorer if informed(scoring) is scoring else informed(scoring)


def with_positive_class(scorer: Any, classes: Array) -> Any:
    """As ``LogisticRegressionCV`` scores its folds: on all classes, the last positive.

    scikit-learn has no public way to give a scorer more arguments. One that is not of
    its making, or has these already, is left as it is.
    """
    metric = getattr(scorer, "_score_func", None)
    if metric is None or (given := getattr(scorer, "_kwargs", None)) is None:
        return scorer
    if not (options := _class_options(metric, classes)):
        return scorer
    scorer = copy(scorer)
    scorer._kwargs = options | given
    return scorer


def needs_only_predictions(scoring: Any) -> bool:
    """Whether the last step of a pipeline can be scored in place of the whole."""
    if isinstance(scoring, dict | list | tuple | set):
        parts = scoring.values() if isinstance(scoring, dict) else scoring
        return all(map(needs_only_predictions, parts))
    is_made = type(scoring) is type(get_scorer("r2"))
    return scoring is None or isinstance(scoring, str) or is_made


def is_standard(scoring: Any) -> bool:
    """Whether it runs none of the user's code, and so may run in any thread."""
    if isinstance(scoring, dict | list | tuple | set):
        return all(map(is_standard, getattr(scoring, "values", lambda: scoring)()))
    return scoring is None or isinstance(scoring, str)


def _predictions(model: Any, X: Matrix) -> Array:
    scores = formats.as_dense(X @ model.coef_.T) + model.intercept_
    return scores.reshape(len(scores), -1)


def _accuracy(model: Any, X: Matrix, y: Array, sample_weight: Any = None) -> float:
    scores = _predictions(model, X)
    best = scores.argmax(axis=1) if scores.shape[1] > 1 else (scores[:, 0] > 0) * 1
    return float(np.average(model.classes_[best] == y.ravel(), weights=sample_weight))


def _squared_errors(model: Any, X: Matrix, y: Array, sample_weight: Any) -> Array:
    errors = _predictions(model, X) - y.reshape(len(y), -1)
    return np.average(errors * errors, axis=0, weights=sample_weight)


def _negative_mse(model: Any, X: Matrix, y: Array, sample_weight: Any = None) -> float:
    return -float(_squared_errors(model, X, y, sample_weight).mean())


def _r2(model: Any, X: Matrix, y: Array, sample_weight: Any = None) -> float:
    """NaN for a constant target, of which scikit-learn has its own view."""
    spread = y - np.average(y, axis=0, weights=sample_weight)
    variances = np.average(spread * spread, axis=0, weights=sample_weight)
    if not np.all(variances > 0):
        return np.nan
    return float(np.mean(1 - _squared_errors(model, X, y, sample_weight) / variances))


def quick_scorer(model: Any, scoring: Any) -> Callable[..., float] | None:
    """For checked arrays: a scorer's own checks cost as much as a small fit."""
    kind = type(model)
    if not isinstance(scoring, str | None) or not isinstance(model, CertifiedModel):
        return None
    if isinstance(model, CertifiedClassifier):
        is_usual = is_ours(kind.predict, kind.decision_function) and (
            scoring == "accuracy" or not scoring and kind.score in _ACCURACIES
        )
        return (
            _accuracy if is_usual and not getattr(model, "_is_multilabel", 0) else None
        )
    if getattr(kind, "predict", None) is not CertifiedRegressor.predict:
        return None
    if scoring is None and getattr(kind, "score", None) is CertifiedRegressor.score:
        return _r2
    return {"r2": _r2, "neg_mean_squared_error": _negative_mse}.get(scoring or "")


def negative_loss(model: Any, X: Any, y: Any, sample_weight: Any = None) -> float:
    """A regressor's score where R^2 is undefined, on a single sample."""
    if isinstance(model, CertifiedModel):
        model = copy(model)  # posing a problem sets attributes
        problems = model._problems(model._prepare(X, y, sample_weight))
        points = model._guesses(problems)
        return -sum(point.problem.mean_loss(point.predictions) for point in points)
    predictions = model.predict(X).reshape(len(y), -1)
    loss = EpsilonInsensitive(model.epsilon) if hasattr(model, "epsilon") else Squared()
    losses = loss.value(np.reshape(y, predictions.shape), predictions).sum(axis=1)
    return -float(np.average(losses, weights=sample_weight))


def warn_of_unweighted(scorer: Any) -> None:
    """Among several scorers, scikit-learn skips the weights of one in silence."""
    for name, part in getattr(scorer, "_scorers", {}).items():
        if not getattr(part, "_accept_sample_weight", lambda: True)():
            warn(
                f"The scoring {name}={part} does not support sample_weight: its scores "
                "ignore it."
            )


def apply_scorer(scorer: Any, model: Any, rows: Rows) -> Any:
    """Drops `sample_weight` from the rows if the scorer turns out to refuse it."""
    data = (rows.X,) if rows.y is None else (rows.X, rows.y)
    try:
        return scorer(model, *data, **rows.params)
    except TypeError as error:
        if "sample_weight" not in rows.params or "sample_weight" not in str(error):
            raise
    warn(f"The scorer {scorer} does not support sample_weight: its scores ignore it.")
    del rows.params["sample_weight"]
    return scorer(model, *data, **rows.params)
