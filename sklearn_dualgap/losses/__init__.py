"""Losses: a value, its derivatives, and the conjugate with its domain."""

from .. import _saving
from ._base import Loss
from ._exponential import Exponential
from ._logistic import Logistic
from ._piecewise import (
    EpsilonInsensitive,
    Hinge,
    Huber,
    Pinball,
    SmoothedHinge,
    Squared,
    SquaredEpsilonInsensitive,
    SquaredHinge,
)
from ._poisson import Poisson
from ._softmax import CrammerSinger, Softmax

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

_saving.publish(globals())
