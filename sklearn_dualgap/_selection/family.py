"""One estimator's problems on one training set, at any strength."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.utils.validation import has_fit_parameter

from .._driver import Solution
from .._estimators.base import CertifiedModel
from .._problem import Point, Problem
from .._typing import Array


def strength_parameter(estimator: Any) -> str:
    """The name of the parameter that a path varies."""
    if isinstance(estimator, CertifiedModel):
        for name in ("alpha", "C"):
            if name in vars(estimator):
                return name
    raise TypeError(
        "estimator must be an estimator of sklearn_dualgap with a parameter alpha or "
        f"C. Got {estimator!r} instead."
    )


class Family:
    """X is prepared once. `model` is a copy of the estimator that poses the problems.

    The penalty is proportional to the strength, which is alpha or 1 / C.
    """

    def __init__(self, estimator: Any, X: Any, y: Any, **fit_params: Any) -> None:
        self.parameter = strength_parameter(estimator)
        self.model = clone(estimator)
        self.model.verbose = 0
        setattr(self.model, self.parameter, 1.0)
        if getattr(estimator, "penalty", "") is None and self.parameter == "C":
            raise ValueError("With penalty=None there is no penalty for C to vary.")
        if unknown := [
            key for key in fit_params if not has_fit_parameter(estimator, key)
        ]:
            raise TypeError(f"{type(estimator).__name__}.fit does not take {unknown}.")
        fit_params.pop("check_input", None)
        sample_weight = fit_params.pop("sample_weight", None)
        self.data = self.model._prepare(X, y, sample_weight, **fit_params)
        self._null_models: list[Any] = []
        # The fits of the unpenalised features alone, if a grid has needed them.
        self.empty_models: list[Point] = []

    def strengths(self, values: Any) -> Array:
        """From values of the parameter to strengths, or back."""
        values = np.asarray(values, dtype=np.float64)
        return 1 / values if self.parameter == "C" else values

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
