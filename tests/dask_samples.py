"""Data in blocks, and the independent check of a model fitted on them."""

import copy

import cvxpy as cp
import dask
import dask.array as da
import numpy as np
from oracle import (
    FEASIBLE,
    NetPenalty,
    Reference,
    SquaredLoss,
    check_certificate,
    core_reference,
)
from sklearn.base import clone


def in_blocks(values, edges, convert=np.asarray, known=True):
    """Cut at `edges`, which may repeat to leave blocks empty."""
    blocks = []
    for part in np.split(values, edges):
        shape = (len(part) if known else np.nan, *part.shape[1:])
        block = dask.delayed(convert)(part)
        blocks.append(da.from_delayed(block, shape, meta=convert(values[:0])))
    return da.concatenate(blocks)


class MarginLoss:
    """The hinge to the power 1 or 2; y is -1 or 1."""

    def __init__(self, power):
        self.power = power

    def value(self, y, z):
        return (np.maximum(1 - y * z, 0) ** self.power).sum(axis=1)

    def dual_value(self, y, theta):
        share = y * theta
        assert share.min() >= 0
        assert self.power == 2 or share.max() <= 1 + FEASIBLE
        return (share - (self.power == 2) * share**2 / 4).sum(axis=1)

    def expression(self, y, z):
        return cp.sum(cp.pos(1 - cp.multiply(y, z)) ** self.power, axis=1)


def reference_for(model, X, y, weights=None):
    name, ones = type(model).__name__, np.ones(X.shape[1])
    if name not in ("DualGapRidge", "DualGapSVC"):
        return core_reference(model, X, y, weights)
    total = len(y) if weights is None else weights.sum()
    if name == "DualGapRidge":
        loss, penalty = SquaredLoss(), NetPenalty(0, model.alpha / total, ones)
    else:
        strength, is_l1 = 1 / model.C / total, model.penalty == "l1"
        loss = MarginLoss(1 if model.loss == "hinge" else 2)
        penalty = NetPenalty(strength * is_l1, strength * (not is_l1), ones)
        y = np.where(y[:, None] == np.unique(y), 1, -1)
        y = y[:, 1] if y.shape[1] == 2 else y
    return Reference(X, y, loss, penalty, model.fit_intercept, weights)


def check_against_memory(model, X, y, weights=None):
    """Each fit's bound must hold for the other's objective."""
    local = clone(model).set_params(tol=1e-7, max_iter=10_000, callback=None)
    local.fit(X, y, weights)
    slack = 1e-11 * local.objective_
    assert model.dual_objective_ <= local.objective_ + slack
    assert local.dual_objective_ <= model.objective_ + slack
    for name in ("coef_", "intercept_", "n_iter_"):
        ours, theirs = (np.asarray(getattr(each, name)) for each in (model, local))
        assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype)
    assert model.dual_coef_.shape == local.dual_coef_.shape
    return local


def check_fit(model, X, y, weights=None):
    """Recompute the gap in NumPy, and compare with the fit in memory."""
    assert isinstance(model.dual_coef_, da.Array)
    gathered = copy.copy(model)
    gathered.dual_coef_ = model.dual_coef_.compute()
    check_certificate(gathered, reference_for(model, X, y, weights))
    return check_against_memory(model, X, y, weights)
