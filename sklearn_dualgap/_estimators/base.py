"""The steps of every fit."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import DTypeLike
from sklearn.utils import Tags, assert_all_finite
from sklearn.utils.validation import check_is_fitted, validate_data

from .._design import formats
from .._driver import (
    MAX_ITER,
    Settings,
    Solution,
    Solved,
    solve_directly,
    solve_each,
    solve_small,
)
from .._problem import Point, Problem
from .._utils.saving import Versioned
from .._utils.typing import Array
from ..penalties import ElasticNet
from ..solvers import Solver
from . import inputs
from .callbacks import Listener
from .dask_input import is_dask, stays_on_dask
from .outcome import certificate_attributes, warn_if_unbounded, warn_unless_converged
from .parameters import SCIKIT_LEARN_SOLVERS, Rule, check_parameters, tol_of
from .reporting import Observer, observing
from .training_set import TrainingSet


@contextmanager
def all_or_nothing(estimator: Any) -> Iterator[None]:
    """After an error or Ctrl-C, leave the estimator as it was."""
    before = dict(vars(estimator))
    try:
        yield
    except BaseException:
        vars(estimator).clear()
        vars(estimator).update(before)
        raise


def settings_of(
    estimator: Any, dtype: DTypeLike, started: float, observer: Observer | None = None
) -> Settings:
    seed = estimator.random_state or 0
    if isinstance(seed, np.random.RandomState):
        seed = seed.randint(2**31 - 1)
    return Settings(
        tol_of(estimator),
        MAX_ITER if estimator.max_iter in (None, -1) else estimator.max_iter,
        started,
        np.inf if estimator.max_time is None else started + estimator.max_time,
        dtype,
        seed,
        observer,
    )


def solve_in_turn(
    estimator: Any,
    tasks: Iterable[tuple[Problem, Solver, Point | None]],
    dtype: DTypeLike,
    started: float,
    listen: Callable[[Point], bool] | None = None,
) -> list[Solution]:
    """Solve independent problems, each from its guess, under the estimator's limits."""
    with observing(estimator, listen) as observer:
        return solve_each(tasks, settings_of(estimator, dtype, started, observer))


def points_of(problems: list[Problem], coef: Array, intercept: Array) -> list[Point]:
    """`coef` has one row for each output of each problem."""
    coefs = np.split(coef.astype(np.float64), len(problems))
    intercepts = np.split(intercept, len(problems))
    return [
        problem.point(problem.penalty.prox(own.T.copy(), 0.0), shift)
        for problem, own, shift in zip(problems, coefs, intercepts, strict=True)
    ]


