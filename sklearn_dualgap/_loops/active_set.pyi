from .._typing import Array

def descend_in_box(
    factor: Array,
    slopes: Array,
    values: Array,
    lower: Array,
    upper: Array,
    max_fixed: int,
) -> bool: ...
