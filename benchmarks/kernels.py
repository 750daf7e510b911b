"""The kernel machines against scikit-learn's, both at their defaults.

Run ``python -m benchmarks.kernels --data FOLDER [CASE ...]``.
"""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import is_classifier
from sklearn.kernel_ridge import KernelRidge
from sklearn.preprocessing import scale
from sklearn.svm import SVC, SVR

from sklearn_dualgap import DualGapKernelRidge, DualGapKernelSVC, DualGapKernelSVR

from .datasets import Data, Datasets
from .timing import timed

N_QUERIES = 2000


class Case(NamedTuple):
    """Fits on the first `n_rows` rows, and predicts the next `N_QUERIES`."""

    load: Callable[[Datasets], Data]
    n_rows: int
    ours: Any
    theirs: Any


def _houses(datasets: Datasets) -> Data:
    X, y = datasets.standardised("california")
    order = np.random.default_rng(0).permutation(len(y))
    return X[order], scale(y)[order]


CASES = {
    "svc_images": Case(
        lambda datasets: datasets.pixels(12_000), 10_000, DualGapKernelSVC(), SVC()
    ),
    "svc_census": Case(
        lambda datasets: datasets.standardised("adult"),
        20_000,
        DualGapKernelSVC(),
        SVC(),
    ),
    "svr_houses": Case(_houses, 10_000, DualGapKernelSVR(), SVR()),
    "ridge_houses": Case(
        _houses, 10_000, DualGapKernelRidge(kernel="rbf"), KernelRidge(kernel="rbf")
    ),
}


def _measure(model: Any, X: Any, y: Any, n_rows: int) -> tuple[Any, float, float]:
    fit = timed(lambda: model.fit(X[:n_rows], y[:n_rows]))[1]
    predictions, predict = timed(lambda: model.predict(X[n_rows : n_rows + N_QUERIES]))
    return predictions, fit, predict


def run(name: str, datasets: Datasets) -> str:
    case = CASES[name]
    X, y = case.load(datasets)
    found, *ours = _measure(case.ours, X, y, case.n_rows)
    expected, *theirs = _measure(case.theirs, X, y, case.n_rows)
    steps = (
        f"{step} {own:.2f} s against {other:.2f} s ({other / own:.1f}x)"
        for step, own, other in zip(("fit", "predict"), ours, theirs, strict=True)
    )
    if is_classifier(case.ours):
        agreement = f"{np.mean(found == expected):.2%} of predictions agree"
    else:
        agreement = (
            f"predictions differ by {np.abs(found - expected).max():.1e} at most"
        )
    gap = f"relative gap {case.ours.relative_gap_:.1e}"
    return f"{name}: {', '.join(steps)}, {gap}, {agreement}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"of {', '.join(CASES)}; default all")
    parser.add_argument("--data", type=Path, help="without it, data is generated")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"unknown cases: {sorted(unknown)}")
    for name in arguments.cases or CASES:
        print(run(name, Datasets(arguments.data)), flush=True)


if __name__ == "__main__":
    main()
