"""Wide problems whose solution uses about a column for each sample."""

import numpy as np
import pytest
from sklearn.datasets import make_regression
from sklearn.linear_model import LassoLars

import sklearn_dualgap as dg
from sklearn_dualgap.solvers._prox_newton.support_step import Support


@pytest.mark.parametrize("n_samples", [60, 190])
def test_pivoting_ends_at_the_solution_of_lars(n_samples, monkeypatch):
    X, y = make_regression(n_samples, 5000, n_informative=30, noise=10, random_state=0)
    alpha = 1e-3 * np.abs(X.T @ (y - y.mean())).max() / n_samples
    calls, descend = [], Support.descend

    def noted(*arguments):
        calls.append(arguments)
        return descend(*arguments)

    monkeypatch.setattr(Support, "descend", noted)
    model = dg.DualGapLasso(alpha).fit(X, y)
    expected = LassoLars(alpha, max_iter=5000).fit(X, y).coef_
    assert model.converged_ and np.count_nonzero(expected) > 0.9 * n_samples
    np.testing.assert_allclose(model.coef_, expected, atol=1e-6)
    assert len(calls) < 10  # conjugate gradients crawl on such a support
