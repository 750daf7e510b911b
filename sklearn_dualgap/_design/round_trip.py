"""A product with X and one with its transpose, for the price of reading X once."""

from collections.abc import Callable
from functools import reduce
from operator import iadd

import numpy as np

from .._loops import tiles
from .._utils import threads
from .._utils.typing import Array
from .design import Design

_BLOCK_BYTES = 2**21  # for each thread: the shared cache holds them, and calls are few
_LEAST_BYTES = 2**26  # of X: a smaller one is mostly in that cache anyway
_LONGEST_ROW = 2**15  # whose coefficients stay in a core's own cache


def suits_round_trip(design: Design) -> bool:
    """Whether memory, rather than arithmetic, limits the products with one column."""
    return (
        design.has_dense_rows
        and design.n_features <= _LONGEST_ROW
        and design.n_entries * design.dtype.itemsize >= _LEAST_BYTES
    )


def round_trip(
    design: Design, coef: Array, respond: Callable[[slice, Array], Array]
) -> tuple[Array, Array]:
    """X @ coef, and X.T times the responses to it, for one output.

    `respond` gets some rows and their part of the first product, which it may change.
    """
    n, p = design.n_samples, design.n_features
    n_rows = max(1, _BLOCK_BYTES // (p * design.dtype.itemsize))
    image, responses = np.empty((n, 1)), np.empty((n, 1))
    given = np.ascontiguousarray(coef.T)

    def partial_sum(start: int, stop: int) -> Array:
        out = np.zeros((1, p))
        for first in range(start, stop, n_rows):
            ends = first, min(first + n_rows, stop)
            tiles.multiply(design.lines, tiles.ALONG, given, image, *ends)
            responses[slice(*ends)] = respond(slice(*ends), image[slice(*ends)])
            tiles.multiply(design.lines, tiles.ACROSS, responses, out, *ends)
        return out.reshape(p, 1)

    sums = threads.run(partial_sum, threads.split(n, design.n_entries))
    return image, reduce(iadd, sums)
