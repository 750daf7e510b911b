"""Numerical building blocks, each once. None of them knows what problem it serves."""

from .arithmetic import (
    EPSILON,
    PAIRWISE_ERROR,
    TINY,
    inner,
    reciprocal,
    strips,
    subtract_product,
    summation_error,
    weighted_norm,
    weighted_size,
    weighted_sizes,
    weighted_sums,
)
from .cholesky import (
    ROUNDING_DAMPING,
    THREADED_SIDE,
    Cholesky,
    pivoted_factor,
    upper_factor,
    upper_inverse,
)
from .conjugate_gradients import conjugate_gradients, is_too_slow, solve_iteratively
from .lbfgs import LBFGS, BFGSMatrix
from .line_search import FLAT, backtrack, minimise_along
from .twofold import Twofold, column_sums, twofold_product

__all__ = [
    "EPSILON",
    "FLAT",
    "LBFGS",
    "PAIRWISE_ERROR",
    "ROUNDING_DAMPING",
    "THREADED_SIDE",
    "TINY",
    "BFGSMatrix",
    "Cholesky",
    "Twofold",
    "backtrack",
    "column_sums",
    "conjugate_gradients",
    "inner",
    "is_too_slow",
    "minimise_along",
    "pivoted_factor",
    "reciprocal",
    "solve_iteratively",
    "strips",
    "subtract_product",
    "summation_error",
    "twofold_product",
    "upper_factor",
    "upper_inverse",
    "weighted_norm",
    "weighted_size",
    "weighted_sizes",
    "weighted_sums",
]
