"""Losses with each kink replaced by its logarithmic barrier.

The epigraph variables are minimised out, which leaves smooth functions of the
predictions. Each barrier has the weight mu, and costs about that.
"""

import numpy as np

from ..._loops.smoothing import eliminate_nodes, share_maximum
from ..._numerics import reciprocal
from ..._utils.typing import Array
from ...losses import Loss, PiecewiseQuadratic

_LARGEST = np.finfo(float).max


def smooth_kink(
    error: Array, lower: Array | float, upper: Array | float, mu: Array | float
) -> tuple[Array, Array]:
    """The first two derivatives of  max(lower * error, upper * error)."""
    width = upper - lower
    ratio = np.abs(error) * (width / mu)
    near = width * (2 / (2 + ratio + np.hypot(2, ratio)))
    derivative = np.where(error > 0, upper - near, lower + near)
    curvature = near * (near / mu) / (1 + (near / (width - near)) ** 2)
    return derivative, np.fmin(np.fmax(curvature, 0), _LARGEST)  # NaN at a width of 0


def _rounded_clip(
    derivative: Array, lower: Array, upper: Array, width: Array
) -> tuple[Array, Array]:
    """Clipping to the bounds with its corners rounded off, and its derivative."""
    value = np.clip(derivative, lower, upper)
    rate = 1.0 * ((lower < derivative) & (derivative < upper))
    for sign, inward in (1, derivative - lower), (-1, upper - derivative):
        radius = np.hypot(inward, 2 * width)
        rounding = 2 * width * width / (radius + np.abs(inward))
        value = value + sign * rounding
        rate = rate + np.where(inward > 0, -1, 1) * rounding / radius
    return value, np.maximum(rate, 0)


def smooth_maximum(scores: Array, mu: Array | float) -> tuple[Array, Array]:
    """The gradient of the largest score in each row, and its scalings g.

    The Hessian is diag(g) - outer(g, g) / sum(g).
    """
    shares = np.ascontiguousarray((scores.max(axis=1, keepdims=True) - scores) / mu)
    share_maximum(shares)
    return shares, shares * shares / mu


def coupled_roots(curvature: Array) -> Array:
    """R with R.T @ R = diag(g) - outer(g, g) / sum(g), for each row g."""
    shares = curvature * reciprocal(curvature.sum(axis=-1, keepdims=True))
    others = 1 - np.eye(curvature.shape[-1])
    # The diagonal is the sum of the other shares, which 1 - share would lose.
    matrix = (shares @ others)[..., None] * (1 - others) - shares[..., None, :] * others
    return np.sqrt(curvature)[..., None] * matrix


def summed_coupled_root(curvature: Array) -> Array:
    """A square R with R.T @ R the sum of those matrices, which is a graph's Laplacian.

    Eliminating a node only adds to the weights of the other edges, so nothing cancels
    (Grassmann, Taksar and Heyman, 1985, "Regenerative analysis and steady state
    distributions for Markov chains").
    """
    edges = curvature.T @ (curvature * reciprocal(curvature.sum(axis=1, keepdims=True)))
    root = np.zeros(edges.shape)
    eliminate_nodes(edges, root)
    return root


def can_smooth(loss: Loss) -> bool:
    if loss.has_free_scale:
        return False
    return loss.has_curvature or loss.is_kinked


def count_barriers(loss: Loss, y: Array) -> int:
    has_pieces = isinstance(loss, PiecewiseQuadratic) and not loss.is_quadratic
    return 2 * y.size * (has_pieces or loss.is_kinked)


def smooth_loss(loss: Loss, y: Array, z: Array, mu: Array) -> tuple[Array, Array]:
    """Theta and the curvature, with a weight mu for each sample's barriers."""
    if loss.couples_outputs and loss.is_kinked:
        shares, curvature = smooth_maximum(z + 1 - y, mu)
        return loss.project_dual(y, y - shares), curvature
    if not isinstance(loss, PiecewiseQuadratic):
        theta = loss.residual(y, z)
        return theta, loss.curvature(y, theta)
    targets, lower, upper = loss.pieces(y)
    if not (softness := loss.softness):
        thetas, curvature = smooth_kink(targets - z, lower, upper, mu)
        return thetas.sum(axis=0), curvature.sum(axis=0)
    thetas, curvature = _rounded_clip(
        (targets - z) / softness, lower, upper, np.sqrt(mu / softness)
    )
    return thetas.sum(axis=0), curvature.sum(axis=0) / softness
