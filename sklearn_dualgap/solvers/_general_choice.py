"""The default solvers for the general problems."""

from .._problem import Problem
from ._augmented_lagrangian import AugmentedLagrangian
from ._base import Solver
from ._fista import BriefFISTA


def general_line_up(problem: Problem) -> list[Solver]:
    """Cheap iterations for as long as they gain quickly, then Newton steps."""
    order = BriefFISTA(), AugmentedLagrangian()
    return [solver for solver in order if not solver.refusal(problem)]
