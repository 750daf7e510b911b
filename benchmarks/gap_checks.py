"""The share of each fit that goes into checking the gap.

Run ``python -m benchmarks.gap_checks --data FOLDER``. The share is an upper bound, as
a check's products with X are often those that the solver's next step needs anyway.
"""

import argparse
import statistics
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

from sklearn_dualgap._driver.run import Run

from .datasets import Datasets
from .entrants import OURS
from .entrants.base import Fitter
from .report import format_table
from .suites import CORE, FAMILY
from .timing import timed

_STEPS_OF_A_CHECK = ("_begin", "_consider", "_record")


def share_of_checks(fit: Fitter) -> float:
    spent = []

    def metered(method: Callable[..., Any]) -> Callable[..., Any]:
        def call(*args: Any) -> Any:
            result, seconds = timed(lambda: method(*args))
            spent.append(seconds)
            return result

        return call

    steps = {name: metered(getattr(Run, name)) for name in _STEPS_OF_A_CHECK}
    with mock.patch.multiple(Run, **steps):
        total = fit(None).seconds
    return sum(spent) / total


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, help="without it, data is generated")
    datasets = Datasets(parser.parse_args().data)
    rows = [("problem", "in checks")]
    for name, recipe in (CORE | FAMILY).items():
        fit = OURS.prepare(recipe.build(datasets))
        share = statistics.median(share_of_checks(fit) for _ in range(3))
        rows.append((name, f"{share:.0%}"))
    print(format_table(rows))


if __name__ == "__main__":
    main()
