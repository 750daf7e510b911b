"""Paths of an elastic net with one output, a batch of points at a time.

Sequential screening picks a shortlist of columns, on which a follower solves each point
exactly. One product with X then gives the pulls of the whole batch. They show whether
the screening missed a column, and give the points their proofs, several at a time.
Screening with a check afterwards follows Tibshirani and others (2012), "Strong rules
for discarding predictors in lasso-type problems".
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import DTypeLike

from .._certificate import Proof, prove_along
from .._driver import Exit, Settings, Solution, judge, restate
from .._problem import PathPoints, Point, Problem, RowPenalty
from .._utils.typing import Array
from ..penalties import EntrywisePenalty
from ..solvers import CoordinateDescent
from ..solvers._prox_newton import top_scoring
from .family import ProblemFamily
from .followers import Follower, GramFollower, NewtonFollower

_BATCH_ENTRIES = 2**21  # in each of a batch's dense arrays
_GROUP_ENTRIES = 2**15  # of the predictions that are judged together, and stay in cache
_MAX_BATCH = 16  # while there are columns to screen
_BATCH_SPAN = 0.45  # the least ratio of a batch's last strength to the one before it
_NEARLY = 0.9  # of its threshold: a feature expected to be pulled this hard is listed
_FEW_FEATURES = 100  # screening so few costs more than it saves
_MAX_MISSES = 3  # guesses in a row that a solver has to improve, before it takes over
_LEAST_NEW = 60  # features that may be listed at once; or twice those in use

_Guess = tuple[Point, Proof | None]


def track(
    family: ProblemFamily, values: Array, first: list[Solution]
) -> Iterator[list[Solution]]:
    """From the first value's solutions, those of as many more as this method suits."""
    n_penalised = np.count_nonzero(family.strengths(values))
    start = first[0].point
    if n_penalised > 1 and len(first) == 1 and family.is_open and _suits(start.problem):
        yield from _Tracker(family, start, values[:n_penalised]).solutions()


def _suits(problem: Problem) -> bool:
    return (
        problem.n_outputs == 1
        and problem.has_matrix
        and isinstance(problem.penalty, EntrywisePenalty)
        and problem.loss.has_curvature
        and not problem.loss.has_free_scale
        and not problem.null_point().coef.any()
        and restate(problem) is None
    )


def _plain_penalty(
    first: Problem, levels: Array, dtype: DTypeLike
) -> RowPenalty | None:
    """None unless the points can be proven together, and returned as they are."""
    if dtype != np.float64 or first.idle is not None and first.idle.any():
        return None
    penalty = RowPenalty.of(first.penalty, first.design.n_features)
    return penalty if penalty and penalty.allows(levels) else None


