"""The models of least penalty among those that fit every sample."""

import time
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._certificate import trivial_witness
from .._driver import MAX_ITER, Check, Exit, Settings, Solution
from .._interpolation.least_squares import LeastSquares
from .._interpolation.mirrors import Mirror, NetMirror, SquaredLpMirror
from .._interpolation.problem import (
    ConstrainedPoint,
    ConstrainedProblem,
    Equality,
    Margin,
)
from .._interpolation.solver import DualAscent, find_interpolants, find_separator
from .._problem import Point, Problem
from .._utils.typing import Array
from .._utils.warnings import warn
from .base import CertifiedModel, solve_in_turn
from .classifier import CertifiedClassifier, encode_labels, signs
from .docstrings import docs_with
from .parameters import number, option
from .regressor import CertifiedRegressor
from .training_set import TrainingSet
from .uncertified import without_certificate

_INFEASIBLE, _NOT_FOUND = "infeasible", "not_found"  # what solver_ then reports
_START_LIMITS = 1e-6, 200  # tol and max_iter of a fit that only has to be feasible

_docs = docs_with(
    """
penalty : {"l2", "elasticnet", "lp"}, default="l2"
    ``|w|_2^2 / 2``, ``l1_ratio |w|_1 + (1 - l1_ratio) |w|_2^2 / 2``, or
    ``|w|_p^2 / 2``.
l1_ratio : float, default=0.5
    For ``"elasticnet"``: the L1 term's share, at least 0 and below 1.
p : float, default=1.5
    For ``"lp"``: the norm's order, above 1 and at most 2.
solver : {"auto", "dca", "accelerated"}, default="auto"
    Proximal dual coordinate ascent, plain or accelerated. ``"auto"`` adds Newton
    steps, which badly conditioned data needs.
max_iter : int, default=10000
    The most iterations. Each is a run of ten or more epochs.
objective_ : float
    The penalty of ``coef_``, which is always float64.
n_iter_ : int or list of int
    The number of iterations, for each target if there are several.
"""
)


class _LeastPenalty(CertifiedModel):
    _rules = {
        "l1_ratio": number(0, 1),
        "p": number(1, 2, "(]"),
        "penalty": option("l2", "elasticnet", "lp"),
        "solver": option("auto", "dca", "accelerated"),
    }
    _failures: dict[str, str]
    _fallback: str
    warm_start = False

    def __init__(
        self,
        penalty: str = "l2",
        *,
        l1_ratio: float = 0.5,
        p: float = 1.5,
        fit_intercept: bool = True,
        solver: str = "auto",
        tol: float = 1e-6,
        max_iter: int = MAX_ITER,
        max_time: float | None = None,
        random_state: Any = None,
        verbose: int = 0,
        callback: Callable[..., Any] | None = None,
    ) -> None:
        self.penalty = penalty
        self.l1_ratio = l1_ratio
        self.p = p
        self.fit_intercept = fit_intercept
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.max_time = max_time
        self.random_state = random_state
        self.verbose = verbose
        self.callback = callback

    @abstractmethod
    def _starts(
        self, problems: list[ConstrainedProblem], settings: Settings
    ) -> list[tuple[ConstrainedPoint, bool, LeastSquares | None]]:
        """For each problem: a feasible point or the fallback, whether that answer is
        certain, and what projects on its constraints."""

    def _prepare(
        self, X: Any, y: Any, sample_weight: Any, offset: Any = None
    ) -> TrainingSet:
        data = super()._prepare(X, y, sample_weight)
        if data.dtype == np.float64:
            return data
        # Coefficients rounded to float32 would break the constraints.
        design = data.design.as_float64()
        return replace(data, design=design, dtype=design.dtype)

    def _mirror(self) -> Mirror:
        if self.penalty == "lp" and self.p < 2:
            return SquaredLpMirror(float(self.p))
        l1 = float(self.l1_ratio) if self.penalty == "elasticnet" else 0.0
        return NetMirror(l1, 1 - l1)

    def _pose(self, data: TrainingSet, y: Array, loss: Equality) -> Problem:
        mirror = self._mirror()
        return ConstrainedProblem(data.design, y, loss, mirror, self.fit_intercept)

    def _solve(
        self,
        problems: list[Any],
        guesses: Sequence[Point | None] | None,
        data: TrainingSet,
        started: float,
        listen: Any = None,
    ) -> list[Solution]:
        deadline = np.inf if self.max_time is None else started + self.max_time
        with np.errstate(all="ignore"):
            starts = self._starts(problems, Settings(*_START_LIMITS, started, deadline))
        tasks = [
            (
                replace(point.problem, start=(point.coef, point.intercept)),
                DualAscent(self.solver, least_squares),
                None,
            )
            for point, _, least_squares in starts
            if point.is_feasible
        ]
        solved = iter(solve_in_turn(self, tasks, np.float64, started))
        return [
            next(solved) if point.is_feasible else _unsolved(point, certain, started)
            for point, certain, _ in starts
        ]

    def _store(self, data: TrainingSet, solutions: list[Solution]) -> None:
        super()._store(data, solutions)
        if failed := [each for each in solutions if each.solver in self._failures]:
            self.__dict__.update(without_certificate(self.__dict__))
            self.solver_ = failed[0].solver

    def _warn(self, solutions: list[Solution]) -> None:
        failed = [
            k for k, each in enumerate(solutions) if each.solver in self._failures
        ]
        if not failed:
            return CertifiedModel._warn(self, solutions)
        which = f" (rows {failed} of coef_)" if len(solutions) > 1 else ""
        return warn(
            f"{self._failures[solutions[failed[0]].solver]}{which}. "
            f"{type(self).__name__} claims no certificate, and returns "
            f"{self._fallback}.",
            ConvergenceWarning,
        )


