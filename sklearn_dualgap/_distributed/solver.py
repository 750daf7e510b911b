"""Proximal Newton and quasi-Newton steps, most of which take one round.

Minimises  loss(X w + b) + penalty(w)  with the rows of X on a cluster. Follows Lee, Sun
and Saunders (2014), "Proximal Newton-type methods for minimizing composite functions".
A kinked loss is replaced by its augmented Lagrangian, which is smooth; the multipliers
stay on the workers.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._certificate import Directions
from .._design import MAX_SIDE
from .._numerics import inner
from .._problem import Point, Problem
from ..losses import PiecewiseQuadratic
from ..solvers import Candidate, Progress, Solver
from ..solvers._prox_newton import WorkingSet
from . import rounds, shard
from .limited_memory import LimitedMemory
from .problem import ShardedPoint, Theta
from .steps import Model, Step, choose_entries
from .summed_hessian import SummedHessian, largest_side

# A small table is better fetched and fitted in memory after so many steps that do not
# halve the gap, or so many in all.
_PATIENCE, _MAX_STEPS = 25, 150
_FIRST_SOFTNESS = 2.0  # in units of the margin
_LEAST_SOFTNESS = 1e-7  # at which the Hessian still has digits
_QUICK_ANCHOR, _SHARPENING = 3, 0.3  # after so few steps, softness falls by this factor
_SOLVED = 0.02  # of the multipliers' gain: what Newton's steps may leave
_SUFFICIENT_DECREASE = 0.05  # of its promise, for which a whole step is taken
# `backtrack` would take a round for each length; these all share one.
_LENGTHS = np.concatenate(
    [[0], 1.4 ** -np.arange(1, 8), 0.1 * 2.5 ** -np.arange(1, 10)]
)
# So many steps may gain less than this share of the objective, and leave the gap's
# estimate above this share of its best.
_MAX_IDLE, _NO_GAIN, _ESTIMATE_GAIN = 6, 1e-14, 0.9
# Of the loss, which keeps the estimate's ratio to the gap finite.
_LEAST_ESTIMATE = 1e-17


@dataclass(frozen=True)
class FewRounds(Solver):
    """Newton's method while the Hessian is a small message, L-BFGS beyond that."""

    name = "newton"

    def refusal(self, problem: Problem) -> str | None:
        loss = problem.loss
        if not (loss.has_curvature or isinstance(loss, PiecewiseQuadratic)):
            return f"the {type(loss).__name__} loss is not supported there"
        free = Directions.free(problem)
        if free and (count := np.count_nonzero(free.rises | free.falls)) > MAX_SIDE:
            return f"{count} coefficients are unpenalised, and the limit is {MAX_SIDE}"
        return None

    def iterate(self, start: Point, progress: Progress) -> Iterator[Candidate]:
        assert isinstance(start, ShardedPoint)
        least, improved_at = np.inf, 0
        for n_steps, candidate in enumerate(_Descent(start, progress).candidates(), 1):
            yield candidate
            if (estimate := candidate.estimate or 0.0) < least / 2:
                least, improved_at = estimate, n_steps
            is_slow = n_steps >= min(improved_at + _PATIENCE, _MAX_STEPS)
            if is_slow and start.problem.can_gather:
                return


def resolve(choice: str | Solver, problem: Problem) -> Solver:
    solver, name = FewRounds(), choice if isinstance(choice, str) else choice.name
    if name not in ("auto", solver.name):
        raise ValueError(
            f"solver={name!r} cannot fit Dask input. The solvers that can are "
            f"{['auto', solver.name]}."
        )
    if reason := solver.refusal(problem):
        raise ValueError(f"This model cannot be fitted on Dask input: {reason}.")
    return solver