class CertifiedModel(Versioned, ABC):
    """A subclass encodes y, poses the problems, and shapes the fitted attributes."""

    _rules: ClassVar[Mapping[str, Rule]] = {}
    # If so, `_encode` and `_problems` may see only a summary of y: see ShardedSet.
    _takes_dask: ClassVar[bool] = False
    # For float32 X too, as in the counterpart: at a kink, rounding costs much more.
    _keeps_float64: ClassVar[bool] = False

    # Whether `standardize` puts the penalty's bounds in standard units too.
    _standardises_bounds: ClassVar[bool] = False

    standardize = False
    fit_intercept: bool
    solver: Any
    tol: float
    max_iter: int | None
    max_time: float | None
    warm_start: bool
    random_state: Any
    verbose: int
    callback: Any
    positive: bool
    bounds: Any
    penalty_weights: Any
    coef_: Any
    dual_coef_: Any
    intercept_: Any

    @abstractmethod
    def _encode(self, y: Any, weights: Array) -> tuple[Array, Array]:
        """The checked targets, and the weights that they lead to."""

    @abstractmethod
    def _problems(self, data: TrainingSet) -> list[Problem]:
        """Independent problems whose outputs, side by side, are the model's."""

    @abstractmethod
    def _store_model(
        self,
        coef: Array,
        intercept: Array,
        data: TrainingSet,
        solutions: list[Solution],
    ) -> None:
        """Set the counterpart's attributes; `coef` has one row per output."""

    def _fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any,
        offset: Any = None,
        listen: Listener | None = None,
    ) -> None:
        started = time.perf_counter()
        with all_or_nothing(self):
            if stays_on_dask(X, self):
                from .dask.training_set import prepare

                check_parameters(self, self._rules)
                data = self._scaled(prepare(self, X, y, sample_weight, offset))
            else:
                data = self._prepare(X, y, sample_weight, offset)
            if listen:
                problems = data.on_all_rows(self._problems(data))
                guesses = self._guesses(problems) if self.warm_start else None
                solutions = self._solve(problems, guesses, data, started, listen)
            else:
                solutions = self._solutions(data, started)
            self._store(data, solutions)
        self._warn(solutions)

    def _joint_problem(self, data: TrainingSet) -> Problem | None:
        """Under squared loss, all of `_problems` side by side, if they are alike."""
        return None

    def _is_free(self, data: TrainingSet) -> bool:
        """Whether the fit may take any course, as nobody steers or watches it."""
        is_warm = self.warm_start and hasattr(self, "coef_")
        is_watched = self.verbose or self.callback is not None
        return (
            self._solver_choice == "auto"
            and data.has_rows
            and not (is_warm or is_watched)
        )

    def _solutions(
        self, data: TrainingSet, started: float, solved: Solved | None = None
    ) -> list[Solution]:
        start, is_warm = None, self.warm_start and hasattr(self, "coef_")
        if self._is_free(data) and (joint := self._joint_problem(data)):
            solution, start, _ = solve_directly(
                joint, settings_of(self, data.dtype, started), solved
            )
            if solution:
                return [solution]
        problems = data.on_all_rows(self._problems(data))
        guesses = self._guesses(problems) if is_warm else None
        if start and len(problems) == 1:
            guesses = [start.under(problems[0])]
        elif start:
            guesses = points_of(problems, start.coef.T, start.intercept)
        elif solved:
            guesses = points_of(problems, solved.coef.T, np.zeros(solved.coef.shape[1]))
        elif self._is_free(data):
            return self._solve_freely(problems, data, started)
        return self._solve(problems, guesses, data, started)

    def _solve_freely(
        self, problems: list[Problem], data: TrainingSet, started: float
    ) -> list[Solution]:
        """All at once if they are small, and then one by one any that are left."""
        found = solve_small(problems, settings_of(self, data.dtype, started))
        left = {
            problem: start
            for problem, start in zip(problems, found, strict=True)
            if not isinstance(start, Solution)
        }
        starts = list(left.values())
        late = iter(self._solve(list(left), starts, data, started) if left else ())
        return [each if isinstance(each, Solution) else next(late) for each in found]

    @property
    def _solver_choice(self) -> Any:
        return "auto" if self.solver in SCIKIT_LEARN_SOLVERS else self.solver

    def _prepare(
        self, X: Any, y: Any, sample_weight: Any, offset: Any = None
    ) -> TrainingSet:
        check_parameters(self, self._rules)
        inputs.check_size(X)
        matrix = inputs.as_matrix(X, self)
        inputs.note_features(self, X, y)
        n_samples = matrix.shape[0]
        weights = inputs.as_sample_weight(sample_weight, n_samples)
        targets, weights = self._encode(y, weights)
        offset = None if offset is None else self._as_offset(offset, n_samples)
        data = self._scaled(TrainingSet.of(matrix, targets, weights, offset, self))
        return replace(data, dtype=np.dtype(float)) if self._keeps_float64 else data

    def _as_offset(self, offset: Any, n_samples: int) -> Array:
        """With a column for each output."""
        return inputs.as_vector("offset", offset, n_samples)[:, None]

    def _scaled(self, data: TrainingSet) -> TrainingSet:
        return (
            data.standardised(self._standardises_bounds) if self.standardize else data
        )

    def _penalty_weights(self, data: TrainingSet) -> Array | None:
        if self.penalty_weights is None:
            return None
        size = data.design.n_features
        return inputs.as_weights("penalty_weights", self.penalty_weights, size, True)

    def _elastic_net(
        self,
        data: TrainingSet,
        l1: float,
        l2: float,
        n_outputs: int = 1,
        output: int | None = None,
    ) -> ElasticNet:
        """The penalty of all the model's outputs, or of the given one alone."""
        weights = self._penalty_weights(data)
        if self.bounds is None:
            floor = 0.0 if self.positive else -np.inf
            return ElasticNet(float(l1), float(l2), weights=weights, lower=floor)
        shape = n_outputs, data.design.n_features
        lower, upper = inputs.as_bounds(
            self.bounds, shape, self.positive, weights, data.dtype
        )
        if output is not None:
            lower, upper = lower[output], upper[output]
        return ElasticNet(
            float(l1), float(l2), weights=weights, lower=lower.T, upper=upper.T
        )

    def _guesses(self, problems: list[Problem]) -> list[Point] | None:
        """The current model as a starting point, if it has the right shape."""
        coef: Any = getattr(self, "coef_", np.empty(0))
        coef = np.atleast_2d(formats.as_dense(coef))
        intercept = np.ravel(getattr(self, "intercept_", 0.0)) * self.fit_intercept
        n_outputs = sum(problem.n_outputs for problem in problems)
        shape = n_outputs, problems[0].design.n_features
        if coef.shape != shape or len(intercept) not in (1, n_outputs):
            return None
        return points_of(problems, coef, intercept + np.zeros(n_outputs))

    def _solve(
        self,
        problems: list[Problem],
        guesses: Sequence[Point | None] | None,
        data: TrainingSet,
        started: float,
        listen: Listener | None = None,
    ) -> list[Solution]:
        solvers = [data.solver(self._solver_choice, problem) for problem in problems]
        starts: Sequence[Point | None] = guesses or [None for _ in problems]
        tasks = list(zip(problems, solvers, starts, strict=True))
        listener = listen and partial(listen, problems)
        return solve_in_turn(self, tasks, data.dtype, started, listener)

    def _store(self, data: TrainingSet, solutions: list[Solution]) -> None:
        for name, value in certificate_attributes(solutions, tol_of(self)).items():
            setattr(self, name, value)
        theta = data.dual_coef([each.witness.theta for each in solutions])
        self.dual_coef_ = theta[:, 0] if theta.shape[1] == 1 else theta
        points = [solution.point for solution in solutions]
        n_outputs = sum(point.coef.shape[1] for point in points)
        coef = np.empty((n_outputs, len(points[0].coef)), data.dtype)
        np.concatenate([point.coef.T for point in points], out=coef)
        coef += 0.0  # turns -0.0 to 0.0
        intercept = np.concatenate([point.intercept for point in points])
        self._store_model(coef, intercept.astype(data.dtype), data, solutions)

    def _warn(self, solutions: list[Solution]) -> None:
        name = type(self).__name__
        if not warn_if_unbounded(name, solutions, tol_of(self)):
            warn_unless_converged(name, solutions, tol_of(self))

    def _linear_predictions(self, X: Any) -> Array:
        check_is_fitted(self)
        matrix = inputs.as_matrix(X, self)
        validate_data(self, X, reset=False, skip_check_array=True)
        assert_all_finite(
            formats.stored_values(matrix),
            estimator_name=type(self).__name__,
            input_name="X",
        )
        return formats.as_dense(matrix @ self.coef_.T) + self.intercept_

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        if is_dask(state.get("dual_coef_")):
            del state["dual_coef_"]  # it lives on the cluster
        return state

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags
