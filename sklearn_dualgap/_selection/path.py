"""The regularisation path of any estimator that has a strength."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from sklearn.exceptions import ConvergenceWarning

from .._estimators.parameters import BOOLEAN, NONE
from .._estimators.reporting import counting
from .._typing import Array
from .._warnings import warn
from .arguments import EPS, check_arguments, checked_values
from .family import Family, strength_parameter
from .grid import make_grid
from .walk import models


@dataclass(frozen=True, eq=False)
class RegularizationPath:
    """The models that :func:`regularization_path` finds, indexed by point first.

    Attributes
    ----------
    parameter : {"alpha", "C"}
        The parameter that varies.
    values : ndarray of shape (n_points,)
        Its values, strongest penalty first.
    coefs : ndarray or sparse array
        ``coefs[i]`` is the estimator's ``coef_`` at ``values[i]``. A sparse one is in
        CSR format, with ``coef_.ravel()`` in each row.
    intercepts : ndarray
        ``intercepts[i]`` is its ``intercept_``.
    objectives : ndarray of shape (n_points,)
        Each ``objective_``.
    duality_gaps : ndarray of shape (n_points,)
        Each ``duality_gap_``: the most that any model could gain at that strength.
    relative_gaps : ndarray of shape (n_points,)
        Each ``relative_gap_``, which is at most ``tol`` unless there was a warning.
    n_iters : ndarray of shape (n_points,)
        The solver's iterations; 0 where the guess along the path already met ``tol``.
    """

    parameter: str
    values: Array
    coefs: Any
    intercepts: Array
    objectives: Array
    duality_gaps: Array
    relative_gaps: Array
    n_iters: Array


def regularization_path(
    estimator: Any,
    X: Any,
    y: Any,
    values: Any = 100,
    sample_weight: Any = None,
    *,
    eps: float | None = None,
    sparse: bool = False,
    **fit_params: Any,
) -> RegularizationPath:
    """Fit and certify an estimator at each of many strengths.

    Parameters
    ----------
    estimator : estimator
        Any of this package's with a parameter ``alpha`` or ``C``. It is left unchanged.
        Its ``tol``, ``max_iter``, ``max_time`` and ``callback`` apply to each point,
        and its ``verbose`` counts the points.
    X : {array-like, sparse matrix} of shape (n_samples, n_features)
        The training data.
    y : array-like of shape (n_samples,) or (n_samples, n_targets)
        The targets.
    values : int or array-like, default=100
        The values of ``alpha`` or ``C``, or how many to space evenly on a log scale.
        With an L1 or group term, they then start where the model first becomes empty.
        With a squared norm alone, they start where the fit can lower the objective by
        1% at most.
    sample_weight : array-like of shape (n_samples,), default=None
        Non-negative weights; a weight of 2 acts as a repeated sample.
    eps : float, default=None
        The ratio of the weakest penalty to the strongest, if `values` is a number. None
        means 1e-3 with an L1 or group term, and 1e-6 without.
    sparse : bool, default=False
        Whether to store the coefficients as a sparse array.
    **fit_params : dict
        The other arguments of the estimator's ``fit``, such as ``offset``.

    Returns
    -------
    path : RegularizationPath
        The models and their gaps, strongest penalty first.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_dualgap import DualGapLasso, regularization_path
    >>> X, y = load_diabetes(return_X_y=True)
    >>> path = regularization_path(DualGapLasso(), X, y, values=4)
    >>> (path.coefs != 0).sum(axis=1).tolist()
    [0, 5, 8, 10]
    """
    rules = {"eps": EPS | NONE, "sparse": BOOLEAN}
    check_arguments("regularization_path", {"eps": eps, "sparse": sparse}, rules)
    values = checked_values("values", values, strength_parameter(estimator))
    family = Family(estimator, X, y, sample_weight=sample_weight, **fit_params)
    grid = make_grid(family, values, eps)
    name = f"The path of {type(estimator).__name__}"
    with counting(estimator.verbose, len(grid), name) as count:
        path = trace(family, grid, sparse, count)
    warn_of_open_gaps(name, path.relative_gaps, estimator.tol)
    return path


def trace(
    family: Family,
    values: Array,
    sparse: bool = False,
    count: Callable[[], None] = lambda: None,
    coef_init: Array | None = None,
) -> RegularizationPath:
    coefs: Any = []
    rows = []
    for index, model in enumerate(models(family, values, coef_init)):
        coef = model.coef_
        if sparse:
            places = np.flatnonzero(coef != 0)
            coefs.append((coef.ravel()[places], places))
        else:
            if not index:
                coefs = np.empty((len(values), *coef.shape), coef.dtype)
            coefs[index] = coef
        rows.append(
            (
                model.intercept_,
                model.objective_,
                model.duality_gap_,
                model.relative_gap_,
                model.history_["n_iter"][-1],
            )
        )
        count()
    if sparse:
        starts = np.cumsum([0, *(len(entries) for entries, _ in coefs)])
        parts = *map(np.concatenate, zip(*coefs, strict=True)), starts
        coefs = csr_array(parts, shape=(len(values), coef.size))
    columns = map(np.array, zip(*rows, strict=True))
    return RegularizationPath(family.parameter, values, coefs, *columns)


def warn_of_open_gaps(name: str, relative_gaps: Array, tol: float) -> None:
    """One warning for all the points."""
    if len(open_gaps := relative_gaps[relative_gaps > tol]):
        warn(
            f"{name} has {len(open_gaps)} of {relative_gaps.size} points above "
            f"tol={tol:g}, with relative duality gaps of up to {open_gaps.max():.3g}. "
            "The gaps are still true bounds. Raise max_iter or max_time, loosen tol, "
            "or end the grid at a stronger penalty.",
            ConvergenceWarning,
        )
