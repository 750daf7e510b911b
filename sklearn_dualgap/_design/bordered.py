"""Hessians with a large diagonal block, as the levels of one category give.

Columns that share no row are eliminated first, at no cost, and only the Schur
complement of the others is factored.
"""

import numpy as np
from scipy import sparse

from .._numerics import ROUNDING_DAMPING, Cholesky, reciprocal, subtract_product
from .._utils.typing import Array
from .centred import CentredDesign
from .hessian import INTERCEPT, Curvature, hessian


class BorderedCholesky:
    """Solves with the Hessian of one output plus a diagonal, if the design has a split.

    Vectors have an entry for each feature, then one for any intercept. A coefficient
    whose diagonal entry is infinite stays at zero.
    """

    def __init__(
        self,
        X: CentredDesign,
        curvature: Array,
        diagonal: Array,
        damping: float = ROUNDING_DAMPING,
    ) -> None:
        design, split, centred = X.design, X.design.split, X.has_intercept
        assert split is not None
        self.block, self.centred = split.block, centred
        self.border = np.append(split.border, np.full(+centred, design.n_features))
        # Left uncentred, the block stays diagonal. The intercept makes up for it.
        self.centres = X.centres[self.block]
        weighted = sparse.diags_array(design.weights * curvature) @ split.block_columns
        squares = np.ravel(weighted.multiply(split.block_columns).sum(axis=0))
        self.roots = np.sqrt(reciprocal(squares * (1 + damping) + diagonal[self.block]))
        sums = np.ravel(weighted.sum(axis=0))[:, None]
        links = (split.border_columns.X.T @ weighted).T
        links.resize((len(self.block), len(self.border)))
        self.links = links.toarray(order="C")
        if centred:
            centres = np.append(X.centres[split.border], -1)  # the ones start from 0
            subtract_product(self.links, sums, centres[None])
        self.links *= self.roots[:, None]

        features = np.append(np.arange(len(split.border)), np.full(+centred, INTERCEPT))
        own = np.append(diagonal, 0.0)[self.border]
        if len(split.border):
            border = CentredDesign(split.border_columns, centred)
            matrix = hessian(border, Curvature(curvature[:, None]), features)
        else:
            matrix = np.full((len(own), len(own)), design.weights @ curvature)
        # The subtraction below cancels, so this part needs more damping.
        matrix.flat[:: len(own) + 1] = matrix.diagonal() * (1 + 10 * damping) + own
        matrix -= self.links.T @ self.links
        matrix[np.isinf(own)] = matrix[:, np.isinf(own)] = 0
        self.complement = Cholesky(matrix, damping) if len(own) else None

    def solve(self, right: Array) -> Array:
        half = self.roots * (
            right[self.block] + self.centred * self.centres * right[-1]
        )
        solution = np.zeros(len(right))
        if self.complement:
            solution[self.border] = self.complement.solve(
                right[self.border] - half @ self.links
            )
        solution[self.block] = self.roots * (half - self.links @ solution[self.border])
        if self.centred:
            solution[-1] += self.centres @ solution[self.block]
        return solution
