"""Showing each gap check to the user."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from .._driver import Check

Observer = Callable[[Check, float], bool | None]


@contextmanager
def observing(estimator: Any) -> Iterator[Observer | None]:
    """What `verbose` and `callback` ask for, or None if they ask for nothing."""

    def observe(check: Check, relative_gap: float) -> bool:
        if estimator.verbose:
            print(
                f"{check.n_iter:>6} {check.time:9.3f} s  objective "
                f"{check.objective:.10g}  relative gap {relative_gap:.2e}"
            )
        record = {**check._asdict(), "relative_gap": relative_gap}
        return bool(estimator.callback and estimator.callback(record))

    yield observe if estimator.verbose or estimator.callback else None
