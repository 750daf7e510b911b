"""Newton's steps from the sum of the blocks' Hessians, kept up to date by BFGS."""

from functools import partial

import numpy as np

from .._design import MAX_SIDE, Plan, plan_hessian
from .._numerics import inner
from .._utils.typing import Array
from ..solvers import Progress
from ..solvers._prox_newton import GramModel, WorkingSet
from .problem import ShardedProblem, Theta
from .shard import HessianOf, Shard
from .steps import Model, Step

_TASK_COST = 1e7  # ns: a Hessian that takes a block less than this is not worth saving
_EXACT = 30  # an effort that no sample satisfies
_SMALL_SIDE = 1024  # of a Hessian of 8 MiB
_REDUCTION, _MAX_SWEEPS = 1e-12, 300  # sweeps on the client cost far less than a round
_FAR = 3e-3  # of the loss: after a step that promises more, the curvature has changed
_STALE_AGE, _SLOW = 3, 5  # steps, after which each must divide the promise by this
_WIDTH_FACTORS = 1 / 3, 10  # after a whole step, and a shortened one
_LEAST_WIDTH = 1e-9
_SURPRISE = 1e3  # a curvature so many times off the expected one would spoil an update


def largest_side(problem: ShardedProblem) -> int:
    """A block's Hessian may be 8 MiB, or a few times the size of the block."""
    design = problem.design
    entries = design.n_entries / len(design.blocks)
    return int(np.clip(2 * np.sqrt(entries), _SMALL_SIDE, MAX_SIDE))


class SummedHessian(Model):
    """A new Hessian comes with the trial point, unless the working set outgrows it."""

    name = "newton"

    def __init__(self, problem: ShardedProblem) -> None:
        super().__init__(problem)
        self.entries = self.wanted = (np.empty(0, np.intp), np.empty(0, np.intp))
        self.matrix, self.plan = np.empty((0, 0)), Plan(0, np.float64, 0.0, True)
        self.effort = 1 + problem.loss.is_quadratic
        self.is_due, self.age = False, 0
        self.last_promise = np.inf
        self.kink_width = 0.0 if problem.loss.has_curvature else 1.0

    def _is_cheap(self, plan: Plan) -> bool:
        return plan.cost <= _TASK_COST * len(self.problem.design.blocks)

    def request(self) -> HessianOf | None:
        return self._question() if self.is_due else None

    def _question(self) -> HessianOf:
        problem, design, side = self.problem, self.problem.design, len(self.wanted[0])
        self.plan = plan_hessian(design, side, problem.n_outputs, _EXACT)
        if not self._is_cheap(self.plan):
            self.plan = plan_hessian(design, side, problem.n_outputs, self.effort)
        fraction = self.plan.n_rows / design.n_samples
        metric = partial(Shard.curvature, width=self.kink_width)
        return HessianOf(
            *self.wanted,
            problem.fit_intercept,
            design.moments,
            self.plan,
            fraction,
            metric,
        )

    def receive(self, answer: Array) -> None:
        self.matrix = answer + np.diag(answer.diagonal() * self.plan.damping)
        self.entries, self.age = self.wanted, 0

    def _places(self) -> Array:
        """Where the matrix has the wanted entries, or -1."""
        n_features, n_outputs = self.problem.shape
        table = np.full((n_features + 1, n_outputs), -1)
        table[self.entries] = np.arange(len(self.matrix))
        return table[self.wanted]

    def propose(self, theta: Theta, work: WorkingSet, progress: Progress) -> Step:
        problem, centred = self.problem, self.problem.fit_intercept
        values = theta.recipe.coef[work.features, work.outputs]
        shift = np.zeros(problem.n_outputs)
        if not (work.size or centred):
            return Step(theta, work, values, shift)
        self.wanted = work.with_intercepts(problem.n_outputs * centred)
        if ((places := self._places()) < 0).any():
            self.receive(theta.total(self._question()))
            places = self._places()
        matrix = self.matrix.take(places, axis=0).take(places, axis=1)
        added = self.added_curvature(theta) * self.squares[self.wanted[0]]
        matrix.flat[:: len(matrix) + 1] += added
        pulls = theta.summary.pulls[work.features, work.outputs]
        model = GramModel(problem, work, values, pulls, -theta.gradient[-1], matrix)
        model.descend(_REDUCTION, 0.0, _MAX_SWEEPS, progress)
        shift = model.unknowns[work.size :] if centred else shift
        step = Step(theta, work, model.values.copy(), shift)
        self._schedule(step)
        return step

    def _schedule(self, step: Step) -> None:
        """Decide whether the Hessian is worth renewing at the end of this step."""
        is_far = step.promised > _FAR * step.start.summary.smooth_loss
        is_slow = (
            not is_far
            and self.age >= _STALE_AGE
            and step.promised > self.last_promise / _SLOW
        )
        self.last_promise = step.promised
        self.effort += is_slow and not self.plan.exact
        if self.problem.loss.is_quadratic:
            self.is_due = is_slow and not self.plan.exact
        else:
            is_smoothed = step.start.recipe.softness > 0
            self.is_due = is_far or is_slow or is_smoothed or self._is_cheap(self.plan)

    def review(self, length: float) -> None:
        """At a kink, a step is cut short by rows that the Hessian did not foresee."""
        if self.kink_width:
            width = self.kink_width * _WIDTH_FACTORS[length < 1]
            self.kink_width = min(max(width, _LEAST_WIDTH), 1)
        if not self.kink_width or length in (0, 1):
            super().review(length)

    def learn(self, step: Array, change: Array) -> None:
        self.age += 1
        if self.is_due or self.plan.exact and self.problem.loss.is_quadratic:
            return
        own, change = step[self.entries], change[self.entries]
        image = self.matrix @ own
        found, expected = inner(own, change), inner(own, image)
        is_inside = np.count_nonzero(own) == np.count_nonzero(step)
        if is_inside and expected / _SURPRISE < found < _SURPRISE * expected:
            self.matrix += np.outer(change, change / found)
            self.matrix -= np.outer(image, image / expected)
