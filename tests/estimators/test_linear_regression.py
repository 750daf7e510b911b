"""Ordinary least squares: its digits, its norm and its certificate."""

import warnings

import exact
import numpy as np
import pytest
from nist import PROBLEMS
from oracle_family import family_reference
from samples import make_data, make_weights
from scipy import linalg, optimize, sparse
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.utils.estimator_checks import parametrize_with_checks

import sklearn_dualgap as dg
from sklearn_dualgap._certificate import basis, curvature_floor
from sklearn_dualgap._certificate.cancelled import cancel_pulls
from sklearn_dualgap._design import CentredDesign, Design, ImplicitGram, whole_gram
from sklearn_dualgap._driver import direct, several
from sklearn_dualgap.solvers import _least_norm


@parametrize_with_checks([dg.DualGapLinearRegression()])
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    "model", [dg.DualGapLinearRegression(), dg.DualGapRidge(0)], ids=repr
)
@pytest.mark.parametrize("name", PROBLEMS)
def test_as_many_digits_as_an_svd(name, model):
    X, y, certified = PROBLEMS[name]

    def error(coef, intercept):
        return np.abs(np.append(intercept, coef) / certified - 1).max()

    centres, scales = X.mean(axis=0), X.std(axis=0)
    coef = linalg.lstsq((X - centres) / scales, y - y.mean())[0] / scales
    model.fit(X, y)
    # Rounding Filip's powers to float64 moves the exact answer by about that much.
    allowed = max(
        error(coef, y.mean() - centres @ coef), 3e-8 * (name == "Filip"), 1e-14
    )
    assert model.converged_ and error(model.coef_, model.intercept_) <= allowed


def design(kind):
    random = np.random.default_rng(0)
    n, p = (12, 30) if "wide" in kind else (21, 20) if kind == "square" else (40, 8)
    X = random.normal(size=(n, p)) * np.logspace(-1, 1, p) + 2
    if kind == "dummies":
        X[:, :4], X[:, 5] = np.eye(4)[np.arange(n) % 4], 7.0
    elif kind == "repeats":
        X[:, 1], X[:, 2] = 4 * X[:, 0], 0
    elif kind == "wide with repeated rows":
        X[1] = X[0]
    return X, random.normal(size=(n, 2)) + X[:, :2]


def least_norm(X, y, weights, fit_intercept):
    centres, level = (np.average(a, 0, weights) * fit_intercept for a in (X, y))
    roots = np.sqrt(weights)[:, None]
    coef, _, rank, values = linalg.lstsq(
        roots * (X - centres), roots * (y - level), 1e-12
    )
    return coef.T, level - centres @ coef, rank, values


KINDS = ["tall", "square", "wide", "dummies", "repeats", "wide with repeated rows"]


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("kind", KINDS)
def test_the_solution_of_least_norm(kind, fit_intercept, form):
    X, y = design(kind)
    weights = make_weights(len(y))
    coef, intercept, rank, values = least_norm(X, y, weights, fit_intercept)
    model = dg.DualGapLinearRegression(fit_intercept=fit_intercept).fit(
        form(X), y, weights
    )
    np.testing.assert_allclose(model.coef_, coef, atol=1e-9)
    np.testing.assert_allclose(model.intercept_, intercept, atol=1e-9)
    if form is np.asarray:
        assert model.rank_ == rank
        np.testing.assert_allclose(model.singular_, values, 1e-7, 1e-12)
    reference = family_reference(model, X, y, weights)
    least = exact.primal(reference, coef.T, intercept)
    assert model.converged_ and model.dual_objective_ <= least * (1 + 1e-12)
    assert exact.dual(reference, model.dual_coef_) == pytest.approx(
        model.dual_objective_
    )


@pytest.mark.parametrize("kind", KINDS)
def test_a_matrix_too_large_to_factor_has_the_least_norm_too(kind, without_factors):
    X, y = design(kind)
    model = dg.DualGapLinearRegression().fit(sparse.csr_array(X), y)
    assert model.converged_
    np.testing.assert_allclose(
        model.coef_, least_norm(X, y, np.ones(len(y)), True)[0], atol=1e-4
    )


