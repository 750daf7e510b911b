from .._utils.typing import Array

def share_out(
    heights: Array,
    counts: Array,
    widths: Array,
    levels: Array,
    shares: Array,
    rates: Array,
) -> None: ...
def eliminate_nodes(edges: Array, root: Array) -> None: ...
def share_maximum(depths: Array) -> None: ...
