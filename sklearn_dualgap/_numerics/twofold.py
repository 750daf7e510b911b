"""Arrays in twice the working precision."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._loops import compensated
from .._utils.typing import Array


@dataclass(slots=True)
class Twofold:
    """The unevaluated sum ``high + low``, which holds about 32 digits."""

    high: Array
    low: Array

    __array_ufunc__ = None  # an array on the left defers to these operators

    @classmethod
    def of(cls, values: Any) -> "Twofold":
        if isinstance(values, Twofold):
            return values
        return cls(values, np.zeros(np.shape(values)))

    def __add__(self, other: "Array | Twofold | float") -> "Twofold":
        if isinstance(other, Twofold):
            return _sum(self.high, other.high, self.low + other.low)
        return _sum(self.high, other, self.low)

    __radd__ = __add__

    def __neg__(self) -> "Twofold":
        return Twofold(-self.high, -self.low)

    def __sub__(self, other: "Array | Twofold") -> "Twofold":
        return self + -other

    def __rsub__(self, other: Array) -> "Twofold":
        return -self + other

    def __mul__(self, other: "Twofold | float") -> "Twofold":
        """Entry by entry, from halves whose products are exact."""
        other = Twofold.of(other)
        (a, b), (c, d) = _halves(self.high), _halves(other.high)
        high = self.high * other.high
        error = ((a * c - high) + a * d + b * c) + b * d
        return Twofold(high, error + (self.high * other.low + self.low * other.high))

    def __getitem__(self, index: Any) -> "Twofold":
        return Twofold(self.high[index], self.low[index])

    def __matmul__(self, right: Array) -> "Twofold":
        return twofold_product(self.high, right) + self.low @ right

    def reshape(self, *shape: int) -> "Twofold":
        return Twofold(self.high.reshape(shape), self.low.reshape(shape))

    def rounded(self) -> Array:
        return self.high + self.low

    def normalised(self) -> "Twofold":
        """With `high` as near to the sum as float64 can be."""
        return _sum(self.high, self.low, 0.0)


def _sum(first: Array, second: Array | float, low: Array | float) -> Twofold:
    """Knuth's error-free sum, with `low` added to its error."""
    high = first + second
    taken = high - first
    return Twofold(high, (first - (high - taken)) + (second - taken) + low)


def _halves(values: Array) -> tuple[Array, Array]:
    spread = (2.0**27 + 1) * values
    top = spread - (spread - values)
    return top, values - top


def twofold_product(left: Array, right: Array) -> Twofold:
    """left @ right, for two dense matrices."""
    if not (left.size and right.size):
        return Twofold.of(np.zeros((len(left), right.shape[1])))
    left, right = (np.ascontiguousarray(each, np.float64) for each in (left, right))
    return Twofold(*compensated.dense_product(left, right))


def column_sums(values: Array) -> Twofold:
    return twofold_product(np.ones((1, len(values))), values)[0]
