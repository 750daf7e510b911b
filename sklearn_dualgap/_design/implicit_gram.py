"""Equations in the Gram matrix of the centred columns, without forming that matrix."""

from collections.abc import Callable
from functools import partial, reduce
from itertools import islice
from operator import iadd

import numpy as np

from .._loops.packed import MAX_COLUMNS, PackedRows, pack
from .._numerics import Twofold, conjugate_gradients, inner, is_too_slow, reciprocal
from .._utils import threads
from .._utils.cancellation import raise_if_cancelled
from .._utils.lazy import lazy
from .._utils.typing import Array
from .centred import CentredDesign
from .design import Design
from .storage import most_copies

# Entries in the mean row, up to which a packed copy repays its making: over the many
# steps without a ridge, and over the few with one.
_LONGEST_PACKED = 64, 16
_SPARE = np.zeros(1)  # the entry that the padding of packed rows reads


def gram_product_cost(design: Design) -> float:
    """In nanoseconds, with the step of conjugate gradients around it."""
    return design.n_entries + 8 * (design.n_samples + design.n_features) + 5e4


class ImplicitGram:
    """With a `ridge` on its diagonal. All its solves share `n_steps` products.

    If it `has_rival`, another method is there for the equations that it gives up on.
    """

    def __init__(
        self,
        X: CentredDesign,
        n_steps: int,
        has_rival: bool,
        ridge: Array | float = 0.0,
    ) -> None:
        self.X, self.n_steps, self.has_rival, self.ridge = X, n_steps, has_rival, ridge
        self.scales = reciprocal(X.mean_squares + ridge)
        self._is_varied = 1.0 * (X.mean_squares > 0)  # any other product is rounding

    def multiply(self, coef: Array) -> Array:
        raise_if_cancelled()
        self.n_steps -= 1
        return self._there_and_back(coef) + self.ridge * coef

    @lazy
    def _shares(self) -> dict[tuple[int, int], PackedRows | None]:
        """Each thread's range of rows, and their packed copy if that is quicker."""
        design, n_features = self.X.design, self.X.design.n_features
        n_copies = most_copies(design.n_entries, n_features)
        ranges = threads.split(design.n_samples, 4 * design.n_entries, n_copies)
        longest = _LONGEST_PACKED[bool(np.any(self.ridge))]
        is_brief = design.n_entries <= longest * design.n_samples
        if not (design.is_sparse and is_brief and n_features <= MAX_COLUMNS):
            return dict.fromkeys(ranges)
        copies = threads.run(partial(pack, design.lines, design.weights), ranges)
        return dict(zip(ranges, copies, strict=True))

    def _there_and_back(self, coef: Array) -> Array:
        """If X is stored by rows, it is read only once."""
        X, design = self.X, self.X.design
        if not design.by_rows:
            return X.weighted_rmatvec(X.matvec(coef[:, None]))[:-1, 0]
        operand = np.concatenate([coef, _SPARE]), -inner(X.centres, coef)

        def partial_sum(start: int, stop: int) -> Array:
            out = np.zeros(len(coef) + 1)
            if packed := self._shares[start, stop]:
                out[-1] = packed.there_and_back(*operand, out)
            else:
                arguments = *operand, design.weights, out, start, stop
                out[-1] = design.lines.there_and_back(*arguments)
            return out

        sums = reduce(iadd, threads.run(partial_sum, list(self._shares)))
        return (sums[:-1] - sums[-1] * X.centres) * self._is_varied

    def solve(
        self,
        right: Array,
        reduction: float,
        is_scaled: bool = True,
        patience: float = np.inf,
        is_enough: Callable[[Array, float], bool] = lambda residual, gained: False,
    ) -> tuple[Array, bool]:
        """By conjugate gradients; with Jacobi's preconditioner if it `is_scaled`.

        Also returns whether it got there: the squared residual has fallen to
        `reduction` of its start, or it `is_enough`, given the solution's product with
        `right`. It gives up once its rate does not promise the first within `patience`
        steps.
        """
        scales = self.scales if is_scaled else 1.0
        patience = min(patience, self.n_steps) if self.has_rival else patience
        steps = conjugate_gradients(self.multiply, right, partial(np.multiply, scales))
        best, size = np.zeros(len(right)), inner(right, scales * right)
        errors, last_error, gained = [1.0 if size else 0.0], 1.0, 0.0
        for step in islice(steps, max(self.n_steps, 0)):
            gained, last_error = gained + step.length * size * last_error, step.error
            if step.error <= reduction or is_enough(step.residual, gained):
                return step.solution, True
            # On dependent columns, rounding makes the steps diverge in the end.
            best = step.solution if step.error < errors[-1] else best
            errors.append(min(errors[-1], step.error))
            if is_too_slow(errors, reduction, patience):
                break
        return best, not errors[-1]

    def answer(self, pulls: Twofold, reductions: Array) -> Array:
        """`solve` for each column of a table, whose last row is the intercept's."""
        table = pulls.rounded()
        for k in np.flatnonzero(reductions < 1):
            table[:-1, k] = self.solve(table[:-1, k].copy(), reductions[k])[0]
        return table
