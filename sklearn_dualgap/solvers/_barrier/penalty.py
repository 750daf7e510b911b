"""Penalties with each kink and bound replaced by its logarithmic barrier.

A term acts on flat coefficients. It gives its gradient, and a root R of its Hessian,
with R.T @ R that matrix. As for the losses, the epigraph variables are minimised out.
"""

from abc import ABC, abstractmethod
from functools import reduce
from itertools import compress
from operator import add

import numpy as np

from ..._loops.smoothing import share_out
from ..._numerics import reciprocal
from ..._utils.typing import Array
from ...penalties import NormSum
from .smoothing import (
    coupled_roots,
    smooth_kink,
    smooth_maximum,
    summed_coupled_root,
)

_ROOT_STEPS = 12  # of Newton's method from below, which then has all the digits
_CLOSE = 1e-6  # two singular values whose difference quotient would cancel


class Term(ABC):
    n_barriers: int

    @abstractmethod
    def gradient(self, coef: Array, mu: float) -> Array: ...

    @abstractmethod
    def hessian_root(self, coef: Array, mu: float) -> Array: ...


class SmoothPenalty:
    """The sum of its terms. A norm beyond the `strongest` holds coefficients at 0."""

    def __init__(
        self, norms: NormSum, shape: tuple[int, int], strongest: float, n_others: int
    ) -> None:
        l1, l2, lower, upper = norms.terms.T
        is_held = (l1 > strongest) | (norms.trace_strength > strongest)
        for group in compress(norms.groups, norms.strengths > strongest):
            is_held.reshape(shape)[group] = True
        if norms.sorted_weights is not None:
            is_held |= norms.sorted_weights.mean() > strongest
        self.lower, self.upper = np.where(
            is_held, np.clip(0, lower, upper), [lower, upper]
        )
        self.radius, self.order = norms.radius, 1 + norms.is_euclidean
        self.terms: list[Term] = [
            _Separable(np.minimum(l1, strongest), l2, self.lower, self.upper)
        ]
        self.has_kink = l1 > 0
        if norms.groups:
            kind = _EuclideanGroups if norms.is_euclidean else _LargestInGroups
            strengths = np.minimum(norms.strengths, strongest)
            sizes = np.array([len(group) for group in norms.groups])
            for size in np.unique(sizes):
                features = np.array(list(compress(norms.groups, sizes == size)))
                self.terms.append(kind(features, strengths[sizes == size], shape[1]))
                self.has_kink.reshape(shape)[features] = True
        elif self.radius < np.inf:
            self.terms.append(
                _L2Ball(self.radius, max(n_others, 1))
                if norms.is_euclidean
                else _L1Ball(self.radius, l1.size)
            )
        elif norms.trace_strength:
            self.terms.append(_TraceNorm(min(norms.trace_strength, strongest), shape))
        elif norms.sorted_weights is not None and not is_held.any():
            self.terms.append(_SortedL1(norms.sorted_weights))
        self.has_kink |= len(self.terms) > 1 and not norms.groups
        self.n_barriers = sum(term.n_barriers for term in self.terms)

    def gradient(self, coef: Array, mu: float) -> Array:
        return reduce(add, (term.gradient(coef, mu) for term in self.terms))

    def hessian_root(self, coef: Array, mu: float) -> Array:
        root = np.vstack([term.hessian_root(coef, mu) for term in self.terms])
        return root[root.any(axis=1)]

    def allows(self, coef: Array) -> bool:
        """Whether rounding has kept them strictly inside their bounds."""
        is_inside = (self.lower < coef) & (coef < self.upper)
        return bool((is_inside | (self.lower == self.upper)).all())

    def ball_usage(self, coef: Array) -> float:
        return float(np.linalg.norm(coef, self.order) / self.radius)


class _Separable(Term):
    def __init__(self, l1: Array, l2: Array, lower: Array, upper: Array) -> None:
        self.l1, self.l2, self.lower, self.upper = l1, l2, lower, upper
        self.n_bounds = int(np.count_nonzero(np.isfinite([lower, upper])))
        self.n_kinks = int(np.count_nonzero(l1))
        self.n_barriers = self.n_bounds + 2 * self.n_kinks

    def _derivatives(self, coef: Array, mu: float) -> tuple[Array, Array]:
        first, second = self.l2 * coef, self.l2
        if self.n_bounds:
            below, above = reciprocal(coef - self.lower), reciprocal(self.upper - coef)
            first += mu * (above - below)
            second = second + mu * below * below + mu * above * above
        if self.n_kinks:
            of_kinks = smooth_kink(coef, -self.l1, self.l1, mu)
            first, second = first + of_kinks[0], second + of_kinks[1]
        return first, second

    def gradient(self, coef: Array, mu: float) -> Array:
        return self._derivatives(coef, mu)[0]

    def hessian_root(self, coef: Array, mu: float) -> Array:
        return np.diag(np.sqrt(self._derivatives(coef, mu)[1]))


