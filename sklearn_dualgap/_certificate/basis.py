"""A well-conditioned basis for the span of some columns, however nearly dependent.

A pivoted Cholesky factorisation picks the columns that are far from each other. Each of
the rest is replaced by its distance from those, a combination of columns that is held
and multiplied in twice the precision. The span is thus exactly that of the user's
numbers, but for distances within their last digits, which count as zero.
"""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag, qr

from .._design import (
    INTERCEPT,
    CentredDesign,
    DesignSummary,
    Moments,
    Products,
    hessian,
)
from .._loops import projection
from .._numerics import (
    EPSILON,
    Twofold,
    inner,
    pivoted_factor,
    reciprocal,
    upper_inverse,
)
from .._problem import Block, LocalRows, Problem, Rows
from .._utils.typing import Array
from ..losses import Squared
from .metric import fix_even_metric, moves_along

# A combination's norm over that of its terms: about four units in the last place.
DEPENDENT = 3 * EPSILON
_EXACT = 1e-24  # the same, where only what is zero to twice the precision counts
_STRAY = 1e-12  # of a direction: a part in it that rounding may have left
_LEAST_PIVOT = 1e-8  # of a unit Gram matrix, which leaves its solves half their digits
_RESOLVED = 1e-2  # the share of a direction's squared norm that must be its own
_COARSER = 16  # times a dependent column's term: one whose last digits may hide more
_WHOLE = 1e-9  # the error that a Gram matrix may leave in a whole number
_PLAIN_ROUNDS = 2  # enough to show that a column is dependent, at BLAS's speed
_MAX_ROUNDS = 12  # each gains at least eight digits on some direction
_KEPT_ENTRIES = 2**19  # of earlier bases: 4 MB, which holds hundreds of small ones
_OVERHEAD = 2**10  # entries' worth of a basis's other arrays
_BATCH_ENTRIES = 2**22  # in the images of the directions that are refined together


class Entries:
    """The entries of a table that a mask marks, as the rows of vectors."""

    def __init__(self, mask: Array) -> None:
        self.mask = mask
        self.features, self.outputs = map(np.ascontiguousarray, mask.nonzero())
        self._places = self.features, self.outputs, mask.shape

    def tables(self, vectors: Twofold) -> Twofold:
        """A table for each column of the vectors, side by side."""
        return Twofold(*projection.scatter(vectors, *self._places))

    def vectors(self, tables: Twofold) -> Twofold:
        return Twofold(*projection.gather(tables, *self._places))


class Response(NamedTuple):
    """The pulls of theta's moves along some directions, and their Gram matrix."""

    pulls: Twofold
    gram: Array


def respond(products: Products, tables: Twofold, block: Block) -> Response:
    n_rows, n_outputs = block.y.shape
    images = products.matvec(block.design, tables).reshape(n_rows, -1, n_outputs)
    if not images.any():
        zeros = np.zeros(tables.high.shape)
        return Response(Twofold.of(zeros), np.zeros((images.shape[1],) * 2))
    relative, weighted = moves_along(block, images)
    if relative.shape[1] == 1:  # not worth waking the threads of BLAS
        gram = np.array([[inner(relative, weighted)]])
    else:
        left, right = (
            each.transpose(0, 2, 1).reshape(block.y.size, -1)
            for each in (relative, weighted)
        )
        gram = left.T @ right
    return Response(products.rmatvec(block.design, weighted.reshape(n_rows, -1)), gram)


def column_squares(block: Block) -> Array:
    """The table of the uncentred columns' squared norms in the metric."""
    masses = np.ascontiguousarray((block.metric.diagonal() * block.weights).T)
    return np.array(
        [np.append(block.design.column_squares(own), own.sum()) for own in masses]
    ).T


def _gram(moments: Moments, entries: Entries, centred: bool, block: Block) -> Array:
    if not len(entries.features):
        return np.empty((0, 0))
    design = block.design.as_part_of(moments, block.weights[:, 0])
    is_intercept = entries.features == design.n_features
    features = np.where(is_intercept, INTERCEPT, entries.features)
    return hessian(
        CentredDesign(design, centred), block.metric, features, entries.outputs
    )


def _inverse_factor(matrix: Array, least_pivot: float) -> tuple[Array, Array]:
    """Products with it stay in NumPy, whose threads would fight SciPy's solves."""
    factor, rows = pivoted_factor(matrix, least_pivot)
    return upper_inverse(factor.T.copy()).T if len(rows) else factor, rows


