from .._utils.typing import Array
from .coordinate import Sweeper

class Extrapolation:
    def __init__(
        self, sweeper: Sweeper, units: Array, memory: int, mixes_residuals: bool
    ) -> None: ...
    def extrapolate(self) -> None: ...
