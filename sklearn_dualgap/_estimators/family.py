"""One estimator's problems on one training set, at any strength."""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from sklearn.base import clone, is_classifier
from sklearn.utils.validation import has_fit_parameter

from .._design import Design
from .._driver import AMPLE_ITERATIONS, Solution, suits_direct_solve, useful_lanes
from .._path import geometric_grid, grid_around, top_of_grid, walk
from .._problem import NullModel, Point, Problem
from .._utils.threads import n_threads
from .._utils.typing import Array
from ..penalties import ElasticNet
from .base import CertifiedModel
from .parameters import (
    SCIKIT_LEARN_SOLVERS,
    check_parameters,
    tol_of,
)
from .strength import is_ours, strength_parameter, strongest_first

_FEW_POINTS = 20  # of a ridge, each of which may as well have its own factorisation
_LONG_KERNEL_FIT = 1000  # samples, from which it mostly runs outside the interpreter
_MOST_COPIED = 2**26  # entries of X in the folds that are fitted at a time, unasked
# Parameters that the checks and the encoding of the data do not depend on.
_AFTER_PREPARATION = frozenset(
    "alpha C epsilon fit_intercept l1_ratio max_iter penalty positive quantile solver "
    "tol verbose warm_start".split()
)


def _are_same(first: Any, second: Any) -> bool:
    """False for objects that cannot simply be compared, as arrays and lists of them."""
    is_plain = isinstance(first, Real | str | None) and type(first) is type(second)
    return first is second or is_plain and first == second


class BaseFamily(ABC):
    """A copy of an estimator, and data to fit it to at any strength.

    The penalty is proportional to the strength, which is alpha or 1 / C.
    """

    def __init__(self, estimator: Any, X: Any, y: Any, params: dict[str, Any]) -> None:
        self.parameter = strength_parameter(estimator)
        if getattr(estimator, "penalty", "") is None:
            raise ValueError("With penalty=None there is no penalty to vary.")
        if unknown := [key for key in params if not has_fit_parameter(estimator, key)]:
            raise TypeError(f"{type(estimator).__name__}.fit does not take {unknown}.")
        self.model = clone(estimator).set_params(verbose=0)
        self.X, self.y, self.params = X, y, params

    def strengths(self, values: Any) -> Array:
        """From values of the parameter to strengths, or back."""
        values = np.asarray(values, dtype=np.float64)
        return 1 / values if self.parameter == "C" else values

    def grid(self, values: int | Array, eps: float | None) -> Array:
        """The values of alpha or C, or so many of them, strongest penalty first."""
        if isinstance(values, int):
            return self.strengths(self._default_strengths(values, eps))
        return values[strongest_first(values, self.parameter)]

    def _default_strengths(self, size: int, eps: float | None) -> Array:
        check_parameters(self.model, self.model._rules)
        own = float(self.strengths(getattr(self.model, self.parameter)).max())
        return grid_around(own or 1.0, size, eps)

    @abstractmethod
    def models(self, values: Array) -> Iterator[Any]:
        """`model` as a lone fit would leave it, at each value in turn."""

    def for_variant(self, estimator: Any) -> "BaseFamily | None":
        """For another setting, if it can share this one's preparation of the data."""
        return None

    def useful_lanes(self) -> int:
        """How many families like this one to follow at a time."""
        return 1


class KernelFamily(BaseFamily):
    """A kernel machine, whose points share the kernel matrix where that pays."""

    def useful_lanes(self) -> int:
        model = self.model
        is_own = (
            is_ours(type(model))
            and model.callback is None
            and not callable(model.kernel)
        )
        n_classes = len(np.unique(self.y)) if is_classifier(model) else 2
        is_long = 2 * len(self.y) >= _LONG_KERNEL_FIT * n_classes
        return n_threads() if is_own and is_long else 1

    def models(self, values: Array) -> Iterator[Any]:
        model, weights = self.model, self.params.get("sample_weight")
        model.warm_start = True
        setattr(model, self.parameter, float(values[0]))
        data = model._prepare(self.X, self.y, weights)
        data = data.with_stored_kernel() if len(values) > 1 else data
        for value in values:
            setattr(model, self.parameter, float(value))
            check_parameters(model, model._rules)
            model._fit_prepared(data, time.perf_counter())
            yield model


