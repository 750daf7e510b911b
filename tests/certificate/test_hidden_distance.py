"""Columns that are far from each other, but within the last digits of coarser ones."""

import numpy as np
import pytest

import sklearn_dualgap as dg

pytestmark = [
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning"),
    pytest.mark.parametrize("seed", range(4)),
    pytest.mark.parametrize(
        "model", [dg.DualGapRidge(alpha=0), dg.DualGapLasso(alpha=1e-200)], ids=str
    ),
]


def assert_covers(bound, factors, signal, y):
    """The precise columns span these, with the signal kept to two or three digits."""
    span = np.column_stack([np.ones(len(y)), factors, signal])
    errors = y - span @ np.linalg.lstsq(span, y, rcond=None)[0]
    assert bound <= 1.01 * np.mean(errors**2) / 2


@pytest.mark.parametrize(("rank", "offset"), [(2, 1e3), (3, 1e4)])
def test_the_bound_covers_their_difference(model, seed, rank, offset):
    rng = np.random.default_rng(seed)
    factors, (signal, noise) = rng.normal(size=(60, rank)), rng.normal(size=(2, 60))
    X, y = factors @ rng.normal(size=(rank, 8)), signal + noise
    X[:, :4] += offset
    X[:, -1] += 1e-13 * signal
    model.set_params(tol=1e-3).fit(X, y)
    assert_covers(model.dual_objective_, factors, signal, y)


@pytest.mark.parametrize("offset", [1e13, 1e15])
def test_a_single_coarse_column_hides_nothing(model, seed, offset):
    factor, signal, noise = np.random.default_rng(seed).normal(size=(3, 60))
    X = np.column_stack([factor, factor + 1e-12 * signal, offset + factor])
    y = signal + noise
    blind = model.set_params(tol=1e-3).fit(X * [1, 0, 0], y)
    del blind.dual_coef_
    found = dg.certify(blind, X, y, refine=False)
    assert_covers(found.dual_objective, factor, signal, y)
