"""Losses over several classes: the multinomial logistic loss and hinge."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._loops import cross_entropy
from .._loops.dual_steps import CrammerSingerStep, DualStep, SoftmaxStep
from .._numerics import reciprocal, strips, weighted_size, weighted_sums
from .._utils import threads
from .._utils.typing import Array
from ._base import as_tables
from ._protocols import AsymptoticLoss, CompiledLoss

_STRIP_SIZE = 2**17  # entries of a temporary, enough for BLAS to run at full speed
_MAX_SHIFTS = 100  # steps for the null model's intercepts, which take about five


def _row_sums(values: Array) -> Array:
    return np.einsum("ik->i", values)[:, None]


def _below_top(z: Array) -> Array:
    # NumPy reduces a short last axis slowly.
    return z - np.ascontiguousarray(z.T).max(axis=0)[:, None]


def _class_tables(y: Array, z: Array) -> tuple[Array, Array]:
    """One-hot rows may stay in bytes, an eighth of the size."""
    if y.dtype == np.int8 and y.shape == z.shape:
        return np.ascontiguousarray(y), np.ascontiguousarray(z, np.float64)
    return as_tables(y, z)


def _as_theta(y: Array, probabilities: Array) -> Array:
    return cross_entropy.simplex_theta(*_class_tables(y, probabilities))


def _projected(y: Array, theta: Array) -> Array:
    wrong = np.maximum(-theta, 0) * (1 - y)
    return _as_theta(y, wrong / np.maximum(_row_sums(wrong), 1))


def _log_probabilities(z: Array) -> Array:
    z = _below_top(z)
    return z - np.log(_row_sums(np.exp(z)))


def _intercept_step(
    theta_of: Callable[[slice], Array], y: Array, weights: Array
) -> Array:
    """Newton's step, from a strip of theta at a time."""
    links, sums = np.zeros((y.shape[1],) * 2), np.zeros(y.shape[1])
    for rows in strips(y, _STRIP_SIZE):
        theta = theta_of(rows)
        probabilities = y[rows] - theta
        links += (probabilities * weights[rows, None]).T @ probabilities
        sums += weighted_sums(weights[rows], theta)
    np.fill_diagonal(links, 0)
    laplacian = np.diag(links.sum(axis=1)) - links
    if not np.isfinite(laplacian).all():  # an overflow, on which LAPACK would raise
        return np.zeros(len(laplacian))
    return np.linalg.lstsq(laplacian, sums, 1e-14)[0]


class SimplexLoss(CompiledLoss):
    """For one-hot rows y, where each row of ``y - theta`` lies on the simplex."""

    couples_outputs = True

    def dual_bounds(self, y: Array) -> tuple[Array, Array]:
        return y - 1.0, y.astype(np.float64, copy=False)

    def project_dual(self, y: Array, theta: Array) -> Array:
        return threads.map_rows(_projected, y, theta)

    def dual_slack(self, y: Array, theta: Array) -> Array:
        return y - theta

    def balance_dual(self, y: Array, theta: Array, weights: Array) -> Array:
        """Reweight the classes, as a shift of the intercepts would."""
        shares = weighted_sums(weights, y)
        y, probabilities = _class_tables(y, y - theta)
        factors = (shares > 0).astype(np.float64)

        def theta_of(rows: slice) -> Array:
            return _as_theta(y[rows], probabilities[rows])

        for _ in range(8):
            cross_entropy.reweight(y, probabilities, factors)
            shift = _intercept_step(theta_of, y, weights)
            if np.abs(shift).max() < 1e-3:  # the linearised step balances exactly
                cross_entropy.tilt(probabilities, shift)
                break
            factors = np.exp(np.clip(shift, -2, 2))
        theta = probabilities
        for rows in strips(y):
            theta[rows] = theta_of(rows)
        # Mixing in a common distribution removes whatever imbalance is left.
        excess = weighted_sums(weights, theta)
        if np.abs(excess).sum() <= 1e-15 * weighted_size(weights, theta):
            return theta
        mix = np.max(-excess * reciprocal(shares - excess))
        common = np.maximum(mix * shares + (1 - mix) * excess, 0)
        for rows in strips(y):
            mixed = (1 - mix) * (y[rows] - theta[rows]) + common
            theta[rows] = _as_theta(y[rows], mixed)
        return theta

    def intercept_step(self, y: Array, theta: Array, weights: Array) -> Array:
        return _intercept_step(lambda rows: theta[rows], y, weights)


