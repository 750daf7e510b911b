"""The problem that every estimator poses, and a primal point of it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from .._design import CentredDesign, Curvature, Design, round_trip, suits_round_trip
from .._numerics import inner, weighted_norm, weighted_size, weighted_sums
from .._utils import threads
from .._utils.lazy import is_computed, lazy
from .._utils.typing import Array
from ..losses import Loss
from ..penalties import Penalty
from .rows import Block, LocalRows, Rows
from .workspace import Workspace

NULL_FRACTION = 1e-6  # of the null objective: the least scale of a relative gap
_BULK, _CAP = 0.8, 10  # a loss above ten times this quantile is an outlier's
_FAR_BETTER = 1e3  # times lower an objective, for which a start need not be nearest 0
# An imbalance, over the size of theta, that is rounding whatever the intercept; and one
# that counts as such if its effect on the bound is below this share of the objective.
_ROUNDING, SMALL_IMBALANCE, _UNNOTICEABLE = 1e-15, 1e-12, 1e-13
INTERCEPT_STEPS = 6  # of Newton's method, which doubles the digits with each


class NullModel(NamedTuple):
    """The best model without coefficients."""

    intercept: Array
    mean_loss: float


@dataclass(eq=False)
class Problem:
    """Minimise  mean loss(y, X @ coef + intercept + offset) + penalty(coef).

    The mean is weighted. `y` and `offset` are C-ordered, with one column per output.
    """

    design: Design
    y: Array
    loss: Loss
    penalty: Penalty
    fit_intercept: bool
    offset: Array | None = None

    workspace: Workspace = field(default_factory=Workspace)
    # What a restatement has done to it already, and must not do again.
    is_clipped: bool = False
    is_final: bool = False
    idle: Array | None = None  # marks constant columns, whose coefficients end as 0

    has_rows: ClassVar[bool] = True  # whether X and y are at hand, to be restated
    is_kernel: ClassVar[bool] = False  # whether the design is a kernel matrix

    @property
    def has_matrix(self) -> bool:
        """Whether X itself is at hand, so that its columns can be read and replaced."""
        return self.has_rows and not self.is_kernel

    @lazy
    def centred(self) -> CentredDesign:
        return CentredDesign(self.design, self.fit_intercept)

    @property
    def weights(self) -> Array:
        return self.design.weights

    @property
    def n_outputs(self) -> int:
        return self.y.shape[1]

    @property
    def shape(self) -> tuple[int, int]:
        """Of the coefficients."""
        return self.design.n_features, self.n_outputs

    @property
    def has_large_tables(self) -> bool:
        """Whether each may rival X in size, so that few should be held at once."""
        return self.has_matrix and self.n_outputs > 1

    @property
    def is_paired(self) -> bool:
        """Whether the coefficients are the witness too, so both are kept or neither."""
        return False

    @property
    def has_free_level(self) -> bool:
        """Whether adding one number to all the intercepts changes nothing."""
        return self.loss.couples_outputs and self.fit_intercept

    def point(self, coef: Array, intercept: Array) -> "Point":
        return Point(self, coef, intercept)

    def point_with_pulls(self, coef: Array, intercept: Array) -> "Point | None":
        """None unless its pulls come almost free with its predictions."""
        is_plain = self.has_matrix and self.n_outputs == 1
        if self.loss.has_free_scale or not (is_plain and suits_round_trip(self.design)):
            return None
        point, theta = self.point(coef, intercept), np.empty(self.y.shape)

        def respond(rows: slice, predictions: Array) -> Array:
            predictions += intercept
            if self.offset is not None:
                predictions += self.offset[rows]
            theta[rows] = self.loss.residual(self.y[rows], predictions)
            return theta[rows] * self.weights[rows, None]

        point.predictions, point.pulls = round_trip(self.design, coef, respond)
        point.theta = theta
        return point

    @property
    def can_gather(self) -> bool:
        """Whether its rows are held elsewhere, and few."""
        return False

    def gathered(self) -> "Problem | None":
        """The same problem in memory, if it `can_gather`."""
        return None

    def mean(self, values: Array) -> float:
        """The weighted mean over samples of the sum over outputs."""
        return float(weighted_sums(self.weights, values).sum())

    def pulls(self, theta: Array) -> Array:
        """X.T @ v, where v is theta times the weights."""
        return self.design.weighted_rmatvec(theta)

    def sums(self, theta: Array) -> tuple[Array, float]:
        """The weighted sum of each column of theta, and of all its sizes."""
        return weighted_sums(self.weights, theta), weighted_size(self.weights, theta)

    def mean_product(self, theta: Array, z: Array) -> float:
        """The `mean` of theta * z, without a copy of either."""
        if self.design.has_equal_weights:
            return float(self.weights[0]) * inner(theta, z)
        return inner(self.weights, np.einsum("ik,ik->i", theta, z))

    def overlap(self, theta: Array, z: Array) -> tuple[float, float]:
        """The `mean` of theta * z, and that of its size."""

        def share(rows: slice) -> tuple[float, float]:
            weights, products = self.weights[rows], theta[rows] * z[rows]
            total = weighted_sums(weights, products).sum()
            return total, weighted_size(weights, products)

        total, size = np.sum(threads.over_rows(share, z.shape), axis=0).tolist()
        return total, size

    def norm(self, theta: Array) -> float:
        """The weighted root mean square."""
        return weighted_norm(self.weights, theta)

    def rows(self, theta: Array, design: Design | None = None) -> Rows:
        """Theta with its rows; `design` may hold only some of the columns."""
        weights = self.weights[:, None]
        return LocalRows(
            design or self.design, self.loss, self.y, weights, self.offset, theta
        )

    def block(self) -> Block:
        """All the rows as one block, if they are in memory."""
        return self.rows(self.zero_theta()).total(lambda block: block)

    def gap_scale(self, objective: float) -> float:
        """What `tol` is relative to."""
        return max(objective, NULL_FRACTION * self.null_objective)

    def relative_gap(self, gap: float, objective: float) -> float:
        scale = self.gap_scale(objective)
        return gap / scale if gap and 0 < scale < np.inf else np.inf if gap else 0.0

    def mean_loss(self, predictions: Array) -> float:
        loss = self.loss.profiled(self.y, predictions, self.weights)
        return self._mean_of(loss.value, predictions)

    def _mean_of(self, function: Callable[[Array, Array], Array], z: Array) -> float:
        """The mean of `function(y, z)`."""

        def share(rows: slice) -> float:
            values = function(self.y[rows], z[rows])
            return weighted_sums(self.weights[rows], values).sum()

        return float(sum(threads.over_rows(share, z.shape)))

    def residual(self, predictions: Array) -> Array:
        loss = self.loss.profiled(self.y, predictions, self.weights)
        return threads.map_rows(loss.residual, self.y, predictions)

    def residual_norm(self, predictions: Array) -> float:
        loss = self.loss.profiled(self.y, predictions, self.weights)
        return self._mean_of(lambda y, z: loss.residual(y, z) ** 2, predictions) ** 0.5

    def curvature(self, predictions: Array, theta: Array) -> Curvature:
        if self.loss.is_quadratic and self.has_large_tables:
            return Curvature(np.broadcast_to(1.0, theta.shape))
        loss = self.loss.profiled(self.y, predictions, self.weights)
        values = threads.map_rows(loss.curvature_at, self.y, predictions, theta)
        return Curvature(values, loss.couples_outputs)

    def zero_theta(self) -> Array:
        return np.zeros(self.y.shape)

    def clipped(self, theta: Array) -> Array:
        """A copy of theta within the loss's dual domain."""
        return self.loss.project_dual(self.y, theta)

    def balanced(self, theta: Array) -> Array:
        """A theta near this one, still in that domain, with weighted sums of zero."""
        return self.loss.balance_dual(self.y, theta, self.weights)

    def dual_scale(self, theta: Array, pulls: Array) -> float:
        """The factor that meets all the remaining dual constraints."""
        own = self.loss.dual_factor(theta, self.weights)
        return min(own, self.scaling_penalty.dual_scale(pulls))

    @lazy
    def scaling_penalty(self) -> Penalty:
        """Without the bounds that no good model reaches, lest they multiply errors."""
        return self.penalty.without_far_bounds(self.null_objective)

    def dual_penalty(self, theta: Array, pulls: Array) -> float:
        """What the penalty takes off the dual objective, at a feasible theta."""
        return self.penalty.conjugate(pulls)

    def dual_loss(self, theta: Array) -> float:
        """The loss's part of the dual objective, at a feasible theta."""
        values = self._mean_of(self.loss.dual_value, theta)
        return (
            values if self.offset is None else values - self.mean(theta * self.offset)
        )

    @lazy
    def null_model(self) -> NullModel:
        if not self.fit_intercept:
            intercept = np.zeros(self.n_outputs)
        elif self.offset is None:
            intercept = self.loss.best_constant(self.y, self.weights)
        else:
            intercept = self.loss.best_shift(self.y, self.offset, self.weights)
        return NullModel(intercept, self.mean_loss(self._null_predictions(intercept)))

    def _null_predictions(self, intercept: Array) -> Array:
        if self.offset is None:
            return np.full(self.y.shape, intercept, np.float64)
        return self.offset + intercept

    @property
    def null_objective(self) -> float:
        return self.null_model.mean_loss

    def null_point(self) -> "Point":
        """The null model, or the nearest that the penalty's constraints allow."""
        intercept, mean_loss = self.null_model
        point = _NullPoint(self, np.zeros(self.shape), intercept)
        if not np.isfinite(cost := self.penalty.value(point.coef)):
            with np.errstate(all="ignore"):
                return self._allowed_start(intercept)
        point.predictions = self._null_predictions(intercept)
        point.objective = mean_loss + cost
        return point

    def _allowed_start(self, intercept: Array) -> "Point":
        """The nearest to zero, unless one on the smallest columns is far better."""
        zeros, centred = np.zeros(self.shape), self.centred

        def at(coef: Array) -> Point:
            return Point(self, coef, centred.raw_intercept(coef, intercept))

        nearest = at(self.penalty.prox(zeros, 0.0))
        if not self.penalty.has_best_response:
            return nearest
        other = at(self.penalty.best_response(zeros - centred.magnitudes[:, None]))
        return other if other.objective < nearest.objective / _FAR_BETTER else nearest


