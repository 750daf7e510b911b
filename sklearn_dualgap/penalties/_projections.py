"""Euclidean projections, exact and in expected linear time."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import norm

from .._loops.knapsack import knapsack_shift
from .._utils.parametrised import as_numbers, check_number
from .._utils.typing import Array

_SUM_ERROR = 1e-14  # of the terms' sizes: a total so far out of reach is within it


def euclidean_norm(values: Array) -> float:
    """By BLAS, which neither overflows nor underflows in the squares."""
    return float(norm(values.ravel(), check_finite=False))


def project_box(
    values: ArrayLike, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf
) -> Array:
    """The nearest point with ``lower <= x <= upper``.

    Parameters
    ----------
    values : array-like
        The point to project.
    lower, upper : float or array-like, default=-inf and inf
        The bounds, which broadcast to `values`.

    Returns
    -------
    x : ndarray
        Shaped like `values`.
    """
    point = as_numbers("values", values)
    return np.clip(point, *_bounds(lower, upper, point.shape))


def project_l2_ball(values: ArrayLike, radius: float = 1.0) -> Array:
    """The nearest point with ``sqrt(sum(x**2)) <= radius``.

    Parameters
    ----------
    values : array-like
        The point to project.
    radius : float, default=1
        The ball's radius.

    Returns
    -------
    x : ndarray
        Shaped like `values`.
    """
    check_number("radius", radius)
    point = as_numbers("values", values)
    size = euclidean_norm(point)
    return point.copy() if size <= radius else point / size * radius


def project_l1_ball(values: ArrayLike, radius: float = 1.0) -> Array:
    """The nearest point with ``sum(abs(x)) <= radius``.

    Parameters
    ----------
    values : array-like
        The point to project.
    radius : float, default=1
        The ball's radius.

    Returns
    -------
    x : ndarray
        Shaped like `values`.

    Examples
    --------
    >>> from sklearn_dualgap.penalties import project_l1_ball
    >>> project_l1_ball([1, -2, 0.5], radius=2)
    array([ 0.5, -1.5,  0. ])
    """
    check_number("radius", radius)
    point = as_numbers("values", values)
    sizes = np.abs(point)
    if sizes.sum() <= radius:
        return point.copy()
    return np.sign(point) * project_simplex(sizes, radius)


def project_simplex(values: ArrayLike, total: float = 1.0) -> Array:
    """The nearest point with ``x >= 0`` and ``sum(x) == total``.

    Parameters
    ----------
    values : array-like
        The point to project.
    total : float, default=1
        The sum.

    Returns
    -------
    x : ndarray
        Shaped like `values`.
    """
    check_number("total", total)
    point = as_numbers("values", values)
    if not point.size:
        raise ValueError("values is empty, so it cannot sum to total.")
    # Measured from the top, huge values do not cancel; those far below it end at 0.
    depths = point - point.max()
    near = depths[depths >= -total]
    ones = np.ones(len(near))
    shift = knapsack_shift(near, ones, 0 * ones, np.inf * ones, total)
    projected = np.maximum(depths - shift, 0)
    return projected * (total / (projected.sum() or 1.0))


def project_knapsack(
    values: ArrayLike,
    total: float,
    *,
    weights: ArrayLike = 1.0,
    lower: ArrayLike = 0.0,
    upper: ArrayLike = np.inf,
) -> Array:
    """The nearest point with ``sum(weights * x) == total`` and ``lower <= x <= upper``.

    This is the continuous quadratic knapsack problem.

    Parameters
    ----------
    values : array-like
        The point to project.
    total : float
        The weighted sum.
    weights : float or array-like, default=1
        The factors in the sum, of any sign. They broadcast to `values`.
    lower, upper : float or array-like, default=0 and inf
        The bounds, which broadcast to `values`.

    Returns
    -------
    x : ndarray
        Shaped like `values`.

    Examples
    --------
    >>> from sklearn_dualgap.penalties import project_knapsack
    >>> project_knapsack([3, 0.5, 0], total=2, upper=1)
    array([1.  , 0.75, 0.25])
    """
    point = as_numbers("values", values)
    total = float(_broadcast("total", as_numbers("total", total), ()))
    factors = _broadcast("weights", as_numbers("weights", weights), point.shape)
    low, high = _bounds(lower, upper, point.shape)
    counted = factors != 0
    used = factors[counted]
    ends = np.sort([low[counted] / used, high[counted] / used], axis=0)
    terms = ends * used**2
    least, most = terms.sum(axis=1)
    rounding = _SUM_ERROR * np.abs(terms).sum(axis=1)
    if not least - rounding[0] <= total <= most + rounding[1]:
        raise ValueError(
            f"total={total:g} is out of reach: within the bounds, the weighted sum "
            f"runs from {least:g} to {most:g}."
        )
    if used.size:
        shift = knapsack_shift(point[counted] / used, used**2, ends[0], ends[1], total)
        point = point - shift * factors
    return np.clip(point, low, high)


def check_room(lower: Array, upper: Array) -> None:
    try:
        has_room = (lower <= upper) & (lower < np.inf) & (upper > -np.inf)
    except ValueError:
        raise ValueError("lower and upper must have matching shapes.") from None
    if not has_room.all():
        raise ValueError("The bounds leave no room: lower must be at most upper.")


def _bounds(
    lower: ArrayLike, upper: ArrayLike, shape: tuple[int, ...]
) -> tuple[Array, Array]:
    low = _broadcast("lower", as_numbers("lower", lower, infinite=True), shape)
    high = _broadcast("upper", as_numbers("upper", upper, infinite=True), shape)
    check_room(low, high)
    return low, high


def _broadcast(name: str, values: Array, shape: tuple[int, ...]) -> Array:
    try:
        return np.broadcast_to(values, shape)
    except ValueError:
        raise ValueError(
            f"{name} has shape {values.shape}, which does not broadcast to {shape}."
        ) from None
