"""Least squares without a penalty: of all the solutions, the one of least norm.

Minimises  |y - X w - b|^2  for all the targets at once. One factorisation gives each
step, and the steps are repeated on the true residuals. With those in twice the
precision, that gains every digit which X itself determines (Björck, 1967, "Iterative
refinement of linear least squares solutions I").
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from .._certificate import Answer, column_basis, curvature_floor
from .._design import (
    MAX_SIDE,
    CentredDesign,
    Products,
    levelled_row_gram,
    plan_hessian,
    row_spectrum,
    singular_values,
)
from .._loops.compensated import shifted_image
from .._loops.pivoting import ActiveSet
from .._numerics import EPSILON, Cholesky, Twofold, upper_factor, weighted_sums
from .._problem import LeastSquares
from .._utils.typing import Array

Step = Callable[[Array], Array]  # from residuals to a table in the centred coordinates

_MAX_ROUNDS = 8  # each gains at least four digits, or there are none to gain
_SMALL = 2**15  # entries of X times targets, for which twice the precision is free
_EASY = 1e-6, 1e-3  # a floor at which float64 is enough: for large X, and for small
_DEFINITE = 1e-11  # of its diagonal: that of a matrix whose factor is of use
_NOISE = 1e-11  # a column's part in a null direction, of the largest part
_SETTLED = 1e-12  # a step, of the coefficients, after which the next is only rounding
_UNFELT = 1e-13  # an error in the intercept, of the spread of y
_FACTOR_COST = 1 / 30  # ns per cubed side, for two factorisations
_ROWS_COST = 3e6  # ns beside those, for the rows' products and the further rounds
_ENTRY_COST = 40  # ns per entry of the matrix, to form and copy it


def _is_tall(X: CentredDesign) -> bool:
    n, p = X.design.n_samples, X.design.n_features
    return n >= p + X.has_intercept and p < MAX_SIDE


def factoring_cost(X: CentredDesign) -> float:
    """Of `LeastNorm`, in nanoseconds; infinite if its matrix would be too large."""
    design = X.design
    if _is_tall(X):
        side = design.n_features
        cubic = plan_hessian(design, side, 1, np.inf).cost + _FACTOR_COST * side**3 / 2
    else:
        side = design.n_samples
        cubic = _FACTOR_COST * side**3 + _ROWS_COST if side <= MAX_SIDE else np.inf
    return cubic + _ENTRY_COST * side**2


def _times_outer(vectors: Array, right: Array) -> Array:
    return vectors @ (vectors.T @ right)


class LeastNorm:
    """`rank` is that of the centred X.

    If X has independent columns, `curvatures` may bound its Gram matrix from below.
    """

    def __init__(self, batch: LeastSquares) -> None:
        self.batch, self.X = batch, batch.problem.centred
        design = self.design = self.X.design
        self.rank: int
        self.curvatures: Array | None = None
        self.level: Array | None = None
        self.answer: Answer | None = None  # if it has factored the columns
        self.n_rounds, self.coef = 2, np.zeros(batch.problem.shape)
        self.products = Products.of(self.X, False)
        self.is_small = design.n_entries * batch.problem.n_outputs <= _SMALL
        if _is_tall(self.X):
            self.step = self._by_columns()
        elif batch.penalty.positive:
            raise FloatingPointError("The active-set method needs independent columns.")
        else:
            self.step = self._by_rows()

    def _pulls(self, residuals: Array) -> Twofold:
        return self.products.rmatvec(
            self.design, residuals * self.design.weights[:, None]
        )

    def _be_careful(self) -> None:
        self.products = replace(self.products, compensated=True)
        self.n_rounds = _MAX_ROUNDS

    def _by_columns(self) -> Step:
        self.gram = self.batch.gram()
        if not np.isfinite(self.gram).all():
            raise FloatingPointError("The Gram matrix has overflowed.")
        if not self._find_floor(np.arange(len(self.gram))):
            if self.batch.penalty.positive:
                raise FloatingPointError(
                    "The active-set method needs independent columns."
                )
            return self._by_basis()
        self.rank = len(self.gram)
        if self.batch.penalty.positive:
            return self._within_bounds
        factor = Cholesky(self.gram)

        def solve(table: Array) -> Array:
            table[:-1] = factor.solve_columns(table[:-1])
            return table

        self.answer = lambda pulls, _: solve(pulls.rounded())
        return lambda residuals: solve(self._table(residuals))

    def _table(self, residuals: Array) -> Array:
        if not self.products.compensated:
            return self.X.weighted_rmatvec(residuals)
        table = self._pulls(residuals).rounded()
        table[-1] *= self.X.has_intercept
        return table

    def _find_floor(self, columns: Array) -> bool:
        easy = _EASY[self.is_small]
        if not (found := curvature_floor(self.X, self.gram, columns, easy)):
            return False
        share, self.curvatures = found
        if share < easy:
            self._be_careful()
        return True

    def _within_bounds(self, residuals: Array) -> Array:
        table = self._table(residuals)
        terms = np.full((len(self.gram), 4), [0, 0, 0, np.inf])
        for step, coef in zip(table[:-1].T, self.coef.T, strict=True):
            values = coef.copy()
            ActiveSet(upper_factor).minimise(self.gram, step.copy(), values, terms)
            step[:] = values - coef
        return table

    def _by_basis(self) -> Step:
        """The certificate's own, so that both see the same columns as dependent."""
        basis, p = column_basis(self.X, False, self.gram), len(self.gram)
        if not basis.is_complete:
            raise FloatingPointError("The columns could not be told apart.")
        if basis.needs_compensation or not self._find_floor(
            np.sort(basis.chosen[basis.chosen < p])
        ):
            self._be_careful()
        parts = np.abs(basis.null[:p]) * self.X.magnitudes[:, None]
        idle = np.where(parts > _NOISE * parts.max(axis=0), basis.null[:p], 0)
        idle = np.linalg.qr(idle)[0]
        constant = basis.dependent[basis.units[basis.dependent] == 0]
        self.rank = len(basis.inverse) - self.X.has_intercept

        def solve(pulls: Twofold) -> Array:
            amounts = basis.inverse @ basis.coordinates(pulls)
            table = basis.entries.tables(basis.vectors(amounts)).rounded()
            table[:-1] -= idle @ (idle.T @ table[:-1])
            table[constant] = 0
            return table

        self.answer = lambda pulls, _: solve(pulls)
        return lambda residuals: solve(self._pulls(residuals))

    def _by_rows(self) -> Step:
        X, ones = self.X, np.ones(self.design.n_features)
        roots = np.sqrt(self.design.weights)[:, None]
        gram, self.level = levelled_row_gram(X, ones)
        self.gram = gram
        solve: Step
        if not np.isfinite(gram).all():
            raise FloatingPointError("The Gram matrix has overflowed.")
        if upper_factor(gram - np.diag(_DEFINITE * gram.diagonal())) is not None:
            solve, self.rank = Cholesky(gram).solve_columns, len(gram) - X.has_intercept
            self.n_rounds = _MAX_ROUNDS
        else:
            squares, vectors = row_spectrum(X, ones, 0.0)
            noise = (EPSILON * max(len(ones), len(gram))) ** 2 * gram.trace()
            vectors = vectors[:, squares > noise] / np.sqrt(squares[squares > noise])
            solve = partial(_times_outer, vectors)
            self.rank = vectors.shape[1]
            self._be_careful()

        def step(residuals: Array) -> Array:
            means = weighted_sums(self.design.weights, residuals) * X.has_intercept
            dual = roots * solve(roots * (residuals - means))
            table = self.products.rmatvec(self.design, dual).rounded()
            table[:-1][X.mean_squares == 0], table[-1] = 0, means
            return table

        return step

    def _residuals(self, intercept: Array) -> Array:
        y = self.batch.problem.y
        if not (self.products.compensated or self.is_small):
            predictions = self.design.matvec(self.coef)
            predictions += intercept
            return np.subtract(y, predictions, out=predictions)
        products = self.design.compensated_matvec(self.coef)
        if not self.products.compensated:  # the intercept is not far larger than y
            return y - intercept - products.high - products.low
        return -shifted_image(products, Twofold.of(intercept), -y)

    def solve(self) -> tuple[Array, Array]:
        """The coefficients and the intercepts."""
        X, sizes = self.X, self.X.magnitudes[:, None]
        means = self.batch.means * X.has_intercept
        table = self.step(self.batch.problem.y - means)
        if not (last := np.abs(table[:-1] * sizes).max()) < np.inf:
            return self.coef, means
        self.coef = table[:-1] + 0.0
        intercept = means + X.raw_intercept(self.coef, table[-1])
        unfelt = _UNFELT * np.sqrt(self.batch.null_objectives)
        for n_left in reversed(range(self.n_rounds - 1)):
            table = self.step(self._residuals(intercept))
            if not (size := np.abs(table[:-1] * sizes).max()) < last:
                break
            coef, last = self.coef + table[:-1], size
            # The intercept is that of the exact solution, unless rounding the
            # coefficients has moved the predictions so far that it must make up for it.
            shift = X.raw_intercept(table[:-1], table[-1])
            fitting = X.raw_intercept(coef - self.coef, table[-1])
            shift = np.where(np.abs(shift - fitting) < unfelt, shift, fitting)
            self.coef, intercept = coef, intercept + shift
            if n_left and size <= _SETTLED * np.abs(coef * sizes).max():
                break
        return self.coef, intercept

    def singular_values(self) -> Array:
        """Of the centred X, for weights that sum to 1."""
        return singular_values(self.X, self.rank, self.gram, self.level)
