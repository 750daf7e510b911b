"""Whether a problem has no minimiser, as some direction gains for ever at no cost.

Under a loss that only approaches its infimum, such a direction raises no sample's loss
and lowers some: the data is separated, completely or quasi-completely. It must leave
alone every sample whose feasible theta is inside its domain, so it lies in the null
space of the witness's metric.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.optimize import linprog

from .._design import Products
from .._numerics import EPSILON, Twofold, reciprocal
from .._problem import Block, Point
from .._utils.typing import Array
from ..losses import AsymptoticLoss
from .basis import Basis
from .equalities import basis_at
from .metric import metric_of
from .negligible import Directions
from .witness import Witness

_NOISE = 1e-11  # a change in a prediction, over the size of its terms
_OFFSET_SHARE = 1e-3  # that counts in that size: only its last digits are noise
_MAX_PROGRAM = 2**21  # entries of the linear program's matrix
_MAX_SECONDS = 1.0  # for that program
_TOLERANCES = 1e-7, 1e-10  # of its constraints: the default of HiGHS, and its least
_NOTABLE = 1e-8  # of the largest part in a direction, for a feature to be named


def separating_features(point: Point, witness: Witness) -> Array:
    """The features of a direction of recession; none if none was found."""
    problem = point.problem
    is_asymptotic = isinstance(problem.loss, AsymptoticLoss)
    if is_asymptotic and (free := Directions.free(problem)) and problem.y.any():
        with np.errstate(all="ignore"):
            search = _Search(point, witness, free)
            for table in search.candidates():
                if search.recedes_along(table):
                    return search.features_of(table)
    return np.empty(0, np.intp)


class _Search:
    def __init__(self, point: Point, witness: Witness, free: Directions) -> None:
        problem = self.problem = point.problem
        clear = partial(_without_rounding, problem.norm(witness.theta))
        self.rows = problem.rows(witness.theta).then(clear)
        self.point, self.theta, self.free = point, self.rows.theta, free
        self.products = Products.of(problem.centred, True)
        offsets = _OFFSET_SHARE * problem.design.magnitudes
        self.sizes = np.append(np.maximum(problem.centred.magnitudes, offsets), 1)[
            :, None
        ]
        # Moving all the classes alike changes no loss, and can undo any wrong sign.
        either_way = free.rises.all(axis=1) | free.falls.all(axis=1)
        self.may_shift = np.asarray(either_way & problem.loss.couples_outputs)
        intercepts = np.full(problem.n_outputs, problem.fit_intercept)
        self.rises, self.falls = (
            np.vstack([mask | self.may_shift[:, None], intercepts]) for mask in free
        )
        self.present = np.ones(problem.n_outputs, bool)
        if problem.loss.couples_outputs:  # a class without weight is left as it is
            self.present = problem.y.any(axis=0) & (self.rows.total(_class_totals) > 0)

    def candidates(self) -> Iterator[Array]:
        """Tables of centred coefficients, the cheapest first."""
        if not (n_edges := self.rows.total(_count_edges)):
            return
        point = self.point
        model = self.problem.centred.table(point.coef, point.intercept)
        yield model
        yield self._single_columns()
        if found := basis_at(point, self.theta, self.free, self.may_shift):
            yield from self._in_null_space(*found, model, n_edges)

    def _allowed(self, table: Array) -> Array:
        return table * np.where(table > 0, self.rises, self.falls)

    def _single_columns(self) -> Array:
        """All the coefficients that recede on their own, as a dummy with one label."""
        blocked, gained = self.rows.total(partial(_column_verdicts, self.present))
        rises, falls = (blocked == 0) & (gained > 0)
        coef = self._allowed(np.pad(1.0 * rises - falls, ((0, 1), (0, 0))) / self.sizes)
        coef[-1] = self.problem.centred.centred_intercept(coef[:-1], 0.0)
        return coef

    def _in_null_space(
        self, basis: Basis, columns: Array, model: Array, n_edges: int
    ) -> Iterator[Array]:
        if not (size := len(basis.dependent)):
            return
        entries = basis.entries
        places = np.append(columns, -1)[entries.features], entries.outputs
        terms = np.abs(basis.null) * self.sizes[places[0]]
        null = np.where(terms > _NOISE * terms.max(axis=0), basis.null, 0)
        null /= terms.sum(axis=0)

        def table_of(amounts: Array) -> Array:
            table = np.zeros(model.shape)
            table[places] = null @ amounts
            return table

        # The solver has followed any such direction a long way.
        shifts = model - model[:, [basis.heaviest]]
        is_shifted = np.append(self.may_shift, self.problem.loss.couples_outputs)
        own = np.where(is_shifted[:, None], shifts, model)[places][basis.dependent]
        yield table_of(own / null[basis.dependent, np.arange(size)])
        if size * max(n_edges, model.size) > _MAX_PROGRAM:
            return
        tables = np.hstack([table_of(unit) for unit in np.eye(size)])
        gains = np.vstack(
            self.rows.total(partial(_edge_gains, self.products, tables, self.present))
        )
        gains[np.abs(gains) < _NOISE] = 0
        signs = 1.0 * self.rises[places] - self.falls[places]
        limits = np.vstack([gains, signs[:, None] * null])
        limits = limits[limits.any(axis=1)]
        if gains.any():
            units = np.abs(limits / np.abs(limits).max(axis=1)[:, None]).max(axis=0)
            units = 1 / np.where(units > 0, units, np.inf)
            n_gains = int(np.count_nonzero(gains.any(axis=1)))
            for amounts in _best_in_cone(limits * units, n_gains):
                yield table_of(amounts * units)

    def recedes_along(self, table: Array) -> bool:
        table = self._allowed(table)
        noise = _NOISE * float((np.abs(table) * self.sizes).sum(axis=0).max())
        ask = partial(_count_changes, self.products, table, noise, self.present)
        n_worse, n_better = self.rows.total(ask)
        return bool(n_better and not n_worse and table[:-1].any())

    def features_of(self, table: Array) -> Array:
        shares = (np.abs(self._allowed(table)) * self.sizes)[:-1].max(axis=1)
        return np.flatnonzero(shares > _NOTABLE * shares.max())


def _best_in_cone(limits: Array, n_gains: int) -> Iterator[Array]:
    """Vectors x with limits @ x >= 0, and the first `n_gains` of those large.

    Among nearly dependent columns, the program's tolerance may be all that it gains.
    So if its answer will not do, it is solved again in an orthonormal basis.
    """

    def solve(rows: Array, tolerance: float) -> Array | None:
        rows = rows * reciprocal(np.abs(rows).max(axis=1))[:, None]
        options = {
            "time_limit": _MAX_SECONDS,
            "primal_feasibility_tolerance": tolerance,
        }
        costs, zeros = -rows[:n_gains].sum(axis=0), np.zeros(len(rows))
        found = linprog(costs, -rows, zeros, bounds=(-1, 1), options=options)
        return found.x if found.status == 0 and found.fun < 0 else None

    limits = limits / np.abs(limits).max(axis=1)[:, None]
    if (first := solve(limits, _TOLERANCES[0])) is None:
        return
    yield first
    left, values, right = np.linalg.svd(limits, full_matrices=False)
    rank = np.count_nonzero(values > _NOISE * values[0])
    if (second := solve(left[:, :rank], _TOLERANCES[1])) is not None:
        yield second / values[:rank] @ right[:rank]


def _loss(block: Block) -> AsymptoticLoss:
    assert isinstance(block.loss, AsymptoticLoss)
    return block.loss


def _without_rounding(norm: float, block: Block) -> Array:
    """An entry below the last digit of theta's norm, or of its own row where classes
    contest it, is no sign that the sample holds the coefficients back."""
    sizes = np.abs(block.theta)
    scale = sizes.max(axis=1, keepdims=True) if block.loss.couples_outputs else norm
    return block.theta * (sizes > EPSILON * scale)


def _class_totals(block: Block) -> Array:
    return block.y.sum(axis=0)


def _edges(block: Block) -> Array:
    """The entries of theta that are on the open edge of the domain."""
    return (metric_of(block).values == 0) & _loss(block).may_recede(block.y)


def _count_edges(block: Block) -> int:
    return int(np.count_nonzero(_edges(block)))


def _gains(products: Products, tables: Array, block: Block) -> Array:
    n_rows, n_outputs = block.y.shape
    images = products.matvec(block.design, Twofold.of(tables))
    return _loss(block).recession_gains(
        block.y[:, None], images.reshape(n_rows, -1, n_outputs)
    )


def _edge_gains(
    products: Products, tables: Array, present: Array, block: Block
) -> list[Array]:
    return [_gains(products, tables, block).swapaxes(1, 2)[_edges(block) & present]]


def _count_changes(
    products: Products, table: Array, noise: float, present: Array, block: Block
) -> Array:
    """The entries that lose along the table, and those that gain."""
    gains = _gains(products, table, block)[:, 0] * present
    may_gain = _loss(block).may_recede(block.y)
    is_worse = ~(np.where(may_gain, gains, -np.abs(gains)) >= -noise)
    return np.array([is_worse.sum(), (may_gain & (gains > noise)).sum()])


def _column_verdicts(present: Array, block: Block) -> Array:
    """For a rise and a fall in each coefficient: how much loses, and how much gains."""
    y, loss = block.y, _loss(block)
    may_gain = loss.may_recede(y)
    verdicts = np.zeros((2, 2, block.design.n_features, y.shape[1]))
    positive, negative = block.design.signed_parts()
    for output in np.flatnonzero(present):
        unit = np.broadcast_to(np.arange(y.shape[1]) == output, y.shape)
        gains = loss.recession_gains(y, 1.0 * unit) * present
        # For each row: whether a rise, and a fall, of this output loses or gains.
        rows = [
            np.any(np.where(may_gain, sign * gains < 0, gains != 0), axis=1)
            for sign in (1, -1)
        ] + [np.any(may_gain & (sign * gains > 0), axis=1) for sign in (1, -1)]
        table = np.column_stack(rows).astype(np.float64)
        totals = positive.rmatvec(table) + negative.rmatvec(table[:, [1, 0, 3, 2]])
        verdicts[..., output] = totals.T.reshape(2, 2, -1)
    return verdicts
