"""The one loop that runs a solver, judges its candidates and stops it."""

from .direct import Solved, solve_directly, suits_direct_solve
from .restatement import restate
from .results import AMPLE_ITERATIONS, MAX_ITER, Check, Exit, Settings, Solution
from .row_space import RowSpace, has_small_row_space
from .several import solve_each, useful_lanes
from .small import solve_small
from .solve import judge, solve

__all__ = [
    "MAX_ITER",
    "Check",
    "Exit",
    "RowSpace",
    "Settings",
    "Solution",
    "Solved",
    "has_small_row_space",
    "judge",
    "restate",
    "solve",
    "useful_lanes",
    "solve_each",
    "solve_small",
    "solve_directly",
    "suits_direct_solve",
    "AMPLE_ITERATIONS",
]
