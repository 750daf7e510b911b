"""The steps of every kernel machine's fit."""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, TypeVar

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics.pairwise import kernel_metrics, pairwise_kernels
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from .._design import Design, formats
from .._driver import AMPLE_ITERATIONS, Solution
from .._kernel import functions
from .._kernel.direct import Task, solve_together
from .._kernel.gram import Gram
from .._kernel.problem import FunctionNorm, KernelPoint, KernelProblem
from .._numerics import TINY
from .._utils.lazy import lazy
from .._utils.memory import check_memory, count_outputs
from .._utils.saving import Versioned
from .._utils.typing import Array
from .._utils.warnings import warn
from ..losses import Loss
from . import inputs
from .base import all_or_nothing, settings_of, solve_in_turn
from .outcome import certificate_attributes, warn_unless_converged
from .parameters import CALLABLE, NONE, Rule, check_parameters, integer, number, option
from .uncertified import without_certificate

Fitted = TypeVar("Fitted", bound="KernelMachine")

# The share of the objective that a float32 kernel's negative eigenvalues may reach.
_HARMLESS = 0.01
_CANCELLED = 1e-6  # of its terms: a negative squared norm that rounding may explain
_FAR_FROM_ORIGIN = 100  # squared kernel widths, from which distances cancel uncentred

KERNEL_RULES = {
    "cache_size": number(0, ends="()"),
    "coef0": number(-np.inf, ends="()"),
    "degree": integer(0),
    "gamma": number(0) | option("scale", "auto"),
    "kernel": option(*kernel_metrics(), "precomputed") | CALLABLE,
    "max_iter": integer(-1) | NONE,
}


@dataclass(frozen=True)
class KernelData:
    """Checked data. `samples` is X as the kernel takes it."""

    X: Any
    y: Array
    sample_weight: Array
    weights: Array  # times the class weights
    kernel: functions.Kernel
    samples: Any
    budget: int

    def gram(self, among: Array | bool = True) -> Gram:
        """Of the chosen rows that have weight."""
        rows = np.flatnonzero((self.weights > 0) & among)
        shares = self.weights[rows] / self.weights[rows].sum()
        gram = Gram(self.kernel, self.samples, rows, shares, self.budget)
        if self.kernel.has_cheap_sizes:
            gram.sizes = self._sizes[rows]
        return gram

    def with_stored_kernel(self) -> "KernelData":
        """For several fits, if the matrix is dear to compute and fits the budget."""
        n_samples = len(self.weights)
        if 2 * n_samples**2 > self.budget or not self.kernel.is_dear(self.samples):
            return self
        stored = functions.Stored(self.kernel, self.samples)
        left = self.budget - n_samples**2
        return replace(self, kernel=stored, samples=np.arange(n_samples), budget=left)

    @lazy
    def _sizes(self) -> Array:
        with np.errstate(all="ignore"):  # the blocks of K refuse what overflows
            return self.kernel.sizes(self.samples)[:, None]

    def problem(
        self, gram: Gram, y: Array, loss: Loss, alpha: float, fit_intercept: bool
    ) -> KernelProblem:
        """`alpha` is the penalty's strength against the sum of the losses."""
        l2 = float(alpha) / float(self.weights[gram.rows].sum())
        if alpha and not 1e-100 < l2 < 1e100:
            raise ValueError(
                f"The penalty's strength per unit of weight, {l2:g}, is too extreme "
                "to certify in float64. Rescale C or alpha, or sample_weight."
            )
        return KernelProblem(gram, y, loss, FunctionNorm(l2=l2), fit_intercept)

    def for_all_rows(self, solution: Solution, values: Array) -> Array:
        """With zeros in the rows that the solution's problem lacks."""
        full = np.zeros((len(self.weights), values.shape[1]))
        full[rows_of(solution)] = values
        return full


def rows_of(solution: Solution) -> Array:
    assert isinstance(solution.point, KernelPoint)
    return solution.point.problem.design.rows


