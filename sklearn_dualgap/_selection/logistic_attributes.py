"""A logistic search's findings, in the two layouts of ``LogisticRegressionCV``."""

from typing import Any, NamedTuple

import numpy as np

from .._utils.typing import Array
from .engine import Results


class Choice(NamedTuple):
    """What one search has found. The results have their points in the user's order."""

    C: float
    alpha: float
    ratio: float
    results: Results
    mean: Any  # of the coefficients that the folds choose, without a refit


class Attributes(NamedTuple):
    C: Any
    alpha: Any
    l1_ratio: Any
    scores: Any
    coefs_paths: Any
    n_iter: Array


def _tables(choice: Choice) -> tuple[Array, Array, Array]:
    """The scores, coefficients and iterations, by ratio, fold and C."""
    results = choice.results
    n_iter = np.nan_to_num(results["n_iter"]).astype(np.int32)
    return results["test_score"], results["coefs"], n_iter


def as_arrays(choice: Choice) -> Attributes:
    """From scikit-learn 1.10 on: numbers, and tables that begin with the fold."""
    scores, coefs, n_iter = (table.swapaxes(0, 1) for table in _tables(choice))
    C, alpha, ratio = map(float, choice[:3])
    return Attributes(C, alpha, ratio, scores, coefs, n_iter)


def by_class(choices: list[Choice], classes: Array, has_ratios: bool) -> Attributes:
    """The older layout, with an entry for each row of the coefficients."""
    scores, coefs, n_iter = map(np.array, zip(*map(_tables, choices), strict=True))
    labels = classes[1:] if len(classes) == 2 else classes

    def arranged(table: Array) -> Array:
        return np.moveaxis(table, 0, 2) if has_ratios else table[0]

    chosen = np.resize([choice[:3] for choice in choices], (len(labels), 3))
    C, alpha, ratio = chosen.T.copy()
    scores_by_label = {
        label: arranged(scores[row % len(scores)]).copy()
        for row, label in enumerate(labels)
    }
    rows = np.concatenate(np.moveaxis(coefs, 4, 1))
    paths = dict(zip(labels, map(arranged, rows), strict=True))
    counts = np.array(list(map(arranged, n_iter)))
    return Attributes(C, alpha, ratio, scores_by_label, paths, counts)