class Basis:
    """Of the entries' columns, in the rows' metric.

    Its directions are the `chosen` entries, times their `units`, and then the columns
    of `derived`. Column k of `null` predicts nothing, and is the only one of them that
    uses entry `dependent[k]`. It `is_complete` unless a column could not be resolved.
    """

    def __init__(
        self,
        rows: Rows,
        products: Products,
        design: DesignSummary,
        entries: Entries,
        centred: bool,
        redundant: Any,
        even: "Basis | None" = None,
        gram: Array | None = None,
    ) -> None:
        """Of each `redundant` row of the table, any one entry may be left out.

        What is dependent in the basis of an `even` metric is so in any. If that has
        columns which are only nearly dependent, only exact dependence counts beyond it.
        `gram` is the entries' in the metric, if it is at hand; it is overwritten.
        """
        self.entries, self.products, self.redundant = entries, products, redundant
        moments, self._removed_means = design.moments, design.removed_means
        if gram is None:
            gram = rows.total(partial(_gram, moments, entries, centred))
        diagonal = np.zeros(entries.mask.shape)
        diagonal[entries.mask] = gram.diagonal()
        # Without the heaviest class, the others are furthest from dependent.
        shares = diagonal * reciprocal(diagonal.sum(axis=1, keepdims=True))
        self.heaviest = int(shares.sum(axis=0).argmax())
        self.heaviest = even.heaviest if even else self.heaviest
        is_used = ~redundant[entries.features] | (entries.outputs != self.heaviest)
        self._least_distance = _EXACT if even and even.needs_compensation else DEPENDENT
        self._sizes = np.append(design.given_magnitudes, 1)[entries.features]
        self._centred_squares = diagonal[entries.mask]
        self._squares, self._width = np.empty(0), 1  # measured only if they are needed
        self._span(rows, gram, is_used, even, np.empty(0, np.intp))
        if not even and len(last := self._coarsest_dependent()):
            gram = rows.total(partial(_gram, moments, entries, centred))
            self._span(rows, gram, is_used, even, last)

    @property
    def needs_compensation(self) -> bool:
        return bool(self.derived.high.size)

    def _span(
        self, rows: Rows, gram: Array, is_used: Array, even: "Basis | None", last: Array
    ) -> None:
        """Of the entries that are used, with those in `last` after all the others."""
        self.null: Array = even.null if even else np.empty((len(gram), 0))
        self.dependent: Array = even.dependent if even else np.empty(0, np.intp)
        is_left = is_used.copy()
        is_left[self.dependent] = is_left[last] = False
        self.units = np.sqrt(reciprocal(gram.diagonal())) * is_left
        gram *= self.units
        gram *= self.units[:, None]
        self.inverse, self.chosen = _inverse_factor(gram, _LEAST_PIVOT)
        self.derived = Twofold.of(np.empty((len(gram), 0)))
        self.is_complete = True
        is_left[self.chosen] = False
        if is_left.any() and not len(self._squares):
            self._measure_columns(rows)
        for rest in filter(len, (np.flatnonzero(is_left), last)):
            for batch in np.array_split(rest, -(-len(rest) // self._width)):
                self._absorb(rows, Twofold.of(self._starts(gram, batch)), batch)

    def _starts(self, gram: Array, batch: Array) -> Array:
        """A direction for each of these entries: the entry itself, unless the unit Gram
        matrix shows it as a whole combination of the chosen ones, as a dummy is. One
        product then confirms that, where refining would take three."""
        rank, sizes = len(self.chosen), self._sizes[batch]
        inverse = self.inverse[:rank, :rank]
        amounts = inverse.T @ (inverse @ gram[self.chosen[:, None], batch])
        amounts *= self.units[self.chosen, None] * reciprocal(self.units[batch])
        wholes = np.rint(amounts)
        is_whole = (np.abs(amounts - wholes) < _WHOLE).all(axis=0) & wholes.any(axis=0)
        scales = np.where(is_whole, np.exp2(-np.rint(np.log2(sizes))), 1 / sizes)
        directions = np.zeros((len(gram), len(batch)))
        directions[self.chosen] = np.where(is_whole, -wholes * scales, 0)
        directions[batch, np.arange(len(batch))] = scales
        if self.entries.mask.all() and self.entries.mask.shape[1] == 1:
            # A whole constant too, which the rounding of the centres would spoil.
            centre = self.products.at_centre(directions[:-1])
            rest = centre - np.rint(centre / scales) * scales
            directions[-1] += rest * (is_whole & (np.abs(rest) < _WHOLE * scales))
        return directions

    def _measure_columns(self, rows: Rows) -> None:
        """The squares that set their last digits, and how many to refine at once."""
        squares = rows.total(column_squares)
        if self._removed_means is not None:
            squares[:-1] += np.outer(self._removed_means**2, squares[-1])
        squares[-1] = 0
        self._squares = squares[self.entries.mask]
        sizes, given = np.sqrt(self._centred_squares), np.sqrt(self._squares)
        self._term_sizes = np.array([sizes, sizes * (given > 0), given])
        self._width = max(1, _BATCH_ENTRIES // rows.total(_largest_table))

    def _coarsest_dependent(self) -> Array:
        """Other entries to test for dependence, or none if the present ones serve.

        The last digits of a column with a large offset can hide the distance between
        precise ones. So the largest terms must be the dependent ones.
        """
        none, count = np.empty(0, np.intp), len(self.dependent)
        if not count:
            return none
        terms = self.null * np.sqrt(self._squares)[:, None]
        largest = np.abs(terms).max(axis=0)
        own = np.abs(terms[self.dependent, np.arange(count)])
        if not (largest > _COARSER * own).any():
            return none
        is_exact = largest == 0
        terms = (terms[:, ~is_exact] / largest[~is_exact]).T
        pivots = qr(terms, mode="r", pivoting=True, check_finite=False)[1]
        pivots = pivots[: len(terms)]
        return np.union1d(pivots[terms.any(axis=0)[pivots]], self.dependent[is_exact])

    def _absorb(self, rows: Rows, directions: Twofold, owners: Array) -> None:
        """Orthogonalise until each direction has joined the basis or is null."""
        for round_ in range(_MAX_ROUNDS):
            products = self.products
            if round_ >= _PLAIN_ROUNDS or self.needs_compensation:
                products = replace(products, compensated=True)
            tables = self.entries.tables(directions)
            pulls, gram = rows.total(partial(respond, products, tables))
            overlaps = self.inverse @ self.coordinates(pulls)
            own = gram - overlaps.T @ overlaps
            noise = self._null_squares(directions.high)
            is_null = (
                np.maximum(own.diagonal(), _RESOLVED**2 * gram.diagonal()) <= noise
            )
            is_open = ~is_null
            if products.compensated:
                floors = np.maximum(_RESOLVED * gram.diagonal(), noise)
                units = np.sqrt(reciprocal(floors)) * is_open
                inverse, new = _inverse_factor(own * units * units[:, None], 1.0)
                if len(new):
                    inverse *= units[new]
                    lengths = np.sqrt(gram.diagonal()[new])
                    self._extend(directions[:, new], lengths, overlaps[:, new], inverse)
                    overlaps = np.concatenate([overlaps, inverse @ own[new] * is_open])
                    is_open[new] = False
            directions = self.vectors(-overlaps, directions)
            if is_null.any():
                self.null = np.hstack([self.null, directions.high[:, is_null]])
                self.dependent = np.append(self.dependent, owners[is_null])
            if not is_open.any():
                return
            directions, owners = directions[:, is_open], owners[is_open]
        self.is_complete = False

    def _null_squares(self, directions: Array) -> Array:
        """The squared norms up to which these directions predict nothing.

        The intercept, and a column that is zero wherever there is slack, have no last
        digits to forgive. But a direction made of those alone either cancels exactly or
        is far from it, so there the rounding of the centres can be told apart.
        """
        total, inexact, given = projection.squared_terms(directions, self._term_sizes)
        exact = (inexact <= _STRAY**2 * total) * DEPENDENT**2 * total
        return self._least_distance**2 * given + exact

    def _extend(
        self, directions: Twofold, lengths: Array, overlaps: Array, inverse: Array
    ) -> None:
        """Scaled to about unit length by powers of two, which round nothing."""
        scales, rank = np.exp2(-np.rint(np.log2(lengths))), len(self.inverse)
        whole = np.zeros((rank + len(scales),) * 2)
        whole[:rank, :rank], whole[rank:, rank:] = self.inverse, inverse / scales
        whole[rank:, :rank] = -inverse @ overlaps.T @ self.inverse
        n_old = self.derived.high.shape[1]
        parts = np.empty((2, len(self.units), n_old + len(scales)))
        parts[:, :, :n_old] = self.derived.high, self.derived.low
        parts[:, :, n_old:] = directions.high * scales, directions.low * scales
        self.inverse, self.derived = whole, Twofold(*parts)

    def coordinates(self, tables: Twofold) -> Array:
        """The products of the basis's directions with tables of pulls."""
        pulls = self.entries.vectors(tables)
        return projection.coordinates(pulls, self.chosen, self.units, self.derived)

    def vectors(self, orthonormal: Array, start: Twofold | None = None) -> Twofold:
        """The combinations of entries that have these orthonormal coordinates, added
        to any start."""
        amounts = self.inverse.T @ orthonormal
        return Twofold(
            *projection.combine(amounts, self.chosen, self.units, self.derived, start)
        )

    def least_move(self, rows: Rows, pulls: Twofold) -> tuple[Twofold, float]:
        """The table along which theta moves to shed these pulls, and how far."""
        orthonormal = self.inverse @ self.coordinates(pulls)
        table = self.entries.tables(self.vectors(orthonormal))
        return table, float(np.linalg.norm(orthonormal))

    def _null_pulls(self, pulls: Twofold) -> Array:
        """The size of the pull along each null direction."""
        return np.abs(pulls.rounded()[self.entries.mask] @ self.null)

    def neglects(self, pulls: Twofold, relative_error: float, norm: float) -> bool:
        """Whether theta pulls along a null direction by more than last digits can.

        Such a direction is null only on the samples that have slack to move.
        """
        terms = self._sizes @ np.abs(self.null)
        limits = (2 * DEPENDENT + relative_error) * norm * terms
        return bool((self._null_pulls(pulls) > limits).any())

    def residues(self, pulls: Twofold) -> Array:
        """The table of these pulls once those of the basis's directions are shed."""
        own = self.null[self.dependent, np.arange(len(self.dependent))]
        kept = pulls.rounded()[self.entries.mask] @ self.null / own
        table, entries = np.zeros(self.entries.mask.shape), self.entries
        table[entries.features[self.dependent], entries.outputs[self.dependent]] = kept
        table[self.redundant, self.heaviest] = -table[self.redundant].sum(axis=1)
        return table

    def doubts(self, pulls: Twofold) -> Array:
        """A table of the neglected pulls, each spread over its null direction.

        Any column in that direction could have been the one that counts as dependent.
        """
        terms = np.abs(self.null) * self._sizes[:, None]
        shares = terms * reciprocal(np.square(terms).sum(axis=0))
        table = np.zeros(self.entries.mask.shape)
        table[self.entries.mask] = shares @ self._null_pulls(pulls) * self._sizes
        return table

    def uncertainty(self, rows: Rows, pulls: Twofold, errors: Array) -> float:
        """How much further the exact move may go, given the pulls' errors."""
        errors = errors[self.entries.mask]
        plain = (errors * self.units)[self.chosen]
        # A direction of huge terms may as well have been built from dependent columns,
        # so the pulls that their last digits leave count as errors of its own.
        neglected = self._null_pulls(pulls).sum()
        derived = (errors + neglected * self._sizes) @ np.abs(self.derived.high)
        return float(np.linalg.norm(np.abs(self.inverse) @ np.append(plain, derived)))


class EvenBases(dict[Hashable, Basis]):
    """The latest ones of a design. Releasing bounds in turn meets the same sets of
    entries in every projection."""

    @classmethod
    def of(cls, problem: Problem) -> "EvenBases":
        design, workspace = problem.design, problem.workspace
        kept = workspace.recall(design, cls, None)
        return workspace.keep(design, None, cls()) if kept is None else kept

    def add(self, key: Hashable, basis: Basis) -> None:
        while self and len(self) * (len(basis.units) ** 2 + _OVERHEAD) > _KEPT_ENTRIES:
            del self[next(iter(self))]
        self[key] = basis


def _largest_table(block: Block) -> int:
    return max(len(block.y), block.design.n_features) * block.y.shape[1]


def column_basis(
    X: CentredDesign, compensated: bool, gram: Array | None = None
) -> Basis:
    """Of all the columns and any intercept; `gram` is `whole_gram`, if at hand."""
    design, centred = X.design, X.has_intercept
    zeros = np.zeros((design.n_samples, 1))
    block = LocalRows(design, Squared(), zeros, design.weights[:, None], None, zeros)
    rows, products = block.then(fix_even_metric), Products.of(X, compensated)
    entries = Entries(np.append([True] * design.n_features, centred)[:, None])
    if gram is not None:
        gram = block_diag(gram, np.eye(int(centred)))
    needless = ~entries.mask[:, 0]
    return Basis(rows, products, design, entries, centred, needless, None, gram)


def orthonormal_directions(X: CentredDesign) -> tuple[Twofold, Array, bool]:
    """Tables of coefficients, as columns, and their orthonormal predictions.

    With any intercept, these span what X does. Zeros fill them up to its
    shape. Also returns whether some columns are nearly dependent.
    """
    design, basis = X.design, column_basis(X, True)
    entries, products = basis.entries, basis.products
    is_constant = np.zeros(len(basis.inverse), bool)
    is_constant[: len(basis.chosen)] = basis.chosen == design.n_features
    wanted = np.eye(len(basis.inverse))[:, ~is_constant]
    wanted = np.pad(wanted, ((0, 0), (0, design.n_features - wanted.shape[1])))
    tables = entries.tables(basis.vectors(wanted))
    return tables, products.matvec(design, tables), basis.needs_compensation
