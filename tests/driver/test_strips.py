"""Ridge on a sparse X, by conjugate gradients on strips of targets."""

import numpy as np
import pytest
from oracle import check_certificate
from oracle_family import family_reference
from samples import make_weights
from scipy import sparse

import sklearn_dualgap as dg
from sklearn_dualgap._driver import direct

SHAPES = {"tall": (1500, 1100), "wide": (700, 1000), "mostly empty": (700, 40_000)}


@pytest.fixture
def outcomes(monkeypatch):
    """Whether each call of the strips has found coefficients."""
    seen, solve = [], direct.solve_strips

    def watched(*arguments):
        seen.append((coef := solve(*arguments)) is not None)
        return coef

    monkeypatch.setattr(direct, "solve_strips", watched)
    return seen


def make_text(shape, n_targets):
    rng, (n, p) = np.random.default_rng(0), SHAPES[shape]
    places = np.arange(n).repeat(8), rng.integers(p, size=8 * n)
    X = sparse.csr_array((rng.random(8 * n) / 2, places), (n, p))
    return X, 3 + X @ rng.normal(size=(p, n_targets)) + rng.normal(size=(n, n_targets))


@pytest.mark.parametrize("is_weighted", [False, True])
@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("shape", SHAPES)
def test_every_target_is_proven(outcomes, shape, fit_intercept, is_weighted):
    X, y = make_text(shape, 11)
    y[:, 2], y[:, 9] = 1e-5 * y[:, 2], 0
    weights = make_weights(len(y)) if is_weighted else None
    model = dg.DualGapRidge(10.0, fit_intercept=fit_intercept).fit(X, y, weights)
    assert outcomes == [True] and model.converged_
    used = np.unique(X.indices)
    assert not np.delete(model.coef_, used, axis=1).any()
    model.coef_ = model.coef_[:, used]
    X = X[:, used].toarray()
    check_certificate(model, family_reference(model, X, y, weights))


def test_slow_steps_give_way(outcomes):
    X, y = make_text("wide", 4)
    model = dg.DualGapRidge(1e-4).fit(X, y)
    assert outcomes == [False] and model.converged_
    check_certificate(model, family_reference(model, X.toarray(), y))


def test_lanes_change_nothing(monkeypatch):
    X, y = make_text("tall", 20)
    monkeypatch.setattr(direct, "useful_lanes", lambda problem: 1)
    alone = dg.DualGapRidge(10.0).fit(X, y)
    monkeypatch.setattr(direct, "useful_lanes", lambda problem: 2)
    both = dg.DualGapRidge(10.0).fit(X, y)
    np.testing.assert_allclose(both.coef_, alone.coef_, atol=1e-12)
