"""From a fitted model and its training data back to its problems."""

import copy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils.validation import has_fit_parameter, validate_data

from .._design import formats
from .._estimators import inputs
from .._estimators.base import CertifiedModel
from .._estimators.dask_input import refuse_dask
from .._estimators.training_set import TrainingSet
from .._problem import Point, Problem
from .._selection.least_squares_cv import LeastSquaresCV
from .._selection.logistic_cv import DualGapLogisticCV
from .._selection.refit import plain_estimator
from .._selection.ridge_cv import RidgeSearch
from .._utils.typing import Array
from ..losses import ScaledHuber
from . import foreign
from .objectives import objective_of


class Part(NamedTuple):
    """The model as a point of one independent problem, with its own dual point.

    `stated` is that point, but for HuberRegressor, whose scale need not be the best.
    """

    point: Point
    stated: Point
    data: TrainingSet
    theta: Array | None


def pose(model: Any, X: Any, y: Any, sample_weight: Any, offset: Any) -> list[Part]:
    name = type(model).__name__
    is_ours = isinstance(model, CertifiedModel | LeastSquaresCV)
    objective = None if is_ours else objective_of(model)
    if offset is not None and not has_fit_parameter(model, "offset"):
        raise ValueError(f"{name} cannot have been fitted with an offset.")
    refuse_dask(X)
    inputs.check_size(X, model.coef_.shape[0] if model.coef_.ndim == 2 else 1)
    matrix = inputs.as_matrix(X, model)
    validate_data(model, X, reset=False, skip_check_array=True)
    coef = formats.as_dense(model.coef_)
    coef = np.atleast_2d(np.asarray(coef, dtype=np.float64))
    intercept = np.ravel(model.intercept_) + np.zeros(len(coef))
    if objective is None:
        posed = _own_problems(model, matrix, y, sample_weight, offset)
    else:
        posed = foreign.problems(model, objective, matrix, y, sample_weight)
        if objective.constant:
            coef = np.column_stack([coef, intercept / objective.constant])
            intercept = np.zeros(len(coef))
    n_outputs = sum(problem.n_outputs for problem, _ in posed)
    if n_outputs != len(coef):
        raise ValueError(f"y has {n_outputs} targets, but {name} has {len(coef)}.")
    if intercept.any() and not posed[0][0].fit_intercept:
        raise ValueError(f"{name} has an intercept_, but fit_intercept=False.")
    stored = getattr(model, "dual_coef_", None)
    parts = []
    for outputs, (problem, data) in zip(
        np.split(np.arange(n_outputs), len(posed)), posed, strict=True
    ):
        theta = None
        if isinstance(stored, np.ndarray) and len(stored) == matrix.shape[0]:
            theta = np.reshape(stored, (-1, n_outputs))[:, outputs]
            theta = np.ascontiguousarray(
                theta if data.kept is None else theta[data.kept]
            )
        point = stated = Point(problem, coef[outputs].T.copy(), intercept[outputs])
        if problem.loss.has_free_scale and not is_ours:
            loss = ScaledHuber(float(model.epsilon), float(model.scale_))
            stated = Point(replace(problem, loss=loss), point.coef, point.intercept)
        parts.append(Part(point, stated, data, theta))
    return parts


def _stand_in(model: Any) -> Any:
    """An estimator with the model's objective, on which attributes may be set."""
    if isinstance(model, LeastSquaresCV):
        ratio = getattr(model, "l1_ratio_", 1.0)
        plain = plain_estimator(model._tunes, model)
        return plain.set_params(alpha=model.alpha_, l1_ratio=ratio)
    if isinstance(model, DualGapLogisticCV):
        return model._final_model()
    if isinstance(model, RidgeSearch):
        return plain_estimator(model._tunes, model).set_params(alpha=model.alpha_)
    return copy.copy(model)


def _own_problems(
    model: Any, X: Any, y: Any, sample_weight: Any, offset: Any
) -> list[tuple[Problem, TrainingSet]]:
    stand_in = _stand_in(model)
    data = stand_in._prepare(X, y, sample_weight, offset)
    if hasattr(model, "classes_"):
        foreign.check_classes(model, stand_in.classes_)
    return [(problem, data) for problem in stand_in._problems(data)]
