"""The data sets, read from a folder or generated."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import sparse
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.preprocessing import scale

from .generated import GENERATORS
from .problem import Matrix

Data = tuple[Matrix, np.ndarray]


@dataclass(frozen=True)
class Datasets:
    """Each method returns (X, y), with X in float64."""

    folder: Path | None

    def raw(self, name: str, n_rows: int | None = None) -> Data:
        if self.folder is None:
            X, y = GENERATORS[name](np.random.default_rng(0))
        else:
            X, y = _read(self.folder / f"{name}.npz")
        return X[:n_rows].astype(np.float64), y[:n_rows]

    def standardised(self, name: str) -> Data:
        X, y = self.raw(name)
        return scale(X), y

    def tfidf(self, name: str) -> Data:
        X, y = self.raw(name)
        return sparse.csr_matrix(TfidfTransformer().fit_transform(X)), y

    def pixels(self, n_rows: int) -> Data:
        X, y = self.raw("fashion_mnist", n_rows)
        return X / 255, y


def _read(path: Path) -> Data:
    with np.load(path) as file:
        if "X" in file:
            return file["X"], file["y"]
        parts = file["data"], file["indices"], file["indptr"]
        return sparse.csr_matrix(parts, shape=tuple(file["shape"])), file["y"]
