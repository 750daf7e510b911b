"""Products with the centred columns of X and a column of ones, and their errors.

These serve the certificate: they take any block of the rows, and can be compensated.
"""

from dataclasses import dataclass

import numpy as np

from .._loops.compensated import less_centres, shifted_image
from .._numerics import EPSILON, Twofold, column_sums, summation_error, twofold_product
from .._utils.typing import Array
from .centred import CentredDesign
from .design import Design

_LEAST_SHARE = 1e-6  # of a square that centring is taken to leave, lest it cancel


@dataclass(frozen=True)
class Products:
    """`centres` are those of the whole columns, whichever block is multiplied."""

    centres: Array
    compensated: bool

    @classmethod
    def of(
        cls, X: CentredDesign, compensated: bool, columns: Array | None = None
    ) -> "Products":
        """With all of X, or with these columns alone."""
        if columns is not None and not len(columns):  # which needs no moments
            return cls(np.empty(0), compensated)
        return cls(X.centres if columns is None else X.centres[columns], compensated)

    def at_centre(self, coef: Array) -> Array:
        """What centring takes off the predictions, as a plain `matvec` rounds it."""
        return self.centres @ coef

    def matvec(self, design: Design, table: Twofold) -> Array:
        """The predictions of a table of coefficients."""
        coef = table[:-1]
        if not self.compensated:
            plain = coef.rounded()
            return design.matvec(plain) + (table[-1].rounded() - self.at_centre(plain))
        shift = self.raw_intercept(coef.high, table[-1])
        rest = None
        if coef.low.any():
            rest = design.matvec(coef.low) - self.at_centre(coef.low)
        return shifted_image(design.compensated_matvec(coef.high), shift, rest)

    def rmatvec(self, design: Design, values: Array) -> Twofold:
        """The table of each column's products with the values."""
        if not self.compensated:
            total = values.sum(axis=0)
            centred = design.rmatvec(values) - np.outer(self.centres, total)
            return Twofold.of(np.vstack([centred, total]))
        pulls = design.compensated_rmatvec(values)
        return Twofold(*less_centres(pulls, self.centres, column_sums(values)))

    def centred_squares(self, squares: Array) -> Array:
        """Roughly, from a table of the uncentred columns' weighted sums of squares."""
        centred = squares - np.append(self.centres, 0)[:, None] ** 2 * squares[-1]
        return np.maximum(centred, _LEAST_SHARE * squares)

    def raw_intercept(self, coef: Array, centred_intercept: Twofold) -> Twofold:
        """As `CentredDesign.raw_intercept`, in twice the precision."""
        return centred_intercept - twofold_product(self.centres[None], coef)[0]

    def relative_error(self, n_samples: int) -> float:
        """Of a pull, over the root mean squares of its column and of theta."""
        return 2 * summation_error(n_samples) * (EPSILON if self.compensated else 1)
