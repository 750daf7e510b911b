"""The separable penalty: L1, squared L2 and bounds."""

from copy import copy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._numerics import TINY, inner, reciprocal
from .._utils.parametrised import Parametrised, as_factors, as_numbers, check_number
from .._utils.typing import Array
from ._base import Penalty, Scaling
from ._projections import check_room
from ._protocols import EntrywisePenalty

_STRONGEST = 1e308
_MODERATE = 1e50  # a factor within this of 1 can wait until the squares are summed
_FAR = 100  # times the objective, that a coefficient would cost at a far bound


def _per_coefficient(values: ArrayLike) -> Array:
    array = np.asarray(values, dtype=np.float64)
    return array if array.ndim == 2 else array.reshape(-1, 1)


def _as_bound(name: str, values: ArrayLike) -> Array:
    bound = as_numbers(name, values, infinite=True)
    if bound.ndim > 2 or not bound.size:
        raise ValueError(f"{name} must be a number, a vector or a matrix.")
    return _per_coefficient(bound)


def strengths(strength: float, factors: Array) -> Array:
    """Their products, kept finite so that a coefficient of 0 costs 0."""
    if strength <= 1:
        return strength * factors
    return strength * np.minimum(factors, _STRONGEST / float(strength))


def _total(factors: Array, values: Array) -> float:
    if factors.size == 1:
        return float(factors[0, 0] * values.sum())
    return float((factors * values).sum())