@dataclass(frozen=True)
class Softmax(SimplexLoss, AsymptoticLoss):
    """``logsumexp(z) - y . z``, for one-hot rows y.

    ``y - theta`` holds the probabilities, so each of its rows lies on the simplex.
    """

    smoothness = 0.5

    def value(self, y: Array, z: Array) -> Array:
        return cross_entropy.softmax_value(*_class_tables(y, z))[:, None]

    def residual(self, y: Array, z: Array) -> Array:
        return cross_entropy.softmax_residual(*_class_tables(y, z))

    def dual_value(self, y: Array, theta: Array) -> Array:
        y, theta = _class_tables(y, theta)
        wrong = cross_entropy.entropy_terms(-theta.ravel(), False).reshape(theta.shape)
        right = cross_entropy.entropy_terms(np.einsum("ik,ik->i", y, theta), True)
        return _row_sums(wrong) + right[:, None]

    def curvature(self, y: Array, theta: Array) -> Array:
        """The probabilities p; a sample's Hessian is ``diag(p) - outer(p, p)``."""
        return cross_entropy.softmax_probabilities(*_class_tables(y, theta))

    def may_recede(self, y: Array) -> Array:
        return y == 0

    def recession_gains(self, y: Array, changes: Array) -> Array:
        return (y * changes).sum(axis=-1, keepdims=True) - changes

    def best_constant(self, y: Array, weights: Array) -> Array:
        # A class without weight has no finite optimum; this is one to rounding.
        logs = np.log(np.maximum(weighted_sums(weights, y), 1e-40))
        return logs - logs.mean()

    def best_shift(self, y: Array, z: Array, weights: Array) -> Array:
        """Newton's steps where they gain, and else those of iterative scaling."""

        def mean_loss(shift: Array) -> float:
            return float(weighted_sums(weights, self.value(y, z + shift))[0])

        shares = np.maximum(weighted_sums(weights, y), 1e-40)
        shift = self.best_constant(y, weights) - weighted_sums(weights, z)
        least = mean_loss(shift)
        for _ in range(_MAX_SHIFTS):
            theta = self.residual(y, z + shift)
            expected = np.maximum(weighted_sums(weights, y - theta), 1e-300)
            steps = self.intercept_step(y, theta, weights), np.log(shares / expected)
            values = np.nan_to_num(
                [mean_loss(shift + each) for each in steps], nan=np.inf
            )
            if not values.min() < least:
                break
            shift, least = shift + steps[values.argmin()], values.min()
        return shift - shift.mean()

    def dual_step(self, y: Array, z: Array, slack: Array) -> DualStep:
        return SoftmaxStep(y, threads.map_rows(_log_probabilities, z))


@dataclass(frozen=True)
class CrammerSinger(SimplexLoss):
    """``max(z + 1 - y) - y . z``, for one-hot rows y: the hinge of the worst rival.

    Each row of ``y - theta`` lies on the simplex.
    """

    is_kinked = True

    def value(self, y: Array, z: Array) -> Array:
        return -_row_sums(y * _below_top(z + (1 - y)))

    def residual(self, y: Array, z: Array) -> Array:
        tied = (_below_top(z + (1 - y)) == 0).astype(np.float64)
        return _as_theta(y, tied / _row_sums(tied))

    def dual_value(self, y: Array, theta: Array) -> Array:
        return _row_sums(y * theta)

    def best_constant(self, y: Array, weights: Array) -> Array:
        majority = weighted_sums(weights, y) > 0.5 + 1e-12
        return majority - majority.mean()

    def dual_step(self, y: Array, z: Array, slack: Array) -> DualStep:
        return CrammerSingerStep(y, slack)
