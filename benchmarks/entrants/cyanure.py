"""cyanure: accelerated incremental methods that stop on a duality gap."""

from dataclasses import replace
from functools import partial

from ..problem import Problem
from .base import Entrant, Fit, Fitter, estimator_fitter, has_loss

# cyanure allocates its log by the iteration limit.
_MAX_EPOCHS = 20_000


def _prepare(problem: Problem) -> Fitter:
    from cyanure import estimators

    if problem.loss == "squared":
        build = estimators.Lasso
    else:  # its L1Logistic stalls far from the optimum on text
        build = partial(estimators.Classifier, loss="logistic", penalty=problem.penalty)
    build = partial(
        build,
        lambda_1=problem.alpha,
        fit_intercept=problem.fit_intercept,
        max_iter=_MAX_EPOCHS,
        verbose=False,
    )
    fitter = estimator_fitter(problem, build)

    def fit(tol: float | None) -> Fit:
        result = fitter(tol)
        return replace(result, coef=result.coef.T)  # it has one column per class

    return fit


def _solves(problem: Problem) -> bool:
    losses = ("squared", "logistic", "softmax")
    return has_loss(problem, losses) and not problem.is_weighted


ENTRANTS = [Entrant("cyanure", _prepare, _solves)]
