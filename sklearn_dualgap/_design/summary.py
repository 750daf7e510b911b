"""What is known of X without its entries: its size, its columns' moments, its costs."""

from typing import NamedTuple

import numpy as np

from .._utils.lazy import lazy
from .._utils.typing import Array

BLOCK_SIZE = 2**21  # entries in a temporary dense block: 16 MiB
LEAST_SQUARE = 1e-280  # a sum of squares below this may have lost its terms
_SHORT_ROWS = 0.5  # the share of a row that is stored, below which it counts as short


class Moments(NamedTuple):
    """Weighted statistics of each column. A constant column's variance is exactly 0."""

    means: Array
    variances: Array
    mean_squares: Array

    @property
    def magnitudes(self) -> Array:
        """At least the root mean squares, even where the squares have underflowed."""
        return np.sqrt(np.maximum(self.mean_squares, LEAST_SQUARE))

    def merged(self, other: "Moments", share: float) -> "Moments":
        """With more rows, which have this share of the weight.

        By differences of means, so that a constant column's variance stays 0.
        """
        change = np.subtract(other, self)
        means, variances, squares = np.array(self) + share * change
        return Moments(means, variances + share * (1 - share) * change[0] ** 2, squares)


class Storage(NamedTuple):
    """Of X, or of a block of its rows."""

    n_samples: int
    n_entries: int
    is_sparse: bool


class DesignSummary:
    """Costs are in nanoseconds, measured on one core; only their ratios matter."""

    n_samples: int
    n_features: int
    n_entries: int  # that are stored
    is_sparse: bool
    moments: Moments
    removed_means: Array | None = None  # of the user's columns, in a centred copy

    def __init__(self, blocks: list[Storage], moments: Moments) -> None:
        self.n_samples, self.n_entries, n_sparse = map(sum, zip(*blocks, strict=True))
        self.n_features, self.is_sparse = len(moments.means), n_sparse > 0
        self.moments = moments

    @lazy
    def magnitudes(self) -> Array:
        """Of the uncentred columns."""
        return self.moments.magnitudes

    @lazy
    def given_magnitudes(self) -> Array:
        """Of the columns as the user gave them, which set their last digits."""
        own, removed = self.magnitudes, self.removed_means
        return own if removed is None else np.hypot(own, removed)

    @property
    def storage(self) -> Storage:
        return Storage(self.n_samples, self.n_entries, self.is_sparse)

    @property
    def has_short_rows(self) -> bool:
        """Whether rows have few of the columns, and so are close to orthogonal."""
        return self.n_entries < _SHORT_ROWS * self.n_samples * self.n_features

    @property
    def entry_cost(self) -> float:
        """Of a stored entry, in a sweep of coordinate descent."""
        return 2.0 if self.is_sparse else 0.7

    def sparse_rows(self, n_columns: int) -> "DesignSummary | None":
        """X as CSR, if that is at hand and suits a Hessian of so many columns."""
        return None

    def pass_cost(self, n_outputs: int) -> float:
        """Of a product with X and one with its transpose, with the loss between."""
        per_entry = 2 + 0.8 * n_outputs if self.is_sparse else 0.5 + 0.12 * n_outputs
        return per_entry * self.n_entries + 30 * self.n_samples * n_outputs + 5e4

    @property
    def norm_bound(self) -> float:
        """At least the Euclidean norm of the columns' magnitudes."""
        return (self._total_square() + self.n_features * LEAST_SQUARE) ** 0.5

    def _total_square(self) -> float:
        return float(self.moments.mean_squares.sum())
