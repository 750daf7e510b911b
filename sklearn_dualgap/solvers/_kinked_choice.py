"""The default solvers for the kinked problems."""

from .._problem import Problem
from ._base import Solver


def kinked_line_up(problem: Problem) -> list[Solver]:
    return []
