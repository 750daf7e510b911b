from .._utils.typing import Array
from .softmax_line import SoftmaxLine

ROW_MULTIPLE: int

class Contests:
    missing: Array
    n_entries: int

    def __init__(
        self, X: Array, weights: Array, importances: Array, n_classes: int
    ) -> None: ...
    def select(self, line: SoftmaxLine, neglected: float, most: float) -> None: ...
    def factor(
        self,
        diagonal: Array,
        n_rows: int,
        factors: Array,
        units: Array,
        start: int,
        stop: int,
    ) -> None: ...
    def solve(
        self,
        right: Array,
        diagonal: Array,
        units: Array,
        factors: Array,
        scale: float,
        forcing: tuple[float, float],
        max_steps: int,
    ) -> tuple[Array, int]: ...
