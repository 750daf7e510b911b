"""Norms of all the coefficients at once."""

from abc import abstractmethod

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import isotonic_regression
from scipy.special import ndtri

from .._numerics import inner
from .._utils.parametrised import Parametrised, as_factors
from .._utils.typing import Array
from ._base import NormSum, Penalty
from ._elastic_net import ElasticNet
from ._projections import euclidean_norm, project_simplex

_FALSE_DISCOVERY_RATE = 0.1  # of SLOPE's default weights


class Norm(Parametrised, Penalty):
    """A penalty whose conjugate is 0 in the dual norm's unit ball, infinite outside."""

    @abstractmethod
    def dual_norm(self, pulls: Array) -> float:
        """The largest ``<pulls, w>`` among the w of value 1."""

    def conjugate(self, pulls: Array) -> float:
        return 0.0

    def dual_scale(self, pulls: Array) -> float:
        return 1 / max(self.dual_norm(pulls), 1.0)

    @property
    def survives_rounding(self) -> bool:
        return True

    def posed(self, alpha: float, shape: tuple[int, int]) -> Penalty:
        return super().posed(alpha, shape) if alpha else ElasticNet()


class L2Norm(Norm):
    """``sqrt(sum(w**2))``, not squared."""

    def value(self, coef: Array) -> float:
        return euclidean_norm(coef)

    def prox(self, coef: Array, step: float) -> Array:
        size = euclidean_norm(coef)
        return coef * (1 - step / size if size > step else 0.0)

    def dual_norm(self, pulls: Array) -> float:
        return euclidean_norm(pulls)

    def as_norm_sum(self, shape: tuple[int, int]) -> NormSum:
        return NormSum.of_groups(shape, [np.arange(shape[0])], np.ones(1), True)


class LInfNorm(Norm):
    """``max(abs(w))``."""

    def value(self, coef: Array) -> float:
        return float(np.abs(coef).max())

    def prox(self, coef: Array, step: float) -> Array:
        sizes = np.abs(coef)
        if sizes.sum() <= step:
            return np.zeros(coef.shape)
        level = sizes.max() - project_simplex(sizes, step).max()
        return np.clip(coef, -level, level)

    def dual_norm(self, pulls: Array) -> float:
        return float(np.abs(pulls).sum())

    def as_norm_sum(self, shape: tuple[int, int]) -> NormSum:
        return NormSum.of_groups(shape, [np.arange(shape[0])], np.ones(1), False)


class TraceNorm(Norm):
    """The sum of the singular values, which favours coefficients of low rank."""

    def value(self, coef: Array) -> float:
        return float(_singular_values(coef).sum())

    def prox(self, coef: Array, step: float) -> Array:
        if not step:
            return coef.copy()
        left, sizes, right = np.linalg.svd(coef, full_matrices=False)
        rank = np.count_nonzero(sizes > step)
        return left[:, :rank] * (sizes[:rank] - step) @ right[:rank]

    def dual_norm(self, pulls: Array) -> float:
        return float(_singular_values(pulls)[0])

    def as_norm_sum(self, shape: tuple[int, int]) -> NormSum:
        return NormSum.zero(shape)._replace(trace_strength=1.0)


def _singular_values(matrix: Array) -> Array:
    if not np.isfinite(matrix).all():
        return np.array([np.inf])
    return np.linalg.svd(matrix, compute_uv=False)


class SortedL1(Norm):
    """SLOPE: ``sum_k weights_k |w|_(k)``, where ``|w|_(k)`` is the k-th largest size.

    Parameters
    ----------
    weights : array-like of shape (n_features * n_outputs,), default=None
        They must not rise, and the first must be positive. The default is the sequence
        of Benjamini and Hochberg for a false discovery rate of 0.1: the standard
        normal's quantiles at ``1 - 0.05 k / len(weights)``.
    """

    def __init__(self, weights: ArrayLike | None = None) -> None:
        self.weights = weights
        self._sequences: dict[int, Array] = {}
        if weights is not None:
            given = as_factors("weights", weights)
            if not given[0] or (np.diff(given) > 0).any():
                raise ValueError("weights must start above 0 and never rise.")
            self._sequences[len(given)] = given

    def _sequence(self, size: int) -> Array:
        if size not in self._sequences:
            if self.weights is not None:
                as_factors("weights", self.weights, size)
            tails = _FALSE_DISCOVERY_RATE / 2 * np.arange(1, size + 1) / size
            self._sequences[size] = -ndtri(tails)
        return self._sequences[size]

    def value(self, coef: Array) -> float:
        return inner(self._sequence(coef.size), _descending(coef))

    def prox(self, coef: Array, step: float) -> Array:
        thresholds, sizes = step * self._sequence(coef.size), np.abs(coef).ravel()
        places = np.flatnonzero(sizes > thresholds[-1])
        places = places[np.argsort(-sizes[places])]
        shrunk = np.zeros(coef.size)
        if len(places):
            excess = sizes[places] - thresholds[: len(places)]
            shrunk[places] = isotonic_regression(excess, increasing=False).x
        return np.sign(coef) * np.maximum(shrunk, 0).reshape(coef.shape)

    def dual_norm(self, pulls: Array) -> float:
        allowed = self._sequence(pulls.size).cumsum()
        return float((_descending(pulls).cumsum() / allowed).max())

    def as_norm_sum(self, shape: tuple[int, int]) -> NormSum:
        weights = self._sequence(shape[0] * shape[1])
        return NormSum.zero(shape)._replace(sorted_weights=weights)

    def posed(self, alpha: float, shape: tuple[int, int]) -> Penalty:
        self._sequence(shape[0] * shape[1])
        return super().posed(alpha, shape)


def _descending(values: Array) -> Array:
    return -np.sort(-np.abs(values), axis=None)
