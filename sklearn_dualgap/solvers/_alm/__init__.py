"""The semismooth Newton augmented Lagrangian method."""

from .newton_system import MAX_FULL
from .solver import AugmentedLagrangian
from .sparse_rows import SparseLagrangian

__all__ = ["MAX_FULL", "AugmentedLagrangian", "SparseLagrangian"]
