"""skglm: working sets and Anderson acceleration, compiled by Numba."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..problem import Problem
from .base import Entrant, Fitter, estimator_fitter

_MAX_OUTER_ITERATIONS = 1000


def _fitter(problem: Problem) -> Fitter:
    import skglm

    build = {
        "squared": partial(skglm.Lasso, alpha=problem.alpha),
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
    X = np.random.default_rng(0).normal(size=(60, 20)).astype(problem.X.dtype)
    y = (X[:, 0] + X[:, 1] > 0).astype(problem.y.dtype)
    X = type(problem.X)(X) if problem.is_sparse else X
    _fitter(replace(problem, X=X, y=y, alpha=0.01))(1e-4)
    return _fitter(problem)


def _solves(problem: Problem) -> bool:
    hinge = problem.loss == "hinge" and not problem.fit_intercept
    losses = ("squared", "logistic")
    return (hinge or problem.loss in losses) and not problem.is_weighted


ENTRANTS = [Entrant("skglm", _prepare, _solves)]
