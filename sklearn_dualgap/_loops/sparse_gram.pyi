from .._utils.typing import Array
from .lines import Lines

def add_row_products(
    rows: Lines, slots: Array, weights: Array, out: Array, start: int, stop: int
) -> None: ...

class GrowingRows:
    def __init__(self, row_sizes: Array) -> None: ...
    def append(self, columns: Lines, lines: Array) -> None: ...
    def multiply(
        self,
        columns: Lines,
        lines: Array,
        weights: Array,
        out: Array,
        start: int,
        stop: int,
    ) -> None: ...
