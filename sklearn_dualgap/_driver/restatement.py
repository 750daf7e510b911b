"""Problems with the same solution, in numbers that solvers can work with.

The driver solves the restated problem, and then proves the result on the user's own.
So nothing here has to be exact.
"""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import TypeVar

import numpy as np

from .._certificate import Directions, orthonormal_directions
from .._design import CentredDesign, Design, Products
from .._numerics import Twofold
from .._problem import Point, Problem
from .._utils.typing import Array
from ..penalties import Scaling

_FAR = 100.0  # median deviations from the median, beyond which a target is an outlier
_OFFSET = 1e4  # a mean over its deviations, from which products lose half their digits
_MAX_COPY = 2**24  # entries of orthonormal columns
_HARMLESS = 10  # times those radii: a mean deviation that costs three digits at most
_SAME = 1e-12  # the relative difference between two residuals on one linear piece
# Singular values of unit columns, up to which they repeat each other: to a few units in
# the last place of float32, and in that of float64.
_LAST_DIGITS, _EXACTLY_DEPENDENT = 2 * float(np.finfo(np.float32).eps), 1e-14
_SAMPLE = 32  # targets that show their spread at a glance

_Kind = TypeVar("_Kind", bound="_OnBasis")


class Restatement(ABC):
    """`problem` stands in for `original`."""

    original: Problem
    problem: Problem

    @abstractmethod
    def lifted(self, point: Point) -> Point:
        """The same model, as a point of the original problem."""

    def lowered(self, point: Point) -> Point | None:
        """The other way round, if that is worth it for a warm start."""
        return None

    def revised(self, point: Point) -> "Restatement | None":
        """A better one, if its solution shows that this one is not faithful."""
        return None


def restate(problem: Problem) -> Restatement | None:
    """What is known to help before any solver has run."""
    if not problem.has_rows or problem.is_final:
        return None
    return Clipped.of(problem) or Centred.of(problem) or Standardised.of(problem)


class Clipped(Restatement):
    """Gross outliers in y are moved closer, where the loss is linear in them.

    That changes the objective by a constant, unless the model comes near them.
    """

    def __init__(self, original: Problem, centre: Array, radii: Array) -> None:
        self.original, self.centre, self.radii = original, centre, radii
        y = np.clip(original.y, centre - radii, centre + radii)
        self.problem = replace(original, y=y, is_clipped=True)

    @classmethod
    def of(cls, problem: Problem) -> "Clipped | None":
        if problem.is_clipped or not problem.loss.is_robust:
            return None
        centre = _upper_median(problem.y)
        deviations = np.abs(problem.y - centre)
        radius = _FAR * np.array([_median_size(column) for column in deviations.T])
        if not problem.mean(deviations) > _HARMLESS * radius.sum():
            return None
        return cls(problem, centre, np.full(problem.y.shape, radius))

    def lifted(self, point: Point) -> Point:
        return self.original.point(point.coef, point.intercept)

    def lowered(self, point: Point) -> Point:
        return self.problem.point(point.coef, point.intercept)

    def revised(self, point: Point) -> "Clipped | None":
        y, z = self.problem.y, point.predictions
        loss = self.problem.loss.profiled(y, z, self.problem.weights)
        nearer = (y + self.centre) / 2
        wanted, found = loss.residual(self.original.y, z), loss.residual(nearer, z)
        reached = (y != self.original.y) & ~np.isclose(found, wanted, _SAME, 0)
        if not reached.any():
            return None
        # The factor grows with each revision, so there are only a few.
        factors = _FAR * self.radii / self.radii.min(axis=0)
        radii = np.where(reached, factors * self.radii, self.radii)
        return Clipped(self.original, self.centre, radii)


