"""What a loss may offer beyond `Loss`. It does so by deriving from the protocol.

`PiecewiseQuadratic` is a third protocol, whose few numbers define the whole loss.
"""

from abc import abstractmethod

import numpy as np

from .._loops.dual_steps import DualStep
from .._utils.typing import Array
from ._base import Loss


class CompiledLoss(Loss):
    """Its step in one sample's dual variables is compiled, as SDCA and SGD need."""

    has_exact_step = False  # in closed form, rather than by a few Newton steps

    @abstractmethod
    def dual_step(self, y: Array, z: Array, slack: Array) -> DualStep:
        """For a theta that starts at zero or at the residual of z.

        It notes in `slack` by what margin each sample is held at a bound.
        """


class FreeScaleLoss(CompiledLoss):
    """Its scale is fitted, and is the multiplier of a bound on theta's norm."""

    @abstractmethod
    def norm_share(self, theta: Array, weights: Array) -> float:
        """The norm of theta, over that bound."""

    @abstractmethod
    def with_softness(self, softness: float) -> "FreeScaleLoss":
        """At the fixed scale that gives it this softness."""


class AsymptoticLoss(Loss):
    """It can fall for ever, so that a problem may have no minimiser."""

    def may_recede(self, y: Array) -> Array:
        """The entries whose loss has no minimiser."""
        return np.ones(y.shape, bool)

    def recession_gains(self, y: Array, changes: Array) -> Array:
        """How far changes in the predictions take those entries down their asymptotes.

        The outputs are on the last axis.
        """
        return y * changes
