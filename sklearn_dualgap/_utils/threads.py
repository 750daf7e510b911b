"""Running GIL-free loops on several cores.

Python threads rather than OpenMP: they need no compiler support, survive a fork, and
do not spin against the threads of BLAS while they wait.
"""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from itertools import pairwise
from typing import TypeVar

import numpy as np
from joblib import cpu_count
from threadpoolctl import ThreadpoolController

from .typing import Array

Result = TypeVar("Result")

_MIN_WORK_PER_THREAD = 400_000  # matrix entries; waking a thread costs as much
CACHED_SIZE = 2**15  # entries of an array, several of which fit in a core's cache
_thread = threading.local()


@cache
def native_pools() -> ThreadpoolController:
    return ThreadpoolController()


@cache
def _n_cores() -> int:
    return cpu_count()


@cache
def _pool(process_id: int) -> ThreadPoolExecutor:
    """One pool per process, as a forked child inherits none of the threads."""
    return ThreadPoolExecutor(_n_cores(), thread_name_prefix="sklearn_dualgap")


def n_threads(work: float = 2.0**62) -> int:
    """How many threads to use: no more than BLAS may, nor than OpenMP may."""
    worthwhile = int(work // _MIN_WORK_PER_THREAD)
    if worthwhile < 2 or getattr(_thread, "is_lane", False):
        return 1
    # The largest of each kind, as some packages bundle a BLAS built without threads.
    limits: dict[str, int] = {}
    for pool in native_pools().lib_controllers:
        limits[pool.user_api] = max(limits.get(pool.user_api, 0), pool.num_threads or 0)
    return max(1, min(worthwhile, _n_cores(), *filter(None, limits.values())))


@contextmanager
def alone() -> Iterator[None]:
    """Within it, this thread starts no others."""
    before, _thread.is_lane = getattr(_thread, "is_lane", False), True
    try:
        yield
    finally:
        _thread.is_lane = before


def split(
    n_items: int, work: float, at_most: int | None = None
) -> list[tuple[int, int]]:
    """One (start, stop) range for each thread that the work deserves."""
    n_parts = min(n_threads(work), n_items, at_most or n_items)
    if n_parts < 2:
        return [(0, n_items)]
    return list(pairwise(n_items * part // n_parts for part in range(n_parts + 1)))


def run(
    task: Callable[[int, int], Result], ranges: list[tuple[int, int]]
) -> list[Result]:
    """Call `task(start, stop)` on all the ranges at once."""
    if len(ranges) == 1:
        return [task(*ranges[0])]
    others, on_errors = [], np.geterr()  # which other threads do not inherit

    def in_pool(start: int, stop: int) -> Result:
        with np.errstate(**on_errors):
            return task(start, stop)

    # A thread of the pool that waited for the pool could wait for ever.
    for part in [] if getattr(_thread, "is_lane", False) else ranges[1:]:
        try:
            others.append(_pool(os.getpid()).submit(in_pool, *part))
        except RuntimeError as error:
            # The pool takes no work once the main thread has ended.
            if "shutdown" not in str(error):
                raise
            break
    first, rest = task(*ranges[0]), [task(*part) for part in ranges[1 + len(others) :]]
    return [first, *(future.result() for future in others), *rest]


def row_blocks(shape: tuple[int, ...], size: int) -> list[slice]:
    """Runs of rows with about so many entries."""
    n_rows, step = shape[0], max(1, size // max(shape[1], 1))
    return [slice(first, min(first + step, n_rows)) for first in range(0, n_rows, step)]


def over_rows(task: Callable[[slice], Result], shape: tuple[int, ...]) -> list[Result]:
    """Call `task(rows)` on blocks of a table, so that its temporaries stay in cache."""
    n_rows, width = shape
    if n_rows * width <= 2 * CACHED_SIZE:
        return [task(slice(0, n_rows))]
    blocks = row_blocks(shape, CACHED_SIZE)

    def visit(first: int, last: int) -> list[Result]:
        return [task(rows) for rows in blocks[first:last]]

    shares = run(visit, split(len(blocks), 10 * n_rows * width))
    return [result for share in shares for result in share]


def map_rows(function: Callable[..., Array], *tables: Array) -> Array:
    """`function(*tables)`, which has their shape and treats each row by itself."""
    if tables[0].size <= 2 * CACHED_SIZE:
        return function(*tables)
    out = np.empty(tables[0].shape)

    def fill(rows: slice) -> None:
        out[rows] = function(*(table[rows] for table in tables))

    over_rows(fill, out.shape)
    return out
