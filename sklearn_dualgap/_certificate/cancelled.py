"""A residual with its pulls cancelled, where the Gram matrix is too dear to factor.

Nothing is known of the columns' conditioning. So the pulls are cancelled to about
twenty digits, and the rest is charged as if the columns were all but dependent.
"""

from typing import NamedTuple

import numpy as np

from .._design import CentredDesign, ImplicitGram, Products
from .._numerics import Twofold, inner, summation_error
from .._utils.typing import Array
from .basis import DEPENDENT

LEAST_VARIANCE = 1e-200  # of a column whose products have not underflowed
_ROUNDS = 4  # of which the first is enough, unless the columns are ill conditioned
_LEAST_REDUCTION = 1e-24  # of the squared pulls in a round, which plain products allow
_SPARE = 0.2  # of the budget, that a round aims at


class Cancelled(NamedTuple):
    """Theta is the residual less some model's predictions, to within `noise` in root
    mean square. No model can fit theta better than 0 does by more than `gain`."""

    theta: Array
    pulls: Array
    gain: float
    noise: float


def cancel_pulls(
    gram: ImplicitGram, residual: Array, budget: float
) -> Cancelled | None:
    """Of one target; None unless the gain comes within the budget."""
    X = gram.X
    design, products = X.design, Products.of(X, compensated=True)
    weights, sizes = design.weights[:, None], design.magnitudes
    if _has_underflowed(X):
        return None
    theta, change, norms, noise, last_gain = residual, residual, 0.0, 0.0, np.inf
    # The exact sum of the weighted changes is the dual point that these are of.
    pulls = Twofold.of(np.zeros((design.n_features + 1, 1)))
    for _ in range(_ROUNDS + 1):
        weighted = change * weights
        pulls += products.rmatvec(design, weighted)
        norms += inner(weighted, change) ** 0.5
        table = pulls.rounded()[:, 0]
        table[-1] *= X.has_intercept
        error = 2 * products.relative_error(design.n_samples) * norms
        imbalance = abs(table[-1]) + error
        error += summation_error(design.n_samples) * imbalance  # from the centres
        excess = (np.abs(table[:-1]) / sizes + error) / DEPENDENT
        if (gain := inner(excess, excess) + imbalance**2) <= budget:
            return Cancelled(theta, table[:-1], gain, noise)
        if not gain < last_gain / 2:
            break
        reduction, last_gain = max(_SPARE * budget / gain, _LEAST_REDUCTION), gain
        step, _ = gram.solve(table[:-1], reduction)
        shift = X.raw_intercept(step[:, None], table[-1])
        change = -(design.matvec(step[:, None]) + shift)
        theta = theta + change
        terms = inner(np.abs(step), sizes) + abs(shift.item())
        noise += summation_error(design.longest_row + 2) * terms
    return None


def _has_underflowed(X: CentredDesign) -> bool:
    """Whether some column is not zero, but so small that its size is unknown."""
    design = X.design
    tiny = np.flatnonzero(design.moments.mean_squares < LEAST_VARIANCE)
    parts = design.with_columns(tiny).signed_parts() if len(tiny) else ()
    return any(part.sum_of_squares for part in parts)
