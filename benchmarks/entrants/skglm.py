"""skglm: working sets and Anderson acceleration, compiled by Numba."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..problem import Problem
from .base import Entrant, Fitter, estimator_fitter, has_loss

_MAX_OUTER_ITERATIONS = 1000


def _fitter(problem: Problem) -> Fitter:
    import skglm

    squared = {
        "multitask": skglm.MultiTaskLasso,
        "group": partial(skglm.GroupLasso, problem.group_size),
    }.get(problem.penalty, skglm.Lasso)
    build = {
        "squared": partial(squared, alpha=problem.alpha),
        "logistic": partial(
            skglm.SparseLogisticRegression,
            alpha=problem.alpha,
            l1_ratio=problem.l1_ratio,
        ),
        "hinge": partial(skglm.LinearSVC, C=problem.C),
    }[problem.loss]
    build = partial(
        build, fit_intercept=problem.fit_intercept, max_iter=_MAX_OUTER_ITERATIONS
    )
    return estimator_fitter(problem, build)


def _prepare(problem: Problem) -> Fitter:
    # A toy problem of the same types compiles the same functions.
    X = (
        np.random.default_rng(0)
        .normal(size=(60, 20 * problem.group_size))
        .astype(problem.X.dtype)
    )
    y = (X[:, 0] + X[:, 1] > 0).astype(problem.y.dtype)
    y = np.column_stack([y, 1 - y]) if problem.y.ndim == 2 else y
    X = type(problem.X)(X) if problem.is_sparse else X
    _fitter(replace(problem, X=X, y=y, alpha=0.01))(1e-4)
    return _fitter(problem)


def _solves(problem: Problem) -> bool:
    hinge = problem.loss == "hinge" and not problem.fit_intercept
    grouped = problem.penalty in ("group", "multitask")
    losses = ("squared", "logistic")
    return (hinge or grouped or has_loss(problem, losses)) and not problem.is_weighted


ENTRANTS = [Entrant("skglm", _prepare, _solves)]
