"""The solvers by name."""

from .._problem import Problem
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

SOLVERS: dict[str, Solver] = {
    solver.name: solver
    for solver in (
        Auto(),
        CoordinateDescent(),
        InteriorPoint(),
        Newton(),
        SDCA(),
        FISTA(),
        ProximalGradient(),
        SVRG(),
        SGD(),
        ChambollePock(),
        ArrowHurwicz(),
        PrimalDual(),
        FrankWolfe(),
        DualMomentum(),
        AugmentedLagrangian(),
    )
}


def resolve(choice: str | Solver, problem: Problem) -> Solver:
    """The solver for the problem, or an error that names those which can handle it."""
    solver = SOLVERS[choice] if isinstance(choice, str) else choice
    if reason := solver.refusal(problem):
        able = [name for name, each in SOLVERS.items() if not each.refusal(problem)]
        raise ValueError(
            f"solver={solver.name!r} cannot fit this model: {reason}. "
            f"The solvers that can are {able}."
        )
    return solver
