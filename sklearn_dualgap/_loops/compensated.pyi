from .._numerics import Twofold
from .._utils.typing import Array
from .lines import Lines

def multiply(
    lines: Lines,
    along: bool,
    operand: Array,
    high: Array,
    low: Array,
    start: int,
    stop: int,
) -> None: ...
def squared_distances(
    left: Lines, right: Lines, rows: Array, columns: Array
) -> Array: ...
def dense_product(left: Array, right: Array) -> tuple[Array, Array]: ...
def less_centres(
    pulls: Twofold, centres: Array, sums: Twofold
) -> tuple[Array, Array]: ...
def shifted_image(
    image: Twofold, shift: Twofold, rest: Array | None = ...
) -> Array: ...
