"""Huber's loss with a scale that is fitted along with the predictions."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from .._loops.huber_scale import best_variance
from .._numerics import inner, weighted_sums
from .._utils.typing import Array
from ._piecewise import PiecewiseQuadratic
from ._protocols import FreeScaleLoss


@dataclass(frozen=True)
class ScaledHuber(PiecewiseQuadratic, FreeScaleLoss):
    """``scale + scale * h((y - z) / scale)``, at the scale of least mean loss.

    ``h(u)`` is ``u^2`` up to ``|u| = threshold``, and linear beyond. The free scale
    adds a dual constraint: the mean of ``theta^2`` is at most 4. The best scale is 0
    when enough samples are fitted exactly, and the loss then has a kink.

    `scale` is None until `profiled` has fitted it.
    """

    threshold: float
    scale: float | None = None

    @property
    def softness(self) -> float:  # type: ignore[override]
        return (self.scale or 0.0) / 2

    @property
    def has_curvature(self) -> bool:
        return True

    @property
    def has_free_scale(self) -> bool:  # type: ignore[override]
        return self.scale is None

    @property
    def inlier_share(self) -> float:  # type: ignore[override]
        return 1 - self.threshold**-2

    def value(self, y: Array, z: Array) -> Array:
        return super().value(y, z) + 2 * self.softness

    def dual_value(self, y: Array, theta: Array) -> Array:
        return super().dual_value(y, theta) + 2 * self.softness

    def dual_bounds(self, y: Array) -> tuple[float, float]:
        return -2 * self.threshold, 2 * self.threshold

    def curvature(self, y: Array, theta: Array) -> Array:
        if self.scale:
            return super().curvature(y, theta)
        return np.full(y.shape, 1 / np.abs(y).max())  # any finite stand-in for a kink

    def profiled(self, y: Array, z: Array, weights: Array) -> "ScaledHuber":
        if self.scale is not None:
            return self
        squares, weights = np.square(y - z).ravel(), np.ascontiguousarray(weights)
        variance = best_variance(squares, weights, self.threshold**2)
        return ScaledHuber(self.threshold, float(np.sqrt(variance)))

    def dual_factor(self, theta: Array, weights: Array) -> float:
        if self.scale is not None:
            return 1.0
        return 1 / max(self.norm_share(theta, weights), 1)

    def norm_share(self, theta: Array, weights: Array) -> float:
        return float(np.sqrt(weighted_sums(weights, theta * theta).sum())) / 2

    def with_softness(self, softness: float) -> "ScaledHuber":
        return ScaledHuber(self.threshold, 2 * softness)

    def best_shift(self, y: Array, z: Array, weights: Array) -> Array:
        if self.scale is not None:
            return super().best_shift(y, z, weights)
        errors = y - z

        def derivative(shift: float) -> float:
            predictions = np.full(y.shape, shift)
            loss = self.profiled(errors, predictions, weights)
            return inner(weights, loss.residual(errors, predictions)[:, 0])

        low, high = float(errors.min()), float(errors.max())
        if low == high:
            return np.array([low])
        spread = np.sqrt(weighted_sums(weights, (errors - errors.mean()) ** 2)[0])
        shift = brentq(derivative, low, high, xtol=1e-13 * spread, disp=False)
        # With a scale of 0, the minimum is a kink at one of the errors.
        nearest = errors[np.abs(errors - shift).argmin(), 0]
        return np.array([nearest if abs(nearest - shift) < 1e-12 * spread else shift])
