"""The kernel machines' objectives and bounds, from their attributes in plain NumPy."""

from itertools import combinations

import numpy as np
from oracle import FEASIBLE, LogisticLoss, SoftmaxLoss
from scipy import sparse


def dense(matrix):
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def _machine(K, y, weights, C, coef, intercept, epsilon=None):
    """Of one support vector machine: hinge loss, unless there is an epsilon."""
    scores, scale = K @ coef + intercept, C * weights.sum()
    assert abs(coef.sum()) <= FEASIBLE * np.abs(coef).sum()
    assert (np.abs(coef) <= C * weights * (1 + FEASIBLE)).all()
    if epsilon is None:
        assert (coef * y >= 0).all()
        losses, linear = (1 - y * scores).clip(0), coef @ y
    else:
        losses = (np.abs(y - scores) - epsilon).clip(0)
        linear = coef @ y - epsilon * np.abs(coef).sum()
    half_norm = coef @ K @ coef / 2
    return np.array([C * weights @ losses + half_norm, linear - half_norm]) / scale


def _table(model, n_samples):
    table = np.zeros((model.dual_coef_.shape[0], n_samples))
    table[:, model.support_] = dense(model.dual_coef_)
    return table


def svc_bounds(model, K, y, weights):
    table, total = _table(model, len(y)), np.zeros(2)
    sign = -1 if len(model.classes_) == 2 else 1
    for pair, (i, j) in enumerate(combinations(range(len(model.classes_)), 2)):
        rows = np.flatnonzero((y == i) | (y == j))
        total += _machine(
            K[np.ix_(rows, rows)],
            np.where(y[rows] == i, sign, -sign),
            weights[rows],
            model.C,
            np.where(y == i, table[j - 1], table[i])[rows],
            model.intercept_[pair],
        )
    return total


def svr_bounds(model, K, y, weights):
    coef, intercept = _table(model, len(y))[0], model.intercept_[0]
    return _machine(K, y, weights, model.C, coef, intercept, model.epsilon)


def ridge_bounds(model, K, y, weights):
    y, coef = y.reshape(len(y), -1), model.dual_coef_.reshape(len(y), -1)
    alpha = np.asarray(model.alpha)
    theta = alpha * coef / np.where(weights > 0, weights, 1)[:, None]
    penalty = (alpha * coef * (K @ coef)).sum() / 2
    primal = (weights @ (y - K @ coef) ** 2).sum() / 2 + penalty
    dual = (weights @ (theta * y - theta**2 / 2)).sum() - penalty
    return np.array([primal, dual]) / weights.sum()


def logistic_bounds(model, K, y, weights):
    n_classes = len(model.classes_)
    loss = LogisticLoss() if n_classes == 2 else SoftmaxLoss()
    y = y[:, None] if n_classes == 2 else np.eye(n_classes)[y]
    coef = model.expansion_coef_.reshape(y.shape)
    theta = model.dual_coef_.reshape(y.shape)
    v = weights[:, None] * theta
    if model.fit_intercept:
        assert np.abs(v.sum(axis=0)).max() <= FEASIBLE * np.abs(v).sum()
    primal = weights @ loss.value(y, K @ coef + model.intercept_)
    primal += (coef * (K @ coef)).sum() / (2 * model.C)
    dual = weights @ loss.dual_value(y, theta) - model.C * (v * (K @ v)).sum() / 2
    return np.array([primal, dual]) / weights.sum()


def assert_certified(model, bounds):
    primal, dual = bounds
    np.testing.assert_allclose(model.objective_, primal, rtol=1e-9, atol=1e-14)
    np.testing.assert_allclose(model.dual_objective_, dual, rtol=1e-9, atol=1e-14)
    assert model.duality_gap_ >= 0
    assert abs(model.duality_gap_ - (primal - dual)) <= 1e-9 * primal + 1e-14
    assert model.converged_ == (model.relative_gap_ <= model.tol)