def _upper_median(values: Array) -> Array:
    """Of each column. NumPy's median costs a tenth of a small fit."""
    return np.partition(values, len(values) // 2, axis=0)[len(values) // 2]


def _median_size(deviations: Array) -> float:
    """Of those that are not zero, as most targets may be equal."""
    return float(_upper_median(deviations[deviations > 0])) if deviations.any() else 0.0


class Centred(Restatement):
    """Large offsets are taken off the columns and the targets, into the intercept."""

    def __init__(self, original: Problem, columns: Array, level: Array) -> None:
        self.original, self.columns, self.level = original, columns, level
        design, workspace = original.design, original.workspace
        self.products = Products.of(original.centred, True, columns)
        if len(columns):
            design = workspace.recall(design, Design, "centred") or workspace.keep(
                design, "centred", original.centred.with_centred(columns)
            )
        self.problem = replace(original, design=design, y=original.y - level)

    @classmethod
    def of(cls, problem: Problem) -> "Centred | None":
        if not problem.fit_intercept:
            return None
        y, columns = problem.y, np.empty(0, np.intp)
        if problem.has_matrix:
            columns = problem.design.offset_columns(_OFFSET)
        first, last = y[0, 0], y[-1, 0]
        level = np.zeros(problem.n_outputs)
        if _OFFSET * abs(last - first) < abs(first) and problem.loss.depends_on_error:
            deviation = np.abs(y[:: 1 + len(y) // _SAMPLE] - y[0]).max(axis=0)
            level = y[0] * ((np.abs(y[0]) > _OFFSET * deviation) & (deviation > 0))
        return cls(problem, columns, level) if len(columns) or level.any() else None

    def _shift(self, coef: Array) -> Twofold:
        return self.products.raw_intercept(coef[self.columns], Twofold.of(self.level))

    def lifted(self, point: Point) -> Point:
        intercept = self._shift(point.coef) + point.intercept
        return self.original.point(point.coef, intercept.rounded())

    def lowered(self, point: Point) -> Point:
        intercept = point.intercept - self._shift(point.coef)
        return self.problem.point(point.coef, intercept.rounded())


class Standardised(Restatement):
    """A penalty of the standardised coefficients gets the standardised columns."""

    def __init__(self, original: Problem, scaling: Scaling) -> None:
        self.original, self.scales = original, scaling.scales
        self.inverses = ~scaling.pinned / scaling.scales
        design, workspace = original.design, original.workspace
        design = workspace.recall(design, Design, "scaled") or workspace.keep(
            design, "scaled", design.with_scaled_columns(self.inverses[:, 0])
        )
        self.problem = replace(
            original, design=design, penalty=original.penalty.unscaled
        )

    @classmethod
    def of(cls, problem: Problem) -> "Standardised | None":
        scaling = problem.penalty.scaling
        return None if scaling is None else cls(problem, scaling)

    def lifted(self, point: Point) -> Point:
        return self.original.point(point.coef * self.inverses, point.intercept)

    def lowered(self, point: Point) -> Point:
        coef = self.problem.penalty.prox(point.coef * self.scales, 0.0)
        return self.problem.point(coef, point.intercept)


class _OnBasis(Restatement):
    """Unpenalised `columns` give way to their combinations by the `table`."""

    def __init__(self, original: Problem, columns: Array) -> None:
        X = CentredDesign(original.design.with_columns(columns), original.fit_intercept)
        self.original, self.columns = original, columns
        self.products = Products.of(X, compensated=True)
        self.table, block, self.is_needed = self._directions(X)
        design = original.design.with_replaced(columns, block)
        self.problem = replace(original, design=design, is_final=True)

    @classmethod
    def of(cls: type[_Kind], problem: Problem, free: Directions | None) -> _Kind | None:
        if free is None or problem.is_final or not problem.has_matrix:
            return None
        columns = np.flatnonzero((free.rises & free.falls).all(axis=1))
        size = len(columns) * max(problem.design.n_samples, len(columns))
        return cls(problem, columns) if 0 < size <= _MAX_COPY else None

    @abstractmethod
    def _directions(self, X: CentredDesign) -> tuple[Twofold, Array, bool]:
        """The table, its predictions, and whether the restatement `is_needed`."""

    def lifted(self, point: Point) -> Point:
        coef, original = point.coef.copy(), self.original
        table = self.table @ point.coef[self.columns]
        coef[self.columns] = table[:-1].rounded()
        shift = self.products.raw_intercept(coef[self.columns], table[-1])
        return original.point(coef, (shift + point.intercept).rounded())


class Orthonormal(_OnBasis):
    """The combinations are an orthonormal basis of the same span.

    That `is_needed` if the columns are so nearly dependent that no solver could cope.
    """

    def _directions(self, X: CentredDesign) -> tuple[Twofold, Array, bool]:
        return orthonormal_directions(X)


class Truncated(_OnBasis):
    """The combinations leave out those that are only the last digits of float32.

    So this one's solution is not the original's. It `is_needed` if there are any such.
    """

    def _directions(self, X: CentredDesign) -> tuple[Twofold, Array, bool]:
        design, units = X.design, 1 / X.design.magnitudes
        n, p = design.n_samples, design.n_features
        block = X.block(np.arange(n), np.arange(p))
        scaled = block * units * np.sqrt(design.weights)[:, None]
        _, values, vectors = np.linalg.svd(scaled, full_matrices=n < p)
        rank = np.count_nonzero(values > _LAST_DIGITS)
        self.n_dropped = int(np.count_nonzero(values[rank:] > _EXACTLY_DEPENDENT))
        # Orthogonal to those in the user's units, as a solution of least norm is.
        table = np.zeros((p + 1, p))
        table[:-1, :rank] = np.linalg.qr(vectors[:rank].T / units[:, None])[0]
        return Twofold.of(table), block @ table[:-1], self.n_dropped > 0
