from .._utils.typing import Array
from .lines import Lines

class Table:
    n_rows: int
    side: int

class DenseTable(Table):
    def __init__(self, columns: Array) -> None: ...

class SparseTable(Table):
    def __init__(self, rows: Lines, shape: tuple[int, int], has_ones: bool) -> None: ...
