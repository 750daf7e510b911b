"""Losses made of linear and quadratic pieces."""

from dataclasses import dataclass

import numpy as np

from .._linalg import weighted_sums
from .._loops.dual_steps import DualStep, PiecewiseQuadraticStep
from .._typing import Array
from ._base import Loss


class PiecewiseQuadratic(Loss):
    """``max theta (y - z) - epsilon |theta| - softness theta^2 / 2`` within bounds.

    The choice of `epsilon`, `softness` and `dual_bounds` gives the squared, hinge,
    pinball and epsilon-insensitive losses and their smoothed forms.
    """

    epsilon: float = 0.0
    softness: float = 0.0

    @property
    def smoothness(self) -> float:  # type: ignore[override]
        return 1 / self.softness if self.softness else np.inf

    @property
    def _has_curvature(self) -> bool:
        return self.softness > 0

    def value(self, y: Array, z: Array) -> Array:
        theta = self.residual(y, z)
        return theta * (self._excess(y, z) - self.softness / 2 * theta)

    def residual(self, y: Array, z: Array) -> Array:
        excess, (lower, upper) = self._excess(y, z), self.dual_bounds(y)
        if self.softness:
            return np.clip(excess / self.softness, lower, upper)
        return np.where(excess > 0, upper, np.where(excess < 0, lower, 0.0))

    def _excess(self, y: Array, z: Array) -> Array:
        error = y - z
        if self.epsilon:
            error -= np.clip(error, -self.epsilon, self.epsilon)
        return error

    def dual_value(self, y: Array, theta: Array) -> Array:
        value = theta * (y - self.softness / 2 * theta)
        return value - self.epsilon * np.abs(theta) if self.epsilon else value

    def curvature(self, y: Array, theta: Array) -> Array:
        lower, upper = self.dual_bounds(y)
        inside = (lower < theta) & (theta < upper)
        if self.epsilon:
            inside &= theta != 0
        return np.where(inside, 1, 1e-10) / self.softness

    def _dual_step(self, y: Array, z: Array, slack: Array) -> DualStep:
        lower, upper = (np.full(y.shape, bound, float) for bound in self.dual_bounds(y))
        return PiecewiseQuadraticStep(
            y, lower, upper, self.epsilon, self.softness, slack
        )


@dataclass(frozen=True)
class Squared(PiecewiseQuadratic):
    """``(y - z)^2 / 2``."""

    softness = 1.0
    _is_quadratic = True

    def value(self, y: Array, z: Array) -> Array:
        return (y - z) ** 2 / 2

    def residual(self, y: Array, z: Array) -> Array:
        return y - z

    def curvature(self, y: Array, theta: Array) -> Array:
        return np.ones(y.shape)

    def _best_constant(self, y: Array, weights: Array) -> Array:
        return y[0] + weighted_sums(weights, y - y[0])  # exact for a constant y
