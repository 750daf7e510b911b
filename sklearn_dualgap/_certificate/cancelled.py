"""A residual with its pulls cancelled, where no factor bounds the Gram matrix below.

Nothing is known of the columns' conditioning. So the pulls are cancelled to about
twenty digits, and the rest is charged as if the columns were all but dependent.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._design import CentredDesign, Products
from .._numerics import Twofold, summation_error
from .._utils.typing import Array
from .basis import DEPENDENT

LEAST_VARIANCE = 1e-200  # of a column whose products have not underflowed
_ROUNDS = 4  # of which the first is enough, unless the columns are ill conditioned
_LEAST_REDUCTION = 1e-24  # of the squared pulls in a round, which plain products allow
_SPARE = 0.2  # of the budget, that a round aims at


# From a table of pulls, and the share of each column's square that may be left, to the
# table of a model that has those pulls.
Answer = Callable[[Twofold, Array], Array]


class Cancelled(NamedTuple):
    """Each column of theta is the residual less some model's predictions, to within its
    `noise` in root mean square. No model can fit it better than 0 does by more than its
    `gain`."""

    theta: Array
    pulls: Array
    gain: Array
    noise: Array


def cancel_pulls(
    X: CentredDesign, answer: Answer, residuals: Array, budgets: Array
) -> Cancelled | None:
    """None unless each target's gain comes within its budget."""
    design, products = X.design, Products.of(X, compensated=True)
    weights, sizes = design.weights[:, None], design.magnitudes
    if _has_underflowed(X):
        return None
    theta = change = residuals
    (norms, noise), last_gain = np.zeros((2, len(budgets))), np.inf
    # The exact sum of the weighted changes is the dual point that these are of.
    pulls = Twofold.of(np.zeros((design.n_features + 1, len(budgets))))
    for _ in range(_ROUNDS + 1):
        weighted = change * weights
        pulls += products.rmatvec(design, weighted)
        norms += np.sqrt(np.einsum("ik,ik->k", weighted, change))
        table = pulls.rounded()
        error = 2 * products.relative_error(design.n_samples) * norms
        imbalance = np.abs(table[-1]) * X.has_intercept + error
        error += summation_error(design.n_samples) * imbalance  # from the centres
        excess = (np.abs(table[:-1]) / sizes[:, None] + error) / DEPENDENT
        gain = np.square(excess).sum(axis=0) + imbalance**2
        if not (is_open := ~(gain <= budgets)).any():
            return Cancelled(theta, table[:-1], gain, noise)
        if not (gain < last_gain / 2)[is_open].all():
            break
        reductions = np.maximum(_SPARE * budgets / gain, _LEAST_REDUCTION)
        step, last_gain = answer(pulls, np.where(is_open, reductions, 1)), gain
        step *= is_open
        shift = X.raw_intercept(step[:-1], step[-1] * X.has_intercept)
        change = -(design.matvec(step[:-1]) + shift)
        theta = theta + change
        terms = sizes @ np.abs(step[:-1]) + np.abs(shift)
        noise += summation_error(design.longest_row + 2) * terms
    return None


def _has_underflowed(X: CentredDesign) -> bool:
    """Whether some column is not zero, but so small that its size is unknown."""
    design = X.design
    tiny = np.flatnonzero(design.moments.mean_squares < LEAST_VARIANCE)
    parts = design.with_columns(tiny).signed_parts() if len(tiny) else ()
    return any(part.sum_of_squares for part in parts)
