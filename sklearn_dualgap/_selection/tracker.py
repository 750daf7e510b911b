"""Paths of an elastic net with one output, a batch of points at a time.

Sequential screening picks a shortlist of columns, on which a follower solves each point
exactly. One product with X then gives the pulls of the whole batch. They show whether
the screening missed a column, and leave the driver little to do but judge each point.
"""

from collections.abc import Iterator

import numpy as np

from .._driver import Solution
from .._estimators.parameters import SCIKIT_LEARN_SOLVERS
from .._problem import Point, Problem
from .._typing import Array
from ..losses import Loss
from ..penalties import ElasticNet
from .family import Family
from .followers import Follower, GramFollower, NewtonFollower

_MAX_BATCH = 16
_BATCH_ENTRIES = 2**21  # in each of a batch's dense arrays
_BATCH_SPAN = 0.45  # the least ratio of a batch's last strength to the one before it
_NEARLY = 0.9  # of its threshold: a feature expected to be pulled this hard is listed
_FEW_FEATURES = 100  # screening so few costs more than it saves
_MAX_MISSES = 3  # guesses that the driver has to improve, before it takes over


def track(
    family: Family, values: Array, first: list[Solution]
) -> Iterator[list[Solution]]:
    """From the first value's solutions, those of as many more as this method suits."""
    n_penalised = np.count_nonzero(family.strengths(values))
    if n_penalised > 1 and len(first) == 1 and _suits(family, first[0].point.problem):
        yield from _Tracker(family, first[0].point, values[:n_penalised]).solutions()


def _suits(family: Family, problem: Problem) -> bool:
    model = family.model
    return (
        (model.solver == "auto" or model.solver in SCIKIT_LEARN_SOLVERS)
        # The followers know nothing of limits and callbacks.
        and model.max_time is None
        and model.callback is None
        and (model.max_iter is None or model.max_iter >= 100)
        and problem.n_outputs == 1
        and type(problem) is Problem
        and type(problem.penalty) is ElasticNet
        and problem.loss._has_curvature
        and type(problem.loss)._profiled is Loss._profiled
        and not problem.null_point().coef.any()
    )


class _Tracker:
    def __init__(self, family: Family, start: Point, values: Array) -> None:
        first = start.problem
        assert isinstance(first.penalty, ElasticNet)
        self.family, self.values, self.penalty = family, values, first.penalty
        strengths = family.strengths(values)
        self.levels = strengths / strengths[0]  # multiples of that first penalty
        self.design = first.design
        self.before = self.last = start
        kind = GramFollower if first.loss._is_quadratic else NewtonFollower
        self.follower: Follower = kind(first.null_point(), family.model.tol)
        self.shortlist = self.follower.shortlist
        longest = max(self.design.n_samples, self.design.n_features)
        self.width = int(np.clip(_BATCH_ENTRIES // longest, 1, _MAX_BATCH))

    def solutions(self) -> Iterator[list[Solution]]:
        index, n_misses = 1, 0
        missed = None
        while index < len(self.values) and n_misses < _MAX_MISSES:
            near = self.levels[index:] >= _BATCH_SPAN * self.levels[index - 1]
            stop = index + int(np.clip(np.count_nonzero(near), 1, self.width))
            with np.errstate(all="ignore"):
                if not self._screen(index, stop, missed):
                    return
                guesses, missed = self._batch(index, stop)
            for guess in guesses:
                solutions = self.family.solve([guess.problem], [guess])
                yield solutions
                improved = solutions[0].history[-1].n_iter > 0
                self.before = self.last
                self.last = solutions[0].point if improved else guess
                index += 1
                n_misses = n_misses + 1 if improved else 0

    def _strains(self, pulls: Array, levels: Array) -> tuple[Array, Array]:
        """For each feature and level, its pull over the level; and its threshold."""
        sizes, thresholds = self.penalty._block_pulls(pulls / levels)
        return sizes.reshape(pulls.shape), thresholds.reshape(pulls.shape)

    def _screen(self, index: int, stop: int, missed: Array | None) -> bool:
        """List what the next batch is likely to need, if that is affordable."""
        listed, last = self.shortlist, self.last
        n_active = int(np.count_nonzero(last.coef))
        if self.design.n_features <= _FEW_FEATURES or not self.penalty.l1:
            new = listed.is_outside.nonzero()[0]
            n_active = n_active if self.penalty.l1 else self.design.n_features
        else:
            pulls = self._expected_pulls(index, stop) if missed is None else missed
            sizes, thresholds = self._strains(pulls, self.levels[stop - 1 : stop])
            urges = sizes[:, 0] / (thresholds[:, 0] + 1e-300)
            urges[(last.coef[:, 0] != 0) | (thresholds[:, 0] == 0)] = np.inf
            new = (listed.is_outside & (urges > _NEARLY)).nonzero()[0]
            # Correlated columns are pulled together, though few of them will enter.
            room = max(2 * n_active, 60) + np.count_nonzero(np.isinf(urges[new]))
            if len(new) > room:
                new = np.sort(new[np.argpartition(-urges[new], room)[:room]])
        if not self.follower.can_afford(len(listed.features) + len(new), n_active):
            return False
        if len(new):
            listed.add(new)
        return bool(len(listed.features))

    def _expected_pulls(self, index: int, stop: int) -> Array:
        """At the end of the batch, as the pulls are piecewise linear in the level."""
        pulls, levels = self.last.pulls, self.levels
        if index < 2 or levels[index - 1] == levels[index - 2]:
            return pulls
        reach = (levels[stop - 1] - levels[index - 1]) / (
            levels[index - 1] - levels[index - 2]
        )
        return pulls + reach * (pulls - self.before.pulls)

    def _batch(self, index: int, stop: int) -> tuple[list[Point], Array | None]:
        """The points before the first that lacks a column, and the pulls it took."""
        problems = [self.family.problems(value)[0] for value in self.values[index:stop]]
        points = self._points(problems)
        weighted = np.array([point.theta[:, 0] for point in points])
        weighted *= self.design.weights
        pulls = self.design.rmatvec(weighted.T)
        for point, own in zip(points, pulls.T.copy(), strict=True):
            vars(point)["pulls"] = own[:, None]
        outside = self.shortlist.is_outside
        sizes, thresholds = self._strains(pulls, self.levels[index:stop])
        features, places = np.divmod(np.flatnonzero(sizes > thresholds), len(points))
        lacking = outside[features]
        if not lacking.any():
            return points, None
        # Each feature's hardest pull in the batch, as if it came at the end.
        missed = pulls[:, -1:].copy()
        features, places = features[lacking], places[lacking]
        missed[features, 0] = pulls[features, places]
        return points[: places.min()], missed

    def _points(self, problems: list[Problem]) -> list[Point]:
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
        coefs = np.zeros((len(problems), self.design.n_features, 1))
        coefs[:, features, 0] = table
        points = []
        for row, problem in enumerate(problems):
            point = Point(problem, coefs[row], intercepts[row])
            vars(point)["predictions"] = predictions[row, :, None]
            point = point.with_best_intercept()
            point._tracked = None  # its predictions are from scratch, if shifted
            points.append(point)
        return points
