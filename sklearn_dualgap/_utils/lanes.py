"""Independent fits on several cores, each core with its own share of them."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from sklearn import config_context, get_config

from . import threads
from .cancellation import current_groups, run_in_groups, task_group
from .thread_limit import shared_limit

Result = TypeVar("Result")


def in_lanes(task: Callable[[int], Result], n_tasks: int, n_lanes: int) -> list[Result]:
    """Task i runs in lane i % n_lanes, so that timing decides nothing."""
    if n_lanes == 1:
        return [task(index) for index in range(n_tasks)]
    config = get_config()  # which other threads do not inherit

    def lane(first: int) -> list[Result]:
        with threads.alone(), config_context(**config):
            return [task(index) for index in range(first, n_tasks, n_lanes)]

    with shared_limit(1), ThreadPoolExecutor(n_lanes) as pool, task_group() as group:
        others, groups = [], (*current_groups(), group)
        try:
            for first in range(1, n_lanes):
                others.append(pool.submit(run_in_groups, groups, lane, first))
        except RuntimeError as error:
            # No pool takes work once the main thread has ended.
            if "shutdown" not in str(error):
                raise
        own = lane(0), *map(lane, range(1 + len(others), n_lanes))
        shares = [own[0], *(future.result() for future in others), *own[1:]]
    return [shares[index % n_lanes][index // n_lanes] for index in range(n_tasks)]
