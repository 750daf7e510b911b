"""The constrained models' objectives and bounds, in plain NumPy and CVXPY."""

import cvxpy as cp
import numpy as np
from numpy.testing import assert_allclose

from sklearn_dualgap import DualGapMaxMargin


def penalty(model, w):
    """As a CVXPY expression, which also evaluates constants."""
    if model.penalty == "lp":
        return cp.square(cp.pnorm(w, model.p)) / 2
    share = model.l1_ratio * (model.penalty == "elasticnet")
    return share * cp.norm1(w) + (1 - share) * cp.sum_squares(w) / 2


def conjugate(model, u):
    if model.penalty == "lp":
        return np.linalg.norm(u, model.p / (model.p - 1)) ** 2 / 2
    share = model.l1_ratio * (model.penalty == "elasticnet")
    return ((np.abs(u) - share).clip(0) ** 2).sum() / (2 * (1 - share))


def optimum(model, X, y):
    w = cp.Variable(X.shape[1])
    z = X @ w + (cp.Variable() if model.fit_intercept else 0)
    holds = cp.multiply(y, z) >= 1 if isinstance(model, DualGapMaxMargin) else z == y
    problem = cp.Problem(cp.Minimize(penalty(model, w)), [holds])
    return problem.solve(solver="CLARABEL"), w.value


def assert_certified(model, X, y, rounding=1e-11):
    w, v = model.coef_.ravel(), model.dual_coef_ / len(y)
    z = X @ w + model.intercept_
    if isinstance(model, DualGapMaxMargin):
        assert (y * z).min() >= 1 - rounding and (y * v).min() >= 0
    else:
        assert_allclose(z, y, atol=rounding * np.abs(y).max(), rtol=0)
    assert not model.fit_intercept or abs(v.sum()) <= 1e-10 * np.abs(v).sum()
    assert_allclose(model.objective_, penalty(model, w).value, rtol=1e-12)
    dual = y @ v - conjugate(model, X.T @ v)
    assert_allclose(model.dual_objective_, dual, rtol=1e-9, atol=1e-14)