class Family(BaseFamily):
    """A linear model, whose problems are all posed on one preparation of X."""

    def __init__(self, estimator: Any, X: Any, y: Any, params: dict[str, Any]) -> None:
        super().__init__(estimator, X, y, params)
        setattr(self.model, self.parameter, 1.0)
        self.model.warm_start = False
        weights, offset = params.get("sample_weight"), params.get("offset")
        self.data = self.model._prepare(X, y, weights, offset)
        self.data.workspace.is_reused = True
        self._null_models: list[NullModel] = []
        # The fits of the unpenalised features alone, if a grid has needed them.
        self._empty_models: list[Point] = []

    def for_variant(self, estimator: Any) -> "Family | None":
        model = self.model
        if type(estimator) is not type(model):
            return None
        own, other = model.get_params(deep=False), estimator.get_params(deep=False)
        changed = {name for name in own if not _are_same(own[name], other[name])}
        if not changed <= _AFTER_PREPARATION:
            return None
        variant = copy(self)
        variant.model, variant.parameter = copy(model), strength_parameter(estimator)
        variant.model.set_params(**{name: other[name] for name in changed})
        variant.model.verbose, variant.model.warm_start = 0, False
        setattr(variant.model, self.parameter, 1.0)
        check_parameters(variant.model, model._rules)
        variant._null_models, variant._empty_models = [], []
        return variant

    def useful_lanes(self) -> int:
        if not is_ours(type(self.model)) or self.model.callback is not None:
            return 1
        setattr(self.model, self.parameter, 1.0)
        problem = self.model._joint_problem(self.data) or self.problems(1.0)[0]
        most_copies = max(_MOST_COPIED // max(problem.design.n_entries, 1), 1)
        return min(useful_lanes(problem), most_copies)

    @property
    def tol(self) -> float:
        return tol_of(self.model)

    @property
    def dtype(self) -> np.dtype:
        return self.data.dtype

    @property
    def is_open(self) -> bool:
        model = self.model
        return (
            (model.solver == "auto" or model.solver in SCIKIT_LEARN_SOLVERS)
            and model.max_time is None
            and model.callback is None
            and (model.max_iter is None or model.max_iter >= AMPLE_ITERATIONS)
        )

    def problems(self, value: float) -> list[Problem]:
        setattr(self.model, self.parameter, float(value))
        problems = self.model._problems(self.data)
        # These depend on the loss alone.
        self._null_models = self._null_models or [own.null_model for own in problems]
        for problem, null_model in zip(problems, self._null_models, strict=True):
            problem.null_model = null_model
        return problems

    def solve(
        self, problems: list[Problem], guesses: Sequence[Point] | None = None
    ) -> list[Solution]:
        return self.model._solve(problems, guesses, self.data, time.perf_counter())

    def on_design(self, design: Design, tol: float) -> "Family":
        other = copy(self)
        other.data = replace(self.data, design=design, dtype=design.dtype)
        other.model = copy(self.model)
        other.model.tol = tol
        return other

    def _default_strengths(self, size: int, eps: float | None) -> Array:
        if (top := top_of_grid(self.problems(1.0))) is None:
            raise ValueError(
                f"{self.parameter} has no effect, as the penalty is 0 wherever the "
                "constraints hold. There is no path to follow."
            )
        if any(empty.coef.any() for empty in top.empty_models):
            self._empty_models = top.empty_models
        return geometric_grid(top.strength, top.empties, size, eps)

    def solutions(
        self, values: Array, coef_init: Array | None = None
    ) -> Iterator[list[Solution]]:
        if self._suits_direct_solves(values):
            return map(self._solved_alone, values)
        guesses = self._empty_models
        if not guesses and coef_init is not None:
            self.model.coef_ = coef_init
            guesses = self.model._guesses(self.problems(values[0])) or []
        return walk(self, values, guesses)

    def _suits_direct_solves(self, values: Array) -> bool:
        """One Gram matrix then serves all the targets, and all the points."""
        setattr(self.model, self.parameter, float(values[0]))
        joint = self.is_open and self.model._joint_problem(self.data)
        if not joint or self._empty_models:
            return False
        design, is_ridge = joint.design, joint.penalty.as_ridge() is not None
        is_ridge &= len(values) <= _FEW_POINTS and design.n_samples >= design.n_features
        has_targets = joint.n_outputs > 1 and isinstance(joint.penalty, ElasticNet)
        return (is_ridge or has_targets) and suits_direct_solve(joint)

    def _solved_alone(self, value: float) -> list[Solution]:
        setattr(self.model, self.parameter, float(value))
        return self.model._solutions(self.data, time.perf_counter())

    def models(self, values: Array) -> Iterator[Any]:
        if len(values) == 1:
            return map(self.fitted, values, map(self._solved_alone, values))
        return map(self.fitted, values, self.solutions(values))

    def fitted(self, value: float, solutions: list[Solution]) -> Any:
        """`model` as a lone fit would leave it, until the next call."""
        setattr(self.model, self.parameter, float(value))
        self.model._store(self.data, solutions)
        return self.model


def make_family(estimator: Any, X: Any, y: Any, params: dict[str, Any]) -> BaseFamily:
    kind = Family if isinstance(estimator, CertifiedModel) else KernelFamily
    return kind(estimator, X, y, params)
