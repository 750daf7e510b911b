"""What every penalty provides."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from .._utils.typing import Array

_LONG_STEP = 2.0**60  # times the inverse convexity: beside it, 1 is lost in rounding
# Of a dual scale, in case `conjugate` tests its domain with no room for rounding.
_JUST_INSIDE = 1 - 2e-15


class NormSum(NamedTuple):
    """A penalty as a row (l1, l2, lower, upper) for each coefficient, plus a strength
    times a norm for each group of features: the Euclidean one, or the largest size."""

    terms: Array
    groups: list[Array]
    strengths: Array
    is_euclidean: bool
    radius: float = np.inf  # of a ball: Euclidean if the groups are, and else of L1
    trace_strength: float = 0.0  # of the trace norm
    sorted_weights: Array | None = None  # of the sorted L1 norm

    @classmethod
    def zero(cls, shape: tuple[int, int]) -> "NormSum":
        return cls.of_groups(shape, [], np.empty(0), True)

    @classmethod
    def of_groups(
        cls,
        shape: tuple[int, int],
        groups: list[Array],
        strengths: Array,
        is_euclidean: bool,
    ) -> "NormSum":
        terms = np.tile([0, 0, -np.inf, np.inf], (shape[0] * shape[1], 1))
        kept = [group for group, own in zip(groups, strengths, strict=True) if own]
        return cls(terms, kept, strengths[strengths > 0], is_euclidean)


class Scaling(NamedTuple):
    """The columns' standard deviations, as a column, with 1 for a constant one.

    The coefficients of the `pinned` features must be zero.
    """

    scales: Array
    pinned: Array
    moves_bounds: bool = False  # or else they stay in the original units


class Penalty(ABC):
    """A convex function of the coefficients that is never negative.

    The coefficients ``coef`` and the dual variable ``pulls``, which is ``X.T @ v``, are
    float64 arrays of shape ``(n_features, n_outputs)``, which no method may change.

    A subclass defines `value`, `prox` and `conjugate`, and `dual_scale` unless its
    conjugate is finite everywhere.
    """

    @abstractmethod
    def value(self, coef: Array) -> float:
        """The penalty, or ``inf`` outside its constraints."""

    @abstractmethod
    def prox(self, coef: Array, step: float) -> Array:
        """``argmin_w step * value(w) + |w - coef|^2 / 2``; at step 0, a projection."""

    @abstractmethod
    def conjugate(self, pulls: Array) -> float:
        """``max_w <pulls, w> - value(w)``, for pulls at which it is finite."""

    def dual_scale(self, pulls: Array) -> float:
        """A factor in [0, 1], the larger the better, that makes the conjugate finite.

        For a norm, this is 1 over the dual norm of `pulls`, if that is less than 1.
        """
        return 1.0

    @property
    def strong_convexity(self) -> float:
        """The largest m for which ``value(w) - m |w|^2 / 2`` is convex, or less."""
        return 0.0

    def __repr__(self) -> str:
        public = (f"{k}={v!r}" for k, v in vars(self).items() if not k.startswith("_"))
        return f"{type(self).__name__}({', '.join(public)})"

    # The rest of this class is for the package's own solvers.
    has_fixed_sums = False  # each output's coefficients keep their sum

    scaling: Scaling | None = None  # if set, solvers work on `unscaled` instead

    @property
    def unscaled(self) -> "Penalty":
        """As a penalty on the standardised columns."""
        return self

    def standardised(self, scaling: Scaling) -> "Penalty":
        """This penalty of the standardised coefficients, for the original ones."""
        return _Standardised(self, scaling)

    def posed(self, alpha: float, shape: tuple[int, int]) -> "Penalty":
        """This penalty times alpha, checked against the shape of the coefficients."""
        return multiple_of(self, alpha)

    @property
    def has_best_response(self) -> bool:
        """Whether `best_response` may be called."""
        return self.strong_convexity > 0

    def best_response(self, pulls: Array) -> Array:
        """The w that attains `conjugate`: the limit of ever longer proximal steps."""
        step = _LONG_STEP / self.strong_convexity
        return self.prox(step * pulls, step)

    @property
    def survives_rounding(self) -> bool:
        """Whether no constraint can be broken by rounding to float32."""
        return False

    @property
    def is_symmetric(self) -> bool:
        """Whether it is known to depend on the coefficients' sizes alone."""
        return False

    def free_directions(self) -> tuple[Array, Array] | None:
        """Masks of the coefficients that can rise, and fall, for ever at no cost.

        Scaling cannot make their pulls feasible, so `dual_scale` and `conjugate` take
        it that the certificate has cancelled them. The masks broadcast to `coef`.
        """
        return None

    def as_norm_sum(self, shape: tuple[int, int]) -> NormSum | None:
        """The same in the form that has barriers, if it can take that form."""
        return None

    def without_far_bounds(self, objective: float) -> "Penalty":
        """Without bounds at which its L1 term alone far exceeds the objective."""
        return self

    def without_squares(self, base: Array, factor: float = 1.0) -> "Penalty":
        """A multiple of how it grows near `base`, with only the bounds met there."""
        return self if factor == 1 else multiple_of(self, factor)

    def unpenalised_bounds(self) -> tuple[Array, Array, Array] | None:
        """A mask of the coefficients that cost nothing, and the bounds of all."""
        if (free := self.free_directions()) is None:
            return None
        rises, falls = free
        return rises | falls, np.where(falls, -np.inf, 0), np.where(rises, np.inf, 0)

    def as_ridge(self) -> Array | None:
        """If the penalty is ``sum(l2 * coef**2) / 2``, l2 as a column."""
        return None

    def rounded_to(self, coef: Array, dtype: DTypeLike) -> Array:
        """The nearest coefficients that `dtype` holds and the constraints allow."""
        return coef.astype(dtype).astype(np.float64)