class ElasticNet(Parametrised, EntrywisePenalty):
    """``sum_j weights_j (l1 |w_j| + l2 w_j^2 / 2)``, with ``lower <= w <= upper``.

    Parameters
    ----------
    l1, l2 : float, default=0
        The strengths of the two terms.
    weights : array-like of shape (n_features,), default=None
        A factor for each feature: 0 leaves it unpenalised and ``inf`` excludes it.
    lower, upper : float or array-like, default=-inf and inf
        Bounds, of shape ``(n_features,)`` or ``(n_features, n_outputs)``.
    """

    _lower: Array
    _upper: Array
    square_factors: Any = 1.0  # on the L2 term alone

    def __init__(
        self,
        l1: float = 0.0,
        l2: float = 0.0,
        *,
        weights: ArrayLike | None = None,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
    ) -> None:
        check_number("l1", l1)
        check_number("l2", l2)
        self.l1, self.l2, self.weights = l1, l2, weights
        self.lower, self.upper = lower, upper
        factors = _per_coefficient(
            1.0 if weights is None else as_factors("weights", weights, infinite=True)
        )
        if isinstance(lower, float) and isinstance(upper, float) and lower < upper:
            self._lower, self._upper = _per_coefficient(lower), _per_coefficient(upper)
        else:
            self._lower = _as_bound("lower", lower)
            self._upper = _as_bound("upper", upper)
            check_room(self._lower, self._upper)
        if weights is not None and (excluded := np.isinf(factors)).any():
            factors = np.where(excluded, factors[~excluded].max(initial=1), factors)
            self._lower = np.where(excluded, 0, self._lower)
            self._upper = np.where(excluded, 0, self._upper)
        squares = factors * self.square_factors
        self._l1, self._l2 = strengths(l1, factors), strengths(l2, squares)
        self._bounded = bool(self._lower.max() > -np.inf or self._upper.min() < np.inf)
        is_plain = weights is None
        self._least_l1 = float(l1) * (1.0 if is_plain else float(factors.min()))
        self._least_l2 = float(l2) * (1.0 if is_plain else float(squares.min()))

    def value(self, coef: Array) -> float:
        if self._bounded and ((coef < self._lower) | (coef > self._upper)).any():
            return np.inf
        total = _total(self._l1, np.abs(coef)) if self.l1 else 0.0
        return total + self._weighted_square(coef, self._l2) / 2 if self.l2 else total

    @staticmethod
    def _weighted_square(values: Array, factors: Array) -> float:
        if factors.size == 1 and 1 / _MODERATE < factors[0, 0] < _MODERATE:
            return float(factors[0, 0]) * inner(values, values)
        return inner(values * factors, values)

    def prox(self, coef: Array, step: float) -> Array:
        return self._clip(self._shrink(coef, step) / (1 + step * self._l2))

    def _shrink(self, values: Array, step: float = 1.0) -> Array:
        if not self.l1:
            return values
        threshold = step * self._l1
        return values - np.clip(values, -threshold, threshold)

    def _clip(self, coef: Array) -> Array:
        return np.clip(coef, self._lower, self._upper) if self._bounded else coef

    def conjugate(self, pulls: Array) -> float:
        if not self._bounded and not self.l2:
            return 0.0
        if not self._bounded:
            return self._weighted_square(self._shrink(pulls), reciprocal(self._l2)) / 2
        best = self.best_response(pulls)
        return inner(pulls, best) - self.value(best)

    def dual_scale(self, pulls: Array) -> float:
        if self._least_l2 > TINY or not self.l1:
            return 1.0
        if self.l2:
            pulls = pulls * (self._l2 <= TINY)
        if self._bounded:
            rising, falling = np.isinf(self._upper), np.isinf(self._lower)
            pulls = np.where(np.where(pulls > 0, rising, falling), pulls, 0)
        if self._l1.size > 1:
            pulls = pulls * reciprocal(self._l1)
        limit = float(self._l1[0, 0]) if self._l1.size == 1 else 1.0
        largest = max(float(pulls.max()), -float(pulls.min()))
        return limit / largest if largest > limit > TINY else 1.0

    @property
    def strong_convexity(self) -> float:
        return min(self._least_l2, _STRONGEST) if self._least_l2 > TINY else 0.0

    def posed(self, alpha: float, shape: tuple[int, int]) -> Penalty:
        if self.weights is not None:
            as_factors("weights", self.weights, shape[0], infinite=True)
        for name, bound in (("lower", self.lower), ("upper", self.upper)):
            if np.shape(bound) not in ((), shape[:1], shape):
                raise ValueError(
                    f"{name} must be a number or have shape {shape[:1]} or {shape}; "
                    f"its shape is {np.shape(bound)}."
                )
        return ElasticNet(
            alpha * self.l1,
            alpha * self.l2,
            weights=self.weights,
            lower=self.lower,
            upper=self.upper,
        )

    def standardised(self, scaling: Scaling) -> Penalty:
        scales, pinned, moves_bounds = scaling
        lower, upper = self._lower, self._upper
        if moves_bounds and self._bounded:
            lower, upper = lower / scales, upper / scales
        if pinned.any():
            rest = np.clip(0.0, lower, upper)
            lower, upper = (np.where(pinned, rest, side) for side in (lower, upper))
        given = 1.0 if self.weights is None else np.asarray(self.weights, np.float64)
        weights = given * scales[:, 0]
        return _UnevenNet(self.l1, self.l2, weights, scales, lower, upper)

    @property
    def has_best_response(self) -> bool:
        boxed = np.isfinite(self._lower) & np.isfinite(self._upper)
        return bool((boxed | (self._l2 > TINY)).all())

    def best_response(self, pulls: Array) -> Array:
        excess, precisions = self._shrink(pulls), reciprocal(self._l2)
        if not self._bounded:
            return excess * precisions
        # Without a square, the best coefficient is a bound, or as near 0 as can be.
        side = np.where(excess > 0, self._upper, np.where(excess < 0, self._lower, 0))
        side[np.isinf(side)] = 0
        return self._clip(np.where(precisions > 0, excess * precisions, side))

    @property
    def survives_rounding(self) -> bool:
        return not self._bounded

    @property
    def is_symmetric(self) -> bool:
        return not self._bounded

    def free_directions(self) -> tuple[Array, Array] | None:
        if max(self._least_l1, self._least_l2) > TINY:
            return None
        free = (self._l1 <= TINY) & (self._l2 <= TINY)
        return free & np.isinf(self._upper), free & np.isinf(self._lower)

    def without_far_bounds(self, objective: float) -> Penalty:
        if not (self._bounded and self.l1):
            return self
        far = np.where(self._l1 > TINY, _FAR * objective * reciprocal(self._l1), np.inf)
        sides = -self._lower, self._upper
        if not any(((far < side) & (side < np.inf)).any() for side in sides):
            return self
        relaxed = copy(self)
        relaxed._lower = np.where(self._lower < -far, -np.inf, self._lower)
        relaxed._upper = np.where(self._upper > far, np.inf, self._upper)
        return relaxed

    def without_squares(self, base: Array, factor: float = 1.0) -> Penalty:
        if not self.l1:
            return super().without_squares(base, factor)
        return ElasticNet(
            factor * self.l1,
            weights=self.weights,
            lower=np.where(self._lower < base, -np.inf, base),
            upper=np.where(self._upper > base, np.inf, base),
        )

    def unpenalised_bounds(self) -> tuple[Array, Array, Array] | None:
        if self.free_directions() is None:
            return None
        return (self._l1 == 0) & (self._l2 == 0), self._lower, self._upper

    @property
    def treats_outputs_alike(self) -> bool:
        return self._lower.shape[1] == self._upper.shape[1] == 1

    def restricted(self, features: Array) -> "ElasticNet":
        l1, l2, lower, upper = self.entry_terms(features, np.zeros_like(features)).T
        factors = (l1 + l2) / (self.l1 + self.l2 or 1.0)
        return ElasticNet(self.l1, self.l2, weights=factors, lower=lower, upper=upper)

    def as_ridge(self) -> Array | None:
        return None if self.l1 or self._bounded else self._l2

    def rounded_to(self, coef: Array, dtype: DTypeLike) -> Array:
        rounded = coef.astype(dtype)
        if self._bounded:
            np.nextafter(rounded, np.inf, out=rounded, where=rounded < self._lower)
            np.nextafter(rounded, -np.inf, out=rounded, where=rounded > self._upper)
        return rounded.astype(np.float64)

    def entry_terms(self, features: Array, outputs: Array) -> Array:
        terms = np.empty((len(features), 4))
        for column, table in enumerate((self._l1, self._l2, self._lower, self._upper)):
            rows = features if table.shape[0] > 1 else 0
            terms[:, column] = table[rows, outputs if table.shape[1] > 1 else 0]
        return terms

    def block_entries(
        self, blocks: Array, n_outputs: int
    ) -> tuple[Array, Array, Array]:
        features, outputs = np.divmod(blocks, n_outputs)
        if n_outputs > 1:  # one output after the other keeps its residuals in cache
            order = outputs.argsort(kind="stable")
            features, outputs = features[order], outputs[order]
        return features, outputs, np.arange(len(blocks) + 1)

    def block_strengths(self, blocks: Array) -> Array:
        return np.zeros(len(blocks))

    def block_support(self, coef: Array) -> Array:
        return np.flatnonzero(coef != 0)

    def block_pulls(self, pulls: Array) -> tuple[Array, Array]:
        if self._bounded:
            sizes = np.maximum(pulls * (self._upper > 0), -pulls * (self._lower < 0))
            sizes = np.maximum(sizes, 0)
        else:
            sizes = np.abs(pulls)
        if self._l1.size == 1:
            return sizes.ravel(), np.broadcast_to(self._l1[0], sizes.size)
        return sizes.ravel(), np.repeat(self._l1, pulls.shape[1])

    def block_squares(self, squares: Array, blocks: Array, n_outputs: int) -> Array:
        return squares[blocks // n_outputs]

    def feature_strengths(self, n_features: int) -> Array:
        return np.zeros(n_features)


class _UnevenNet(ElasticNet):
    """With a further factor on each square, as standardising puts there."""

    def __init__(
        self,
        l1: float,
        l2: float,
        weights: Array,
        square_factors: Array,
        lower: Array,
        upper: Array,
    ) -> None:
        self.square_factors = square_factors
        super().__init__(l1, l2, weights=weights, lower=lower, upper=upper)

    def restricted(self, features: Array) -> ElasticNet:
        bounds = self.entry_terms(features, np.zeros_like(features)).T[2:]
        weights = np.asarray(self.weights)[features]
        factors = self.square_factors[features]
        return _UnevenNet(self.l1, self.l2, weights, factors, *bounds)


class L1(ElasticNet):
    """``sum_j weights_j |w_j|``.

    Parameters
    ----------
    weights : array-like of shape (n_features,), default=None
        A factor for each feature: 0 leaves it unpenalised and ``inf`` excludes it.
    """

    def __init__(self, weights: ArrayLike | None = None) -> None:
        super().__init__(l1=1.0, weights=weights)


class SquaredL2(ElasticNet):
    """``sum_j weights_j w_j^2 / 2``.

    Parameters
    ----------
    weights : array-like of shape (n_features,), default=None
        A factor for each feature: 0 leaves it unpenalised and ``inf`` excludes it.
    """

    def __init__(self, weights: ArrayLike | None = None) -> None:
        super().__init__(l2=1.0, weights=weights)


class Box(ElasticNet):
    """The constraint ``lower <= w <= upper``.

    Parameters
    ----------
    lower, upper : float or array-like, default=-1 and 1
        Bounds, of shape ``(n_features,)`` or ``(n_features, n_outputs)``. They may be
        infinite.
    """

    def __init__(self, lower: ArrayLike = -1.0, upper: ArrayLike = 1.0) -> None:
        super().__init__(lower=lower, upper=upper)
