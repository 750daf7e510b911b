"""Half the Tweedie deviance under the log link, from the Poisson's to the gamma's.

With a = power - 1, b = 2 - power and u = z - log y, the loss of a positive y is

    y^b (expm1(-a u) / a + expm1(b u) / b).

Its conjugate has no closed form, but that of each exponential has. Any split of theta
between the two gives a lower bound, and the split at the minimising u gives the
conjugate. So an inexact u can weaken the certificate, but cannot falsify it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._loops import tweedie
from .._loops.cross_entropy import entropy_terms
from .._loops.ufuncs import exp, expm1, log, log1p
from .._numerics import weighted_sums
from .._utils.typing import Array
from ._base import Loss, as_tables
from ._piecewise import Squared
from ._poisson import Poisson, log_mean
from ._protocols import AsymptoticLoss

_MAX_STEPS = 100  # of Halley's method, which needs about log(1 / a) for a power near 1
_ABOVE_MINUS_ONE = -1 + 2.0**-53
_LEAST_CURVATURE = 1e-8  # at the scale where it is 1 for a perfect fit


def _log_mean_exp(weights: Array, exponents: Array) -> Array:
    top = exponents.max(axis=0)
    return top + log(weighted_sums(weights, exp(exponents - top)))


@dataclass(frozen=True)
class Gamma(Loss):
    """``y / exp(z) + z - log(y) - 1``, for y > 0. ``1 + theta`` is y over the mean."""

    def inverse_link(self, z: Array) -> Array:
        return np.exp(z)

    def value(self, y: Array, z: Array) -> Array:
        log_ratio = log(y) - z
        return expm1(log_ratio) - log_ratio

    def residual(self, y: Array, z: Array) -> Array:
        return expm1(log(y) - z)

    def dual_value(self, y: Array, theta: Array) -> Array:
        if not theta.any():  # as at the start of a fit
            return np.zeros(np.broadcast_shapes(y.shape, theta.shape))
        log_ratio = log1p(np.maximum(theta, _ABOVE_MINUS_ONE))
        log_ratio *= 1 + theta
        return theta - log_ratio + theta * log(y)

    def dual_bounds(self, y: Array) -> tuple[float, float]:
        return -1.0, np.inf

    def curvature(self, y: Array, theta: Array) -> Array:
        return np.maximum(1 + theta, _LEAST_CURVATURE)

    def best_constant(self, y: Array, weights: Array) -> Array:
        return log_mean(y, weights)

    def best_shift(self, y: Array, z: Array, weights: Array) -> Array:
        return _log_mean_exp(weights, log(y) - z)


@dataclass(frozen=True)
class Tweedie(AsymptoticLoss):
    """For y >= 0 and a power strictly between 1 and 2."""

    power: float
    is_for_counts = True

    @property
    def _rates(self) -> tuple[float, float]:
        return self.power - 1, 2 - self.power

    def inverse_link(self, z: Array) -> Array:
        return np.exp(z)

    def may_recede(self, y: Array) -> Array:
        return y == 0

    def recession_gains(self, y: Array, changes: Array) -> Array:
        return -changes

    def value(self, y: Array, z: Array) -> Array:
        y, z = as_tables(y, z)
        return tweedie.value(y.ravel(), z.ravel(), *self._rates).reshape(z.shape)

    def residual(self, y: Array, z: Array) -> Array:
        y, z = as_tables(y, z)
        return tweedie.residual(y.ravel(), z.ravel(), *self._rates).reshape(z.shape)

    def _completed(self, y: Array, theta: Array, which: int, at_zeros: Any) -> Array:
        """One result of `tweedie.at_theta`, and `at_zeros(theta)` where y is 0."""
        y, theta = as_tables(y, theta)
        rest = *self._rates, _MAX_STEPS
        if y.all():
            return tweedie.at_theta(y.ravel(), theta.ravel(), *rest)[which].reshape(
                y.shape
            )
        values, places = at_zeros(theta), np.flatnonzero(y > 0)
        values.put(
            places, tweedie.at_theta(y.take(places), theta.take(places), *rest)[which]
        )
        return values

    def dual_value(self, y: Array, theta: Array) -> Array:
        def at_zeros(theta: Array) -> Array:
            entropies = entropy_terms(-theta.ravel(), False).reshape(theta.shape)
            return (entropies - theta) / self._rates[1]

        if not theta.any():  # as at the start of a fit
            return np.zeros(np.broadcast_shapes(y.shape, theta.shape))
        return self._completed(y, theta, 0, at_zeros)

    def dual_bounds(self, y: Array) -> tuple[float, Array]:
        return -np.inf, np.where(y > 0, np.inf, 0.0)

    def dual_slack(self, y: Array, theta: Array) -> Array:
        return np.where(y > 0, self.curvature(y, theta), -theta)

    def curvature(self, y: Array, theta: Array) -> Array:
        return self._completed(y, theta, 1, lambda own: 1e-200 - self._rates[1] * own)

    def curvature_at(self, y: Array, z: Array, theta: Array) -> Array:
        a, b = self._rates
        return np.maximum(exp(b * z) + a * theta, 1e-200)

    def best_constant(self, y: Array, weights: Array) -> Array:
        return log_mean(y, weights) if y.any() else super().best_constant(y, weights)

    def best_shift(self, y: Array, z: Array, weights: Array) -> Array:
        if not y.any():
            return -750.0 / self._rates[1] - z.max(axis=0)  # the loss is then exactly 0
        a, b = self._rates
        return _log_mean_exp(weights, log(y) - a * z) - _log_mean_exp(weights, b * z)


def tweedie_loss(power: float) -> Loss:
    """For a power of 0, with the identity link, or from 1 to 2, with the log link."""
    ends: dict[float, Loss] = {0: Squared(), 1: Poisson(), 2: Gamma()}
    return ends.get(power) or Tweedie(float(power))