class _Tracker:
    def __init__(self, family: ProblemFamily, start: Point, values: Array) -> None:
        first = start.problem
        assert isinstance(first.penalty, EntrywisePenalty)
        self.family, self.values, self.penalty = family, values, first.penalty
        strengths = family.strengths(values)
        self.levels = strengths / strengths[0]  # multiples of that first penalty
        self.design = first.design
        self.before = self.last = start
        tol = family.tol
        self.follower: Follower = (
            GramFollower(first.null_point(), tol, len(values))
            if first.loss.is_quadratic
            else NewtonFollower(first.null_point(), tol)
        )
        self.shortlist = self.follower.shortlist
        self.judging = Settings(tol, 0, 0.0, dtype=family.dtype)
        self.plain_penalty = _plain_penalty(first, self.levels, family.dtype)

    def solutions(self) -> Iterator[list[Solution]]:
        index, n_misses, missed = 1, 0, None
        while index < len(self.values):
            stop = index + self._batch_size(index)
            with np.errstate(all="ignore"):
                if not self._screen(index, stop, missed):
                    return
                guesses, missed = self._batch(index, stop)
            while guesses:  # each witness is let go before the next batch
                guess, proof = guesses.pop(0)
                self.before, self.last = self.last, guess
                solution = judge(guess, CoordinateDescent(), self.judging, proof)
                if solution.exit is Exit.CONVERGED:
                    n_misses = 0
                else:
                    (solution,) = self.family.solve([guess.problem], [guess])
                    self.last, n_misses = solution.point, n_misses + 1
                yield [solution]
                index += 1
                if n_misses == _MAX_MISSES:
                    return

    def _batch_size(self, index: int) -> int:
        longest = max(self.design.n_samples, self.design.n_features)
        levels = self.levels[index : index + max(_BATCH_ENTRIES // longest, 1)]
        if not self.shortlist.is_outside.any():
            return len(levels)
        near = levels[:_MAX_BATCH] >= _BATCH_SPAN * self.levels[index - 1]
        return max(int(np.count_nonzero(near)), 1)

    def _ratios(self, pulls: Array, level: float) -> Array:
        """Each feature's pull as a multiple of its threshold."""
        sizes, thresholds = self.penalty.block_pulls(pulls)
        return np.where(thresholds > 0, sizes / (level * thresholds), np.inf)

    def _screen(self, index: int, stop: int, missed: Array | None) -> bool:
        """List what the next batch is likely to need, if that is affordable."""
        listed, last = self.shortlist, self.last
        n_active = int(np.count_nonzero(last.coef))
        if self.design.n_features <= _FEW_FEATURES or not self.penalty.l1:
            new = listed.is_outside.nonzero()[0]
            n_active = n_active if self.penalty.l1 else self.design.n_features
        else:
            ratios = self._expected_ratios(index, stop) if missed is None else missed
            ratios[last.coef[:, 0] != 0] = np.inf
            new = (listed.is_outside & (ratios > _NEARLY)).nonzero()[0]
            # Correlated columns are pulled together, though few of them will enter.
            new = top_scoring(new, ratios[new], max(2 * n_active, _LEAST_NEW))
        if missed is not None and not len(new):
            return False
        if not self.follower.can_afford(len(listed.features) + len(new), n_active):
            return False
        if len(new):
            listed.add(new)
        return bool(len(listed.features))

    def _expected_ratios(self, index: int, stop: int) -> Array:
        """At the end of the batch, as the pulls are piecewise linear in the level."""
        before, last, end = self.levels[[index - 2, index - 1, stop - 1]]
        pulls = self.last.pulls
        if index > 1 and before != last:
            pulls = pulls + (end - last) / (last - before) * (pulls - self.before.pulls)
        return self._ratios(pulls, end)

    def _batch(self, index: int, stop: int) -> tuple[list[_Guess], Array | None]:
        """The points before the first that lacks a column; if one does, the ratios."""
        problems = [self.family.problems(value)[0] for value in self.values[index:stop]]
        groups, levels = self._follow(problems), self.levels[index:stop]
        weighted = np.concatenate([group.theta for group in groups.values()])
        weighted *= self.design.weights
        pulls = self.design.stacked_products(weighted)
        n_complete, missed = self._check_screening(pulls, levels)
        guesses: list[_Guess] = []
        for first, group in groups.items():
            if first < n_complete:
                rows = slice(first, first + len(group.problems))
                guesses += self._proven(group, pulls[rows], levels[rows])
        return guesses[:n_complete], missed

    def _proven(self, group: PathPoints, pulls: Array, levels: Array) -> list[_Guess]:
        if not self.plain_penalty:
            return [(point, None) for point in group.points(pulls)]
        found = prove_along(group, pulls, self.plain_penalty, levels, self.family.tol)
        return list(zip(*found, strict=True))

    def _check_screening(self, pulls: Array, levels: Array) -> tuple[int, Array | None]:
        outside = self.shortlist.is_outside
        if not outside.any():
            return len(levels), None
        # Few features are pulled hard enough anywhere to need a closer look.
        extremes = pulls.max(axis=0)[:, None], pulls.min(axis=0)[:, None]
        ratios = np.maximum(*(self._ratios(each, levels[-1]) for each in extremes))
        suspects = (outside & (ratios > 1)).nonzero()[0]
        terms, own = self.penalty.entry_terms(suspects, suspects), pulls[:, suspects]
        may_move = np.where(own > 0, terms[:, 3] > 0, terms[:, 2] < 0)
        lacking = may_move & (np.abs(own) > np.outer(levels, terms[:, 0]))
        if not lacking.any():
            return len(levels), None
        missed = self._ratios(pulls[-1, :, None], levels[-1])
        culprits = suspects[lacking.any(axis=0)]
        missed[culprits] = ratios[culprits]
        return int(lacking.any(axis=1).argmax()), missed

    def _follow(self, problems: list[Problem]) -> dict[int, PathPoints]:
        """Their solutions on the shortlist, in groups, by the place of the first."""
        features = self.shortlist.features
        self.follower.restart(self.last)
        table = np.empty((len(problems), len(features)))
        intercepts = np.empty((len(problems), 1))
        for row, problem in enumerate(problems):
            table[row], intercepts[row] = self.follower.step(problem)
        predictions = self.shortlist.predict(table)
        predictions += intercepts
        if problems[0].offset is not None:
            predictions += problems[0].offset.T
        size, groups = max(_GROUP_ENTRIES // self.design.n_samples, 1), {}
        for first in range(0, len(problems), size):
            rows = slice(first, first + size)
            groups[first] = PathPoints(
                problems[rows],
                features,
                table[rows],
                intercepts[rows],
                predictions[rows],
            )
        return groups
