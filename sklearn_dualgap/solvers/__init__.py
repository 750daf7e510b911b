"""Solvers: each yields candidates, and the certificate judges them."""

from ._auto import Auto
from ._base import Solver
from ._cd import CoordinateDescent
from ._interior_point import InteriorPoint
from ._newton import Newton
from ._sdca import SDCA

__all__ = ["SDCA", "Auto", "CoordinateDescent", "InteriorPoint", "Newton", "Solver"]
