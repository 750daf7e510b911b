"""The plain proof of `prove`, for each output of a problem as a problem of its own.

The loss is smooth or of bounded slope, and the penalty is one ridge, so no witness
needs scaling.
"""

import numpy as np

from .._numerics import summation_error, weighted_sizes, weighted_sums
from .._problem import NULL_FRACTION, SMALL_IMBALANCE, Point
from .._utils.typing import Array
from .proof import Proof, imbalance_share, plain_share, smooth_loss_error
from .witness import Witness


def prove_outputs(
    point: Point, theta: Array, ridge: float, tol: float
) -> list[Proof | None]:
    """From a theta within the loss's domain; the predictions must be from scratch.

    An output has no proof if its allowance is too large for plain products, or if its
    objective may be so small that `tol` is not relative to it.
    """
    problem, coef = point.problem, point.coef
    design, loss, y = problem.design, problem.loss, problem.y

    def means(values: Array) -> Array:
        return weighted_sums(problem.weights, values)

    rounding, shares = summation_error(design.n_samples), np.zeros(problem.n_outputs)
    if problem.fit_intercept:
        theta = problem.balanced(theta)
        shares = imbalance_share(means(theta), means(np.abs(theta)), rounding)
    pulls = problem.pulls(theta)
    conjugates = np.einsum("jk,jk->k", pulls / ridge, pulls) / 2
    values = means(loss.dual_value(y, theta)) - conjugates
    objectives = means(loss.value(y, point.predictions))
    objectives += np.einsum("jk,jk->k", ridge * coef, coef) / 2
    # Of a pull, over the size of its column; and of a prediction.
    errors = (rounding + 2 * shares) * np.sqrt(means(theta * theta))
    magnitudes = design.magnitudes
    terms = weighted_sizes(magnitudes, coef) + np.abs(point.intercept)
    noise = summation_error(design.n_features) * terms
    allowances = (rounding + summation_error(len(coef)) + shares) * (
        objectives + np.abs(values) + conjugates
    )
    allowances += errors * terms
    if loss.is_kinked:
        allowances += noise * max(np.abs(bound).max() for bound in loss.dual_bounds(y))
    else:
        allowances += smooth_loss_error(loss.smoothness, objectives, noise)
    slopes = weighted_sizes(magnitudes, pulls) + errors * design.norm_bound**2
    allowances += errors / ridge * slopes
    is_proven = allowances <= plain_share(tol) * objectives
    is_proven &= shares <= 2 * SMALL_IMBALANCE + rounding
    is_proven &= objectives > NULL_FRACTION * means(loss.value(y, np.zeros(y.shape)))

    def proof_of(k: int) -> Proof:
        own, bound = np.s_[:, k : k + 1], float(values[k] - allowances[k])
        witness = Witness(theta[own], pulls[own], bound, is_proven=True)
        return Proof(float(objectives[k]), witness)

    return [proof_of(k) if holds else None for k, holds in enumerate(is_proven)]