class SeparablePenalty(Penalty):
    """A sum of functions of one coefficient each, which coordinate descent can fit.

    A subclass defines `prox_entries` in place of `prox`.
    """

    @abstractmethod
    def prox_entries(self, values: Any, steps: Any, features: Any) -> Any:
        """For each entry, ``argmin_w step * penalty(w) + (w - value)^2 / 2``.

        The arguments are numbers, or arrays that broadcast together. `features` holds
        each entry's column of X, for a penalty that treats them differently.
        """

    def prox(self, coef: Array, step: float) -> Array:
        return self.prox_entries(coef, step, np.arange(len(coef))[:, None])


def multiple_of(penalty: Penalty, alpha: float) -> Penalty:
    """From its documented methods alone, which a user's subclass may have changed."""
    if not alpha:
        raise ValueError(
            f"alpha must be positive with {penalty!r}. For no penalty, pass "
            "penalty=None."
        )
    is_separable = isinstance(penalty, SeparablePenalty)
    return (_SeparableMultiple if is_separable else _Multiple)(penalty, alpha)


class _Multiple(Penalty):
    """A penalty times a positive number."""

    def __init__(self, penalty: Penalty, alpha: float) -> None:
        self.penalty, self.alpha = penalty, alpha

    def value(self, coef: Array) -> float:
        return self.alpha * float(self.penalty.value(coef))

    def prox(self, coef: Array, step: float) -> Array:
        return self.penalty.prox(coef, self.alpha * step)

    def conjugate(self, pulls: Array) -> float:
        return self.alpha * float(self.penalty.conjugate(pulls / self.alpha))

    def dual_scale(self, pulls: Array) -> float:
        if not np.isfinite(pulls := pulls / self.alpha).all():
            return 0.0
        scale = float(self.penalty.dual_scale(pulls))
        return 1.0 if scale >= 1 else scale * _JUST_INSIDE

    @property
    def strong_convexity(self) -> float:
        return self.alpha * self.penalty.strong_convexity

    @property
    def survives_rounding(self) -> bool:
        return self.penalty.survives_rounding

    def free_directions(self) -> tuple[Array, Array] | None:
        return self.penalty.free_directions()

    def as_norm_sum(self, shape: tuple[int, int]) -> NormSum | None:
        if (norms := self.penalty.as_norm_sum(shape)) is None:
            return None
        terms = norms.terms * [self.alpha, self.alpha, 1, 1]
        weights = norms.sorted_weights
        return norms._replace(
            terms=terms,
            strengths=self.alpha * norms.strengths,
            trace_strength=self.alpha * norms.trace_strength,
            sorted_weights=None if weights is None else self.alpha * weights,
        )


class _SeparableMultiple(_Multiple, SeparablePenalty):
    penalty: SeparablePenalty

    def prox_entries(self, values: Any, steps: Any, features: Any) -> Any:
        return self.penalty.prox_entries(values, self.alpha * steps, features)


class _Standardised(Penalty):
    """Enough of a penalty for the certificate. Its `prox` is in the scaled norm."""

    scaling: Scaling

    def __init__(self, penalty: Penalty, scaling: Scaling) -> None:
        if penalty.has_fixed_sums and scaling.pinned.any():
            raise ValueError(
                f"standardize=True with {penalty!r} takes no constant columns."
            )
        self.penalty, self.scaling = penalty, scaling
        self._scales = scaling.scales
        self._inverses = ~scaling.pinned / scaling.scales

    @property
    def unscaled(self) -> Penalty:
        return self.penalty

    def value(self, coef: Array) -> float:
        if (coef * self.scaling.pinned).any():
            return np.inf
        return self.penalty.value(coef * self._scales)

    def prox(self, coef: Array, step: float) -> Array:
        coef = coef * ~self.scaling.pinned
        moved = self.penalty.prox(scaled := coef * self._scales, step)
        return np.where(moved == scaled, coef, moved * self._inverses)

    def conjugate(self, pulls: Array) -> float:
        return self.penalty.conjugate(pulls * self._inverses)

    def dual_scale(self, pulls: Array) -> float:
        return _Multiple(self.penalty, 1.0).dual_scale(pulls * self._inverses)

    @property
    def strong_convexity(self) -> float:
        return self.penalty.strong_convexity * float(self._scales.min()) ** 2

    @property
    def is_symmetric(self) -> bool:
        return self.penalty.is_symmetric

    def free_directions(self) -> tuple[Array, Array] | None:
        free, may_move = self.penalty.free_directions(), ~self.scaling.pinned
        return free and (free[0] & may_move, free[1] & may_move)

    def without_squares(self, base: Array, factor: float = 1.0) -> Penalty:
        own = self.penalty.without_squares(base * self._scales, factor)
        return _Standardised(own, self.scaling)
