"""The Poisson loss."""

from dataclasses import dataclass

import numpy as np

from .._loops.dual_steps import DualStep, PoissonStep
from .._loops.ufuncs import exp, expm1, log, log1p
from .._numerics import weighted_sums
from .._utils.typing import Array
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
        value = exp(z)
        counted = np.flatnonzero(y > 0)
        counts = y.take(counted)
        # This form is exact at a perfect fit, and does not cancel near one.
        log_ratio = z.take(counted) - log(counts)
        value.put(counted, counts * (expm1(log_ratio) - log_ratio))
        return value

    def residual(self, y: Array, z: Array) -> Array:
        return y - exp(z)

    def dual_value(self, y: Array, theta: Array) -> Array:
        mean = y - theta
        value = -theta - mean * _log(mean)
        counted = np.flatnonzero(y > 0)  # a mask is twice as slow
        counts, shortfall = y.take(counted), theta.take(counted)
        log_ratio = log1p(-np.minimum(shortfall / counts, 1 - 2.0**-53))
        own = shortfall * (log(counts) - 1) - (counts - shortfall) * log_ratio
        value.put(counted, own)
        return value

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
