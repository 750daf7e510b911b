"""Running a task on every block. Dask does all the scheduling and recovery."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import dask
import numpy as np
from dask.base import get_scheduler
from dask.delayed import Delayed, delayed
from distributed import Client
from distributed.system import MEMORY_LIMIT

Blocks = Sequence[Delayed | None]

_FAN_IN = 8  # results that one task of a reduction takes


def on_cluster() -> bool:
    return isinstance(getattr(get_scheduler(), "__self__", None), Client)


def local_budget() -> float:
    """The bytes worth holding in this process, which cannot spill as workers do."""
    return MEMORY_LIMIT / 4


def constant(value: Any) -> Delayed:
    """One node of the graph, so that it travels once however many tasks need it."""
    return delayed(value, pure=False, traverse=False)


def tasks(task: Callable[..., Any], message: Any, *parts: Blocks) -> list[Delayed]:
    """`task(message, ...)` on each block's parts, not yet run."""
    call, shared = delayed(task, pure=False), constant(message)
    return [call(shared, *own) for own in zip(*parts, strict=True)]


def computed(results: Blocks) -> list[Any]:
    return list(dask.compute(*results, optimize_graph=False))


def persisted(blocks: Blocks) -> list[Delayed]:
    """Held where they are computed, and computed again if that worker dies."""
    return list(dask.persist(*blocks, optimize_graph=False))


def combined(results: Blocks, combine: Callable[[Any, Any], Any]) -> Any:
    """One round. The tree is fixed, so rounding does not depend on the schedule."""
    call = delayed(_fold, pure=False)
    while len(results) > 1:
        starts = range(0, len(results), _FAN_IN)
        results = [call(combine, *results[at : at + _FAN_IN]) for at in starts]
    return computed(results)[0]


def _fold(combine: Callable[[Any, Any], Any], *parts: Any) -> Any:
    with np.errstate(all="ignore"):
        return reduce(combine, parts)


def add(left: Any, right: Any) -> Any:
    """Of numbers, arrays, or named tuples of them."""
    if isinstance(left, tuple):
        return type(left)(*map(add, left, right))
    return None if left is None else left + right
