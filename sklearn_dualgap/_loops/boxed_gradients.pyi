from .._utils.typing import Array
from .lines import Lines

class BoxedGradients:
    solution: Array
    image: Array
    def __init__(
        self,
        lines: Lines,
        slots: Array,
        weights: Array,
        terms: tuple[Array, ...],
        right: Array,
        shared: object,
    ) -> None: ...
    def advance(self, n_steps: int) -> bool: ...
