"""The one loop that runs a solver, judges its candidates and stops it."""

from .restatement import restate
from .results import Check, Exit, Settings, Solution, relative_gap
from .solve import judge, solve

__all__ = [
    "Check",
    "Exit",
    "Settings",
    "Solution",
    "judge",
    "relative_gap",
    "restate",
    "solve",
]
