"""One estimator's problems on one training set, at any strength."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.utils.validation import has_fit_parameter

from .._driver import Solution
from .._estimators.base import CertifiedModel
from .._estimators.parameters import SCIKIT_LEARN_SOLVERS
from .._problem import Point, Problem
from .._typing import Array


def strength_parameter(estimator: Any) -> str:
    """The name of the parameter that a path varies."""
    package = __name__.split(".")[0]
    if any(
        kind.__module__.startswith(f"{package}.") for kind in type(estimator).__mro__
    ):
        for name in ("alpha", "C"):
            if name in vars(estimator):
                return name
    raise TypeError(
        "estimator must be an estimator of sklearn_dualgap with a parameter alpha or "
        f"C. Got {estimator!r} instead."
    )


class LoneFits:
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

    def fit(self, value: float) -> Any:
        """`model`, until the next call."""
        setattr(self.model, self.parameter, float(value))
        return self.model.fit(self.X, self.y, **self.params)


class Family(LoneFits):
    """A linear model, whose problems are all posed on one preparation of X."""

    def __init__(self, estimator: Any, X: Any, y: Any, params: dict[str, Any]) -> None:
        super().__init__(estimator, X, y, params)
        setattr(self.model, self.parameter, 1.0)
        weights, offset = params.get("sample_weight"), params.get("offset")
        self.data = self.model._prepare(X, y, weights, offset)
        self._null_models: list[Any] = []
        # The fits of the unpenalised features alone, if a grid has needed them.
        self.empty_models: list[Point] = []

    @property
    def is_open(self) -> bool:
        """Whether the path may use methods that know nothing of limits or callbacks."""
        model = self.model
        return (
            (model.solver == "auto" or model.solver in SCIKIT_LEARN_SOLVERS)
            and model.max_time is None
            and model.callback is None
            and (model.max_iter is None or model.max_iter >= 100)
        )

    def problems(self, value: float) -> list[Problem]:
        setattr(self.model, self.parameter, float(value))
        problems = self.model._problems(self.data)
        # These depend on the loss alone.
        self._null_models = self._null_models or [own._null_model for own in problems]
        for problem, null_model in zip(problems, self._null_models, strict=True):
            vars(problem)["_null_model"] = null_model
        return problems

    def solve(
        self, problems: list[Problem], guesses: Sequence[Point] | None = None
    ) -> list[Solution]:
        return self.model._solve(problems, guesses, self.data, time.perf_counter())

    def fitted(self, value: float, solutions: list[Solution]) -> Any:
        """`model` as a lone fit would leave it, until the next call."""
        setattr(self.model, self.parameter, float(value))
        self.model._store(self.data, solutions)
        return self.model


def make_family(estimator: Any, X: Any, y: Any, params: dict[str, Any]) -> LoneFits:
    kind = Family if isinstance(estimator, CertifiedModel) else LoneFits
    return kind(estimator, X, y, params)
