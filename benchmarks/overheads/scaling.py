"""Time and peak extra memory with ten times the rows or the columns."""

import tracemalloc
from collections.abc import Iterator
from itertools import product

import numpy as np
from scipy import sparse

from ..entrants import OURS
from ..problem import Loss, Matrix, Problem, alpha_max
from ..race import pass_seconds

SHAPES = {"dense": (10_000, 200), "sparse": (10_000, 10_000)}
_DENSITY = 0.003
_GROWTH = {"base": (1, 1), "10x rows": (10, 1), "10x columns": (1, 10)}
_MODELS = (("squared", "l1"), ("logistic", "l1"), ("logistic", "l2"))
_REPEATS = 3


def random_matrix(storage: str, n: int, p: int, rng: np.random.Generator) -> Matrix:
    if storage == "dense":
        return rng.normal(size=(n, p))
    return sparse.random(n, p, _DENSITY, "csr", random_state=rng)


def random_problem(storage: str, n: int, p: int, loss: Loss, penalty: str) -> Problem:
    rng = np.random.default_rng(0)
    X = random_matrix(storage, n, p, rng)
    z = X @ (rng.normal(size=p) * (rng.random(p) < 0.05))
    y = 2 * z / z.std() + rng.logistic(size=n)
    y = y if loss == "squared" else (y > 0).astype(int)
    alpha = alpha_max(X, y) / 10 if penalty == "l1" else 1 / n
    return Problem(X, y, loss, penalty, alpha)


def n_bytes(X: Matrix) -> int:
    parts = (X.data, X.indices, X.indptr) if sparse.issparse(X) else (X,)
    return sum(part.nbytes for part in parts)


def measure(problem: Problem) -> tuple[np.ndarray, str]:
    """Seconds per fit, seconds per iteration and peak extra bytes; the solver."""
    fit = OURS.prepare(problem)
    fits = sorted((fit(None) for _ in range(_REPEATS)), key=lambda f: f.seconds)
    median = fits[_REPEATS // 2]
    # Tracing slows a fit down. It sees NumPy's arrays, but not a bare malloc.
    tracemalloc.start()
    fit(None)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    per_iteration = median.seconds / max(median.certificate["n_iter"], 1)
    return np.array([median.seconds, per_iteration, peak]), median.certificate["solver"]


def scaling() -> Iterator[list[str]]:
    yield [
        "problem",
        "size",
        "solver",
        "fit, ms",
        "iteration, ms",
        "peak extra, MB",
        "peak / X",
        "passes",
    ]
    for (storage, (n, p)), model in product(SHAPES.items(), _MODELS):
        for size, (rows, columns) in _GROWTH.items():
            problem = random_problem(storage, n * rows, p * columns, *model)
            costs, solver = measure(problem)
            if size == "base":
                base = costs
            shown = zip(costs * (1e3, 1e3, 1e-6), costs / base, strict=True)
            yield [
                " ".join((storage, *model)),
                size,
                solver,
                *(f"{value:.1f} (x{growth:.1f})" for value, growth in shown),
                f"{costs[2] / n_bytes(problem.X):.2f}",
                f"{costs[0] / pass_seconds(problem):.0f}",
            ]