class _Descent:
    def __init__(self, start: ShardedPoint, progress: Progress) -> None:
        self.problem, self.progress, self.theta = start.problem, progress, start.theta
        self.hessian = SummedHessian(self.problem)
        self.memory = LimitedMemory(self.problem)
        self.model: Model = self.hessian
        self.work: WorkingSet | None = None
        self.steps_at_anchor = 0
        if not self.problem.loss.has_curvature:
            self.theta = self.theta.changed(softness=_FIRST_SOFTNESS)

    def candidates(self) -> Iterator[Candidate]:
        idle, least = 0, np.inf
        while idle < _MAX_IDLE:
            step = self._propose()
            if self._has_solved_at_anchor(step):
                self._move_anchor()
                step = self._propose()
            gain = self._advance(step)
            point = ShardedPoint(self.problem, self.theta)
            estimate = self._estimate(step)
            yield Candidate(self.model.name, point, estimate=estimate)
            is_moving = (
                gain > _NO_GAIN * point.objective or estimate < _ESTIMATE_GAIN * least
            )
            idle, least = 0 if is_moving else idle + 1, min(least, estimate)

    def _propose(self) -> Step:
        limit = largest_side(self.problem)
        if self.work is None or self.problem.penalty.as_ridge() is None:
            self.work = choose_entries(self.problem, self.theta, limit)
        self.model = self.hessian if self.work.size <= limit else self.memory
        return self.model.propose(self.theta, self.work, self.progress)

    def _evaluate(self, theta: Theta) -> None:
        self.theta = theta
        if (answer := theta.summarise_with(self.model.request())) is not None:
            self.model.receive(answer)

    def _advance(self, step: Step) -> float:
        """Take the whole step, or else the best part of it. Returns the gain."""
        length = 0.0
        if 0 < step.promised < np.inf:
            self._evaluate(step.end(length := 1.0))
            if (
                not step.gain(self.theta, length)
                >= _SUFFICIENT_DECREASE * step.promised
            ):
                self._evaluate(step.end(length := _best_length(step)))
        if length:
            for model in self.hessian, self.memory:
                model.learn(
                    length * step.table, self.theta.gradient - step.start.gradient
                )
        self.model.review(length)
        self.steps_at_anchor += 1
        return step.gain(self.theta, length) if length else 0.0

    def _has_solved_at_anchor(self, step: Step) -> bool:
        """Whether there is far more to gain by moving the multipliers."""
        softness, drift = self.theta.recipe.softness, self.theta.summary.drift
        return bool(softness and step.promised <= _SOLVED * softness * drift)

    def _move_anchor(self) -> None:
        """Less softness gains more from each move, but needs more steps between."""
        theta, n_steps = self.theta, self.steps_at_anchor
        anchors = rounds.persisted(theta.tasks(shard.dual_point))
        factor = _SHARPENING if n_steps <= _QUICK_ANCHOR else 1.0
        softness = max(factor * theta.recipe.softness, _LEAST_SOFTNESS)
        self.steps_at_anchor = 0
        self._evaluate(replace(theta.changed(softness=softness), anchors=anchors))

    def _estimate(self, step: Step) -> float:
        """The duality gap, near enough and without the rounds that a proof takes."""
        penalty, recipe = self.problem.penalty, self.theta.recipe
        summary, table, coef = self.theta.summary, -self.theta.gradient, recipe.coef
        scale = penalty.dual_scale(table[:-1])
        pulls = scale * table[:-1]
        gap = abs(penalty.value(coef) + penalty.conjugate(pulls) - inner(pulls, coef))
        imbalance = np.abs(table[-1]).sum() / (summary.sizes.sum() or 1.0)
        gap += ((1 - scale) ** 2 + imbalance**2 + _LEAST_ESTIMATE) * summary.loss
        if penalty.free_directions() is not None:
            gap += abs(step.promised)
        if recipe.softness:
            fitted = inner(summary.pulls, coef) + summary.sums @ recipe.intercept
            gap += abs(summary.loss - summary.dual_loss + fitted)
        return float(gap)


def _best_length(step: Step) -> float:
    """Many lengths in one round, as they share their products with X."""
    question = partial(shard.losses_along, step.coef, step.intercept, _LENGTHS)
    losses = step.start.total(question)
    values = losses - losses[0] + [step.penalty_change(each) for each in _LENGTHS]
    return float(_LENGTHS[np.nanargmin(values)])
