"""Newton's method and L-BFGS, for a smooth loss with a ridge penalty."""

from .finite import FiniteNewton, row_newton
from .solver import Newton

__all__ = ["FiniteNewton", "Newton", "row_newton"]
