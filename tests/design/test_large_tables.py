"""The shortcuts that only a large X takes, here forced on small ones."""

import importlib

import numpy as np
import pytest
from oracle import check_certificate, core_reference
from oracle_family import family_reference
from samples import make_data, make_weights
from scipy import sparse
from threadpoolctl import threadpool_info

import sklearn_dualgap as dg
from sklearn_dualgap._design import (
    INTERCEPT,
    CentredDesign,
    Curvature,
    Design,
    Plan,
    hessian,
)
from sklearn_dualgap._design.storage import without_zeros
from sklearn_dualgap._utils import threads

close = np.testing.assert_allclose
design_module = importlib.import_module("sklearn_dualgap._design.design")
trip_module = importlib.import_module("sklearn_dualgap._design.round_trip")


@pytest.fixture(params=[1, 3])
def n_threads(request, monkeypatch):
    monkeypatch.setattr(threads, "n_threads", lambda work=0: request.param)


def one_hot_table(n, seed=0):
    """Whole sets of dummies, a column in dollars, and a score."""
    rng = np.random.default_rng(seed)
    blocks = [np.eye(size)[rng.integers(size, size=n)] for size in (2, 9, 16, 40)]
    X = np.column_stack([*blocks, rng.lognormal(10, 1, n)])
    return X, X[:, :-1] @ rng.normal(size=67) + X[:, -1] / 5e4 + rng.normal(size=n)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_sparse_copy_is_exact(order, dtype, n_threads):
    X = np.asarray(one_hot_table(200)[0], dtype, order=order)
    X[3], X[-1], X[:, 0], X[5, 7] = 0, 0, 0, -1e-40
    copy = without_zeros(X, order == "C", 0.2)
    assert copy.dtype == dtype and copy.nnz == np.count_nonzero(X)
    np.testing.assert_array_equal(copy.toarray(), X)


def test_a_sparse_copy_is_refused_also_where_the_glance_misleads():
    X = np.ones((640, 10))
    X[::21] = 0
    assert without_zeros(X, True, 0.2) is None


@pytest.mark.parametrize(
    "model",
    [dg.DualGapLogistic(), dg.DualGapLogistic(l1_ratio=1), dg.DualGapSVC()],
    ids=str,
)
@pytest.mark.parametrize("form", [np.asarray, np.asfortranarray, sparse.csr_array])
def test_one_hot_tables_converge_in_a_few_steps(model, form):
    """Their exact Hessians are singular, so these must be damped by their own error."""
    X, score = one_hot_table(20_000)
    y, reference = (
        score > 0,
        family_reference if "SVC" in str(model) else core_reference,
    )
    check_certificate(model.fit(form(X), y), reference(model, X, y))
    assert model.converged_ and model.solver_ in ("newton", "cd")
    assert np.max(model.n_iter_) < 20


@pytest.mark.parametrize("has_intercept", [False, True])
def test_hessians_by_rows_and_by_columns_agree(has_intercept, n_threads, monkeypatch):
    X, rng = one_hot_table(5000)[0], np.random.default_rng(1)
    X[:, 2] = 1e6 + rng.normal(size=5000)
    weights, values = rng.dirichlet(np.ones(5000)), rng.random((5000, 1)).round(1)
    features = np.append(rng.permutation(68)[:50], INTERCEPT)
    A = np.column_stack([X - has_intercept * weights @ X, np.ones(5000)])[:, features]
    wanted = A.T @ (A * weights[:, None] * values)
    sizes = np.sqrt(np.outer(wanted.diagonal(), wanted.diagonal()))
    centred = CentredDesign(Design(sparse.csr_array(X), weights), has_intercept)
    for side, by_pairs in (1000, True), (0, True), (0, False):
        monkeypatch.setattr(design_module, "_CACHED_SIDE", side)
        plan, limits = Plan(5000, np.float64, 1e9, True, by_pairs), threadpool_info()
        found = hessian(centred, Curvature(values), features, None, plan)
        close(found / sizes, wanted / sizes, atol=1e-9)
        assert threadpool_info() == limits


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("max_iter", [2, 1000])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    "model",
    [
        dg.DualGapLogistic(tol=1e-9),
        dg.DualGapLogistic(l1_ratio=1),
        dg.DualGapLasso(0.01, solver="cd", tol=1e-9),
        dg.DualGapPoisson(alpha=0.01),
    ],
    ids=str,
)
def test_fits_that_read_x_once_per_step(model, dtype, max_iter, n_threads, monkeypatch):
    monkeypatch.setattr(trip_module, "_LEAST_BYTES", 0)
    monkeypatch.setattr(trip_module, "_BLOCK_BYTES", 10**5)
    trips, trip = [], trip_module.round_trip
    monkeypatch.setattr(
        "sklearn_dualgap._problem.problem.round_trip",
        lambda *arguments: trips.append(1) or trip(*arguments),
    )
    X, score = make_data(n=3000, p=120)
    X, weights = X.astype(dtype), make_weights(3000)
    y = 1.0 * (score > np.median(score))
    reference = family_reference if "Poisson" in str(model) else core_reference
    model.set_params(max_iter=max_iter).fit(X, y, weights)
    check_certificate(model, reference(model, X.astype(float), y, weights))
    assert trips and (model.converged_ or max_iter == 2 or dtype is np.float32)
