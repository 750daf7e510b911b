from .._utils.typing import Array

def scan_indices(indices: Array, starts: Array, length: int) -> tuple[bool, bool]: ...
def has_duplicates(indices: Array, starts: Array, length: int) -> bool: ...
def count_positions(indices: Array, counts: Array) -> None: ...
def transpose_selected(
    values: Array,
    indices: Array,
    starts: Array,
    slots: Array,
    cursors: Array,
    out_values: Array,
    out_indices: Array,
    start: int,
    stop: int,
) -> None: ...
def gather(
    source: Array,
    rows: Array,
    columns: Array,
    shifts: Array,
    column_factors: Array,
    row_factors: Array,
    out: Array,
    start: int,
    stop: int,
) -> None: ...
def count_nonzeros(lines: Array, counts: Array, start: int, stop: int) -> None: ...
def copy_nonzeros(
    lines: Array, starts: Array, values: Array, indices: Array, start: int, stop: int
) -> None: ...
def scatter_selected(
    values: Array, indices: Array, starts: Array, stops: Array, slots: Array, out: Array
) -> None: ...
