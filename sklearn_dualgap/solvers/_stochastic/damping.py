"""A proximal term for SDCA under a ridge, on just the columns that slow it.

Coordinate ascent crawls when rows share heavy columns, or outnumber the columns that
they touch: each step then undoes others. Adding  weights * (w - anchor)^2 / 2  takes
those columns out of the rows' norms, and the anchor follows w after every epoch. A
column's weight is a share of the curvature that the loss gives it while the other
columns are free to answer. Where that is below the ridge, the column gets no term.
This is the method of Rockafellar (1976), "Monotone operators and the proximal point
algorithm", in a diagonal metric.
"""

import numpy as np

from ..._design import Design
from ..._numerics import TINY, inner
from ..._utils.typing import Array

_FIRST_SHARE, _SHARES = 0.4, (1e-4, 10.0)  # measured on text; at 1, columns saturate
# The anchor keeps its direction if the term holds it back, and zigzags if the epochs
# are too noisy for so weak a term. The share moves by this gain towards this cosine.
_COSINE, _GAIN = 0.2, 0.15
# New weights cost about an epoch. They wait for the share to move by this factor, or
# the age by this one, unless the last ones cut the rows' norms by the third.
_SHARE_DRIFT, _AGE_DRIFT, _UNSETTLED = 1.25, 2.0, 3.0


class Damping:
    """It changes `coef` in place, so that it keeps answering the same dual point."""

    def __init__(self, design: Design, l2: float, coef: Array, norms: Array) -> None:
        self.design, self.l2, self.coef, self.row_norms = design, l2, coef, norms
        self.anchor, self.move = coef.copy(), np.zeros(coef.shape)
        self.weights = np.zeros((len(coef), 1))
        self.share = self.share_used = _FIRST_SHARE
        self.age = self.due_at = 0

    def value(self) -> float:
        distance = self.coef - self.anchor
        return inner(self.weights * distance, distance) / 2

    def move_anchor(self) -> None:
        self.anchor, self.move = self.coef.copy(), self.coef - self.anchor
        self.coef += self.move * (self.weights / (self.l2 + self.weights))

    def follow(self) -> None:
        """Move the anchor, and adapt the share to how it has turned."""
        before = self.move
        self.move_anchor()
        pull = self.weights * self.move
        sizes = inner(pull, self.move) * inner(self.weights * before, before)
        cosine = inner(pull, before) / sizes**0.5 if sizes > TINY else 0.0
        share = self.share * np.exp(_GAIN * (_COSINE - cosine))
        self.share, self.age = min(max(share, _SHARES[0]), _SHARES[1]), self.age + 1

    @property
    def is_stale(self) -> bool:
        drift = max(self.share / self.share_used, self.share_used / self.share)
        return self.age >= self.due_at or drift > _SHARE_DRIFT

    def reweigh(self, responses: Array) -> None:
        """`responses` are how far a step moves each theta per unit of its error."""
        design, before = self.design, self.row_norms
        curvatures = design.column_squares(responses * design.weights)[:, None]
        totals = np.maximum(self.share * curvatures, self.l2)
        distance = self.coef - self.anchor
        self.coef[:] = self.anchor + distance * ((self.l2 + self.weights) / totals)
        self.weights, self.inverse_l2 = totals - self.l2, 1 / totals[:, 0]
        self.row_norms = design.row_squares(self.inverse_l2)
        self.share_used = self.share
        is_settled = inner(design.weights, before - _UNSETTLED * self.row_norms) < 0
        self.due_at = int(_AGE_DRIFT * (self.age + 1)) if is_settled else 0
