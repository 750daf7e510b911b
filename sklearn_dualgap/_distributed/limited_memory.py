"""Proximal L-BFGS steps, for which workers send gradients alone."""

from collections import deque
from collections.abc import Callable

import numpy as np

from .._linalg import inner, reciprocal
from .._typing import Array
from ..solvers._base import Progress
from ..solvers._quadratic import with_intercepts
from ..solvers._working_set import WorkingSet
from .problem import ShardedProblem, Theta
from .shard import Shard, mean_curvature
from .steps import Model, Step

_MEMORY = 12

Pair = tuple[Array, Array]  # a step, and the change in the gradient over it


class LimitedMemory(Model):
    """The Hessian is taken to be a diagonal, corrected by the latest steps."""

    name = "lbfgs"

    def __init__(self, problem: ShardedProblem) -> None:
        super().__init__(problem)
        self.pairs: deque[Pair] = deque(maxlen=_MEMORY)
        self.curvature = np.nan
        if not problem.loss._has_curvature:
            self.damping = 0.01  # no row need start on the curved part of a kink
        self.ridge = problem.penalty._ridge()
        if self.ridge is not None:
            squares = np.broadcast_to(self.ridge[:, 0], problem.design.n_features)
            self.ridge = np.append(squares, 0)[:, None]

    def request(self) -> Callable[[Shard], Array]:
        return mean_curvature

    def receive(self, answer: Array) -> None:
        self.curvature = float(answer.mean())

    def learn(self, step: Array, change: Array) -> None:
        change = change if self.ridge is None else change + self.ridge * step
        if inner(step, change) > 1e-290:
            self.pairs.append((step, change))

    def review(self, length: float) -> None:
        super().review(length)
        if length < 1e-3:
            self.pairs.clear()

    def propose(self, theta: Theta, work: WorkingSet, progress: Progress) -> Step:
        if np.isnan(self.curvature):
            self.receive(theta.total(mean_curvature))
        diagonal = (self.curvature + self.added_curvature(theta)) * self.spreads
        if self.ridge is None:
            values, shift = self._proximal(theta, work, diagonal, progress)
        else:
            table = np.vstack([theta.recipe.coef, np.zeros(self.problem.n_outputs)])
            precisions = reciprocal(diagonal[:, None] + self.ridge)
            slopes = theta.slopes - self.ridge * table
            table += _inverse_product(precisions, list(self.pairs), slopes)
            values, shift = table[work.features, work.outputs], table[-1]
        return Step(theta, work, values, shift)

    def _proximal(
        self, theta: Theta, work: WorkingSet, diagonal: Array, progress: Progress
    ) -> Pair:
        """The working set's new values, and the shift of the intercepts."""
        n_outputs = self.problem.n_outputs
        extra = np.zeros(n_outputs * self.problem.fit_intercept)
        entries = with_intercepts(work, len(extra))
        squares = np.append(work.terms[:, 1], extra)
        diagonal = diagonal[entries[0]] + squares
        if work.has_groups:  # the prox of a norm needs one step size for its group
            sizes = np.diff(work.starts)
            means = work.block_sums(diagonal[: work.size]) / sizes
            diagonal[: work.size] = means.repeat(sizes)
        pairs = []
        for step, change in self.pairs:
            own = step[entries]
            response = change[entries] + squares * own
            if inner(own, response) > inner(step, change) / 2:
                pairs.append((own, response))
        metric = _Metric(np.where(diagonal > 0, diagonal, 1), pairs)
        old = np.append(theta.recipe.coef[work.features, work.outputs], extra)
        slopes = theta.slopes[entries] - squares * old
        new = _minimise(metric, work, old, slopes, progress)
        return new[: work.size], new[work.size :] if len(extra) else np.zeros(n_outputs)


def _stiffness(precisions: Array, pairs: list[Pair]) -> float:
    """The factor on the diagonal that best explains the latest step."""
    if not pairs:
        return 1.0
    step, change = pairs[-1]
    return inner(change, precisions * change) / inner(step, change) or 1.0


def _inverse_product(precisions: Array, pairs: list[Pair], slopes: Array) -> Array:
    """Nocedal's two loops."""
    direction, shares = slopes.copy(), []
    for step, change in reversed(pairs):
        bend = inner(step, change)
        shares.append((inner(step, direction) / bend, bend))
        direction -= shares[-1][0] * change
    direction *= precisions / _stiffness(precisions, pairs)
    for (step, change), (share, bend) in zip(pairs, shares[::-1], strict=True):
        direction += (share - inner(change, direction) / bend) * step
    return direction


class _Metric:
    """``diag(diagonal) + terms.T @ diag(signs) @ terms``, by BFGS from the pairs."""

    def __init__(self, diagonal: Array, pairs: list[Pair]) -> None:
        self.diagonal = diagonal * _stiffness(1 / diagonal, pairs)
        terms = np.empty((2 * len(pairs), len(diagonal)))
        signs = np.tile([1.0, -1.0], len(pairs))
        self.terms, self.signs = terms[:0], signs[:0]
        for step, change in pairs:
            bent, size = self.apply(step), len(self.terms)
            if (expected := inner(step, bent)) > 0:
                terms[size] = change / np.sqrt(inner(step, change))
                terms[size + 1] = bent / np.sqrt(expected)
                self.terms, self.signs = terms[: size + 2], signs[: size + 2]

    def apply(self, step: Array) -> Array:
        return self.diagonal * step + (self.signs * (self.terms @ step)) @ self.terms

    def bound(self) -> Array:
        """The least multiple of the diagonal that is no smaller than the metric."""
        overlaps = (self.terms / self.diagonal) @ self.terms.T
        values = np.linalg.eigvals(overlaps * self.signs).real
        return self.diagonal * (1 + values.max(initial=0))


def _minimise(
    metric: _Metric, work: WorkingSet, old: Array, slopes: Array, progress: Progress
) -> Array:
    """The quadratic plus the penalty's kinks and bounds, by FISTA with restarts."""
    bound, size = metric.bound(), work.size
    l1, _, lower, upper = work.terms.T.copy()
    thresholds = l1 / bound[:size]
    latest = ahead = old
    age, first = 0, 0.0
    for _ in range(200):
        new = ahead + (slopes - metric.apply(ahead - old)) / bound
        values = new[:size]
        values -= np.clip(values, -thresholds, thresholds)
        np.clip(values, lower, upper, out=values)
        if work.has_groups:
            norms = np.sqrt(work.block_sums(values**2)) * bound[work.starts[:-1]]
            kept = np.maximum(1 - work.strengths * reciprocal(norms), 0)
            values *= kept.repeat(np.diff(work.starts))
        push = bound * (new - ahead)
        moved = inner(push, new - ahead)
        first = first or moved
        if moved <= 1e-4 * first or progress.out_of_time():
            break
        age = age + 1 if inner(push, new - latest) > 0 else 0
        latest, ahead = new, new + age / (age + 3) * (new - latest)
    return new
