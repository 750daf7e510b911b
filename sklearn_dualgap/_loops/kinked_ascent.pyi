from .._utils.typing import Array
from .lines import Lines

class KinkedRounds:
    gap: float
    objective: float
    n_passes: float
    def __init__(
        self,
        rows: Lines,
        centres: Array,
        norms: Array,
        weights: Array,
        ridge: float,
        has_intercept: bool,
    ) -> None: ...
    def begin(
        self,
        y: Array,
        lower: Array | float,
        upper: Array | float,
        epsilon: float,
        seed: int,
    ) -> None: ...
    def advance(self, tol: float) -> None: ...
    def solution(self) -> tuple[Array, Array]: ...