class _L2Ball(Term):
    """Its barrier counts many times, or the others would press the steps against it."""

    def __init__(self, radius: float, n_barriers: int) -> None:
        self.radius, self.n_barriers = radius, n_barriers

    def _multiplier(self, coef: Array, mu: float) -> float:
        """Times the radius; NaN outside."""
        slack = 1 - np.square(coef / self.radius).sum()
        return 2 * self.n_barriers * mu / slack / self.radius if slack > 0 else np.nan

    def gradient(self, coef: Array, mu: float) -> Array:
        return self._multiplier(coef, mu) * (coef / self.radius)

    def hessian_root(self, coef: Array, mu: float) -> Array:
        diagonal = np.sqrt(self._multiplier(coef, mu) / self.radius) * np.eye(len(coef))
        normal = self.gradient(coef, mu) / np.sqrt(self.n_barriers * mu)
        return np.vstack([diagonal, normal])


class _L1Ball(Term):
    """An L1 term whose strength, the constraint's multiplier, solves one equation."""

    def __init__(self, radius: float, size: int) -> None:
        self.radius, self.n_barriers = radius, 2 * size + 1

    def _derivatives(self, coef: Array, mu: float) -> tuple[Array, Array, Array]:
        """The gradient or NaN; then d and v of the Hessian diag(d) + outer(v, v)."""
        sizes = np.abs(coef)
        slack = self.radius - sizes.sum()
        strength = self.n_barriers * mu / slack if slack > 0 else np.nan
        for _ in range(_ROOT_STEPS):
            radii = np.hypot(mu, strength * sizes)
            excesses = mu * (mu / (radii + strength * sizes))
            rate = slack + np.sum(sizes * excesses / radii)
            used = (len(coef) + 1) * mu + excesses.sum()
            strength -= (strength * slack - used) / rate
        first, second = smooth_kink(coef, -strength, strength, mu)
        return first, second, strength * coef / radii * np.sqrt(strength / rate)

    def gradient(self, coef: Array, mu: float) -> Array:
        return self._derivatives(coef, mu)[0]

    def hessian_root(self, coef: Array, mu: float) -> Array:
        _, diagonal, normal = self._derivatives(coef, mu)
        return np.vstack([np.diag(np.sqrt(diagonal)), normal])


class _Groups(Term):
    """Groups with the same number of features, so that one array holds them all."""

    def __init__(self, features: Array, strengths: Array, n_outputs: int) -> None:
        entries = features[:, :, None] * n_outputs + np.arange(n_outputs)
        self.entries = entries.reshape(len(features), -1)
        self.strengths, self.n_barriers = strengths[:, None], self._count_barriers()

    @abstractmethod
    def _count_barriers(self) -> int: ...

    @abstractmethod
    def _gradients(self, scores: Array, mu: float) -> Array: ...

    @abstractmethod
    def _roots(self, scores: Array, mu: float) -> Array: ...

    def gradient(self, coef: Array, mu: float) -> Array:
        own = self.strengths * self._gradients(self.strengths * coef[self.entries], mu)
        return np.bincount(self.entries.ravel(), own.ravel(), len(coef))

    def hessian_root(self, coef: Array, mu: float) -> Array:
        own = self._roots(self.strengths * coef[self.entries], mu)
        root = np.zeros((*own.shape[:2], len(coef)))
        np.put_along_axis(
            root, self.entries[:, None], self.strengths[..., None] * own, axis=2
        )
        return root.reshape(-1, len(coef))


class _EuclideanGroups(_Groups):
    def _count_barriers(self) -> int:
        return 2 * len(self.entries)

    def _gradients(self, scores: Array, mu: float) -> Array:
        return scores / (mu + np.hypot.reduce(scores, -1, keepdims=True, initial=mu))

    def _roots(self, scores: Array, mu: float) -> Array:
        norms = np.hypot.reduce(scores, axis=-1, keepdims=True, initial=0)
        radii, units = np.hypot(mu, norms)[..., None], scores * reciprocal(norms)
        along = units[:, :, None] * units[:, None, :]
        roots = np.eye(units.shape[1]) - along + np.sqrt(mu / radii) * along
        return roots / np.sqrt(mu + radii)


