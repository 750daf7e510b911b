"""Products with the centred columns of X and a column of ones, and their errors.

A table has a row for each feature, and a last row for the intercept.
"""

from dataclasses import dataclass

import numpy as np

from .._design import Design
from .._linalg import EPSILON, summation_error
from .._twofold import Twofold, column_sums, product
from .._typing import Array


@dataclass(frozen=True)
class Products:
    """`centres` are those of the whole columns, whichever block is multiplied."""

    centres: Array
    compensated: bool

    def image(self, design: Design, table: Twofold) -> Array:
        """The predictions of a table of coefficients."""
        coef = table[:-1]
        if not self.compensated:
            plain = coef.rounded()
            return design.matvec(plain) + (table[-1].rounded() - self.centres @ plain)
        shift = table[-1] - product(self.centres[None], coef.high)[0]
        image = design.compensated_matvec(coef.high) + shift
        if coef.low.any():
            image += design.matvec(coef.low) - self.centres @ coef.low
        return image.rounded()

    def pulls(self, design: Design, values: Array) -> Twofold:
        """The table of each column's products with the values."""
        if not self.compensated:
            total = values.sum(axis=0)
            centred = design.rmatvec(values) - np.outer(self.centres, total)
            return Twofold.of(np.vstack([centred, total]))
        sums = column_sums(values)
        pulls = design.compensated_rmatvec(values)
        pulls -= product(self.centres[:, None], sums.high[None])
        pulls -= np.outer(self.centres, sums.low)
        return Twofold(
            np.vstack([pulls.high, sums.high]), np.vstack([pulls.low, sums.low])
        )

    def relative_error(self, n_samples: int) -> float:
        """Of a pull, over the root mean squares of its column and of theta."""
        return 2 * summation_error(n_samples) * (EPSILON if self.compensated else 1)
