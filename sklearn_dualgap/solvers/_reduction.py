"""A smaller problem with the solution of a kinked one, found by trial and error.

Only the samples near a kink, and the columns that an L1 term may not hold at zero,
need the interior-point method. A smoothed loss shows which those are likely to be.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np
from scipy import sparse

from .._design import Design
from .._hessian import MAX_SIDE
from .._linalg import reciprocal
from .._problem import Point, Problem
from .._typing import Array
from ..losses._piecewise import PiecewiseQuadratic
from ..penalties import ElasticNet
from ._base import Progress
from ._cd import CoordinateDescent
from ._newton import Newton

# What a pull may yet gain: a share of its threshold, or else what a change of this size
# in each theta on a bend would add. Measured on text: less misses some columns.
_LEAST_MARGIN, _THETA_CHANGE = 0.1, 0.4
_DEAR = 1000  # columns, from which a factorisation costs more than many sweeps


def is_reducible(problem: Problem) -> bool:
    return isinstance(problem.penalty, ElasticNet) and (
        isinstance(problem.loss, PiecewiseQuadratic) and not problem.loss._has_curvature
    )


@dataclass(frozen=True)
class _Smoothed(PiecewiseQuadratic):
    """A kinked loss with its kinks rounded off. The dual domain is the same."""

    kinked: PiecewiseQuadratic
    epsilon: float = 0.0
    softness: float = 0.0

    def dual_bounds(self, y: Array) -> tuple[Any, Any]:
        return self.kinked.dual_bounds(y)

    def curvature(self, y: Array, theta: Array) -> Array:
        """Overstated off the bends, which a long step would soon run into."""
        return np.maximum(super().curvature(y, theta), 0.003 / self.softness)


def smoothed_solutions(start: Point, progress: Progress) -> Iterator[Point]:
    """Rough solutions of ever sharper losses, until few samples are on the bends."""
    problem, point, loss = start.problem, start, start.problem.loss
    assert isinstance(loss, PiecewiseQuadratic)
    solver = CoordinateDescent() if problem.penalty._ridge() is None else Newton()
    softness = problem.mean(np.abs(problem.y - start.predictions))
    for _ in range(5):
        smooth = replace(problem, loss=_Smoothed(loss, loss.epsilon, softness))
        point = Point(smooth, point.coef, point.intercept, point.predictions)
        steps = solver.iterate(point, Progress(progress.deadline, progress.seed))
        for candidate in islice(steps, 30):
            before, point = point.objective, candidate.point.kept()
            if before - point.objective < 1e-5 * before or progress.out_of_time():
                break
        yield point
        n_bent = int(np.count_nonzero(loss._is_loose(problem.y, point.theta)))
        n_used = int(np.count_nonzero(point.coef))
        wanted = min(10 * n_used + 300, len(problem.y) / 5)
        if n_used > _DEAR:  # a sharper guide is then cheaper than a second attempt
            wanted = 1.3 * n_used
        if n_bent <= max(wanted, 2 * min(n_used, _DEAR)):
            return
        softness *= max(0.7 * wanted / n_bent, 0.15)


class Reduction:
    """The chosen rows and columns, and one mean row for each kind of the other rows.

    Rows of one kind share a linear piece of the loss, so merging them changes nothing
    while they all stay on it. Every dual point of the reduced problem gives one of the
    whole, but for the pulls on the columns left out.
    """

    def __init__(self, problem: Problem, guide: Point) -> None:
        loss, design = problem.loss, problem.design
        assert isinstance(loss, PiecewiseQuadratic)
        self.problem, self.loss = problem, loss
        # The thetas on the bends will still move, and with them the pulls.
        is_bent = loss._is_loose(problem.y, guide.theta)[:, 0]
        self.margins = _THETA_CHANGE * np.sqrt(
            design.column_squares(is_bent * design.weights**2)
        )
        self.columns = self._pulled(guide.pulls, guide.coef[:, 0] != 0)
        self.slopes = loss.residual(problem.y, guide.predictions)[:, 0]
        # The prediction of an unusual row is the less certain.
        precisions = reciprocal(design.spreads(problem.fit_intercept)) * self.columns
        leverages = design.row_squares(
            precisions, design.centres(problem.fit_intercept)
        )
        errors = np.abs(problem.y - guide.predictions)[:, 0]
        distances = np.abs(errors - loss.epsilon) / np.sqrt(leverages + 1)
        self.order = distances.argsort()
        self.rows = is_bent | (distances == 0)
        self.rows[self.order[: 2 * self.rows.sum() + 300]] = True

    def _pulled(self, pulls: Array, kept: Array) -> Array:
        """Those columns, and the ones whose pulls may reach their L1 term."""
        assert isinstance(self.problem.penalty, ElasticNet)
        sizes, thresholds = self.problem.penalty._block_pulls(pulls)
        kept = kept | (thresholds == 0)
        margins = np.maximum(self.margins, _LEAST_MARGIN * thresholds)
        shortfalls = np.where(kept, np.inf, (thresholds - sizes) * reciprocal(margins))
        room = min(kept.sum() + 100, max((MAX_SIDE - kept.sum()) // 2, 100))
        best = np.argsort(shortfalls)[:room]
        kept[best[shortfalls[best] < 1]] = True
        kept[0] |= not kept.any()
        return kept

    def pose(self) -> Problem:
        problem, penalty = self.problem, self.problem.penalty
        assert isinstance(penalty, ElasticNet)
        weights, n_rows = problem.weights, np.count_nonzero(self.rows)
        # A piece is known by its slope, and by the class where that sets the bounds.
        lower = np.broadcast_to(self.loss.dual_bounds(problem.y)[0], problem.y.shape)
        kinds = (np.sign(self.slopes) + 3 * (lower[:, 0] < 0))[~self.rows]
        self.places = np.empty(len(weights), np.intp)
        self.places[self.rows] = np.arange(n_rows)
        self.places[~self.rows] = n_rows + np.unique(kinds, return_inverse=True)[1]
        totals = np.bincount(self.places, weights)
        shares = weights / totals[self.places]
        means = sparse.csr_array((shares, (self.places, np.arange(len(weights)))))
        X = problem.design.X
        X = means @ (X if self.columns.all() else X[:, self.columns])
        features = self.columns.nonzero()[0]
        l1, l2, floor, ceiling = penalty._terms(features, np.zeros_like(features)).T
        factors = (l1 + l2) / (penalty.l1 + penalty.l2 or 1.0)
        y = means @ problem.y
        return Problem(
            Design(X.tocsr() if sparse.issparse(X) else X, totals),
            np.sign(y) if np.ptp(lower) else y,  # a mean of labels is one, to rounding
            self.loss,
            ElasticNet(
                penalty.l1, penalty.l2, weights=factors, lower=floor, upper=ceiling
            ),
            problem.fit_intercept,
            None if problem.offset is None else means @ problem.offset,
        )

    def lift(self, point: Point, theta: Array) -> tuple[Point, Array]:
        coef = np.zeros(self.problem.shape)
        coef[self.columns] = point.coef
        return Point(self.problem, coef, point.intercept), theta[self.places]

    def widen(self, point: Point, theta: Array, slack: float) -> bool:
        """Take in what was wrongly left out, if it costs this solution over `slack`."""
        problem, y = self.problem, self.problem.y
        slopes = np.where(self.rows[:, None], 0, self.slopes[:, None])
        pieces = self.loss.dual_value(y, slopes) - slopes * point.predictions
        missed = self.loss.value(y, point.predictions) - pieces
        missed *= ~self.rows[:, None] & (
            self.loss.residual(y, point.predictions) != slopes
        )
        pulls = problem.pulls(theta)
        outside = pulls * ~self.columns[:, None]
        cost = problem.mean(missed) + problem.penalty.conjugate(outside) * bool(
            outside.any()
        )
        cost += (1 - problem.penalty.dual_scale(outside)) * point.objective
        if not cost > slack:
            return False
        before = self.rows.sum() + self.columns.sum()
        self.columns = self._pulled(pulls, self.columns)
        # With too few rows the solution strays far, and most that it crosses are idle.
        if len(crossed := self.order[missed[self.order, 0] > 0]):
            n_rows = self.rows.sum()
            self.rows[crossed[:n_rows]] = True
            self.rows[self.order[: n_rows + min(4 * len(crossed), n_rows)]] = True
        return bool(self.rows.sum() + self.columns.sum() > before)
