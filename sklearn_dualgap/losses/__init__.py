"""Losses: a value, its derivatives, and the conjugate with its domain."""

from .._utils import saving
from ._base import Loss
from ._exponential import Exponential
from ._logistic import Logistic, MirroredLogistic
from ._piecewise import (
    EpsilonInsensitive,
    Hinge,
    Huber,
    ModifiedHuber,
    PiecewiseQuadratic,
    Pinball,
    Smoothed,
    SmoothedHinge,
    Squared,
    SquaredEpsilonInsensitive,
    SquaredHinge,
)
from ._poisson import Poisson
from ._protocols import AsymptoticLoss, CompiledLoss, FreeScaleLoss
from ._scaled_huber import ScaledHuber
from ._softmax import CrammerSinger, Softmax
from ._tweedie import Gamma, Tweedie, tweedie_loss

# The other names are for the package itself, and may change.
__all__ = [
    "CrammerSinger",
    "EpsilonInsensitive",
    "Exponential",
    "Hinge",
    "Huber",
    "Logistic",
    "Loss",
    "Pinball",
    "Poisson",
    "SmoothedHinge",
    "Softmax",
    "Squared",
    "SquaredEpsilonInsensitive",
    "SquaredHinge",
]

saving.publish(globals())
