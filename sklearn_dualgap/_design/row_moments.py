"""The second moments of X and y over some of the rows, such as a fold's."""

from typing import NamedTuple

import numpy as np

from .._numerics import summation_error
from .._utils.lazy import lazy
from .._utils.typing import Array
from .centred import CentredDesign
from .hessian import whole_gram
from .summary import BLOCK_SIZE, LEAST_SQUARE

# Whose errors one of its entries has: two are subtracted, and centring takes three more
# products of such differences.
_SUMS_PER_ENTRY = 8


def moment_error(n_rows: int, n_coefficients: int) -> float:
    """`RowMoments.rounding`."""
    return _SUMS_PER_ENTRY * summation_error(n_rows) + 2 * summation_error(
        n_coefficients
    )


class RowMoments(NamedTuple):
    """Weighted means of products, centred if there is an intercept.

    An entry is off by at most `rounding` times the magnitudes of its two columns, also
    after a product with the coefficients. y's outputs count as one column.
    """

    gram: Array
    cross: Array
    y_square: float
    means: Array
    y_means: Array
    magnitudes: Array
    y_magnitude: float
    rounding: float


def whole_moments(
    X: CentredDesign, cross: Array, y_means: Array, y_square: float, y_raw_square: float
) -> RowMoments:
    """Over all the rows, given the sums that involve y."""
    return RowMoments(
        whole_gram(X),
        cross,
        y_square,
        X.centres,
        y_means * X.has_intercept,
        X.design.magnitudes,
        (y_raw_square + LEAST_SQUARE) ** 0.5,
        moment_error(X.design.n_samples, cross.size),
    )


class RowSums:
    """Sums over few rows are taken from those over all, so five folds cost two."""

    def __init__(self, X: CentredDesign, y: Array) -> None:
        self.X, self.weights = X, X.design.weights
        self.y_centres = self.weights @ y * X.has_intercept
        self.others = np.hstack([y - self.y_centres, np.ones((len(y), 1))])

    def _products(self, rows: Array) -> Array:
        """Of the columns of X, those of y, and one of ones."""
        p, side = len(self.X.centres), len(self.X.centres) + self.others.shape[1]
        total, n_rows = np.zeros((side, side)), max(side, BLOCK_SIZE // 4 // side)
        buffer = np.empty((min(len(rows), n_rows), side))
        for start in range(0, len(rows), n_rows):
            part = rows[start : start + n_rows]
            block, roots = buffer[: len(part)], np.sqrt(self.weights[part])
            self.X.block(part, np.arange(p), None, roots, block[:, :p])
            np.multiply(self.others[part], roots[:, None], out=block[:, p:])
            total += block.T @ block
        return total

    @lazy
    def _total(self) -> Array:
        return self._products(np.arange(len(self.weights)))

    @np.errstate(all="ignore")
    def moments(self, rows: Array) -> RowMoments:
        counts = np.bincount(rows, minlength=len(self.weights))
        if counts.max() == 1 and 2 * len(rows) > len(counts):
            summed = self._total
            products = summed - self._products(np.flatnonzero(counts == 0))
        else:
            summed = products = self._products(rows)
        mass, p = products[-1, -1], len(self.X.centres)
        means = products[-1, :-1] / mass * self.X.has_intercept
        matrix = products[:-1, :-1] / mass - np.outer(means, means)
        # Centring divides the error of a sum by the mass once more.
        sizes = (summed.diagonal()[:-1] + LEAST_SQUARE) * summed[-1, -1] / mass**2
        return RowMoments(
            np.ascontiguousarray(matrix[:p, :p]),
            np.ascontiguousarray(matrix[:p, p:]),
            float(matrix.diagonal()[p:].sum()),
            self.X.centres + means[:p],
            self.y_centres + means[p:],
            np.sqrt(sizes[:p]),
            float(np.sqrt(sizes[p:].sum())),
            moment_error(max(len(counts), len(rows)), p * (len(matrix) - p)),
        )
