"""Stand-ins for the real data sets: the same shapes and a similar character."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.random import Generator
from scipy import ndimage, sparse
from sklearn.preprocessing import OneHotEncoder

from .problem import Matrix

_N_FACTORS = 6


def _zipf(size: int, offset: float, exponent: float) -> np.ndarray:
    frequencies = (np.arange(size) + offset) ** -exponent
    return frequencies / frequencies.sum()


def _signal(rng: Generator, X: np.ndarray, n_active: int) -> np.ndarray:
    """A linear function of a few columns, with mean 0 and variance 1."""
    columns = X[:, rng.choice(X.shape[1], n_active, replace=False)]
    z = (columns / columns.std(axis=0)) @ rng.normal(size=n_active)
    return (z - z.mean()) / z.std()


def _expression(rng: Generator, n: int, p: int) -> np.ndarray:
    """Genes that move together, along a few factors of falling strength."""
    loadings = rng.normal(size=(20, p)) / np.arange(1, 21)[:, None] ** 0.7
    return 8 + rng.normal(size=(n, 20)) @ loadings + 0.7 * rng.normal(size=(n, p))


def _text(
    rng: Generator, n: int, p: int, n_classes: int, length: int, topical: float
) -> tuple[Matrix, np.ndarray]:
    """Zipf word counts, of which the share `topical` depends on the class."""
    y = np.arange(n) * n_classes // n
    lengths = 5 + rng.lognormal(np.log(length), 0.65, n).astype(int)
    rows = np.repeat(np.arange(n), lengths)
    words = rng.choice(p, len(rows), p=_zipf(p, 2.7, 1.15))
    on_topic = rng.random(len(rows)) < topical
    topic_words = 100 + rng.choice(p // 3, (n_classes, 2000))
    ranks = rng.choice(2000, on_topic.sum(), p=_zipf(2000, 10, 1.0))
    words[on_topic] = topic_words[y[rows[on_topic]], ranks]
    columns = rng.permutation(p)[words]  # a real vocabulary is in alphabetical order
    return sparse.csr_matrix((np.ones(len(rows)), (rows, columns)), shape=(n, p)), y


def _table(
    rng: Generator, n: int, scales: Sequence[float], levels: Sequence[int]
) -> np.ndarray:
    """Skewed integers, then one-hot variables with rare levels; all correlated."""
    factors = rng.normal(size=(n, _N_FACTORS))

    def correlated(width: int) -> np.ndarray:
        return factors @ rng.normal(size=(_N_FACTORS, width)) / np.sqrt(_N_FACTORS)

    logs = 0.6 * correlated(len(scales)) + 0.3 * rng.normal(size=(n, len(scales)))
    blocks = [np.rint(np.exp(logs) * scales)]
    for size in levels:
        scores = np.log(_zipf(size, 1, 1.5)) + correlated(size)
        blocks.append(np.eye(size)[(scores + rng.gumbel(size=(n, size))).argmax(1)])
    return np.hstack(blocks)


def _riboflavin(rng: Generator) -> tuple[Matrix, np.ndarray]:
    X = _expression(rng, 71, 4088)
    return X, 0.85 * _signal(rng, X, 30) + 0.3 * rng.normal(size=len(X)) - 7


def _leukemia(rng: Generator) -> tuple[Matrix, np.ndarray]:
    X = _expression(rng, 128, 12_625)
    return X, 4 * _signal(rng, X, 20) + rng.logistic(size=len(X)) > 2.4


def _fashion(rng: Generator) -> tuple[Matrix, np.ndarray]:
    """Smooth 28 x 28 patterns around one template per class, fading at the border."""
    n, n_patterns = 70_000, 100
    noise = rng.normal(size=(n_patterns, 28, 28))
    patterns = ndimage.gaussian_filter(noise, (0, 1.5, 1.5)).reshape(n_patterns, -1)
    y = rng.integers(10, size=n)
    mix = 0.32 * rng.normal(size=(10, n_patterns))[y] + rng.normal(size=(n, n_patterns))
    X = (mix / np.arange(1, n_patterns + 1) ** 0.8) @ patterns
    X = 70 + 110 * X / X.std() + 20 * rng.standard_normal(X.shape, dtype=np.float32)
    window = np.sin(np.linspace(0.1, np.pi - 0.1, 28))
    return (X.clip(0, 255) * np.outer(window, window).ravel() ** 0.7).round(), y


def _adult(rng: Generator) -> tuple[Matrix, np.ndarray]:
    X = _table(rng, 48_842, (35, 170_000, 9, 1000, 80, 38), (9, 16, 7, 15, 6, 5, 2, 42))
    return X, 2.5 * _signal(rng, X, 60) + rng.logistic(size=len(X)) > 2


def _california(rng: Generator) -> tuple[Matrix, np.ndarray]:
    X = _table(rng, 20_433, (120, 35, 25, 2000, 450, 1200, 400, 4), (5,))
    logs = 12 + 0.45 * _signal(rng, X, 10) + 0.35 * rng.normal(size=len(X))
    return X, np.exp(logs).clip(15_000, 500_001).round(-2)


def _fremtpl2(rng: Generator) -> tuple[Matrix, np.ndarray]:
    X = _table(rng, 678_013, (6, 6, 45, 60, 500), (6, 11, 2, 22))
    return X, rng.poisson(0.05 * np.exp(0.35 * _signal(rng, X, 25).clip(-4, 4)))


def embeddings(
    rng: Generator, n: int, p: int, n_classes: int
) -> tuple[Matrix, np.ndarray]:
    """Unit rows in float32, with a common direction and a slowly falling spectrum."""
    y = rng.integers(n_classes, size=n)
    centres = rng.normal(size=p) + 0.2 * rng.normal(size=(n_classes, p))
    X = (centres[y] + rng.normal(size=(n, p))) / np.sqrt(np.arange(10, 10 + p))
    X = X @ np.linalg.qr(rng.normal(size=(p, p)))[0]
    return (X / np.linalg.norm(X, axis=1, keepdims=True)).astype(np.float32), y


def one_hot_table(
    rng: Generator, n: int, levels: Sequence[int]
) -> tuple[Matrix, np.ndarray]:
    """Categorical variables alone, as sparse as OneHotEncoder leaves them."""
    X = _table(rng, n, (), levels)
    z = X @ rng.normal(size=X.shape[1])
    return sparse.csr_matrix(X), (z + rng.logistic(size=n) > z.mean()).astype(int)


def even_levels(
    rng: Generator, n: int, n_variables: int, n_levels: int, n_classes: int
) -> tuple[Matrix, np.ndarray]:
    """One-hot variables of equally frequent levels: easy for a first-order method."""
    X = OneHotEncoder().fit_transform(rng.integers(n_levels, size=(n, n_variables)))
    z = X @ rng.normal(size=(X.shape[1], n_classes)) / n_variables**0.5
    return X, (z + rng.gumbel(size=z.shape)).argmax(axis=1)


def sparse_columns(
    rng: Generator, n: int, p: int, per_row: int
) -> tuple[Matrix, np.ndarray]:
    """Independent columns, on which an iterative solver needs only a few passes."""
    X = sparse.random(n, p, per_row / p, "csr", random_state=rng)
    return X, X @ rng.normal(size=p) + rng.normal(size=n)


def many_levels(
    rng: Generator, n: int, levels: Sequence[int]
) -> tuple[Matrix, np.ndarray]:
    """Independent one-hot variables, most of whose levels are rare."""
    blocks = []
    for size in levels:
        codes = rng.choice(size, n, p=_zipf(size, 1, 1.0))
        blocks.append(sparse.csr_matrix((np.ones(n), (np.arange(n), codes)), (n, size)))
    X = sparse.hstack(blocks, "csr")
    return X, X @ rng.normal(size=X.shape[1]) + rng.normal(size=n)


GENERATORS: dict[str, Callable[[Generator], tuple[Matrix, np.ndarray]]] = {
    "adult": _adult,
    "california": _california,
    "fashion_mnist": _fashion,
    "fremtpl2": _fremtpl2,
    "imdb": partial(_text, n=25_000, p=74_849, n_classes=2, length=180, topical=0.02),
    "leukemia_all": _leukemia,
    "news20": partial(
        _text, n=19_997, p=168_686, n_classes=20, length=185, topical=0.1
    ),
    "riboflavin": _riboflavin,
}
