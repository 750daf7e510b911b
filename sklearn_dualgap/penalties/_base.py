"""What every penalty provides."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from .._typing import Array


class NormSum(NamedTuple):
    """A penalty as a row (l1, l2, lower, upper) for each coefficient, plus a strength
    times a norm for each group of features: the Euclidean one, or the largest size."""

    terms: Array
    groups: list[Array]
    strengths: Array
    is_euclidean: bool
    has_fixed_sums: bool = False  # of each output's coefficients
    radius: float = np.inf  # of a ball: Euclidean if the groups are, and else of L1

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

    def _posed(self, alpha: float, shape: tuple[int, int]) -> "Penalty":
        """This penalty times alpha, checked against the shape of the coefficients."""
        if not alpha:
            raise ValueError(
                f"alpha must be positive with {self!r}. For no penalty, pass "
                "penalty=None."
            )
        return _Multiple(self, alpha)

    @property
    def _has_best_coef(self) -> bool:
        return self.strong_convexity > 0

    def _best_coef(self, pulls: Array) -> Array:
        """The w that attains `conjugate`: the limit of ever longer proximal steps."""
        step = 2.0**60 / self.strong_convexity
        return self.prox(step * pulls, step)

    @property
    def _survives_rounding(self) -> bool:
        """Whether no constraint can be broken by rounding to float32."""
        return False

    @property
    def _is_symmetric(self) -> bool:
        """Whether it is known to depend on the coefficients' sizes alone."""
        return False

    def _free_directions(self) -> tuple[Array, Array] | None:
        """Masks of the coefficients that can rise, and fall, for ever at no cost.

        Scaling cannot make their pulls feasible, so `dual_scale` and `conjugate` take
        it that the certificate has cancelled them. The masks broadcast to `coef`.
        """
        return None

    def _as_norms(self, shape: tuple[int, int]) -> NormSum | None:
        """None unless it is of that form."""
        return None

    def _without_far_bounds(self, objective: float) -> "Penalty":
        """Those at which its L1 term alone would cost far more than the objective."""
        return self

    def _ridge(self) -> Array | None:
        """If the penalty is ``sum(l2 * coef**2) / 2``, l2 as a column."""
        return None

    def _rounded(self, coef: Array, dtype: DTypeLike) -> Array:
        """The nearest coefficients that `dtype` holds and the constraints allow."""
        return coef.astype(dtype).astype(np.float64)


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
        # Just inside, in case `conjugate` tests its domain with no room for rounding.
        return 1.0 if scale >= 1 else scale * (1 - 2e-15)

    @property
    def strong_convexity(self) -> float:
        return self.alpha * self.penalty.strong_convexity

    @property
    def _survives_rounding(self) -> bool:
        return self.penalty._survives_rounding

    def _free_directions(self) -> tuple[Array, Array] | None:
        return self.penalty._free_directions()

    def _as_norms(self, shape: tuple[int, int]) -> NormSum | None:
        if (norms := self.penalty._as_norms(shape)) is None:
            return None
        terms = norms.terms * [self.alpha, self.alpha, 1, 1]
        return norms._replace(terms=terms, strengths=self.alpha * norms.strengths)


class BlockPenalty(Penalty):
    """A sum over blocks of coefficients, in the form that the Cython loops know.

    Each coefficient has a row of terms (l1, l2, lower, upper), and each block a
    strength that multiplies its Euclidean norm.
    """

    def _as_norms(self, shape: tuple[int, int]) -> NormSum:
        blocks = np.arange(len(self._block_pulls(np.zeros(shape))[0]))
        strengths = self._strengths(blocks)
        features, _, starts = self._entries(blocks[strengths > 0], shape[1])
        groups = [np.unique(own) for own in np.split(features, starts[1:])[:-1]]
        terms = self._terms(*np.divmod(np.arange(shape[0] * shape[1]), shape[1]))
        return NormSum(terms, groups, strengths[strengths > 0], True)

    @abstractmethod
    def _terms(self, features: Array, outputs: Array) -> Array:
        """The rows of terms of these coefficients."""

    @abstractmethod
    def _entries(self, blocks: Array, n_outputs: int) -> tuple[Array, Array, Array]:
        """The features and outputs of these blocks, and where each block starts."""

    @abstractmethod
    def _strengths(self, blocks: Array) -> Array: ...

    @abstractmethod
    def _support(self, coef: Array) -> Array:
        """The blocks that are not zero."""

    @abstractmethod
    def _block_pulls(self, pulls: Array) -> tuple[Array, Array]:
        """The pull on each block, and the largest at which it may stay at zero."""

    @abstractmethod
    def _block_spreads(self, spreads: Array, blocks: Array, n_outputs: int) -> Array:
        """From the columns' squared norms, a bound on each block's."""

    @abstractmethod
    def _feature_strengths(self, n_features: int) -> Array | None:
        """The strength on each feature's outputs; None if a block spans features."""
