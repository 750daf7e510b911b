"""Public names of one part of the package."""

from ._inspection.certify import Certificate, certify
from ._inspection.convergence_display import ConvergenceDisplay

__all__ = ["Certificate", "ConvergenceDisplay", "certify"]
