"""The regularisation path of any estimator that has a strength."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from sklearn.exceptions import ConvergenceWarning

from .._design import formats
from .._path import for_gram_space, gram_path
from .._utils.memory import require_memory
from .._utils.typing import Array
from .._utils.warnings import warn
from .arguments import EPS, check_arguments, checked_values, given
from .base import CertifiedModel
from .family import BaseFamily, Family, make_family
from .parameters import BOOLEAN, NONE, tol_of
from .reporting import counting
from .strength import strength_parameter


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
        CSR format, with ``coef_.ravel()`` in each row. A kernel machine gives its
        ``dual_coef_``, with an entry for every training sample.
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
        1% at most. For a kernel machine they are centred on its own value.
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
    params = given(sample_weight=sample_weight, **fit_params)
    family = make_family(estimator, X, y, params)
    grid = family.grid(values, eps)
    name = f"The path of {type(estimator).__name__}"
    with counting(estimator.verbose, len(grid), name) as count:
        path = trace(family, grid, sparse, count)
    warn_of_open_gaps(name, path.relative_gaps, tol_of(estimator))
    return path


def trace(
    family: BaseFamily,
    values: Array,
    sparse: bool = False,
    count: Callable[[], None] = lambda: None,
    coef_init: Array | None = None,
) -> RegularizationPath:
    coefs: Any = []
    rows = []
    for index, (coef, *row) in enumerate(_points(family, values, coef_init)):
        if sparse:
            places = np.flatnonzero(coef != 0)
            coefs.append((coef.ravel()[places], places))
        else:
            if not index:
                require_memory(
                    len(values) * coef.nbytes, "This path, without sparse=True,"
                )
                coefs = np.empty((len(values), *coef.shape), coef.dtype)
            coefs[index] = coef
        rows.append(row)
        count()
    if sparse:
        starts = np.cumsum([0, *(len(entries) for entries, _ in coefs)])
        parts = *map(np.concatenate, zip(*coefs, strict=True)), starts
        coefs = csr_array(parts, shape=(len(values), coef.size))
    columns = map(np.array, zip(*rows, strict=True))
    return RegularizationPath(family.parameter, values, coefs, *columns)


def _points(
    family: BaseFamily, values: Array, coef_init: Array | None
) -> Iterator[tuple[Any, ...]]:
    """Each point's entries, in the order of the path's fields."""
    if not isinstance(family, Family):
        yield from map(_entries, family.models(values))
        return
    like = None
    for value, solutions in zip(
        values, family.solutions(values, coef_init), strict=True
    ):
        if like is None or len(solutions) > 1:
            is_first, like = like is None, _entries(family.fitted(value, solutions))
            yield like
            if is_first and (rest := _in_gram_space(family, values[1:], *like[:2])):
                yield from rest
                return
            continue
        # Setting all of an estimator's attributes would cost as much as solving.
        point, check = solutions[0].point, solutions[0].history[-1]
        coef = np.add(point.coef.T, 0.0, dtype=like[0].dtype).reshape(like[0].shape)
        intercept = point.intercept[: like[1].size].reshape(like[1].shape)
        gaps = check.duality_gap, solutions[0].relative_gap
        yield (
            coef,
            intercept.astype(like[1].dtype),
            check.objective,
            *gaps,
            check.n_iter,
        )


def _in_gram_space(
    family: Family, values: Array, coef: Array, intercept: Array
) -> list[tuple[Any, ...]]:
    """The entries of all these points, shaped like the first's, or of none."""
    if not (len(values) and family.is_open and family.dtype == np.float64):
        return []
    levels = family.strengths(values)
    if not (batch := for_gram_space(family.problems(1.0), levels)):
        return []
    path = gram_path(batch.moments(), batch.penalty, levels, family.tol)
    if not (path and path.proofs.is_sharp):
        return []
    coefs = (path.coefs.swapaxes(1, 2) + 0.0).reshape(len(values), *coef.shape)
    intercepts = path.intercepts[:, : intercept.size].reshape(-1, *intercept.shape)
    return list(
        zip(coefs, intercepts, *path.proofs[:3], [0] * len(values), strict=True)
    )


def _entries(model: Any) -> tuple[Any, ...]:
    return (
        model.coef_ if isinstance(model, CertifiedModel) else _by_sample(model),
        np.asarray(getattr(model, "intercept_", 0.0)),
        model.objective_,
        model.duality_gap_,
        model.relative_gap_,
        model.history_["n_iter"][-1],
    )


def _by_sample(machine: Any) -> Array:
    """A kernel machine's `dual_coef_`, with zeros for the samples that it drops."""
    if not hasattr(machine, "support_"):
        return machine.dual_coef_
    own = machine.dual_coef_
    coef = np.zeros((own.shape[0], machine.shape_fit_[0]))
    coef[:, machine.support_] = formats.as_dense(own)
    return coef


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
