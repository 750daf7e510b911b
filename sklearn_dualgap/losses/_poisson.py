"""The Poisson loss."""

from dataclasses import dataclass

import numpy as np

from .._loops.dual_steps import DualStep, PoissonStep
from .._loops.tweedie import poisson_dual_value, poisson_value
from .._loops.ufuncs import exp, log
from .._numerics import weighted_sums
from .._utils.typing import Array
from ._base import as_tables
from ._protocols import AsymptoticLoss, CompiledLoss


def _log(values: Array) -> Array:
    return log(np.maximum(values, 1e-300))


def log_mean(y: Array, weights: Array) -> Array:
    """The best constant under a log link. It is exact if y is constant."""
    mean = y[0] + weighted_sums(weights, y - y[0])
    return np.where(mean > 0, _log(mean), -750.0)  # whose exponential is exactly 0


@dataclass(frozen=True)
class Poisson(AsymptoticLoss, CompiledLoss):
    """Half the deviance, ``y log(y / exp(z)) - y + exp(z)``, for y >= 0.

    ``y - theta`` is the mean.
    """

    is_for_counts = True

    def inverse_link(self, z: Array) -> Array:
        return np.exp(z)

    def may_recede(self, y: Array) -> Array:
        return y == 0

    def recession_gains(self, y: Array, changes: Array) -> Array:
        return -changes

    def value(self, y: Array, z: Array) -> Array:
        y, z = as_tables(y, z)
        return poisson_value(y.ravel(), z.ravel()).reshape(z.shape)

    def residual(self, y: Array, z: Array) -> Array:
        return y - exp(z)

    def dual_value(self, y: Array, theta: Array) -> Array:
        y, theta = as_tables(y, theta)
        return poisson_dual_value(y.ravel(), theta.ravel()).reshape(theta.shape)

    def dual_bounds(self, y: Array) -> tuple[float, Array]:
        return -np.inf, y

    def curvature(self, y: Array, theta: Array) -> Array:
        return np.maximum(y - theta, 1e-8 * y + 1e-200)

    def best_constant(self, y: Array, weights: Array) -> Array:
        return log_mean(y, weights)

    def best_shift(self, y: Array, z: Array, weights: Array) -> Array:
        top = z.max(axis=0)
        return log_mean(y, weights) - top - log(weighted_sums(weights, exp(z - top)))

    def dual_step(self, y: Array, z: Array, slack: Array) -> DualStep:
        return PoissonStep(y)
