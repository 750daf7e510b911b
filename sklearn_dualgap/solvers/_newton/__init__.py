"""Newton's method and L-BFGS, for a smooth loss with a ridge penalty."""

from .finite import FiniteNewton, Fitted, row_newton
from .solver import Newton

__all__ = ["FiniteNewton", "Fitted", "Newton", "row_newton"]
