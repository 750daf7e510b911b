"""Least squares from one Gram matrix: it is taken, it is right, and it gives way."""

from fractions import Fraction

import exact
import numpy as np
import pytest
from oracle import NetPenalty, Reference, SquaredLoss, check_certificate
from samples import FORMATS, make_data, make_weights
from sklearn import linear_model
from sklearn.exceptions import ConvergenceWarning

import sklearn_dualgap as dg
from sklearn_dualgap._certificate import prove_from_moments, prove_residuals
from sklearn_dualgap._design import RowSums
from sklearn_dualgap._driver import several
from sklearn_dualgap._problem import LeastSquares
from sklearn_dualgap.solvers._normal_equations import first_guess

MODELS = {
    "ridge": lambda **own: dg.DualGapRidge(3.0, **own),
    "lasso": lambda **own: dg.DualGapLasso(0.05, **own),
    "net": lambda **own: dg.DualGapElasticNet(0.05, **own),
    "multi_lasso": lambda **own: dg.DualGapMultiTaskLasso(0.1, **own),
    "multi_net": lambda **own: dg.DualGapMultiTaskElasticNet(0.1, **own),
}


@pytest.fixture
def only_direct(monkeypatch):
    def refuse(*arguments):
        raise AssertionError("The general solvers were called.")

    monkeypatch.setattr(several, "solve", refuse)


def make_targets(n_targets, n=60, p=12, seed=0):
    X, rng = make_data(n=n, p=p, seed=seed)[0], np.random.default_rng(seed)
    coef = rng.normal(size=(p, n_targets)) * (rng.random((p, 1)) < 0.5)
    return X, X @ coef + 3 + rng.normal(size=(n, n_targets))


def reference_of(model, X, y, weights=None):
    given = model.get_params()
    if isinstance(model, dg.DualGapRidge):
        l1, l2 = 0, model.alpha / (len(y) if weights is None else weights.sum())
    else:
        l1 = model.alpha * given.get("l1_ratio", 1)
        l2 = model.alpha - l1
    factors = given["penalty_weights"]
    factors = np.ones(X.shape[1]) if factors is None else factors
    grouped = "Multi" in type(model).__name__
    penalty = NetPenalty(l1, l2, factors, model.positive, grouped)
    return Reference(X, y, SquaredLoss(), penalty, model.fit_intercept, weights)


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize("n_targets", [2, 20])
@pytest.mark.parametrize("name", MODELS)
def test_every_format(only_direct, name, n_targets, form):
    X, y = make_targets(n_targets)
    X[:, 3], X[:, 4] = 0, 0.5
    model = MODELS[name]().fit(FORMATS[form](X), y)
    assert model.converged_
    check_certificate(model, reference_of(model, X, y))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"positive": True},
        {"fit_intercept": False},
        {"penalty_weights": np.r_[1:13]},
    ],
)
@pytest.mark.parametrize("name", MODELS)
def test_options_against_cvxpy(only_direct, name, options):
    (X, y), weights = make_targets(3), make_weights(60)
    model = MODELS[name](**options).fit(X, y, weights)
    reference = reference_of(model, X, y, weights)
    check_certificate(model, reference, reference.optimum())


def test_a_wide_ridge_is_solved_in_the_span_of_the_rows(only_direct):
    (X, y), weights = make_targets(4, n=30, p=200), make_weights(30)
    model = dg.DualGapRidge(0.5).fit(X, y, weights)
    theirs = linear_model.Ridge(0.5).fit(X, y, weights)
    np.testing.assert_allclose(model.coef_, theirs.coef_, atol=1e-9)
    check_certificate(model, reference_of(model, X, y, weights))


@pytest.mark.parametrize("name", ["ridge", "lasso", "net"])
def test_a_gram_matrix_in_float32_is_refined(only_direct, name):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(750, 700))
    y = X @ rng.normal(size=700) + rng.normal(size=750)
    model = MODELS[name](tol=1e-9).fit(X, y)
    assert model.converged_
    check_certificate(model, reference_of(model, X, y))


@pytest.mark.parametrize("name", ["ridge", "lasso", "net"])
def test_each_target_meets_tol_by_itself(only_direct, name):
    X, y = make_targets(20)
    y *= 10.0 ** np.linspace(-3, 1, 20)
    model = MODELS[name]().fit(X, y)
    assert len(model.n_iter_) == 20
    for k in range(20):
        reference = reference_of(model, X, y[:, k])
        primal = reference.primal(model.coef_[k], model.intercept_[k])
        gap = primal - reference.dual(model.dual_coef_[:, k])
        assert gap <= primal * (model.relative_gap_ + 1e-12) <= primal * model.tol


@pytest.mark.parametrize("name", MODELS)
def test_what_it_cannot_prove_goes_to_the_general_solvers(name):
    X, y = make_targets(3)
    X[:, 0] += 1e9
    y[:, 1] = 7
    assert MODELS[name]().fit(X, y).converged_


