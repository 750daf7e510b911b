"""The dual constraints of unpenalised coefficients, which scaling cannot meet.

Theta is projected on them in a metric that vanishes at the edge of the loss's domain.
No float64 theta meets them exactly, so the result comes with its distance from one that
does. The rows may be in memory or on a cluster.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._design import MAX_SIDE, CentredDesign, Products
from .._numerics import EPSILON, Twofold, column_sums, inner, reciprocal
from .._problem import Block, Point, Rows
from .._utils.typing import Array
from .basis import DEPENDENT, Basis, Entries, EvenBases
from .iterative import IterativeBasis
from .metric import fix_even_metric, fix_metric, is_uneven, moves_along, without_traces
from .negligible import Directions

_MAX_METRICS = 25  # each step towards the domain's edge needs a new one
_METRICS_BEFORE_GATHERING = 6  # each takes many rounds, which cost more than few rows
_MAX_SETBACKS = 3  # new metrics that do not halve the distance
_MAX_STEPS = 6  # in one metric
_MAX_SLACK_USED = 0.5  # the share of an entry's slack that steps in one metric may use
_SETTLED = 8 * EPSILON  # a move, over the size of theta, that rounding would undo
_PLAIN_LIMIT = 1e-12  # the same, beyond which plain products have failed
_COMPENSATED_LIMIT = 1e-13  # beyond which it is worth projecting again
_FEASIBLE = 1e-11  # and beyond which the projection has
_VANISHED = 1e-12  # of its first size: a theta, or a target, that is only rounding
_NO_SLACK = 1e-100  # below which the metric's squares lose their range


class Repair(NamedTuple):
    """An exact dual point near theta has the stated pulls on the `tight` entries.

    It is balanced, and within `length` of theta in the metric, and within `move` in
    root mean square. `is_delicate` says that some columns were nearly dependent.
    """

    tight: Array
    residues: Array  # a table of what it keeps, on the entries that count as dependent
    doubts: Array  # what those could be, had other columns been taken as dependent
    length: float
    move: float
    is_delicate: bool
    compensate: Callable[[], "Projection | None"]  # the same from compensated pulls


class Projection(NamedTuple):
    """`pulls` are centred, and hold the targets where those are met."""

    theta: Any
    pulls: Array
    repair: Repair
    compensated: bool


class _Reading(NamedTuple):
    """Sums over the blocks, which bound the largest slack_used and slack from above."""

    pulls: Twofold
    square: float
    slack_used: float
    mean_slack: float
    largest_slack: float


def _read(products: Products, block: Block) -> _Reading:
    slack = block.metric.diagonal()
    return _Reading(
        _pulls(products, block),
        inner(block.theta * block.weights, block.theta),
        block.slack_used,
        float(np.sum(slack * block.weights)),
        float(slack.max()) * (1 + block.metric.coupled),
    )


def _step(products: Products, table: Twofold, norm: float, block: Block) -> Array:
    images = products.matvec(block.design, table)[:, None]
    relative = moves_along(block, images)[0][:, 0]
    if not block.loss.is_quadratic:
        block.slack_used += float(np.abs(relative).max())
    return without_traces(block, block.theta - relative * block.metric.values, norm)


def project(
    point: Point,
    theta: Any,
    free: Directions,
    compensated: bool,
    targets: Array | None = None,
    is_quick: bool = False,
) -> Projection | None:
    """A theta near this one that pulls no coefficient in a free direction, if found.

    With `targets`, it has those pulls instead.
    """
    most = _METRICS_BEFORE_GATHERING if point.problem.can_gather else _MAX_METRICS
    projector = _Projector(point, theta, free, compensated, targets)
    return projector.run(1 if is_quick else most)


def basis_at(
    point: Point, theta: Any, free: Directions, may_shift: Array
) -> tuple[Basis, Array] | None:
    """Of all the free columns in theta's metric, and the features that it knows.

    Only the features that `may_shift` can do without one class's entry.
    """
    either = free.rises | free.falls
    projector = _Projector(point, theta, Directions(either, either), False, None)
    basis = projector.fresh_basis(np.append(may_shift[projector.columns], True))
    return (basis, projector.columns) if isinstance(basis, Basis) else None


def _with_zero_sums(targets: Array) -> Array:
    """In each row, the heavier sign shrinks, which keeps them within any L1 term."""
    sides = np.maximum([targets, -targets], 0)
    sums = sides.sum(axis=2, keepdims=True)
    return np.subtract(*(sides * (sums.min(axis=0) * reciprocal(sums))))


class _Projector:
    def __init__(
        self,
        point: Point,
        theta: Any,
        free: Directions,
        compensated: bool,
        targets: Array | None,
    ) -> None:
        problem = self.problem = point.problem
        # A one-sided constraint is an equality unless its coefficient is at its bound.
        coef, far = point.coef, np.abs(point.coef) + 1
        lowest, highest = (problem.penalty.prox(coef + s * far, 0.0) for s in (-1, 1))
        tight = free.rises & (free.falls | (lowest < coef))
        tight = tight | free.falls & (highest > coef)
        wanted = np.flatnonzero((free.rises | free.falls).any(axis=1))
        self.design, self.columns = problem.design.including(wanted)
        self.rows: Rows = problem.rows(theta, self.design)
        self.rises, self.falls = free.rises[self.columns], free.falls[self.columns]
        self.coef, self.may_release = coef, self.rises != self.falls
        intercepts = np.full(problem.n_outputs, problem.fit_intercept)
        self.mask = np.vstack([tight[self.columns], intercepts])
        self.targets = np.zeros(self.mask.shape)
        if targets is not None:
            self.targets[:-1] = targets[self.columns]
            if problem.loss.couples_outputs:
                self.targets = _with_zero_sums(self.targets)
        self.centred = CentredDesign(self.design, problem.fit_intercept)
        self.products = Products.of(self.centred, compensated)
        self.norm = problem.norm(theta)

    def run(self, max_metrics: int) -> Projection | None:
        first_norm, last_length, setbacks = self.norm, np.inf, 0
        for _ in range(max_metrics):
            if not self.norm > _VANISHED * first_norm or setbacks > _MAX_SETBACKS:
                break
            basis = self.fresh_basis()
            if not (basis.is_complete and self._make_consistent(basis)):
                break
            if basis.needs_compensation:
                self.products = replace(self.products, compensated=True)
            if basis.needs_compensation and self._release_blocked(basis):
                continue
            reading, first_length, length = self._descend(basis)
            if not (np.isfinite(length) and reading.mean_slack > _NO_SLACK):
                break
            setbacks += first_length > last_length / 2
            last_length = first_length
            if reading.slack_used > _MAX_SLACK_USED:
                continue
            size = self.norm / np.sqrt(reading.mean_slack)
            if length > _PLAIN_LIMIT * size and not self.products.compensated:
                self.products = replace(self.products, compensated=True)
                last_length = np.inf
            elif length > _FEASIBLE * size:
                continue
            elif self._is_unmet(basis, reading):
                break
            elif found := self._conclude(basis, reading, length):
                return found
            else:
                last_length = np.inf
        return None

    def fresh_basis(self, may_shift: Array | bool = True) -> Basis | IterativeBasis:
        """In the metric at the present theta. A quadratic's is the same for all."""
        problem, entries = self.problem, Entries(self.mask.copy())
        self.rows = self.rows.then(partial(fix_metric, self.norm))
        if len(entries.features) > MAX_SIDE:
            return IterativeBasis(self.rows, self.products, entries)
        # The rows of a coupled theta sum to zero, and so do the pulls of all outputs.
        redundant = self.mask.all(axis=1) & may_shift & problem.loss.couples_outputs
        build = partial(
            Basis,
            products=self.products,
            design=self.design,
            entries=entries,
            centred=problem.fit_intercept,
            redundant=redundant,
        )
        parts = self.mask, self.columns, redundant
        key = type(problem.loss), self.mask.shape, *(part.tobytes() for part in parts)
        known = EvenBases.of(problem)
        if not (even := known.get(key)):
            even = basis = build(self.rows)
            if not problem.loss.is_quadratic:
                if not len(basis.dependent):
                    return basis
                # Dependence is a matter of all the rows, whatever their slack.
                if self.rows.total(is_uneven):
                    even = build(self.rows.then(fix_even_metric))
            if not even.is_complete:
                return even
            known.add(key, even)
            if even is basis or not even.needs_compensation:
                return basis
        return even if problem.loss.is_quadratic else build(self.rows, even=even)

    def _make_consistent(self, basis: Basis | IterativeBasis) -> bool:
        """A dependent column's pull follows from the others'. Is that one allowed?"""
        targets = self.targets[self.mask]
        if not targets.any():
            return True
        if not isinstance(basis, Basis):
            return False
        own = basis.null[basis.dependent, np.arange(len(basis.dependent))]
        targets[basis.dependent] = 0
        targets[basis.dependent] = -(targets @ basis.null) / own
        sizes = np.append(self.design.magnitudes, 1)[basis.entries.features]
        noise = _VANISHED * np.max(np.abs(targets) / sizes) * sizes
        self.targets[self.mask] = np.where(np.abs(targets) > noise, targets, 0)
        self.targets *= self.problem.penalty.dual_scale(self._implied_pulls(basis))
        pulls, free = self._implied_pulls(basis), Directions.free(self.problem)
        is_pulled = free is not None and free.are_pulled_by(pulls).any()
        return not (is_pulled or self.targets[-1].any())

    def _implied_pulls(self, basis: Basis) -> Array:
        """The targets, once the class that the basis leaves out has the others' sum."""
        left_out = basis.redundant, basis.heaviest
        self.targets[left_out] = 0
        self.targets[left_out] = -column_sums(self.targets[basis.redundant].T).rounded()
        pulls = np.zeros(self.problem.shape)
        pulls[self.columns] = self.targets[:-1]
        return pulls

    def _release_blocked(self, basis: Basis | IterativeBasis) -> bool:
        """Drop the one-sided constraint whose bound Newton's step would meet first.

        Among nearly dependent columns that step is huge, and the model gains nothing
        that shows by going to the bound. But the equality would cost the whole step.
        """
        if not (self.may_release & self.mask[:-1]).any():
            return False
        pulls = self.rows.total(partial(_pulls, self.products))
        step = np.zeros(self.problem.shape)
        table, _ = basis.least_move(self.rows, pulls - self.targets)
        step[self.columns] = table.high[:-1]
        end = self.coef + step
        overshoots = np.abs(end - self.problem.penalty.prox(end, 0.0))
        shares = (overshoots * reciprocal(np.abs(step)))[self.columns]
        shares *= self.may_release & self.mask[:-1]
        if not shares.max() > 0:
            return False
        place = np.unravel_index(shares.argmax(), shares.shape)
        self.mask[place] = self.may_release[place] = False
        return True

    def _descend(self, basis: Basis | IterativeBasis) -> tuple[_Reading, float, float]:
        """Step while that gains. Also returns the first and the last distance."""
        first = last = np.inf
        for n_steps in range(_MAX_STEPS + 1):
            reading = self.rows.total(partial(_read, self.products))
            self.norm = float(np.sqrt(reading.square))
            table, length = basis.least_move(self.rows, reading.pulls - self.targets)
            first = first if n_steps else length
            is_settled = length * np.sqrt(reading.mean_slack) <= _SETTLED * self.norm
            if n_steps and (
                is_settled
                or not length < last / 4
                or reading.slack_used > _MAX_SLACK_USED
                or n_steps == _MAX_STEPS
            ):
                break
            self.rows = self.rows.then(partial(_step, self.products, table, self.norm))
            last = length
        return reading, first, length

    def _compensate(self, basis: Basis | IterativeBasis) -> Projection | None:
        self.products = replace(self.products, compensated=True)
        reading = self.rows.total(partial(_read, self.products))
        length = basis.least_move(self.rows, reading.pulls - self.targets)[1]
        if length * np.sqrt(reading.mean_slack) > _COMPENSATED_LIMIT * self.norm:
            return None
        if self._is_unmet(basis, reading):
            return None
        return self._conclude(basis, reading, length)

    def _is_unmet(self, basis: Basis | IterativeBasis, reading: _Reading) -> bool:
        """Whether a constraint is plainly broken, whatever the basis makes of it."""
        excess = reading.pulls - self.targets
        sizes = np.append(self.design.given_magnitudes, 1)[:, None]
        unevenness = np.sqrt(reading.largest_slack / reading.mean_slack)
        limits = 2 * _FEASIBLE * self.norm * unevenness * sizes
        if (np.abs(excess.rounded()) > limits)[self.mask].any():
            return True
        if not len(basis.dependent):
            return False
        assert isinstance(basis, Basis)
        # The intercept's column is exact, so it gets no such tolerance.
        if np.abs(excess.rounded()[-1] * self.mask[-1]).max() > _FEASIBLE * self.norm:
            return True
        error = self.products.relative_error(self.problem.design.n_samples)
        return basis.neglects(excess, error, self.norm)

    def _conclude(
        self, basis: Basis | IterativeBasis, reading: _Reading, length: float
    ) -> Projection | None:
        """None, with more constraints made tight, if an inequality may be broken."""
        problem, moments = self.problem, self.design.moments
        unit = self.products.relative_error(problem.design.n_samples) * self.norm
        sizes = np.append(moments.magnitudes, 1)[:, None]
        errors = sizes * np.full(self.mask.shape, unit)
        length += basis.uncertainty(self.rows, reading.pulls - self.targets, errors)
        move = length * np.sqrt(reading.largest_slack)
        own, tight = reading.pulls.rounded()[:-1], self.mask[:-1]
        margins = errors[:-1] + move * self.centred.magnitudes[:, None]
        doubtful = self.rises & (own > -margins) | self.falls & (own < margins)
        if (doubtful & ~tight).any():
            tight |= doubtful
            return None
        theta, compensated = self.rows.theta, self.products.compensated
        pulls, all_tight = np.zeros(problem.shape), np.zeros(problem.shape, bool)
        if len(self.columns) < len(pulls):
            pulls = centred_pulls(problem, theta, compensated)[:-1]
        pulls[self.columns] = np.where(tight, self.targets[:-1], own)
        all_tight[self.columns] = tight
        doubts = np.zeros(problem.shape)
        residues = np.zeros((len(doubts) + 1, problem.n_outputs))
        if isinstance(basis, Basis) and len(basis.dependent):
            excess = reading.pulls - self.targets
            residues[np.append(self.columns, -1)] = basis.residues(excess)
            # Only a model whose centred terms cancel heavily is to pay for them.
            most = DEPENDENT * self.norm * self.centred.magnitudes[:, None]
            doubts[self.columns] = np.minimum(basis.doubts(excess)[:-1], most)
        is_delicate = isinstance(basis, Basis) and basis.needs_compensation
        compensate = partial(self._compensate, basis)
        repair = Repair(
            all_tight, residues, doubts, length, move, is_delicate, compensate
        )
        return Projection(theta, pulls, repair, compensated)


def _pulls(products: Products, block: Block) -> Twofold:
    if not products.compensated:
        return products.rmatvec(block.design, block.theta * block.weights)
    weighted = Twofold.of(block.theta) * Twofold.of(block.weights)
    high, low = weighted.high, weighted.low
    if block.loss.couples_outputs:  # an exact witness's rows sum to zero
        excess = column_sums(high.T).rounded() + low.sum(axis=1)
        likeliest = (block.y - block.theta).argmax(axis=1)  # which has room for that
        low[np.arange(len(low)), likeliest] -= excess
    plain = replace(products, compensated=False)
    return products.rmatvec(block.design, high) + plain.rmatvec(block.design, low)


def centred_pulls(problem: Any, theta: Any, compensated: bool) -> Array:
    """With a last row for the weighted sums of theta."""
    products = Products.of(problem.centred, compensated)
    return problem.rows(theta).total(partial(_pulls, products)).rounded()
