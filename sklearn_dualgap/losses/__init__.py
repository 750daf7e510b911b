"""Losses: a value, its derivatives, and the conjugate with its domain."""

from ._base import Loss
from ._logistic import Logistic
from ._piecewise import Squared
from ._poisson import Poisson
from ._softmax import Softmax

__all__ = ["Logistic", "Loss", "Poisson", "Softmax", "Squared"]