class KernelMachine(Versioned, ABC):
    """A subclass encodes y, poses the problems, and shapes the fitted attributes."""

    _rules: ClassVar[Mapping[str, Rule]] = KERNEL_RULES
    _callable_takes_blocks = True  # as SVC's does, of any objects; else a pair of rows

    kernel: Any
    gamma: Any
    degree: Any
    coef0: float
    cache_size: float
    tol: float
    max_iter: int | None
    warm_start: bool
    verbose: int
    callback: Any
    kernel_params: Any  # of those that take a function of two rows
    X_fit_: Any
    converged_: bool
    duality_gap_: float
    _centre: Array | None

    @abstractmethod
    def _encode(self, y: Any, weights: Array) -> tuple[Array, Array]:
        """The checked targets, and the weights that they lead to."""

    @abstractmethod
    def _tasks(self, data: KernelData) -> Iterator[Task]:
        """The independent problems, posed as they are asked for."""

    @abstractmethod
    def _store_model(self, data: KernelData, solutions: list[Solution]) -> None: ...

    def fit(self: Fitted, X: Any, y: Any, sample_weight: Any = None) -> Fitted:
        """Fit the model, and certify it.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The training data or, with ``kernel="precomputed"``, its kernel matrix.
        y : array-like of shape (n_samples,)
            The class labels or targets; ridge regression takes several columns too.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights; a weight of 2 acts as a repeated sample.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        started = time.perf_counter()
        with all_or_nothing(self):
            outcome = self._fit_prepared(self._prepare(X, y, sample_weight), started)
        self._warn(*outcome)
        return self

    def _warn(self, solutions: list[Solution], remark: str | None) -> None:
        name = type(self).__name__
        if self.duality_gap_ == np.inf:
            remark = (
                "The kernel is not positive semi-definite on this data, so the problem "
                f"is not convex and {name} claims no certificate: duality_gap_ is "
                "inf. Use a kernel such as 'rbf'; compute your own in float64."
            )
        elif not self.converged_:
            warn_unless_converged(name, solutions, self.tol)
            return
        if remark:
            warn(remark, ConvergenceWarning)

    def _fit_prepared(
        self, data: KernelData, started: float
    ) -> tuple[list[Solution], str | None]:
        """Without a warning; that of `_finish` is returned."""
        solutions = self._solve(self._tasks(data), started)
        attributes = certificate_attributes(solutions, self.tol)
        is_definite = _looks_definite(data, solutions)
        self.__dict__.update(
            attributes if is_definite else without_certificate(attributes)
        )
        self._store_model(data, solutions)
        return solutions, self._finish(data, solutions, started)

    @property
    def _is_free(self) -> bool:
        """Whether the fit may take any course, as nobody limits or watches it."""
        is_truncated = self.max_iter in range(AMPLE_ITERATIONS)
        return not (is_truncated or self.verbose or self.callback is not None)

    def _solve(self, tasks: Iterator[Task], started: float) -> list[Solution]:
        if not self._is_free:
            return solve_in_turn(self, tasks, np.float64, started)
        return solve_together(tasks, settings_of(self, np.float64, started))

    def _finish(
        self, data: KernelData, solutions: list[Solution], started: float
    ) -> str | None:
        """Any work after the model is stored. Returns what fell short, if anything."""
        return None

    def _prepare(self, X: Any, y: Any, sample_weight: Any) -> KernelData:
        check_parameters(self, self._rules)
        inputs.check_size(X)
        X = self._checked(X, y=y)
        n_samples = functions.count(X)
        if self.kernel == "precomputed" and X.shape[1] != n_samples:
            raise ValueError(
                f"A precomputed kernel must be a square matrix; X has shape {X.shape}."
            )
        sample_weight = inputs.as_sample_weight(sample_weight, n_samples)
        targets, weights = self._encode(y, sample_weight)
        check_memory(n_samples, 0, count_outputs(self, targets))
        with np.errstate(over="ignore"):
            if not 1e-200 < (total := weights.sum()) < 1e200:
                raise ValueError(f"The sum of sample_weight, {total:g}, is extreme.")
        self._gamma, self._centre = 0.0, None
        if self.kernel != "precomputed" and not callable(self.kernel):
            self._adapt_kernel(Design(X, sample_weight / sample_weight.sum()))
        budget = int(min(self.cache_size, 1e12) * 2**20 / 8)
        kernel, samples = self._kernel(X)
        samples = kernel.prepare(samples)
        return KernelData(X, targets, sample_weight, weights, kernel, samples, budget)

    def _checked(self, X: Any, **validation: Any) -> Any:
        """X in rows of float64, unless the kernel takes it as it is."""
        untouched = callable(self.kernel) and self._callable_takes_blocks
        if untouched and not formats.is_matrix_only(X):
            if not hasattr(X, "__len__") or not len(X):
                raise ValueError("X must be a sequence of at least one sample.")
            validate_data(self, X, skip_check_array=True, **validation)
            return X
        matrix = inputs.as_matrix(X, self)
        if "y" in validation:
            inputs.note_features(self, X, validation["y"])
        else:
            validate_data(self, X, skip_check_array=True, **validation)
        if not np.isfinite(formats.stored_values(matrix)).all():
            inputs.check_finite(matrix, self)
        matrix = formats.with_row_access(matrix, X)
        if self.kernel == "precomputed":
            return matrix
        return matrix.astype(np.float64, copy=False)

    def _adapt_kernel(self, design: Design) -> None:
        """Settle what the kernel takes from the training data."""
        inputs.check_values(design, self)
        means, variances, _ = design.moments
        if self.gamma == "scale":
            spread = variances.sum() + ((means - means[0]).var() * design.n_features)
            self._gamma = float(1 / spread) if spread > TINY else 1.0
        elif self.gamma in ("auto", None):
            unscaled = self.gamma is None and self.kernel == "chi2"
            self._gamma = 1.0 if unscaled else 1 / design.n_features
        else:
            self._gamma = float(self.gamma)
        if (
            self.kernel == "rbf"
            and self._gamma * float(means @ means) > _FAR_FROM_ORIGIN
        ):
            self._centre = None if design.has_short_rows else means

    def _kernel(self, X: Any) -> tuple[functions.Kernel, Any]:
        """The kernel, and X as it takes it."""
        if self.kernel == "precomputed":
            return functions.Precomputed(X), np.arange(X.shape[0])
        if self.kernel == "linear":
            return functions.Linear(), X
        if self.kernel == "rbf":
            return functions.Gaussian(self._gamma, self._centre), X
        if self.kernel in ("poly", "polynomial"):
            return functions.Polynomial(self._gamma, self.coef0, self.degree), X
        if not callable(self.kernel):
            options = dict(gamma=self._gamma, coef0=self.coef0, filter_params=True)
        elif self._callable_takes_blocks:
            return functions.Function(self.kernel), X
        else:
            options = self.kernel_params or {}
        function = partial(pairwise_kernels, metric=self.kernel, **options)
        is_definite = self.kernel in ("chi2", "cosine", "laplacian")
        error = 0.0 if callable(self.kernel) else functions.Kernel.error
        return functions.Function(function, is_definite, error), X

    def _queries(self, X: Any) -> tuple[functions.Kernel, Any]:
        check_is_fitted(self)
        kernel, samples = self._kernel(self._checked(X, reset=False))
        return kernel, kernel.prepare(samples)

    def _expand_over_fit(self, X: Any, name: str) -> Array:
        """kernel(X, X_fit_) times the attribute of this name."""
        kernel, samples = self._queries(X)
        coef, basis = getattr(self, name), self.X_fit_
        if self.kernel == "precomputed":
            basis = np.arange(len(coef))
        values = kernel.expand(samples, basis, coef.reshape(len(coef), -1))
        return values.reshape(-1, *coef.shape[1:])

    def _earlier(self, name: str, data: KernelData, n_columns: int) -> Array | None:
        """For a warm start: the attribute as a table, if it suits the data."""
        values = getattr(self, name, None) if self.warm_start else None
        if values is None or values.size != len(values) * n_columns:
            return None
        return values.reshape(-1, n_columns) if len(values) == len(data.y) else None

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = self.kernel not in ("chi2", "additive_chi2")
        tags.input_tags.pairwise = self.kernel == "precomputed"
        return tags


def _looks_definite(data: KernelData, solutions: list[Solution]) -> bool:
    if data.kernel.is_definite:
        return True
    sizes, harmless = np.zeros(len(data.weights)), np.inf
    for solution in solutions:
        point = solution.point
        assert isinstance(point, KernelPoint)
        if point.squared_norm < -_CANCELLED * np.abs(point.coef * point.values).sum():
            return False
        sizes[rows_of(solution)] += np.abs(point.coef).sum(axis=1)
        if square := point.problem.l2 * float(np.square(point.coef).sum()):
            harmless = min(harmless, _HARMLESS * abs(point.objective) / square)
    gram = data.gram()
    return gram.looks_definite(sizes[gram.rows], harmless)