class _LargestInGroups(_Groups):
    def _count_barriers(self) -> int:
        return 2 * self.entries.size

    def _signed(self, scores: Array, mu: float) -> tuple[Array, Array]:
        return smooth_maximum(np.hstack([scores, -scores]), mu)

    def _gradients(self, scores: Array, mu: float) -> Array:
        shares, size = self._signed(scores, mu)[0], scores.shape[1]
        return shares[:, :size] - shares[:, size:]

    def _roots(self, scores: Array, mu: float) -> Array:
        roots = coupled_roots(self._signed(scores, mu)[1])
        return np.subtract(*np.split(roots, 2, axis=-1))


class _TraceNorm(Term):
    """A kink's barrier on each singular value."""

    def __init__(self, strength: float, shape: tuple[int, int]) -> None:
        self.strength, self.shape, self.n_barriers = strength, shape, 2 * min(shape)

    def gradient(self, coef: Array, mu: float) -> Array:
        if not np.isfinite(coef).all():
            return coef
        left, values, right = np.linalg.svd(coef.reshape(self.shape), False)
        first = smooth_kink(values, -self.strength, self.strength, mu)[0]
        return (left * first @ right).ravel()

    def hessian_root(self, coef: Array, mu: float) -> Array:
        """In the singular vectors, symmetric and skew changes each have their rate."""
        left, values, right = np.linalg.svd(coef.reshape(self.shape))
        changes = np.einsum("ja,bk->abjk", left, right).reshape(*self.shape, -1)
        changes = changes if len(left) >= len(right) else changes.swapaxes(0, 1)
        corner, rest = changes[: len(values)], changes[len(values) :]
        scaled = values * (self.strength / mu)
        radii, unit = np.hypot(1, scaled), self.strength / np.sqrt(mu)
        # The first derivative is the strength times scaled * ratios, or 1 - shortfalls.
        ratios = 1 / (1 + radii)
        shortfalls, second = ratios * (1 + 1 / (radii + scaled)), ratios / radii
        gaps, sums = scaled[:, None] - scaled, scaled[:, None] + scaled
        quotients = (shortfalls - shortfalls[:, None]) / gaps
        symmetric = np.where(np.abs(gaps) > _CLOSE * (1 + sums), quotients, second)
        shares = np.where(sums > 0, scaled / sums, 0.5)
        skew = shares * ratios + (shares * ratios).T
        roots = (
            np.sqrt(symmetric)[..., None] * (corner + corner.swapaxes(0, 1)) / 2,
            np.sqrt(skew)[..., None] * (corner - corner.swapaxes(0, 1)) / 2,
            np.sqrt(ratios)[:, None] * rest,
        )
        return unit * np.concatenate(roots).reshape(-1, len(coef))


class _SortedL1(Term):
    """A sum over k of the k largest sizes, each  min_t k t + sum(max(size - t, 0)).

    The sizes are smoothed too. What all the weights have in common is an L1 term.
    """

    def __init__(self, weights: Array) -> None:
        drops = -np.diff(weights)
        self.counts, self.drops = np.flatnonzero(drops) + 1, drops[drops > 0, None]
        self.least, self.largest = weights[-1], weights[0]
        self.n_barriers = 2 * len(weights) * (len(self.counts) + 1)
        self._levels = np.zeros(len(self.drops))  # the last found, as the next start

    def _sizes(self, coef: Array, mu: float) -> tuple[Array, Array, Array]:
        """Smooth sizes, with their first two derivatives."""
        sizes = np.hypot(coef, width := mu / self.largest)
        return sizes, coef / sizes, (width / sizes) ** 2 / sizes

    def _shares(self, sizes: Array, mu: float) -> tuple[Array, Array]:
        """Each size's part in each sum, and its derivative, at the best levels t."""
        ordered = -np.sort(-sizes)
        upper, lower = ordered[self.counts - 1, None], ordered[self.counts, None]
        # Measured from the middle of its gap, a level keeps its digits.
        heights = (sizes - (upper + lower) / 2) * (self.drops / mu)
        widths = (upper - lower) / 2 * (self.drops / mu) + 2 * len(sizes)
        shares, rates = np.empty((2, *heights.shape))
        share_out(heights, 1.0 * self.counts, widths[:, 0], self._levels, shares, rates)
        return shares, rates * self.drops**2 / mu

    def gradient(self, coef: Array, mu: float) -> Array:
        sizes, first, _ = self._sizes(coef, mu)
        return first * (self.least + self.drops[:, 0] @ self._shares(sizes, mu)[0])

    def hessian_root(self, coef: Array, mu: float) -> Array:
        sizes, first, second = self._sizes(coef, mu)
        shares, rates = self._shares(sizes, mu)
        own = np.diag(np.sqrt(second * (self.least + self.drops[:, 0] @ shares)))
        return np.vstack([own, summed_coupled_root(rates) * first])