class Point:
    """Coefficients and intercepts, and what follows from them, each computed once.

    A solver that has summed the predictions over its steps may pass them, and their
    theta, to save work. The point then `is_tracked`, as they may have drifted.
    """

    def __init__(
        self,
        problem: Problem,
        coef: Array,
        intercept: Array,
        predictions: Array | None = None,
        theta: Array | None = None,
    ) -> None:
        self.problem, self.coef, self.intercept = problem, coef, intercept
        self.is_tracked = predictions is not None
        if predictions is not None:
            self.predictions = predictions
        if theta is not None:
            self.theta = theta

    @lazy
    def predictions(self) -> Array:
        predictions = self.problem.design.matvec(self.coef)
        predictions += self.intercept
        if self.problem.offset is not None:
            predictions += self.problem.offset
        return predictions

    @lazy
    def objective(self) -> float:
        return self.objective_at(self.problem.mean_loss(self.predictions))

    def objective_at(self, mean_loss: float) -> float:
        return mean_loss + self.problem.penalty.value(self.coef)

    @lazy
    def theta(self) -> Array:
        """Minus the loss's derivative in each prediction."""
        return self.problem.residual(self.predictions)

    @property
    def theta_norm(self) -> float:
        """`Problem.norm` of theta, which it does not compute whole if that is large."""
        problem = self.problem
        if is_computed(self, "theta") or not problem.has_large_tables:
            return problem.norm(self.theta)
        return problem.residual_norm(self.predictions)

    @lazy
    def pulls(self) -> Array:
        """Minus the mean loss's gradient in the coefficients."""
        return self.problem.pulls(self.theta)

    @lazy
    def imbalance(self) -> Array:
        """Minus the mean loss's gradient in the intercepts."""
        return weighted_sums(self.problem.weights, self.theta)

    @lazy
    def gradient(self) -> Array:
        """Of the mean loss, as a table in the centred coordinates."""
        return -self.problem.centred.table_of_products(self.pulls, self.imbalance)

    @lazy
    def curvature(self) -> Curvature:
        return self.problem.curvature(self.predictions, self.theta)

    def sums_of(self, theta: Array) -> tuple[Array, float]:
        """`Problem.sums`, remembered for the point's own theta."""
        if not (is_computed(self, "theta") and theta is self.theta):
            return self.problem.sums(theta)
        return self._own_sums

    @lazy
    def _own_sums(self) -> tuple[Array, float]:
        return self.problem.sums(self.theta)

    def is_balanced(self, theta: Array) -> bool:
        """Whether theta meets the intercept's constraint to rounding.

        An imbalance shifts the dual bound by itself times the intercept.
        """
        if not self.problem.fit_intercept:
            return True
        sums, size = self.sums_of(theta)
        excess = np.abs(sums)
        return bool(
            excess.max() <= _ROUNDING * size
            or excess.max() <= SMALL_IMBALANCE * size
            and excess @ np.abs(self.intercept) <= _UNNOTICEABLE * self.objective
        )

    def objective_of_bulk(self) -> float:
        """With each sample's loss capped, so that outliers do not inflate it."""
        problem, y, z = self.problem, self.problem.y, self.predictions
        losses = problem.loss.profiled(y, z, problem.weights).value(y, z)
        rank = int(_BULK * (losses.size - 1))
        cap = _CAP * np.partition(losses, rank, axis=None)[rank]
        return self.objective_at(problem.mean(np.minimum(losses, cap)))

    def with_best_intercept(self) -> "Point":
        """After Newton steps in the intercepts alone, which need no product with X."""
        problem, point = self.problem, self
        for _ in range(INTERCEPT_STEPS if problem.loss.has_curvature else 0):
            if point.is_balanced(point.theta):
                break
            loss = problem.loss.profiled(problem.y, point.predictions, problem.weights)
            shift = loss.intercept_step(problem.y, point.theta, problem.weights)
            moved = Point(
                problem, self.coef, point.intercept + shift, point.predictions + shift
            )
            if not np.abs(moved.imbalance).sum() < np.abs(point.imbalance).sum() / 2:
                break
            if problem.has_large_tables:
                point.forget()
            point = moved
        return point

    def kept(self) -> "Point":
        """A copy that outlives the solver's next step."""
        point = self.bare()
        point.coef, point.intercept = self.coef.copy(), self.intercept.copy()
        if not self.problem.has_large_tables:
            point.predictions = self.predictions
        return point

    def bare(self) -> "Point":
        """The same model and its objective, without the tables that follow from it."""
        point = Point(self.problem, self.coef, self.intercept)
        point.objective, point.is_tracked = self.objective, self.is_tracked
        return point

    def forget(self) -> None:
        """Free the tables that can be computed again."""
        if self.problem.has_matrix:
            tables = "predictions", "theta", "curvature", "pulls", "gradient"
            for name in *tables, "imbalance", "_own_sums":  # a tracked theta's differ
                vars(self).pop(name, None)

    def under(self, problem: Problem) -> "Point":
        """The same model in a problem that differs in its penalty alone."""
        point = problem.point(self.coef.copy(), self.intercept.copy())
        for name in "predictions", "theta", "pulls":
            if is_computed(self, name):
                setattr(point, name, getattr(self, name))
        return point

    def exported(self, dtype: DTypeLike) -> "Point":
        """The point as users get it: rounded to dtype, and evaluated from scratch."""
        problem, coef, intercept = self.problem, self.coef, self.intercept
        shifts = problem.has_free_level
        clears = (
            problem.idle is not None
            and not problem.is_final
            and coef[problem.idle].any()
        )
        if dtype == np.float64 and not (self.is_tracked or shifts or clears):
            return self
        if clears:
            coef = coef.copy()
            coef[problem.idle] = 0
            coef = problem.penalty.prox(coef, 0.0)
        if clears or dtype != np.float64:
            coef = problem.penalty.rounded_to(coef, dtype)
            intercept = problem.centred.raw_intercept(coef - self.coef, intercept)
        if shifts:
            intercept = intercept - intercept.mean()
        return problem.point(coef, intercept.astype(dtype).astype(np.float64))


class _NullPoint(Point):
    """Its coefficients are zeros, which it can forget too."""

    @lazy
    def coef(self) -> Array:
        return np.zeros(self.problem.shape)

    def forget(self) -> None:
        super().forget()
        vars(self).pop("coef", None)
