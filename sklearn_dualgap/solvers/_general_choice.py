"""The default solvers for the general problems."""

from .._problem import Problem
from ._base import Solver


def general_line_up(problem: Problem) -> list[Solver]:
    return []
