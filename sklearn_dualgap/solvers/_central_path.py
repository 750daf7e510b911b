"""Mehrotra's predictor-corrector steps along the central path.

Each barrier term counts with its sample's weight, so weights and repeated rows follow
the same path.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._linalg import inner, reciprocal, weighted_sums
from .._problem import Point
from .._typing import Array
from ..losses._piecewise import PiecewiseQuadratic
from ..losses._scaled_huber import ScaledHuber
from ..penalties import ElasticNet
from ..penalties import Simplex as SimplexSet
from ._barriers import Barrier, Box, HalfLine, Move, Scale, Simplex
from ._normal_equations import NormalEquations, Shift

Goals = Sequence[Array | None]


class Direction(NamedTuple):
    shift: Shift
    moves: list[Move]
    level: float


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
        if isinstance(problem.loss, ScaledHuber) and problem.loss.threshold > 1:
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
        for targets, lower, upper in zip(*loss._ramps(y), strict=True):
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
        penalty = problem.penalty
        # A simplex is a bound on each coefficient, and a sum with this multiplier.
        self.level = 0.0 if isinstance(penalty, SimplexSet) else None
        penalty = penalty if self.level is None else ElasticNet(lower=0.0)
        assert isinstance(penalty, ElasticNet)
        features, outputs = np.divmod(np.arange(coef.size), problem.n_outputs)
        l1, l2, lower, upper = penalty._terms(features, outputs).T[:, :, None]
        spreads = problem.design.spreads(problem.fit_intercept)[features, None]
        # A constant column's coefficient is best where it starts: nearest to 0.
        is_idle = (spreads == 0) & (self.level is None)
        self.fixed = (lower == upper) | is_idle
        coef[is_idle] = np.clip(0, lower, upper)[is_idle]
        self.predictions = Point(problem, self.coef, self.intercept).predictions
        self.l2, self.units = l2, self.unit * np.sqrt(reciprocal(spreads))
        if self.level is not None:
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
        lost = weighted_sums(self.equations.centres, self.coef - coef)
        return Point(self.problem, coef, self.intercept + lost)

    def snapped(self) -> Point:
        """With the coefficients that were heading for a kink or a bound put on it."""
        coef = self.coef.reshape(-1, 1).copy()
        for term, own, arriving in zip(
            self.penalty_terms, self.places, self.arriving, strict=True
        ):
            coef[own] = np.where(arriving, term.targets, coef[own])
        if (
            self.level is not None and coef.max() > 0
        ):  # a projection would fill the zeros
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
        mu = max(fall, 0.01) ** 3 * self.gap / self.total_weight
        # The second-order term is for a full step, and misleads when far from one.
        trust = min(1.0, 3 * np.sqrt(primal * dual))
        direction = self._direction(
            [
                mu - trust * term.products * move.slacks * move.multipliers
                for term, move in zip(self.terms, affine.moves, strict=True)
            ]
        )
        primal, dual = self._lengths(direction, 1 - np.clip(fall / 10, 1e-3, 0.02))
        if not np.isfinite(primal + dual + direction.shift.coef.sum()):
            return 0.0
        if self.level is not None:
            self.level += dual * direction.level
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
        diagonal, self.slopes = np.where(self.fixed, np.inf, self.l2), -self.l2 * coef
        for term, own in zip(self.penalty_terms, self.places, strict=True):
            term.linearise(coef[own])
            diagonal[own] += term.weights[0] * term.gains
            self.slopes[own] += term.weights[0] * term.theta
        theta = self.theta()
        self.slopes += problem.pulls(theta).reshape(-1, 1) - (self.level or 0.0)
        self.excess = weighted_sums(problem.weights, theta) * problem.fit_intercept
        self.equations.factor(self.loss_terms, diagonal.reshape(problem.shape))
        if self.level is not None:  # what a unit rise in the level does
            forces = [0 * term.theta for term in self.terms]
            self.per_level = self._solve(forces, 0 * self.slopes - 1, 0 * self.excess)
        if self.scale:  # what a unit rise in the scale does
            forces = [-theta / 2, *(0 * term.theta for term in self.penalty_terms)]
            self.per_scale = self._solve(forces, 0 * self.slopes, 0 * self.excess)

    def _solve(
        self, forces: list[Array], slopes: Array, excess: Array
    ) -> tuple[Shift, list[Array]]:
        """The change in the primal point, and in each theta, under these forces."""
        problem, n_loss = self.problem, len(self.loss_terms)
        losses = list(zip(self.loss_terms, forces[:n_loss], strict=True))
        penalties = list(
            zip(self.penalty_terms, forces[n_loss:], self.places, strict=True)
        )
        pushes = np.sum([term.respond(force) for term, force in losses], axis=0)
        slopes = slopes.copy()
        for term, force, own in penalties:
            slopes[own] += term.weights[0] * term.respond(force)
        pushes *= problem.weights[:, None]
        shift = self.equations.solve(pushes, slopes.reshape(problem.shape), excess)
        coef = shift.coef.reshape(-1, 1)
        changes = [term.respond(force - shift.felt) for term, force in losses]
        changes += [term.respond(force - coef[own]) for term, force, own in penalties]
        return shift, changes

    def _direction(self, goals: Goals) -> Direction:
        """Newton's direction to where each slack * multiplier is its goal."""
        terms = [*self.loss_terms, *self.penalty_terms]
        forces = [term.force(own) for term, own in zip(terms, goals, strict=False)]
        shift, changes = self._solve(forces, self.slopes, self.excess)
        shift, changes, rise = self._with_level(shift, changes)
        if goals[0] is not None and self.gap < 1e-5 * self.first_gap:
            shift, changes, more = self._with_level(
                *self._refined(shift, changes, rise)
            )
            rise += more
        if self.scale:
            shift, changes = self._with_scale(shift, changes, goals[-1])
        moves = zip(self.terms, changes, goals, strict=True)
        return Direction(
            shift, [term.move(change, own) for term, change, own in moves], rise
        )

    def _with_level(
        self, shift: Shift, changes: list[Array]
    ) -> tuple[Shift, list[Array], float]:
        """Add the rise in the level that keeps the coefficients' sum."""
        if self.level is None:
            return shift, changes, 0.0
        unit_shift, unit_changes = self.per_level
        rise = float(-shift.coef.sum() / unit_shift.coef.sum())
        changes = [a + rise * b for a, b in zip(changes, unit_changes, strict=True)]
        return shift.plus(unit_shift, rise), changes, rise

    def _refined(
        self, shift: Shift, changes: list[Array], rise: float
    ) -> tuple[Shift, list[Array]]:
        """Solve again for the rounding errors, as the system is ill-conditioned now."""
        problem, n_loss = self.problem, len(self.loss_terms)
        theta = np.sum(changes[:n_loss], axis=0)
        slopes = problem.pulls(theta) - self.l2.reshape(problem.shape) * shift.coef
        slopes = self.slopes + slopes.reshape(-1, 1) - rise
        for term, change, own in zip(
            self.penalty_terms, changes[n_loss:], self.places, strict=True
        ):
            slopes[own] += term.weights[0] * change
        excess = (
            self.excess + weighted_sums(problem.weights, theta) * problem.fit_intercept
        )
        forces = [shift.felt - shift.predictions] * n_loss
        forces += [0 * change for change in changes[n_loss:]]
        more, others = self._solve(forces, slopes, excess)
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
        """Tapia's indicator: near the end, this direction takes each limit at once."""
        coef = self.coef.reshape(-1, 1)
        landing = coef + affine.shift.coef.reshape(-1, 1)
        moves = affine.moves[len(self.loss_terms) :]
        self.arriving = []
        for term, own, move in zip(
            self.penalty_terms, self.places, moves, strict=False
        ):
            reach = np.abs(coef[own] - term.targets) * 0.7 + 1e-9 * self.units[own]
            closes = np.abs(landing[own] - term.targets) <= reach
            self.arriving.append(closes & (move.multipliers < -0.3).all(axis=0))
