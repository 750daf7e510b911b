"""What importing the package adds to importing scikit-learn's linear models."""

import statistics
import subprocess
import sys
from collections.abc import Iterator

_REPEATS = 7
_PROBE = """
from time import perf_counter
start = perf_counter()
import sklearn.linear_model
middle = perf_counter()
import sklearn_dualgap
print(middle - start, perf_counter() - middle)
"""


def imports() -> Iterator[list[str]]:
    command = [sys.executable, "-c", _PROBE]
    runs = [
        map(float, subprocess.check_output(command).split()) for _ in range(_REPEATS)
    ]
    base, extra = map(statistics.median, zip(*runs, strict=True))
    yield ["import sklearn.linear_model, ms", "then sklearn_dualgap, ms", "added"]
    yield [f"{1e3 * base:.0f}", f"{1e3 * extra:.0f}", f"{extra / base:.1%}"]
