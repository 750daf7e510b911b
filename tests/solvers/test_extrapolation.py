"""Anderson's extrapolation of sweeps, over columns and over a Gram matrix."""

import numpy as np
import pytest
from sklearn.linear_model import MultiTaskLasso

import sklearn_dualgap as dg
from sklearn_dualgap._loops.coordinate import ColumnQuadratic, Sweeper
from sklearn_dualgap._loops.extrapolation import Extrapolation
from sklearn_dualgap._loops.lines import Lines

L1 = 0.01


def correlated(n_targets):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 40)) + 2 * rng.normal(size=(300, 1))
    return X, X @ rng.normal(size=(40, n_targets)) + rng.normal(size=(300, n_targets))


def objectives_of_sweeps(mixes_residuals, n_sweeps=100):
    """Of a lasso with an intercept, in plain NumPy. None makes plain sweeps."""
    X, y = correlated(1)
    (n, p), y = X.shape, y[:, 0]
    weights, features = np.full((1, n), 1 / n), np.arange(p)
    state = np.concatenate([np.zeros(p), y / n, [y.mean()]])
    moments = np.array([X.mean(axis=0), (X * X).mean(axis=0)])
    columns = Lines(X.T.copy()), features, 0 * features
    quadratic = ColumnQuadratic(*columns, weights, moments, 1.0, True, state)
    terms = np.tile([L1, 0, -np.inf, np.inf], (p, 1))
    sweeper = Sweeper(quadratic, np.arange(p + 1), terms, np.zeros(p), False)
    extrapolation = Extrapolation(sweeper, np.ones(p), 10, bool(mixes_residuals))
    objectives = []
    for _ in range(n_sweeps):
        sweeper.sweep(features)
        if mixes_residuals is not None:
            extrapolation.extrapolate()
        residuals = y - X @ state[:p]
        np.testing.assert_allclose(n * state[p:-1], residuals, atol=1e-7)
        objectives.append(residuals.var() / 2 + L1 * np.abs(state[:p]).sum())
    return np.array(objectives)


@pytest.mark.parametrize("mixes_residuals", [False, True])
def test_jumps_keep_the_residuals_true_and_beat_plain_sweeps(mixes_residuals):
    least = dg.DualGapLasso(L1, tol=1e-12).fit(*correlated(1)).objective_
    objectives = objectives_of_sweeps(mixes_residuals)
    assert (np.diff(objectives) < 1e-12).all()
    assert objectives[-1] - least < (objectives_of_sweeps(None)[-1] - least) / 10


def test_correlated_tasks_are_solved_on_their_gram_matrix(monkeypatch):
    monkeypatch.delattr("sklearn_dualgap._driver.run.Run.finish")
    X, Y = correlated(60)
    model = dg.DualGapMultiTaskLasso(0.1).fit(X, Y)
    expected = MultiTaskLasso(0.1, tol=1e-12, max_iter=10**5).fit(X, Y)
    assert model.converged_
    np.testing.assert_allclose(model.coef_, expected.coef_, atol=1e-4)
