"""Time and peak extra memory with ten times the classes or the targets."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from ..problem import Loss, Problem, alpha_max
from .scaling import SHAPES, measure, n_bytes, random_matrix

_COUNTS = 10, 100
_MODELS: tuple[tuple[Loss, str], ...] = (
    ("softmax", "l2"),
    ("softmax", "l1"),
    ("squared", "l2"),
    ("squared", "l1"),
    ("squared", "multitask"),
)


def _random_problem(storage: str, n_outputs: int, loss: Loss, penalty: str) -> Problem:
    rng, (n, p) = np.random.default_rng(0), SHAPES[storage]
    X = random_matrix(storage, n, p, rng)
    z = X @ (rng.normal(size=(p, n_outputs)) * (rng.random((p, 1)) < 0.05))
    y = targets = 2 * z / z.std() + rng.gumbel(size=z.shape)
    if loss == "softmax":
        y = targets.argmax(axis=1)
        targets = np.eye(n_outputs)[y]
    alpha = 1 / n if penalty == "l2" else alpha_max(X, targets) / 10
    if penalty == "multitask":
        alpha *= n_outputs**0.5
    return Problem(X, y, loss, penalty, alpha)


def outputs() -> Iterator[list[str]]:
    yield ["problem", "outputs", "solver", "fit, ms", "peak / (X + coef + witness)"]
    for storage, model in product(SHAPES, _MODELS):
        first = None
        for count in _COUNTS:
            problem = _random_problem(storage, count, *model)
            (seconds, _, peak), solver = measure(problem)
            first = first or seconds
            size = n_bytes(problem.X) + 8 * count * sum(SHAPES[storage])
            timing = f"{1e3 * seconds:.1f} (x{seconds / first:.1f})"
            name = " ".join((storage, *model))
            yield [name, str(count), solver, timing, f"{peak / size:.1f}"]
