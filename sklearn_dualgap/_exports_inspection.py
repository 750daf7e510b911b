"""Public names of one part of the package."""

from ._inspection.certify import Certificate, certify
from ._inspection.convergence_display import ConvergenceDisplay
from ._inspection.path_display import PathDisplay

__all__ = ["Certificate", "ConvergenceDisplay", "PathDisplay", "certify"]