@pytest.mark.parametrize(("alpha", "is_wide"), [(0.3, False), (1e-4, True)])
def test_a_sample_of_the_rows_tells_whether_most_features_are_used(alpha, is_wide):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(28_000, 640)) + 0.5 * rng.normal(size=(28_000, 1))
    y = X[:, :5].sum(axis=1) + rng.normal(size=len(X))
    model = dg.DualGapLasso(alpha)
    guess, found = first_guess(batch_of(model, X, y))
    assert found == is_wide
    assert np.count_nonzero(guess.coef) > 64 * is_wide  # beyond the most pulled tenth
    model.fit(X, y)
    check_certificate(model, reference_of(model, X, y))
    assert (np.count_nonzero(model.coef_) > 400) == is_wide


def test_a_truncated_fit_is_still_truncated():
    X, y = make_targets(2, p=200)
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        model = dg.DualGapLasso(1e-3, max_iter=1).fit(X, y)
    check_certificate(model, reference_of(model, X, y))


def harsh_case(name, seed):
    """With offsets, uneven scales and nearly collinear columns."""
    rng = np.random.default_rng(seed)
    X, y = make_targets(2, n=24, p=4, seed=seed)
    X[:, 1] = X[:, 0] + 10.0 ** rng.uniform(-9, 0) * X[:, 1]
    X = X * 10.0 ** rng.uniform(-2, 2, 4) + 10.0 ** rng.uniform(-1, 3)
    y = y + 10.0 ** rng.uniform(0, 5)
    model = MODELS[name]().set_params(alpha=10.0 ** rng.uniform(-5, 0), tol=1e-9)
    return X, y if "multi" in name else y[:, :1], model, rng


def batch_of(model, X, y):
    return LeastSquares.of(model._joint_problem(model._prepare(X, y, None)))


def least_objective(model, X, y):
    """In rational arithmetic, of the best model known."""
    model.fit(X, y)
    W = model.coef_.reshape(-1, X.shape[1]).T
    return exact.best_rival(reference_of(model, X, y), W, model.intercept_)[0], W


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("name", MODELS)
def test_bounds_from_residuals_hold_exactly(name, seed):
    X, y, model, rng = harsh_case(name, seed)
    (least, W), batch = least_objective(model, X, y), batch_of(model, X, y)
    moments = batch.moments()
    for error in 0, 1e-9, 1e-2:
        coef = W * (1 + error * rng.normal(size=W.shape))
        guess = coef, y.mean(axis=0) - X.mean(axis=0) @ coef
        for products in None, (moments.gram, moments.cross):
            proofs = prove_residuals(batch, guess, guess, 1e-6, products)
            assert proofs.bounds[0] <= least


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("name", MODELS)
def test_gaps_from_a_fold_s_moments_hold_exactly(name, seed):
    X, y, model, rng = harsh_case(name, seed)
    X[0] *= 10.0 ** rng.uniform(0, 7)  # left out, so that the subtraction cancels
    rows = np.arange(5, len(y))
    least, W = least_objective(model, X[rows], y[rows])
    whole, penalty = (
        batch_of(model, X, y).problem,
        batch_of(model, X[rows], y[rows]).penalty,
    )
    moments = RowSums(whole.centred, whole.y).moments(rows)
    reference = reference_of(model, X[rows], y[rows])
    for error in 0, 1e-6, 1e-2:
        coef = W * (1 + error * rng.normal(size=W.shape))
        proofs = prove_from_moments(moments, penalty, np.ones(1), coef[None])
        errors = exact.rational(y[rows]) - exact.rational(X[rows]) @ exact.rational(
            coef
        )
        objective = exact.primal(
            reference, coef, errors.sum(axis=0) / Fraction(len(rows))
        )
        assert objective - least <= proofs.duality_gaps[0]
        assert proofs.objectives[0] - proofs.duality_gaps[0] <= least


@pytest.mark.parametrize("name", ["LassoCV", "ElasticNetCV", "MultiTaskLassoCV"])
def test_folds_in_gram_space_score_as_scikit_learn_s(monkeypatch, name):
    X, y = make_targets(3, n=90)
    y, weights = y if "Multi" in name else y[:, 0], make_weights(90)
    # Overlapping, repeated and small training sets.
    cv = [
        (np.r_[:70], np.r_[60:90]),
        (np.r_[:50, :20], np.r_[50:90]),
        (np.r_[:30], np.r_[70:90]),
    ]
    options = {"alphas": np.geomspace(1, 1e-3, 12), "cv": cv}
    monkeypatch.delattr("sklearn_dualgap._selection.least_squares_cv.trace")
    ours = getattr(dg, f"DualGap{name}")(**options).fit(X, y, weights)
    theirs = getattr(linear_model, name)(tol=1e-12, max_iter=10**5, **options)
    theirs.fit(X, y, weights)
    np.testing.assert_allclose(ours.mse_path_, theirs.mse_path_, rtol=1e-3)
    assert ours.alpha_ == theirs.alpha_


@pytest.mark.parametrize("form", ["C", "C32"])
@pytest.mark.parametrize("name", ["multi_lasso", "multi_net"])
def test_sweeps_that_hold_their_steps_back(only_direct, name, form):
    X, y = make_targets(30, n=900, p=410)
    model = MODELS[name]().fit(FORMATS[form](X), y)
    assert model.converged_
    check_certificate(model, reference_of(model, X, y))
