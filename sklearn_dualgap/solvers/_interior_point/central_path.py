"""Predictor-corrector steps along the central path.

Follows Mehrotra (1992), "On the implementation of a primal-dual interior point method".
Each barrier term counts with its sample's weight, so weights and repeated rows follow
the same path.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._loops.box_path import (
    ILL_CONDITIONED,
    LEAST_FALL,
    MARGIN_PER_FALL,
    MARGINS,
    MULTIPLIER_FALL,
    TRUST,
)
from ..._numerics import inner, reciprocal, weighted_sums
from ..._problem import Point
from ..._utils.typing import Array
from ...losses import PiecewiseQuadratic
from .barriers import Barrier, Box, HalfLine, Move, Scale, Simplex
from .normal_equations import NormalEquations, Shift

Goals = Sequence[Array | None]

# A coefficient is arriving at its limit if the affine step leaves it this share of its
# distance or of its unit, and its multipliers fall.
_DISTANCE_LEFT, _AT_LIMIT = 0.7, 1e-9


class Direction(NamedTuple):
    shift: Shift
    moves: list[Move]
    sum_multiplier: float


class CentralPath:
    """`terms` holds the loss's barriers, then the penalty's, then any scale."""

    def __init__(self, equations: NormalEquations) -> None:
        problem, self.equations = equations.problem, equations
        self.problem, start = problem, problem.null_point()
        self.coef, self.intercept = start.coef.copy(), start.intercept.copy()
        self.predictions = start.predictions
        mu = 2 * start.objective
        self.unit = problem.mean(np.abs(problem.y - self.predictions)) or 1.0
        self.loss_terms = self._loss_terms(mu)
        self._add_penalty_terms(mu)
        self.terms = [*self.loss_terms, *self.penalty_terms]
        self.scale = None
        if problem.loss.inlier_share > 0:
            self.scale = Scale(self.unit, mu)
            self.terms.append(self.scale)
        self.total_weight = sum(term.total_weight for term in self.terms)
        self.is_linear = not (self.l2.any() or self.scale or self.terms[0].softness)
        self.gap = self.first_gap = sum(term.gap() for term in self.terms)

    def _loss_terms(self, mu: float) -> list[Barrier]:
        loss, y, weights = self.problem.loss, self.problem.y, self.problem.weights
        if not isinstance(loss, PiecewiseQuadratic):
            return [Simplex(y, weights, self.predictions, mu / y.shape[1])]
        terms: list[Barrier] = []
        softness = loss.softness
        for targets, lower, upper in zip(*loss.pieces(y), strict=True):
            if np.isfinite(upper - lower).all():
                bounds = lower, upper
                terms.append(
                    Box(targets, weights, softness, bounds, self.predictions, mu)
                )
                continue
            signs = np.where(upper > 0, 1.0, -1.0)
            excess = signs * (targets - self.predictions)
            root = np.abs(excess) + np.hypot(excess, 2 * np.sqrt(softness * mu))
            sizes = np.where(excess > 0, root / (2 * softness), 2 * mu / root)
            terms.append(HalfLine(targets, weights, softness, signs, sizes, mu))
        return terms

    def _add_penalty_terms(self, mu: float) -> None:
        """Each kind has about the loss's total weight, and acts on `places` of coef."""
        problem, coef = self.problem, self.coef.reshape(-1, 1)
        # A simplex is a bound on each coefficient, and a sum with this multiplier.
        self.sum_multiplier = 0.0 if problem.penalty.has_fixed_sums else None
        norms = problem.penalty.as_norm_sum(problem.shape)
        assert norms is not None
        features = np.arange(coef.size) // problem.n_outputs
        l1, l2, lower, upper = norms.terms.T[:, :, None]
        squares = problem.centred.mean_squares[features, None]
        # A constant column's coefficient is best where it starts: nearest to 0.
        is_idle = (squares == 0) & (self.sum_multiplier is None)
        self.fixed = (lower == upper) | is_idle
        coef[is_idle] = np.clip(0, lower, upper)[is_idle]
        self.predictions = Point(problem, self.coef, self.intercept).predictions
        self.l2, self.units = l2, self.unit * np.sqrt(reciprocal(squares))
        if self.sum_multiplier is not None:
            self.units = np.full(coef.shape, coef.mean())
        self.penalty_terms: list[Barrier] = []
        self.places: list[Array] = []
        weight = 1 / coef.size
        for sign, limits in ((0, l1), (1, lower), (-1, upper)):
            used = np.isfinite(limits) if sign else limits > 0
            if not len(own := np.flatnonzero(used & ~self.fixed)):
                continue
            limits, weights = limits[own], np.full(len(own), weight)
            self.places.append(own)
            if sign:
                sizes = mu / (np.abs(coef[own] - limits) + self.units[own])
                term: Barrier = HalfLine(limits, weights, 0.0, sign, sizes, mu)
            else:
                bounds = -limits / weight, limits / weight
                term = Box(0 * limits, weights, 0.0, bounds, coef[own], mu)
            self.penalty_terms.append(term)

    def theta(self) -> Array:
        return np.sum([term.theta for term in self.loss_terms], axis=0)

    def point(self) -> Point:
        """The iterates meet the bounds only in the limit."""
        if self.problem.penalty.value(self.coef) < np.inf:
            coef = self.coef
        else:
            coef = self.problem.penalty.prox(self.coef, 0.0)
        if np.array_equal(coef, self.coef):
            return Point(self.problem, coef, self.intercept, self.predictions)
        return self._point_at(coef)

    def _point_at(self, coef: Array) -> Point:
        intercept = self.equations.X.raw_intercept(coef - self.coef, self.intercept)
        return Point(self.problem, coef, intercept)

    def snapped(self) -> Point:
        """With the coefficients that were heading for a kink or a bound put on it."""
        coef = self.coef.reshape(-1, 1).copy()
        for term, own, arriving in zip(
            self.penalty_terms, self.places, self.arriving, strict=True
        ):
            coef[own] = np.where(arriving, term.targets, coef[own])
        if self.sum_multiplier is not None and coef.max() > 0:
            # A projection would fill the zeros.
            coef = np.maximum(coef, 0)
            return self._point_at(coef * (self.coef.sum() / coef.sum()))
        return self._point_at(
            self.problem.penalty.prox(coef.reshape(self.coef.shape), 0)
        )

    def step(self) -> float:
        """Returns the share of the full step that was taken."""
        self._linearise()
        affine = self._direction([None] * len(self.terms))
        self._note_arrivals(affine)
        primal, dual = self._lengths(affine, 1.0)
        reached = sum(
            term.gap(
                term.products * (1 + dual * m.slacks) * (1 + primal * m.multipliers)
            )
            for term, m in zip(self.terms, affine.moves, strict=True)
        )
        fall = min(reached / self.gap, 1.0)
        mu = max(fall, LEAST_FALL) ** 3 * self.gap / self.total_weight
        # The second-order term is for a full step, and misleads when far from one.
        trust = min(1.0, TRUST * np.sqrt(primal * dual))
        direction = self._direction(
            [
                mu - trust * term.products * move.slacks * move.multipliers
                for term, move in zip(self.terms, affine.moves, strict=True)
            ]
        )
        primal, dual = self._lengths(
            direction, 1 - np.clip(MARGIN_PER_FALL * fall, *MARGINS)
        )
        if not np.isfinite(primal + dual + direction.shift.coef.sum()):
            return 0.0
        if self.sum_multiplier is not None:
            self.sum_multiplier += dual * direction.sum_multiplier
        self.coef = self.coef + primal * direction.shift.coef
        self.intercept = self.intercept + primal * direction.shift.intercept
        self.predictions = self.predictions + primal * direction.shift.predictions
        for term, move in zip(self.terms, direction.moves, strict=True):
            term.advance(move, primal, dual)
        self.gap = sum(term.gap() for term in self.terms)
        return min(primal, dual)

    def _linearise(self) -> None:
        problem, coef = self.problem, self.coef.reshape(-1, 1)
        if self.scale:
            self.scale.linearise(self.scale.targets)
            self.loss_terms[0].softness = self.scale.multipliers.item() / 2
        for term in self.loss_terms:
            term.linearise(self.predictions)
        diagonal = np.where(self.fixed, np.inf, self.l2)
        self.dual_residuals = -self.l2 * coef
        for term, own in zip(self.penalty_terms, self.places, strict=True):
            term.linearise(coef[own])
            diagonal[own] += term.weights[0] * term.scalings
            self.dual_residuals[own] += term.weights[0] * term.theta
        theta = self.theta()
        self.dual_residuals += problem.pulls(theta).reshape(-1, 1) - (
            self.sum_multiplier or 0.0
        )
        self.imbalance = weighted_sums(problem.weights, theta) * problem.fit_intercept
        self.equations.factor(self.loss_terms, diagonal.reshape(problem.shape))
        if self.sum_multiplier is not None:  # what a unit rise in it does
            residuals = [0 * term.theta for term in self.terms]
            self.per_multiplier = self._solve(
                residuals, 0 * self.dual_residuals - 1, 0 * self.imbalance
            )
        if self.scale:  # what a unit rise in the scale does
            residuals = [-theta / 2, *(0 * term.theta for term in self.penalty_terms)]
            self.per_scale = self._solve(
                residuals, 0 * self.dual_residuals, 0 * self.imbalance
            )

    def _solve(
        self, residuals: list[Array], dual_residuals: Array, imbalance: Array
    ) -> tuple[Shift, list[Array]]:
        """The change in the primal point, and in each theta, under these residuals."""
        problem, n_loss = self.problem, len(self.loss_terms)
        losses = list(zip(self.loss_terms, residuals[:n_loss], strict=True))
        penalties = list(
            zip(self.penalty_terms, residuals[n_loss:], self.places, strict=True)
        )
        dual_step = np.sum([term.solve(residual) for term, residual in losses], axis=0)
        dual_residuals = dual_residuals.copy()
        for term, residual, own in penalties:
            dual_residuals[own] += term.weights[0] * term.solve(residual)
        dual_step *= problem.weights[:, None]
        shift = self.equations.solve(
            dual_step, dual_residuals.reshape(problem.shape), imbalance
        )
        coef = shift.coef.reshape(-1, 1)
        changes = [term.solve(residual - shift.effective) for term, residual in losses]
        changes += [
            term.solve(residual - coef[own]) for term, residual, own in penalties
        ]
        return shift, changes

    def _direction(self, goals: Goals) -> Direction:
        """Newton's direction to where each slack * multiplier is its goal."""
        terms = [*self.loss_terms, *self.penalty_terms]
        residuals = [
            term.residual(own) for term, own in zip(terms, goals, strict=False)
        ]
        shift, changes = self._solve(residuals, self.dual_residuals, self.imbalance)
        shift, changes, rise = self._with_fixed_sum(shift, changes)
        if goals[0] is not None and self.gap < ILL_CONDITIONED * self.first_gap:
            shift, changes, more = self._with_fixed_sum(
                *self._refined(shift, changes, rise)
            )
            rise += more
        if self.scale:
            shift, changes = self._with_scale(shift, changes, goals[-1])
        moves = zip(self.terms, changes, goals, strict=True)
        return Direction(
            shift, [term.move(change, own) for term, change, own in moves], rise
        )

    def _with_fixed_sum(
        self, shift: Shift, changes: list[Array]
    ) -> tuple[Shift, list[Array], float]:
        """Add the rise in their multiplier that keeps the coefficients' sum."""
        if self.sum_multiplier is None:
            return shift, changes, 0.0
        unit_shift, unit_changes = self.per_multiplier
        rise = float(-shift.coef.sum() / unit_shift.coef.sum())
        changes = [a + rise * b for a, b in zip(changes, unit_changes, strict=True)]
        return shift.plus(unit_shift, rise), changes, rise

    def _refined(
        self, shift: Shift, changes: list[Array], rise: float
    ) -> tuple[Shift, list[Array]]:
        """Solve again for the rounding errors, as the system is ill-conditioned now."""
        problem, n_loss = self.problem, len(self.loss_terms)
        theta = np.sum(changes[:n_loss], axis=0)
        dual_residuals = (
            problem.pulls(theta) - self.l2.reshape(problem.shape) * shift.coef
        )
        dual_residuals = self.dual_residuals + dual_residuals.reshape(-1, 1) - rise
        for term, change, own in zip(
            self.penalty_terms, changes[n_loss:], self.places, strict=True
        ):
            dual_residuals[own] += term.weights[0] * change
        imbalance = (
            self.imbalance
            + weighted_sums(problem.weights, theta) * problem.fit_intercept
        )
        residuals = [shift.effective - shift.predictions] * n_loss
        residuals += [0 * change for change in changes[n_loss:]]
        more, others = self._solve(residuals, dual_residuals, imbalance)
        return shift.plus(more), [a + b for a, b in zip(changes, others, strict=True)]

    def _with_scale(
        self, shift: Shift, changes: list[Array], goal: Array | None
    ) -> tuple[Shift, list[Array]]:
        """Add the rise in the scale that meets its own two linearised equations."""
        assert self.scale is not None
        scale, slack = self.scale.multipliers.item(), self.scale.slacks.item()
        theta, (unit_shift, unit_changes) = self.loss_terms[0].theta, self.per_scale
        weighted = theta * self.problem.weights[:, None]
        new_slack = 1 - inner(weighted, theta / 4 + changes[0] / 2)
        rate = -inner(weighted, unit_changes[0]) / 2
        rise = (0.0 if goal is None else goal.item()) - scale * new_slack
        rise /= slack + scale * rate
        shift = shift.plus(unit_shift, rise)
        changes = [a + rise * b for a, b in zip(changes, unit_changes, strict=True)]
        return shift, [*changes, np.full((1, 1), new_slack + rise * rate - slack)]

    def _lengths(self, direction: Direction, share: float) -> tuple[float, float]:
        """The primal and dual steps that go this share of the way to the boundary."""
        primal = -np.min([move.multipliers.min() for move in direction.moves])
        dual = -np.min([move.slacks.min() for move in direction.moves])
        if not self.is_linear:
            primal = dual = np.maximum(primal, dual)
        return share / np.maximum(primal, share), share / np.maximum(dual, share)

    def _note_arrivals(self, affine: Direction) -> None:
        """Tapia's indicator: near the end, this direction reaches each limit."""
        coef = self.coef.reshape(-1, 1)
        landing = coef + affine.shift.coef.reshape(-1, 1)
        moves = affine.moves[len(self.loss_terms) :]
        self.arriving = []
        for term, own, move in zip(
            self.penalty_terms, self.places, moves, strict=False
        ):
            margin = (
                np.abs(coef[own] - term.targets) * _DISTANCE_LEFT
                + _AT_LIMIT * self.units[own]
            )
            closes = np.abs(landing[own] - term.targets) <= margin
            self.arriving.append(
                closes & (move.multipliers < -MULTIPLIER_FALL).all(axis=0)
            )
