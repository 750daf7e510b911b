"""Newton's method and L-BFGS, for a smooth loss with a ridge penalty."""

from .finite import FiniteNewton, Fitted
from .solver import Newton

__all__ = ["FiniteNewton", "Fitted", "Newton"]