def _unsolved(point: ConstrainedPoint, certain: bool, started: float) -> Solution:
    problem = point.problem
    cost = problem.penalty.value(point.coef)
    check = Check(1, time.perf_counter() - started, cost, 0.0, cost)
    name = _INFEASIBLE if certain else _NOT_FOUND
    return Solution(point, trivial_witness(problem), [check], name, Exit.STALLED)


@_docs
class DualGapInterpolator(_LeastPenalty, CertifiedRegressor):
    """The linear model of least penalty that fits every target exactly.

    Minimises the penalty subject to ``X @ w + b = y``, which the result meets to
    rounding. If no model does, the fit warns, returns the least-squares solution of
    least L2 norm, and has an infinite ``duality_gap_``.

    Parameters
    ----------
    {penalty l1_ratio p}
    fit_intercept : bool, default=False
        Whether to fit an intercept, which is never penalised.
    {solver tol max_iter max_time random_state verbose callback}

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,) or (n_targets, n_features)
        The coefficients.
    intercept_ : float or ndarray of shape (n_targets,)
        The intercepts.
    {n_iter_ certificate}

    See Also
    --------
    DualGapLinearRegression : Least squares without a penalty.
    DualGapMaxMargin : The widest margin between separable classes.

    Examples
    --------
    >>> from sklearn_dualgap import DualGapInterpolator
    >>> DualGapInterpolator().fit([[1, 2]], [5]).coef_
    array([1., 2.])
    """

    _multi_output = True
    _failures = {
        _INFEASIBLE: "The data cannot be interpolated: X w = y has no solution",
        _NOT_FOUND: (
            "No model that interpolates the data was found, in the time allowed and to "
            "the precision of float64"
        ),
    }
    _fallback = "the least-squares fit of least L2 norm. Consider DualGapRidge"

    def __init__(
        self,
        penalty: str = "l2",
        *,
        l1_ratio: float = 0.5,
        p: float = 1.5,
        fit_intercept: bool = False,
        solver: str = "auto",
        tol: float = 1e-6,
        max_iter: int = MAX_ITER,
        max_time: float | None = None,
        random_state: Any = None,
        verbose: int = 0,
        callback: Callable[..., Any] | None = None,
    ) -> None:
        super().__init__(
            penalty,
            l1_ratio=l1_ratio,
            p=p,
            fit_intercept=fit_intercept,
            solver=solver,
            tol=tol,
            max_iter=max_iter,
            max_time=max_time,
            random_state=random_state,
            verbose=verbose,
            callback=callback,
        )

    def _problems(self, data: TrainingSet) -> list[Problem]:
        return [self._pose(data, y, Equality()) for y in self._target_columns(data)]

    def _starts(
        self, problems: list[ConstrainedProblem], settings: Settings
    ) -> list[tuple[ConstrainedPoint, bool, LeastSquares | None]]:
        return list(find_interpolants(problems, settings))


@_docs
class DualGapMaxMargin(_LeastPenalty, CertifiedClassifier):
    """The linear classifier of least penalty whose every margin is at least 1.

    With the L2 penalty, this is the hard-margin support vector machine. From three
    classes on, each is separated from the rest. If that cannot be done, the fit warns,
    returns the unpenalised squared-hinge fit, and has an infinite ``duality_gap_``.

    Parameters
    ----------
    {penalty l1_ratio p fit_intercept}
    {solver tol max_iter max_time random_state verbose callback}

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The class labels.
    coef_ : ndarray of shape (1, n_features) or (n_classes, n_features)
        The coefficients; one row for two classes.
    intercept_ : ndarray of shape (1,) or (n_classes,)
        The intercepts.
    n_iter_ : ndarray of shape (1,)
        The number of iterations.
    {certificate}

    See Also
    --------
    DualGapSVC : A linear classifier with a hinge loss.
    DualGapInterpolator : An exact fit of least norm.

    Examples
    --------
    >>> from sklearn_dualgap import DualGapMaxMargin
    >>> model = DualGapMaxMargin().fit([[0], [1], [3]], ["a", "a", "b"])
    >>> model.coef_, model.intercept_
    (array([[1.]]), array([-2.]))
    """

    _failures = {
        _INFEASIBLE: "The classes cannot be separated by a hyperplane",
        _NOT_FOUND: "No hyperplane that separates the classes was found",
    }
    _fallback = "the unpenalised squared-hinge fit. Consider DualGapSVC"

    def _encode(self, y: Any, weights: Array) -> tuple[Array, Array]:
        self.classes_, labels, weights = encode_labels(y, weights, None)
        return labels, weights

    def _problems(self, data: TrainingSet) -> list[Problem]:
        positives = [1] if len(self.classes_) == 2 else range(len(self.classes_))
        return [self._pose(data, signs(data.y, own), Margin()) for own in positives]

    def _starts(
        self, problems: list[ConstrainedProblem], settings: Settings
    ) -> list[tuple[ConstrainedPoint, bool, LeastSquares | None]]:
        return [(*find_separator(problem, settings), None) for problem in problems]
