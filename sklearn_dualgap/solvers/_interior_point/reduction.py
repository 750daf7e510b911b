"""A smaller problem with the solution of a kinked one, found by trial and error.

Only the samples near a kink, and the columns that an L1 term may not hold at zero,
need the interior-point method. A smoothed loss shows which those are likely to be.
Merging the other rows follows Portnoy and Koenker (1997), "The Gaussian hare and the
Laplacian tortoise: computability of squared-error versus absolute-error estimators".
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..._design import MAX_SIDE
from ..._numerics import inner, reciprocal
from ..._problem import Point, Problem
from ..._utils.typing import Array
from ...losses import PiecewiseQuadratic, Smoothed
from ...penalties import EntrywisePenalty
from .._base import Progress
from .._newton import Newton
from .._prox_newton import CoordinateDescent, top_scoring

# What a pull may yet gain: a share of its threshold, or else what a change of this size
# in each theta near a kink would add. Measured on text: less misses some columns.
_LEAST_MARGIN, _THETA_CHANGE = 0.1, 0.4
_DEAR = 1000  # columns, from which a factorisation costs more than many sweeps
_LEAST_CURVATURE = 0.003  # of that at a kink, which a long step would soon run into
_MAX_GUIDES, _GUIDE_STEPS = 5, 30  # smoothed losses, and the most steps on each
_GUIDE_GAIN = 1e-5  # of the objective: a step that gains less moves few samples
# The samples near a kink that are affordable: so many for each coefficient in use, plus
# some spare, or this share of all; and the first number again if columns are dear.
_ROWS_PER_COLUMN, _SPARE_ROWS, _MOST_ROWS, _ROWS_PER_DEAR_COLUMN = 10, 300, 0.2, 1.3
_SHARPER, _SHARPEST = 0.7, 0.15  # softness falls a bit more than needed, within limits
_SPARE_COLUMNS = 100  # that may join beyond as many as are kept
_ROWS_PER_CROSSING = 4  # that join for each sample found on the wrong piece


def is_reducible(problem: Problem) -> bool:
    return isinstance(problem.penalty, EntrywisePenalty) and (
        isinstance(problem.loss, PiecewiseQuadratic) and problem.loss.is_kinked
    )


def smoothed_solutions(start: Point, progress: Progress) -> Iterator[Point]:
    """Rough solutions of ever sharper losses, until few samples are near the kinks."""
    problem, point, loss = start.problem, start, start.problem.loss
    assert isinstance(loss, PiecewiseQuadratic)
    solver = CoordinateDescent() if problem.penalty.as_ridge() is None else Newton()
    softness = problem.mean(np.abs(problem.y - start.predictions))
    for _ in range(_MAX_GUIDES):
        smooth = replace(problem, loss=Smoothed(loss, softness, _LEAST_CURVATURE))
        point = Point(smooth, point.coef, point.intercept, point.predictions)
        steps = solver.iterate(point, Progress(progress.deadline, progress.seed))
        for candidate in islice(steps, _GUIDE_STEPS):
            before, point = point.objective, candidate.point.kept()
            if (
                before - point.objective < _GUIDE_GAIN * before
                or progress.out_of_time()
            ):
                break
        yield point
        n_near = int(np.count_nonzero(loss.is_interior(problem.y, point.theta)))
        n_used = int(np.count_nonzero(point.coef))
        wanted = min(
            _ROWS_PER_COLUMN * n_used + _SPARE_ROWS, _MOST_ROWS * len(problem.y)
        )
        if n_used > _DEAR:  # a sharper guide is then cheaper than a second attempt
            wanted = _ROWS_PER_DEAR_COLUMN * n_used
        if n_near <= max(wanted, 2 * min(n_used, _DEAR)):
            return
        softness *= max(_SHARPER * wanted / n_near, _SHARPEST)


def prediction_spreads(problem: Problem, columns: Array | bool = True) -> Array:
    """The prediction of a row that is unusual in these columns is the less certain."""
    precisions = reciprocal(problem.centred.mean_squares) * columns
    return np.sqrt(problem.centred.row_squares(precisions) + 1)


class Doubt(NamedTuple):
    """How many rows a guide may have misplaced, and its `prediction_spreads`."""

    n_rows: int
    spreads: Array


class Reduction:
    """The chosen rows and columns, and one mean row for each kind of the other rows.

    Rows of one kind share a linear piece of the loss, so merging them changes nothing
    while they all stay on it. Every dual point of the reduced problem gives one of the
    whole, but for the pulls on the columns left out.
    """

    def __init__(
        self, problem: Problem, guide: Point, doubt: Doubt | None = None
    ) -> None:
        """A smoothed guide shows what is in doubt. With any other, all columns stay."""
        loss, design = problem.loss, problem.design
        assert isinstance(loss, PiecewiseQuadratic)
        self.problem, self.loss, self.guide = problem, loss, guide
        self.rows = np.zeros(design.n_samples, bool)
        self.columns = np.ones(design.n_features, bool)
        if not doubt:
            self.rows = loss.is_interior(problem.y, guide.theta)[:, 0]
            # The thetas near the kinks will still move, and with them the pulls.
            self.margins = _THETA_CHANGE * np.sqrt(
                design.column_squares(self.rows * design.weights**2)
            )
            self.columns = self._pulled(guide.pulls, guide.coef[:, 0] != 0)
            spreads = prediction_spreads(problem, self.columns)
            doubt = Doubt(2 * int(self.rows.sum()), spreads)
        self.thetas = loss.residual(problem.y, guide.predictions)[:, 0]
        errors = np.abs(problem.y - guide.predictions)[:, 0]
        self.distances = np.abs(errors - loss.epsilon) / doubt.spreads
        self._take_nearest(doubt.n_rows + _SPARE_ROWS)

    def _take_nearest(self, n_rows: int) -> None:
        nearest = self.distances.argpartition(min(n_rows, len(self.rows) - 1))
        self.rows[nearest[:n_rows]] = True
        self.rows |= self.distances == 0

    def _pulled(self, pulls: Array, kept: Array) -> Array:
        """Those columns, and the ones whose pulls may reach their L1 term."""
        assert isinstance(self.problem.penalty, EntrywisePenalty)
        sizes, thresholds = self.problem.penalty.block_pulls(pulls)
        kept = kept | (thresholds == 0)
        margins = np.maximum(self.margins, _LEAST_MARGIN * thresholds)
        scores = 1 + (sizes - thresholds) * reciprocal(margins)
        near, n_kept = np.flatnonzero((scores > 0) & ~kept), int(kept.sum())
        most = max((MAX_SIDE - n_kept) // 2, _SPARE_COLUMNS)
        kept[top_scoring(near, scores[near], min(n_kept + _SPARE_COLUMNS, most))] = True
        kept[0] |= not kept.any()
        return kept

    def pose(self) -> Problem:
        problem, penalty = self.problem, self.problem.penalty
        assert isinstance(penalty, EntrywisePenalty)
        weights, n_rows = problem.weights, np.count_nonzero(self.rows)
        # A piece is known by its derivative, and by the class where that sets the
        # bounds.
        lower = np.broadcast_to(self.loss.dual_bounds(problem.y)[0], problem.y.shape)
        signs = np.sign(self.thetas).astype(np.intp)
        kinds = (1 + signs + 3 * (lower[:, 0] < 0))[~self.rows]
        self.places = np.empty(len(weights), np.intp)
        self.places[self.rows] = np.arange(n_rows)
        ranks = (np.bincount(kinds) > 0).cumsum() - 1
        self.places[~self.rows] = n_rows + ranks[kinds]
        design, features = problem.design, self.columns.nonzero()[0]
        design = design if self.columns.all() else design.with_columns(features)
        design, means = design.with_merged_rows(self.places)
        y = means @ problem.y
        return Problem(
            design,
            np.sign(y) if np.ptp(lower) else y,  # a mean of labels is one, to rounding
            self.loss,
            penalty.restricted(features),
            problem.fit_intercept,
            None if problem.offset is None else means @ problem.offset,
        )

    def lowered_guide(self, reduced: Problem) -> Point:
        return Point(reduced, self.guide.coef[self.columns], self.guide.intercept)

    def lift(self, point: Point, theta: Array) -> tuple[Point, Array]:
        coef = np.zeros(self.problem.shape)
        coef[self.columns] = point.coef
        return Point(self.problem, coef, point.intercept), self._balanced(theta)

    def _balanced(self, reduced_theta: Array) -> Array:
        """For all the rows. Those near a kink take up the merged weights' rounding."""
        problem, theta = self.problem, reduced_theta[self.places]
        if problem.fit_intercept:
            rows = self.rows.nonzero()[0]
            slack = self.loss.dual_slack(problem.y[rows], theta[rows])
            excess = problem.mean(theta)
            total_slack = inner(problem.weights[rows], slack[:, 0])
            if abs(excess) < total_slack:
                theta[rows] -= slack * (excess / total_slack)
        return theta

    def widen(self, point: Point, theta: Array, slack: float) -> bool:
        """Take in what was wrongly left out, if it costs this solution over `slack`."""
        problem, y = self.problem, self.problem.y
        thetas = np.where(self.rows[:, None], 0, self.thetas[:, None])
        pieces = self.loss.dual_value(y, thetas) - thetas * point.predictions
        missed = self.loss.value(y, point.predictions) - pieces
        missed *= ~self.rows[:, None] & (
            self.loss.residual(y, point.predictions) != thetas
        )
        cost, has_all_columns = problem.mean(missed), self.columns.all()
        if not has_all_columns:
            pulls = problem.pulls(theta)
            if (outside := pulls * ~self.columns[:, None]).any():
                cost += problem.penalty.conjugate(outside)
                cost += (1 - problem.penalty.dual_scale(outside)) * point.objective
        if not cost > slack:
            return False
        before = self.rows.sum() + self.columns.sum()
        if not has_all_columns:
            self.columns = self._pulled(pulls, self.columns)
        # With too few rows the solution strays far, and most that it crosses are idle.
        if len(crossed := (missed[:, 0] > 0).nonzero()[0]):
            n_rows = int(self.rows.sum())
            self.rows[crossed[self.distances[crossed].argsort()[:n_rows]]] = True
            self._take_nearest(n_rows + min(_ROWS_PER_CROSSING * len(crossed), n_rows))
        return bool(self.rows.sum() + self.columns.sum() > before)