def categories(n, levels, seed=0):
    """One-hot variables with rare levels, and a level that never occurs."""
    random, blocks = np.random.default_rng(seed), []
    for size in levels:
        shares = 1 / np.arange(1, size + 1)
        codes = random.choice(size, n, p=shares / shares.sum())
        blocks.append(sparse.csr_array((np.ones(n), (range(n), codes)), (n, size + 1)))
    X = sparse.hstack(blocks, "csr")
    return X, X @ random.normal(size=(X.shape[1], 2)) + random.normal(size=(n, 2))


@pytest.fixture
def without_factors(monkeypatch):
    monkeypatch.setattr(_least_norm, "MAX_SIDE", 0)


@pytest.mark.parametrize("form", [sparse.csr_array, sparse.csc_array])
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_products_alone_fit_and_prove_categories(form, fit_intercept, without_factors):
    X, y = categories(1500, [120, 60, 3])
    weights = make_weights(len(y))
    coef, intercept, *_ = least_norm(X.toarray(), y, weights, fit_intercept)
    model = dg.DualGapLinearRegression(fit_intercept=fit_intercept)
    model.fit(form(X), y, weights)
    np.testing.assert_allclose(model.coef_, coef, atol=1e-5)
    residuals = y - X @ coef.T - intercept
    least = np.average(residuals**2, 0, weights).sum() / 2
    assert least * (1 - 1e-9) <= model.dual_objective_ <= least
    assert np.abs(X.T @ (weights[:, None] * model.dual_coef_)).max() < 1e-11
    assert len(model.history_["n_iter"]) == 2  # no general solver had to go on


@pytest.mark.parametrize("distance", [1e-4, 1e-8, 1e-11, 1e-14, 1e-170])
def test_products_do_not_overlook_a_faint_direction(distance, without_factors):
    random = np.random.default_rng(0)
    X, faint = random.normal(size=(60, 4)), random.normal(size=60)
    y = (X[:, 1] + faint + random.normal(size=60))[:, None]
    X[:, 0] = distance * faint + X[:, 1] * (distance > 1e-100)
    design = Design(sparse.csr_array(X), np.full(60, 1 / 60))
    residuals = (
        y
        - np.c_[X[:, 1:], np.ones(60)]
        @ linalg.lstsq(np.c_[X[:, 1:], np.ones(60)], y)[0]
    )
    gram = ImplicitGram(CentredDesign(design, True), 1000, False)
    found = cancel_pulls(gram.X, gram.answer, residuals, np.array([1e-10]))
    X[:, 0] = (X[:, 0] - X[:, 1] * (distance > 1e-100)) / distance  # the same span
    least = np.mean((y - LinearRegression().fit(X, y).predict(X)) ** 2) / 2
    assert least < 0.8 * np.mean(residuals**2) / 2
    assert found or distance < 1e-4
    if found:
        bound = np.mean(found.theta**2) / 2 - found.gain - 2 * found.noise
        assert bound <= least * (1 + 1e-12)


def test_products_report_the_objective_under_a_huge_offset(without_factors):
    X = np.random.default_rng(0).normal(size=(3, 2))
    y = 1e12 + X @ [1500.0, 10.0]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        model = dg.DualGapLinearRegression().fit(sparse.csr_array(X), y)
    reference = family_reference(model, X, y, None)
    objective = exact.primal(reference, model.coef_[:, None], [model.intercept_])
    assert model.objective_ == pytest.approx(objective, rel=1e-9, abs=0)


