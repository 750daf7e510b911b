"""Columns that are far from each other, but within the last digits of coarser ones."""

import numpy as np
import pytest

import sklearn_dualgap as dg


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(("rank", "offset"), [(2, 1e3), (3, 1e4)])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "model", [dg.DualGapRidge(alpha=0), dg.DualGapLasso(alpha=1e-200)], ids=str
)
def test_the_bound_covers_their_difference(model, seed, rank, offset):
    rng = np.random.default_rng(seed)
    factors, (signal, noise) = rng.normal(size=(60, rank)), rng.normal(size=(2, 60))
    X, y = factors @ rng.normal(size=(rank, 8)), signal + noise
    X[:, :4] += offset
    X[:, -1] += 1e-13 * signal
    model.set_params(tol=1e-3).fit(X, y)

    # The last four columns span these, with the signal kept to two or three digits.
    span = np.column_stack([np.ones(60), factors, signal])
    errors = y - span @ np.linalg.lstsq(span, y, rcond=None)[0]
    assert model.dual_objective_ <= 1.01 * np.mean(errors**2) / 2
