from .._typing import Array
from .lines import Lines

def extend_gram(
    columns: Lines,
    lines: Array,
    first: int,
    weights: Array,
    row_starts: Array,
    row_ends: Array,
    places: Array,
    values: Array,
    out: Array,
) -> None: ...
