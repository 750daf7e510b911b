"""Sums of Euclidean norms over disjoint groups of features."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._numerics import TINY, inner, reciprocal
from .._utils.parametrised import Parametrised, as_factors, check_number, check_option
from .._utils.typing import Array
from ._base import Penalty, Scaling
from ._elastic_net import ElasticNet, strengths
from ._groups import as_group_numbers, check_partition
from ._protocols import BlockPenalty

_SQUARABLE = 1e-140, 1e140  # sizes whose squares can be summed within float64's range
_MAX_STEPS, _ON_BOUNDARY = 50, 1 + 1e-13  # of the search for the dual scale


class SparseGroup(Parametrised, BlockPenalty):
    """``sum_g weights_g (strength |w_g|_2 + l2 |w_g|_2^2 / 2) + l1 |w|_1``.

    A group holds all the outputs of its features.

    Parameters
    ----------
    groups : array-like of int of shape (n_features,), or list of list of int
        Each feature's group, numbered from 0, or the features of each group.
    strength, l2 : float, default=1 and 0
        The strengths of the norms and of their squares.
    l1 : float, default=0
        The strength of the L1 term.
    weights : array-like of shape (n_groups,), default=None
        A factor for each group; ``inf`` excludes it.
    l1_weights : array-like of shape (n_features,), default=None
        A factor for each feature's L1 term; ``inf`` excludes it.
    positive : bool, default=False
        Whether the coefficients must not be negative.
    """

    square_factors: Any = 1.0  # on the squared norms alone

    def __init__(
        self,
        groups: Any,
        strength: float = 1.0,
        *,
        l1: float = 0.0,
        l2: float = 0.0,
        weights: ArrayLike | None = None,
        l1_weights: ArrayLike | None = None,
        positive: bool = False,
    ) -> None:
        check_number("strength", strength)
        check_number("l2", l2)
        check_option("positive", positive, (False, True))
        self.groups = as_group_numbers(groups)
        if l1_weights is not None:
            as_factors("l1_weights", l1_weights, len(self.groups), infinite=True)
        self.strength, self.l1, self.l2 = strength, l1, l2
        self.weights, self.l1_weights, self.positive = weights, l1_weights, positive
        self._sizes = np.bincount(self.groups)
        self._order = self.groups.argsort(kind="stable")
        self._firsts = self._sizes.cumsum() - self._sizes
        factors = np.ones(len(self._sizes))
        if weights is not None:
            factors = as_factors("weights", weights, len(factors), infinite=True)
        excluded = np.isinf(factors)
        factors = np.where(excluded, 1.0, factors)
        self._thresholds = strengths(strength, factors)
        self._squares = strengths(l2, factors * self.square_factors)
        self._weakest = np.min(self._thresholds, where=self._thresholds > 0, initial=1)
        # The groups that a square holds, and those that not even a norm does.
        self._curved = self._squares > TINY
        self._bare = ~self._curved & (self._thresholds <= TINY)
        lower: ArrayLike = 0.0 if positive else -np.inf
        upper: ArrayLike = np.inf
        if excluded.any():
            lower = np.where(excluded[self.groups], 0, lower)
            upper = np.where(excluded[self.groups], 0, upper)
        self._entrywise = ElasticNet(l1, weights=l1_weights, lower=lower, upper=upper)

    def _group_sums(self, left: Array, right: Array) -> Array:
        products = np.einsum("jk,jk->j", left, right)
        return np.bincount(self.groups, products, len(self._sizes))

    def _shrunk(self, pulls: Array) -> Array:
        """What the entries' own terms leave to the norms; no copy if there are none."""
        is_plain = self._entrywise.as_ridge() is not None
        return pulls if is_plain else self._entrywise.prox(pulls, 1.0)

    def _norms(self, values: Array) -> Array:
        norms = np.sqrt(self._group_sums(values, values))
        least, most = _SQUARABLE
        if not least < norms.max() < most or 0 < self._weakest < least:
            # Slower, but it takes no squares, which would underflow or overflow.
            rows = np.hypot.reduce(np.abs(values), axis=1)[self._order]
            norms = np.hypot.reduceat(rows, self._firsts) * (self._sizes > 0)
        return norms

    def value(self, coef: Array) -> float:
        norms = self._norms(coef)
        rates = self._thresholds + self._squares * norms / 2
        return inner(rates, norms) + self._entrywise.value(coef)

    def prox(self, coef: Array, step: float) -> Array:
        shrunk = self._entrywise.prox(coef, step)
        kept = np.maximum(
            1 - step * self._thresholds * reciprocal(self._norms(shrunk)), 0
        )
        return shrunk * (kept / (1 + step * self._squares))[self.groups, None]

    def conjugate(self, pulls: Array) -> float:
        if not self.l2:
            return 0.0
        excess = np.maximum(self.block_pulls(pulls)[0] - self._thresholds, 0)
        return inner(excess * reciprocal(self._squares), excess) / 2

    def dual_scale(self, pulls: Array) -> float:
        scale = 1.0
        if self._bare.any():
            scale = self._entrywise.dual_scale(pulls * self._bare[self.groups, None])
        if (self._curved | self._bare).all():
            return scale
        precisions = reciprocal(self._thresholds) * ~self._curved
        for _ in range(_MAX_STEPS):
            shrunk = self._shrunk(pulls if scale == 1 else scale * pulls)
            norms = self._norms(shrunk)
            worst = np.argmax(norms * precisions)
            ratio = float(norms[worst] * precisions[worst])
            if ratio <= _ON_BOUNDARY or not self.l1:
                break
            # The ratio is convex in the scale, so Newton's steps never overshoot...
            derivative = self._group_sums(shrunk, pulls)[worst] / norms[worst]
            scale -= (norms[worst] - self._thresholds[worst]) / derivative
        # ...and it is 0 at 0, so this division is always enough.
        return float(scale / max(ratio, 1.0))

    @property
    def strong_convexity(self) -> float:
        return float(self._squares.min()) * bool(self._curved.all())

    def posed(self, alpha: float, shape: tuple[int, int]) -> Penalty:
        check_partition(self.groups, shape[0])
        return self._with_strengths(alpha, alpha * self.l2)

    def standardised(self, scaling: Scaling) -> Penalty:
        """Where each feature is a group, that only changes the weights."""
        if self._sizes.max() > 1:
            return super().standardised(scaling)
        scales, factors = scaling.scales[:, 0], np.ones(len(self._sizes))
        factors[self.groups] = scales
        weights, l1_weights = (
            np.multiply(1.0 if own is None else own, by)
            for own, by in ((self.weights, factors), (self.l1_weights, scales))
        )
        weights[self.groups[scaling.pinned[:, 0]]] = np.inf
        terms = self.strength, self.l1, self.l2
        return _UnevenGroups(
            self.groups, terms, weights, l1_weights, factors, self.positive
        )

    def without_squares(self, base: Array, factor: float = 1.0) -> Penalty:
        if not (self.strength or self.l1):
            return super().without_squares(base, factor)
        return self._with_strengths(factor, 0.0)

    def _with_strengths(self, factor: float, l2: float) -> "SparseGroup":
        return SparseGroup(
            self.groups,
            factor * self.strength,
            l1=factor * self.l1,
            l2=l2,
            weights=self.weights,
            l1_weights=self.l1_weights,
            positive=self.positive,
        )

    @property
    def survives_rounding(self) -> bool:
        return True

    @property
    def is_symmetric(self) -> bool:
        return not self.positive

    def free_directions(self) -> tuple[Array, Array] | None:
        directions = self._entrywise.free_directions()
        if directions is None or not self._bare.any():
            return None
        mask = self._bare[self.groups, None]
        return directions[0] & mask, directions[1] & mask

    def as_ridge(self) -> Array | None:
        if self.strength or self._entrywise.as_ridge() is None:
            return None
        return self._squares[self.groups, None]

    def entry_terms(self, features: Array, outputs: Array) -> Array:
        terms = self._entrywise.entry_terms(features, outputs)
        terms[:, 1] = self._squares[self.groups[features]]
        return terms

    def block_entries(
        self, blocks: Array, n_outputs: int
    ) -> tuple[Array, Array, Array]:
        sizes = self._sizes[blocks]
        starts = np.concatenate([[0], sizes.cumsum()])
        places = np.arange(starts[-1]) + np.repeat(
            self._firsts[blocks] - starts[:-1], sizes
        )
        features = np.repeat(self._order[places], n_outputs)
        return features, np.tile(np.arange(n_outputs), starts[-1]), starts * n_outputs

    def block_strengths(self, blocks: Array) -> Array:
        return self._thresholds[blocks]

    def block_support(self, coef: Array) -> Array:
        return np.unique(self.groups[np.flatnonzero(coef != 0) // coef.shape[1]])

    def block_pulls(self, pulls: Array) -> tuple[Array, Array]:
        return self._norms(self._shrunk(pulls)), self._thresholds

    def block_squares(self, squares: Array, blocks: Array, n_outputs: int) -> Array:
        return np.bincount(self.groups, squares)[blocks]

    def feature_strengths(self, n_features: int) -> Array | None:
        return self._thresholds[self.groups] if self._sizes.max() == 1 else None


class _UnevenGroups(SparseGroup):
    """With a further factor on each squared norm, as standardising puts there."""

    def __init__(
        self,
        groups: Array,
        terms: tuple[float, float, float],
        weights: Array,
        l1_weights: Array,
        square_factors: Array,
        positive: bool,
    ) -> None:
        self.terms, self.square_factors = terms, square_factors
        factors = {"weights": weights, "l1_weights": l1_weights}
        strength, l1, l2 = terms
        super().__init__(groups, strength, l1=l1, l2=l2, positive=positive, **factors)


class GroupL2(SparseGroup):
    """The group lasso's ``sum_g weights_g |w_g|_2``, over disjoint groups.

    A group holds all the outputs of its features.

    Parameters
    ----------
    groups : array-like of int of shape (n_features,), or list of list of int
        Each feature's group, numbered from 0, or the features of each group.
    weights : array-like of shape (n_groups,), default=None
        A factor for each group: 0 leaves it unpenalised and ``inf`` excludes it.
    """

    def __init__(self, groups: Any, weights: ArrayLike | None = None) -> None:
        super().__init__(groups, weights=weights)
