"""Huber's loss and scale on a sparse X whose Hessian is too large to factor."""

import numpy as np
import pytest
from oracle import check_certificate
from oracle_family import family_reference
from samples import make_weights
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning

import sklearn_dualgap as dg
from sklearn_dualgap.solvers import _auto
from sklearn_dualgap.solvers._alm import SparseLagrangian


def text(n, p):
    rng = np.random.default_rng(0)
    X = rng.random((n, p)) * (rng.random((n, p)) < 6 / p)
    return X, X @ rng.normal(size=p) + rng.standard_t(3, size=n) + 5


@pytest.fixture
def alone(monkeypatch):
    monkeypatch.setattr(_auto, "line_up", lambda _: iter([SparseLagrangian()]))


@pytest.mark.usefixtures("alone")
@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize(("n", "has_scale"), [(170, False), (600, True)])
def test_it_reaches_the_optimum_with_a_scale_and_without(n, has_scale, fit_intercept):
    (X, y), weights = text(n, 120), make_weights(n)
    model = dg.DualGapHuber(alpha=0.01, fit_intercept=fit_intercept)
    model.fit(sparse.csr_array(X), y, weights)
    reference = family_reference(model, X, y, weights)
    check_certificate(model, reference, reference.optimum())
    assert model.converged_ and (model.scale_ > 1e-3) == has_scale


@pytest.mark.usefixtures("alone")
def test_a_truncated_fit_has_a_true_gap():
    X, y = text(170, 120)
    with pytest.warns(ConvergenceWarning):
        model = dg.DualGapHuber(max_iter=60).fit(sparse.csr_array(X), y)
    reference = family_reference(model, X, y)
    check_certificate(model, reference, reference.optimum())


def test_it_takes_over_from_sdca_where_nothing_can_be_factored(monkeypatch):
    monkeypatch.setattr(_auto, "is_affordable", lambda _: False)
    monkeypatch.setattr(_auto, "_KINKED_SDCA_TURN", _auto._Turn(10, most=10))
    X, y = text(650, 450)
    model = dg.DualGapHuber().fit(sparse.csr_array(X), y)
    check_certificate(model, family_reference(model, X, y))
    assert model.converged_ and model.solver_ == "augmented_lagrangian"
