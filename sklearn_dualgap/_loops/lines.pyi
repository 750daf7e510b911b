from .._utils.typing import Array, Matrix

BEST_INSTRUCTION_SET: int

class Lines:
    def __init__(self, matrix: Matrix, instruction_set: int = ...) -> None: ...
    def dot(self, right: Array, out: Array, start: int, stop: int) -> None: ...
    def add(self, factors: Array, out: Array, start: int, stop: int) -> None: ...
    def there_and_back(
        self,
        right: Array,
        shift: float,
        weights: Array,
        out: Array,
        start: int,
        stop: int,
    ) -> float: ...
    def dot_entries(
        self, lines: Array, outputs: Array, right: Array, out: Array
    ) -> None: ...
    def moments_of_entries(
        self, lines: Array, outputs: Array, weights: Array, sums: Array, squares: Array
    ) -> None: ...
    def add_entries(
        self, lines: Array, outputs: Array, factors: Array, out: Array
    ) -> None: ...
    def moments_along(
        self, linear: Array, square: Array, out: Array, start: int, stop: int
    ) -> None: ...
    def moments_across(
        self, linear: Array, square: Array, out: Array, start: int, stop: int
    ) -> None: ...
