"""Solvers: each yields candidates, and the certificate judges them."""

from .. import _saving
from ._augmented_lagrangian import AugmentedLagrangian
from ._auto import Auto
from ._base import Solver
from ._cd import CoordinateDescent
from ._chambolle_pock import ArrowHurwicz, ChambollePock
from ._fista import FISTA, ProximalGradient
from ._frank_wolfe import DualMomentum, FrankWolfe
from ._interior_point import InteriorPoint
from ._newton import Newton
from ._primal_dual import PrimalDual
from ._sdca import SDCA
from ._stochastic import SGD, SVRG

__all__ = [
    "FISTA",
    "SDCA",
    "SGD",
    "SVRG",
    "ArrowHurwicz",
    "AugmentedLagrangian",
    "Auto",
    "ChambollePock",
    "CoordinateDescent",
    "DualMomentum",
    "FrankWolfe",
    "InteriorPoint",
    "Newton",
    "PrimalDual",
    "ProximalGradient",
    "Solver",
]

_saving.publish(globals())
