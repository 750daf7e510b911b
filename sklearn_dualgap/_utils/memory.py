"""Refusing at once a fit that cannot fit in memory."""

import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from .typing import Array

# Columns of each length that even the leanest fit holds: for its first output, and for
# each further one.
_FIRST_COLUMNS, _FURTHER_COLUMNS = 6, 2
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


def check_memory(n_samples: int, n_features: int, n_outputs: int = 1) -> None:
    """Before a fit allocates anything of these sizes."""
    n_columns = _FIRST_COLUMNS + _FURTHER_COLUMNS * (int(n_outputs) - 1)
    n_bytes = 8 * (int(n_samples) + int(n_features)) * n_columns
    features = f", {n_features:,} features" if n_features else ""
    outputs = f"{n_outputs:,} classes or targets"
    require_memory(n_bytes, f"A fit of {n_samples:,} samples{features} and {outputs}")


def count_outputs(estimator: Any, y: Array) -> int:
    n_classes = len(getattr(estimator, "classes_", ()))
    return n_classes if n_classes > 2 else y.size // len(y)


def require_memory(n_bytes: int, purpose: str) -> None:
    """A system that overcommits would grant the arrays, then kill the process."""
    if n_bytes > _SURELY_THERE and n_bytes > (limit := memory_limit()):
        raise MemoryError(
            f"{purpose} needs at least {n_bytes / 2**30:,.1f} GiB, but this process "
            f"can have at most {limit / 2**30:,.1f} GiB."
        )
