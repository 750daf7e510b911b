from .._utils.typing import Array
from .lines import Lines

MAX_COLUMNS: int

class PackedRows:
    def there_and_back(self, right: Array, shift: float, out: Array) -> float: ...

def pack(lines: Lines, weights: Array, start: int, stop: int) -> PackedRows | None: ...