@pytest.mark.parametrize("form", [sparse.csr_array, sparse.csc_array])
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_a_ridge_on_many_levels_needs_no_factor(form, fit_intercept, monkeypatch):
    monkeypatch.setattr(direct, "NormalEquations", None)
    X, y = categories(5000, [700, 300])
    weights = make_weights(len(y))
    model = dg.DualGapRidge(fit_intercept=fit_intercept).fit(form(X), y, weights)
    rival = Ridge(fit_intercept=fit_intercept).fit(X.toarray(), y, weights)

    def objective(own):
        squares = weights @ (y - own.predict(X)) ** 2
        return (squares.sum() + np.sum(own.coef_**2)) / (2 * weights.sum())

    assert model.converged_ and len(model.history_["n_iter"]) == 2
    assert model.objective_ == pytest.approx(objective(model), rel=1e-12)
    assert model.dual_objective_ <= objective(rival) <= model.objective_


def test_a_factor_takes_over_where_products_are_too_slow():
    X, y = categories(6000, [700, 300])
    X = X @ sparse.diags_array(np.logspace(-3, 3, X.shape[1]))
    model = dg.DualGapLinearRegression().fit(X, y[:, 0])
    coef = least_norm(X.toarray(), y[:, :1], np.ones(len(y)), True)[0][0]
    assert model.converged_
    np.testing.assert_allclose(model.coef_, coef, atol=1e-6 * np.abs(coef).max())


def test_watching_changes_nothing():
    X, y = design("dummies")
    seen = []
    watched = dg.DualGapLinearRegression(callback=seen.append).fit(X, y)
    np.testing.assert_allclose(
        watched.coef_, dg.DualGapLinearRegression().fit(X, y).coef_, atol=1e-12
    )
    assert len(seen) == 2 and watched.rank_ == 6


@pytest.mark.parametrize("distance", [1e-2, 1e-5, 1e-7, 1e-9])
def test_the_floor_on_the_curvature_is_true_or_absent(distance):
    X = np.random.default_rng(0).normal(size=(50, 4))
    X[:, 0] = X[:, 1] + distance * X[:, 0]
    centred = CentredDesign(Design(X, np.full(50, 1 / 50)), True)
    least = linalg.svdvals((X - X.mean(axis=0)) / X.std(axis=0)).min() ** 2 / 50
    found = curvature_floor(centred, whole_gram(centred), np.arange(4), 1e-6)
    assert (found is None) == (distance < 1e-6)
    if found:
        share, floor = found
        assert share < least and (share == 1e-6) == (least > 2e-6)
        np.testing.assert_allclose(floor, share * X.var(axis=0))


def test_positive_coefficients():
    X, y = make_data(p=8)
    model = dg.DualGapLinearRegression(positive=True, fit_intercept=False).fit(X, y)
    np.testing.assert_allclose(model.coef_, optimize.nnls(X, y)[0], atol=1e-6)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("shape", [(), (1,), (3,)])
def test_it_has_scikit_learns_attributes(shape, fit_intercept, dtype):
    X = make_data(p=6)[0].astype(dtype)
    y = np.random.default_rng(0).normal(size=(len(X), *shape)).astype(dtype)
    theirs = LinearRegression(fit_intercept=fit_intercept).fit(X, y)
    ours = dg.DualGapLinearRegression(**theirs.get_params()).fit(X, y)
    for name in "coef_", "intercept_", "rank_", "singular_":
        found, expected = (np.asarray(getattr(each, name)) for each in (ours, theirs))
        assert found.shape == expected.shape and found.dtype == expected.dtype, name
        np.testing.assert_allclose(found, expected, 1e-4, 1e-5)
    assert ours.predict(X).shape == y.shape


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (dg.DualGapLinearRegression(), LinearRegression()),
        (dg.DualGapLogistic(C=np.inf), LogisticRegression(C=1e9, tol=1e-9)),
    ],
)
def test_columns_that_repeat_others_in_float32_give_the_ordinary_model(ours, theirs):
    rng = np.random.default_rng(0)
    factors = rng.normal(size=(500, 3))
    X = factors @ rng.normal(size=(3, 8))
    y = 1.0 * (factors[:, 0] + rng.normal(size=500) > 0)
    with pytest.warns(ConvergenceWarning, match="repeat others to the precision"):
        ours.fit(X.astype(np.float32), y)
    np.testing.assert_allclose(ours.coef_, theirs.fit(X, y).coef_, atol=2e-3)
    # The bound also covers the models that do fit those last digits.
    exact = clone(ours).fit(X.astype(np.float32).astype(float), y)
    assert ours.dual_objective_ <= exact.objective_ < ours.objective_


