"""Methods that visit one sample at a time."""

from .kinked import KinkedAscent
from .sdca import SDCA
from .sgd import SGD, SVRG

__all__ = ["SDCA", "SGD", "SVRG", "KinkedAscent"]
