"""Snap ML: primal or dual stochastic coordinate descent."""

import os
from functools import partial

from ..problem import Problem
from .base import MANY, Entrant, Fitter, estimator_fitter, has_loss


def _prepare(problem: Problem, n_jobs: int) -> Fitter:
    import snapml

    form = {"penalty": problem.penalty, "dual": problem.penalty == "l2"}
    build = {
        "squared": partial(snapml.LinearRegression, **form),
        "logistic": partial(snapml.LogisticRegression, **form),
        "hinge": snapml.SupportVectorMachine,
    }[problem.loss]
    build = partial(build, regularizer=1 / problem.C, max_iter=MANY, n_jobs=n_jobs)
    return estimator_fitter(problem, build)


def _solves(problem: Problem) -> bool:
    # Its intercept is a penalised constant column.
    losses = ("squared", "logistic", "hinge")
    return has_loss(problem, losses) and not (
        problem.fit_intercept or problem.is_weighted
    )


# Its threads shorten an epoch but need more of them, so either setting can win.
ENTRANTS = [
    Entrant("snapml", partial(_prepare, n_jobs=1), _solves),
    Entrant("snapml-threads", partial(_prepare, n_jobs=os.cpu_count() or 1), _solves),
]
