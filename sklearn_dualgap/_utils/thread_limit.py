"""One limit on the threads of BLAS, for fits and searches that may overlap in time."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from threading import Lock

from .threads import Result, alone, native_pools, run

_lock, _limit = Lock(), ExitStack()
_holders: set[object] = set()


@contextmanager
def shared_limit(n_threads: int) -> Iterator[None]:
    """The first to come sets it, and the last to leave lifts it.

    The limit belongs to the process. If each search restored what it had found, the
    later of two would put the other's limit back for good.
    """
    holder = object()
    try:
        with _lock:
            if not _holders:
                # Not `limit`, whose survey of the libraries costs a small Newton step.
                for pool in native_pools().lib_controllers:
                    if (before := pool.get_num_threads()) not in (None, n_threads):
                        _limit.callback(pool.set_num_threads, before)
                        pool.set_num_threads(n_threads)
            _holders.add(holder)
        yield
    finally:
        with _lock:
            _holders.discard(holder)
            if not _holders:
                _limit.close()


def run_with_serial_blas(
    task: Callable[[int, int], Result], ranges: list[tuple[int, int]]
) -> list[Result]:
    """As `threads.run`, for tasks that call BLAS.

    Its own threads would go on spinning after each call, on the cores that ours need.
    """
    if len(ranges) == 1:
        return [task(*ranges[0])]

    def serial(start: int, stop: int) -> Result:
        with alone():
            return task(start, stop)

    with shared_limit(1):
        return run(serial, ranges)
