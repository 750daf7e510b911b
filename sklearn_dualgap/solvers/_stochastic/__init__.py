"""Methods that visit one sample at a time."""

from .kinked import KinkedAscent, ridge_per_error
from .sdca import SDCA
from .sgd import SGD, SVRG

__all__ = ["SDCA", "SGD", "SVRG", "KinkedAscent", "ridge_per_error"]
