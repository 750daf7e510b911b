"""Checked data, ready to have problems posed on it."""

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from .._design import LEAST_SQUARE, Design
from .._problem import Problem, Workspace
from .._utils.memory import check_memory, count_outputs
from .._utils.typing import Array, Matrix
from ..losses import Loss
from ..penalties import Penalty, Scaling
from ..solvers import Solver, resolve
from .inputs import check_finite, check_values


@dataclass(frozen=True)
class TrainingSet:
    """Only the rows of positive weight; `kept` marks them, unless that is all."""

    design: Design
    y: Array
    offset: Array | None
    total_weight: float
    kept: Array | None
    dtype: np.dtype  # of the coefficients
    workspace: Workspace = field(default_factory=Workspace, kw_only=True)
    scaling: Scaling | None = field(default=None, kw_only=True)

    has_rows: ClassVar[bool] = True  # or else `y` only stands for rows held elsewhere

    @classmethod
    def of(
        cls,
        X: Matrix,
        y: Array,
        weights: Array,
        offset: Array | None = None,
        estimator: Any = None,
    ) -> "TrainingSet":
        check_memory(len(y), X.shape[1], count_outputs(estimator, y))
        with np.errstate(over="ignore"):
            total = float(weights.sum())
        if not 1e-200 < total < 1e200:
            raise ValueError(f"The sum of sample_weight, {total:g}, needs rescaling.")
        weights, kept = weights / total, None
        if not weights.all():
            check_finite(X, estimator)
            kept = weights > 0
            X, y, weights = X[kept], y[kept], weights[kept]
            offset = None if offset is None else offset[kept]
        design = Design(X, weights)
        check_values(design, estimator)
        return cls(design, y, offset, total, kept, design.dtype)

    @property
    def n_rows(self) -> int:
        """With those that have no weight."""
        return self.design.n_samples if self.kept is None else len(self.kept)

    def reweighted(self, factors: Array) -> "TrainingSet":
        """With the weights times these positive factors; X is shared."""
        weights = self.design.weights * factors
        total = float(weights.sum())
        design = Design(self.design.X, weights / total)
        return replace(self, design=design, total_weight=self.total_weight * total)

    def standardised(self, moves_bounds: bool) -> "TrainingSet":
        variances = self.design.exact_variances
        is_constant = variances[:, None] <= LEAST_SQUARE
        scales = np.sqrt(np.where(is_constant, 1.0, variances[:, None]))
        return replace(self, scaling=Scaling(scales, is_constant, moves_bounds))

    def problem(
        self, y: Array, loss: Loss, penalty: Penalty, fit_intercept: bool
    ) -> Problem:
        intercept = bool(fit_intercept)
        idle = None
        if scaling := self.scaling:
            if not scaling.moves_bounds:
                # A pin would rule out the quickest solvers. Nothing pulls a column that
                # only repeats the intercept, so it is enough to clear it at the end.
                idle = scaling.pinned[:, 0] & (
                    intercept | (self.design.moments.means == 0)
                )
                scaling = scaling._replace(pinned=scaling.pinned & ~idle[:, None])
            penalty = penalty.standardised(scaling)
        if penalty.scaling and not self.has_rows:
            raise TypeError(
                "With Dask input, standardize=True needs groups of one feature each."
            )
        return Problem(
            self.design,
            y,
            loss,
            penalty,
            intercept,
            self.offset,
            self.workspace,
            idle=idle,
        )

    def on_all_rows(self, problems: list[Problem]) -> list[Problem]:
        """The problems as posed, unless `y` only stands for rows held elsewhere."""
        return problems

    def solver(self, choice: str | Solver, problem: Problem) -> Solver:
        return resolve(choice, problem)

    def dual_coef(self, thetas: list[Array]) -> Array:
        """The witnesses of independent problems, side by side."""
        return self.for_all_rows(np.hstack(thetas) if len(thetas) > 1 else thetas[0])

    def for_all_rows(self, theta: Array) -> Array:
        return with_weightless_rows(theta, self.kept)


def with_weightless_rows(theta: Array, kept: Array | None) -> Array:
    """With zeros, which are always feasible, in the rows that were not kept."""
    if kept is None:
        return theta
    full = np.zeros((len(kept), theta.shape[1]))
    full[kept] = theta
    return full
