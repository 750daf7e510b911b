"""Refusing at once a fit that cannot fit in memory."""

import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from .._typing import Array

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


def check_memory(estimator: Any, y: Array, n_features: int = 0) -> None:
    """A system that overcommits would grant the arrays, then kill the process."""
    n_classes = len(getattr(estimator, "classes_", ()))
    n_outputs = n_classes if n_classes > 2 else y.size // len(y)
    needed = 8 * _ARRAYS * (len(y) + int(n_features)) * n_outputs
    if needed > _SURELY_THERE and needed > (limit := memory_limit()):
        features = f", {n_features:,} features" if n_features else ""
        raise MemoryError(
            f"A fit of {len(y):,} samples{features} and {n_outputs:,} classes or "
            f"targets needs at least {needed / 2**30:,.1f} GiB, but this process can "
            f"have at most {limit / 2**30:,.1f} GiB."
        )
