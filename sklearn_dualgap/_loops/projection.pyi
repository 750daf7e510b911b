from .._numerics import Twofold
from .._utils.typing import Array

def scatter(
    vectors: Twofold, features: Array, outputs: Array, shape: tuple[int, ...]
) -> tuple[Array, Array]: ...
def gather(
    tables: Twofold, features: Array, outputs: Array, shape: tuple[int, ...]
) -> tuple[Array, Array]: ...
def coordinates(
    pulls: Twofold, chosen: Array, units: Array, derived: Twofold
) -> Array: ...
def combine(
    amounts: Array,
    chosen: Array,
    units: Array,
    derived: Twofold,
    vectors: Twofold | None = ...,
) -> tuple[Array, Array]: ...
def squared_terms(directions: Array, sizes: Array) -> Array: ...
def slack_moves(
    images: Array, slack: Array, weights: Array, coupled: bool
) -> tuple[Array, Array]: ...
