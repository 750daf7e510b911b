"""celer: working sets and dual extrapolation."""

from functools import partial

from ..problem import Problem
from .base import Entrant, Fitter, estimator_fitter, is_lasso


def _prepare(problem: Problem) -> Fitter:
    import celer

    if is_lasso(problem):
        build = partial(celer.Lasso, alpha=problem.alpha)
    elif problem.penalty == "group":
        build = partial(celer.GroupLasso, problem.group_size, alpha=problem.alpha)
    else:
        build = partial(celer.LogisticRegression, C=problem.C)
    # celer allocates per outer iteration, and needs a few dozen at most.
    build = partial(build, fit_intercept=problem.fit_intercept, max_iter=1000)
    return estimator_fitter(problem, build)


def _solves(problem: Problem) -> bool:
    # Its MultiTaskLasso calls private functions that scikit-learn has since changed.
    logistic = problem.loss == "logistic" and not problem.fit_intercept
    return (
        (problem.loss == "squared" or logistic)
        and problem.penalty in ("l1", "group")
        and not problem.is_weighted
    )


ENTRANTS = [Entrant("celer", _prepare, _solves)]
