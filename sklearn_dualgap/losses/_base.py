"""What every loss provides."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy.optimize import brentq

from .._linalg import reciprocal, weighted_sums
from .._loops.dual_steps import DualStep
from .._loops.knapsack import knapsack_shift
from .._typing import Array


class Loss(ABC):
    """A convex function of each sample's prediction, bounded below.

    The targets ``y``, the predictions ``z`` and the dual point ``theta`` are float64
    arrays of shape ``(n_samples, n_outputs)``, which no method may change. Two classes
    are coded as -1 and 1. ``weights`` has one positive entry per sample and sums to 1.
    A method may be given any block of the rows, and from several threads at once.

    A subclass defines `value`, `residual` and `dual_value`, and `dual_bounds` unless
    every theta is feasible. `curvature` opens the second-order solvers to it, and
    `inverse_link` says what z stands for.

    Attributes
    ----------
    smoothness : float
        The largest second derivative, or ``inf``.
    """

    smoothness: float = np.inf
    _is_quadratic = False
    _has_asymptote = False  # whether it can fall for ever; see `_gains`
    _couples_outputs = False  # as softmax does: see Curvature

    @abstractmethod
    def value(self, y: Array, z: Array) -> Array:
        """The loss, with one row per sample; its columns are summed."""

    @abstractmethod
    def residual(self, y: Array, z: Array) -> Array:
        """Minus the derivative in z, or minus any subgradient."""

    @abstractmethod
    def dual_value(self, y: Array, theta: Array) -> Array:
        """``min_z value(y, z) + theta * z`` at a feasible theta, shaped like `value`.

        This is minus the convex conjugate at ``-theta``.
        """

    def dual_bounds(self, y: Array) -> tuple[Any, Any]:
        """The lowest and highest feasible theta, as numbers or arrays."""
        return -np.inf, np.inf

    def inverse_link(self, z: Array) -> Array:
        """What a regressor's ``predict`` returns for the linear predictions z.

        By default z itself; for a loss on the log scale, ``exp(z)``.
        """
        return z

    def curvature(self, y: Array, theta: Array) -> Array:
        """The second derivative at a prediction whose residual is theta."""
        raise NotImplementedError

    @property
    def _has_curvature(self) -> bool:
        return type(self).curvature is not Loss.curvature

    @property
    def _depends_on_error(self) -> bool:
        """Whether it is known to be a function of y - z alone."""
        return False

    @property
    def _is_robust(self) -> bool:
        """Whether its slope has the same finite limits for every y."""
        if self._is_quadratic or self._has_asymptote:
            return False
        lower, upper = self.dual_bounds(np.ones((1, 1)))
        return np.ndim(lower) + np.ndim(upper) == 0 and upper - lower < np.inf

    def _may_recede(self, y: Array) -> Array:
        """The entries whose loss has no minimiser, if it `_has_asymptote`."""
        return np.ones(y.shape, bool)

    def _gains(self, y: Array, changes: Array) -> Array:
        """How far changes in the predictions take those entries down their asymptotes.

        The outputs are on the last axis.
        """
        return y * changes

    def _profiled(self, y: Array, z: Array, weights: Array) -> "Loss":
        """The loss with any parameter of its own, such as a scale, fitted to z."""
        return self

    def _dual_scale(self, theta: Array, weights: Array) -> float:
        """The factor that meets the dual constraint which such a parameter adds."""
        return 1.0

    def _clip(self, y: Array, theta: Array) -> Array:
        """A feasible copy of theta."""
        return np.clip(theta, *self.dual_bounds(y))

    def _room(self, y: Array, theta: Array) -> Array:
        """How freely each entry of a feasible theta can move, up to a common factor."""
        lower, upper = self.dual_bounds(y)
        room = np.minimum(theta - lower, upper - theta)
        return np.where(np.isfinite(room), room, np.abs(theta).max())

    def _balance(self, y: Array, theta: Array, weights: Array) -> Array:
        """The nearest feasible theta whose weighted columns sum to zero."""
        lower, upper = self.dual_bounds(y)
        centred = theta - weighted_sums(weights, theta)
        centred -= weighted_sums(weights, centred)  # the first shift's rounding error
        if not ((centred < lower) | (centred > upper)).any():
            return centred
        table = np.array([part.T for part in np.broadcast_arrays(theta, lower, upper)])
        shifts = [
            knapsack_shift(values, weights, low, high, 0.0)
            for values, low, high in zip(*np.ascontiguousarray(table), strict=True)
        ]
        return np.clip(theta - shifts, lower, upper)

    def _shift_step(self, y: Array, theta: Array, weights: Array) -> Array:
        """Newton's step in the intercepts, from predictions whose residual is theta."""
        curvature = weighted_sums(weights, self.curvature(y, theta))
        return weighted_sums(weights, theta) * reciprocal(curvature)

    def _best_constant(self, y: Array, weights: Array) -> Array:
        """The constant prediction of least mean loss."""
        return self._best_shift(y, np.zeros(y.shape), weights)

    def _best_shift(self, y: Array, z: Array, weights: Array) -> Array:
        """What to add to each column of z for the least mean loss."""

        def slope(shift: float, output: int) -> float:
            own = np.s_[:, output : output + 1]
            return -float(
                weighted_sums(weights, self.residual(y[own], z[own] + shift))[0]
            )

        shifts = np.zeros(y.shape[1])
        for output in range(y.shape[1]):
            sign = -np.sign(slope(0.0, output))
            far = float(np.abs(y[:, output]).min() or 1.0) * sign
            while sign * slope(far, output) < 0 and abs(far) < 1e150:
                far *= 4
            if sign and sign * slope(far, output) >= 0:
                shifts[output] = brentq(slope, 0, far, (output,), 1e-300, disp=False)
        return shifts

    def _dual_step(self, y: Array, z: Array, slack: Array) -> DualStep:
        """SDCA's step, for a theta that starts at zero or at the residual of z."""
        raise NotImplementedError

    @property
    def _has_dual_step(self) -> bool:
        return type(self)._dual_step is not Loss._dual_step