def with_singular_values(values, n=150):
    rng = np.random.default_rng(0)
    left = np.linalg.qr(rng.normal(size=(n, len(values))))[0]
    return left * values @ np.linalg.qr(rng.normal(size=(len(values),) * 2))[0]


@pytest.mark.parametrize("is_wide", [False, True])
@pytest.mark.parametrize("digits", [4, 6, 8, 10])
def test_small_singular_values_keep_their_digits(digits, is_wide):
    X = with_singular_values(values := np.logspace(0, -digits, 20))
    X = X.T if is_wide else X
    model = dg.DualGapLinearRegression(fit_intercept=False).fit(X, X[:, 0])
    np.testing.assert_allclose(model.singular_, values, 1e-6)


@pytest.mark.parametrize("digits", [6, 9])
def test_ill_conditioned_targets_are_proven_together(digits, monkeypatch):
    X, weights = with_singular_values(np.logspace(0, -digits, 8)), make_weights(150)
    Y = np.random.default_rng(1).normal(size=(150, 3)) * [1, 1e5, 1e-3] + [0, 1e6, 2]
    monkeypatch.delattr(several, "solve")
    model = dg.DualGapLinearRegression().fit(X, Y, weights)
    # A rational change of basis poses the same problem on well-conditioned columns.
    roots = np.sqrt(weights / weights.sum())[:, None]
    change = np.linalg.inv(np.linalg.qr(np.c_[X, np.ones(150)], mode="r"))
    columns = (exact.rational(np.c_[X, np.ones(150)]) @ exact.rational(change)).astype(
        float
    )
    least = np.linalg.lstsq(roots * columns, roots * Y, rcond=None)[1].sum() / 2
    assert least * (1 - 1e-8) <= model.dual_objective_ <= least * (1 + 1e-12)
    assert model.converged_


@pytest.mark.parametrize("fit_intercept", [True, False])
def test_one_product_shows_that_dummies_are_dependent(fit_intercept, monkeypatch):
    rng, calls, respond = np.random.default_rng(0), [], basis.respond
    X = np.hstack([np.eye(size)[rng.integers(size, size=9000)] for size in (2, 3, 7)])
    monkeypatch.setattr(basis, "respond", lambda *a: calls.append(1) or respond(*a))
    y = rng.normal(size=9000)
    model = dg.DualGapLinearRegression(fit_intercept=fit_intercept).fit(X, y)
    assert len(calls) == 1 and model.rank_ == 10 - fit_intercept
    theirs = LinearRegression(fit_intercept=fit_intercept).fit(X, y)
    np.testing.assert_allclose(model.coef_, theirs.coef_, atol=1e-10)


@pytest.mark.parametrize("as_format", [np.asarray, sparse.csr_array])
def test_empty_columns_do_not_make_a_table_wide(as_format, monkeypatch):
    monkeypatch.delattr(_least_norm.LeastNorm, "_by_rows")
    rng = np.random.default_rng(0)
    X = np.hstack(np.eye(30)[rng.integers(12, size=(2, 40))])
    y = rng.normal(size=(40, 2))
    model = dg.DualGapLinearRegression().fit(as_format(X), y)
    centred = X - X.mean(axis=0)
    assert model.converged_
    np.testing.assert_allclose(
        model.coef_.T, np.linalg.pinv(centred, 1e-10) @ y, atol=1e-9
    )
    if as_format is np.asarray:
        np.testing.assert_allclose(model.singular_, linalg.svdvals(centred), atol=1e-9)
        assert model.rank_ == np.linalg.matrix_rank(centred)
