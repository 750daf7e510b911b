"""Systems  (R' K R + l2 I) x = b,  where R R' is the Hessian of the mean loss."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpstrf

from .._linalg import Cholesky, reciprocal
from .._typing import Array
from .functions import slices
from .gram import Gram


class Root:
    """R. For softmax, each sample's is `scales` times a projection off `normals`."""

    def __init__(self, scales: Array, normals: Array | None = None) -> None:
        self.scales, self.normals = scales, normals

    def project(self, values: Array) -> Array:
        if self.normals is None:
            return values
        along = np.einsum("ik,ik->i", values, self.normals)
        return values - along[:, None] * self.normals

    def times(self, values: Array) -> Array:
        return self.scales * self.project(values)

    def transposed_times(self, values: Array) -> Array:
        return self.project(self.scales * values)


def landmark_features(gram: Gram, rank: int, seed: int) -> Array:
    """F with F F' near K, from at most `rank` random samples (Nystrom's method)."""
    chosen = np.random.default_rng(seed).permutation(gram.n_samples)[:rank]
    square = gram.square(chosen)
    least = 1e-10 * np.abs(square.diagonal()).max()
    factor, pivots, rank, _ = dpstrf(square.T, tol=least, lower=True, overwrite_a=True)
    chosen, factor = chosen[pivots[:rank] - 1], np.asfortranarray(factor[:rank, :rank])
    features = np.empty((gram.n_samples, rank))
    for rows in slices(gram.n_samples, gram.side) if rank else ():
        block = gram.block(rows, chosen).T
        features[rows] = solve_triangular(
            factor, block, lower=True, check_finite=False
        ).T
    return features


def preconditioner(features: Array, root: Root, l2: float) -> Callable[[Array], Array]:
    """The system's inverse if K were F F', up to a factor, by Woodbury's identity."""
    n_samples, rank = features.shape
    if not rank:
        return np.copy
    n_outputs = root.scales.shape[1]
    hessian = np.zeros((n_outputs * rank, n_outputs * rank))
    for rows in slices(n_samples, max(256, n_outputs * rank // 2)):
        scaled = root.scales[rows, :, None] * features[rows, None, :]
        for output, own in enumerate(slices(len(hessian), rank)):
            hessian[own, own] += scaled[:, output].T @ scaled[:, output]
        if root.normals is not None:
            scaled = (scaled * root.normals[rows, :, None]).reshape(len(scaled), -1)
            hessian -= scaled.T @ scaled
    # Below this, the subtraction in `solve` would leave nothing but rounding.
    hessian.flat[:: len(hessian) + 1] += max(l2, 1e-13 * np.trace(hessian))
    factor = Cholesky(hessian)

    def solve(residual: Array) -> Array:
        pulls = root.times(residual).T @ features
        coef = np.array([factor.solve(own) for own in pulls.reshape(-1, len(hessian))])
        return residual - root.transposed_times(features @ coef.reshape(-1, rank).T)

    return solve


def conjugate_gradients(
    product: Callable[[Array], Array],
    root: Root,
    l2: float,
    precondition: Callable[[Array], Array],
    residual: Array,
) -> Iterator[tuple[Array, Array, Array]]:
    """Yield R x, its product with K, and the residual. Uncoupled columns go apart."""

    def dots(left: Array, right: Array) -> Array:
        sums = np.einsum("ik,ik->k", left, right)
        return sums if root.normals is None else sums.sum(keepdims=True)

    coef = values = direction = np.zeros(residual.shape)
    size = np.zeros(1)
    while True:
        guess = precondition(residual)
        previous, size = size, dots(residual, guess)
        direction = guess + size * reciprocal(previous) * direction
        change = root.times(direction)
        response = product(change)
        image = root.transposed_times(response) + l2 * direction
        curvature = dots(direction, image)  # negative only if K is indefinite
        lengths = size * np.sign(curvature) * reciprocal(np.abs(curvature))
        if not (np.abs(lengths) > 0).any():
            return
        coef, values = coef + lengths * change, values + lengths * response
        residual = residual - lengths * image
        yield coef, values, residual
