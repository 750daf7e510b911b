"""Refusing at once a fit that cannot fit in memory."""

import os
import sys
from contextlib import suppress
from pathlib import Path

_ARRAYS = 6  # of each shape, that even the leanest fit holds at once
_SURELY_THERE = 2**26  # bytes, for which the system is not asked
_CONTAINER_LIMITS = (
    "/sys/fs/cgroup/memory.max",
    "/sys/fs/cgroup/memory/memory.limit_in_bytes",
)


def memory_limit() -> float:
    """The most bytes that this process could have, or inf if that is unknown."""
    limits = [float("inf")]
    if sys.platform != "win32":
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
        with suppress(OSError, ValueError):
            limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        for path in _CONTAINER_LIMITS:
            with suppress(OSError, ValueError):
                limits.append(int(Path(path).read_text()))
    return min(limit for limit in limits if limit > 0)


def check_room(n_samples: int, n_features: int, n_outputs: int) -> None:
    """A system that overcommits would grant the arrays, then kill the process."""
    needed = 8 * _ARRAYS * (int(n_samples) + int(n_features)) * n_outputs
    if needed > _SURELY_THERE and needed > (limit := memory_limit()):
        raise MemoryError(
            f"A fit of {n_samples:,} samples, {n_features:,} features and "
            f"{n_outputs:,} classes or targets needs at least {needed / 2**30:,.1f} "
            f"GiB, but this process can have at most {limit / 2**30:,.1f} GiB."
        )
