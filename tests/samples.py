"""Small seeded data sets, and the formats that they can come in."""

import numpy as np
from scipy import sparse


def _wide_indices(X):
    X.indices, X.indptr = X.indices.astype(np.int64), X.indptr.astype(np.int64)
    return X


FORMATS = {
    "C": np.ascontiguousarray,
    "F": np.asfortranarray,
    "csr": sparse.csr_matrix,
    "csc": sparse.csc_array,
    "C32": lambda X: np.ascontiguousarray(X, np.float32),
    "F32": lambda X: np.asfortranarray(X, np.float32),
    "csr32-int64": lambda X: _wide_indices(sparse.csr_array(X.astype(np.float32))),
    "csc-int64": lambda X: _wide_indices(sparse.csc_matrix(X)),
}


def make_data(n_classes=0, n=60, p=12, density=0.6, seed=0):
    """Uncentred columns that float32 holds exactly; regression if n_classes is 0."""
    rng = np.random.default_rng(seed)
    X = (rng.normal(size=(n, p)) + 0.5) * (rng.random((n, p)) < density)
    X = X.astype(np.float32).astype(np.float64)
    coef = rng.normal(size=(p, n_classes or 1)) * (np.arange(p) < 5)[:, None]
    z = X @ coef
    if not n_classes:
        return X, z[:, 0] + 1 + rng.normal(size=n)
    y = (z - z.mean(axis=0) + 2 * rng.gumbel(size=z.shape)).argmax(axis=1)
    y[:n_classes] = np.arange(n_classes)
    return X, y


def make_weights(n, seed=0):
    """Uneven, with a few zeros."""
    weights = np.random.default_rng(seed).lognormal(size=n)
    weights[7::11] = 0
    return weights
