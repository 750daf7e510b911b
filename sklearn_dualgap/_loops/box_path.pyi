from .._utils.typing import Array
from .tables import Table

LEAST_FALL: float
TRUST: float
MARGINS: tuple[float, float]
MARGIN_PER_FALL: float
ILL_CONDITIONED: float
MULTIPLIER_FALL: float
SHORTEST: float

class BoxPath:
    gap: float
    objective: float
    def __init__(
        self,
        table: Table,
        l2: Array,
        terms: Array,
        places: Array,
        start: Array,
        mu: float,
    ) -> None: ...
    def advance(self, max_steps: int, share: float, least_gap: float) -> int: ...
    def solution(self) -> tuple[Array, Array]: ...
    def arriving(self) -> list[int]: ...
