"""The only place where a lower bound is made, with its allowance for rounding.

`find_witness` makes a dual point feasible as far as float64 can tell, and its value
steers the fit. `prove` turns a witness into a bound that holds in exact arithmetic, and
only that is reported. The manual's page on the mathematics derives the allowance.
"""

from .basis import column_basis, orthonormal_directions
from .cancelled import Answer
from .least_squares import (
    PathProofs,
    Proofs,
    curvature_floor,
    gap_scales,
    prove_by_cancelling,
    prove_from_moments,
    prove_residuals,
)
from .negligible import Directions, negligible_directions
from .path import prove_along
from .polish import can_polish, polish_work, polished_witness
from .proof import Proof, bound_below, loss_arguments, prove
from .recession import separating_features
from .ridge_batch import prove_outputs
from .witness import (
    Witness,
    best_multiple,
    find_witness,
    no_witness,
    trivial_witness,
    with_pulls,
)

__all__ = [
    "Answer",
    "Directions",
    "PathProofs",
    "Proof",
    "Witness",
    "Proofs",
    "best_multiple",
    "column_basis",
    "curvature_floor",
    "bound_below",
    "can_polish",
    "find_witness",
    "loss_arguments",
    "negligible_directions",
    "no_witness",
    "orthonormal_directions",
    "polish_work",
    "polished_witness",
    "prove",
    "prove_along",
    "prove_by_cancelling",
    "prove_outputs",
    "prove_residuals",
    "gap_scales",
    "prove_from_moments",
    "separating_features",
    "trivial_witness",
    "with_pulls",
]
